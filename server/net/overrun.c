#include "net/overrun.h"

#include "net/schedule.h"

#include <sys/param.h>

enum {
    GRACE_MILLISECONDS = 1000,
    /* By then all has been taken back that can be, and waiting would help no more. */
    LONGEST_PAUSE_MILLISECONDS = 2 * GRACE_MILLISECONDS
};

static size_t limit(const struct net *net)
{
    return net_bound(net) + OVERRUN_SLACK;
}

/* Without the entries that they send, which the store counts. */
static size_t held_by_connections(const struct net *net)
{
    return net->own_bytes - (net->oversized != NULL ? net->oversized->own : 0);
}

/* Pending writes will pass by themselves, and so nobody is closed for them. */
static size_t held_by_store(const struct net *net)
{
    const struct store *store = net->http->api->store;
    size_t in_store = store_buffer_bytes(store);
    size_t excused = store_pending_bytes(store);
    if (net->oversized != NULL) {
        excused += session_entries(&net->oversized->session).replaced;
    }
    return in_store - MIN(in_store, excused);
}

/* The buffers, less what the data leaves of its cap. */
static int64_t level(const struct net *net)
{
    return (int64_t)held_by_connections(net) + store_excess_bytes(net->http->api->store);
}

/* A client's progress is only seen at a tick, so that is the time to measure to. */
static bool has_lasted(const struct net *net, uint64_t milliseconds)
{
    return net->overrun && net->overrun_since + milliseconds <= net->ticked_at;
}

/* A follower's writes cannot wait, and neither can what new connections take. */
static bool is_due(const struct net *net)
{
    return has_lasted(net, GRACE_MILLISECONDS) ||
           (net->http->api->writes_paused && level(net) > net->paused_level + OVERRUN_SLACK);
}

/* Not at once, as a connection that is running has yet to be filed among those that wait. */
static void wake_writers(struct net *net)
{
    net->owes_wakes = false;
    list_for_each (link, &net->standing[STANDING_SERVER]) {
        struct connection *connection = CONTAINER_OF(link, struct connection, link);
        if (session_awaits_room(&connection->session)) {
            net_schedule(connection, &net->woken);
        }
    }
}

/* Writes do not wait for what connections take by themselves, or anyone could stop them. */
static bool must_pause(const struct net *net)
{
    return net->overrun && level(net) > (int64_t)limit(net) &&
           store_excess_bytes(net->http->api->store) > OVERRUN_SLACK / 2 &&
           !has_lasted(net, LONGEST_PAUSE_MILLISECONDS);
}

void overrun_review(struct net *net)
{
    struct api *api = net->http->api;
    bool was_overrun = net->overrun;
    net->overrun = held_by_connections(net) + held_by_store(net) > limit(net);
    if (net->overrun && !was_overrun) {
        net->overrun_since = uv_now(net->loop);
    }
    bool pauses = must_pause(net);
    if (pauses && !api->writes_paused) {
        api->writes_paused = true;
        net->paused_level = level(net);
    } else if (!pauses && api->writes_paused) {
        api->writes_paused = false;
        net->owes_wakes = true;
    }
}

size_t overrun_room_for_readers(const struct net *net)
{
    size_t unused = net_bound(net) - MIN(net_bound(net), held_by_connections(net));
    return is_due(net) ? unused + OVERRUN_SLACK / 2 : SIZE_MAX;
}

static void close_oldest_pinner(struct net *net)
{
    list_for_each (link, &net->pinners) {
        struct connection *pinner = CONTAINER_OF(link, struct connection, pinning);
        if (pinner != net->oversized && pinner->write != NULL) {
            net->shed(pinner);
            return;
        }
    }
}

void overrun_take_turn(struct net *net)
{
    overrun_review(net);
    if (is_due(net) && held_by_store(net) > OVERRUN_SLACK / 2) {
        close_oldest_pinner(net);
    }
    if (net->owes_wakes) {
        wake_writers(net);
    }
}

bool overrun_is_flood(const struct net *net)
{
    return held_by_connections(net) > limit(net) &&
           (level(net) > (int64_t)limit(net) || has_lasted(net, GRACE_MILLISECONDS));
}
