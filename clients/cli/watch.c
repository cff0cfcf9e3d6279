/* Follows the server's events, and resumes after the last whole one when a connection ends. */
#include "arguments.h"
#include "clock.h"
#include "member.h"
#include "output.h"
#include "pretty.h"
#include "request.h"
#include "units.h"
#include "utf8.h"

#include <inttypes.h>

/* In milliseconds. */
enum {
    SILENCE = 30000, /* three missed heartbeats */
    FIRST_PAUSE = 100,
    LONGEST_PAUSE = 3200
};

struct watch {
    const char *prefix;
    const char *key;
    uint64_t events_left;
    uint64_t patience; /* milliseconds to wait for a change, or 0 */
    uint64_t last_change;
};

/* One server's events. */
struct feed {
    struct watch *watch;
    struct remote remote;
    struct request request;
    bool running;
    bool has_opened;
    bool has_position;
    uint64_t position; /* the id of the last whole frame */
    uint64_t pause;    /* 0 while connected */
    uint64_t next_try;
    struct {
        bool has_id;
        uint64_t id;
        struct buffer event;
        struct buffer data;
    } frame;
};

static uint64_t milliseconds(void)
{
    return clock_steady() / 1000000;
}

static void append_for_terminal(struct buffer *out, const char *event, struct span data)
{
    char when[16] = "";
    struct tm parts;
    if (localtime_r(&(time_t){time(NULL)}, &parts) != NULL) {
        strftime(when, sizeof when, "%H:%M:%S", &parts);
    }
    style_append(out, STYLE_FAINT, span_of(when));
    style_set(out, strcmp(event, "put") == 0      ? STYLE_GREEN
                   : strcmp(event, "delete") == 0 ? STYLE_RED
                                                  : STYLE_YELLOW);
    struct buffer text = {0};
    buffer_printf(&text, "  %-6s  ", event);
    utf8_append_printable(out, checked(&text));
    buffer_clear(&text);
    member_text(data, "key", &text);
    style_set(out, STYLE_PLAIN);
    utf8_append_printable(out, checked(&text));
    buffer_free(&text);
    struct span value = member_find(data, "value");
    if (value.data != NULL) {
        buffer_append_text(out, "  ");
        pretty_append(out, value, LAYOUT_ONE_LINE);
    }
}

/* Returns false if `data` is not an event's. */
static bool show_event(const char *event, struct span data)
{
    if (member_find(data, "key").data == NULL) {
        return false;
    }
    struct buffer out = {0};
    if (output_is_terminal()) {
        append_for_terminal(&out, event, data);
    } else {
        buffer_append_text(&out, "{\"event\":");
        utf8_append_quoted(&out, span_of(event));
        buffer_append_byte(&out, ',');
        buffer_append_span(&out, span_after(data, 1));
    }
    buffer_append_byte(&out, '\n');
    output_finish(&out);
    return true;
}

static void clear_frame(struct feed *feed)
{
    feed->frame.has_id = false;
    buffer_clear(&feed->frame.event);
    buffer_clear(&feed->frame.data);
}

static bool end_frame(struct feed *feed)
{
    if (feed->frame.has_id) {
        feed->position = feed->frame.id;
        feed->has_position = true;
        if (feed->pause > 0) {
            note("Reconnected; nothing was missed.");
        } else if (!feed->has_opened && output_is_terminal()) {
            note("Watching from revision %" PRIu64 ". Ctrl-C stops.", feed->position);
        }
        feed->has_opened = true;
        feed->pause = 0;
    }
    if (checked(&feed->frame.data).size > 0) {
        if (!show_event(checked_text(&feed->frame.event),
                        valid_json(buffer_span(&feed->frame.data)))) {
            return false;
        }
        feed->watch->events_left--;
        feed->watch->last_change = milliseconds();
    }
    clear_frame(feed);
    return feed->watch->events_left > 0;
}

static bool on_line(void *context, struct span line)
{
    struct feed *feed = context;
    struct span value = span_trim(line);
    if (value.size == 0) {
        return end_frame(feed);
    }
    struct span field = span_cut(&value, ':');
    value = value.data != NULL ? span_trim(value) : SPAN("");
    if (span_is(field, "id")) {
        feed->frame.has_id = units_parse_unsigned(value, &feed->frame.id);
    } else if (span_is(field, "event")) {
        buffer_append_span(&feed->frame.event, value);
    } else if (span_is(field, "data")) {
        buffer_append_span(&feed->frame.data, value);
    }
    return true;
}

static void connect_feed(struct feed *feed)
{
    struct request *request = &feed->request;
    request_free(request);
    *request = (struct request){.remote = &feed->remote,
                                .method = "GET",
                                .default_timeout = SILENCE,
                                .on_line = on_line,
                                .context = feed};
    request_path(request, "/v1/watch", NULL);
    request_parameter(request, "prefix", feed->watch->prefix);
    request_parameter(request, "key", feed->watch->key);
    if (feed->has_position) {
        request_header(request, "Last-Event-ID: %" PRIu64, feed->position);
    }
    clear_frame(feed);
    request_start(request);
    feed->running = true;
}

/* Plans the next connection, or returns why there is to be none. */
static enum status on_disconnect(struct feed *feed)
{
    const struct request *request = &feed->request;
    feed->running = false;
    bool refused = request->code >= 300 && request->code < 500;
    if (request->result == CURLE_WRITE_ERROR) {
        return request_refuse_reply(request);
    }
    if (refused || !feed->has_opened) {
        enum status status = request_report(request);
        if (status == STATUS_HISTORY_GONE) {
            note("Changes after revision %" PRIu64 " may have been missed.", feed->position);
        }
        return status != STATUS_OK ? status : request_refuse_reply(request);
    }
    if (feed->pause == 0) {
        note("The connection to %s ended. Reconnecting.", feed->remote.url);
        feed->pause = FIRST_PAUSE;
    } else if (feed->pause < LONGEST_PAUSE) {
        feed->pause *= 2;
    }
    feed->next_try = milliseconds() + feed->pause;
    return STATUS_OK;
}

static enum status follow(struct watch *watch, struct feed *feed)
{
    enum status status = STATUS_OK;
    while (status == STATUS_OK && watch->events_left > 0) {
        output_check_reader();
        if (!feed->running && milliseconds() >= feed->next_try) {
            connect_feed(feed);
        }
        struct request *ended = requests_advance();
        if (ended != NULL && watch->events_left > 0) {
            status = on_disconnect(ended->context);
        } else if (watch->patience > 0 && milliseconds() - watch->last_change >= watch->patience) {
            status = fail(STATUS_FAILED, "No change came within --timeout.");
        }
    }
    return status;
}

enum status command_watch(const struct invocation *invocation, const struct remote *remote)
{
    struct watch watch = {.key = invocation->options[OPTION_KEY],
                          .events_left = UINT64_MAX,
                          .patience = remote->timeout,
                          .last_change = milliseconds()};
    struct feed feed = {.watch = &watch,
                        .remote = *remote,
                        .has_position = invocation->options[OPTION_SINCE] != NULL};
    /* Heartbeats are not changes, so --timeout is minded here and not by the request. */
    feed.remote.timeout = 0;
    if (arguments_prefix(invocation, &watch.prefix) != STATUS_OK ||
        arguments_number(invocation, OPTION_COUNT, 1, &watch.events_left) != STATUS_OK ||
        arguments_number(invocation, OPTION_SINCE, 0, &feed.position) != STATUS_OK) {
        return STATUS_USAGE;
    }
    if (watch.prefix != NULL && watch.key != NULL) {
        return fail(STATUS_USAGE, "Give a prefix or --key, not both.");
    }
    enum status status = follow(&watch, &feed);
    request_free(&feed.request);
    buffer_free(&feed.frame.event);
    buffer_free(&feed.frame.data);
    return status;
}
