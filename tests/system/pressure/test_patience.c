/* Who waits and who is closed when values that are being sent are deleted, and so pass the bound on
 * buffers. The server's clock moves only when a test says so. */
#include "system/pressure/budget.h"

#include "support/false_clock.h"

#include <signal.h>

enum {
    TICK_MILLISECONDS = 250,
    TICKS_A_SECOND = 4,
    SIP = 512 * 1024, /* more than the kernel holds, so the server sees that it was read */
    LARGE = 8000000,
    READERS = 3,
    CROWD = 800
};

static long milliseconds;
static struct client *readers[READERS];
static struct client *crowd[CROWD];

static void start_with_still_clock(const char *cap)
{
    static const char *flags[] = {NULL, "--in-memory", "--max-buffer-memory=16MiB",
                                  "--watch-history=0", NULL};
    flags[0] = cap;
    server->options.flags = flags;
    server->options.variables = FALSE_CLOCK_VARIABLES;
    milliseconds = 1000;
    false_clock_set_steady(server, milliseconds);
    server_restart(server);
    reconnect();
}

static void finish_clients(void)
{
    for (size_t i = 0; i < READERS; i++) {
        client_close(readers[i]);
        readers[i] = NULL;
    }
    for (size_t i = 0; i < CROWD; i++) {
        client_close(crowd[i]);
        crowd[i] = NULL;
    }
    false_clock_set_steady(server, 0);
}

static struct client *ask_for(const char *target, const char *body)
{
    struct client *reader = client_connect(server);
    narrow_window(reader);
    client_send_call(reader, (struct http_call){body != NULL ? "POST" : "GET", target,
                                                body != NULL ? span_of(body) : SPAN_ABSENT, NULL});
    return reader;
}

static struct client *begin_reading(const char *target, const char *body)
{
    struct client *reader = ask_for(target, body);
    assert_status(client_read_head(reader), 200);
    return reader;
}

static void sip(struct client *reader)
{
    struct buffer *input = &reader->input;
    ck_assert(buffer_reserve(input, SIP));
    ssize_t size = recv(reader->socket, buffer_end(input), SIP, MSG_WAITALL);
    input->size += size > 0 ? (size_t)size : 0;
}

/* The first `sipping` readers keep moving meanwhile. */
static void pass_ticks(unsigned ticks, size_t sipping)
{
    for (; ticks > 0; ticks--) {
        for (size_t i = 0; i < sipping; i++) {
            sip(readers[i]);
        }
        milliseconds += TICK_MILLISECONDS;
        false_clock_set_steady(server, milliseconds);
        for (size_t turns = 0; turns < 3; turns++) {
            assert_status(server_call(server, "GET", "/healthz", NULL), 200);
        }
    }
}

/* Returns false if the server broke the reply off. */
static bool read_rest(struct client *reader)
{
    enum piece piece;
    do {
        piece = client_try_read_piece(reader);
    } while (piece == PIECE_READ);
    return piece == PIECE_END;
}

static void await_waits(void)
{
    for (unsigned naps = 0; server_metric(server, "walkkv_buffer_waits_total") == 0;) {
        keep_waiting(&naps, "a request to wait");
    }
}

/* ---- Values in the middle of being sent ---- */

static const char *const DOWNLOADS[] = {"/v1/kv/large/", "/v1/export?prefix=large/"};

/* Each is on its way to a reader, and together they are half as large again as the bound. */
static void delete_values_being_sent(const char *route)
{
    for (size_t i = 0; i < READERS; i++) {
        put(text("large/%zu", i), value_of_size(LARGE).data);
    }
    for (size_t i = 0; i < READERS; i++) {
        readers[i] = begin_reading(text("%s%zu", route, i), NULL);
        sip(readers[i]);
    }
    for (size_t i = 0; i < READERS; i++) {
        assert_status(DELETE("/v1/kv/large/%zu", i), 204);
        sip(readers[i]);
    }
}

START_TEST(readers_who_finish_within_a_second_are_not_closed)
{
    start_with_still_clock("--max-memory=64MiB");
    delete_values_being_sent(DOWNLOADS[_i]);
    pass_ticks(TICKS_A_SECOND - 1, 0);
    put("small", "1"); /* The cap has room to spare, so it does not wait. */
    for (size_t i = 0; i < READERS; i++) {
        ck_assert(read_rest(readers[i]));
    }
}

START_TEST(after_a_second_only_the_reader_who_has_held_its_value_longest_is_closed)
{
    start_with_still_clock("--max-memory=64MiB");
    delete_values_being_sent(DOWNLOADS[_i]);
    pass_ticks(TICKS_A_SECOND + 2, READERS);
    for (size_t i = 0; i < READERS; i++) {
        ck_assert_int_eq(read_rest(readers[i]), i > 0);
    }
}

/* Returns the client whose write is waiting. */
static struct client *write_until_paused(void)
{
    struct client *writer = client_connect(server);
    double waits = server_metric(server, "walkkv_buffer_waits_total");
    for (size_t i = 0;; i++) {
        client_send_call(writer, (struct http_call){"PUT", text("/v1/kv/small/%zu", i),
                                                    .body = value_of_size(12000)});
        for (unsigned naps = 0; client_sees_silence(writer, 20); keep_waiting(&naps, "a write")) {
            if (server_metric(server, "walkkv_buffer_waits_total") > waits) {
                return writer;
            }
        }
        assert_status(client_read(writer), 201);
    }
}

/* Each is in the middle of a head, for which no room is asked. */
static void flood(size_t count)
{
    for (size_t i = 0; i < count; i++) {
        crowd[i] = client_connect(server);
        client_sendf(crowd[i], "GET / HTTP/1.1\r\nPad: %s", value_of_size(32000).data);
        assert_status(client_call(client, "GET", "/healthz", NULL), 200);
    }
}

enum ending {
    READERS_FINISH,
    A_SECOND_PASSES,
    MEMORY_GROWS,
    ENDINGS
};

START_TEST(writes_wait_before_data_and_buffers_together_pass_their_bounds)
{
    start_with_still_clock("--max-memory=26MiB");
    delete_values_being_sent(DOWNLOADS[0]);
    struct client *writer = write_until_paused();
    double total = server_metric(server, "walkkv_memory_bytes") + (double)READERS * LARGE;
    ck_assert_double_gt(total, (26 + 16) * MIB);
    ck_assert_double_lt(total, (26 + 16 + 2) * MIB);
    assert_status(GET("/v1/kv/small/0"), 200);
    assert_status(DELETE("/v1/kv/small/0"), 204);

    pass_ticks(_i == A_SECOND_PASSES ? TICKS_A_SECOND + 1 : 0, READERS);
    flood(_i == MEMORY_GROWS ? 80 : 0);
    for (size_t i = 0; i < READERS; i++) {
        ck_assert_int_eq(read_rest(readers[i]), i > 0 || _i == READERS_FINISH);
    }
    assert_status(client_read(writer), 201);
    client_close(writer);
}

/* The delete ends the pause, but the write behind it has met the pause by then. */
START_TEST(a_write_is_woken_when_its_own_connection_ends_the_pause)
{
    start_with_still_clock("--max-memory=26MiB");
    put("spare", value_of_size(500000).data);
    delete_values_being_sent(DOWNLOADS[0]);
    crowd[0] = write_until_paused();
    client_send(client, SPAN("DELETE /v1/kv/spare HTTP/1.1\r\nHost: localhost\r\n\r\n"
                             "POST /v1/incr/n HTTP/1.1\r\nHost: localhost\r\n\r\n"));
    assert_status(client_read(client), 204);
    assert_status(client_read(client), 200);
    assert_status(client_read(crowd[0]), 201);
}

START_TEST(a_paused_write_is_answered_before_the_server_stops)
{
    start_with_still_clock("--max-memory=26MiB");
    delete_values_being_sent(DOWNLOADS[0]);
    crowd[0] = write_until_paused();
    ck_assert_int_eq(kill(server->pid, SIGTERM), 0);
    server_await_log(server, "stopping");
    false_clock_set_steady(server, milliseconds + 3000); /* A stop may take 5 s. */
    assert_status(client_read(crowd[0]), 201);
    false_clock_set_steady(server, 0);
    ck_assert_int_eq(server_wait(server), 0);
}

START_TEST(a_reader_of_a_small_replaced_value_is_not_closed_for_others)
{
    enum {
        COPIES = 100
    };
    start_with_still_clock("--max-memory=64MiB");
    put("modest", value_of_size(17000).data);
    crowd[0] = ask_for("/v1/kv/modest", NULL);
    for (size_t i = 1; i < COPIES; i++) {
        client_send_call(crowd[0], (struct http_call){.method = "GET", .target = "/v1/kv/modest"});
        assert_status(GET("/healthz"), 200);
    }
    put("modest", "1");
    pass_ticks(1, 0);
    delete_values_being_sent(DOWNLOADS[0]);
    pass_ticks(TICKS_A_SECOND + 2, READERS);
    ck_assert(!read_rest(readers[0]));
    for (size_t i = 0; i < COPIES; i++) {
        assert_status(client_read(crowd[0]), 200);
    }
}

START_TEST(a_flood_of_unfinished_heads_is_shed_at_once_and_stops_no_write)
{
    start_with_still_clock("--max-memory=1MiB");
    flood(CROWD);
    put("small", "1");
    ck_assert_double_gt(server_metric(server, "walkkv_connections_shed_total"), 0);
    ck_assert_double_lt(server_metric(server, "walkkv_buffer_bytes"), (1 + 16 + 2) * MIB);
}

/* ---- What an export has yet to send ---- */

#define GET_TWICE \
    "{\"ops\":[{\"op\":\"get\",\"key\":\"large\"},{\"op\":\"get\",\"key\":\"large\"}]}"

/* The backlog is within the readers' half of the bound, but does not fit beside GET_TWICE's reply.
 */
static void store_for_a_backlog(void)
{
    start_with_still_clock("--max-memory=64MiB");
    put("large", value_of_size(7000000).data);
    fill("key/", 780, 10000, "");
}

static struct client *begin_export_and_delete_its_keys(void)
{
    struct client *export = begin_reading("/v1/export?prefix=key/", NULL);
    assert_status(DELETE("/v1/keys?prefix=key/"), 200);
    return export;
}

/* In the first run the export finishes in time, and in the second it does not. */
START_TEST(a_reply_that_was_given_room_is_not_closed_for_a_backlog)
{
    store_for_a_backlog();
    readers[0] = begin_reading("/v1/batch", GET_TWICE);
    readers[1] = begin_export_and_delete_its_keys();
    pass_ticks(_i == 0 ? TICKS_A_SECOND - 1 : TICKS_A_SECOND + 1, _i == 0 ? 0 : 2);
    ck_assert_int_eq(read_rest(readers[1]), _i == 0);
    ck_assert(read_rest(readers[0]));
}

START_TEST(a_backlog_gets_no_more_room_for_a_value_that_another_is_being_sent)
{
    start_with_still_clock("--max-memory=64MiB");
    put("large", value_of_size(LARGE).data);
    fill("key/", 1300, 10000, "");
    readers[0] = begin_reading("/v1/kv/large", NULL);
    assert_status(DELETE("/v1/kv/large"), 204);
    sip(readers[0]);
    readers[1] = begin_export_and_delete_its_keys();
    pass_ticks(TICKS_A_SECOND + 2, 2);
    ck_assert(read_rest(readers[0]));
    ck_assert(!read_rest(readers[1]));
}

/* In the first run the export finishes in time, and in the second it does not. */
START_TEST(a_large_request_waits_a_second_before_an_export_is_broken_off_for_it)
{
    store_for_a_backlog();
    readers[0] = begin_export_and_delete_its_keys();
    readers[1] = ask_for("/v1/batch", GET_TWICE);
    await_waits();
    pass_ticks(_i == 0 ? TICKS_A_SECOND - 1 : TICKS_A_SECOND, 1);
    ck_assert_int_eq(read_rest(readers[0]), _i == 0);
    assert_status(client_read(readers[1]), 200);
}

/* ---- Requests that wait ---- */

/* The page goes on from the key at which it waited, in either direction. */
START_TEST(a_listing_that_waits_for_room_keeps_no_value_alive)
{
    store_for_a_backlog();
    put("page/a", "1");
    put("page/b", value_of_size(4000000).data);
    put("page/c", "3");
    readers[0] = begin_reading("/v1/batch", GET_TWICE);
    readers[1] =
        ask_for(text("/v1/keys?prefix=page/&values=true%s", _i ? "&reverse=true" : ""), NULL);
    await_waits();
    put("page/b", "2");
    ck_assert_double_lt(server_metric(server, "walkkv_buffer_bytes"), 15000000);
    ck_assert(read_rest(readers[0]));
    const cJSON *items = member(reply_json(assert_status(client_read(readers[1]), 200)), "items");
    ck_assert_int_eq(cJSON_GetArraySize(items), 3);
    for (int i = 0; i < 3; i++) {
        ck_assert_uint_eq(member_number(cJSON_GetArrayItem(items, i), "value"), _i ? 3 - i : 1 + i);
    }
}

Suite *test_suite(void)
{
    Suite *suite = suite_create("patience");
    TCase *tcase = fresh_server_case(suite, "patience");
    tcase_add_checked_fixture(tcase, NULL, finish_clients);
    tcase_add_loop_test(tcase, readers_who_finish_within_a_second_are_not_closed, 0,
                        COUNT_OF(DOWNLOADS));
    tcase_add_loop_test(tcase,
                        after_a_second_only_the_reader_who_has_held_its_value_longest_is_closed, 0,
                        COUNT_OF(DOWNLOADS));
    tcase_add_loop_test(tcase, writes_wait_before_data_and_buffers_together_pass_their_bounds, 0,
                        ENDINGS);
    tcase_add_test(tcase, a_write_is_woken_when_its_own_connection_ends_the_pause);
    tcase_add_test(tcase, a_paused_write_is_answered_before_the_server_stops);
    tcase_add_test(tcase, a_reader_of_a_small_replaced_value_is_not_closed_for_others);
    tcase_add_test(tcase, a_backlog_gets_no_more_room_for_a_value_that_another_is_being_sent);
    tcase_add_test(tcase, a_flood_of_unfinished_heads_is_shed_at_once_and_stops_no_write);
    tcase_add_loop_test(tcase, a_reply_that_was_given_room_is_not_closed_for_a_backlog, 0, 2);
    tcase_add_loop_test(tcase, a_large_request_waits_a_second_before_an_export_is_broken_off_for_it,
                        0, 2);
    tcase_add_loop_test(tcase, a_listing_that_waits_for_room_keeps_no_value_alive, 0, 2);
    return suite;
}
