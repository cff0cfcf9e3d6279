#include "base/utf8.h"
#include "support/test.h"

#include <inttypes.h>
#include <stdio.h>

static struct buffer out;

static void assert_out(const char *expected)
{
    buffer_append_byte(&out, '\0');
    ck_assert(!out.failed);
    ck_assert_str_eq(out.data, expected);
    buffer_free(&out);
}

START_TEST(cutting_tells_an_empty_last_part_from_none)
{
    struct span rest = SPAN("a,,b,");
    const char *const parts[] = {"a", "", "b", ""};
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        ck_assert_ptr_nonnull(rest.data);
        ck_assert(span_is(span_cut(&rest, ','), parts[i]));
    }
    ck_assert_ptr_null(rest.data);
}

START_TEST(spans_compare_by_their_whole_length)
{
    ck_assert(span_is(span_trim(SPAN(" \t a b\r\n")), "a b"));
    ck_assert(span_is_like(SPAN("Keep-Alive"), "keep-alive"));
    ck_assert(!span_is_like(SPAN("close\0"), "close"));
    ck_assert(!span_starts_with(SPAN("a"), SPAN("ab")));
    ck_assert(span_equal(SPAN_ABSENT, SPAN("")));
}

START_TEST(a_number_is_written_as_printf_writes_it)
{
    uint64_t seed = 1;
    for (unsigned round = 0; round < 768; round++) {
        uint64_t number = round < 128 ? round : test_random(&seed) >> round % 64;
        number = round == 128 ? UINT64_MAX : number;
        char expected[24];
        snprintf(expected, sizeof expected, "%" PRIu64, number);
        buffer_append_number(&out, number);
        assert_out(expected);
    }
}

START_TEST(formatted_text_may_end_anywhere_around_the_capacity)
{
    for (int width = 120; width < 136; width++) {
        buffer_printf(&out, "%*d", width, 7);
        ck_assert_uint_eq(out.size, width);
        buffer_consume(&out, out.size - 2);
        assert_out(" 7");
    }
}

START_TEST(a_failed_append_is_flagged_and_keeps_earlier_bytes)
{
    buffer_append_text(&out, "kept");
    ck_assert(!buffer_reserve(&out, SIZE_MAX - 1));
    ck_assert(out.failed);
    ck_assert(span_is(buffer_span(&out), "kept"));
    buffer_clear(&out);
    assert_out("");
}

START_TEST(every_code_point_but_a_surrogate_is_valid_when_written)
{
    for (uint32_t code_point = 0; code_point <= 0x110000; code_point++) {
        buffer_clear(&out);
        utf8_append(&out, code_point);
        bool valid = code_point < 0xd800 || (code_point > 0xdfff && code_point < 0x110000);
        if (utf8_character_size(buffer_span(&out)) != (valid ? out.size : 0)) {
            ck_abort_msg("wrong about U+%04X", code_point);
        }
    }
    buffer_free(&out);
}

START_TEST(overlong_and_cut_characters_are_invalid)
{
    const char *const texts[] = {"\xc0\xaf", "\xe0\x9f\xbf", "\xf0\x8f\xbf\xbf",
                                 "\x80",     "a\xe2\x82",    "\xe2\x82z"};
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        ck_assert(!utf8_valid(span_of(texts[i])));
    }
    ck_assert(utf8_valid(SPAN("aé测😀")));
}

START_TEST(printable_text_cannot_steer_a_terminal)
{
    utf8_append_printable(&out, SPAN("é\x1b[2J\n\0\x7f\xc2\x9b\xff"));
    assert_out("é\\x1b[2J\\x0a\\x00\\x7f\\xc2\\x9b\\xff");
}

START_TEST(quoted_text_is_a_json_string)
{
    utf8_append_quoted(&out, SPAN("é\"\\\n\0\xffz"));
    assert_out("\"é\\\"\\\\\\n\\u0000\\ufffdz\"");
}

Suite *test_suite(void)
{
    Suite *suite = suite_create("text");
    TCase *tcase = test_case(suite, "text");
    tcase_add_test(tcase, cutting_tells_an_empty_last_part_from_none);
    tcase_add_test(tcase, spans_compare_by_their_whole_length);
    tcase_add_test(tcase, a_number_is_written_as_printf_writes_it);
    tcase_add_test(tcase, formatted_text_may_end_anywhere_around_the_capacity);
    tcase_add_test(tcase, a_failed_append_is_flagged_and_keeps_earlier_bytes);
    tcase_add_test(tcase, every_code_point_but_a_surrogate_is_valid_when_written);
    tcase_add_test(tcase, overlong_and_cut_characters_are_invalid);
    tcase_add_test(tcase, printable_text_cannot_steer_a_terminal);
    tcase_add_test(tcase, quoted_text_is_a_json_string);
    return suite;
}
