#include "api/render/entry_line.h"

#include "api/render/entry_json.h"
#include "base/utf8.h"
#include "json/json.h"

#include <sys/param.h>

enum form {
    FORM_PLAIN,
    FORM_COMPACT, /* without the white space between tokens, as it has line breaks */
    FORM_BASE64,
    FORM_QUOTED /* after a compact value in a record: its exact text, as a string */
};

enum {
    SMALLEST_PIECE = 1024,
    SMALL_EVENT = 512
};

static void begin_value(struct entry_line *line, struct buffer *out, struct entry *entry)
{
    line->entry = entry_retain(entry);
    line->form = entry->blob                            ? FORM_BASE64
                 : json_is_one_line(entry_value(entry)) ? FORM_PLAIN
                                                        : FORM_COMPACT;
    buffer_append_span(out, entry->blob ? SPAN(",\"bytes\":\"") : SPAN(",\"value\":"));
}

void entry_line_begin_record(struct entry_line *line, struct buffer *out, struct entry *entry)
{
    *line = (struct entry_line){.is_record = true};
    entry_json_open(out, entry_key(entry));
    begin_value(line, out, entry);
}

void entry_line_begin_event(struct entry_line *line, struct buffer *out, struct event event,
                            bool numbered)
{
    static const char *const NAMES[] = {
        [CHANGE_PUT] = "put",       [CHANGE_RENEW] = "put",   [CHANGE_DELETE] = "delete",
        [CHANGE_EXPIRE] = "expire", [CHANGE_EVICT] = "evict",
    };
    *line = (struct entry_line){.is_renewal = event.kind == CHANGE_RENEW};
    buffer_reserve(out, SMALL_EVENT); /* An idle watcher has no buffer, and would grow one twice. */
    if (numbered) {
        buffer_append_text(out, "id: ");
        buffer_append_number(out, entry_version(event.entry));
        buffer_append_byte(out, '\n');
    }
    buffer_append_text(out, "event: ");
    buffer_append_text(out, NAMES[event.kind]);
    buffer_append_text(out, "\ndata: ");
    entry_json_open(out, entry_key(event.entry));
    entry_json_version(out, entry_version(event.entry));
    if (change_stores(event.kind)) {
        begin_value(line, out, event.entry);
    } else {
        buffer_append_text(out, "}\n\n");
    }
}

static void append_compact(struct entry_line *line, struct buffer *out, struct span piece)
{
    if (!buffer_reserve(out, piece.size)) {
        return;
    }
    for (size_t i = 0; i < piece.size; i++) {
        char byte = piece.data[i];
        if (line->in_string || (unsigned char)byte > ' ') {
            out->data[out->size++] = byte;
        }
        line->in_string ^= byte == '"' && !line->escaped;
        line->escaped = byte == '\\' && !line->escaped;
    }
}

static void append_piece(struct entry_line *line, struct buffer *out, size_t room)
{
    struct span rest = span_after(entry_value(line->entry), line->offset);
    /* Base64 goes by threes, and quoting may double the size. */
    struct span piece = {rest.data, MIN(rest.size, line->form < FORM_BASE64 ? room : room / 6 * 3)};
    switch (line->form) {
    case FORM_PLAIN:
        buffer_append_span(out, piece);
        break;
    case FORM_COMPACT:
        append_compact(line, out, piece);
        break;
    case FORM_BASE64:
        entry_json_base64(out, piece);
        break;
    default:
        while (piece.size < rest.size && (rest.data[piece.size] & 0xc0) == 0x80) {
            piece.size++;
        }
        utf8_append_escaped(out, piece);
    }
    line->offset += (uint32_t)piece.size;
}

static void end_value(struct entry_line *line, struct buffer *out)
{
    if (line->form >= FORM_BASE64) {
        buffer_append_byte(out, '"');
    }
    if (line->form != FORM_QUOTED) {
        if (line->is_record) {
            entry_json_version(out, entry_version(line->entry));
        }
        entry_json_expires_at(out, line->entry);
    }
    if (line->is_record && line->form == FORM_COMPACT) {
        buffer_append_text(out, ",\"text\":\"");
        line->form = FORM_QUOTED;
        line->offset = 0;
        return;
    }
    buffer_append_span(out, line->is_record    ? SPAN("}\n")
                            : line->is_renewal ? SPAN(",\"renewed\":true}\n\n")
                                               : SPAN("}\n\n"));
    entry_line_free(line);
}

bool entry_line_write(struct entry_line *line, struct buffer *out, size_t limit)
{
    while (line->entry != NULL && !out->failed) {
        size_t left = line->entry->value_size - line->offset;
        if (left == 0) {
            end_value(line, out);
        } else if (out->size < limit || left <= SMALLEST_PIECE) {
            append_piece(line, out, MAX(limit - MIN(limit, out->size), 2 * SMALLEST_PIECE));
        } else {
            break;
        }
    }
    return line->entry == NULL;
}

const struct entry *entry_line_or_larger(const struct entry_line *line, const struct entry *other)
{
    const struct entry *own = line->entry;
    return own == NULL || (other != NULL && other->value_size > own->value_size) ? other : own;
}

void entry_line_free(struct entry_line *line)
{
    entry_release(line->entry);
    line->entry = NULL;
}
