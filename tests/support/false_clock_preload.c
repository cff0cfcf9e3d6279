/* Preloaded into a server, this sets its clocks by the numbers that symbolic links in its folder
 * spell. It allocates nothing, as jemalloc reads the clock while it starts. */
#include <errno.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static long number_in(const char *link)
{
    int saved = errno;
    char digits[24] = {0};
    long number = readlink(link, digits, sizeof digits - 1) > 0 ? strtol(digits, NULL, 10) : 0;
    errno = saved;
    return number;
}

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): glibc's are reserved. */
__attribute__((visibility("default"))) int clock_gettime(clockid_t clock, struct timespec *now)
{
    if (syscall(SYS_clock_gettime, clock, now) != 0) {
        return -1;
    }
    if (clock == CLOCK_REALTIME) {
        now->tv_sec += number_in("clock.wall");
    } else if (clock == CLOCK_MONOTONIC || clock == CLOCK_MONOTONIC_COARSE) {
        long milliseconds = number_in("clock.steady");
        if (milliseconds > 0) {
            *now = (struct timespec){milliseconds / 1000, milliseconds % 1000 * 1000000};
        }
    }
    return 0;
}
