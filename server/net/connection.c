#include "net/connection.h"

#include "net/budget.h"
#include "net/schedule.h"
#include "net/send.h"

#include <poll.h>
#include <stdlib.h>
#include <sys/param.h>

enum {
    BURST_READS = 8,
    LONE_REQUEST_SIZE = 4096,
    LINGER_MILLISECONDS = 2000,
    STOPPING_LINGER_MILLISECONDS = 100,
    /* Common clients give up after five silent seconds. */
    HEARTBEAT_MILLISECONDS = 4000,
    TIGHT_READ_SIZE = 8 * 1024,
    /* One large body is often followed by another, of which little need pass through our input. */
    AFTER_BODY_READ_SIZE = 12 * 1024,
    IN_PLACE_READ_SIZE = 128 * 1024,
    /* What OpenSSL holds for a connection in mid-handshake, near enough. */
    HANDSHAKE_BYTES = 48 * 1024
};

static void free_connection(uv_handle_t *handle)
{
    struct connection *connection = handle->data;
    connection->net->open_count--;
    session_free(&connection->session);
    tls_free(connection->tls);
    buffer_free(&connection->stash);
    free(connection->peer);
    free(connection);
}

void connection_close(struct connection *connection)
{
    if (connection->closed) {
        return;
    }
    struct net *net = connection->net;
    connection->closed = true;
    if (list_linked(&connection->surplus)) {
        net->surplus_count--;
    } else {
        net->connections--;
    }
    budget_charge(connection, 0);
    list_remove(&connection->link);
    list_remove(&connection->scheduled);
    list_remove(&connection->waiting);
    list_remove(&connection->surplus);
    uv_close(&connection->socket.handle, free_connection);
}

static void stand(struct connection *connection, enum standing standing)
{
    connection->standing = standing;
    connection->active_at = uv_now(connection->net->loop);
    list_remove(&connection->link);
    list_append(&connection->net->standing[standing], &connection->link);
    if (list_linked(&connection->holding)) {
        list_remove(&connection->holding);
        list_append(&connection->net->holders, &connection->holding);
    }
}

static bool in_handshake(const struct connection *connection)
{
    return connection->tls != NULL && !tls_established(connection->tls);
}

static enum standing standing_of(const struct connection *connection)
{
    if (connection->write != NULL || in_handshake(connection)) {
        return STANDING_CLIENT;
    }
    if (list_linked(&connection->scheduled)) {
        return STANDING_SERVER;
    }
    switch (session_wait(&connection->session)) {
    case SESSION_IDLE:
        return STANDING_IDLE;
    case SESSION_IN_HEAD:
    case SESSION_IN_BODY:
        return STANDING_CLIENT;
    default:
        return STANDING_SERVER;
    }
}

static size_t held_by(const struct connection *connection)
{
    return session_held(&connection->session) + connection->stash.capacity + send_held(connection) +
           (in_handshake(connection) ? HANDSHAKE_BYTES : 0);
}

static void account(struct connection *connection)
{
    budget_charge(connection, held_by(connection));
}

static bool can_run(const struct connection *connection)
{
    return connection->write == NULL && !connection->finished;
}

static bool has_turn(const struct connection *connection)
{
    return can_run(connection) && !list_linked(&connection->scheduled);
}

static void lend_input(uv_handle_t *handle, size_t suggested, uv_buf_t *buffer)
{
    (void)suggested;
    struct connection *connection = handle->data;
    size_t size = IN_PLACE_READ_SIZE;
    char *place = connection->tls == NULL && connection->stash.size == 0 && has_turn(connection)
                      ? intake_place(&connection->session, &size)
                      : NULL;
    if (place != NULL) {
        *buffer = uv_buf_init(place, (unsigned)size);
        return;
    }
    /* What a session cannot take yet is stashed, so one that has no room reserved is given little.
     */
    bool sparing = connection->held <= CONNECTION_FREE_ROOM && budget_is_tight(connection->net);
    size = sparing                     ? TIGHT_READ_SIZE
           : connection->read_in_place ? AFTER_BODY_READ_SIZE
                                       : NET_READ_SIZE;
    *buffer = uv_buf_init(connection->net->input, (unsigned)size);
}

static void on_read(uv_stream_t *stream, ssize_t size, const uv_buf_t *buffer);

static bool wants_reading(const struct connection *connection)
{
    size_t stashed = connection->stash.size;
    return !connection->session.input_ended &&
           (stashed == 0 || (stashed < NET_READ_SIZE && !list_linked(&connection->waiting) &&
                             !budget_is_tight(connection->net)));
}

/* Returns false, having closed the connection, if it cannot. */
static bool set_reading(struct connection *connection, bool reading)
{
    uv_stream_t *stream = &connection->socket.stream;
    if (reading != connection->reading &&
        (reading ? uv_read_start(stream, lend_input, on_read) : uv_read_stop(stream)) != 0) {
        connection_close(connection);
        return false;
    }
    connection->reading = reading;
    return true;
}

/* Closing with input unread would reset the connection, and the client could lose our last reply.
 * So say that we are done, and read until it is too. */
static void linger(struct connection *connection)
{
    uv_os_fd_t socket;
    if (connection->session.input_ended || uv_fileno(&connection->socket.handle, &socket) != 0 ||
        shutdown(socket, SHUT_WR) != 0) {
        connection_close(connection);
        return;
    }
    buffer_free(&connection->stash);
    account(connection);
    stand(connection, STANDING_LINGERING);
    connection->lingering_since = connection->active_at;
    set_reading(connection, true);
}

static bool was_reset(struct connection *connection)
{
    struct pollfd poller = {0};
    return uv_fileno(&connection->socket.handle, &poller.fd) != 0 ||
           (poll(&poller, 1, 0) > 0 && (poller.revents & (POLLERR | POLLHUP)));
}

static void after_write(struct connection *connection, bool ok);

/* Sends what there is, then files the connection under what it now waits for. */
static void flush(struct connection *connection, bool busy)
{
    if (outbox_size(&connection->session.outbox) > 0) {
        connection->sent_at = uv_now(connection->net->loop);
    }
    enum send_result result =
        connection->write == NULL ? send_output(connection, after_write) : SEND_IN_FLIGHT;
    if (result == SEND_FAILED || (connection->session.input_ended && was_reset(connection))) {
        connection_close(connection);
        return;
    }
    if (result == SEND_IN_FLIGHT) {
        session_blocked(&connection->session);
        list_remove(&connection->waiting); /* It asks again when it next runs. */
    } else if (!in_handshake(connection)) {
        session_sent(&connection->session);
        if (connection->session.upgraded) {
            connection->net->adopt(connection->net->adopter, connection);
            connection_close(connection);
            return;
        }
        if (connection->finished) {
            linger(connection);
            return;
        }
        if (busy) {
            net_schedule(connection, &connection->net->busy);
        }
    }
    account(connection);
    stand(connection, standing_of(connection));
    set_reading(connection, wants_reading(connection));
}

static void after_write(struct connection *connection, bool ok)
{
    if (ok) {
        connection->heard_since = uv_now(connection->net->loop);
        flush(connection, true);
    } else {
        connection_close(connection);
    }
}

/* Runs the session on `input`, which it shortens. Returns whether the session is still busy. */
static bool run_session(struct connection *connection, struct span *input)
{
    enum session_state state = session_pump(&connection->session, input);
    if (state == SESSION_BROKEN) {
        connection_close(connection);
    }
    connection->finished = state == SESSION_FINISHED;
    if (list_linked(&connection->waiting) && !session_awaits_room(&connection->session)) {
        list_remove(&connection->waiting);
    }
    return state == SESSION_BUSY;
}

void connection_pump(struct connection *connection)
{
    if (!can_run(connection)) {
        account(connection); /* an offload may have come back */
        return;
    }
    struct span input = buffer_span(&connection->stash);
    bool busy = run_session(connection, &input);
    if (input.size == 0) {
        buffer_free(&connection->stash);
    } else {
        buffer_consume(&connection->stash, connection->stash.size - input.size);
    }
    if (!connection->closed) {
        flush(connection, busy);
    }
}

static void receive(struct connection *connection, struct span input)
{
    bool its_turn = has_turn(connection);
    bool direct = its_turn && connection->stash.size == 0;
    uint64_t hash;
    if (direct && input.size <= LONE_REQUEST_SIZE && !connection->session.input_ended &&
        session_read_ahead(&connection->session, &input, &hash)) {
        net_join_group(connection, hash);
        return;
    }
    bool busy = direct && run_session(connection, &input);
    if (!connection->finished) {
        buffer_append_span(&connection->stash, input);
    }
    if (connection->stash.failed) {
        connection_close(connection);
    }
    if (connection->closed) {
        return;
    }
    if (its_turn && !direct) {
        connection_pump(connection);
    } else if (connection->write == NULL) {
        flush(connection, busy);
    } else {
        /* Sending is no progress for a client that does not read. */
        account(connection);
        set_reading(connection, wants_reading(connection));
    }
}

static void receive_encrypted(struct connection *connection, struct span input)
{
    struct buffer *plaintext = &connection->net->plaintext;
    buffer_clear(plaintext);
    enum tls_result result = tls_decrypt(connection->tls, input, plaintext);
    if (result == TLS_PLAIN_HTTP) {
        tls_free(connection->tls);
        connection->tls = NULL;
        intake_refuse(&connection->session, PROBLEM_BAD_REQUEST,
                      "This port speaks TLS. Use https://.");
    } else if (result == TLS_FAILED) {
        if (connection->write == NULL) {
            send_output(connection, after_write); /* the alert that says why */
        }
        connection_close(connection);
        return;
    }
    connection->session.input_ended |= result == TLS_ENDED;
    receive(connection, buffer_span(plaintext));
}

/* libuv reads on for as long as reads fill the buffer, up to 32 times. */
static void yield_after_burst(struct connection *connection, bool is_full)
{
    connection->full_reads = is_full ? connection->full_reads + 1 : 0;
    if (connection->full_reads % BURST_READS == BURST_READS - 1 && !connection->closed &&
        can_run(connection) && set_reading(connection, false)) {
        net_schedule(connection, &connection->net->busy);
    }
}

static void on_read(uv_stream_t *stream, ssize_t size, const uv_buf_t *buffer)
{
    struct connection *connection = stream->data;
    if (size == 0) {
        return;
    }
    connection->read_in_place = size > 0 && buffer->base != connection->net->input;
    bool lingering = connection->standing == STANDING_LINGERING;
    if (size == UV_EOF && !lingering && !in_handshake(connection)) {
        connection->session.input_ended = true;
        receive(connection, SPAN(""));
    } else if (size < 0) {
        connection_close(connection);
    } else if (lingering) {
        stand(connection, STANDING_LINGERING);
    } else if (connection->tls != NULL) {
        receive_encrypted(connection, (struct span){buffer->base, (size_t)size});
    } else {
        receive(connection, (struct span){buffer->base, (size_t)size});
    }
    yield_after_burst(connection, size >= NET_READ_SIZE && (size_t)size == buffer->len);
}

/* A head and a handshake have one timeout for the whole, so that a drip cannot hold a connection.
 * A body or a reply may take any time, as long as it moves. */
static bool has_stalled(struct connection *connection, uint64_t now)
{
    struct session *session = &connection->session;
    uint64_t timeout = connection->net->settings->request_timeout;
    uint64_t since = connection->active_at;
    if (connection->write != NULL) {
        budget_recount(connection, held_by(connection)); /* Others may have let go of its value. */
    }
    if (connection->write != NULL && send_progressed(connection)) {
        stand(connection, STANDING_CLIENT);
        return false;
    }
    if (in_handshake(connection)) {
        since = connection->heard_since;
    } else if (connection->write == NULL && session_wait(session) == SESSION_IN_HEAD) {
        since = MAX(session->receiving->started / 1000000, connection->heard_since);
    }
    return now >= since + timeout;
}

void connection_tick(struct connection *connection)
{
    struct net *net = connection->net;
    uint64_t now = uv_now(net->loop);
    if (connection->standing == STANDING_LINGERING) {
        uint64_t quiet = net->stopped != NULL ? STOPPING_LINGER_MILLISECONDS : LINGER_MILLISECONDS;
        if (now - connection->active_at >= quiet ||
            now - connection->lingering_since >= net->settings->request_timeout + quiet) {
            connection_close(connection);
        }
    } else if (connection->standing == STANDING_SERVER) {
        if (list_linked(&connection->waiting)) {
            if (now - MAX(connection->waiting_since, net->granted_at) >=
                net->settings->request_timeout) {
                session_give_up(&connection->session);
                net_schedule(connection, &net->woken);
            }
        } else if (now - connection->sent_at >= HEARTBEAT_MILLISECONDS &&
                   session_wait(&connection->session) == SESSION_STREAMING) {
            session_nudge(&connection->session);
            net_schedule(connection, &net->busy);
        }
    } else if (connection->standing == STANDING_CLIENT && has_stalled(connection, now)) {
        net->connections_timed_out++;
        if (!can_run(connection) || in_handshake(connection)) {
            connection_close(connection);
            return;
        }
        intake_refuse(&connection->session, PROBLEM_REQUEST_TIMEOUT,
                      "The request stalled. Send it without pauses, or raise --request-timeout.");
        net_schedule(connection, &net->woken);
    }
}

void connection_shed(struct connection *connection)
{
    connection->net->connections_shed++;
    if (connection->standing == STANDING_CLIENT && can_run(connection) &&
        !in_handshake(connection)) {
        intake_refuse(&connection->session, PROBLEM_BUFFERS_FULL,
                      "The request paused while others needed its memory. Send it without "
                      "pauses, or raise --max-buffer-memory.");
        budget_charge(connection, 0); /* what is left goes with the reply, in the next turn */
        net_schedule(connection, &connection->net->woken);
        return;
    }
    /* One turn of the loop may shed thousands, so their memory cannot wait for its end. */
    connection_close(connection);
    buffer_free(&connection->stash);
    send_abandon(connection);
}

void connection_dismiss(struct connection *connection)
{
    /* Without close_notify, a TLS client would report that the connection was cut. */
    if (connection->tls != NULL) {
        connection->finished = true;
        send_output(connection, after_write);
    }
    connection_close(connection);
}

void connection_stop(struct connection *connection)
{
    if (connection->standing == STANDING_IDLE) {
        connection_dismiss(connection);
    } else if (in_handshake(connection)) {
        connection_close(connection);
    } else {
        net_schedule(connection, &connection->net->woken);
    }
}

static void name_peer(struct connection *connection)
{
    struct sockaddr_storage address;
    int size = sizeof address;
    char name[INET6_ADDRSTRLEN];
    if (connection->session.unix_socket) {
        connection->session.peer = "unix";
    } else if (uv_tcp_getpeername(&connection->socket.tcp, (struct sockaddr *)&address, &size) ==
                   0 &&
               uv_ip_name((struct sockaddr *)&address, name, sizeof name) == 0 &&
               (connection->peer = strdup(name)) != NULL) {
        connection->session.peer = connection->peer;
    }
}

/* A client past the cap is told so. A few may linger to hear it; the oldest makes way. */
static void refuse(struct connection *connection)
{
    struct net *net = connection->net;
    if (net->surplus_count == SURPLUS_LIMIT) {
        connection_close(CONTAINER_OF(net->surplus.next, struct connection, surplus));
    }
    list_append(&net->surplus, &connection->surplus);
    net->surplus_count++;
    net->connections--;
    net->connections_refused++;
    intake_refuse(&connection->session, PROBLEM_TOO_MANY_CONNECTIONS,
                  "The server has all the connections it allows. Try again shortly, or raise "
                  "--max-connections and the file limit.");
}

static bool open_socket(struct connection *connection, uv_stream_t *listener)
{
    struct net *net = connection->net;
    if (uv_accept(listener, &connection->socket.stream) != 0) {
        return false;
    }
    if (net->http->access_log) {
        name_peer(connection);
    }
    if (connection->session.unix_socket) {
        return true;
    }
    return uv_tcp_nodelay(&connection->socket.tcp, 1) == 0 &&
           (net->tls == NULL || (connection->tls = tls_accept(net->tls)) != NULL);
}

bool connection_accept(struct net *net, uv_stream_t *listener)
{
    bool unix_socket = listener->type == UV_NAMED_PIPE;
    struct connection *connection = calloc(1, sizeof *connection);
    if (connection == NULL ||
        (unix_socket ? uv_pipe_init(net->loop, &connection->socket.pipe, 0)
                     : uv_tcp_init(net->loop, &connection->socket.tcp)) != 0) {
        free(connection);
        return false;
    }
    connection->socket.handle.data = connection;
    connection->net = net;
    connection->heard_since = uv_now(net->loop);
    list_init(&connection->link);
    list_init(&connection->scheduled);
    list_init(&connection->holding);
    list_init(&connection->pinning);
    list_init(&connection->waiting);
    list_init(&connection->surplus);
    session_init(&connection->session, net->http);
    connection->session.unix_socket = unix_socket;
    net->open_count++;
    net->connections++;
    if (!uv_is_active((uv_handle_t *)&net->ticker)) {
        net->ticked_at = uv_now(net->loop);
        uv_timer_start(&net->ticker, net->tick, NET_TICK_MILLISECONDS, NET_TICK_MILLISECONDS);
    }

    if (!open_socket(connection, listener)) {
        connection_close(connection);
    } else if (net->connections > net->max_connections) {
        refuse(connection);
        connection_pump(connection);
    } else {
        net->connections_accepted++;
        flush(connection, false);
    }
    return true;
}
