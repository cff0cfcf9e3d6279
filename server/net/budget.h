/* The bound on all the server's buffers, --max-buffer-memory: what connections hold, and what the
 * store keeps alive beside its data. A connection that holds little is not counted.
 *
 * What can be asked for beforehand, such as a body or a merge, waits its turn. One request at a
 * time that could never fit may run beside the bound. What cannot be asked for, such as replies
 * that a client turns out not to read, is taken back from those who have stalled once others need
 * it. overrun.h says what happens past the bound. */
#ifndef NET_BUDGET_H
#define NET_BUDGET_H

#include "net/state.h"

/* Both of these may shed any other connection. The second is `take_room` of struct http. */
void budget_charge(struct connection *connection, size_t held);
bool budget_take(struct connection *connection, size_t bytes, bool holds);

/* As budget_charge(), but it sheds nobody. */
void budget_recount(struct connection *connection, size_t held);

size_t budget_used(const struct net *net);
bool budget_is_tight(const struct net *net);

/* Once in each turn of the loop. Wakes the first connection that waits, if it now has room. */
void budget_offer(struct net *net);

/* Call after each look at the clients' progress. */
void budget_enforce(struct net *net);

#endif
