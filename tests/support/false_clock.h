/* Sets a server's clocks, through false_clock_preload.c. A setting outlasts a restart. */
#ifndef FALSE_CLOCK_H
#define FALSE_CLOCK_H

#include "support/server_process.h"

/* The server must be run with these. */
extern const char *const FALSE_CLOCK_VARIABLES[];

void false_clock_set_wall(const struct server *server, long seconds_ahead);

/* Stops the steady clock at that time, or with 0 gives it back the true one. It must not go back,
 * so first set it before the server runs. */
void false_clock_set_steady(const struct server *server, long milliseconds);

#endif
