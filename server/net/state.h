/* What all connections share, and the state of one. */
#ifndef NET_STATE_H
#define NET_STATE_H

#include "http/session.h"
#include "net/tls.h"
#include "settings/settings.h"

#include <uv.h>

union socket_handle {
    uv_handle_t handle;
    uv_stream_t stream;
    uv_tcp_t tcp;
    uv_pipe_t pipe;
};

/* What a connection waits for, which decides its time limit. */
enum standing {
    STANDING_IDLE,
    STANDING_CLIENT, /* the rest of a request, or room to send */
    STANDING_SERVER, /* a commit, a job, or an event to stream */
    STANDING_LINGERING,
    STANDING_COUNT
};

enum {
    NET_TICK_MILLISECONDS = 250,
    NET_READ_SIZE = 64 * 1024,
    NET_GROUP_SIZE = 16,
    /* Below this, what connections read ahead would leave no room for their requests. */
    NET_SMALLEST_BOUND = 1024 * 1024
};

struct connection;

struct net {
    uv_loop_t *loop;
    struct http *http;

    const struct settings *settings;
    struct tls_context *tls;      /* NULL without TLS; its owner may replace it at any time */
    struct tls_context *peer_tls; /* the same, on a member of a group, for dialling the others */

    /* Is offered each connection that a route has upgraded, just before that is closed. */
    void (*adopt)(void *adopter, struct connection *connection);
    void *adopter;

    size_t connections;
    size_t max_connections;
    uint64_t connections_accepted;
    uint64_t connections_refused;
    uint64_t connections_timed_out;
    uint64_t connections_shed;
    size_t buffer_bytes; /* that connections hold */
    size_t own_bytes;    /* the same, less their shares of the store's entries */

    struct list listeners;
    struct list standing[STANDING_COUNT]; /* connections, least recently active first */
    struct list holders;                  /* those that hold much, in the same order */
    struct list waiters;                  /* for room in the buffers, in their order */
    struct list oversized_waiters;
    struct connection *oversized; /* the one that runs beside the bound, or NULL */
    uint64_t oversized_until;     /* UINT64_MAX until that one is down to a little */
    uint64_t granted_at;          /* when a waiter last got its room */
    struct list surplus;          /* connections that are being refused */
    size_t surplus_count;
    size_t open_count; /* with those, and those that are closing */

    /* overrun.h */
    struct list pinners; /* connections that are sending a replaced value, longest first */
    bool overrun;
    bool owes_wakes; /* to the writes that met a pause */
    uint64_t overrun_since;
    int64_t paused_level;

    uv_idle_t scheduler;
    struct list woken; /* connections with a reply or an event to send */
    struct list busy;  /* connections with more work than one turn allows */

    /* Connections that have read one small request. A group's cache misses overlap. */
    uv_check_t after_reads;
    struct list group;
    uint64_t group_hashes[NET_GROUP_SIZE];
    size_t group_size;

    uv_timer_t ticker;
    uint64_t ticked_at; /* when clients were last looked at */
    bool excusing;      /* the last tick came late, and judged nobody */
    uint64_t stop_deadline;
    void (*stopped)(void *context);
    void *context;

    /* connection.h's, for the budget and the scheduler, which lie beneath it. */
    void (*pump)(struct connection *connection);
    void (*shed)(struct connection *connection);
    uv_timer_cb tick;

    struct buffer plaintext;
    char input[NET_READ_SIZE];
};

/* On all the server's buffers: budget.h. */
static inline size_t net_bound(const struct net *net)
{
    size_t wanted = net->http->api->max_buffer_bytes;
    return wanted > NET_SMALLEST_BOUND ? wanted : NET_SMALLEST_BOUND;
}

enum {
    SURPLUS_LIMIT = 8,
    CONNECTION_FREE_ROOM = 2 * FREE_ROOM
};

struct connection {
    union socket_handle socket;
    struct net *net;
    struct tls *tls;
    struct session session;
    struct buffer stash;
    struct write *write; /* in flight */
    size_t held;         /* our part of the server's buffers */
    size_t own;          /* and of net->own_bytes */

    struct list link;      /* in net->standing */
    struct list scheduled; /* in net->woken or net->busy */
    struct list holding;   /* in net->holders */
    struct list pinning;   /* in net->pinners */
    struct list surplus;   /* in net->surplus */
    struct list waiting;   /* in `queue`, one of the two of waiters */
    struct list *queue;
    size_t wanted;
    uint64_t active_at; /* these five are in the loop's milliseconds */
    uint64_t sent_at;
    uint64_t waiting_since;
    uint64_t heard_since; /* when it was opened, or last ceased to wait for room to send */
    uint64_t lingering_since;
    enum standing standing;

    uint8_t full_reads; /* in a row */
    bool reading;
    bool read_in_place; /* its last read went straight into a body */
    bool finished;      /* the session is; only its last bytes remain */
    bool closed;
    char *peer; /* only for the access log */
};

#endif
