/* Starts and stops the network, and closes the connections that stall. */
#include "net/net.h"

#include "net/budget.h"
#include "net/connection.h"
#include "net/listener.h"
#include "net/schedule.h"

#include <sys/resource.h>

enum {

    STOPPING_TICK_MILLISECONDS = 10,
    STOP_MILLISECONDS = 5000,

    /* For the journal, the listeners, libuv, a reload, and connections that are being refused. */
    RESERVED_FILES = 32 + SURPLUS_LIMIT,
    HIGHEST_CONNECTIONS = 500000
};

static void wake(struct session *session)
{
    struct connection *connection = CONTAINER_OF(session, struct connection, session);
    net_schedule(connection, &connection->net->woken);
}

static bool take_room(struct session *session, size_t bytes, bool holds)
{
    return budget_take(CONTAINER_OF(session, struct connection, session), bytes, holds);
}

static bool is_tight(const struct session *session)
{
    return budget_is_tight(CONTAINER_OF(session, struct connection, session)->net);
}

static void for_each_connection(struct list *list, void (*visit)(struct connection *connection))
{
    /* A visit may move or close any connection, so each is put back before its turn. */
    struct list unvisited;
    list_move(&unvisited, list);
    while (!list_empty(&unvisited)) {
        struct list *link = unvisited.next;
        list_remove(link);
        list_append(list, link);
        visit(CONTAINER_OF(link, struct connection, link));
    }
}

static void close_idle(struct net *net)
{
    list_for_each (link, &net->standing[STANDING_IDLE]) {
        struct connection *connection = CONTAINER_OF(link, struct connection, link);
        if (uv_now(net->loop) - connection->active_at < net->settings->idle_timeout) {
            break;
        }
        connection_dismiss(connection);
    }
}

static void tick(uv_timer_t *ticker)
{
    struct net *net = ticker->data;
    /* If it was the server that paused, clients are heard before they are judged. */
    uint64_t now = uv_now(net->loop);
    net->excusing = !net->excusing && now - net->ticked_at > 2 * (uint64_t)NET_TICK_MILLISECONDS;
    if (net->excusing) {
        return;
    }
    net->ticked_at = now;
    close_idle(net);
    for (unsigned standing = STANDING_CLIENT; standing < STANDING_COUNT; standing++) {
        list_for_each (link, &net->standing[standing]) {
            connection_tick(CONTAINER_OF(link, struct connection, link));
        }
    }
    budget_enforce(net);
    if (net->open_count == 0) {
        uv_timer_stop(ticker);
    }
}

/* Raises the file limit as far as it may go, and keeps the connections below it. */
static size_t connection_cap(uint64_t wanted)
{
    struct rlimit files = {1024, 1024};
    if (getrlimit(RLIMIT_NOFILE, &files) == 0 && files.rlim_cur < files.rlim_max &&
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max}) == 0) {
        files.rlim_cur = files.rlim_max;
    }
    rlim_t allowed = files.rlim_cur > RESERVED_FILES ? files.rlim_cur - RESERVED_FILES : 1;
    allowed = allowed < HIGHEST_CONNECTIONS ? allowed : HIGHEST_CONNECTIONS;
    if (wanted > allowed) {
        log_warn("the file limit allows %zu connections, fewer than --max-connections; raise it "
                 "with ulimit -n",
                 (size_t)allowed);
    }
    return (size_t)(wanted > 0 && wanted < allowed ? wanted : allowed);
}

void net_init(struct net *net, uv_loop_t *loop, struct http *http, const struct settings *settings)
{
    net->loop = loop;
    net->http = http;
    net->settings = settings;
    net->max_connections = connection_cap(settings->max_connections);

    net->pump = connection_pump;
    net->shed = connection_shed;
    net->tick = tick;
    http->wake = wake;
    http->take_room = take_room;
    http->is_tight = is_tight;

    list_init(&net->listeners);
    for (unsigned standing = 0; standing < STANDING_COUNT; standing++) {
        list_init(&net->standing[standing]);
    }
    list_init(&net->surplus);
    list_init(&net->holders);
    list_init(&net->pinners);
    list_init(&net->waiters);
    list_init(&net->oversized_waiters);
    list_init(&net->woken);
    list_init(&net->busy);
    list_init(&net->group);
    /* None can fail, nor can starting or stopping them. */
    uv_idle_init(loop, &net->scheduler);
    uv_check_init(loop, &net->after_reads);
    uv_timer_init(loop, &net->ticker);
    net->scheduler.data = net;
    net->after_reads.data = net;
    net->ticker.data = net;
}

static void close_if_revoked(struct connection *connection)
{
    if (!session_recheck(&connection->session)) {
        connection_close(connection);
    }
}

void net_recheck_tokens(struct net *net)
{
    for_each_connection(&net->standing[STANDING_CLIENT], close_if_revoked);
    for_each_connection(&net->standing[STANDING_SERVER], close_if_revoked);
}

static void report_stopped(uv_handle_t *ticker)
{
    struct net *net = ticker->data;
    buffer_free(&net->plaintext);
    net->stopped(net->context);
}

/* The first comes a turn after the signal, so that requests which had arrived are read. */
static void stopping_tick(uv_timer_t *ticker)
{
    struct net *net = ticker->data;
    bool first = !net->http->api->stopping;
    net->http->api->stopping = true;
    net->ticked_at = uv_now(net->loop);
    bool late = net->ticked_at >= net->stop_deadline;
    for (unsigned standing = 0; standing < STANDING_COUNT; standing++) {
        for_each_connection(&net->standing[standing], late    ? connection_close
                                                      : first ? connection_stop
                                                              : connection_tick);
    }
    if (net->open_count == 0) {
        uv_close((uv_handle_t *)&net->scheduler, NULL);
        uv_close((uv_handle_t *)&net->after_reads, NULL);
        uv_close((uv_handle_t *)ticker, report_stopped);
    }
}

void net_stop(struct net *net, void (*stopped)(void *context), void *context)
{
    if (net->stopped != NULL) {
        net->stop_deadline = 0;
        return;
    }
    net->stopped = stopped;
    net->context = context;
    net->stop_deadline = uv_now(net->loop) + STOP_MILLISECONDS;
    listeners_close(net);
    uv_timer_start(&net->ticker, stopping_tick, STOPPING_TICK_MILLISECONDS,
                   STOPPING_TICK_MILLISECONDS);
}

void net_report(const struct net *net, struct report *report)
{
    report_gauge(report, "walkkv_connections", (double)net->connections, "Open connections.");
    report_gauge(report, "walkkv_max_connections", (double)net->max_connections,
                 "The cap on open connections.");
    report_counter(report, "walkkv_connections_accepted_total", (double)net->connections_accepted,
                   "Connections accepted within the cap.");
    report_counter(report, "walkkv_connections_refused_total", (double)net->connections_refused,
                   "Connections refused at the cap.");
    report_counter(report, "walkkv_connections_timed_out_total", (double)net->connections_timed_out,
                   "Connections that stalled for --request-timeout.");
    report_counter(report, "walkkv_connections_shed_total", (double)net->connections_shed,
                   "Stalled connections closed to free buffers.");
    report_counter(report, "walkkv_buffer_waits_total", (double)net->http->api->buffer_waits,
                   "Times that a request waited for room in the buffers.");
    report_gauge(report, "walkkv_buffer_bytes", (double)budget_used(net),
                 "Memory that counts towards --max-buffer-memory.");
    report_gauge(report, "walkkv_max_buffer_bytes", (double)net->http->api->max_buffer_bytes,
                 "--max-buffer-memory.");
}
