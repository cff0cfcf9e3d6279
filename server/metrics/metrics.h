/* The server's figures, for Prometheus and as JSON. The layers above count into this struct; the
 * store and the journal are asked at the moment of the scrape. */
#ifndef METRICS_H
#define METRICS_H

#include "buffer.h"
#include "histogram.h"
#include "store.h"

struct journal;
struct shard;

enum {
    METRICS_REQUEST_SERIES = 256,
    METRICS_STATUSES = 24 /* at least as many as the server can send */
};

/* The requests of one route and method, by status. */
struct request_series {
    const char *route; /* NULL until the first */
    const char *method;
    struct {
        int status;
        uint64_t count;
    } statuses[METRICS_STATUSES];
};

void request_series_count(struct request_series *series, int status);

struct metrics {
    const struct store *store;
    struct journal *journal;   /* NULL in memory */
    const struct shard *shard; /* NULL unless the server is one */
    const char *strategy;
    const char *deletion;
    double max_load;
    int64_t start_time; /* milliseconds since 1970 */
    const bool *loading;

    size_t connections;
    size_t max_connections;
    uint64_t connections_accepted;
    uint64_t connections_refused;
    uint64_t connections_timed_out;
    uint64_t connections_shed;
    size_t buffer_bytes;
    size_t max_buffer_bytes;
    size_t errands;

    struct histogram request_nanoseconds;
    struct request_series requests[METRICS_REQUEST_SERIES];
};

enum metrics_format {
    METRICS_TEXT,
    METRICS_OPENMETRICS,
    METRICS_JSON
};

void metrics_render(const struct metrics *metrics, enum metrics_format format, struct buffer *out);

#endif
