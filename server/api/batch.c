/* POST /v1/batch: many operations in one transaction. */
#include "body.h"
#include "commands.h"
#include "conditions.h"
#include "item.h"
#include "ownership.h"
#include "routes.h"
#include "units.h"

enum {
    OPERATION_LIMIT = 10000,
    VALUE_DEPTH = 3 /* {"ops":[{"value": */
};

enum member {
    MEMBER_OP,
    MEMBER_KEY,
    MEMBER_IF_VERSION,
    MEMBER_VALUE,
    MEMBER_TTL,
    MEMBER_BY,
    MEMBER_COUNT
};

static const char *const MEMBER_NAMES[MEMBER_COUNT] = {"op",    "key", "if_version",
                                                       "value", "ttl", "by"};

struct batch {
    struct call *call;
    struct transaction transaction;
    struct buffer text;
    size_t patched_bytes;

    /* The operation in hand. */
    struct span members[MEMBER_COUNT];
    struct key key;
    struct entry *old;
    int64_t expires_at;
};

/* Appends the entry's part of a result. Accepts NULL, from a command that has answered. */
static bool describe(struct batch *batch, const struct entry *entry, bool with_value)
{
    if (entry == NULL) {
        return false;
    }
    item_version(&batch->call->reply, entry_version(entry));
    if (with_value) {
        item_value(&batch->call->reply, entry);
    }
    return true;
}

static bool found(struct batch *batch)
{
    buffer_append_text(&batch->call->reply,
                       batch->old != NULL ? ",\"found\":true" : ",\"found\":false");
    return batch->old != NULL;
}

static bool run_get(struct batch *batch)
{
    store_count_read(batch->call->api->store, batch->old != NULL);
    if (found(batch)) {
        describe(batch, batch->old, true);
        item_ttl(&batch->call->reply, batch->old, batch->call->now);
    }
    return true;
}

static bool run_check(struct batch *batch)
{
    return batch->old == NULL || describe(batch, batch->old, false);
}

static bool run_put(struct batch *batch)
{
    struct entry *entry = command_put(batch->call, &batch->transaction, batch->key,
                                      batch->members[MEMBER_VALUE], batch->expires_at);
    return describe(batch, entry, false);
}

static bool run_delete(struct batch *batch)
{
    if (!found(batch)) {
        return true;
    }
    uint64_t version = command_delete(batch->call, &batch->transaction, batch->key);
    if (version != 0) {
        item_version(&batch->call->reply, version);
    }
    return version != 0;
}

static bool run_patch(struct batch *batch)
{
    if (batch->old == NULL) {
        problem_no_key(batch->call);
        return false;
    }
    batch->patched_bytes += batch->old->value_size;
    struct entry *entry = command_patch(batch->call, &batch->transaction, batch->key, batch->old,
                                        batch->members[MEMBER_VALUE]);
    return describe(batch, entry, true);
}

static bool run_incr(struct batch *batch)
{
    int64_t by = 1;
    struct span text = batch->members[MEMBER_BY];
    if (text.data != NULL && !units_parse_signed(text, &by)) {
        problem(batch->call, PROBLEM_INVALID_BATCH,
                "\"by\" must be a signed 64-bit integer, not %.*s.", EXCERPT(text));
        return false;
    }
    struct entry *entry = command_incr(batch->call, &batch->transaction, batch->key, batch->old, by,
                                       batch->expires_at);
    return describe(batch, entry, true);
}

static const struct operation {
    const char *name;
    bool (*run)(struct batch *batch);
    bool writes;
    unsigned needs; /* a BIT() for each member */
    unsigned takes; /* besides those, "op", "key" and "if_version" */
} OPERATIONS[] = {
    {"get", run_get, false, 0, 0},
    {"check", run_check, false, BIT(MEMBER_IF_VERSION), 0},
    {"put", run_put, true, BIT(MEMBER_VALUE), BIT(MEMBER_TTL)},
    {"delete", run_delete, true, 0, 0},
    {"patch", run_patch, true, BIT(MEMBER_VALUE), 0},
    {"incr", run_incr, true, 0, BIT(MEMBER_BY) | BIT(MEMBER_TTL)},
};

static bool members_suit(struct batch *batch, const struct operation *operation)
{
    unsigned takes = operation->needs | operation->takes | BIT(MEMBER_IF_VERSION);
    for (unsigned member = MEMBER_IF_VERSION; member < MEMBER_COUNT; member++) {
        bool given = batch->members[member].data != NULL;
        if (given ? !(takes & BIT(member)) : (operation->needs & BIT(member)) != 0) {
            problem(batch->call, PROBLEM_INVALID_BATCH, "The operation %s %s \"%s\".",
                    operation->name, given ? "takes no" : "needs", MEMBER_NAMES[member]);
            return false;
        }
    }
    return true;
}

static const struct operation *read_operation(struct batch *batch, struct span object)
{
    struct call *call = batch->call;
    if (!body_members(call, PROBLEM_INVALID_BATCH, object, MEMBER_NAMES, MEMBER_COUNT,
                      batch->members) ||
        !body_string(call, PROBLEM_INVALID_BATCH, "op", batch->members[MEMBER_OP], &batch->text)) {
        return NULL;
    }
    for (size_t i = 0; i < COUNT_OF(OPERATIONS); i++) {
        if (span_is(buffer_span(&batch->text), OPERATIONS[i].name)) {
            return members_suit(batch, &OPERATIONS[i]) ? &OPERATIONS[i] : NULL;
        }
    }
    problem(call, PROBLEM_INVALID_BATCH,
            "Unknown operation %.*s. Use get, put, delete, patch, incr or check.",
            EXCERPT(batch->members[MEMBER_OP]));
    return NULL;
}

static bool version_holds(struct batch *batch)
{
    struct span text = batch->members[MEMBER_IF_VERSION];
    uint64_t version;
    if (text.data == NULL) {
        return true;
    }
    if (!units_parse_unsigned(text, &version)) {
        problem(batch->call, PROBLEM_INVALID_BATCH,
                "\"if_version\" must be a version, or 0 for absent, not %.*s.", EXCERPT(text));
        return false;
    }
    if (version != (batch->old != NULL ? entry_version(batch->old) : 0)) {
        condition_refuse(batch->call, "if_version", batch->old);
        return false;
    }
    return true;
}

/* One slot, and not merely one shard, so that a batch which works now works after any move. */
static bool in_routed_slot(struct batch *batch)
{
    struct call *call = batch->call;
    struct span routed = call_parameter(call, PARAMETER_KEY);
    if (call->api->shard == NULL || slot_of(batch->key.name) == slot_of(routed)) {
        return true;
    }
    problem(call, PROBLEM_MIXED_SLOTS,
            "The key %.*s is in slot %u, but ?key= is in slot %u. In a cluster, a batch's keys "
            "must share a slot: give them one tag, as in {user7}name and {user7}cart.",
            EXCERPT(batch->key.name), slot_of(batch->key.name), slot_of(routed));
    return false;
}

static bool run_operation(struct batch *batch, struct span object)
{
    struct call *call = batch->call;
    const struct operation *operation = read_operation(batch, object);
    batch->expires_at = ENTRY_NEVER;
    if (operation == NULL ||
        !body_key(call, PROBLEM_INVALID_BATCH, batch->members[MEMBER_KEY], &batch->text,
                  &batch->key) ||
        !body_ttl(call, PROBLEM_INVALID_BATCH, batch->members[MEMBER_TTL], &batch->expires_at)) {
        return false;
    }
    if (operation->writes && call->request.read_only) {
        problem(call, PROBLEM_READ_ONLY,
                "This token may only read, so its batches may only hold "
                "get and check. Use a read-write token.");
        return false;
    }
    if (!in_routed_slot(batch) || !ownership_allows(call, batch->key.name, operation->writes)) {
        return false;
    }
    batch->old = transaction_get(&batch->transaction, batch->key);
    item_open(&call->reply, batch->key.name);
    if (!version_holds(batch) || !operation->run(batch)) {
        return false;
    }
    buffer_append_byte(&call->reply, '}');
    return true;
}

/* The limits bound the time for which one batch can hold the loop, as well as its memory. */
static bool within_limits(struct batch *batch, size_t count)
{
    struct call *call = batch->call;
    size_t limit = api_envelope_limit(call->api);
    if (count > OPERATION_LIMIT) {
        problem(call, PROBLEM_BATCH_TOO_LARGE, "A batch may have at most %d operations. Split it.",
                OPERATION_LIMIT);
    } else if (call->reply.size > limit || batch->patched_bytes > limit) {
        problem(call, PROBLEM_BATCH_TOO_LARGE,
                "A batch may return or patch at most %s, four times --max-value-size. Split it, "
                "or raise that.",
                units_size(limit).text);
    } else if (!call->api->has_room(call, call->reply.size)) {
        problem_no_buffers(call);
    } else {
        return true;
    }
    return false;
}

static void run_operations(struct batch *batch, struct span array)
{
    struct call *call = batch->call;
    buffer_append_text(&call->reply, "{\"results\":[");
    struct json_iterator operations = json_iterate(array);
    struct span object;
    for (size_t index = 0; json_next(&operations, NULL, &object); index++) {
        buffer_append_text(&call->reply, index > 0 ? "," : "");
        if (!run_operation(batch, object) || !within_limits(batch, index + 1)) {
            problem_add(call, "index", index);
            return;
        }
    }
    buffer_append_text(&call->reply, "]}\n");
    call_answer(call, 200);
}

enum call_state route_batch(struct call *call)
{
    static const char *const NAMES[] = {"ops"};
    struct span array;
    if (call->api->shard != NULL && call_parameter(call, PARAMETER_KEY).size == 0) {
        return problem(call, PROBLEM_SHARD_REQUIRED,
                       "In a cluster, a batch must name one of its keys in ?key=, for routing.");
    }
    if (!body_read(call, VALUE_DEPTH) ||
        !body_members(call, PROBLEM_INVALID_BATCH, buffer_span(&call->body), NAMES, 1, &array)) {
        return CALL_DONE;
    }
    if (array.data == NULL || json_type(array) != JSON_ARRAY) {
        return problem(call, PROBLEM_INVALID_BATCH,
                       "A batch needs an array of operations, as in "
                       "{\"ops\":[{\"op\":\"get\",\"key\":\"a\"}]}.");
    }
    struct batch batch = {.call = call,
                          .transaction = transaction_begin(call->api->store, call->now)};
    run_operations(&batch, array);
    buffer_free(&batch.text);
    return call_commit(call, &batch.transaction);
}
