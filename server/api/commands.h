/* The writes that single-key routes, batches and imports share. `old` is the key's entry in the
 * transaction. Each returns the new entry, or NULL having answered the call. */
#ifndef COMMANDS_H
#define COMMANDS_H

#include "call.h"

struct entry *command_put(struct call *call, struct transaction *transaction, struct key key,
                          struct span value, int64_t expires_at);

struct entry *command_patch(struct call *call, struct transaction *transaction, struct key key,
                            const struct entry *old, struct span patch);

/* `expires_at` applies only if `old` is NULL. */
struct entry *command_incr(struct call *call, struct transaction *transaction, struct key key,
                           const struct entry *old, int64_t by, int64_t expires_at);

/* Returns the removal's version, or 0 having answered the call. */
uint64_t command_delete(struct call *call, struct transaction *transaction, struct key key);

#endif
