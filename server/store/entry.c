#include "store/entry.h"

#include <stdlib.h>

enum {
    /* A count that gets here stays here: a leak is better than a use after free. */
    REFERENCE_LIMIT = (1 << ENTRY_REFERENCE_BITS) - 1,
    /* jemalloc starts a large allocation at a random offset, which takes a page more. */
    LARGE_SIZE = 16 * 1024,
    LARGE_PADDING = 4096,
    /* From here on, a borrower adds about a hundredth to its owner. */
    BORROWED_SIZE = 4096
};

/* jemalloc's, and NULL without it. Told the size, it need not look it up, which is a cache miss. */
void sdallocx(void *memory, size_t size, int flags) __attribute__((weak));

/* An entry outlives its place in any store, so no store could keep this count. A store and the
 * entries that it has stamped stay on one thread. */
static _Thread_local size_t total_footprint;

static size_t allocation_size(const struct entry *entry)
{
    return sizeof *entry + (entry->borrows ? sizeof(struct entry *) : entry_data_size(entry)) +
           (entry_expires(entry) ? sizeof(struct expiry) : 0);
}

/* Size classes are 16 bytes apart, and from 64 up there are four to each doubling. */
static size_t own_footprint(const struct entry *entry)
{
    size_t last = allocation_size(entry) - 1;
    if (last < 128) {
        return (last | 15) + 1;
    }
    size_t step = (size_t)1 << (61 - __builtin_clzll(last));
    size_t size = (last | (step - 1)) + 1;
    return size < LARGE_SIZE ? size : size + LARGE_PADDING;
}

size_t entry_footprint(const struct entry *entry)
{
    return own_footprint(entry) + (entry->borrows ? own_footprint(entry_owner(entry)) : 0);
}

size_t entry_total_footprint(void)
{
    return total_footprint;
}

static void set_header(struct entry *entry, size_t key_size, size_t value_size)
{
    *entry = (struct entry){.packed = key_size - 1, .value_size = value_size, .references = 1};
}

static struct entry *allocate(size_t key_size, size_t value_size, size_t size, int64_t expires_at)
{
    struct entry *entry =
        malloc(sizeof *entry + size + (expires_at != ENTRY_NEVER ? sizeof(struct expiry) : 0));
    if (entry != NULL) {
        set_header(entry, key_size, value_size);
    }
    return entry;
}

/* The entry has room for its expiry. */
static struct entry *stamp(struct entry *entry, uint64_t version, int64_t expires_at)
{
    entry->packed |= version << 11;
    if (expires_at != ENTRY_NEVER) {
        entry->packed |= ENTRY_KEY_LIMIT;
        *entry_expiry(entry) = (struct expiry){.time = expires_at};
    }
    if (version != 0) {
        total_footprint += own_footprint(entry);
    }
    return entry;
}

struct entry *entry_create(struct span key, struct span value, uint64_t version, int64_t expires_at)
{
    struct entry *entry = allocate(key.size, value.size, key.size + value.size, expires_at);
    if (entry == NULL) {
        return NULL;
    }
    memcpy(entry->bytes, key.data, key.size);
    if (value.data != NULL) {
        memcpy(entry->bytes + key.size, value.data, value.size);
    }
    return stamp(entry, version, expires_at);
}

struct entry *entry_draft_in_place(struct span key, struct buffer *value)
{
    size_t size = value->size;
    struct entry *entry = buffer_take(value, entry_headroom(key));
    if (entry != NULL) {
        set_header(entry, key.size, size);
        memcpy(entry->bytes, key.data, key.size);
    }
    return entry;
}

struct entry *entry_stamp(struct entry *draft, uint64_t version, int64_t expires_at)
{
    struct entry *entry = draft;
    if (expires_at != ENTRY_NEVER &&
        (entry = realloc(draft, allocation_size(draft) + sizeof(struct expiry))) == NULL) {
        entry_release(draft);
        return NULL;
    }
    return stamp(entry, version, expires_at);
}

static void set_owner(struct entry *entry, struct entry *owner)
{
    memcpy(entry->bytes, &owner, sizeof(struct entry *));
}

struct entry *entry_renew(struct entry *old, uint64_t version, int64_t expires_at)
{
    struct entry *entry;
    if (old->value_size < BORROWED_SIZE) {
        entry = entry_create(entry_key(old), entry_value(old), version, expires_at);
    } else if ((entry = allocate(entry_key(old).size, old->value_size, sizeof(struct entry *),
                                 expires_at)) != NULL) {
        entry->borrows = true;
        set_owner(entry, entry_retain((struct entry *)entry_owner(old)));
        stamp(entry, version, expires_at);
    }
    if (entry != NULL) {
        entry->blob = old->blob;
    }
    return entry;
}

struct entry *entry_retain(struct entry *entry)
{
    if (entry->references < REFERENCE_LIMIT) {
        entry->references++;
    }
    return entry;
}

void entry_release(struct entry *entry)
{
    while (entry != NULL && entry->references < REFERENCE_LIMIT && --entry->references == 0U) {
        struct entry *owner = entry->borrows ? (struct entry *)entry_owner(entry) : NULL;
        if (entry_version(entry) != 0) {
            total_footprint -= own_footprint(entry);
        }
        if (sdallocx != NULL) {
            sdallocx(entry, allocation_size(entry), 0);
        } else {
            free(entry);
        }
        entry = owner;
    }
}

struct entry *entry_move(struct entry *entry, void *(*move)(void *block, size_t size))
{
    struct entry *owner = (struct entry *)entry_owner(entry);
    if (entry->borrows && owner->references == 1) {
        set_owner(entry, move(owner, allocation_size(owner)));
    }
    return move(entry, allocation_size(entry));
}
