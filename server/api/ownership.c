#include "api/ownership.h"

#include "api/problem.h"

#include <inttypes.h>

static bool require_slot(struct call *call, struct shard *shard, struct span key, bool writes)
{
    unsigned slot = slot_of(key);
    if (!slot_set_has(&shard->placement.owned, slot)) {
        const struct shard_map *map = shard->placement.map;
        const struct shard_entry *owner = shard_map_owner(map, slot);
        problem(call, PROBLEM_WRONG_SHARD,
                "The key is in slot %u, which belongs to shard %s at %s, not to shard %s. Ask "
                "there, or through the proxy.",
                slot, owner->name, owner->urls, shard->name);
        problem_add(call, "slot", slot);
        problem_add_name(call, "owner", owner->name);
        problem_add(call, "map_version", map->version);
        buffer_printf(&call->reply_headers, "Walkkv-Owner: %s\r\n", owner->name);
        return false;
    }
    if (writes && shard_is_frozen(shard, slot, call->now)) {
        return REFUSE(
            call, PROBLEM_SLOT_MOVING,
            "The key's slot, %u, is moving to another shard, and nothing was changed. Try "
            "again in a moment.",
            slot);
    }
    return true;
}

bool require_owner(struct call *call, struct span key, bool writes)
{
    return call->api->shard == NULL || require_slot(call, call->api->shard, key, writes);
}

void ownership_begin(struct call *call)
{
    const struct shard *shard = call->api->shard;
    if (shard != NULL) {
        call->map_version = shard->placement.map->version;
        buffer_printf(&call->reply_headers,
                      "Walkkv-Shard: %s\r\nWalkkv-Map-Version: %" PRIu64 "\r\n", shard->name,
                      call->map_version);
    }
}

bool require_shard_named(struct call *call)
{
    const struct shard *shard = call->api->shard;
    struct span name = call_header(call, HEADER_SHARD);
    name = name.size > 0 ? name : call_parameter(call, PARAMETER_SHARD);
    if (shard == NULL) {
        return true;
    }
    if (name.size == 0) {
        return REFUSE(
            call, PROBLEM_SHARD_REQUIRED,
            "This is one shard of a cluster, and this request would reach only its part. Name "
            "each shard in turn in a Walkkv-Shard header; GET /v1/cluster lists them. The "
            "walkkv command does that by itself.");
    }
    if (!span_is(name, shard->name)) {
        return REFUSE(call, PROBLEM_WRONG_SHARD,
                      "This is shard %s, not %.*s. GET /v1/cluster lists the shards.", shard->name,
                      EXCERPT(name));
    }
    ownership_begin(call);
    return true;
}

bool ownership_changed(const struct call *call)
{
    return call->map_version != 0 && call->map_version != call->api->shard->placement.map->version;
}

bool refuse_map_changed(struct call *call)
{
    return REFUSE(
        call, PROBLEM_MAP_CHANGED,
        "Slots have moved between shards since this began. Get /v1/cluster and start again.");
}

bool require_same_map(struct call *call)
{
    return !ownership_changed(call) || refuse_map_changed(call);
}

struct walk_options ownership_walk(const struct call *call)
{
    return (struct walk_options){
        .prefix = call_parameter(call, PARAMETER_PREFIX),
        .start = call_parameter(call, PARAMETER_START),
        .end = call_parameter(call, PARAMETER_END),
        .now = call->now,
        .filter = call->api->shard != NULL ? shard_owns : NULL,
        .filter_context = call->api->shard,
    };
}

void ownership_append_shard(struct call *call)
{
    if (call->api->shard != NULL) {
        buffer_printf(&call->reply, ",\"shard\":\"%s\"", call->api->shard->name);
    }
}
