/* HTTP/1.1 on one connection, with no socket: bytes in, bytes out.
 *
 *     input -> intake.c -> queue of exchanges, oldest first -> reply.c -> outbox
 *
 * Replies leave in order. The oldest exchange runs first; while it waits for its commit, the plain
 * writes behind it are planned too, so that they share a sync. Anything else waits its turn, and
 * so sees the connection's earlier writes. An idle session holds no buffer. */
#ifndef HTTP_SESSION_H
#define HTTP_SESSION_H

#include "http/intake.h"

void http_init(struct http *http);

/* After every session is freed. */
void http_free(struct http *http);

void session_init(struct session *session, struct http *http);
void session_free(struct session *session);

enum session_state {
    SESSION_WAITING,  /* for input, or for a wake */
    SESSION_BUSY,     /* pump it again once the outbox is sent and others have had a turn */
    SESSION_FINISHED, /* send the outbox, then close */
    SESSION_BROKEN    /* close now */
};

/* Takes what it can from the front of `input` and works for about a millisecond at most. The
 * outbox must be empty. */
enum session_state session_pump(struct session *session, struct span *input);

/* Reads `input` ahead of a pump, so that lone requests of many sessions can be prefetched together.
 * Returns true, and the hash of its key, if that was all of one such request. */
bool session_read_ahead(struct session *session, struct span *input, uint64_t *hash);

/* Call when the outbox has been sent, to give up its memory. */
void session_sent(struct session *session);

/* Call when the outbox cannot be sent at once, so that no other writer waits for this client. */
void session_blocked(struct session *session);

/* Has the stream that it is sending make a heartbeat in the next pump. */
void session_nudge(struct session *session);

/* Whether a request is waiting for room in the buffers, and a way to refuse it. */
bool session_awaits_room(const struct session *session);
void session_give_up(struct session *session);

/* Whether the tokens, as they now are, allow all its requests. If not, it must be closed. */
bool session_recheck(struct session *session);

/* What the session is waiting for. */
enum session_wait {
    SESSION_IDLE,     /* a request */
    SESSION_IN_HEAD,  /* the rest of a head */
    SESSION_IN_BODY,  /* the rest of a body */
    SESSION_WORKING,  /* the server */
    SESSION_STREAMING /* events; it needs a nudge now and then */
};

enum session_wait session_wait(const struct session *session);

/* The memory that it holds for its client. */
size_t session_held(const struct session *session);

/* The large values that it is sending from the store's entries. */
struct session_entries {
    size_t share;    /* their part of session_held() */
    size_t replaced; /* the whole size of those that are no longer their keys' */
};

struct session_entries session_entries(const struct session *session);

#endif
