/* One version of one key, in one allocation:
 *
 *     | header, 16 bytes | key | value | expiry, 12 bytes |
 *                                       `- if it expires -'
 *
 * Key, value, version and expiry never change. The store, replies on their way out, walks and
 * watches share an entry by counting references, on the loop's thread only.
 *
 * An entry that only gives a large value a new expiry borrows the key and value. In their place it
 * has a reference to their owner, which never borrows itself. */
#ifndef STORE_ENTRY_H
#define STORE_ENTRY_H

#include "base/buffer.h"

#include <stdint.h>

enum {
    ENTRY_KEY_LIMIT = 1024,
    ENTRY_REFERENCE_BITS = 20,
    ENTRY_USE_BITS = 12
};

#define ENTRY_VALUE_LIMIT ((UINT32_C(1) << 30) - 1)
#define ENTRY_VERSION_LIMIT ((UINT64_C(1) << 53) - 1)

/* As a time of expiry. Times are milliseconds since 1970. */
#define ENTRY_NEVER INT64_C(0)

struct entry {
    uint64_t packed; /* version << 11 | expires << 10 | key size - 1 */
    unsigned value_size : 30;
    unsigned blob : 1; /* the value is any bytes, rather than JSON */
    unsigned borrows : 1;
    unsigned : 0; /* Other threads read what is above while the loop writes what is below. */
    unsigned references : ENTRY_REFERENCE_BITS;
    unsigned last_use : ENTRY_USE_BITS; /* on the store's eviction clock */
    char bytes[];
};

_Static_assert(sizeof(struct entry) == 16, "a 16-byte key and a 64-byte value must fit in 96");

/* Returns an entry with one reference, or NULL. The sizes and the version are within the limits
 * above, and the key is not empty. A value that has a size and no data is the caller's to fill. */
struct entry *entry_create(struct span key, struct span value, uint64_t version,
                           int64_t expires_at);

/* A draft has no version or expiry yet, and nobody shares it, so any thread may make one. */
static inline struct entry *entry_draft(struct span key, struct span value)
{
    return entry_create(key, value, 0, ENTRY_NEVER);
}

/* What goes before the value. A buffer that has this headroom becomes a draft with no copy. */
static inline uint16_t entry_headroom(struct span key)
{
    return (uint16_t)(sizeof(struct entry) + key.size);
}

/* Makes a draft in the value's own memory, and leaves `value` empty, unless it returns NULL. */
struct entry *entry_draft_in_place(struct span key, struct buffer *value);

/* Gives a draft both, which may move it. Returns NULL, having released it, if memory is short. */
struct entry *entry_stamp(struct entry *draft, uint64_t version, int64_t expires_at);

/* As entry_create(), with the key and value of `old`. */
struct entry *entry_renew(struct entry *old, uint64_t version, int64_t expires_at);

struct entry *entry_retain(struct entry *entry);

/* Accepts NULL. */
void entry_release(struct entry *entry);

/* What the entry costs in memory, with the allocator's rounding and what it borrows. */
size_t entry_footprint(const struct entry *entry);

/* The same for all the entries of the process that have a version, whoever holds them. */
size_t entry_total_footprint(void);

/* Offers `move` an entry that has one reference, and what it borrows. `move` returns where the
 * block now is, and so does this. */
struct entry *entry_move(struct entry *entry, void *(*move)(void *block, size_t size));

/* The entry that has the key and the value. */
static inline const struct entry *entry_owner(const struct entry *entry)
{
    if (__builtin_expect(entry->borrows, 0)) {
        memcpy(&entry, entry->bytes, sizeof(struct entry *));
    }
    return entry;
}

static inline uint64_t entry_version(const struct entry *entry)
{
    return entry->packed >> 11;
}

static inline struct span entry_key(const struct entry *entry)
{
    return (struct span){entry_owner(entry)->bytes, (entry->packed & (ENTRY_KEY_LIMIT - 1)) + 1};
}

static inline struct span entry_value(const struct entry *entry)
{
    struct span key = entry_key(entry);
    return (struct span){key.data + key.size, entry->value_size};
}

/* What each who holds the entry pays of its value. Accepts NULL. */
static inline size_t entry_share(const struct entry *entry)
{
    return entry != NULL ? entry->value_size / entry->references : 0;
}

static inline size_t entry_data_size(const struct entry *entry)
{
    return entry_key(entry).size + entry->value_size;
}

static inline bool entry_expires(const struct entry *entry)
{
    return (entry->packed & ENTRY_KEY_LIMIT) != 0;
}

/* What follows the value of an entry that expires. Only `time` is for other threads. */
struct __attribute__((packed, may_alias)) expiry {
    int64_t time;
    unsigned heap_position : 30;
    /* A successor was planned in time, so the key must not seem absent while that is synced. */
    unsigned succeeded : 1;
    /* Someone has found it expired, which a clock that is set back must not undo. */
    unsigned seen_dead : 1;
};

static inline struct expiry *entry_expiry(const struct entry *entry)
{
    size_t offset = entry->borrows ? sizeof(struct entry *) : entry_data_size(entry);
    return (struct expiry *)(entry->bytes + offset);
}

static inline int64_t entry_expires_at(const struct entry *entry)
{
    return entry_expires(entry) ? entry_expiry(entry)->time : ENTRY_NEVER;
}

/* Once this has said yes, it always does. */
static inline bool entry_expired(struct entry *entry, int64_t now)
{
    if (!entry_expires(entry)) {
        return false;
    }
    struct expiry *expiry = entry_expiry(entry);
    if (expiry->time <= now && !expiry->succeeded) {
        expiry->seen_dead = true;
    }
    return expiry->seen_dead;
}

#endif
