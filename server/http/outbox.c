#include "http/outbox.h"

enum {
    FULL_SIZE = 48 * 1024,
    LARGEST_COPY = 16 * 1024
};

bool outbox_full(const struct outbox *outbox)
{
    return outbox->bytes.size >= FULL_SIZE || outbox->tail.size > 0;
}

void outbox_add_value(struct outbox *outbox, struct entry *entry)
{
    if (entry->value_size <= LARGEST_COPY) {
        buffer_append_span(&outbox->bytes, entry_value(entry));
        return;
    }
    outbox->tail = entry_value(entry);
    outbox->tail_entry = entry_retain(entry);
}

void outbox_add_buffer(struct outbox *outbox, struct buffer *body)
{
    if (body->size <= LARGEST_COPY) {
        buffer_append_span(&outbox->bytes, buffer_span(body));
        buffer_clear(body);
        return;
    }
    outbox->tail = buffer_span(body);
    outbox->tail_buffer = *body;
    *body = (struct buffer){0};
}

void outbox_peek(const struct outbox *outbox, struct span parts[2])
{
    parts[0] = span_after(buffer_span(&outbox->bytes), outbox->sent);
    parts[1] = outbox->tail;
}

static void drop_tail(struct outbox *outbox)
{
    entry_release(outbox->tail_entry);
    outbox->tail_entry = NULL;
    buffer_free(&outbox->tail_buffer);
    outbox->tail = SPAN_ABSENT;
}

void outbox_advance(struct outbox *outbox, size_t count)
{
    size_t unsent = outbox->bytes.size - outbox->sent;
    if (count < unsent) {
        outbox->sent += count;
        return;
    }
    outbox->bytes.size = outbox->sent = 0;
    if (outbox->tail.size > 0) {
        outbox->tail = span_after(outbox->tail, count - unsent);
        if (outbox->tail.size == 0) {
            drop_tail(outbox);
        }
    }
}

size_t outbox_held(const struct outbox *outbox)
{
    return outbox->bytes.capacity + outbox->tail_buffer.capacity + entry_share(outbox->tail_entry);
}

void outbox_free(struct outbox *outbox)
{
    drop_tail(outbox);
    buffer_free(&outbox->bytes);
    outbox->sent = 0;
}
