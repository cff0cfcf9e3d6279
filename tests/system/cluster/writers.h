/* Clients that put and delete keys of their own through the proxy. Before each change they check
 * that the key is as it was last acknowledged, and afterwards that its version has risen. */
#ifndef WRITERS_H
#define WRITERS_H

#include <stddef.h>

void writers_start(void);

/* Acknowledged so far. */
size_t writers_changes(void);

/* Stops them, checks every key once more, and returns how many exist. */
size_t writers_finish(void);

#endif
