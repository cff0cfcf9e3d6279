#include "store/transaction.h"

#include "store/state.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

struct transaction transaction_begin(struct store *store, int64_t now)
{
    if (store->replica) {
        now = store->planned_time = MAX(now, store->planned_time);
    }
    return (struct transaction){.store = store, .now = now, .began_at = store->last_planned};
}

/* Out of line, so that its callers are short enough to be inlined, and need not copy their keys. */
__attribute__((noinline)) static void look_up(struct transaction *transaction, struct span name,
                                              uint64_t hash)
{
    struct store *store = transaction->store;
    struct key key = {name, hash};
    transaction->last_key = key;
    transaction->last = (struct cell_hint){store_find(store, key), store->layout};
}

static inline void **find(struct transaction *transaction, struct key key)
{
    const struct key *last = &transaction->last_key;
    if (transaction->last.layout != transaction->store->layout || last->hash != key.hash ||
        last->name.data != key.name.data || last->name.size != key.name.size) {
        look_up(transaction, key.name, key.hash);
    }
    return transaction->last.cell;
}

static struct entry *planned_entry(struct transaction *transaction, void **cell)
{
    if (cell == NULL) {
        return NULL;
    }
    struct claim *claim = item_claim(*cell);
    transaction->saw_pending |= claim != NULL;
    return claim != NULL ? claim->planned : *cell;
}

struct entry *transaction_get(struct transaction *transaction, struct key key)
{
    struct entry *entry = planned_entry(transaction, find(transaction, key));
    transaction->has_read = true;
    if (entry == NULL || is_past(transaction->store, entry, transaction->now)) {
        return NULL;
    }
    entry->last_use = transaction->store->use_tick;
    return entry;
}

struct entry *store_get_planned(struct store *store, struct key key, int64_t now)
{
    struct transaction transaction = transaction_begin(store, now);
    return transaction_get(&transaction, key);
}

static bool open_set(struct transaction *transaction)
{
    if (transaction->set != NULL) {
        return true;
    }
    struct store *store = transaction->store;
    struct changeset *set = store->spare_set != NULL ? store->spare_set : malloc(sizeof *set);
    store->spare_set = NULL;
    if (set == NULL) {
        return false;
    }
    *set = (struct changeset){.changes = &set->first,
                              .base = transaction->began_at,
                              .time = transaction->now,
                              .capacity = 1,
                              .soonest = INT64_MAX};
    transaction->set = set;
    return true;
}

static bool reserve_change(struct changeset *set)
{
    if (set->count < set->capacity) {
        return true;
    }
    struct change *changes = malloc(4 * set->capacity * sizeof *changes);
    if (changes == NULL) {
        return false;
    }
    memcpy(changes, set->changes, set->count * sizeof *changes);
    if (set->changes != &set->first) {
        free(set->changes);
    }
    set->changes = changes;
    set->capacity *= 4;
    return true;
}

/* Returns the claim in `cell`, after making one if need be; `cell` is NULL for a new key. */
static struct claim *claim_key(struct store *store, void **cell, struct key key, struct entry *name)
{
    if (cell != NULL && item_claim(*cell) != NULL) {
        return item_claim(*cell);
    }
    struct claim *claim = store->spare_claim != NULL ? store->spare_claim : malloc(sizeof *claim);
    store->spare_claim = NULL;
    if (claim == NULL) {
        return NULL;
    }
    struct entry *committed = cell != NULL ? *cell : NULL;
    *claim = (struct claim){.committed = committed, .planned = committed, .name = name};
    if (cell != NULL) {
        *cell = claim_item(claim);
        claim->seen = (struct cell_hint){cell, store->layout};
    } else if (!store_insert(store, key, claim_item(claim))) {
        free(claim);
        return NULL;
    }
    entry_retain(name);
    return claim;
}

static uint64_t next_version(const struct transaction *transaction)
{
    return transaction->store->last_planned + 1;
}

static void add_change(struct transaction *transaction, struct change change)
{
    struct store *store = transaction->store;
    uint64_t version = entry_version(change.entry);
    store->last_planned = version > store->last_planned ? version : store->last_planned;
    transaction->set->revision = store->last_planned;
    transaction->set->changes[transaction->set->count++] = change;
}

static void count_change(struct store *store, struct changeset *set, enum change_kind kind,
                         struct entry *old, struct entry *entry)
{
    size_t footprint = entry_footprint(entry);
    set->bytes += CHANGE_OVERHEAD + (entry->borrows ? 0 : footprint);
    set->growth += (change_stores(kind) ? (int64_t)footprint : 0) -
                   (old != NULL ? (int64_t)entry_footprint(old) : 0);
    set->expiries += kind == CHANGE_EXPIRE;
    bool was_timed = old != NULL && entry_expires(old);
    set->adds |= kind == CHANGE_PUT || (kind == CHANGE_RENEW && !was_timed);
    if (was_timed) {
        entry_expiry(old)->succeeded = change_stores(kind);
    }
    if (entry_expires(entry)) {
        set->soonest = MIN(set->soonest, entry_expires_at(entry));
        store->expiry_debt++;
    }
}

/* Takes `entry`, which may be NULL for want of memory. */
static struct entry *plan(struct transaction *transaction, void **cell, const struct key *key,
                          enum change_kind kind, struct entry *entry)
{
    struct store *store = transaction->store;
    if (entry == NULL || !open_set(transaction) || !reserve_change(transaction->set) ||
        (entry_expires(entry) && !deadlines_reserve(&store->deadlines))) {
        entry_release(entry);
        return NULL;
    }
    struct claim *claim = claim_key(store, cell, *key, entry);
    if (claim == NULL) {
        if (entry_expires(entry)) {
            deadlines_unreserve(&store->deadlines);
        }
        entry_release(entry);
        return NULL;
    }

    struct changeset *set = transaction->set;
    add_change(transaction, (struct change){kind, entry, key->hash, claim, claim->planned});
    count_change(store, set, kind, claim->planned, entry);
    claim->planned = change_stores(kind) ? entry : NULL;
    claim->changes++;
    return entry;
}

static struct entry *plan_removal(struct transaction *transaction, void **cell, struct key key,
                                  enum change_kind kind)
{
    return plan(transaction, cell, &key, kind,
                entry_create(key.name, SPAN_ABSENT, next_version(transaction), ENTRY_NEVER));
}

struct entry *transaction_put(struct transaction *transaction, struct key key, struct entry *draft,
                              int64_t expires_at)
{
    if (draft == NULL) {
        return NULL;
    }
    void **cell = find(transaction, key);
    struct entry *old = planned_entry(transaction, cell);
    /* Watchers learn of an expiry even when a write gets there before the upkeep does. */
    if (old != NULL && is_past(transaction->store, old, transaction->now) &&
        plan_removal(transaction, cell, key, CHANGE_EXPIRE) == NULL) {
        entry_release(draft);
        return NULL;
    }
    return plan(transaction, cell, &key, CHANGE_PUT,
                entry_stamp(draft, next_version(transaction), expires_at));
}

struct entry *transaction_renew(struct transaction *transaction, struct key key, int64_t expires_at)
{
    void **cell = find(transaction, key);
    struct entry *old = planned_entry(transaction, cell);
    return plan(transaction, cell, &key, CHANGE_RENEW,
                entry_renew(old, next_version(transaction), expires_at));
}

struct entry *transaction_append(struct transaction *transaction, struct entry *draft,
                                 int64_t expires_at)
{
    if (draft == NULL) {
        return NULL;
    }
    struct store *store = transaction->store;
    char name[ENTRY_KEY_LIMIT + 1];
    size_t folder_size = entry_key(draft).size - SEQUENCE_DIGITS;
    memcpy(name, draft->bytes, folder_size);
    for (;; store->last_planned++) {
        snprintf(name + folder_size, SEQUENCE_DIGITS + 1, "%016" PRIu64,
                 next_version(transaction) % UINT64_C(10000000000000000));
        struct key key = store_key(store, (struct span){name, folder_size + SEQUENCE_DIGITS});
        if (store_find(store, key) == NULL) {
            memcpy(draft->bytes, name, key.name.size);
            return plan(transaction, NULL, &key, CHANGE_PUT,
                        entry_stamp(draft, next_version(transaction), expires_at));
        }
    }
}

bool transaction_copy(struct transaction *transaction, struct key key, struct entry *draft,
                      const struct change_record *put)
{
    if (draft == NULL) {
        return false;
    }
    draft->blob = put->blob;
    void **cell = find(transaction, key);
    struct entry *entry = entry_stamp(draft, put->version, put->expires_at);
    return plan(transaction, cell, &key, CHANGE_PUT, entry) != NULL;
}

bool transaction_place(struct transaction *transaction, struct span name, struct span text,
                       uint64_t above)
{
    if (!open_set(transaction) || !reserve_change(transaction->set)) {
        return false;
    }
    uint64_t version = above < next_version(transaction) ? next_version(transaction) : above + 1;
    struct entry *entry = entry_create(name, text, version, ENTRY_NEVER);
    if (entry != NULL) {
        add_change(transaction, (struct change){.kind = CHANGE_PLACEMENT, .entry = entry});
    }
    return entry != NULL;
}

uint64_t transaction_remove(struct transaction *transaction, struct key key, enum change_kind kind)
{
    void **cell = find(transaction, key);
    struct entry *removal = plan_removal(transaction, cell, key, kind);
    return removal != NULL ? entry_version(removal) : 0;
}

void transaction_undo(struct transaction *transaction)
{
    if (transaction->set != NULL) {
        /* Nobody has seen these versions, so refused requests need not use any up. */
        transaction->store->last_planned = transaction->began_at;
        changeset_revert(transaction->store, transaction->set);
        changeset_free(transaction->store, transaction->set);
        transaction->set = NULL;
    }
}

static bool fits(const struct store *store, const struct changeset *set)
{
    if (set->growth <= 0 || !set->adds) {
        return true;
    }
    return store->options.evict
               ? (size_t)set->growth <= store->options.max_memory
               : store_planned_bytes(store) + (size_t)set->growth <= compaction_usable_cap(store);
}

static enum store_status enqueue(struct transaction *transaction, struct store_waiter *waiter)
{
    struct changeset *set = transaction->set;
    transaction->set = NULL;
    list_append(&transaction->store->pending, &set->link);
    transaction->store->pending_growth += set->growth;
    transaction->store->pending_expiries += set->expiries;
    transaction->store->pending_bytes += set->bytes;
    transaction->store->pending_changes += set->count;
    set->waiter = waiter;
    if (waiter != NULL) {
        waiter->set = set;
    }
    return STORE_PENDING;
}

enum store_status transaction_end(struct transaction *transaction, struct store_waiter *waiter)
{
    struct store *store = transaction->store;
    struct changeset *set = transaction->set;
    if (set == NULL || set->count == 0) {
        transaction_undo(transaction);
        bool needs_group = store->replica && transaction->has_read && waiter != NULL;
        if (!needs_group && (!transaction->saw_pending || list_empty(&store->pending))) {
            return STORE_OK;
        }
        if (!open_set(transaction)) {
            return STORE_NO_MEMORY;
        }
        if (!needs_group) {
            return enqueue(transaction, waiter);
        }
        set = transaction->set;
    }

    enum store_status status = STORE_MEMORY_FULL;
    if (fits(store, set)) {
        store->written |= set->growth > 0 && set->adds;
        status = store->submit != NULL ? store->submit(store->journal, set) : STORE_OK;
    }
    if (status == STORE_PENDING) {
        set->submitted = true;
        return enqueue(transaction, waiter);
    }
    if (status == STORE_OK) {
        changeset_apply(store, set);
        changeset_free(store, set);
        transaction->set = NULL;
    }
    transaction_undo(transaction);
    return status;
}

/* A snapshot may hold a later state than the change expects, in which its key is gone. */
static bool replay_change(struct transaction *transaction, const struct change *change)
{
    struct entry *entry = change->entry;
    if (change->kind == CHANGE_PLACEMENT) {
        if (!reserve_change(transaction->set)) {
            return false;
        }
        add_change(transaction,
                   (struct change){.kind = change->kind, .entry = entry_retain(entry)});
        return true;
    }
    struct key key = store_key(transaction->store, entry_key(entry));
    void **cell = store_find(transaction->store, key);
    struct entry *old = planned_entry(transaction, cell);
    if (old == NULL && change->kind != CHANGE_PUT) {
        return true;
    }
    entry = change->kind == CHANGE_RENEW
                ? entry_renew(old, entry_version(entry), entry_expires_at(entry))
                : entry_retain(entry);
    return plan(transaction, cell, &key, change->kind, entry) != NULL;
}

bool store_replay(struct store *store, const struct changeset *set)
{
    struct transaction transaction = {.store = store, .now = set->time, .began_at = set->base};
    bool whole = open_set(&transaction);
    for (size_t i = 0; i < set->count && whole; i++) {
        whole = replay_change(&transaction, &set->changes[i]);
    }
    if (whole) {
        transaction.set->revision = set->revision;
        changeset_apply(store, transaction.set);
        changeset_free(store, transaction.set);
        transaction.set = NULL;
        store->last_planned = store->revision = MAX(store->revision, set->revision);
    }
    transaction_undo(&transaction);
    return whole;
}

enum store_status store_wait(struct store *store, struct store_waiter *waiter)
{
    struct transaction transaction = {.store = store, .saw_pending = true};
    return transaction_end(&transaction, waiter);
}

void store_waiter_cancel(struct store_waiter *waiter)
{
    if (waiter->set != NULL) {
        waiter->set->waiter = NULL;
        waiter->set = NULL;
    }
}
