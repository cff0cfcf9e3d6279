/* What happens when the buffers pass their bound by what nobody could ask for beforehand. Mostly
 * that is values which were replaced while a reply, an export or a watch still needed them.
 *
 * Their readers may be quick, so they get a second to finish. Meanwhile the buffers borrow what the
 * data leaves of its cap, and if that is not enough, writes that add data wait. After the second,
 * or sooner if memory grows all the same, the excess is taken back: first the largest backlogs, and
 * then the replaced values that are being sent, oldest first. */
#ifndef NET_OVERRUN_H
#define NET_OVERRUN_H

#include "net/state.h"

enum {
    /* The buffers are overrun only once they pass the bound by this much. */
    OVERRUN_SLACK = 2 * 1024 * 1024
};

/* Notes that an overrun has begun or ended, and stops or starts the writes. */
void overrun_review(struct net *net);

/* What is left for the store's readers once an overrun is due, and else SIZE_MAX. */
size_t overrun_room_for_readers(const struct net *net);

/* Once in each turn of the loop. Wakes the writes after a pause. Closes one client if that is due,
 * and no more, as its memory is free only in the next turn. */
void overrun_take_turn(struct net *net);

/* Whether connections overrun the bound with buffers of their own, as in their handshakes, and have
 * had their second or have nothing left to borrow. */
bool overrun_is_flood(const struct net *net);

#endif
