/* A server that knows a head must answer exactly as one that meets it for the first time. */
#include "fuzz/service.h"
#include "support/test.h"

static const struct span LESSONS[] = {
    SPAN_INIT("GET /v1/kv/a HTTP/1.1\r\nHost: localhost\r\nIf-None-Match: \"1\"\r\n\r\n"),
    SPAN_INIT("PUT /v1/kv/b?ttl=5 HTTP/1.1\r\nHost: [::1]\r\ncontent-length: 10\r\n"
              "If-None-Match: *\r\nOrigin: http://app.test\r\n\r\n[1,2,3,45]"),
    SPAN_INIT("DELETE /v1/kv/n HTTP/1.1\r\nContent-Length: 0\r\nHost: localhost\r\n\r\n"),
    SPAN_INIT("PUT /v1/kv/c HTTP/1.1\r\nTrace: 0 f\r\nContent-Type: a/b\r\nHost: [::1]\r\n"
              "Proxy-Connection: closf\r\nContent-Type: a/b\r\nContent-Length: 1\r\nId:7\r\n\r\n1"),
};

static bool knows(const struct service *service, struct span request)
{
    struct recognition found;
    return known_heads_find(&service->http.known_heads, request, &found);
}

static void say(struct service *service, struct span request, struct buffer *output)
{
    buffer_clear(output);
    service_talk(service, request, output);
}

/* Returns whether the request was recognised. What follows it shows where it was taken to end. */
static bool assert_same_answer(const struct known_heads *known, struct span request)
{
    struct buffer input = {0};
    buffer_append_span(&input, request);
    buffer_append_text(&input, "GET /v1/export HTTP/1.0\r\n\r\n");
    struct buffer outputs[2] = {0};
    struct service *services[] = {service_create(0, false), service_create(0, false)};
    services[0]->http.known_heads = *known;
    bool recognised = knows(services[0], buffer_span(&input));
    for (size_t i = 0; i < 2 && recognised; i++) {
        say(services[i], buffer_span(&input), &outputs[i]);
    }
    if (!span_equal(buffer_span(&outputs[0]), buffer_span(&outputs[1]))) {
        ck_abort_msg("%.*s\ngot %.*s", (int)request.size, request.data, (int)outputs[0].size,
                     outputs[0].data);
    }
    for (size_t i = 0; i < 2; i++) {
        service_destroy(services[i]);
        buffer_free(&outputs[i]);
    }
    buffer_free(&input);
    return recognised;
}

static struct service *taught(struct span lesson, bool with_tokens)
{
    struct service *service = service_create(0, with_tokens);
    struct buffer output = {0};
    say(service, lesson, &output);
    buffer_free(&output);
    return service;
}

START_TEST(no_byte_changed_added_or_removed_gets_another_answer)
{
    struct span lesson = LESSONS[_i];
    struct service *service = taught(lesson, false);
    const struct known_heads *known = &service->http.known_heads;
    ck_assert(assert_same_answer(known, lesson));
    size_t recognised = 0;
    struct buffer request = {0};
    for (size_t at = 0; at < lesson.size; at++) {
        for (unsigned edit = 0; edit <= 512; edit++) {
            buffer_clear(&request);
            buffer_append(&request, lesson.data, at);
            buffer_append(&request, &(char){(char)edit}, edit < 512);
            buffer_append_span(&request, span_after(lesson, at + (edit >= 256)));
            recognised += knows(service, buffer_span(&request)) &&
                          assert_same_answer(known, buffer_span(&request));
        }
    }
    ck_assert_uint_gt(recognised, 1000);
    buffer_free(&request);
    service_destroy(service);
}
END_TEST

#define FORM "GET /v1/kv/a HTTP/1.1\r\nHost: localhost\r\n%s: %s\r\n\r\n"

START_TEST(only_a_header_that_the_server_ignores_may_change)
{
    const char *const names[] = {"traceparent", "X-Request-Id", "If-None-Match", "Connection",
                                 "Upgrade"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        struct buffer first = {0};
        struct buffer second = {0};
        buffer_printf(&first, FORM, names[i], "\"4bf92f35\"");
        buffer_printf(&second, FORM, names[i], "\"00f067aa\"");
        struct service *service = taught(buffer_span(&first), false);
        ck_assert_msg(knows(service, buffer_span(&first)), "%s", names[i]);
        ck_assert(assert_same_answer(&service->http.known_heads, buffer_span(&second)) == (i < 2));
        service_destroy(service);
        buffer_free(&first);
        buffer_free(&second);
    }
}
END_TEST

START_TEST(a_head_that_needs_the_parser_is_not_remembered)
{
    static const char *const REQUESTS[] = {
        "GET /v1/kv/a HTTP/1.0\r\nConnection: keep-alive\r\n\r\n",
        "GET /v1/kv/a HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n",
        "GET /v1/kv/a HTTP/1.1\r\nHost: localhost\r\nAccept: a\r\nAccept: b\r\n\r\n",
        "GET /v1/kv/a HTTP/1.1\r\nHost: example.test\r\n\r\n",
        "GET http://localhost/v1/kv/a HTTP/1.1\r\nHost: example.test\r\n\r\n",
        "PUT /v1/kv/a HTTP/1.1\r\nHost: localhost\r\nContent-Length:1\r\n\r\n1",
        "PUT /v1/kv/a HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1 \r\n\r\n1",
        "PUT /v1/kv/a HTTP/1.1\r\nHost: [::1]\r\nExpect: 100-continue\r\nContent-Length: "
        "1\r\n\r\n1",
        "PUT /v1/kv/a HTTP/1.1\r\nHost: [::1]\r\nTransfer-Encoding: "
        "chunked\r\n\r\n1\r\n1\r\n0\r\n\r\n",
    };
    for (size_t i = 0; i < COUNT_OF(REQUESTS); i++) {
        struct service *service = taught(span_of(REQUESTS[i]), false);
        const size_t *counts = service->http.known_heads.counts;
        ck_assert_msg(counts[METHOD_GET] + counts[METHOD_PUT] == 0, "%s", REQUESTS[i]);
        service_destroy(service);
    }
}
END_TEST

START_TEST(a_known_head_loses_its_right_with_its_token)
{
    struct span request = SPAN("GET /v1/kv/a HTTP/1.1\r\nHost: localhost\r\n"
                               "Authorization: Bearer " READ_TOKEN "\r\n\r\n");
    struct service *service = taught(request, true);
    ck_assert(knows(service, request));
    ck_assert(tokens_load(&service->http.tokens, &(struct token_sources){.token = WRITE_TOKEN}));
    struct buffer output = {0};
    say(service, request, &output);
    ck_assert(span_starts_with(buffer_span(&output), SPAN("HTTP/1.1 401")));
    buffer_free(&output);
    service_destroy(service);
}
END_TEST

/* As when it was first sent to the Unix socket, where any name is allowed. */
START_TEST(a_known_head_with_a_foreign_host_is_refused_where_that_matters)
{
    struct span request = SPAN("GET /v1/kv/a HTTP/1.1\r\nHost: example.test\r\n\r\n");
    struct service *service = service_create(0, false);
    struct buffer output = {0};
    service->http.no_auth = true;
    say(service, request, &output);
    ck_assert(knows(service, request));
    service->http.no_auth = false;
    say(service, request, &output);
    ck_assert(span_starts_with(buffer_span(&output), SPAN("HTTP/1.1 403")));
    buffer_free(&output);
    service_destroy(service);
}
END_TEST

START_TEST(a_new_client_is_learnt_among_heads_that_filled_the_places)
{
    struct service *service = service_create(0, false);
    struct buffer request = {0};
    struct buffer output = {0};
    for (int i = 0; i < 100; i++) {
        buffer_clear(&request);
        buffer_printf(&request,
                      "GET /v1/kv/a HTTP/1.1\r\nHost: localhost\r\nIf-Match: \"%d\"\r\n\r\n",
                      i < 10 ? i : 10);
        say(service, buffer_span(&request), &output);
    }
    ck_assert(knows(service, buffer_span(&request)));
    buffer_free(&request);
    buffer_free(&output);
    service_destroy(service);
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("known heads");
    TCase *tcase = test_case(suite, "known heads");
    tcase_add_loop_test(tcase, no_byte_changed_added_or_removed_gets_another_answer, 0,
                        COUNT_OF(LESSONS));
    tcase_add_test(tcase, only_a_header_that_the_server_ignores_may_change);
    tcase_add_test(tcase, a_head_that_needs_the_parser_is_not_remembered);
    tcase_add_test(tcase, a_known_head_loses_its_right_with_its_token);
    tcase_add_test(tcase, a_known_head_with_a_foreign_host_is_refused_where_that_matters);
    tcase_add_test(tcase, a_new_client_is_learnt_among_heads_that_filled_the_places);
    return suite;
}
