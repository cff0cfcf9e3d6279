/* A step reads names from the ordered index, and finds their entries in the map, a group at a time
 * so that the cache misses overlap. A frozen walk merges them with its backlog: a heap, by key, of
 * the entries that writes have handed over. */
#include "store/walk.h"

#include "store/state.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    GROUP_KEYS = 16,
    STEP_KEYS = 2048,
    COUNTED_KEYS = 16384, /* in a step that needs only their names */
    BOUND_LIMIT =
        ENTRY_KEY_LIMIT + 1 /* a longer bound divides the keys just as this much of it does */
};

struct bound {
    size_t size;
    char bytes[BOUND_LIMIT];
};

struct walk {
    struct store *store;
    int64_t now;
    bool (*filter)(struct span key, const void *context);
    const void *filter_context;
    bool reverse;
    bool ended;
    enum walk_status failure; /* WALK_MORE if there is none */
    uint64_t examined;

    struct buffer step; /* references, of which the first `released` are gone */
    size_t taken;
    size_t released;

    struct list frozen_link;
    uint64_t revision;
    struct buffer backlog; /* references */
    size_t backlog_bytes;

    struct bound low; /* the keys that are left are from `low` on, and before `high` */
    struct bound high;
};

/* One scan of the index. */
struct scan {
    struct walk *walk;
    size_t keys_left;
    size_t count_left;
    size_t bytes_left;
    uint64_t *counted; /* if set, entries are counted here rather than gathered */
    bool by_name;      /* every name has a live entry */
    size_t group_size;
    struct key group[GROUP_KEYS];
    char *names_end;
    char names[GROUP_KEYS * ENTRY_KEY_LIMIT];
};

static struct entry **entries_of(const struct buffer *buffer)
{
    return (struct entry **)buffer->data;
}

static size_t count_of(const struct buffer *buffer)
{
    return buffer->size / sizeof(struct entry *);
}

/* ---- Bounds ---- */

static struct span span_at(const struct bound *bound)
{
    return (struct span){bound->bytes, bound->size};
}

static void set_bound(struct bound *bound, struct span name)
{
    bound->size = MIN(name.size, BOUND_LIMIT);
    if (bound->size > 0) {
        memcpy(bound->bytes, name.data, bound->size);
    }
}

/* The first bound above the key `name` or, if it is a `folder`, above all that start with it. */
static void set_bound_after(struct bound *bound, struct span name, bool folder)
{
    set_bound(bound, name);
    size_t added = folder ? BOUND_LIMIT - bound->size : bound->size < BOUND_LIMIT;
    memset(bound->bytes + bound->size, folder ? 0xff : 0, added);
    bound->size += added;
}

static void raise_low(struct walk *walk, struct span low)
{
    if (span_compare(low, span_at(&walk->low)) > 0) {
        set_bound(&walk->low, low);
    }
}

static void lower_high(struct walk *walk, struct span high)
{
    if (span_compare(high, span_at(&walk->high)) < 0) {
        set_bound(&walk->high, high);
    }
}

static void move_past(struct walk *walk, struct span name, bool folder)
{
    if (walk->reverse) {
        set_bound(&walk->high, name);
    } else {
        set_bound_after(&walk->low, name, folder);
    }
}

/* For a key that the scan has reached, whose near bound is then known to hold. */
static bool is_past_end(const struct walk *walk, struct span key)
{
    return walk->reverse ? span_compare(key, span_at(&walk->low)) < 0
                         : span_compare(key, span_at(&walk->high)) >= 0;
}

static void scan_index(const struct walk *walk, bool (*visit)(struct span, void *), void *context)
{
    struct bound from; /* as the visits move the walk's */
    set_bound(&from, span_at(walk->reverse ? &walk->high : &walk->low));
    keytree_scan(walk->store->index, span_at(&from), walk->reverse, visit, context);
}

/* ---- Opening and closing ---- */

struct walk *walk_open(struct store *store, const struct walk_options *options)
{
    struct walk *walk = calloc(1, sizeof *walk);
    if (walk == NULL) {
        return NULL;
    }
    walk->store = store;
    walk->now = store_readers_time(store, options->now);
    walk->filter = options->filter;
    walk->filter_context = options->filter_context;
    walk->reverse = options->reverse;
    walk->failure = WALK_MORE;
    set_bound(&walk->low, options->prefix);
    set_bound_after(&walk->high, options->prefix, true);
    raise_low(walk, options->start);
    if (options->end.data != NULL) {
        lower_high(walk, options->end);
    }
    list_init(&walk->frozen_link);
    walk->revision = options->frozen ? store->revision : UINT64_MAX;
    if (options->frozen) {
        list_append(&store->frozen_walks, &walk->frozen_link);
    }
    return walk;
}

static void release_step(struct walk *walk, size_t end)
{
    while (walk->released < end) {
        entry_release(entries_of(&walk->step)[walk->released++]);
    }
}

static void drop_step(struct walk *walk)
{
    release_step(walk, count_of(&walk->step));
    walk->step.size = walk->taken = walk->released = 0;
}

static void thaw(struct walk *walk, enum walk_status failure)
{
    list_remove(&walk->frozen_link);
    for (size_t i = 0; i < count_of(&walk->backlog); i++) {
        entry_release(entries_of(&walk->backlog)[i]);
    }
    walk->store->reader_bytes -= walk->backlog.capacity;
    buffer_free(&walk->backlog);
    walk->failure = failure;
}

void walk_close(struct walk *walk)
{
    if (walk != NULL) {
        drop_step(walk);
        buffer_free(&walk->step);
        thaw(walk, WALK_END);
        free(walk);
    }
}

/* ---- The backlog ---- */

static bool precedes(const struct entry *one, const struct entry *other)
{
    return span_compare(entry_key(one), entry_key(other)) < 0;
}

static bool backlog_push(struct walk *walk, struct entry *entry)
{
    size_t capacity = walk->backlog.capacity;
    if (!buffer_reserve(&walk->backlog, sizeof(struct entry *))) {
        return false;
    }
    walk->store->reader_bytes += walk->backlog.capacity - capacity;
    struct entry **heap = entries_of(&walk->backlog);
    size_t hole = count_of(&walk->backlog);
    for (; hole > 0 && precedes(entry, heap[(hole - 1) / 2]); hole = (hole - 1) / 2) {
        heap[hole] = heap[(hole - 1) / 2];
    }
    heap[hole] = entry_retain(entry);
    walk->backlog.size += sizeof(struct entry *);
    walk->backlog_bytes += entry_footprint(entry);
    return true;
}

/* The caller gets the reference. */
static struct entry *backlog_pop(struct walk *walk)
{
    walk->backlog.size -= sizeof(struct entry *);
    struct entry **heap = entries_of(&walk->backlog);
    size_t count = count_of(&walk->backlog);
    struct entry *first = heap[0];
    size_t hole = 0;
    for (size_t child; (child = 2 * hole + 1) < count; hole = child) {
        child += child + 1 < count && precedes(heap[child + 1], heap[child]);
        if (!precedes(heap[child], heap[count])) {
            break;
        }
        heap[hole] = heap[child];
    }
    heap[hole] = heap[count];
    walk->backlog_bytes -= entry_footprint(first);
    return first;
}

static bool passes_filter(const struct walk *walk, struct span key)
{
    return walk->filter == NULL || walk->filter(key, walk->filter_context);
}

/* To a frozen walk, a key that has expired since it began is still there. */
static bool is_shown(const struct walk *walk, struct entry *entry)
{
    bool lives_on =
        walk->now == 0 || (walk->revision != UINT64_MAX && entry_expires_at(entry) > walk->now);
    return entry_version(entry) <= walk->revision && (lives_on || !entry_expired(entry, walk->now));
}

void walks_hand_over(struct store *store, struct entry *old)
{
    struct span key = entry_key(old);
    list_for_each (link, &store->frozen_walks) {
        struct walk *walk = CONTAINER_OF(link, struct walk, frozen_link);
        if (!walk->ended && is_shown(walk, old) && span_compare(key, span_at(&walk->low)) >= 0 &&
            !is_past_end(walk, key) && passes_filter(walk, key) && !backlog_push(walk, old)) {
            thaw(walk, WALK_NO_MEMORY);
        }
    }
}

struct walk *walks_slowest(const struct store *store, size_t *bytes, size_t *total)
{
    struct walk *slowest = NULL;
    *bytes = 0;
    list_for_each (link, &store->frozen_walks) {
        struct walk *walk = CONTAINER_OF(link, struct walk, frozen_link);
        *total += walk->backlog_bytes;
        if (walk->backlog_bytes > *bytes) {
            slowest = walk;
            *bytes = walk->backlog_bytes;
        }
    }
    return slowest;
}

void walk_overrun(struct walk *walk)
{
    thaw(walk, WALK_OVERRUN);
}

/* ---- Steps ---- */

/* Takes the reference. Returns whether the step has room for more. */
static bool gather(struct scan *scan, struct entry *entry)
{
    struct walk *walk = scan->walk;
    if (!buffer_reserve(&walk->step, sizeof(struct entry *))) {
        entry_release(entry);
        walk->failure = WALK_NO_MEMORY;
        return false;
    }
    buffer_append(&walk->step, &entry, sizeof(struct entry *));
    scan->bytes_left -= MIN(scan->bytes_left, entry_data_size(entry));
    if (--scan->count_left > 0 && scan->bytes_left > 0) {
        return true;
    }
    move_past(walk, entry_key(entry), false);
    return false;
}

/* Gathers the backlog's entries up to `last`, or all if that is absent. Returns as gather() does.
 */
static bool gather_backlog(struct scan *scan, struct span last)
{
    struct walk *walk = scan->walk;
    while (
        walk->backlog.size > 0 &&
        (last.data == NULL || span_compare(entry_key(entries_of(&walk->backlog)[0]), last) <= 0)) {
        if (!gather(scan, backlog_pop(walk))) {
            return false;
        }
    }
    return true;
}

/* Returns as gather() does. */
static bool gather_group(struct scan *scan)
{
    struct walk *walk = scan->walk;
    size_t size = scan->group_size;
    uint64_t hashes[GROUP_KEYS] = {0};
    for (size_t i = 0; i < size; i++) {
        hashes[i] = scan->group[i].hash;
    }
    store_prefetch(walk->store, hashes, size);
    scan->group_size = 0;
    scan->names_end = scan->names;
    for (const struct key *key = scan->group; key < scan->group + size; key++) {
        struct entry *entry = item_committed(*store_find(walk->store, *key));
        bool shown = entry != NULL && is_shown(walk, entry);
        if (scan->counted != NULL) {
            *scan->counted += shown;
        } else if (!gather_backlog(scan, key->name) ||
                   (shown && !gather(scan, entry_retain(entry)))) {
            return false;
        }
    }
    return true;
}

static bool visit_name(struct span name, void *context)
{
    struct scan *scan = context;
    struct walk *walk = scan->walk;
    if (is_past_end(walk, name)) {
        return false;
    }
    walk->examined++;
    bool wanted = passes_filter(walk, name);
    if (wanted && scan->by_name) {
        ++*scan->counted;
    } else if (wanted) {
        struct span copy = {memcpy(scan->names_end, name.data, name.size), name.size};
        scan->names_end += name.size;
        scan->group[scan->group_size++] = store_key(walk->store, copy);
    }
    /* A long key counts for more, as it takes longer to hash. */
    scan->keys_left -= MIN(scan->keys_left, 1 + name.size / 128);
    bool last = scan->keys_left == 0;
    if ((last || scan->group_size >= MIN(GROUP_KEYS, scan->count_left)) && !gather_group(scan)) {
        scan->keys_left = 0;
        return false;
    }
    if (last && gather_backlog(scan, name)) {
        move_past(walk, name, false);
    }
    return !last;
}

static void take_step(struct walk *walk, size_t count, size_t bytes, uint64_t *counted)
{
    const struct store *store = walk->store;
    struct scan scan; /* Its arrays are too large to clear. */
    scan.walk = walk;
    scan.count_left = count;
    scan.bytes_left = bytes;
    scan.counted = counted;
    scan.by_name = counted != NULL && list_empty(&store->pending) &&
                   deadlines_soonest(&store->deadlines) > walk->now;
    scan.keys_left = scan.by_name ? COUNTED_KEYS : STEP_KEYS;
    scan.group_size = 0;
    scan.names_end = scan.names;
    scan_index(walk, visit_name, &scan);
    if (scan.keys_left > 0 && gather_group(&scan) && gather_backlog(&scan, SPAN_ABSENT)) {
        walk->ended = true;
    }
}

enum walk_status walk_step(struct walk *walk, size_t count, size_t bytes)
{
    drop_step(walk);
    if (walk->failure == WALK_MORE && walk->ended) {
        return WALK_END;
    }
    if (walk->failure == WALK_MORE) {
        take_step(walk, count, bytes, NULL);
    }
    return walk->failure;
}

bool walk_count(struct walk *walk, uint64_t *count)
{
    take_step(walk, SIZE_MAX, SIZE_MAX, count);
    return !walk->ended;
}

struct entry *walk_next(struct walk *walk)
{
    release_step(walk, walk->taken);
    return walk->taken < count_of(&walk->step) ? entries_of(&walk->step)[walk->taken++] : NULL;
}

const struct entry *walk_last(const struct walk *walk)
{
    size_t count = count_of(&walk->step);
    return walk->released < count ? entries_of(&walk->step)[count - 1] : NULL;
}

void walk_pass(struct walk *walk, struct span name, bool folder)
{
    if (walk->examined > 0) {
        move_past(walk, name, folder);
        walk->ended = false;
    } else if (walk->reverse) {
        lower_high(walk, name);
    } else {
        struct bound after;
        set_bound_after(&after, name, folder);
        raise_low(walk, span_at(&after));
    }
    drop_step(walk);
}

void walk_go_back(struct walk *walk)
{
    struct span key = entry_key(entries_of(&walk->step)[walk->taken - 1]);
    if (walk->reverse) {
        set_bound_after(&walk->high, key, false);
    } else {
        set_bound(&walk->low, key);
    }
    walk->ended = false;
    drop_step(walk);
}

struct peek {
    const struct walk *walk;
    bool found;
};

static bool find_end(struct span name, void *context)
{
    struct peek *peek = context;
    peek->found = !is_past_end(peek->walk, name);
    return false;
}

bool walk_at_end(const struct walk *walk)
{
    struct peek peek = {walk, false};
    if (!walk->ended) {
        scan_index(walk, find_end, &peek);
    }
    return !peek.found && walk->backlog.size == 0;
}

uint64_t walk_examined(const struct walk *walk)
{
    return walk->examined;
}
