#include "buffer.h"

#include <endian.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    SMALLEST_CAPACITY = 128
};

bool buffer_resize(struct buffer *buffer, size_t capacity)
{
    char *data = realloc(buffer->data, capacity);
    if (data == NULL) {
        buffer->failed = true;
        return false;
    }
    buffer->data = data;
    buffer->capacity = capacity;
    return true;
}

bool buffer_grow(struct buffer *buffer, size_t extra)
{
    if (buffer->failed || extra > SIZE_MAX / 2 - buffer->size) {
        buffer->failed = true;
        return false;
    }
    size_t needed = buffer->size + extra;
    size_t doubled = buffer->capacity > 0 ? buffer->capacity * 2 : SMALLEST_CAPACITY;
    return buffer_resize(buffer, needed > doubled ? needed : doubled);
}

/* The eight digits of a number below 10^8, the first in the lowest byte. Each step divides all the
 * parts at once: by 10,000, then 100, then 10. */
static uint64_t eight_digits(uint64_t number)
{
    uint64_t fours = number / 10000 | number % 10000 << 32;
    uint64_t hundreds = fours * 10486 >> 20 & 0x0000007f0000007f;
    uint64_t twos = hundreds | (fours - 100 * hundreds) << 16;
    uint64_t tens = twos * 103 >> 10 & 0x000f000f000f000f;
    return tens | (twos - 10 * tens) << 8;
}

/* Stores all eight bytes, and returns the end of those that count. */
static char *put_digits(char *out, uint64_t digits, bool padded)
{
    int zeros = padded ? 0 : __builtin_ctzll(digits | UINT64_C(1) << 56) / 8;
    uint64_t text = htole64((digits | 0x3030303030303030) >> 8 * zeros);
    memcpy(out, &text, sizeof text);
    return out + 8 - zeros;
}

/* Nearly every reply has a version or two, of up to sixteen digits. */
void buffer_append_number(struct buffer *buffer, uint64_t number)
{
    const uint64_t eight = 100000000;
    if (!buffer_reserve(buffer, 3 * sizeof eight)) {
        return;
    }
    char *out = buffer->data + buffer->size;
    if (number >= eight * eight) {
        out = put_digits(out, eight_digits(number / eight / eight), false);
    }
    if (number >= eight) {
        out = put_digits(out, eight_digits(number / eight % eight), number >= eight * eight);
    }
    out = put_digits(out, eight_digits(number % eight), number >= eight);
    buffer->size = (size_t)(out - buffer->data);
}

void buffer_vprintf(struct buffer *buffer, const char *format, va_list arguments)
{
    size_t needed = 1;
    while (buffer_reserve(buffer, needed)) {
        size_t room = buffer->capacity - buffer->size;
        va_list copy;
        va_copy(copy, arguments);
        int size = vsnprintf(buffer->data + buffer->size, room, format, copy);
        va_end(copy);
        if (size < 0) {
            buffer->failed = true;
            return;
        }
        if ((size_t)size < room) {
            buffer->size += (size_t)size;
            return;
        }
        needed = (size_t)size + 1;
    }
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(buffer, format, arguments);
    va_end(arguments);
}

void buffer_consume(struct buffer *buffer, size_t count)
{
    if (count > 0) {
        buffer->size -= count;
        memmove(buffer->data, buffer->data + count, buffer->size);
    }
}

void buffer_free(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}
