/* libwalkfirst: hash tables with two-way linear probing. */
#ifndef WALKFIRST_H
#define WALKFIRST_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum wf_error {
    WF_ENOMEM = -1,
    WF_EINVAL = -2,
    WF_EFULL = -3
};

enum wf_strategy {
    WF_WALKFIRST,
    WF_DECIDEFIRST,
    WF_LOCALLYLINEAR,
    WF_SHORTSEQ,
    WF_SMALLCLUSTER,
    WF_CLASSIC
};

enum wf_deletion {
    WF_SHIFT,
    WF_TOMBSTONE
};

/* The lower-case name, or NULL past the last strategy. */
const char *wf_strategy_name(enum wf_strategy strategy);

/* Zero is the default for each member. */
struct wf_options {
    uint64_t (*hash)(const void *item, void *context);
    bool (*equal)(const void *item, const void *key, void *context);
    void *context;
    enum wf_strategy strategy;
    enum wf_deletion deletion;
    double max_load;
    size_t block_size;
};

struct wf_map;

int wf_map_create(struct wf_map **map, const struct wf_options *options);
void wf_map_destroy(struct wf_map *map);

/* The cell of the item that equals `key`, or NULL. Until the map next changes, the caller may
 * store another item with the same key there. */
void **wf_map_find(struct wf_map *map, uint64_t hash, const void *key);

/* Adds an item whose key is absent. */
int wf_map_insert(struct wf_map *map, uint64_t hash, void *item);

/* Returns the item that was removed, or NULL. Cannot fail. */
void *wf_map_remove(struct wf_map *map, uint64_t hash, const void *key);

/* Hints that a search for `hash` is near: first for its cells, and a little later for the item. */
void wf_map_prefetch(const struct wf_map *map, uint64_t hash);
void wf_map_prefetch_item(const struct wf_map *map, uint64_t hash);

/* Visits the items of one table whose hash is at least `cursor`, and returns the lowest hash of
 * the next table, or 0 after the last. Any hash is a valid cursor. */
uint64_t wf_map_scan(const struct wf_map *map, uint64_t cursor,
                     void (*visit)(void *item, void *context), void *context);

/* Fills `items` with up to `count` distinct items from a place that `random` picks. */
size_t wf_map_sample(const struct wf_map *map, uint64_t random, void **items, size_t count);

size_t wf_map_count(const struct wf_map *map);
size_t wf_map_bytes(const struct wf_map *map);

struct wf_stats {
    size_t keys;
    size_t cells;
    size_t tombstones;
    size_t tables;
    size_t block_size;
    size_t max_cluster;
};

void wf_map_stats(const struct wf_map *map, struct wf_stats *stats);

enum wf_distribution {
    WF_CLUSTERS_BY_SIZE,
    WF_BLOCKS_BY_LOAD,
    WF_TABLES_BY_MAX_CLUSTER
};

/* Reports each value that occurs, in rising order, with how often. */
void wf_map_distribution(const struct wf_map *map, enum wf_distribution distribution,
                         void (*report)(size_t value, size_t count, void *context), void *context);

enum wf_cell_state {
    WF_CELL_EMPTY,
    WF_CELL_KEY,
    WF_CELL_TOMBSTONE
};

/* Writes the state of up to `capacity` first cells of the table that `hash` falls in, and returns
 * how many cells that table has. */
size_t wf_map_cells(const struct wf_map *map, uint64_t hash, uint8_t *states, size_t capacity);

#endif
