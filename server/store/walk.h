/* Goes through the committed entries in key order, in small steps, while writes go on. Its place is
 * a key, so one that is present throughout is met exactly once. */
#ifndef STORE_WALK_H
#define STORE_WALK_H

#include "store/store.h"

struct walk;

/* A zeroed struct walks every entry, expired or not. The spans are copied. */
struct walk_options {
    struct span prefix;
    struct span start; /* only keys from here on */
    struct span end;   /* and, unless it is absent, before this */
    bool reverse;
    int64_t now; /* entries that have expired by then are passed over */
    /* If set, only keys for which it returns true are met. */
    bool (*filter)(struct span key, const void *context);
    const void *filter_context;
    /* Shows the store as it was at walk_open(): a write that replaces an entry ahead of the walk
     * hands it over first. Not in reverse. */
    bool frozen;
};

/* Returns NULL if memory is short. */
struct walk *walk_open(struct store *store, const struct walk_options *options);

/* Accepts NULL. */
void walk_close(struct walk *walk);

enum walk_status {
    WALK_MORE,
    WALK_END, /* nothing was gathered, and nothing is left */
    WALK_NO_MEMORY,
    WALK_OVERRUN /* a frozen walk was the slowest reader when their allowance ran out */
};

/* Gathers entries, stopping at `count` of them, once they have `bytes` of keys and values, or after
 * a fraction of a millisecond; both are above 0. It may gather none and yet return WALK_MORE. Call
 * it when walk_next() has run dry. */
enum walk_status walk_step(struct walk *walk, size_t count, size_t bytes);

/* The next gathered entry, lent until the next call on the walk, or NULL. */
struct entry *walk_next(struct walk *walk);

/* The step's last entry, which alone can be larger than its `bytes`, or NULL. Lent likewise. */
const struct entry *walk_last(const struct walk *walk);

/* A step that only adds its entries to `*count`. Returns whether any are left. Not if frozen. */
bool walk_count(struct walk *walk, uint64_t *count);

/* Goes on after the key `name` or, if it is a `folder`, after all that start with it. It drops what
 * is gathered. Once there has been a step, `name` is the last entry's key, or a prefix of it. */
void walk_pass(struct walk *walk, struct span name, bool folder);

/* Drops what is gathered, and goes back to the key of the entry that walk_next() gave last. Not if
 * frozen. */
void walk_go_back(struct walk *walk);

/* Whether no key is left beyond the last step. */
bool walk_at_end(const struct walk *walk);

/* How many keys it has looked at, whether it met them or not. */
uint64_t walk_examined(const struct walk *walk);

#endif
