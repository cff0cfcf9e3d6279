/* GET /v1/export: the store as of one revision, a record a line. */
#include "item.h"
#include "log.h"
#include "problem.h"
#include "routes.h"
#include "units.h"
#include "utf8.h"
#include "walk.h"

#include <inttypes.h>
#include <stdlib.h>

enum {
    SLICE_BYTES = 128 * 1024,
    STEP_BYTES = 4 * 1024 * 1024,
    SMALLEST_BACKLOG = 64 * 1024 * 1024
};

struct export
{
    struct walk *walk;
    uint64_t count;
    size_t backlog;
};

static void free_export(void *job)
{
    walk_close(((struct export *)job)->walk);
    free(job);
}

static enum call_state start_export(struct call *call)
{
    struct export *export = call_start_job(call, sizeof *export, free_export);
    if (export == NULL) {
        return CALL_DONE;
    }
    size_t envelope = api_envelope_limit(call->api);
    export->backlog = envelope > SMALLEST_BACKLOG ? envelope : SMALLEST_BACKLOG;
    struct walk_options options = {
        .prefix = call_parameter(call, PARAMETER_PREFIX),
        .now = call->now,
        .frozen_backlog = export->backlog,
    };
    export->walk = walk_open(call->api->store, &options);
    if (export->walk == NULL) {
        return problem_no_memory(call);
    }
    if (!call->api->has_room(call, SLICE_BYTES)) {
        return problem_no_buffers(call);
    }
    call->response = (struct response){
        .status = 200,
        .content_type = "application/x-ndjson",
        .headers = "Cache-Control: no-store\r\n",
        .streamed = true,
    };
    buffer_printf(&call->reply, "{\"walkkv_export\":1,\"revision\":%" PRIu64 "}\n",
                  store_revision(call->api->store));
    return CALL_BUSY;
}

static void append_record(struct buffer *out, const struct entry *entry)
{
    item_open(out, entry_key(entry));
    bool exact = item_one_line_value(out, entry);
    item_version(out, entry_version(entry));
    item_expires_at(out, entry);
    if (!exact) {
        buffer_append_text(out, ",\"text\":");
        utf8_append_quoted(out, entry_value(entry));
    }
    buffer_append_text(out, "}\n");
}

static enum call_state next_step(struct call *call, struct export *export)
{
    switch (walk_step(export->walk, SIZE_MAX, STEP_BYTES)) {
    case WALK_MORE:
        return CALL_BUSY;
    case WALK_END:
        buffer_printf(&call->reply, "{\"walkkv_end\":true,\"count\":%" PRIu64 "}\n", export->count);
        return CALL_DONE;
    case WALK_OVERRUN:
        log_warn("aborted an export: writes replaced more than %s that it had yet to send; read "
                 "it faster, or export by prefix",
                 units_size(export->backlog).text);
        break;
    case WALK_NO_MEMORY:
        log_warn("aborted an export: out of memory");
        break;
    }
    call->response.broken = true;
    return CALL_DONE;
}

enum call_state route_export(struct call *call)
{
    struct export *export = call->job;
    if (export == NULL) {
        return start_export(call);
    }
    while (call->reply.size < SLICE_BYTES && !call->reply.failed) {
        struct entry *entry = walk_next(export->walk);
        if (entry == NULL) {
            return next_step(call, export);
        }
        append_record(&call->reply, entry);
        export->count++;
    }
    return CALL_BUSY;
}
