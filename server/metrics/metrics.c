/* The list of metrics. Their names are a promise: add to it, but never rename or remove. */
#include "metrics.h"

#include "journal.h"
#include "process.h"
#include "report.h"
#include "shard.h"

#include <stdio.h>
#include <stdlib.h>

static const uint64_t CLUSTER_BOUNDS[] = {1,  2,  3,  4,  6,  8,   12,  16,  20,  24,   28,   32,
                                          40, 48, 56, 64, 96, 128, 192, 256, 512, 1024, 2048, 4096};

void request_series_count(struct request_series *series, int status)
{
    for (size_t i = 0; i < METRICS_STATUSES; i++) {
        if (series->statuses[i].status == status || series->statuses[i].status == 0) {
            series->statuses[i].status = status;
            series->statuses[i].count++;
            return;
        }
    }
}

struct binning {
    struct buckets buckets;
    uint64_t *counts;
    size_t bucket;
};

/* Values arrive in rising order. */
static void bin(size_t value, size_t count, void *context)
{
    struct binning *binning = context;
    const uint64_t *bounds = binning->buckets.bounds;
    while (binning->bucket < binning->buckets.bound_count &&
           value > (bounds != NULL ? bounds[binning->bucket] : binning->bucket)) {
        binning->bucket++;
    }
    binning->counts[binning->bucket] += count;
    binning->buckets.sum += (uint64_t)value * count;
}

static void report_distribution(struct report *report, const char *name, const struct wf_map *map,
                                enum wf_distribution distribution, const uint64_t *bounds,
                                size_t bound_count, const char *help)
{
    uint64_t *counts = calloc(bound_count + 1, sizeof *counts);
    if (counts == NULL) {
        report->out->failed = true;
        return;
    }
    struct binning binning = {{bounds, counts, bound_count, 0, 1, true}, counts, 0};
    wf_map_distribution(map, distribution, bin, &binning);
    report_buckets(report, name, &binning.buckets, help);
    free(counts);
}

static void report_histogram(struct report *report, const char *name,
                             const struct histogram *histogram, double per_unit, const char *help)
{
    struct buckets buckets = {histogram->bounds, histogram->counts, HISTOGRAM_BOUNDS,
                              histogram->sum,    per_unit,          false};
    report_buckets(report, name, &buckets, help);
}

static void report_table(struct report *report, const struct metrics *metrics)
{
    const struct wf_map *map = store_map(metrics->store);
    struct wf_stats table;
    wf_map_stats(map, &table);
    report_gauge(report, "walkkv_cells", (double)table.cells, "Cells in all tables.");
    report_gauge(report, "walkkv_tombstones", (double)table.tombstones, "Cells with a tombstone.");
    report_gauge(report, "walkkv_tables", (double)table.tables, "Tables in the directory.");
    report_gauge(report, "walkkv_load_ratio",
                 table.cells > 0 ? (double)table.keys / (double)table.cells : 0, "Keys per cell.");
    report_gauge(report, "walkkv_max_load_ratio", metrics->max_load,
                 "The load at which a table grows or splits.");
    report_gauge(report, "walkkv_block_cells", (double)table.block_size, "Cells in a block.");
    report_gauge(report, "walkkv_max_cluster_cells", (double)table.max_cluster,
                 "The longest run of non-empty cells in any table.");
    report_distribution(report, "walkkv_table_max_cluster_cells", map, WF_TABLES_BY_MAX_CLUSTER,
                        CLUSTER_BOUNDS, COUNT_OF(CLUSTER_BOUNDS),
                        "Tables by their largest cluster, now.");
    report_distribution(report, "walkkv_cluster_cells", map, WF_CLUSTERS_BY_SIZE, CLUSTER_BOUNDS,
                        COUNT_OF(CLUSTER_BOUNDS), "Clusters by size, now.");
    report_distribution(report, "walkkv_block_load_keys", map, WF_BLOCKS_BY_LOAD, NULL,
                        table.block_size + 1, "Blocks by their live keys, now.");
}

static void report_store(struct report *report, const struct store *store)
{
    struct store_stats stats = store_stats(store);
    report_gauge(report, "walkkv_keys", (double)stats.keys, "Keys in the store.");
    report_gauge(report, "walkkv_expiring_keys", (double)stats.expiring_keys, "Keys with a ttl.");
    report_gauge(report, "walkkv_revision", (double)store_revision(store),
                 "The version of the last change.");
    report_gauge(report, "walkkv_data_bytes", (double)stats.data_bytes,
                 "Bytes of keys and values.");
    report_gauge(report, "walkkv_memory_bytes", (double)stats.memory_bytes,
                 "Memory that counts towards --max-memory.");
    report_gauge(report, "walkkv_max_memory_bytes", (double)stats.max_memory, "--max-memory.");
    report_gauge(report, "walkkv_evicts_when_full", stats.evicts, "1 under --when-full evict.");
    report_gauge(report, "walkkv_watchers", (double)stats.watchers, "Open watches.");
    report_counter(report, "walkkv_hits_total", (double)stats.hits, "Reads that found their key.");
    report_counter(report, "walkkv_misses_total", (double)stats.misses, "Reads that did not.");
    report_counter(report, "walkkv_expiries_total", (double)stats.expiries,
                   "Keys removed at the end of their ttl.");
    report_counter(report, "walkkv_evictions_total", (double)stats.evictions,
                   "Keys removed to make room.");
}

static void report_journal(struct report *report, struct journal *journal)
{
    static const struct journal_stats IN_MEMORY = {
        .sync_nanoseconds.bounds = HISTOGRAM_NANOSECONDS,
        .group_size.bounds = HISTOGRAM_POWERS_OF_TWO,
    };
    const struct journal_stats *stats = journal != NULL ? journal_stats(journal) : &IN_MEMORY;
    report_gauge(report, "walkkv_durable", journal != NULL, "1 with a data directory, else 0.");
    report_gauge(report, "walkkv_refusing_writes", stats->refusing_writes,
                 "1 while the disk is full or failing, else 0.");
    report_gauge(report, "walkkv_log_bytes", (double)stats->log_bytes, "Size of the log.");
    report_gauge(report, "walkkv_snapshot_bytes", (double)stats->snapshot_bytes,
                 "Size of the last snapshot.");
    report_gauge(report, "walkkv_last_snapshot_timestamp_seconds",
                 (double)stats->last_snapshot_time / 1000,
                 "When the last snapshot was made, since 1970; 0 if there is none.");
    report_counter(report, "walkkv_snapshots_total", (double)stats->snapshots, "Snapshots made.");
    report_counter(report, "walkkv_snapshot_failures_total", (double)stats->snapshot_failures,
                   "Snapshots given up after an error.");
    report_counter(report, "walkkv_sync_failures_total", (double)stats->sync_failures,
                   "Syncs of the log that failed.");
    report_histogram(report, "walkkv_sync_duration_seconds", &stats->sync_nanoseconds, 1e9,
                     "Time to sync the log.");
    report_histogram(report, "walkkv_sync_group_size", &stats->group_size, 1,
                     "Change sets written as one group.");
}

static void report_shard(struct report *report, const struct shard *shard)
{
    const char *labels[] = {"shard", shard->name, "cluster", shard->placement.map->cluster, NULL};
    report_family(report, "walkkv_shard_info", "gauge", "Which shard this is.");
    report_sample(report, labels, 1);
    report_gauge(report, "walkkv_shard_slots", slot_set_count(&shard->placement.owned),
                 "Slots that this shard owns.");
    report_gauge(report, "walkkv_shard_map_version", (double)shard->placement.map->version,
                 "The version of its shard map.");
}

static void report_connections(struct report *report, const struct metrics *metrics)
{
    report_gauge(report, "walkkv_connections", (double)metrics->connections, "Open connections.");
    report_gauge(report, "walkkv_max_connections", (double)metrics->max_connections,
                 "The cap on open connections.");
    report_counter(report, "walkkv_connections_accepted_total",
                   (double)metrics->connections_accepted, "Connections accepted within the cap.");
    report_counter(report, "walkkv_connections_refused_total", (double)metrics->connections_refused,
                   "Connections refused at the cap.");
    report_counter(report, "walkkv_connections_timed_out_total",
                   (double)metrics->connections_timed_out,
                   "Connections that stalled for --request-timeout.");
    report_counter(report, "walkkv_connections_shed_total", (double)metrics->connections_shed,
                   "Stalled connections closed to free buffers.");
    report_gauge(report, "walkkv_buffer_bytes", (double)metrics->buffer_bytes,
                 "Buffered requests and replies.");
    report_gauge(report, "walkkv_max_buffer_bytes", (double)metrics->max_buffer_bytes,
                 "--max-buffer-memory.");
    report_gauge(report, "walkkv_offloaded_requests", (double)metrics->errands,
                 "Large requests that are on a worker thread, or wait for one.");
}

static void report_requests(struct report *report, const struct metrics *metrics)
{
    report_family(report, "walkkv_http_requests_total", "counter", "Requests answered.");
    for (size_t i = 0; i < METRICS_REQUEST_SERIES; i++) {
        const struct request_series *series = &metrics->requests[i];
        for (size_t j = 0; j < METRICS_STATUSES && series->statuses[j].status != 0; j++) {
            char code[12];
            snprintf(code, sizeof code, "%d", series->statuses[j].status);
            const char *labels[] = {"route", series->route, "method", series->method,
                                    "code",  code,          NULL};
            report_sample(report, labels, (double)series->statuses[j].count);
        }
    }
    report_histogram(report, "walkkv_http_request_duration_seconds", &metrics->request_nanoseconds,
                     1e9, "Time from a request's first byte until its reply begins to leave.");
}

void metrics_render(const struct metrics *metrics, enum metrics_format format, struct buffer *out)
{
    struct report report = report_begin(format, out);
    const char *build[] = {"version",  WALKKV_VERSION,    "strategy", metrics->strategy,
                           "deletion", metrics->deletion, NULL};
    report_family(&report, "walkkv_build_info", "gauge", "The version and the kind of table.");
    report_sample(&report, build, 1);
    report_gauge(&report, "walkkv_loading", *metrics->loading, "1 while data is loading, else 0.");
    report_store(&report, metrics->store);
    report_table(&report, metrics);
    report_journal(&report, metrics->journal);
    if (metrics->shard != NULL) {
        report_shard(&report, metrics->shard);
    }
    report_connections(&report, metrics);
    report_requests(&report, metrics);
    report_process(&report, metrics->start_time);
    report_end(&report);
}
