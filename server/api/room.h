/* Asking for memory before it is used. A call that cannot have it yet is slowed, not refused: where
 * these return false, the route returns call_pause(), and asks again when it next runs. */
#ifndef API_ROOM_H
#define API_ROOM_H

#include "api/api.h"

enum {
    /* Every call may buffer this much, so that small requests are served whatever else is. */
    FREE_ROOM = 16 * 1024
};

/* The entry of which a call pays its share, or NULL. A stream pays only for one that is replaced.
 */
const struct entry *call_charged_entry(const struct call *call);

/* The memory that a call has for its client, and that or what it has reserved, whichever is more.
 */
size_t call_used(const struct call *call);
size_t call_held(const struct call *call);

bool room_take(struct call *call, size_t bytes);

/* Reserves `bytes` of the server's buffers, beside what the call has in use. That lasts until it is
 * planned or done, or asks again. */
static inline bool room_reserve(struct call *call, size_t bytes)
{
    return bytes <= FREE_ROOM || room_take(call, bytes);
}

/* Whether a write may be planned now. If it may add data, `growth` says about how much. */
bool room_for_write(struct call *call, size_t growth);

/* How much a stream should make in one run. It needs no reservation. */
size_t room_for_slice(struct call *call);

#endif
