/* A line that shows how far a long job has come, if standard error is a terminal. */
#ifndef PROGRESS_H
#define PROGRESS_H

#include <stdint.h>

struct progress {
    const char *verb;     /* NULL shows nothing */
    uint64_t total_bytes; /* or 0 if unknown */
    uint64_t next_time;
};

/* Cheap enough to call for every key. */
void progress_update(struct progress *progress, uint64_t keys, uint64_t bytes);

void progress_end(void);

#endif
