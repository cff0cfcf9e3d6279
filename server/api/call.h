/* One request and its response, with no trace of the connection they travel on. */
#ifndef API_CALL_H
#define API_CALL_H

#include "api/grant.h"
#include "base/buffer.h"
#include "store/transaction.h"
#include "json/encoding.h"

enum method {
    METHOD_GET,
    METHOD_HEAD,
    METHOD_PUT,
    METHOD_POST,
    METHOD_PATCH,
    METHOD_DELETE,
    METHOD_OPTIONS,
    METHOD_OTHER,
    METHOD_COUNT
};

/* The headers that matter to us. */
enum header {
    HEADER_ACCEPT,
    HEADER_AUTHORIZATION,
    HEADER_CONNECTION,
    HEADER_CONTENT_ENCODING,
    HEADER_CONTENT_RANGE,
    HEADER_CONTENT_TYPE,
    HEADER_EXPECT,
    HEADER_FETCH_MODE,
    HEADER_FETCH_SITE,
    HEADER_FORWARDED,
    HEADER_HOST,
    HEADER_IF_MATCH,
    HEADER_IF_NONE_MATCH,
    HEADER_LAST_EVENT_ID,
    HEADER_ORIGIN,
    HEADER_PREFLIGHT_METHOD,
    HEADER_SHARD,
    HEADER_TRANSFER_ENCODING,
    HEADER_UPGRADE,
    HEADER_COUNT
};

/* clang-format off */
#define PARAMETERS(X) \
    X(ALL, all) X(BY, by) X(CURSOR, cursor) X(KEY, key) X(LIMIT, limit) X(PREFIX, prefix) \
    X(SINCE, since) X(TTL, ttl) X(VALUES, values) X(ABOVE, above) X(FREEZE, freeze) X(MOVE, move) \
    X(SLOTS, slots) X(VERSION, version) X(FORMAT, format) X(START, start) X(END, end) \
    X(REVERSE, reverse) X(DELIMITER, delimiter) X(COUNTING, count) X(PROGRESS, progress) \
    X(INITIAL, initial) X(SHARD, shard) X(ACCESS_TOKEN, access_token) X(STALE, stale) \
    X(LEADER, leader) X(URL, url) X(ID, id) X(GROUP, group)

enum parameter {
#define X(name, text) PARAMETER_##name,
    PARAMETERS(X)
#undef X
    PARAMETER_COUNT
};
/* clang-format on */

#define BIT(number) (1U << (number))

/* A place in a text of under 64 KiB. It is a quarter of a span, and every watcher has dozens. */
struct extent {
    uint16_t at;
    uint16_t size;
};

/* It lasts as long as the call, or until that is a stream whose head has been sent. */
struct request {
    const char *head;
    struct span path; /* these two are still percent-encoded */
    struct span query;
    enum method method;
    unsigned header_bits; /* which of `headers` are set */
    bool local_host;      /* its Host is an address, or localhost */
    bool received;        /* the whole body is here */
    bool quiet;           /* its stream has sent nothing for a while, and needs a heartbeat */
    bool client_done;     /* the client will send nothing more, and may have left */
};

enum caching {
    CACHING_NONE,
    CACHING_VALUE, /* a browser may keep it, and asks again each time */
    CACHING_PUBLIC /* so may any cache */
};

struct response {
    int status;               /* 0 until there is an answer */
    const char *content_type; /* static and short, or NULL for JSON */
    const char *headers;      /* static lines, each ending in CRLF, or NULL */
    unsigned allow;           /* a BIT() for each method of an Allow header */
    uint64_t etag;            /* a version, or 0 */
    uint64_t ttl;             /* seconds, or 0 */
    struct entry *value;      /* a reference; if set, its value is sent in place of `reply` */
    enum caching caching;
    bool streamed; /* `reply` is sent and emptied after each run */
    bool broken;   /* the stream failed, and must not look whole */
};

struct call {
    struct api *api;
    struct request request;
    struct response response;
    const struct resource *resource; /* NULL for an unknown path */
    const struct route *route;       /* NULL for that, or a method it lacks */
    struct grant *grant;             /* a reference, or NULL: rights.h */
    struct key key;
    unsigned parameter_bits;
    enum encoding encoding; /* that the body is declared to have */
    int64_t now;
    uint64_t map_version; /* of the shard map under which a job began, or 0 */

    /* Whatever a route keeps between runs. */
    void *job;
    void (*free_job)(void *job);
    size_t job_bytes;           /* what it buffers, if that can be much */
    const struct entry *pinned; /* the largest that the job has in hand to send, or NULL */
    size_t reserved;            /* what it may come to hold in all: room.h */

    struct offload *offload; /* NULL unless one is out */
    size_t offload_bytes;
    struct ticket *tickets; /* NULL unless it stands in key queues */
    uint32_t ticket_count;
    uint32_t queues_awaited;
    bool awaits_room;
    bool holds_queues; /* its draft takes long, so that others must wait */

    /* On a member of a group: gate.h. */
    bool stale;
    uint32_t generation; /* 0 until it has passed, and then that of the member's copy, plus 1 */
    uint64_t ticket;
    struct passage *passage;

    struct store_waiter waiter;
    enum store_status outcome; /* of the last transaction */
    bool planned;

    /* Asks for another run, soon but not from within this callback. */
    void (*wake)(struct call *call);

    /* call_reset() does not clear from here on, so that a reused call allocates nothing. */
    struct buffer body;
    struct buffer reply;
    struct buffer reply_headers;         /* lines that are not static, kept even for a problem */
    struct buffer decoded;               /* holds the key and parameters */
    struct extent headers[HEADER_COUNT]; /* in the request's head */
    struct extent parameters[PARAMETER_COUNT]; /* in `decoded` */
};

enum call_state {
    CALL_DONE,
    CALL_COMMITTING, /* a write is planned, and later ones may be; `wake` follows */
    CALL_WAITING,    /* run it again after `wake`, or when more of its body is here */
    CALL_BUSY        /* run it again once others have had a turn */
};

static inline struct span call_header(const struct call *call, enum header header)
{
    if (!(call->request.header_bits & BIT(header))) {
        return SPAN_ABSENT;
    }
    if (call->request.head == NULL) {
        __builtin_unreachable(); /* So callers may take NULL to mean that it is absent. */
    }
    return (struct span){call->request.head + call->headers[header].at, call->headers[header].size};
}

/* `value` lies in the request's head. */
static inline void call_set_header(struct call *call, enum header header, struct span value)
{
    call->request.header_bits |= BIT(header);
    call->headers[header] =
        (struct extent){(uint16_t)(value.data - call->request.head), (uint16_t)value.size};
}

static inline struct span call_parameter(const struct call *call, enum parameter parameter)
{
    if (!(call->parameter_bits & BIT(parameter))) {
        return SPAN_ABSENT;
    }
    return (struct span){call->decoded.data + call->parameters[parameter].at,
                         call->parameters[parameter].size};
}

static inline bool call_is_gzipped(const struct call *call)
{
    struct span coding = call_header(call, HEADER_CONTENT_ENCODING);
    return span_is_like(coding, "gzip") || span_is_like(coding, "x-gzip");
}

/* Gives the call a status and a JSON type. */
static inline enum call_state call_answer(struct call *call, int status)
{
    call->response.status = status;
    call->response.content_type = NULL;
    return CALL_DONE;
}

/* Allocates a zeroed job for the call. If memory is short, it fails the reply and returns NULL. */
void *call_start_job(struct call *call, size_t size, void (*free_job)(void *job));

/* Ends the transaction, and puts its outcome in call->outcome: at once, or later with a wake. */
void call_submit(struct call *call, struct transaction *transaction);

/* Ends a write whose response is ready. If that is a problem, nothing changes. */
enum call_state call_commit(struct call *call, struct transaction *transaction);

/* What a route returns when a step has said that it may not go on: either the call is answered, or
 * it will be woken. */
static inline enum call_state call_pause(const struct call *call)
{
    return call->response.status < 400 && !call->reply.failed ? CALL_WAITING : CALL_DONE;
}

/* Waits, as after call_submit(), for all that is pending. */
void call_await_commit(struct call *call, struct store *store);

const char *method_name(enum method method);

#endif
