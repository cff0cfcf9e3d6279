/* GET /v1/watch: committed changes as server-sent events. With initial=true they follow the present
 * state, which is sent again whenever there would be a gap:
 *
 *     reset -> a put for each key, as of revision R -> ready -> the changes after R */
#include "store/watch.h"
#include "api/gate.h"
#include "api/ownership.h"
#include "api/render/entry_line.h"
#include "api/room.h"
#include "api/routes.h"
#include "api/target.h"
#include "base/units.h"
#include "group/reads.h"

#include <inttypes.h>
#include <stdlib.h>

enum {
    SCANS_A_RUN = 4, /* of the history or the index, each of which takes as long as many events */
    STEP_KEYS = 512
};

struct watcher {
    struct watch watch;
    struct call *call;
    struct walk *state; /* while that is being sent */
    uint64_t state_revision;
    struct entry_line line;
    bool progress;
    bool initial;
};

static void free_watcher(void *job)
{
    struct watcher *watcher = job;
    watch_close(&watcher->watch);
    walk_close(watcher->state);
    entry_line_free(&watcher->line);
    free(watcher);
}

static void wake_call(struct watch *watch)
{
    struct call *call = CONTAINER_OF(watch, struct watcher, watch)->call;
    call->wake(call);
}

static struct watch_target target_of(const struct call *call)
{
    return (struct watch_target){call_parameter(call, PARAMETER_KEY),
                                 call_parameter(call, PARAMETER_PREFIX)};
}

/* ---- Frames ---- */

static void append_revision(struct call *call, const char *event, uint64_t revision)
{
    buffer_printf(&call->reply, "id: %" PRIu64 "\nevent: %s\ndata: {\"revision\":%" PRIu64 "}\n\n",
                  revision, event, revision);
}

/* A frame with no data fires no event, but moves the point from which the client would resume. */
static void append_heartbeat(struct watcher *watcher, uint64_t revision)
{
    if (watcher->progress) {
        append_revision(watcher->call, "progress", revision);
    } else {
        buffer_printf(&watcher->call->reply, "id: %" PRIu64 "\n\n", revision);
    }
}

/* Its id replaces the client's, so that one who is cut off before `ready` starts over. */
static void append_reset(struct call *call, uint64_t revision)
{
    buffer_printf(&call->reply, "id: reset\nevent: reset\ndata: {\"revision\":%" PRIu64 "}\n\n",
                  revision);
}

static void begin_stream(struct call *call)
{
    call->response = (struct response){
        .status = 200,
        .content_type = "text/event-stream; charset=utf-8",
        .headers = "X-Accel-Buffering: no\r\n",
        .streamed = true,
    };
}

/* ---- Starting ---- */

static struct walk *open_state(struct call *call)
{
    struct walk_options options = ownership_walk(call);
    struct span key = target_of(call).key;
    char after[ENTRY_KEY_LIMIT + 1] = "";
    if (key.data != NULL) {
        options.start = key;
        options.end = (struct span){memcpy(after, key.data, key.size), key.size + 1};
    }
    options.frozen = true;
    return walk_open(call->api->store, &options);
}

/* Returns false if memory is short. */
static bool start_over(struct watcher *watcher)
{
    struct call *call = watcher->call;
    struct store *store = call->api->store;
    watch_close(&watcher->watch);
    walk_close(watcher->state);
    watcher->state_revision = store_revision(store);
    watcher->state = open_state(call);
    append_reset(call, watcher->state_revision);
    return watcher->state != NULL &&
           watch_open(&watcher->watch, store, target_of(call), watcher->state_revision);
}

/* Leaves `since` as it is if there is none. */
static bool read_since(struct call *call, bool initial, uint64_t *since)
{
    struct span header = call_header(call, HEADER_LAST_EVENT_ID);
    struct span text = header.size > 0 ? header : call_parameter(call, PARAMETER_SINCE);
    return text.data == NULL || (initial && span_is(text, "reset")) ||
           units_parse_unsigned(text, since) ||
           REFUSE(call, header.size > 0 ? PROBLEM_INVALID_HEADER : PROBLEM_INVALID_PARAMETER,
                  "%s must be a revision, not \"%.*s\".",
                  header.size > 0 ? "Last-Event-ID" : "since", EXCERPT(text));
}

static bool read_query(struct watcher *watcher, uint64_t *since)
{
    struct call *call = watcher->call;
    struct watch_target target = target_of(call);
    if (target.key.data != NULL && target.prefix.data != NULL) {
        return REFUSE(call, PROBLEM_INVALID_PARAMETER, "Give key or prefix, not both.");
    }
    if (!parameter_boolean(call, PARAMETER_INITIAL, &watcher->initial)) {
        return false;
    }
    watcher->progress = watcher->initial;
    if (!parameter_boolean(call, PARAMETER_PROGRESS, &watcher->progress)) {
        return false;
    }
    if (watcher->initial && !watcher->progress) {
        return REFUSE(call, PROBLEM_INVALID_PARAMETER,
                      "initial=true implies progress. Leave out progress=false.");
    }
    *since = watcher->initial ? UINT64_MAX : store_revision(call->api->store);
    return (target.key.data == NULL || require_key(call, target.key, PROBLEM_INVALID_KEY)) &&
           read_since(call, watcher->initial, since);
}

/* A watch of one key is routed by that key. */
static bool require_here(struct call *call)
{
    struct span key = target_of(call).key;
    if (key.data == NULL) {
        return require_shard_named(call);
    }
    ownership_begin(call);
    return require_owner(call, key, false);
}

/* EventSource gives up for good on any status but 200, and comes back after a stream that ends. */
static enum call_state ask_to_retry(struct call *call)
{
    begin_stream(call);
    buffer_clear(&call->reply);
    buffer_printf(&call->reply, "retry: 1000\n: the server %s\n\n",
                  call->api->loading    ? "is loading its data"
                  : call->api->stopping ? "is stopping"
                                        : "has no leader");
    return CALL_DONE;
}

static enum call_state refuse_gap(struct call *call, uint64_t since)
{
    if (call->api->shard != NULL && since < call->api->shard->map_revision) {
        refuse_map_changed(call);
        return CALL_DONE;
    }
    return problem(call, PROBLEM_HISTORY_GONE,
                   "The history does not cover revision %" PRIu64
                   ". Add initial=true, to get the present state first "
                   "whenever that happens. --watch-history sets how much is kept.",
                   since);
}

static enum call_state start_watcher(struct call *call)
{
    bool current = call->api->gate == NULL || call->api->loading || gate_pass_reader(call);
    if (!current && gate_pause(call) == CALL_WAITING) {
        return CALL_WAITING;
    }
    struct watcher *watcher = call_start_job(call, sizeof *watcher, free_watcher);
    if (watcher == NULL) {
        return CALL_DONE;
    }
    watcher->call = call;
    watcher->watch.wake = wake_call;
    uint64_t since;
    if (!read_query(watcher, &since)) {
        return CALL_DONE;
    }
    if (!current) {
        return watcher->initial ? ask_to_retry(call) : CALL_DONE;
    }
    if (call->api->loading || (call->api->stopping && watcher->initial)) {
        return watcher->initial ? ask_to_retry(call) : problem_loading(call);
    }
    if (!require_here(call)) {
        return CALL_DONE;
    }
    uint64_t from;
    bool resumes = store_can_resume(call->api->store, target_of(call), since, &from);
    if (!resumes && !watcher->initial) {
        return refuse_gap(call, since);
    }
    if (resumes ? !watch_open(&watcher->watch, call->api->store, target_of(call), from)
                : !start_over(watcher)) {
        return problem_no_memory(call);
    }
    begin_stream(call);
    /* Not the current revision if there is a backlog: a client cut off here would skip that. */
    if (resumes && watcher->initial) {
        append_revision(call, "ready", since);
    } else if (resumes) {
        append_heartbeat(watcher, since);
    }
    return CALL_BUSY;
}

/* ---- Streaming ---- */

/* Begins the next line of the state, if it can. Returns as watch_next() does. */
static enum watch_status next_of_state(struct watcher *watcher, size_t slice)
{
    struct call *call = watcher->call;
    struct entry *entry = walk_next(watcher->state);
    if (entry != NULL) {
        entry_line_begin_event(&watcher->line, &call->reply, (struct event){CHANGE_PUT, entry},
                               false);
        return WATCH_EVENT;
    }
    enum walk_status status = walk_step(watcher->state, STEP_KEYS, slice);
    if (status == WALK_END) {
        walk_close(watcher->state);
        watcher->state = NULL;
        append_revision(call, "ready", watcher->state_revision);
    }
    return status == WALK_MORE || status == WALK_END ? WATCH_BUSY : WATCH_LOST;
}

static enum watch_status next_change(struct watcher *watcher)
{
    struct event event;
    enum watch_status status = watch_next(&watcher->watch, &event);
    if (status == WATCH_EVENT) {
        entry_line_begin_event(&watcher->line, &watcher->call->reply, event, true);
        entry_release(event.entry);
    }
    return status;
}

static enum call_state caught_up(struct watcher *watcher)
{
    struct call *call = watcher->call;
    bool ending = call->api->stopping || call->request.client_done;
    if (ending || (call->request.quiet && call->reply.size == 0)) {
        append_heartbeat(watcher, store_revision(call->api->store));
    }
    return ending ? CALL_DONE : CALL_WAITING;
}

static enum call_state meet_gap(struct watcher *watcher)
{
    struct call *call = watcher->call;
    struct shard *shard = call->api->shard;
    struct span key = target_of(call).key;
    if (call->api->gate != NULL && reads_are_cut_off(call->api->gate->member)) {
        buffer_append_text(&call->reply, ": closed: this member is not in step with its group\n\n");
        return CALL_DONE;
    }
    if (!watcher->initial) {
        buffer_append_text(&call->reply,
                           ownership_changed(call)
                               ? "event: map_changed\ndata: {\"code\":\"map_changed\"}\n\n"
                               : ": closed: this watcher fell too far behind\n\n");
        return CALL_DONE;
    }
    if (shard != NULL && key.data != NULL && !shard_owns(key, shard)) {
        /* The client comes back, and the proxy takes it to the key's new owner. */
        append_reset(call, store_revision(call->api->store));
        return CALL_DONE;
    }
    call->map_version = shard != NULL ? shard->placement.map->version : 0;
    call->reply.failed |= !start_over(watcher);
    return CALL_BUSY;
}

static enum call_state stream(struct watcher *watcher)
{
    struct call *call = watcher->call;
    size_t slice = room_for_slice(call);
    size_t scans = 0;
    while (entry_line_write(&watcher->line, &call->reply, slice) && call->reply.size < slice &&
           !call->reply.failed && scans < SCANS_A_RUN) {
        if (watcher->state != NULL && call->api->stopping) {
            return CALL_DONE;
        }
        bool has_state = watcher->state != NULL && !watch_is_lost(&watcher->watch);
        enum watch_status status = has_state ? next_of_state(watcher, slice) : next_change(watcher);
        if (status == WATCH_CAUGHT_UP) {
            return caught_up(watcher);
        }
        if (status == WATCH_LOST) {
            return meet_gap(watcher);
        }
        scans += status == WATCH_BUSY;
    }
    return CALL_BUSY;
}

enum call_state route_watch(struct call *call)
{
    struct watcher *watcher = call->job;
    if (watcher == NULL) {
        return start_watcher(call);
    }
    if (watcher->state == NULL) {
        watch_note_progress(&watcher->watch);
    }
    enum call_state state = stream(watcher);
    call->pinned = watcher->state != NULL
                       ? entry_line_or_larger(&watcher->line, walk_last(watcher->state))
                       : watcher->line.entry;
    return state;
}
