/* GET /v1/export: the store as of one revision, a record a line. */
#include "api/ownership.h"
#include "api/render/entry_line.h"
#include "api/room.h"
#include "api/routes.h"
#include "api/target.h"
#include "base/log.h"

#include <inttypes.h>
#include <stdlib.h>

enum {
    STEP_KEYS = 512
};

struct export
{
    struct walk *walk;
    struct entry_line line;
    uint64_t count;
    bool told_of_change;
};

static void free_export(void *job)
{
    struct export *export = job;
    walk_close(export->walk);
    entry_line_free(&export->line);
    free(job);
}

static enum call_state start_export(struct call *call)
{
    struct export *export = call_start_job(call, sizeof *export, free_export);
    if (export == NULL) {
        return CALL_DONE;
    }
    struct walk_options options = ownership_walk(call);
    options.frozen = true;
    export->walk = walk_open(call->api->store, &options);
    if (export->walk == NULL) {
        return problem_no_memory(call);
    }

    call->response = (struct response){
        .status = 200,
        .content_type = "application/x-ndjson",

        .streamed = true,
    };
    buffer_printf(&call->reply, "{\"walkkv_export\":1,\"revision\":%" PRIu64,
                  store_revision(call->api->store));
    ownership_append_shard(call);
    buffer_append_text(&call->reply, "}\n");
    return CALL_BUSY;
}

static enum call_state end_export(struct call *call, struct export *export, enum walk_status status)
{
    if (status == WALK_END) {
        buffer_printf(&call->reply, "{\"walkkv_end\":true,\"count\":%" PRIu64 "}\n", export->count);
        return CALL_DONE;
    }
    log_warn("aborted an export: %s",
             status == WALK_OVERRUN
                 ? "writes replaced more than the buffers allow of what it had yet to send; read "
                   "it faster, export by prefix, or raise --max-buffer-memory"
                 : "out of memory");
    call->response.broken = true;
    return CALL_DONE;
}

/* One run to send the reason, and the next to break the stream. */
static enum call_state end_for_map(struct call *call, struct export *export)
{
    if (export->told_of_change) {
        call->response.broken = true;
        return CALL_DONE;
    }
    export->told_of_change = true;
    buffer_append_text(&call->reply, "{\"walkkv_error\":\"map_changed\"}\n");
    return CALL_BUSY;
}

enum call_state route_export(struct call *call)
{
    struct export *export = call->job;
    if (export == NULL) {
        return require_range(call) && require_same_map(call) ? start_export(call) : CALL_DONE;
    }
    size_t slice = room_for_slice(call);
    bool stepped = false;
    call->pinned = NULL;
    while (entry_line_write(&export->line, &call->reply, slice) && call->reply.size < slice &&
           !call->reply.failed) {
        if (ownership_changed(call)) {
            return end_for_map(call, export);
        }
        struct entry *entry = walk_next(export->walk);
        if (entry != NULL) {
            export->count++;
            entry_line_begin_record(&export->line, &call->reply, entry);
            continue;
        }
        if (stepped) {
            break;
        }
        enum walk_status status = walk_step(export->walk, STEP_KEYS, slice);
        if (status != WALK_MORE) {
            return end_export(call, export, status);
        }
        stepped = true;
    }
    call->pinned = entry_line_or_larger(&export->line, walk_last(export->walk));
    return CALL_BUSY;
}
