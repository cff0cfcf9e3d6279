/* What all calls share, and the shape of the route table. */
#ifndef API_API_H
#define API_API_H

#include "api/call.h"
#include "api/counts.h"
#include "shard/shard.h"

struct api {
    struct store *store;

    struct shard *shard; /* NULL unless the server is one */
    struct gate *gate;   /* NULL unless it is a member of a group */
    size_t max_value_size;
    size_t max_buffer_bytes;
    bool loading;
    bool stopping;
    struct request_counts counts;

    /* Reports the metrics of all the server's parts. */
    void (*report)(struct api *api, struct report *report);

    /* room.h. `take_room` charges the call's connection with `bytes` more if they fit, and else
     * wakes the call when they may. `is_tight` says whether the buffers are nearly full. */
    bool (*take_room)(struct call *call, size_t bytes);
    bool (*is_tight)(const struct call *call);
    bool writes_paused;    /* whoever clears this wakes the calls that await room */
    uint64_t buffer_waits; /* times that a call has waited for room */

    /* write/offload.h. Whoever has the threads sets these, and is told of each offload that is
     * sent. */
    size_t offload_threshold;
    struct list offloads; /* that wait for a worker */
    size_t offload_count; /* with those that have one */
    void (*wake_workers)(void *context);
    void *workers;

    struct wf_map *key_queues; /* write/key_queue.h */
};

enum route_flag {
    /* Who may call it, as rights.h decides. With none of these, only the read-write token may. */
    ROUTE_OPEN = BIT(0), /* anyone */
    ROUTE_ANY_TOKEN = BIT(1),
    ROUTE_METRICS = BIT(2),  /* a token with that right */
    ROUTE_DATA = BIT(3),     /* a token that covers the key or the range in its target */
    ROUTE_EACH_KEY = BIT(4), /* any token, as the route asks about each key that it meets */

    ROUTE_WRITES = BIT(5),
    ROUTE_ALWAYS = BIT(6), /* answers while the store is loading */
    ROUTE_PLANS = BIT(7),  /* only one transaction: may run while earlier writes are pending */
    ROUTE_SPANS = BIT(8),  /* spans keys, so a shard answers only if it is named */
    ROUTE_FOLDER = BIT(9), /* is there only for a key that ends in a slash */

    ROUTE_VALUE = BIT(10),   /* the body is a value */
    ROUTE_BYTES = BIT(11),   /* the value is a blob */
    ROUTE_BATCH = BIT(12),   /* the body is a batch */
    ROUTE_STREAMS = BIT(13), /* runs as its body arrives, and empties call->body itself */
    ROUTE_MOVE = BIT(14),    /* the body is a shard map, or a page of a move */

    ROUTE_LOCAL = BIT(15), /* is about this member, which answers even with no leader */
};

typedef enum call_state route_fn(struct call *call);

struct route {
    route_fn *run; /* NULL if the resource lacks this method */
    unsigned flags;
    unsigned parameters; /* a BIT() for each that it takes */
};

struct resource {
    struct span path;  /* a prefix, if a key follows */
    const char *label; /* for metrics, the index and OpenAPI, as in /v1/kv/{key} */
    bool keyed;
    struct route routes[METHOD_COUNT]; /* GET serves HEAD too */
};

/* The most that a batch's body or reply, or one record of an import, may have. */
static inline size_t api_envelope_limit(const struct api *api)
{
    return 4 * api->max_value_size;
}

#endif
