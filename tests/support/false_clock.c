#include "support/false_clock.h"

#include "support/test.h"

#include <stdio.h>
#include <unistd.h>

/* ASan would insist on being the first library. */
const char *const FALSE_CLOCK_VARIABLES[] = {"LD_PRELOAD=" TEST_BINARY_DIR
                                             "/tests/libfalse_clock.so",
                                             "ASAN_OPTIONS=verify_asan_link_order=0", NULL};

static void set_link(const struct server *server, const char *name, long number)
{
    char digits[24];
    snprintf(digits, sizeof digits, "%ld", number);
    struct path link = path_in(server->folder.text, "clock.new");
    ck_assert_int_eq(symlink(digits, link.text), 0);
    ck_assert_int_eq(rename(link.text, path_in(server->folder.text, name).text), 0);
}

void false_clock_set_wall(const struct server *server, long seconds_ahead)
{
    set_link(server, "clock.wall", seconds_ahead);
}

void false_clock_set_steady(const struct server *server, long milliseconds)
{
    set_link(server, "clock.steady", milliseconds);
}
