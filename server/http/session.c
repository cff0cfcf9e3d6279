#include "http/session.h"

#include "api/dispatch.h"
#include "api/write/key_queue.h"
#include "base/clock.h"
#include "http/access.h"
#include "http/reply.h"

enum {
    /* Requests are parsed in groups, so that their cache misses overlap. */
    GROUP_SIZE = 16,
    QUEUE_LIMIT = 256,
    QUEUE_BYTES = 1024 * 1024,
    STREAM_BACKLOG = 128 * 1024,
    SMALL_REPLY = 4096,

    SLICE_NANOSECONDS = 1000000,
    SPARE_OUTPUT_LIMIT = 128 * 1024
};

/* One call of session_pump(). */
struct pump {
    struct session *session;
    int64_t now;
    size_t fresh_replies; /* to requests that began in this pump */
};

static bool take_room(struct call *call, size_t bytes)
{
    struct session *session = CONTAINER_OF(call, struct exchange, call)->session;
    return session->http->take_room(session, bytes, call_used(call) > 2 * (size_t)FREE_ROOM);
}

static bool is_tight(const struct call *call)
{
    const struct session *session = CONTAINER_OF(call, struct exchange, call)->session;
    return session->http->is_tight(session);
}

void http_init(struct http *http)
{
    http->api->take_room = take_room;
    http->api->is_tight = is_tight;
    intake_callbacks(&http->callbacks);
    list_init(&http->spare_exchanges);
    http->date_second = -1;
}

void http_free(struct http *http)
{
    exchange_free_spares(http);
    buffer_free(&http->spare_output);
    tokens_free(&http->tokens);
}

void session_init(struct session *session, struct http *http)
{
    *session = (struct session){.http = http, .peer = "", .clock = clock_steady()};
    llhttp_init(&session->parser, HTTP_REQUEST, &http->callbacks);
    session->parser.data = session;
    list_init(&session->queue);
}

static void drop_exchanges(struct session *session)
{
    if (session->receiving != NULL && !list_linked(&session->receiving->link)) {
        exchange_give_back(session->http, session->receiving);
    }
    list_for_each (link, &session->queue) {
        exchange_give_back(session->http, CONTAINER_OF(link, struct exchange, link));
    }
    session->queued = 0;
    session->receiving = NULL;
    session->intake = INTAKE_CLOSED;
}

void session_free(struct session *session)
{
    drop_exchanges(session);
    outbox_free(&session->outbox);
}

static struct exchange *oldest(const struct session *session)
{
    return session->queued > 0 ? CONTAINER_OF(session->queue.next, struct exchange, link) : NULL;
}

size_t session_held(const struct session *session)
{
    size_t held = outbox_held(&session->outbox);
    list_for_each (link, &session->queue) {
        held += exchange_held(CONTAINER_OF(link, struct exchange, link));
    }
    return held + (session->intake == INTAKE_HEAD ? exchange_held(session->receiving) : 0);
}

static void count_entry(struct session_entries *entries, const struct session *session,
                        const struct entry *entry)
{
    if (entry != NULL && entry->value_size > FREE_ROOM) {
        entries->share += entry_share(entry);
        entries->replaced += store_holds(session->http->api->store, entry) ? 0 : entry->value_size;
    }
}

struct session_entries session_entries(const struct session *session)
{
    struct session_entries entries = {0};
    count_entry(&entries, session, session->outbox.tail_entry);
    list_for_each (link, &session->queue) {
        const struct call *call = &CONTAINER_OF(link, struct exchange, link)->call;
        count_entry(&entries, session, call_charged_entry(call));
    }
    return entries;
}

static bool streams_body(const struct exchange *exchange)
{
    return exchange->call.route != NULL && (exchange->call.route->flags & ROUTE_STREAMS);
}

static bool wants_input(const struct session *session, size_t queue_limit)
{
    /* A stream may never end, so nothing piles up behind it. */
    if (session->queued > 0 && oldest(session)->head_sent) {
        return false;
    }
    if (session->intake == INTAKE_BETWEEN) {
        return session->queued < queue_limit;
    }
    if (session->intake == INTAKE_BODY && streams_body(session->receiving)) {
        return session->receiving->call.body.size < STREAM_BACKLOG;
    }
    return session->intake != INTAKE_CLOSED;
}

static bool is_crowded(struct session *session)
{
    if (session->queued == 0) {
        return false;
    }
    size_t held = session_held(session);
    return session->queued >= QUEUE_LIMIT || held >= QUEUE_BYTES ||
           (held > FREE_ROOM / 2 && session->http->is_tight(session));
}

static void prefetch_after(const struct session *session, const struct list *link)
{
    uint64_t hashes[GROUP_SIZE];
    size_t count = 0;
    while ((link = link->next) != &session->queue && count < GROUP_SIZE) {
        struct key key = CONTAINER_OF(link, struct exchange, link)->call.key;
        hashes[count] = key.hash;
        count += key.name.size > 0;
    }
    store_prefetch(session->http->api->store, hashes, count);
}

/* Parses a group of requests, and returns whether that changed anything. */
static bool take_input(struct session *session, struct span *input)
{
    size_t size = input->size;
    enum intake intake = session->intake;
    struct list *before = session->queue.previous;
    size_t queue_limit = is_crowded(session) ? 0 : session->queued + GROUP_SIZE;
    while (input->size > 0 && wants_input(session, queue_limit) &&
           intake_reserve(session, input->size)) {
        intake_feed(session, input);
    }
    prefetch_after(session, before);

    if (session->intake == INTAKE_CLOSED) {
        input->size = 0;
    } else if (input->size == 0 && (session->input_ended || session->http->api->stopping)) {
        session->last_request = true;
        if (session->intake == INTAKE_BETWEEN) {
            session->intake = INTAKE_CLOSED;
        } else if (session->input_ended) {
            intake_refuse(session, PROBLEM_BAD_REQUEST,
                          "The connection ended before the request did. Check Content-Length.");
        }
    }
    return input->size != size || session->intake != intake;
}

static void write_reply(struct pump *pump, struct exchange *exchange)
{
    struct session *session = pump->session;
    struct call *call = &exchange->call;
    if (!exchange->head_sent) {
        bool last = session->intake == INTAKE_CLOSED && session->queued == 1;
        bool unread_body = session->receiving == exchange;
        bool unframed = call->response.streamed && exchange->http10;
        session->upgraded = call->response.status == 101;
        exchange->keep_alive &= !last && !unread_body && !unframed && !session->upgraded;

        api_count(call);
        if (exchange->started == session->clock && !session->http->access_log) {
            pump->fresh_replies++;
        } else {
            uint64_t duration = clock_steady() - exchange->started;
            histogram_observe(&call->api->counts.nanoseconds, duration, 1);
            if (session->http->access_log) {
                reply_log(exchange, session->peer, duration);
            }
        }
    }
    reply_write(session->http, exchange, pump->now, &session->outbox);
}

static enum call_state run(struct pump *pump, struct exchange *exchange)
{
    exchange->call.request.client_done = pump->session->input_ended;
    enum call_state state = api_run(&exchange->call, pump->now);
    exchange->call.request.quiet = false;
    exchange->answered = state == CALL_DONE;
    return state;
}

static bool reply_is_small(const struct call *call)
{
    const struct entry *value = call->response.value;
    return call->offload == NULL &&
           (value != NULL ? value->value_size : call->reply.size) <= SMALL_REPLY;
}

/* Plans the writes behind the oldest exchange, which waits for its commit. */
static enum session_state plan_ahead(struct pump *pump)
{
    size_t planned = 0;
    list_for_each (link, &pump->session->queue) {
        struct exchange *exchange = CONTAINER_OF(link, struct exchange, link);
        struct call *call = &exchange->call;
        if (!exchange->answered && !call->planned) {
            if (!call->request.received || !(call->route->flags & ROUTE_PLANS)) {
                break;
            }
            if (planned++ == GROUP_SIZE || run(pump, exchange) == CALL_BUSY) {
                return SESSION_BUSY;
            }
        }
        /* One that waits for a worker or in a key queue must not be overtaken. */
        if ((!exchange->answered && !call->planned) || !reply_is_small(call)) {
            break;
        }
    }
    return SESSION_WAITING;
}

/* Takes the oldest exchange as far as it can go, short of writing a whole reply. */
static enum session_state advance(struct pump *pump, struct exchange *exchange)
{
    struct session *session = pump->session;
    struct call *call = &exchange->call;
    if (exchange->expects_continue && !call->request.received && !exchange->probed) {
        exchange->expects_continue = false;
        reply_continue(&session->outbox);
    }
    if (!call->request.received && !streams_body(exchange)) {
        return SESSION_WAITING;
    }
    enum call_state state = run(pump, exchange);
    if (state == CALL_COMMITTING) {
        return plan_ahead(pump);
    }
    if (call->response.streamed && call->request.method == METHOD_HEAD) {
        exchange->answered = true;
    }
    if (call->response.broken) {
        return SESSION_BROKEN;
    }
    if (!exchange->answered && call->response.streamed) {
        write_reply(pump, exchange);
        if (state == CALL_WAITING) {
            exchange_trim(exchange);
        }
    } else if (!exchange->answered && session->input_ended) {
        reply_probe(exchange, &session->outbox);
    }
    return state == CALL_BUSY ? SESSION_BUSY : SESSION_WAITING;
}

static bool out_of_time(const struct pump *pump)
{
    return clock_steady() - pump->session->clock >= SLICE_NANOSECONDS;
}

/* When buffers are tight, a client that does not read must not come to hold much. */
static bool is_full(const struct session *session)
{
    return outbox_full(&session->outbox) ||
           (outbox_size(&session->outbox) > SMALL_REPLY && session->http->is_tight(session));
}

static enum session_state work(struct pump *pump)
{
    struct session *session = pump->session;
    for (struct exchange *exchange; (exchange = oldest(session)) != NULL;) {
        if (is_full(session)) {
            return SESSION_BUSY;
        }
        if (!exchange->answered) {
            enum session_state state = advance(pump, exchange);
            if (!exchange->answered || state == SESSION_BROKEN) {
                return state;
            }
        }
        write_reply(pump, exchange);
        if (!exchange->keep_alive) {
            drop_exchanges(session);
        } else {
            exchange_give_back(session->http, exchange);
            session->queued--;
        }
    }
    return session->intake == INTAKE_CLOSED ? SESSION_FINISHED : SESSION_WAITING;
}

static enum session_state alternate(struct pump *pump, struct span *input)
{
    struct session *session = pump->session;
    if (!session->read_ahead || session->input_ended || session->http->api->stopping) {
        take_input(session, input);
    }
    session->read_ahead = false;
    for (;;) {
        enum session_state state = work(pump);
        if (state != SESSION_WAITING || input->size == 0) {
            return state;
        }
        if (is_full(session) || out_of_time(pump)) {
            return SESSION_BUSY;
        }
        if (!take_input(session, input)) {
            return SESSION_WAITING;
        }
    }
}

bool session_read_ahead(struct session *session, struct span *input, uint64_t *hash)
{
    if (session->queued > 0 || session->intake != INTAKE_BETWEEN || input->size == 0) {
        return false;
    }
    session->read_ahead = true;
    session->clock = clock_steady();
    take_input(session, input);
    if (session->queued != 1 || input->size > 0 || session->intake != INTAKE_BETWEEN) {
        return false;
    }
    struct key key = oldest(session)->call.key;
    *hash = key.hash;
    return key.name.size > 0;
}

enum session_state session_pump(struct session *session, struct span *input)
{
    struct http *http = session->http;
    if (session->outbox.bytes.data == NULL) {
        session->outbox.bytes = http->spare_output;
        http->spare_output = (struct buffer){0};
    }
    if (!session->read_ahead) {
        session->clock = clock_steady();
    }
    struct pump pump = {.session = session, .now = http->wall_clock()};
    enum session_state state = alternate(&pump, input);
    if (pump.fresh_replies > 0) {
        histogram_observe(&http->api->counts.nanoseconds, clock_steady() - session->clock,
                          pump.fresh_replies);
    }
    return session->failed || session->outbox.bytes.failed ? SESSION_BROKEN : state;
}

void session_sent(struct session *session)
{
    struct buffer *bytes = &session->outbox.bytes;
    if (session->http->spare_output.data == NULL && bytes->capacity <= SPARE_OUTPUT_LIMIT) {
        session->http->spare_output = *bytes;
        *bytes = (struct buffer){0};
    } else {
        buffer_free(bytes);
    }
}

void session_blocked(struct session *session)
{
    list_for_each (link, &session->queue) {
        struct call *call = &CONTAINER_OF(link, struct exchange, link)->call;
        if (call->tickets != NULL) {
            key_queue_release(call);
        }
    }
}

void session_nudge(struct session *session)
{
    oldest(session)->call.request.quiet = true;
}

bool session_awaits_room(const struct session *session)
{
    list_for_each (link, &session->queue) {
        if (CONTAINER_OF(link, struct exchange, link)->call.awaits_room) {
            return true;
        }
    }
    return false;
}

void session_give_up(struct session *session)
{
    list_for_each (link, &session->queue) {
        struct exchange *exchange = CONTAINER_OF(link, struct exchange, link);
        if (exchange->call.awaits_room) {
            exchange->call.awaits_room = false;
            problem_no_buffers(&exchange->call);
            if (exchange == session->receiving) {
                intake_close(session);
            }
        }
    }
}

bool session_recheck(struct session *session)
{
    list_for_each (link, &session->queue) {
        struct exchange *exchange = CONTAINER_OF(link, struct exchange, link);
        if (!exchange->answered && !exchange->call.planned &&
            !access_recheck(session->http, &exchange->call)) {
            return false;
        }
    }
    return true;
}

enum session_wait session_wait(const struct session *session)
{
    const struct exchange *exchange = oldest(session);
    if (exchange == NULL) {
        return session->intake == INTAKE_HEAD      ? SESSION_IN_HEAD
               : session->intake == INTAKE_DISCARD ? SESSION_IN_BODY
                                                   : SESSION_IDLE;
    }
    if (exchange == session->receiving && exchange->call.outcome != STORE_PENDING &&
        exchange->call.offload == NULL && !exchange->call.awaits_room &&
        exchange->call.queues_awaited == 0) {
        return SESSION_IN_BODY;
    }
    return exchange->call.response.streamed ? SESSION_STREAMING : SESSION_WORKING;
}
