#include "http/known_heads.h"

#include "base/word.h"
#include "http/header_names.h"

enum {
    TARGET_LIMIT = 4096,
    DIGIT_LIMIT = 5,
    /* Heads that never repeat, as those with a changing If-Match, would otherwise push out the
     * rest. */
    STRANGERS_A_LESSON = 64
};

static const struct span STARTS[METHOD_OPTIONS] = {
    [METHOD_GET] = SPAN_INIT("GET /"),     [METHOD_HEAD] = SPAN_INIT("HEAD /"),
    [METHOD_PUT] = SPAN_INIT("PUT /"),     [METHOD_POST] = SPAN_INIT("POST /"),
    [METHOD_PATCH] = SPAN_INIT("PATCH /"), [METHOD_DELETE] = SPAN_INIT("DELETE /"),
};

/* Passes the bytes from $ to ~, except `stop`. Returns 0 if they do not end within `input`. */
static inline size_t pass_plain(struct span input, size_t at, char stop)
{
    for (; at + WORD_SIZE <= input.size && at < TARGET_LIMIT; at += WORD_SIZE) {
        uint64_t word = word_at(input.data + at);
        uint64_t marks = word_below(word, '$') | word_equal(word, 0x7f) | word_equal(word, stop);
        if (marks != 0) {
            return at + word_first_mark(marks);
        }
    }
    return 0;
}

static inline bool read_target(struct span input, struct recognition *found)
{
    if (input.size < WORD_SIZE) {
        return false;
    }
    found->method = METHOD_OTHER;
#pragma GCC unroll 8
    for (unsigned method = 0; method < METHOD_OPTIONS; method++) {
        if (memcmp(input.data, STARTS[method].data, STARTS[method].size) == 0) {
            found->method = method;
            found->path_at = STARTS[method].size - 1;
            break;
        }
    }
    if (found->method == METHOD_OTHER) {
        return false;
    }
    found->target_end = found->path_end = pass_plain(input, found->path_at, '?');
    if (input.data[found->path_end] == '?') {
        found->target_end = pass_plain(input, found->path_end, ' ');
    }
    return found->target_end > 0;
}

typedef unsigned char vector __attribute__((vector_size(16)));

static inline vector vector_at(const void *bytes)
{
    vector loaded;
    memcpy(&loaded, bytes, sizeof loaded);
    return loaded;
}

static inline vector misfits(const char *bytes, const struct known_head *head, size_t at)
{
    return (vector)(vector_at(bytes) - vector_at(head->text + at) > vector_at(head->leeway + at));
}

/* Whether `size` bytes may stand for those of the head from `from` on. It takes constant time, as
 * a known head may hold another client's token. */
static inline bool fits(const char *bytes, const struct known_head *head, size_t from, size_t size)
{
    if (size < sizeof(vector)) {
        unsigned wrong = 0;
        for (size_t at = 0; at < size; at++) {
            wrong |= (unsigned char)(bytes[at] - head->text[from + at]) > head->leeway[from + at];
        }
        return wrong == 0;
    }
    size_t last = size - sizeof(vector);
    vector wrong = misfits(bytes + last, head, from + last);
    for (size_t at = 0; at < last; at += sizeof(vector)) {
        wrong |= misfits(bytes + at, head, from + at);
    }
    uint64_t halves[2];
    memcpy(halves, &wrong, sizeof halves);
    return (halves[0] | halves[1]) == 0;
}

static inline size_t read_digits(struct span text, size_t *number)
{
    size_t digits = 0;
    for (*number = 0; digits < text.size && digits < DIGIT_LIMIT && text.data[digits] >= '0' &&
                      text.data[digits] <= '9';
         digits++) {
        *number = *number * 10 + (size_t)(text.data[digits] - '0');
    }
    return digits;
}

static inline bool matches(const struct known_head *head, struct span rest,
                           struct recognition *found)
{
    if (rest.size < head->size || !fits(rest.data, head, 0, head->length_at)) {
        return false;
    }
    found->head = head;
    found->digits = found->body_size = 0;
    size_t after = head->size - head->length_at;
    if (after > 0) {
        rest = span_after(rest, head->length_at);
        found->digits = read_digits(rest, &found->body_size);
        if (found->digits == 0 || found->body_size > KNOWN_BODY_LIMIT ||
            rest.size < found->digits + after ||
            !fits(rest.data + found->digits, head, head->length_at, after)) {
            return false;
        }
    }
    found->head_size = found->target_end + head->size + found->digits;
    return true;
}

bool known_heads_find(const struct known_heads *known, struct span input, struct recognition *found)
{
    if (!read_target(input, found)) {
        return false;
    }
    struct span rest = span_after(input, found->target_end);
    for (size_t i = 0; i < known->counts[found->method]; i++) {
        if (matches(&known->heads[found->method][i], rest, found)) {
            return true;
        }
    }
    return false;
}

void known_heads_read(const struct recognition *found, const char *head, struct call *call)
{
    const struct known_head *known = found->head;
    struct request *request = &call->request;
    request->head = head;
    request->method = found->method;
    request->path = (struct span){head + found->path_at, found->path_end - found->path_at};
    if (found->target_end > found->path_end) {
        size_t at = found->path_end + 1;
        request->query = (struct span){head + at, found->target_end - at};
    }
    request->local_host = known->local_host;
    request->header_bits = known->header_bits;
    for (unsigned bits = known->header_bits; bits != 0; bits &= bits - 1) {
        unsigned header = (unsigned)__builtin_ctz(bits);
        size_t at = known->headers[header].at;
        at += found->target_end + (at > known->length_at ? found->digits : 0);
        call->headers[header] = (struct extent){(uint16_t)at, known->headers[header].size};
    }
}

static bool starts_like(struct span text, struct span lower)
{
    return text.size >= lower.size && strncasecmp(text.data, lower.data, lower.size) == 0;
}

/* Finds the digits of a Content-Length that is written in the usual way. Returns false for another
 * way, and leaves `digits` empty at the end of `text` if there is none. */
static bool find_length(struct span text, struct span *digits)
{
    const struct span name = SPAN("content-length");
    *digits = span_after(text, text.size);
    for (struct span rest = text; rest.data != NULL;) {
        struct span line = span_cut(&rest, '\n');
        if (starts_like(line, name)) {
            line = span_after(line, name.size);
            if (digits->size > 0 || !span_starts_with(line, SPAN(": "))) {
                return false;
            }
            size_t number;
            line = span_after(line, 2);
            *digits = (struct span){line.data, read_digits(line, &number)};
            if (digits->size == 0 || number > KNOWN_BODY_LIMIT ||
                !span_is(span_after(line, digits->size), "\r")) {
                return false;
            }
        }
    }
    return true;
}

/* Whether llhttp or head.c might look at the value of this header line. */
static bool is_read(struct span line)
{
    static const struct span FRAMING[] = {SPAN_INIT("content-length"),
                                          SPAN_INIT("proxy-connection"), SPAN_INIT("upgrade")};
    bool read = false;
    for (size_t i = 0; i < COUNT_OF(FRAMING); i++) {
        read |= starts_like(line, FRAMING[i]);
    }
    for (unsigned header = 0; header < HEADER_COUNT; header++) {
        read |= starts_like(line, HEADER_NAMES[header]);
    }
    return read;
}

/* In a value that nothing reads, lets any visible character take the place of another. */
static void give_leeway(struct known_head *head)
{
    memset(head->leeway, 0, head->size);
    for (struct span rest = {head->text, head->size}; rest.data != NULL;) {
        struct span value = span_cut(&rest, '\n');
        if (is_read(span_cut(&value, ':'))) {
            continue;
        }
        for (size_t i = 0; i < value.size; i++) {
            size_t at = (size_t)(value.data - head->text) + i;
            if (head->text[at] >= '!' && head->text[at] <= '~') {
                head->text[at] = '!';
                head->leeway[at] = '~' - '!';
            }
        }
    }
}

static void remember(struct known_head *head, struct span text, struct span digits,
                     const struct call *call)
{
    head->size = (uint16_t)(text.size - digits.size);
    head->length_at = (uint16_t)(digits.data - text.data);
    memcpy(head->text, text.data, head->length_at);
    memcpy(head->text + head->length_at, digits.data + digits.size, head->size - head->length_at);
    give_leeway(head);
    head->local_host = call->request.local_host;
    head->header_bits = call->request.header_bits;
    for (unsigned header = 0; header < HEADER_COUNT; header++) {
        struct span value = call_header(call, header);
        if (value.data != NULL) {
            head->headers[header].at =
                (uint16_t)(value.data - text.data - (value.data > digits.data ? digits.size : 0));
            head->headers[header].size = (uint16_t)value.size;
        }
    }
}

void known_heads_learn(struct known_heads *known, struct span head, const struct call *call)
{
    enum method method = call->request.method;
    if (method >= METHOD_OPTIONS ||
        (call->request.header_bits & (BIT(HEADER_EXPECT) | BIT(HEADER_TRANSFER_ENCODING)))) {
        return;
    }
    bool full = known->counts[method] == KNOWN_HEADS_A_METHOD;
    struct recognition found;
    if ((full && ++known->strangers % STRANGERS_A_LESSON != 0) || !read_target(head, &found)) {
        return;
    }
    struct span text = span_after(head, found.target_end);
    struct span digits;
    if (text.size <= KNOWN_TEXT_LIMIT && span_starts_with(text, SPAN(" HTTP/1.1\r\n")) &&
        find_length(text, &digits) && !known_heads_find(known, head, &found)) {
        size_t place = full ? known->strangers / STRANGERS_A_LESSON % KNOWN_HEADS_A_METHOD
                            : known->counts[method]++;
        remember(&known->heads[method][place], text, digits, call);
    }
}
