#include "unit/store/fixture.h"

enum {
    /* Enough for several tables, which split and merge as the keys above KEPT come and go. */
    KEPT = 2000,
    KEYS = 30000
};

static unsigned char seen[KEYS];

static void write_range(size_t first, size_t end, const char *value)
{
    for (size_t i = first; i < end; i++) {
        write_now(numbered(i), value, ENTRY_NEVER);
    }
}

/* Counts the entries of one step, which must have `value` unless that is NULL. */
static size_t take_entries(struct walk *walk, const char *value)
{
    size_t count = 0;
    for (struct entry *entry; (entry = walk_next(walk)) != NULL; count++) {
        if (seen[number_of(entry)]++ > 0 ||
            (value != NULL && !span_is(entry_value(entry), value))) {
            ck_abort_msg("key %zu came twice, or with the wrong value", number_of(entry));
        }
    }
    return count;
}

static size_t take_all(struct walk *walk, const char *value)
{
    size_t count = 0;
    while (walk_step(walk, SIZE_MAX, SIZE_MAX) == WALK_MORE) {
        count += take_entries(walk, value);
    }
    ck_assert_int_eq(walk_step(walk, 1, 1), WALK_END);
    walk_close(walk);
    return count;
}

START_TEST(walks_that_resume_from_a_key_meet_each_once_and_in_order_while_others_come_and_go)
{
    write_range(0, KEPT, "1");
    struct buffer last = {0};
    for (size_t step = 0, end = false; !end; step++) {
        struct walk *walk = walk_open(store, &(struct walk_options){.reverse = _i});
        if (last.size > 0) {
            walk_pass(walk, buffer_span(&last), false);
        }
        ck_assert_int_eq(walk_step(walk, 500, SIZE_MAX), WALK_MORE);
        for (struct entry *entry; (entry = walk_next(walk)) != NULL;) {
            int order = span_compare(entry_key(entry), buffer_span(&last));
            if (seen[number_of(entry)]++ > 0 || (last.size > 0 && (order < 0) != _i)) {
                ck_abort_msg("key %zu came twice, or out of order", number_of(entry));
            }
            buffer_clear(&last);
            buffer_append_span(&last, entry_key(entry));
        }
        end = walk_at_end(walk);
        walk_close(walk);
        if (step < 6) {
            write_range(KEPT, KEYS, step % 2 == 0 ? "1" : NULL);
        }
    }
    ck_assert_ptr_null(memchr(seen, 0, KEPT));
    buffer_free(&last);
}
END_TEST

START_TEST(a_walk_passes_over_other_prefixes_and_expired_and_pending_keys)
{
    write_range(0, 30, "1");
    write_now(numbered(20), "expired", 2000);
    plan_write(numbered(21), "pending", ENTRY_NEVER, NULL);
    plan_write(numbered(22), NULL, ENTRY_NEVER, NULL);
    plan_write(numbered(200), "pending", ENTRY_NEVER, NULL);
    struct walk_options options = {.prefix = SPAN("2"), .now = 2000};
    ck_assert_uint_eq(take_all(walk_open(store, &options), "1"), 10);
    commit_all();
}
END_TEST

START_TEST(a_step_stops_at_its_bytes_and_keeps_what_it_gathered_alive)
{
    store_again((struct store_options){0});
    write_range(100, 200, "123456");
    struct walk *walk = walk_open(store, &(struct walk_options){0});
    ck_assert_int_eq(walk_step(walk, SIZE_MAX, 95), WALK_MORE);
    write_range(100, 200, NULL);
    ck_assert_uint_eq(take_entries(walk, "123456"), 10);
    walk_close(walk);
}
END_TEST

START_TEST(a_count_of_many_keys_takes_many_steps)
{
    const size_t keys = 3 * (size_t)KEYS;
    write_range(0, keys, "1");
    struct walk *walk = walk_open(store, &(struct walk_options){0});
    uint64_t count = 0;
    for (bool more = true; more;) {
        uint64_t before = count;
        more = walk_count(walk, &count);
        ck_assert_uint_le(count - before, keys / 5);
    }
    ck_assert_uint_eq(count, keys);
    walk_close(walk);
}
END_TEST

START_TEST(a_frozen_walk_shows_one_revision_whatever_is_written)
{
    write_range(0, KEYS / 2, "then");
    plan_write(numbered(0), "pending", ENTRY_NEVER, NULL);
    struct walk *walk = walk_open(store, &(struct walk_options){.frozen = true});
    commit_all();
    uint64_t random = 1;
    size_t count = 0;
    while (walk_step(walk, 700, SIZE_MAX) == WALK_MORE) {
        for (size_t i = 0; i < 600; i++) {
            struct key key = numbered(test_random_below(&random, KEYS));
            bool removes = i % 3 == 0 && store_get(store, key, now) != NULL;
            write_now(key, removes ? NULL : "now", ENTRY_NEVER);
        }
        count += take_entries(walk, "then");
    }
    ck_assert_uint_eq(count, KEYS / 2);
    walk_close(walk);
}
END_TEST

START_TEST(frozen_walks_share_one_allowance_and_the_slowest_is_broken_off)
{
    store_again((struct store_options){0});
    store_limit_readers(store, 600 * 1000, 0);
    write_range(0, KEYS, "then");
    struct walk *slow = walk_open(store, &(struct walk_options){.frozen = true});
    struct walk *quick = walk_open(store, &(struct walk_options){.frozen = true});
    size_t count = 0;
    while (count < KEYS - 5000) {
        ck_assert_int_eq(walk_step(quick, 500, SIZE_MAX), WALK_MORE);
        count += take_entries(quick, "then");
    }
    write_range(0, KEYS, NULL);
    store_upkeep(store, now);
    ck_assert_uint_le(store_buffer_bytes(store), 600 * 1000);
    ck_assert_int_eq(walk_step(slow, 1, 1), WALK_OVERRUN);
    walk_close(slow);
    ck_assert_uint_eq(count + take_all(quick, "then"), KEYS);
}
END_TEST

START_TEST(a_large_entry_that_is_gathered_but_not_yet_taken_is_the_last_of_its_step)
{
    static char large[100000];
    memset(large, '1', sizeof large - 1);
    write_range(0, 3, "1");
    write_range(3, 4, large);
    write_range(4, 6, "1");
    struct walk *walk = walk_open(store, &(struct walk_options){.frozen = true});
    ck_assert_ptr_null(walk_last(walk));
    ck_assert_int_eq(walk_step(walk, 100, 1000), WALK_MORE);
    for (size_t i = 0; i < 4; i++) {
        ck_assert_ptr_nonnull(walk_next(walk));
        ck_assert_uint_ge(walk_last(walk)->value_size, sizeof large - 1);
    }
    ck_assert_ptr_null(walk_next(walk));
    ck_assert_ptr_null(walk_last(walk));
    walk_close(walk);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("walk");
    TCase *tcase = store_case(suite, "walk");
    tcase_add_loop_test(
        tcase, walks_that_resume_from_a_key_meet_each_once_and_in_order_while_others_come_and_go, 0,
        2);
    tcase_add_test(tcase, a_walk_passes_over_other_prefixes_and_expired_and_pending_keys);
    tcase_add_test(tcase, a_step_stops_at_its_bytes_and_keeps_what_it_gathered_alive);
    tcase_add_test(tcase, a_count_of_many_keys_takes_many_steps);
    tcase_add_test(tcase, a_frozen_walk_shows_one_revision_whatever_is_written);
    tcase_add_test(tcase, frozen_walks_share_one_allowance_and_the_slowest_is_broken_off);
    tcase_add_test(tcase, a_large_entry_that_is_gathered_but_not_yet_taken_is_the_last_of_its_step);
    return suite;
}
