/* What every test program shares. A test file defines test_suite(); main() is in main.c. */
#ifndef TEST_H
#define TEST_H

#include <check.h>
#include <stdbool.h>
#include <stdint.h>

Suite *test_suite(void);

/* Adds a case to `suite` whose time limit only catches hangs. */
TCase *test_case(Suite *suite, const char *name);

/* For test_suite() to ask before it adds tests that need something from the machine. If that is
 * not `present`, says so and returns false; the program then ends as skipped, or as failed when
 * the variable CI is set. */
bool test_needs(bool present, const char *what);

/* test_needs() for a program on PATH. */
bool test_needs_program(const char *name);

/* The next number of the seeded sequence in `state`, and one below `bound`. */
uint64_t test_random(uint64_t *state);
uint64_t test_random_below(uint64_t *state, uint64_t bound);

/* The number in the variable `name`, or `fallback`: for longer runs by hand. */
long test_setting(const char *name, long fallback);

#endif
