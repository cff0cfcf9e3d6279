/* A client's requests mostly differ only in their target and their Content-Length:
 *
 *     PUT /v1/kv/a HTTP/1.1 CRLF Host: localhost CRLF Content-Length: 17 CRLF CRLF
 *                 `------------------- known -----------------------'  `-known--'
 *
 * So the rest of a head that llhttp and head.c have accepted is remembered, with what they found in
 * it. A head that has the same bytes, around a plain target and a small length, needs no parsing.
 * The value of a header that the server ignores, such as a trace id, need only have the same
 * length. Tokens and origins are still checked for each request. */
#ifndef HTTP_KNOWN_HEADS_H
#define HTTP_KNOWN_HEADS_H

#include "api/call.h"

enum {
    KNOWN_TEXT_LIMIT = 1024,
    KNOWN_BODY_LIMIT = 64 * 1024,
    KNOWN_HEADS_A_METHOD = 4
};

struct known_head {
    uint16_t size;      /* of `text` */
    uint16_t length_at; /* where the digits were taken out, or else `size` */
    unsigned header_bits;
    bool local_host;
    struct extent headers[HEADER_COUNT];
    char text[KNOWN_TEXT_LIMIT];
    unsigned char leeway[KNOWN_TEXT_LIMIT]; /* by how much each byte may exceed that of `text` */
};

/* Starts zeroed. */
struct known_heads {
    size_t counts[METHOD_OPTIONS];
    size_t strangers;
    struct known_head heads[METHOD_OPTIONS][KNOWN_HEADS_A_METHOD];
};

/* Offsets in a request that begins with a known head. */
struct recognition {
    const struct known_head *head;
    enum method method;
    size_t path_at;
    size_t path_end;
    size_t target_end;
    size_t digits;
    size_t head_size;
    size_t body_size;
};

/* Whether `input` begins with a known head. Its body need not be there. */
bool known_heads_find(const struct known_heads *known, struct span input,
                      struct recognition *found);

/* Fills in the call's request, as head_read() would from `head`, a copy of the one found. */
void known_heads_read(const struct recognition *found, const char *head, struct call *call);

/* May remember the head of a call that keeps its connection open. */
void known_heads_learn(struct known_heads *known, struct span head, const struct call *call);

#endif
