#include "api/body.h"

#include "base/units.h"
#include "shard/page.h"

#include <sodium.h>

enum {
    STRAY_BODY_LIMIT = 64 * 1024 /* for a body that its route ignores */
};

static struct span without_quotes(struct span text)
{
    bool quoted = text.size >= 2 && text.data[0] == '"' && text.data[text.size - 1] == '"';
    return quoted ? (struct span){text.data + 1, text.size - 2} : text;
}

/* As span_cut() at a semicolon, but not at one within quotes. */
static struct span take_parameter(struct span *rest)
{
    bool quoted = false;
    for (size_t i = 0; i < rest->size; i++) {
        if (rest->data[i] == ';' && !quoted) {
            struct span parameter = {rest->data, i};
            *rest = span_after(*rest, i + 1);
            return parameter;
        }
        quoted ^= rest->data[i] == '"';
        i += quoted && rest->data[i] == '\\';
    }
    struct span last = *rest;
    *rest = SPAN_ABSENT;
    return last;
}

bool require_charset(struct call *call)
{
    struct span rest = call_header(call, HEADER_CONTENT_TYPE);
    span_cut(&rest, ';');
    while (rest.data != NULL) {
        struct span value = take_parameter(&rest);
        if (!span_is_like(span_trim(span_cut(&value, '=')), "charset")) {
            continue;
        }
        value = without_quotes(span_trim(value));
        if (value.size > 0 && !encoding_from_charset(value, &call->encoding)) {
            return REFUSE(call, PROBLEM_UNSUPPORTED_MEDIA,
                          "The charset %.*s is not supported. Send UTF-8, UTF-16, ISO-8859-1 or "
                          "Windows-1252.",
                          EXCERPT(value));
        }
    }
    return true;
}

static bool body_fits(struct input *input, uint64_t size)
{
    unsigned flags = input->route->flags;
    const struct api *api = input->api;
    if (flags & (ROUTE_VALUE | ROUTE_MOVE)) {
        size_t extra = flags & ROUTE_MOVE ? SHARD_MAP_SIZE_LIMIT + PAGE_SIZE_GOAL : 0;
        return size <= api->max_value_size + extra || input_fail(input, PROBLEM_VALUE_TOO_LARGE);
    }
    if (flags & ROUTE_BATCH) {
        return size <= api_envelope_limit(api) ||
               input_refuse(input, PROBLEM_BATCH_TOO_LARGE,
                            "A batch may have at most %s, four times --max-value-size. Split it, "
                            "or raise that.",
                            units_size(api_envelope_limit(api)).text);
    }
    return (flags & ROUTE_STREAMS) || size <= STRAY_BODY_LIMIT ||
           input_refuse(input, PROBLEM_BODY_TOO_LARGE,
                        "This request takes no body. Send it without one.");
}

static bool require_large_body_size(struct call *call, uint64_t size)
{
    struct input input = input_of(call);
    return body_fits(&input, size) || input_answer(&input, call);
}

bool require_body_size(struct call *call, uint64_t size)
{
    return (size <= STRAY_BODY_LIMIT && size <= call->api->max_value_size) ||
           require_large_body_size(call, size);
}

static bool convert(struct input *input)
{
    struct decoder decoder = {.encoding = input->encoding};
    struct buffer converted = {0};
    const char *fault = decoder_feed(&decoder, buffer_span(input->body), true, &converted);
    buffer_free(input->body);
    *input->body = converted;
    input->encoding = ENCODING_UTF8;
    if (converted.failed) {
        return input_fail(input, PROBLEM_OUT_OF_MEMORY);
    }
    if (fault != NULL) {
        return input_refuse(input, PROBLEM_INVALID_ENCODING, "%s", fault);
    }
    return body_fits(input, converted.size);
}

struct json_position body_locate(struct span text, struct json_position start, size_t offset)
{
    struct json_position at = json_locate(text, offset);
    at.column += at.line == 1 ? start.column - 1 : 0;
    at.line += start.line - 1;
    return at;
}

/* Failing other advice, a shell is the likeliest cause. */
static const char *remedy(struct span text, size_t offset)
{
    const char *advice = json_advice(text, offset);
    return advice != NULL
               ? advice
               : "Names and strings need double quotes, which shells remove: check your "
                 "quoting, as in -d '{\"a\":\"b\"}', or send a file with --data-binary @file.";
}

void body_refuse(struct input *input, struct span text, struct json_position start,
                 const struct json_error *error)
{
    struct json_position at = body_locate(text, start, error->offset);
    if (span_starts_with(text, SPAN("\x1f"))) {
        input_refuse(input, PROBLEM_INVALID_ENCODING,
                     "The body looks like gzip. Inflate it first, or for an import add "
                     "Content-Encoding: gzip.");
    } else if (text.size >= 2 && (text.data[0] == '\0') != (text.data[1] == '\0')) {
        input_refuse(
            input, PROBLEM_INVALID_ENCODING,
            "The body looks like UTF-16 without a byte-order mark. Save it as UTF-8, or add "
            "charset=utf-16 to Content-Type.");
    } else if (error->fault == JSON_NOT_UTF8) {
        input_refuse(input, PROBLEM_INVALID_ENCODING,
                     "The body is not UTF-8 at line %zu, column %zu. If its encoding is Latin-1 or "
                     "Windows-1252, save it as UTF-8, or add charset=windows-1252 to Content-Type.",
                     at.line, at.column);
    } else if (error->fault == JSON_TOO_DEEP) {
        input_refuse(input, PROBLEM_INVALID_JSON,
                     "The JSON nests too deep at line %zu, column %zu. A value may have %d levels.",
                     at.line, at.column, JSON_DEPTH_LIMIT);
    } else {
        input_refuse(input, PROBLEM_INVALID_JSON, "Invalid JSON at line %zu, column %zu: %s. %s",
                     at.line, at.column, error->reason, remedy(text, error->offset));
    }
}

bool body_read(struct input *input, unsigned envelope_depth)
{
    if (!encoding_is_plain(input->encoding, buffer_span(input->body)) && !convert(input)) {
        return false;
    }
    if (input->body->size == 0) {
        return input_refuse(
            input, PROBLEM_INVALID_JSON,
            "The body is empty. Send a JSON value; an empty string is written \"\".");
    }
    struct json_error error;
    if (!json_validate(buffer_span(input->body), JSON_DEPTH_LIMIT + envelope_depth, &error)) {
        body_refuse(input, buffer_span(input->body), (struct json_position){1, 1}, &error);
        return false;
    }
    return true;
}

/* Returns `count` if the name is not among `names`. */
static size_t find_name(struct span token, const char *const *names, size_t count)
{
    struct buffer unescaped = {0};
    struct span name = without_quotes(token);
    if (memchr(name.data, '\\', name.size) != NULL && json_append_unquoted(&unescaped, token)) {
        name = buffer_span(&unescaped);
    }
    size_t index = 0;
    while (index < count && !span_is(name, names[index])) {
        index++;
    }
    buffer_free(&unescaped);
    return index;
}

static void refuse_unknown(struct input *input, enum problem which, struct span name,
                           const char *const *names, size_t count)
{
    struct buffer known = {0};
    for (size_t i = 0; i < count; i++) {
        buffer_printf(&known, "%s%s", i > 0 ? ", " : "", names[i]);
    }
    input_refuse(input, which, "Unknown member %.*s. The members here are: %s.", EXCERPT(name),
                 known.size > 0 ? known.data : "");
    buffer_free(&known);
}

bool body_members(struct input *input, enum problem which, struct span object,
                  const char *const *names, size_t count, struct span *values)
{
    memset(values, 0, count * sizeof *values);
    if (json_type(object) != JSON_OBJECT) {
        return input_refuse(input, which, "Expected an object with \"%s\", but found %.*s",
                            names[0], EXCERPT(object));
    }
    struct json_iterator members = json_iterate(object);
    for (struct span name, value; json_next(&members, &name, &value);) {
        size_t index = find_name(name, names, count);
        if (index == count) {
            refuse_unknown(input, which, name, names, count);
            return false;
        }
        if (values[index].data != NULL) {
            return input_refuse(input, which, "The member \"%s\" appears twice. Give it once.",
                                names[index]);
        }
        values[index] = value;
    }
    return true;
}

bool body_string(struct input *input, enum problem which, const char *name, struct span member,
                 struct buffer *text)
{
    buffer_clear(text);
    if (member.data == NULL || json_type(member) != JSON_STRING) {
        input_refuse(input, which, "The member \"%s\" must be given, as a string.", name);
    } else if (!json_append_unquoted(text, member)) {
        input_refuse(input, which,
                     "The member \"%s\" has half a surrogate pair. Send whole characters.", name);
    } else if (text->failed) {
        input_fail(input, PROBLEM_OUT_OF_MEMORY);
    }
    return !input->refused;
}

bool body_key(struct input *input, enum problem which, struct span member, struct buffer *text,
              struct key *key)
{
    if (!body_string(input, which, "key", member, text) ||
        !input_key(input, buffer_span(text), PROBLEM_INVALID_KEY)) {
        return false;
    }
    *key = store_key(input->api->store, buffer_span(text));
    return true;
}

bool body_ttl(struct input *input, enum problem which, struct span member, int64_t *lifetime)
{
    return body_lacks(member) || input_ttl(input, which, without_quotes(member), lifetime);
}

struct entry *body_blob(struct input *input, enum problem which, struct span member,
                        struct span key, struct buffer *text)
{
    if (!body_string(input, which, "bytes", member, text)) {
        return NULL;
    }
    /* Decoding never overtakes its input, so it can work in place. */
    size_t size = 0;
    /* Some versions of libsodium take bytes beyond ASCII for digits. */
    unsigned char all = 0;
    for (size_t i = 0; i < text->size; i++) {
        all |= (unsigned char)text->data[i];
    }
    if (all >= 0x80 ||
        (text->size > 0 &&
         sodium_base642bin((unsigned char *)text->data, text->size, text->data, text->size, NULL,
                           &size, NULL, sodium_base64_VARIANT_ORIGINAL) != 0)) {
        input_refuse(input, which,
                     "The member \"bytes\" must be base64, with its padding and no line breaks.");
        return NULL;
    }
    struct entry *draft = size <= input->api->max_value_size
                              ? entry_draft(key, (struct span){text->data, size})
                              : NULL;
    if (draft == NULL) {
        input_fail(input, size <= input->api->max_value_size ? PROBLEM_OUT_OF_MEMORY
                                                             : PROBLEM_VALUE_TOO_LARGE);
        return NULL;
    }
    draft->blob = true;
    return draft;
}
