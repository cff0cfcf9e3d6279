/* Expiry keeps up with the writes, and is final. */
#include "system/pressure/budget.h"

#include "base/clock.h"
#include "support/false_clock.h"

#include <signal.h>
#include <stdio.h>

static void sleep_past(int64_t moment)
{
    while (clock_wall() <= moment) {
        sleep_milliseconds(1);
    }
}

static void assert_nothing_evicted(void)
{
    ck_assert_double_eq(server_metric(server, "walkkv_evictions_total"), 0);
    assert_body(GET("/v1/kv/lasting"), "1");
    assert_within_budget(0);
}

/* It pauses only if a fast machine would otherwise have more live keys than fit. */
START_TEST(short_lived_keys_never_fill_the_store)
{
    enum {
        MOST_LIVE = 30
    };
    start_capped(_i, 4 * MIB, 4 * MIB);
    put("lasting", "1");
    int64_t deadlines[MOST_LIVE] = {0};
    struct buffer operations = {0};
    for (size_t round = 0; round < SCALED(120); round++) {
        buffer_clear(&operations);
        for (size_t i = 0; i < 1000; i++) {
            buffer_printf(&operations, ",{'op':'put','key':'%zu/%zu','value':1,'ttl':0.05}", round,
                          i);
        }
        sleep_past(deadlines[round % MOST_LIVE]);
        assert_status(batch(client, operations.data + 1), 200);
        deadlines[round % MOST_LIVE] = clock_wall() + 50;
    }
    assert_nothing_evicted();
    buffer_free(&operations);
}

/* The server is paused over the deadline, so the write finds the store full of dead keys. */
START_TEST(a_write_that_needs_room_takes_that_of_dead_keys)
{
    start_capped(_i, 512 * 1024, 4 * MIB);
    put("lasting", "1");
    fill("dead/", 3000, 70, ",\"ttl\":0.3");
    ck_assert_int_eq(kill(server->pid, SIGSTOP), 0);
    sleep_past(clock_wall() + 300);
    client_send_call(client, (struct http_call){"PUT", "/v1/kv/a", .body = value_of_size(60000)});
    ck_assert_int_eq(kill(server->pid, SIGCONT), 0);
    assert_status(client_read(client), 201);
    put("b", value_of_size(300000).data);
    assert_nothing_evicted();
}

static void add_renewal(struct buffer *requests, size_t kind, const char *key, uint64_t version)
{
    const char *condition = text("If-Match: \"%" PRIu64 "\"\r\n", version);
    const char *checked = text("{\"ops\":[{\"op\":\"put\",\"key\":\"%s\",\"value\":1,"
                               "\"if_version\":%" PRIu64 "}]}",
                               key, version);
    const struct http_call calls[] = {
        {"POST", text("/v1/expire/%s?ttl=1h", key), SPAN_ABSENT, NULL},
        {"PUT", text("/v1/kv/%s?ttl=1h", key), SPAN("1"), condition},
        {"POST", "/v1/batch", span_of(checked), NULL},
    };
    http_call_append(requests, calls[kind % COUNT_OF(calls)]);
}

static bool is_seen(size_t kind, const char *key)
{
    switch (kind % 4) {
    case 0:
        return member(reply_json(GET("/v1/keys?prefix=%s", key)), "items")->child != NULL;
    case 1:
        return strstr(GET("/v1/export?prefix=%s", key)->body.data, "\"count\":1") != NULL;
    default:
        return GET("/v1/kv/%s", key)->status == 200;
    }
}

/* The renewal shares its sync with a large write, so that the deadline often passes meanwhile. */
START_TEST(a_renewal_that_races_the_deadline_never_brings_a_key_back)
{
    start_in_mode(1);
    struct client *renewer = client_connect(server);
    struct buffer requests = {0};
    uint64_t random = 1;
    for (size_t round = 0; round < 120; round++) {
        char key[32];
        snprintf(key, sizeof key, "lock/%03zu", round);
        uint64_t due = clock_steady() + 6000000 - test_random_below(&random, 2000000);
        buffer_clear(&requests);
        uint64_t version = put(text("%s?ttl=6ms", key), "1");
        http_call_append(&requests,
                         (struct http_call){"PUT", "/v1/kv/large", .body = value_of_size(100000)});
        add_renewal(&requests, round, key, version);
        while (clock_steady() < due) {
            nanosleep(&(struct timespec){.tv_nsec = 100000}, NULL);
        }
        client_send(renewer, buffer_span(&requests));
        bool missed = false;
        do {
            missed |= !is_seen(round, key);
        } while (client_sees_silence(renewer, 0));
        client_read(renewer);
        bool renewed = client_read(renewer)->status < 300;
        ck_assert_msg(!(missed && renewed), "in round %zu, the key was gone and then renewed",
                      round);
        ck_assert(is_seen(round, key) == renewed);
    }
    client_close(renewer);
    buffer_free(&requests);
}

/* ---- A wall clock that jumps ---- */

static void run_with_false_clock(void)
{
    server->options.variables = FALSE_CLOCK_VARIABLES;
    server_restart(server);
    reconnect();
}

START_TEST(a_jump_of_the_clock_is_logged_with_its_size)
{
    run_with_false_clock();
    /* A pause moves both clocks, and is no jump. */
    ck_assert_int_eq(kill(server->pid, SIGSTOP), 0);
    sleep_milliseconds(_i == 0 ? 1500 : 0);
    ck_assert_int_eq(kill(server->pid, SIGCONT), 0);
    put("a", "1");
    false_clock_set_wall(server, _i == 0 ? 3600 : -3600);
    const char *line = strstr(server_await_log(server, "clock"), "clock");
    while (line[-1] != '\n') {
        line--;
    }
    line = text("%.*s", (int)strcspn(line, "\n"), line);
    ck_assert_msg(strcasestr(line, "warn") != NULL &&
                      (strstr(line, " 3600") != NULL || strstr(line, " 3599") != NULL),
                  "%s", line);
}

START_TEST(a_key_that_was_seen_to_expire_stays_gone_when_the_clock_goes_back)
{
    start_in_mode(_i);
    run_with_false_clock();
    /* So many that the lock is not reclaimed at once. */
    fill("other/", 50000, 2, ",\"ttl\":\"20m\"");
    put("lock?ttl=30m", "1");
    false_clock_set_wall(server, 3600);
    assert_status(GET("/v1/kv/lock"), 404);
    false_clock_set_wall(server, 0);
    assert_status(GET("/v1/kv/lock"), 404);
    assert_status(POST("/v1/expire/lock?ttl=1h"), 404);

    /* Nor does the hour that was taken back count against a new key. */
    put("lock?ttl=30m", "2");
    assert_body(GET("/v1/kv/lock"), "2");
    put("brief?ttl=1ms", "3");
    sleep_milliseconds(3);
    assert_status(GET("/v1/kv/brief"), 404);
}

Suite *test_suite(void)
{
    Suite *suite = suite_create("expiry under pressure");
    TCase *tcase = fresh_server_case(suite, "expiry");
    tcase_add_loop_test(tcase, short_lived_keys_never_fill_the_store, 0, MODES);
    tcase_add_loop_test(tcase, a_write_that_needs_room_takes_that_of_dead_keys, 0, MODES);
    tcase_add_test(tcase, a_renewal_that_races_the_deadline_never_brings_a_key_back);
    tcase = fresh_server_case(suite, "clock");
    tcase_add_loop_test(tcase, a_jump_of_the_clock_is_logged_with_its_size, 0, 2);
    tcase_add_loop_test(tcase, a_key_that_was_seen_to_expire_stays_gone_when_the_clock_goes_back, 0,
                        2);
    return suite;
}
