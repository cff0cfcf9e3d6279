/* Finds where a run of plain bytes in a string ends. A byte is plain unless it is a quote, a
 * backslash, a control character or beyond ASCII. Nothing at or past `end` is read. */
#ifndef PLAIN_RUN_H
#define PLAIN_RUN_H

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

static inline bool is_plain_byte(unsigned char byte)
{
    return byte >= 0x20 && byte < 0x80 && byte != '"' && byte != '\\';
}

/* Eight bytes at a time, in a word. */
static inline const char *plain_run_end_portable(const char *at, const char *end)
{
    const uint64_t ones = UINT64_C(0x0101010101010101);
    for (; end - at >= 8; at += 8) {
        uint64_t word;
        memcpy(&word, at, sizeof word);
        /* Among ASCII bytes, a subtraction sets a top bit only by borrowing. */
        uint64_t borrows =
            (word - ones * 0x20) | ((word ^ ones * '"') - ones) | ((word ^ ones * '\\') - ones);
        if (((word | borrows) & ones * 0x80) != 0) {
            break;
        }
    }
    while (at < end && is_plain_byte((unsigned char)*at)) {
        at++;
    }
    return at;
}

static inline const char *plain_run_end(const char *at, const char *end)
{
#ifdef __SSE2__
    for (; end - at >= 16; at += 16) {
        __m128i bytes = _mm_loadu_si128((const __m128i *)at);
        /* Flipping bit 1 puts the quote just above the control characters, and the comparison
         * is signed, so it also catches the bytes beyond ASCII. */
        __m128i low = _mm_cmplt_epi8(_mm_xor_si128(bytes, _mm_set1_epi8(2)), _mm_set1_epi8(0x21));
        __m128i backslashes = _mm_cmpeq_epi8(bytes, _mm_set1_epi8('\\'));
        unsigned stops = (unsigned)_mm_movemask_epi8(_mm_or_si128(low, backslashes));
        if (stops != 0) {
            return at + __builtin_ctz(stops);
        }
    }
#endif
    return plain_run_end_portable(at, end);
}

#endif
