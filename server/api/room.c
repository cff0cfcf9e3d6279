#include "api/room.h"

#include "api/problem.h"

enum {
    /* This much may be pending however full the buffers are, so that writes still share syncs. */
    FREE_PENDING = 1024 * 1024,
    SLICE = 60 * 1024,
    TIGHT_SLICE = 7 * 1024
};

const struct entry *call_charged_entry(const struct call *call)
{
    bool replaced = call->pinned != NULL && !store_holds(call->api->store, call->pinned);
    return replaced ? call->pinned : call->response.value;
}

size_t call_used(const struct call *call)
{
    return call->decoded.capacity + call->body.capacity + call->reply.capacity + call->job_bytes +
           call->offload_bytes + entry_share(call_charged_entry(call));
}

size_t call_held(const struct call *call)
{
    size_t used = call_used(call);
    return used > call->reserved ? used : call->reserved;
}

bool room_take(struct call *call, size_t bytes)
{
    size_t held = call_held(call);
    size_t wanted = call_used(call) + bytes;
    call->awaits_room = wanted > held && !call->api->take_room(call, wanted - held);
    /* One that waits keeps only what it uses, so that it holds up no other. */
    call->reserved = call->awaits_room ? 0 : wanted;
    return !call->awaits_room;
}

bool room_for_write(struct call *call, size_t growth)
{
    if (call->api->writes_paused && growth > 0) {
        call->awaits_room = true;
        call->api->buffer_waits++;
        return false;
    }
    struct store *store = call->api->store;
    enum store_status status = STORE_OK;
    if (store_pending_bytes(store) > FREE_PENDING && call->api->is_tight(call)) {
        status = STORE_PENDING;
    } else if (growth > 0) {
        status = store_make_room(store, growth, call->now);
    }
    if (status == STORE_PENDING) {
        call_await_commit(call, store);
    } else if (status == STORE_BUSY) {
        call->wake(call);
    } else if (status != STORE_OK) {
        problem_from_store(call, status);
    }
    return status == STORE_OK;
}

size_t room_for_slice(struct call *call)
{
    return call->api->is_tight(call) ? TIGHT_SLICE : SLICE;
}
