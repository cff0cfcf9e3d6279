#include "heap.h"

#include <stdbool.h>
#include <stdint.h>

/* jemalloc's, and NULL in a build without it. */
int mallctl(const char *name, void *old, size_t *old_size, void *fresh, size_t fresh_size)
    __attribute__((weak));

static bool read_statistic(const char *name, size_t *value)
{
    size_t size = sizeof *value;
    return mallctl(name, value, &size, NULL, 0) == 0;
}

size_t heap_waste(void)
{
    uint64_t epoch = 1; /* writing any value refreshes the statistics */
    size_t active = 0;
    size_t allocated = 0;
    bool known = mallctl != NULL && mallctl("epoch", NULL, NULL, &epoch, sizeof epoch) == 0 &&
                 read_statistic("stats.active", &active) &&
                 read_statistic("stats.allocated", &allocated);
    return known && active > allocated ? active - allocated : 0;
}
