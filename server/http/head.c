/* llhttp decides where a message ends. The head is kept whole and split into lines here, because
 * llhttp 8 lets through what a proxy might read otherwise (bare LF, folded lines, empty names), and
 * because spans into one copy cost less than a callback for each piece. */
#include "http/head.h"

#include "api/problem.h"
#include "http/header_names.h"

static const unsigned LIST_HEADERS = BIT(HEADER_ACCEPT) | BIT(HEADER_CONNECTION) |
                                     BIT(HEADER_CONTENT_ENCODING) | BIT(HEADER_EXPECT) |
                                     BIT(HEADER_IF_MATCH) | BIT(HEADER_IF_NONE_MATCH) |
                                     BIT(HEADER_TRANSFER_ENCODING) | BIT(HEADER_UPGRADE);

static enum method method_of(const llhttp_t *parser)
{
    switch (parser->method) {
    case HTTP_GET:
        return METHOD_GET;
    case HTTP_HEAD:
        return METHOD_HEAD;
    case HTTP_PUT:
        return METHOD_PUT;
    case HTTP_POST:
        return METHOD_POST;
    case HTTP_PATCH:
        return METHOD_PATCH;
    case HTTP_DELETE:
        return METHOD_DELETE;
    case HTTP_OPTIONS:
        return METHOD_OPTIONS;
    default:
        return METHOD_OTHER;
    }
}

/* Absent unless the line ends in CRLF. */
static struct span take_line(struct span *rest)
{
    struct span line = span_cut(rest, '\n');
    if (rest->data == NULL || line.size == 0 || line.data[line.size - 1] != '\r') {
        return SPAN_ABSENT;
    }
    line.size--;
    return line;
}

/* llhttp has checked that `name` is a token, and there this bit tells only letters' case. */
static bool is_named(struct span name, struct span lower)
{
    if (name.size != lower.size) {
        return false;
    }
    int differences = 0;
    for (size_t i = 0; i < lower.size; i++) {
        differences |= (name.data[i] | 0x20) ^ lower.data[i];
    }
    return differences == 0;
}

static enum header header_named(struct span name)
{
    /* Unrolled, the table turns into constants. */
#pragma GCC unroll 32
    for (unsigned header = 0; header < HEADER_COUNT; header++) {
        if (is_named(name, HEADER_NAMES[header])) {
            return header;
        }
    }
    return HEADER_COUNT;
}

/* Gives each header in `repeated` all its lines as one list, after the head. The lists together are
 * shorter than the lines, so they stay within an extent's reach. */
static bool join_lists(struct exchange *exchange, struct span lines, unsigned repeated)
{
    struct buffer *head = &exchange->head;
    size_t lines_at = (size_t)(lines.data - head->data);
    if (!buffer_resize(head, head->size + lines.size)) {
        problem_no_memory(&exchange->call);
        return false;
    }
    exchange->joined = true;
    exchange->call.request.head = head->data;
    lines.data = head->data + lines_at;
    for (unsigned header = 0; header < HEADER_COUNT; header++) {
        if (!(repeated & BIT(header))) {
            continue;
        }
        size_t start = head->size;
        for (struct span rest = lines, line; (line = take_line(&rest)).size > 0;) {
            if (header_named(span_cut(&line, ':')) == header) {
                buffer_append_text(head, head->size > start ? "," : "");
                buffer_append_span(head, span_trim(line));
            }
        }
        call_set_header(&exchange->call, header, span_after(buffer_span(head), start));
    }
    return true;
}

static bool read_headers(struct exchange *exchange, struct span lines)
{
    struct call *call = &exchange->call;
    unsigned repeated = 0;
    struct span rest = lines;
    struct span line;
    while ((line = take_line(&rest)).size > 0) {
        struct span name = span_cut(&line, ':');
        if (line.data == NULL || name.size == 0 || name.data[0] <= ' ' ||
            name.data[name.size - 1] <= ' ') {
            return REFUSE(call, PROBLEM_BAD_REQUEST,
                          "A header is folded or has no name. Write each as Name: value.");
        }
        enum header header = header_named(name);
        if (header == HEADER_COUNT) {
            continue;
        }
        struct span value = span_trim(line);
        if (call->request.header_bits & BIT(header)) {
            /* A library and its user often both add the same Content-Type. */
            bool harmless =
                header == HEADER_CONTENT_TYPE && span_equal(value, call_header(call, header));
            if (!(LIST_HEADERS & BIT(header)) && !harmless) {
                return REFUSE(call, PROBLEM_INVALID_HEADER,
                              "The request has %.*s twice. Send it once.", EXCERPT(name));
            }
            repeated |= LIST_HEADERS & BIT(header);
        }
        call_set_header(call, header, value);
    }
    if (line.data == NULL || rest.size > 0) {
        return REFUSE(call, PROBLEM_BAD_REQUEST, "Each line of a request's head must end in CRLF.");
    }
    return repeated == 0 || join_lists(exchange, lines, repeated);
}

/* The authority of an absolute target takes the place of Host. */
static bool read_target(struct call *call, struct span target)
{
    if (memchr(target.data, '#', target.size) != NULL) {
        return REFUSE(call, PROBLEM_BAD_REQUEST,
                      "A request has no fragment. Write a # in a key as %%23.");
    }
    struct span path = span_cut(&target, '?');
    call->request.query = target;
    if (!span_starts_with(path, SPAN("/")) && !span_is(path, "*")) {
        struct span scheme = span_cut(&path, ':');
        if ((!span_is_like(scheme, "http") && !span_is_like(scheme, "https")) ||
            !span_starts_with(path, SPAN("//"))) {
            return REFUSE(call, PROBLEM_BAD_REQUEST,
                          "The target must be a path, such as /v1/kv/a, or an http URL.");
        }
        path = span_after(path, 2);
        call_set_header(call, HEADER_HOST, span_cut(&path, '/'));
        path = path.data != NULL ? (struct span){path.data - 1, path.size + 1} : SPAN("/");
    }
    call->request.path = path;
    return true;
}

static bool host_is_well_formed(struct span host)
{
    for (size_t i = 0; i < host.size; i++) {
        char byte = host.data[i];
        if (byte <= ' ' || byte == '/' || byte == '@' || byte == '\\' || byte == ',' ||
            byte == '?' || byte == '#') {
            return false;
        }
    }
    return true;
}

/* Whether no DNS record can point a page's own origin at this Host. Browsers read a name of digits
 * and dots as an address, and resolve localhost and names under it themselves. */
static bool host_is_local(struct span host)
{
    if (span_starts_with(host, SPAN("["))) {
        return span_is_among(span_after(host, 1), "0123456789abcdefABCDEF:.]");
    }
    struct span name = span_cut(&host, ':');
    size_t digits = 0;
    while (digits < name.size &&
           (name.data[digits] == '.' || (name.data[digits] >= '0' && name.data[digits] <= '9'))) {
        digits++;
    }
    size_t suffix = strlen(".localhost");
    return digits == name.size || span_is(name, "localhost") || span_is_like(name, "localhost") ||
           (name.size > suffix && span_is_like(span_after(name, name.size - suffix), ".localhost"));
}

static bool check_framing(struct exchange *exchange, const llhttp_t *parser)
{
    struct call *call = &exchange->call;
    struct span coding = call_header(call, HEADER_TRANSFER_ENCODING);
    if (coding.data != NULL &&
        (exchange->http10 || !(parser->flags & F_CHUNKED) || !span_is_like(coding, "chunked"))) {
        bool unknown = !exchange->http10 && (parser->flags & F_CHUNKED);
        problem(
            call, unknown ? PROBLEM_NOT_IMPLEMENTED : PROBLEM_BAD_REQUEST,
            "The only Transfer-Encoding is chunked, in HTTP/1.1. Send that, or Content-Length.");
        return false;
    }
    struct span expect = call_header(call, HEADER_EXPECT);
    if (expect.size > 0 && !exchange->http10) {
        exchange->expects_continue = span_is_like(expect, "100-continue");
        if (!exchange->expects_continue) {
            return REFUSE(call, PROBLEM_EXPECTATION_FAILED, "Expect can only be 100-continue.");
        }
    }
    return true;
}

bool head_read(struct exchange *exchange, const llhttp_t *parser)
{
    struct call *call = &exchange->call;
    call->request.method = method_of(parser);
    call->request.head = exchange->head.data;
    struct span lines = buffer_span(&exchange->head);
    struct span line = take_line(&lines);
    span_cut(&line, ' ');
    struct span target = span_cut(&line, ' ');
    if (target.size == 0 || line.data == NULL || line.size > strlen("HTTP/1.1")) {
        return REFUSE(call, PROBLEM_BAD_REQUEST,
                      "A request begins with a line such as GET /v1/kv/a HTTP/1.1, and CRLF.");
    }
    exchange->http10 = span_is(line, "HTTP/1.0");
    if (!exchange->http10 && !span_is(line, "HTTP/1.1")) {
        return REFUSE(call, PROBLEM_HTTP_VERSION, "This server speaks HTTP/1.1 and HTTP/1.0.");
    }
    size_t target_at = (size_t)(target.data - exchange->head.data);
    if (!read_headers(exchange, lines)) {
        return false;
    }
    target.data = exchange->head.data + target_at; /* The head may have moved. */
    if (!exchange->http10 && call_header(call, HEADER_HOST).data == NULL) {
        return REFUSE(call, PROBLEM_BAD_REQUEST, "An HTTP/1.1 request needs a Host header.");
    }
    if (!read_target(call, target)) {
        return false;
    }
    if (!host_is_well_formed(call_header(call, HEADER_HOST))) {
        return REFUSE(call, PROBLEM_BAD_REQUEST,
                      "Host must be one name or address, with a port or without.");
    }
    call->request.local_host = host_is_local(call_header(call, HEADER_HOST));
    return check_framing(exchange, parser);
}
