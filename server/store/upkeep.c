/* Keeps the store within its memory: decides when to expire, evict and compact, and when a reader
 * that has fallen behind must go. */
#include "store/state.h"
#include "store/store.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    RETRY_MILLISECONDS = 250,
    /* What the table, the index and the deadlines may grow by for one write. */
    GROWTH_STEP = 256 * 1024,
    /* Expiry that no write is waiting for pauses while this much is pending. */
    IDLE_PENDING_BYTES = 1024 * 1024,
    /* Readers are looked over again once they hold this much more. */
    RELIEF_STEP = 128 * 1024,
    LAGGARD_MILLISECONDS = 5
};

/* ---- Readers ---- */

static size_t loose_bytes(const struct store *store)
{
    return entry_total_footprint() - store->entry_bytes;
}

static size_t queue_bytes(const struct store *store)
{
    return store->pending_changes * CHANGE_OVERHEAD + store->reader_bytes;
}

size_t store_buffer_bytes(const struct store *store)
{
    size_t loose = loose_bytes(store);
    return loose - MIN(loose, store->history.bytes) + queue_bytes(store);
}

int64_t store_excess_bytes(const struct store *store)
{
    size_t alive = store_stats(store).memory_bytes + loose_bytes(store) + queue_bytes(store);
    size_t cap = MIN(compaction_usable_cap(store), INT64_MAX / 2);
    return (int64_t)alive - (int64_t)(cap + store->options.watch_history);
}

size_t store_pending_bytes(const struct store *store)
{
    return store->pending_bytes;
}

static size_t held_by_readers(const struct store *store)
{
    size_t bytes = store_buffer_bytes(store);
    return bytes - MIN(bytes, store->pending_bytes + store->paid_by_others);
}

/* Replies and the journal hold entries too, and backlogs that fit are not to blame for those. */
static bool drop_slowest_reader(struct store *store)
{
    size_t walk_bytes;
    size_t watch_bytes;
    size_t total = 0;
    struct walk *walk = walks_slowest(store, &walk_bytes, &total);
    struct watch *watch = watches_slowest(store, &watch_bytes, &total);
    if (total <= store->reader_allowance) {
        return false;
    }
    if (walk_bytes > watch_bytes) {
        walk_overrun(walk);
    } else {
        watch_lose(watch);
    }
    return true;
}

static void relieve_readers(struct store *store)
{
    size_t held = held_by_readers(store);
    store->relieved_at = MIN(store->relieved_at, held);
    if (held <= store->reader_allowance || held < store->relieved_at + RELIEF_STEP) {
        return;
    }
    while (held > store->reader_allowance && drop_slowest_reader(store)) {
        held = held_by_readers(store);
    }
    store->relieved_at = held;
}

void store_limit_readers(struct store *store, size_t bytes, size_t paid)
{
    store->relieved_at = bytes < store->reader_allowance ? 0 : store->relieved_at;
    store->reader_allowance = bytes;
    store->paid_by_others = paid;
    relieve_readers(store);
}

/* Whether a watch that takes all that it is given is about to be lost for want of turns. */
static bool owes_readers_a_turn(struct store *store, int64_t now)
{
    if (store->laggard_moved) {
        store->laggard_moved = false;
        store->laggard_moved_at = now;
    }
    return llabs(now - store->laggard_moved_at) < LAGGARD_MILLISECONDS &&
           held_by_readers(store) > store->reader_allowance / 4;
}

/* ---- Room ---- */

static bool has_due_keys(const struct store *store, int64_t now)
{
    return deadlines_soonest(&store->deadlines) <= now;
}

/* Keys that expire before they commit can be reclaimed only afterwards. */
static bool has_pending_dead(const struct store *store, int64_t now)
{
    list_for_each (link, &store->pending) {
        if (CONTAINER_OF(link, struct changeset, link)->soonest <= now) {
            return true;
        }
    }
    return false;
}

/* Whether the store would fit without the share that dead keys have of the table, the index and the
 * deadlines. That is freed only when their removal commits. */
static bool fits_after_expiries(const struct store *store, size_t cap)
{
    if (store->pending_expiries == 0) {
        return false;
    }
    struct store_stats stats = store_stats(store);
    size_t share = (stats.memory_bytes - store->entry_bytes) / MAX(stats.keys, 1);
    return store_planned_bytes(store) <= cap + share * store->pending_expiries;
}

static enum store_status reclaim(struct store *store, size_t bytes, int64_t now)
{
    /* A store that was loaded above its cap keeps all that it has until a write needs room. */
    bool evicts = store->options.evict && store->written;
    size_t cap = compaction_usable_cap(store);
    size_t margin = store->options.evict ? 0 : bytes + GROWTH_STEP;
    if (store_planned_bytes(store) + margin <= cap) {
        return STORE_OK;
    }
    if (has_due_keys(store, now)) {
        enum store_status status = expiry_run(store, now);
        return status != STORE_OK                           ? status
               : store_planned_bytes(store) + margin <= cap ? STORE_OK
                                                            : STORE_BUSY;
    }
    if (store->deadlines.reserved > 0 && has_pending_dead(store, now)) {
        return STORE_PENDING;
    }
    /* The cells of keys that are being removed are not free yet. */
    if (store->options.evict
            ? fits_after_expiries(store, cap)
            : store->pending_growth < 0 && store_planned_bytes(store) + bytes > cap) {
        return STORE_PENDING;
    }
    return evicts ? eviction_run(store, cap, now) : STORE_OK;
}

enum store_status store_make_room(struct store *store, size_t bytes, int64_t now)
{
    if (store->reader_bytes > 0) {
        relieve_readers(store);
        if (owes_readers_a_turn(store, now)) {
            return STORE_BUSY;
        }
    }
    return compaction_is_urgent(store, now) ? STORE_BUSY : reclaim(store, bytes, now);
}

/* ---- Each turn ---- */

static bool may_expire(const struct store *store, int64_t now)
{
    /* A wait longer than we asked for means that the clock was set back. */
    bool pausing =
        store->expire_again_at > now && store->expire_again_at - now <= RETRY_MILLISECONDS;
    return !pausing && has_due_keys(store, now) &&
           (store->expiry_debt > 0 || store->pending_bytes < IDLE_PENDING_BYTES);
}

/* Each key that was given a ttl pays for the removal of one, so expiry keeps pace with any writer.
 */
static void expire(struct store *store, int64_t now)
{
    for (bool first = true; (first || store->expiry_debt > 0) && may_expire(store, now);
         first = false) {
        if (expiry_run(store, now) != STORE_OK) {
            store->expire_again_at = now + RETRY_MILLISECONDS;
        }
    }
    store->expiry_debt = 0;
}

int64_t store_upkeep(struct store *store, int64_t now)
{
    watches_trim_history(store);
    relieve_readers(store);
    if (store->follows) {
        compaction_run(store, now);
        return store->compacting ? now : STORE_NO_DEADLINE;
    }
    expire(store, now);
    compaction_run(store, now);
    enum store_status room = store->options.evict ? reclaim(store, 0, now) : STORE_OK;
    if (room == STORE_BUSY || store->compacting || may_expire(store, now)) {
        return now;
    }
    /* If it waits for a commit, the loop turns then. */
    bool stuck = (room != STORE_OK && room != STORE_PENDING) || has_due_keys(store, now);
    return stuck ? now + RETRY_MILLISECONDS : deadlines_soonest(&store->deadlines);
}
