#include "store/watch.h"
#include "unit/store/fixture.h"

#define A key_of("a")

static size_t wakes;

static void count_wake(struct watch *woken)
{
    (void)woken;
    wakes++;
}

static struct watch watch = {.wake = count_wake};

static bool resume(struct watch_target target, uint64_t since)
{
    uint64_t from;
    return store_can_resume(store, target, since, &from) && watch_open(&watch, store, target, from);
}

#define ALL ((struct watch_target){0})
#define KEY(name) ((struct watch_target){.key = SPAN(name)})

static enum watch_status next_event(struct watch *reader, struct event *event)
{
    enum watch_status status;
    while ((status = watch_next(reader, event)) == WATCH_BUSY) {
    }
    return status;
}

/* Reads events that must follow `version` with no gap, and returns how that ended. */
static enum watch_status read_on(uint64_t *version)
{
    struct event event;
    enum watch_status status;
    while ((status = next_event(&watch, &event)) == WATCH_EVENT) {
        if (entry_version(event.entry) != ++*version) {
            ck_abort_msg("an event is missing or out of order");
        }
        entry_release(event.entry);
    }
    return status;
}

static void write_kilobytes(size_t count, bool with_upkeep)
{
    static char value[1024];
    memset(value, '1', sizeof value - 1);
    for (size_t i = 0; i < count; i++) {
        write_now(A, value, ENTRY_NEVER);
        if (with_upkeep) {
            store_upkeep(store, now);
        }
    }
}

START_TEST(a_watch_hears_of_a_change_once_it_commits_and_never_if_it_is_aborted)
{
    struct event event;
    ck_assert(resume(ALL, 0));
    plan_write(A, "aborted", ENTRY_NEVER, NULL);
    ck_assert_int_eq(watch_next(&watch, &event), WATCH_CAUGHT_UP);
    store_abort(store, 0, STORE_UNAVAILABLE);
    journal.held = 0;
    plan_write(A, "1", ENTRY_NEVER, NULL);
    plan_write(A, NULL, ENTRY_NEVER, NULL);
    ck_assert_uint_eq(wakes, 0);
    commit_all();
    ck_assert_uint_eq(wakes, 1);
    ck_assert(watch_next(&watch, &event) == WATCH_EVENT && span_is(entry_value(event.entry), "1"));
    entry_release(event.entry);
    ck_assert(watch_next(&watch, &event) == WATCH_EVENT && event.kind == CHANGE_DELETE);
    entry_release(event.entry);
    ck_assert_int_eq(watch_next(&watch, &event), WATCH_CAUGHT_UP);
    watch_close(&watch);
}
END_TEST

START_TEST(every_revision_resumes_with_no_gap_or_not_at_all)
{
    store_resume(store, 50);
    ck_assert(!resume(ALL, 49));
    write_kilobytes(300, true);
    size_t covered = 0;
    for (uint64_t since = 0; since < 400; since++) {
        uint64_t version = since;
        if (resume(ALL, since)) {
            ck_assert(read_on(&version) == WATCH_CAUGHT_UP && version == 350);
            watch_close(&watch);
            covered++;
        }
    }
    /* Each takes a kilobyte, and up to a quarter more from the allocator. */
    ck_assert(covered > 48 && covered <= 65);
}
END_TEST

START_TEST(a_burst_waits_for_a_watch_but_a_lag_past_the_allowance_loses_it)
{
    uint64_t version = 0;
    store_limit_readers(store, 4 << 20, 0);
    ck_assert(resume(ALL, version));
    write_kilobytes(2500, true);
    ck_assert(read_on(&version) == WATCH_CAUGHT_UP && version == 2500);
    write_kilobytes(5000, true);
    ck_assert(read_on(&version) == WATCH_LOST && version == 2500);
    ck_assert_uint_lt(store_buffer_bytes(store), 64 * 1024);
    watch_close(&watch);
}
END_TEST

START_TEST(other_keys_neither_wake_a_watch_nor_count_against_it)
{
    store_limit_readers(store, 0, 0);
    ck_assert(resume(KEY("ab"), 0));
    write_kilobytes(1000, true);
    write_now(key_of("abc"), "1", ENTRY_NEVER);
    uint64_t version = 1001;
    ck_assert(wakes == 0 && read_on(&version) == WATCH_CAUGHT_UP);
    write_now(key_of("ab"), "1", ENTRY_NEVER);
    ck_assert(wakes == 1 && read_on(&version) == WATCH_CAUGHT_UP && version == 1002);
    watch_close(&watch);
}
END_TEST

START_TEST(a_watch_that_resumes_keeps_what_the_history_drops_meanwhile)
{
    uint64_t version = 10;
    write_kilobytes(50, true);
    ck_assert(resume(ALL, version));
    write_kilobytes(500, true);
    ck_assert(read_on(&version) == WATCH_CAUGHT_UP && version == 550);
    watch_close(&watch);
}
END_TEST

START_TEST(writes_give_way_to_a_watch_that_is_far_behind_only_while_it_reads)
{
    store_limit_readers(store, 1 << 20, 0);
    ck_assert(resume(ALL, 0));
    write_kilobytes(500, true);
    ck_assert_int_eq(store_make_room(store, 1, now), STORE_OK);
    watch_note_progress(&watch);
    ck_assert_int_eq(store_make_room(store, 1, now), STORE_BUSY);
    ck_assert_int_eq(store_make_room(store, 1, now + 100), STORE_OK);
    watch_close(&watch);
}
END_TEST

static bool can_resume(struct watch_target target, uint64_t since)
{
    uint64_t from;
    return store_can_resume(store, target, since, &from);
}

START_TEST(a_revision_that_a_jump_skipped_never_resumes)
{
    write_now(key_of("quiet"), "1", ENTRY_NEVER);
    for (uint64_t jump = 1; jump <= 300; jump++) {
        ck_assert(store_rise_above(store, jump * 1000));
        write_kilobytes(1, true);
    }
    for (uint64_t since = 0; since < 301000; since++) {
        bool given = since % 1000 == 1;
        if ((can_resume(ALL, since) || can_resume(KEY("quiet"), since)) && !given) {
            ck_abort_msg("%zu resumes", (size_t)since);
        }
    }
    ck_assert(can_resume(ALL, 299001) && !can_resume(ALL, 100001));
    ck_assert(can_resume(KEY("quiet"), 100001) && can_resume(KEY("quiet"), 1));
    ck_assert(!can_resume(KEY("a"), 100001) && !can_resume(KEY("absent"), 100001));
}
END_TEST

START_TEST(a_clean_stop_resumes_until_the_history_drops_a_change)
{
    store_resume(store, 1000);
    ck_assert(!can_resume(ALL, 70));
    store_recall_stop(store, (struct store_stop){.revision = 70, .last_change = 7});
    write_kilobytes(10, true);
    ck_assert(can_resume(ALL, 70) && !can_resume(ALL, 8) && !can_resume(ALL, 999));
    uint64_t version = 1000;
    ck_assert(resume(ALL, 7) && read_on(&version) == WATCH_CAUGHT_UP && version == 1010);
    watch_close(&watch);
    write_kilobytes(100, true);
    ck_assert(!can_resume(ALL, 70) && !can_resume(ALL, 7));
}
END_TEST

static struct span random_name(uint64_t *random, char *name, size_t least)
{
    size_t size = least + test_random_below(random, 5 - least);
    for (size_t i = 0; i < size; i++) {
        name[i] = "abc"[test_random_below(random, 3)];
    }
    name[size] = '\0';
    return (struct span){name, size};
}

START_TEST(each_change_reaches_exactly_the_watches_that_match_as_they_come_and_go)
{
    static struct {
        struct watch watch;
        char name[8];
        bool exact;
    } readers[40];
    uint64_t random = 1;
    for (size_t step = 0; step < 5000; step++) {
        size_t chosen = test_random_below(&random, COUNT_OF(readers));
        watch_close(&readers[chosen].watch);
        readers[chosen].watch.wake = count_wake;
        readers[chosen].exact = step % 2 == 0;
        struct span name = random_name(&random, readers[chosen].name, readers[chosen].exact);
        struct watch_target target = {readers[chosen].exact ? name : SPAN_ABSENT, name};
        /* With memory short, it stays closed, and the tree must be none the worse. */
        fail_allocation_after(test_random_below(&random, 8), false);
        bool opened = watch_open(&readers[chosen].watch, store, target, store_revision(store));
        ck_assert(allocation_failed() != opened);

        char key[8];
        struct span written = random_name(&random, key, 1);
        write_now(key_of(key), "1", ENTRY_NEVER);
        for (size_t i = 0; i < COUNT_OF(readers); i++) {
            struct event event = {0};
            bool due = !watch_is_lost(&readers[i].watch) &&
                       (readers[i].exact ? span_equal : span_starts_with)(written,
                                                                          span_of(readers[i].name));
            if ((next_event(&readers[i].watch, &event) == WATCH_EVENT) != due) {
                ck_abort_msg("a watch of %s is wrong about %s", readers[i].name, key);
            }
            entry_release(event.entry);
        }
    }
    store_forget_history(store, store_revision(store));
    ck_assert_uint_eq(store_stats(store).watchers, 0);
}
END_TEST

START_TEST(short_of_memory_a_watch_is_lost_rather_than_given_a_gap)
{
    uint64_t version = 0;
    ck_assert(resume(ALL, version));
    write_kilobytes(_i == 0 ? 0 : 1, false);
    for (size_t i = 0; i < 300; i++) {
        plan_write(A, "1", ENTRY_NEVER, NULL);
    }
    fail_allocation_after(0, true);
    commit_all();
    ck_assert(allocation_failed());
    ck_assert_str_eq(value_of(A), "1");
    ck_assert_int_eq(read_on(&version), WATCH_LOST);
    watch_close(&watch);
    ck_assert(!resume(ALL, 0));
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("watch");
    TCase *tcase = store_case(suite, "watch");
    tcase_add_test(tcase, a_watch_hears_of_a_change_once_it_commits_and_never_if_it_is_aborted);
    tcase_add_test(tcase, every_revision_resumes_with_no_gap_or_not_at_all);
    tcase_add_test(tcase, a_burst_waits_for_a_watch_but_a_lag_past_the_allowance_loses_it);
    tcase_add_test(tcase, other_keys_neither_wake_a_watch_nor_count_against_it);
    tcase_add_test(tcase, a_watch_that_resumes_keeps_what_the_history_drops_meanwhile);
    tcase_add_test(tcase, writes_give_way_to_a_watch_that_is_far_behind_only_while_it_reads);
    tcase_add_test(tcase, a_revision_that_a_jump_skipped_never_resumes);
    tcase_add_test(tcase, a_clean_stop_resumes_until_the_history_drops_a_change);
    tcase_add_test(tcase, each_change_reaches_exactly_the_watches_that_match_as_they_come_and_go);
    tcase_add_loop_test(tcase, short_of_memory_a_watch_is_lost_rather_than_given_a_gap, 0, 2);
    return suite;
}
