#include "net/budget.h"

#include "net/overrun.h"
#include "net/schedule.h"

#include <sys/param.h>

enum {
    STALL_MILLISECONDS = 1000
};

/* With no more than this, a connection may come back within the bound without overrunning it. */
static size_t little(const struct net *net)
{
    return MIN(net_bound(net) / 4, OVERRUN_SLACK / 2);
}

static size_t counted(size_t held)
{
    return held > CONNECTION_FREE_ROOM ? held : 0;
}

size_t budget_used(const struct net *net)
{
    return net->buffer_bytes + store_buffer_bytes(net->http->api->store);
}

static size_t used_within_bound(const struct net *net)
{
    return budget_used(net) - (net->oversized != NULL ? counted(net->oversized->held) : 0);
}

static bool fits(const struct net *net, size_t bytes)
{
    return used_within_bound(net) + bytes <= net_bound(net);
}

bool budget_is_tight(const struct net *net)
{
    return used_within_bound(net) > net_bound(net) / 4 * 3 || !list_empty(&net->waiters);
}

/* ---- Taking back ---- */

/* A reader's progress is only seen at a tick, so that is the time to measure from. */
static bool is_stalled(const struct connection *connection)
{
    return connection->active_at + STALL_MILLISECONDS <= connection->net->ticked_at;
}

/* Only the client can end such a wait: a stream lasts for as long as it likes. */
static bool is_up_to_client(const struct connection *connection)
{
    return connection->standing == STANDING_CLIENT ||
           (connection->stash.size > 0 && session_wait(&connection->session) == SESSION_STREAMING);
}

static void shed(struct net *net, const struct connection *spared, size_t wanted)
{
    list_for_each (link, &net->holders) {
        struct connection *holder = CONTAINER_OF(link, struct connection, holding);
        if (fits(net, wanted) || !(is_stalled(holder) || overrun_is_flood(net))) {
            return;
        }
        /* A body was given its room beforehand, so its sender is to blame only if it pauses. */
        bool keeps_sending = holder->write == NULL && !is_stalled(holder) &&
                             session_wait(&holder->session) == SESSION_IN_BODY;
        if (holder != spared && holder != net->oversized && is_up_to_client(holder) &&
            !keeps_sending) {
            net->shed(holder);
        }
    }
}

static void keep_in(struct list *list, struct list *link, bool belongs)
{
    if (belongs && !list_linked(link)) {
        list_append(list, link);
    } else if (!belongs && list_linked(link)) {
        list_remove(link);
    }
}

void budget_recount(struct connection *connection, size_t held)
{
    struct net *net = connection->net;
    struct session_entries entries =
        held > 0 ? session_entries(&connection->session) : (struct session_entries){0};
    size_t own = counted(held) - MIN(counted(held), entries.share);
    net->buffer_bytes += counted(held) - counted(connection->held);
    net->own_bytes += own - connection->own;
    connection->held = held;
    connection->own = own;
    keep_in(&net->holders, &connection->holding, counted(held) > 0);
    keep_in(&net->pinners, &connection->pinning, counted(entries.replaced) > 0);
}

/* The oversized request is down to a little. If each came back at once, a run of them with their
 * replies unsent would overrun the bound. But a stream never ends, so it waits only for a while. */
static void come_back(struct net *net)
{
    size_t held = counted(net->oversized->held);
    net->oversized_until = MIN(net->oversized_until, uv_now(net->loop) + STALL_MILLISECONDS);
    if (held == 0 || fits(net, held) || net->oversized_until <= net->ticked_at) {
        net->oversized = NULL;
    }
}

void budget_charge(struct connection *connection, size_t held)
{
    struct net *net = connection->net;
    bool grew = counted(held) > counted(connection->held);
    bool shrank = held < connection->held;
    budget_recount(connection, held);
    if (net->oversized == connection && (connection->closed || (shrank && held <= little(net)))) {
        come_back(net);
    }
    overrun_review(net);
    if (grew) {
        shed(net, connection, 0);
    }
}

/* ---- Waiting ---- */

static struct connection *first_of(const struct list *waiters)
{
    return list_empty(waiters) ? NULL : CONTAINER_OF(waiters->next, struct connection, waiting);
}

/* What would still be held if all who are not waiting finished. */
static size_t held_by_waiters(const struct connection *connection)
{
    const struct net *net = connection->net;
    const struct list *lists[] = {&net->waiters, &net->oversized_waiters};
    size_t held = connection->held;
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        list_for_each (link, lists[i]) {
            const struct connection *waiter = CONTAINER_OF(link, struct connection, waiting);
            held += waiter != connection && waiter != net->oversized ? counted(waiter->held) : 0;
        }
    }
    return held;
}

static bool has_stood_still(const struct connection *waiter)
{
    const struct net *net = waiter->net;
    return list_linked(&waiter->waiting) &&
           MAX(waiter->waiting_since, net->granted_at) + STALL_MILLISECONDS <= net->ticked_at;
}

/* What the store holds may pass, so it counts only once the queue has stood still. */
static bool can_never_fit(const struct connection *connection, size_t bytes)
{
    const struct net *net = connection->net;
    const struct store *store = net->http->api->store;
    bool stood_still = has_stood_still(connection) && store_pending_bytes(store) == 0;
    return held_by_waiters(connection) + (stood_still ? store_buffer_bytes(store) : 0) + bytes >
           net_bound(net);
}

/* The place beside the bound is for one request, so a connection's next must ask like any other. */
static bool keeps_place(struct connection *connection, bool holds)
{
    struct net *net = connection->net;
    if (net->oversized == connection && !holds && connection->held <= little(net)) {
        net->oversized = NULL;
    }
    return net->oversized == connection && holds;
}

/* Returns NULL if it may have the room now, and else the queue in which it must wait. */
static struct list *queue_for(struct connection *connection, size_t bytes, bool holds)
{
    struct net *net = connection->net;
    if (keeps_place(connection, holds)) {
        return NULL;
    }
    if (connection->held + bytes <= net_bound(net) && net->oversized != connection) {
        struct connection *first = first_of(&net->waiters);
        bool outranked = first != NULL && first != connection && !holds &&
                         connection->queue != &net->oversized_waiters;
        if (outranked) {
            return &net->waiters;
        }
        shed(net, connection, bytes);
        if (fits(net, bytes)) {
            return NULL;
        }
        if (!can_never_fit(connection, bytes)) {
            return &net->waiters;
        }
    }
    struct connection *first = first_of(&net->oversized_waiters);
    if (net->oversized != NULL || (first != NULL && first != connection)) {
        return &net->oversized_waiters;
    }
    net->oversized = connection;
    net->oversized_until = UINT64_MAX;
    return NULL;
}

bool budget_take(struct connection *connection, size_t bytes, bool holds)
{
    struct net *net = connection->net;
    connection->queue = list_linked(&connection->waiting) ? connection->queue : NULL;
    struct list *queue = queue_for(connection, bytes, holds);
    if (queue == NULL) {
        if (connection->queue != NULL || net->oversized == connection) {
            net->granted_at = uv_now(net->loop);
        }
        list_remove(&connection->waiting);
        budget_recount(connection, connection->held + bytes);
        return true;
    }
    if (connection->queue != queue) {
        list_remove(&connection->waiting);
        /* Appending to a link puts the connection before that link. */
        list_append(holds ? queue->next : queue, &connection->waiting);
        connection->queue = queue;
        net->http->api->buffer_waits++;
        connection->waiting_since = uv_now(net->loop);
    }
    connection->wanted = bytes;
    return false;
}

/* Exports and watches have half the bound, beside the values that connections pay for. They make
 * way for others who have waited a while, but a small backlog is no sign that a reader is slow. */
static void limit_readers(struct net *net)
{
    size_t bound = net_bound(net);
    size_t room = overrun_room_for_readers(net);
    const struct connection *first = first_of(&net->waiters);
    if (first != NULL && has_stood_still(first)) {
        size_t wanted = MIN(held_by_waiters(first) + first->wanted, bound - bound / 8);
        room = MIN(room, bound - wanted);
    }
    size_t paid = room == SIZE_MAX ? net->buffer_bytes - net->own_bytes : 0;
    store_limit_readers(net->http->api->store, MIN(room, bound / 2), paid);
}

void budget_offer(struct net *net)
{
    limit_readers(net);
    overrun_take_turn(net);
    struct connection *first = first_of(&net->waiters);
    if (first != NULL) {
        shed(net, first, first->wanted);
        if (fits(net, first->wanted) || can_never_fit(first, first->wanted)) {
            net_schedule(first, &net->woken);
        }
    }
    first = first_of(&net->oversized_waiters);
    if (first != NULL &&
        (net->oversized == NULL || (net->oversized == first && first->held <= little(net)))) {
        net_schedule(first, &net->woken);
    }
}

void budget_enforce(struct net *net)
{
    shed(net, NULL, 0);
    struct connection *oversized = net->oversized;
    if (oversized != NULL && !list_empty(&net->oversized_waiters) && is_up_to_client(oversized) &&
        is_stalled(oversized)) {
        net->shed(oversized);
    } else if (oversized != NULL && oversized->held <= little(net) &&
               net->oversized_until != UINT64_MAX) {
        come_back(net);
    }
}
