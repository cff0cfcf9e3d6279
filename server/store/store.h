/* The keys and their values. The store does no I/O and reads no clock: it is told the time, in
 * milliseconds since 1970.
 *
 *     plan (transaction.h) -> change set -> journal -> commit -> watchers, reply
 *
 * Readers see committed state only. Planning sees that and all pending changes, and reserves
 * whatever memory the commit will need, so a commit cannot fail. */
#ifndef STORE_STORE_H
#define STORE_STORE_H

#include "metrics/report.h"
#include "store/codec.h"
#include "store/types.h"

struct store;

/* Returns NULL if memory is short or the table's options are invalid. */
struct store *store_create(const struct store_options *options);

/* Nothing may be pending, and no walk or watch open. Accepts NULL. */
void store_destroy(struct store *store);

struct key store_key(const struct store *store, struct span name);

/* Hints that the keys with these hashes are about to be used. */
void store_prefetch(const struct store *store, const uint64_t *hashes, size_t count);

/* The key's committed entry, or NULL if it is absent or expired. It is lent until the store next
 * changes. Counts as a hit or a miss, and as a use. */
struct entry *store_get(struct store *store, struct key key, int64_t now);

/* The time by which readers judge expiry: `now`, or in a replica that of the last commit. */
int64_t store_readers_time(const struct store *store, int64_t now);

/* Whether the entry's value is still that of its key, so that holding it costs nothing more. */
bool store_holds(const struct store *store, const struct entry *entry);

/* Counts a hit or a miss, for a read inside a transaction. */
void store_count_read(struct store *store, bool found);

/* The version of the last committed change, or where the store resumed. */
uint64_t store_revision(const struct store *store);

/* Makes every later version higher than `version`. Not while a transaction is open. Returns false
 * if memory is short. */
bool store_rise_above(struct store *store, uint64_t version);

/* Does a slice of expiry, eviction and compaction. Call it once in each turn of
 * the loop. Returns the time by which it must be called again, at the latest STORE_NO_DEADLINE. */
int64_t store_upkeep(struct store *store, int64_t now);

#define STORE_NO_DEADLINE INT64_MAX

/* Call before a write that may add `bytes`. Expired keys go first. A store that evicts admits a
 * write while it is within its cap, and evicts afterwards, in slices. Returns STORE_OK to go on,
 * STORE_BUSY, STORE_PENDING if the write should ask again once what is pending has settled, or why
 * no room can be made. */
enum store_status store_make_room(struct store *store, size_t bytes, int64_t now);

/* ---- Memory beyond the cap, which counts among the server's buffers ---- */

/* All that is alive beside the committed entries and the history: pending changes, and replaced
 * entries that a reply, a walk, a watch or the journal still holds. */
size_t store_buffer_bytes(const struct store *store);

/* The part of that in pending changes, which a commit will free. */
size_t store_pending_bytes(const struct store *store);

/* While both the rest, less what others have `paid` for, and the backlogs of frozen walks and
 * watches pass `bytes`, the slowest of those are broken off. Not while a transaction is open. */
void store_limit_readers(struct store *store, size_t bytes, size_t paid);

/* By how much all that is alive, the data too, passes the cap and the history's size; negative if
 * it falls short. Removing a key that a reader holds does not change it. */
int64_t store_excess_bytes(const struct store *store);

void store_set_max_memory(struct store *store, size_t bytes);

struct store_stats store_stats(const struct store *store);

void store_report(const struct store *store, struct report *report);

/* For its statistics. */
const struct wf_map *store_map(const struct store *store);

/* ---- For a shard ---- */

/* A version that another shard gave out is at most this, which leaves room to rise above it. */
#define STORE_HIGHEST_FOREIGN_VERSION (ENTRY_VERSION_LIMIT / 2)

/* The entry of the last CHANGE_PLACEMENT, or NULL. The store keeps it, and does not read it. */
struct entry *store_placement(const struct store *store);

void store_observe(struct store *store, store_observer_fn *observer, void *context);

/* Loses every watch, and lets none resume from before `revision`. */
void store_forget_history(struct store *store, uint64_t revision);

/* The highest version given out, and whether all up to one are committed or dropped. */
uint64_t store_last_planned(const struct store *store);
bool store_has_settled(const struct store *store, uint64_t version);

/* ---- The journal's side. With no journal attached, a change set commits at once. ---- */

void store_attach_journal(struct store *store, store_submit_fn *submit, void *journal);

/* Applies the oldest `count` change sets that the journal holds. */
void store_commit(struct store *store, size_t count);

/* Drops every pending change set, since each may rest on those before it. The oldest
 * `unknown_count` that have changes end as STORE_OUTCOME_UNKNOWN, and the rest as `status`. */
void store_abort(struct store *store, size_t unknown_count, enum store_status status);

/* Loading, before anything else: applies the change whatever the key held, past any memory cap and
 * unseen by watchers. Returns false if memory is short. */
bool store_restore(struct store *store, const struct change_record *change);

/* Ends loading. Every later version is above `revision`, which no restored version exceeds. */
void store_resume(struct store *store, uint64_t revision);

/* What to write down at a clean stop, and to hand back after the next store_resume(). */
struct store_stop store_stop(const struct store *store);
void store_recall_stop(struct store *store, struct store_stop stop);

/* ---- For a member of a group ----
 *
 * Its store is a replica. Every change set carries the time of its planning, and readers see a key
 * expire only once a later time has committed, so all members agree on it whatever their clocks
 * say. An answer that changes nothing is submitted too, as an empty set: it may rest on an expiry,
 * or on a leadership that has ended. */

/* `time` is that of the last committed set. The store follows until it is told to lead. */
void store_become_replica(struct store *store, int64_t time);

/* Only a store that leads expires and evicts. Its versions are higher than `above`. */
void store_lead(struct store *store, uint64_t above);
void store_follow(struct store *store);

/* Commits what the leader planned, past any memory cap, while nothing is pending. Only the public
 * members of `set` and of its changes count, and a renewal's entry needs no value. Returns false,
 * having changed nothing, if memory is short. */
bool store_replay(struct store *store, const struct changeset *set);

/* Loses every watch, and keeps the history. */
void store_lose_watches(struct store *store);

#endif
