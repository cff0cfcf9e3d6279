/* Writes an entry as one line of an export or of a watch. A large value goes a piece at a time,
 * straight from the entry, so it is held once however many are reading it. Start from a zeroed one.
 */
#ifndef API_RENDER_ENTRY_LINE_H
#define API_RENDER_ENTRY_LINE_H

#include "base/buffer.h"
#include "store/history.h"

struct entry_line {
    struct entry *entry; /* a reference, or NULL if no line is under way */
    uint32_t offset;     /* in its value */
    uint8_t form;
    bool is_record;
    bool is_renewal;
    bool in_string;
    bool escaped;
};

void entry_line_begin_record(struct entry_line *line, struct buffer *out, struct entry *entry);

/* A server-sent event, which has the version as its `id` if it is `numbered`. */
void entry_line_begin_event(struct entry_line *line, struct buffer *out, struct event event,
                            bool numbered);

/* Goes on until the line ends or `out` has about `limit` bytes. Returns whether no line is under
 * way. */
bool entry_line_write(struct entry_line *line, struct buffer *out, size_t limit);

/* The larger of the line's entry and `other`. Either may be NULL. */
const struct entry *entry_line_or_larger(const struct entry_line *line, const struct entry *other);

void entry_line_free(struct entry_line *line);

#endif
