/* Locks across failovers, in a group where one member's wall clock is an hour ahead. */
#include "base/clock.h"
#include "support/false_clock.h"
#include "system/group/caller.h"
#include "system/group/data.h"
#include "system/group/faults.h"

#include <pthread.h>

enum {
    AHEAD = 1, /* the member */
    CONTENDERS = 3,
    TTL_MILLISECONDS = 1500,
    /* The group's time may run 1% fast while it closes on the wall clock. */
    LEASE_MILLISECONDS = TTL_MILLISECONDS * 98 / 100
};

static struct group *start_with_one_clock_ahead(void)
{
    struct group *group =
        group_create((struct group_options){.size = 3, .variables = FALSE_CLOCK_VARIABLES});
    false_clock_set_wall(group->members[AHEAD], 3600);
    group_form(group);
    return group;
}

/* A client may count on its lock from the reply until one ttl after it sent the request. None ever
 * gives it back, so the lock changes hands only by expiring. */
static struct contest {
    pthread_mutex_t lock;
    uint64_t held_until;
    uint64_t fence;
    _Atomic size_t takings;
    _Atomic bool stop;
} contest = {.lock = PTHREAD_MUTEX_INITIALIZER};

static void note_taking(uint64_t sent, uint64_t fence)
{
    pthread_mutex_lock(&contest.lock);
    uint64_t now = clock_steady();
    uint64_t until = sent + (uint64_t)LEASE_MILLISECONDS * 1000000;
    if (now < until) {
        ck_assert_msg(now >= contest.held_until, "two clients hold the lock for %.0f ms",
                      (double)(contest.held_until - now) / 1e6);
        ck_assert_uint_gt(fence, contest.fence);
        contest.held_until = until;
        contest.fence = fence;
        contest.takings++;
    }
    pthread_mutex_unlock(&contest.lock);
}

static void *contend(void *argument)
{
    struct caller *caller = argument;
    while (!contest.stop) {
        struct http_call take = {"PUT", text("/v1/kv/lock?ttl=%dms", TTL_MILLISECONDS), SPAN("1"),
                                 "If-None-Match: *\r\n"};
        uint64_t sent = clock_steady();
        struct attempt attempt = caller_try(caller, take);
        if (attempt.fate == FATE_ANSWERED && attempt.reply->status != 412) {
            note_taking(sent, reply_version(assert_status(attempt.reply, 201)));
        }
        sleep_milliseconds(20);
    }
    return NULL;
}

static void await_taking(void)
{
    size_t before = contest.takings;
    for (unsigned naps = 0; contest.takings == before;) {
        keep_waiting(&naps, "the lock to change hands");
    }
}

static void assert_long_lock_is_held(struct group *group)
{
    group_settle(group);
    for (size_t i = 0; i < group->size; i++) {
        if (group_reaches(group, i)) {
            talk_to_member(group, i);
            const char *left = reply_header(assert_body(GET("/v1/kv/long"), "1"), "Walkkv-TTL");
            ck_assert_msg(strlen(left) == 4 && strcmp(left, "1700") > 0 &&
                              strcmp(left, "1800") <= 0,
                          "member %zu gives it %s s", i, left);
            assert_body(GET("/v1/kv/long?stale=true"), "1");
        }
    }
}

/* Each failover comes just after a taking, and is shorter than the ttl. */
START_TEST(two_clients_never_both_hold_a_lock_across_a_failover)
{
    struct group *group = start_with_one_clock_ahead();
    assert_status(group_call(group, AHEAD, "PUT", "/v1/kv/long?ttl=30m", "1"), 201);
    static struct caller callers[CONTENDERS];
    pthread_t threads[CONTENDERS];
    for (size_t i = 0; i < CONTENDERS; i++) {
        caller_init(&callers[i], group, i, 500);
        ck_assert_int_eq(pthread_create(&threads[i], NULL, contend, &callers[i]), 0);
    }

    await_taking();
    group_transfer(group, AHEAD);
    assert_long_lock_is_held(group);
    static const enum fault_kind FAULTS[] = {FAULT_KILL, FAULT_PAUSE};
    await_taking();
    for (size_t i = 0; i < COUNT_OF(FAULTS); i++) {
        size_t victim = fault_begin(group, (struct fault){FAULTS[i], true});
        assert_long_lock_is_held(group);
        fault_end(group, victim);
        assert_long_lock_is_held(group);
        await_taking();
    }

    contest.stop = true;
    for (size_t i = 0; i < CONTENDERS; i++) {
        ck_assert_int_eq(pthread_join(threads[i], NULL), 0);
        caller_close(&callers[i]);
    }
    finish_talking(group);
}
END_TEST

/* The one whose clock is ahead has the longest log, so it must lead, and it is half of those who
 * can say how long the group was down. */
START_TEST(downtime_counts_only_as_far_as_a_majority_of_clocks_agree)
{
    struct group *group = start_with_one_clock_ahead();
    server_kill(group->members[2]);
    talk_to_member(group, AHEAD);
    put("long?ttl=30m", "1");
    put("brief?ttl=300ms", "1");
    server_kill(group->members[0]);
    server_kill(group->members[AHEAD]);
    sleep_milliseconds(300);

    group_run(group, AHEAD);
    group_run(group, 2);
    ck_assert_uint_eq(group_leader(group), AHEAD);
    assert_long_lock_is_held(group);
    assert_status(GET("/v1/kv/brief"), 404);
    double skew = group_metric(group, AHEAD, "walkkv_group_clock_skew_seconds");
    ck_assert_msg(skew * skew > 3500.0 * 3500, "the skew is said to be %g s", skew);
    finish_talking(group);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("locks");
    TCase *tcase = test_case(suite, "clocks");
    tcase_add_test(tcase, two_clients_never_both_hold_a_lock_across_a_failover);
    tcase_add_test(tcase, downtime_counts_only_as_far_as_a_majority_of_clocks_agree);
    return suite;
}
