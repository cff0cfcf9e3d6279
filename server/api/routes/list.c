/* GET /v1/keys: one page of a range of keys, or their count. */
#include "api/ownership.h"
#include "api/render/entry_json.h"
#include "api/room.h"
#include "api/routes.h"
#include "api/routes/cursor.h"
#include "api/target.h"
#include "api/write/offload.h"
#include "base/units.h"
#include "base/utf8.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    DEFAULT_LIMIT = 1000,
    HIGHEST_LIMIT = 10000,
    PAGE_BYTES = 4 * 1024 * 1024,
    STEP_BYTES = 256 * 1024,
    RUN_KEYS = 2048,
    STEP_KEYS = 8,   /* what starting a step costs, in keys */
    ITEM_BYTES = 80, /* beside the key and the value */
    END_BYTES = 2048 /* what follows the last item, with the longest cursor */
};

struct listing {
    struct walk *walk;
    struct entry *entry; /* the walk's latest, until it is in the page */
    uint64_t revision;
    uint64_t limit;
    uint64_t count; /* of items and folders */
    size_t items;
    size_t stride; /* keys in the next step: what follows a folder's first would be wasted */
    bool values;
    bool counting;
    struct buffer folders;
    struct cursor last;
};

static void free_listing(void *job)
{
    struct listing *listing = job;
    walk_close(listing->walk);
    buffer_free(&listing->folders);
    free(listing);
}

/* ---- The query ---- */

static bool read_limit(struct call *call, uint64_t *limit)
{
    struct span text = call_parameter(call, PARAMETER_LIMIT);
    *limit = DEFAULT_LIMIT;
    return text.data == NULL ||
           (units_parse_unsigned(text, limit) && *limit > 0 && *limit <= HIGHEST_LIMIT) ||
           REFUSE(call, PROBLEM_INVALID_PARAMETER,
                  "limit must be from 1 to %d, not \"%.*s\". Follow the cursor for more.",
                  HIGHEST_LIMIT, EXCERPT(text));
}

static bool read_cursor(struct call *call, struct cursor *cursor)
{
    struct span text = call_parameter(call, PARAMETER_CURSOR);
    if (text.size == 0) {
        return true;
    }
    if (!cursor_parse(text, cursor) || (cursor->map_version != 0) != (call->api->shard != NULL)) {
        return REFUSE(
            call, PROBLEM_INVALID_CURSOR,
            "The cursor is damaged, or from another kind of server. List again without one.");
    }
    call->map_version = cursor->map_version;
    return true;
}

static bool require_consistent(struct call *call, const struct listing *listing, bool reverse)
{
    struct span delimiter = call_parameter(call, PARAMETER_DELIMITER);
    if (delimiter.data != NULL && delimiter.size == 0) {
        return REFUSE(call, PROBLEM_INVALID_PARAMETER,
                      "delimiter is empty. Give one, as in delimiter=/, or leave it out.");
    }
    const char *clash = listing->values                                      ? "values"
                        : reverse                                            ? "reverse"
                        : delimiter.data != NULL                             ? "delimiter"
                        : call_parameter(call, PARAMETER_LIMIT).data != NULL ? "limit"
                        : call_parameter(call, PARAMETER_CURSOR).size > 0    ? "cursor"
                                                                             : NULL;
    return !listing->counting || clash == NULL ||
           REFUSE(call, PROBLEM_INVALID_PARAMETER,
                  "count=true counts the whole range and lists nothing, so it takes no %s.", clash);
}

static bool start_listing(struct call *call)
{
    struct listing *listing = call_start_job(call, sizeof *listing, free_listing);
    struct walk_options options = ownership_walk(call);
    if (listing == NULL || !require_range(call) ||
        !parameter_boolean(call, PARAMETER_VALUES, &listing->values) ||
        !parameter_boolean(call, PARAMETER_REVERSE, &options.reverse) ||
        !parameter_boolean(call, PARAMETER_COUNTING, &listing->counting) ||
        !require_consistent(call, listing, options.reverse) || !read_cursor(call, &listing->last) ||
        !read_limit(call, &listing->limit)) {
        return false;
    }
    listing->revision = store_revision(call->api->store);
    listing->stride = call_parameter(call, PARAMETER_DELIMITER).data != NULL ? 1 : HIGHEST_LIMIT;
    listing->walk = walk_open(call->api->store, &options);
    if (listing->walk == NULL) {
        problem_no_memory(call);
        return false;
    }
    if (listing->last.size > 0) {
        walk_pass(listing->walk, (struct span){listing->last.name, listing->last.size},
                  listing->last.folder);
    }
    buffer_append_text(&call->reply, listing->counting ? "{\"count\":" : "{\"items\":[");
    return true;
}

/* ---- The page ---- */

static void note_given(struct listing *listing, struct span name, bool folder)
{
    listing->count++;
    listing->last.folder = folder;
    listing->last.size = name.size;
    memcpy(listing->last.name, name.data, name.size);
}

/* The part of the key up to the end of the first delimiter after the prefix, or an absent span. */
static struct span folder_of(const struct call *call, struct span key)
{
    struct span delimiter = call_parameter(call, PARAMETER_DELIMITER);
    struct span rest = span_after(key, call_parameter(call, PARAMETER_PREFIX).size);
    const char *found = delimiter.data != NULL
                            ? memmem(rest.data, rest.size, delimiter.data, delimiter.size)
                            : NULL;
    return found != NULL ? (struct span){key.data, (size_t)(found - key.data) + delimiter.size}
                         : SPAN_ABSENT;
}

static void add_folder(struct listing *listing, struct span folder)
{
    buffer_append_text(&listing->folders, listing->folders.size > 0 ? "," : "");
    utf8_append_quoted(&listing->folders, folder);
    note_given(listing, folder, true);
    listing->stride = 1;
    listing->entry = NULL;
    walk_pass(listing->walk, folder, true);
}

static size_t item_room(const struct entry *entry, bool with_value)
{
    return entry_key(entry).size + (with_value ? entry_json_value_size(entry) : 0) + ITEM_BYTES +
           END_BYTES;
}

static void append_item(void *job, struct input *input, struct buffer *out)
{
    struct listing *listing = job;
    const struct entry *entry = listing->entry;
    /* In one step, or the bytes after a large value would double what was reserved for it. */
    buffer_reserve(out, item_room(entry, listing->values));
    buffer_append_text(out, listing->items++ > 0 ? "," : "");
    entry_json_open(out, entry_key(entry));
    entry_json_version(out, entry_version(entry));
    entry_json_ttl(out, entry, input->now);
    if (listing->values) {
        entry_json_value(out, entry);
    } else if (entry->blob) {
        buffer_append_text(out, ",\"size\":");
        buffer_append_number(out, entry->value_size);
    }
    buffer_append_byte(out, '}');
    note_given(listing, entry_key(entry), false);
    listing->entry = NULL;
}

/* Returns false if the call must wait. */
static bool add_entry(struct call *call, struct listing *listing)
{
    struct span folder = folder_of(call, entry_key(listing->entry));
    const struct buffer *growing = folder.data != NULL ? &listing->folders : &call->reply;
    size_t size = item_room(listing->entry, listing->values && folder.data == NULL);
    call->job_bytes = listing->folders.capacity;
    /* A buffer that grows at least doubles, and may be in two places while it moves. */
    if (growing->capacity - growing->size < size &&
        !room_reserve(call, MAX(2 * growing->capacity, growing->size + size))) {
        /* Each listing that waits would pin another value. */
        walk_go_back(listing->walk);
        listing->entry = NULL;
        return false;
    }
    if (folder.data != NULL) {
        add_folder(listing, folder);
        return true;
    }
    return offload_run(call, size / OFFLOAD_COPIED_BYTES, append_item);
}

static enum call_state end_reply(struct call *call, const struct listing *listing)
{
    buffer_append_text(&call->reply, ",\"revision\":");
    buffer_append_number(&call->reply, listing->revision);
    ownership_append_shard(call);
    buffer_append_text(&call->reply, "}\n");
    return call_answer(call, 200);
}

static enum call_state end_page(struct call *call, struct listing *listing)
{
    struct buffer *out = &call->reply;
    if (call_parameter(call, PARAMETER_DELIMITER).data != NULL) {
        buffer_append_text(out, "],\"folders\":[");
        buffer_append_span(out, buffer_span(&listing->folders));
        out->failed |= listing->folders.failed;
    }
    if (walk_at_end(listing->walk)) {
        buffer_append_text(out, "],\"cursor\":null");
    } else {
        listing->last.map_version = call->map_version;
        buffer_append_text(out, "],\"cursor\":\"");
        cursor_append(out, &listing->last);
        buffer_append_byte(out, '"');
    }
    return end_reply(call, listing);
}

static enum call_state fill_page(struct call *call, struct listing *listing)
{
    uint64_t start = walk_examined(listing->walk);
    size_t start_size = call->reply.size;
    for (size_t steps = 0;; steps++) {
        while (listing->entry != NULL || (listing->entry = walk_next(listing->walk)) != NULL) {
            /* It may have expired since the listing began. */
            if (entry_expired(listing->entry, store_readers_time(call->api->store, call->now))) {
                listing->entry = NULL;
            } else if (!add_entry(call, listing)) {
                return call_pause(call);
            }
        }
        if (listing->count == listing->limit ||
            call->reply.size + listing->folders.size >= PAGE_BYTES) {
            return end_page(call, listing);
        }
        if (walk_examined(listing->walk) - start + steps * STEP_KEYS >= RUN_KEYS ||
            call->reply.size - start_size >= STEP_BYTES || call->reply.failed) {
            return CALL_BUSY;
        }
        enum walk_status status = walk_step(
            listing->walk, MIN(listing->limit - listing->count, listing->stride), STEP_BYTES);
        if (status != WALK_MORE) {
            return status == WALK_END ? end_page(call, listing) : problem_no_memory(call);
        }
        listing->stride = MIN(2 * listing->stride, HIGHEST_LIMIT);
    }
}

enum call_state route_list(struct call *call)
{
    if ((call->job == NULL && !start_listing(call)) || !require_same_map(call)) {
        return CALL_DONE;
    }
    struct listing *listing = call->job;
    if (!listing->counting) {
        return fill_page(call, listing);
    }
    if (walk_count(listing->walk, &listing->count)) {
        return CALL_BUSY;
    }
    buffer_append_number(&call->reply, listing->count);
    return end_reply(call, listing);
}
