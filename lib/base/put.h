/* Writes text where the caller has made room, with no checks. Each returns the end of its text. */
#ifndef BASE_PUT_H
#define BASE_PUT_H

#include "base/span.h"
#include "base/word.h"

enum {
    PUT_NUMBER_ROOM = 3 * WORD_SIZE
};

static inline char *put_span(char *out, struct span text)
{
    memcpy(out, text.data, text.size);
    return out + text.size;
}

#define PUT(out, literal) put_span(out, SPAN(literal))

/* The eight digits of a number below 10^8, the first in the lowest byte. Each step divides all the
 * parts at once: by 10,000, then 100, then 10. */
static inline uint64_t eight_digits(uint32_t number)
{
    uint64_t fours = number / 10000 | (uint64_t)(number % 10000) << 32;
    uint64_t hundreds = fours * 10486 >> 20 & 0x0000007f0000007f;
    uint64_t twos = hundreds | (fours - 100 * hundreds) << 16;
    uint64_t tens = twos * 103 >> 10 & 0x000f000f000f000f;
    return tens | (twos - 10 * tens) << 8;
}

/* Stores all eight bytes, and returns the end of those that count. */
static inline char *put_digits(char *out, uint64_t number, bool padded)
{
    uint64_t digits = eight_digits((uint32_t)number);
    int zeros = padded ? 0 : __builtin_ctzll(digits | UINT64_C(1) << 56) / 8;
    uint64_t text = htole64((digits | EACH_BYTE('0')) >> 8 * zeros);
    memcpy(out, &text, sizeof text);
    return out + WORD_SIZE - zeros;
}

/* In decimal. Nearly every reply has a version or two, of up to sixteen digits. */
static inline char *put_number(char *out, uint64_t number)
{
    const uint64_t eight = 100000000;
    if (number < 100) {
        *out = (char)('0' + number / 10);
        out += number >= 10;
        *out = (char)('0' + number % 10);
        return out + 1;
    }
    if (number < eight) {
        return put_digits(out, number, false);
    }
    uint64_t high = number / eight;
    out = high < eight ? put_digits(out, high, false)
                       : put_digits(put_digits(out, high / eight, false), high % eight, true);
    return put_digits(out, number % eight, true);
}

#endif
