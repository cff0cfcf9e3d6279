/* The inside of a store, for this folder alone.
 *
 * A cell of the map holds a key's committed entry. While the key has pending changes, it holds a
 * claim instead, marked by the pointer's low bit:
 *
 *     cell --> claim --> committed   what readers see; NULL if the key is new
 *                    `-> planned     what planning sees; NULL if the key is being removed
 *
 * So a new key takes its cell when it is planned, and a commit only swaps pointers or removes. */
#ifndef STORE_STATE_H
#define STORE_STATE_H

#include "keytree/keytree.h"
#include "store/deadlines.h"
#include "store/history.h"
#include "store/types.h"

#include <walkfirst_inline.h>

struct claim {
    struct entry *committed;
    struct entry *planned;
    struct entry *name; /* a reference to any entry of this key, for the map to compare */
    size_t changes;
    struct cell_hint seen;
};

enum {
    /* What a pending change takes beside its entry, with the slack of its array. */
    CHANGE_OVERHEAD = sizeof(struct claim) + 2 * sizeof(struct change)
};

struct store {
    struct wf_map *map;
    struct keytree *index; /* the name of each key that has a cell */
    uint64_t layout;       /* rises, from 1, whenever a key takes or gives up a cell */
    struct store_options options;
    struct store_stats stats; /* the counts; store_stats() works out the rest */
    size_t entry_bytes;
    uint64_t revision;
    uint64_t last_planned;

    /* A replica's readers judge expiry by `horizon`, the time of the last committed set. */
    bool replica;
    bool follows;
    int64_t horizon;
    int64_t planned_time;

    store_submit_fn *submit;
    void *journal;
    /* Change sets, oldest first. One that is not submitted only waits for those ahead. */
    struct list pending;
    int64_t pending_growth;
    size_t pending_expiries;

    /* Either may be NULL. Without a journal, they spare a write two allocations. */
    struct changeset *spare_set;
    struct claim *spare_claim;

    size_t pending_bytes;
    size_t pending_changes;

    struct deadlines deadlines;
    size_t expiry_debt; /* keys with a ttl that were planned since the last upkeep */
    int64_t expire_again_at;

    uint64_t use_clock; /* in bytes of growth */
    uint64_t use_tick_bytes;
    unsigned use_tick;
    unsigned victim_age; /* a running mean, in ticks */
    uint64_t random;
    bool written; /* something has grown since the start */

    bool compacting;
    uint64_t compaction_cursor;
    int64_t compacted_at;
    size_t stuck_waste; /* what the last compaction could not win back */

    struct entry *placement;
    store_observer_fn *observer;
    void *observer_context;

    struct history history;
    uint64_t started_at;
    uint64_t last_change;
    struct store_stop last_stop;
    bool stopped_cleanly;
    struct topic *topics;
    struct list watches_behind;
    struct list replays;
    uint64_t replayed_from; /* no replay needs an earlier event of the history */
    struct list frozen_walks;

    size_t reader_allowance;
    size_t paid_by_others;
    size_t reader_bytes; /* of the queues and backlogs themselves */
    size_t relieved_at;  /* what readers held when none was last found at fault */
    bool laggard_moved;
    int64_t laggard_moved_at;
};

static inline bool item_is_claim(const void *item)
{
    return ((uintptr_t)item & 1) != 0;
}

static inline struct claim *item_claim(const void *item)
{
    return item_is_claim(item) ? (struct claim *)((char *)item - 1) : NULL;
}

static inline void *claim_item(struct claim *claim)
{
    return (char *)claim + 1;
}

static inline struct entry *item_committed(void *item)
{
    struct claim *claim = item_claim(item);
    return claim != NULL ? claim->committed : item;
}

static inline struct span item_name(const void *item)
{
    return entry_key(item_is_claim(item) ? item_claim(item)->name : item);
}

static inline bool item_has_name(const void *item, const void *name, void *context)
{
    (void)context;
    return span_equal(item_name(item), *(const struct span *)name);
}

static inline void **store_find(const struct store *store, struct key key)
{
    return wf_map_find_inline(store->map, key.hash, &key.name, item_has_name, NULL);
}

/* As entry_expired(), for planning. A replica's readers learn of it only with the commit. */
static inline bool is_past(const struct store *store, struct entry *entry, int64_t now)
{
    return store->replica ? entry_expires(entry) && entry_expires_at(entry) <= now
                          : entry_expired(entry, now);
}

/* A key takes or gives up a cell. The first returns false if memory is short. */
bool store_insert(struct store *store, struct key key, void *item);
void *store_remove(struct store *store, struct key key);

/* The memory that the store will use once everything pending is committed. */
size_t store_planned_bytes(const struct store *store);

/* Puts `entry` in the place of `old` in the books, and drops the reference to `old`. Either may be
 * NULL. If `entry` expires, its deadline is reserved. */
void store_replace(struct store *store, struct entry *old, struct entry *entry);

/* commit.c. Both end the set's claims, and leave its memory to changeset_free(). */
void changeset_apply(struct store *store, struct changeset *set);
void changeset_revert(struct store *store, struct changeset *set);
void changeset_free(struct store *store, struct changeset *set);

/* walk.c: `old` is about to be replaced or removed. */
void walks_hand_over(struct store *store, struct entry *old);

/* watch.c: a change has committed. */
void watches_tell(struct store *store, struct event event);
void watches_trim_history(struct store *store);

/* The reader of each kind with the largest backlog, or NULL, and how to break it off. All
 * their backlogs are added to `*total`. */
struct walk *walks_slowest(const struct store *store, size_t *bytes, size_t *total);
void walk_overrun(struct walk *walk);
struct watch *watches_slowest(const struct store *store, size_t *bytes, size_t *total);
void watch_lose(struct watch *watch);

/* Each of these does a slice of work, and is in the file of its name. */
enum store_status expiry_run(struct store *store, int64_t now);
enum store_status eviction_run(struct store *store, size_t cap, int64_t now);

void compaction_run(struct store *store, int64_t now);

/* Whether the heap is so wasteful that writes must wait for that. */
bool compaction_is_urgent(struct store *store, int64_t now);

/* The cap, less any waste that cannot be won back and that the budget has no room for. */
size_t compaction_usable_cap(const struct store *store);

#endif
