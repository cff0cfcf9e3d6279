/**
 * @file The largest cluster that classic linear probing would be expected to have.
 *
 * With n keys in m cells, the expected number of clusters of exactly k cells is
 *
 *     m C(n, k) (k + 1)^(k - 1) (m - k - 1)^(n - k - 1) (m - n - 1) / m^n
 *
 * as k keys must fill a run between two empty cells, and the rest must keep out of it. Long
 * clusters are rare and nearly independent, so if t are expected to have k cells or more, there is
 * one with probability 1 - exp(-t). The sum of that over k is the expected maximum.
 */

/**
 * @param {number} keys
 * @param {number} cells
 * @returns {number[]} the expected number of clusters of each size, from 1 to `keys`
 */
function expectedClusters(keys, cells) {
  const counts = [];
  let logChoices = 0;
  for (let size = 1; size <= keys; size++) {
    logChoices += Math.log((keys - size + 1) / size);
    const logInside = (size - 1) * Math.log(size + 1);
    const logOutside =
      size < keys ? (keys - size - 1) * Math.log(cells - size - 1) + Math.log(cells - keys - 1) : 0;
    counts.push(Math.exp(logChoices + logInside + logOutside - (keys - 1) * Math.log(cells)));
  }
  return counts;
}

/** The two sizes of a large store's tables. A small one grows, and a large one splits in two. */
const SMALL_CELLS = 1008;
const LARGE_CELLS = 1424;

/** @typedef {{keys: number, cells: number, tables: number, max_load_ratio: number}} Store */

/**
 * Tables grow or split at about the same time. Partway through such a round, those still waiting
 * are the fullest and have all the long clusters, which the mean load would hide.
 * @param {Store} store
 * @returns {{count: number, keys: number, cells: number}[]} the kinds of table
 */
function kindsOfTable({ keys, cells, tables }) {
  const large = (cells - tables * SMALL_CELLS) / (LARGE_CELLS - SMALL_CELLS);
  if (!Number.isInteger(large) || large < 0 || large > tables) {
    return [{ count: tables, keys: keys / tables, cells: Math.round(cells / tables) }];
  }
  const before = 2 ** Math.floor(Math.log2(tables));
  return [
    { count: large, keys: keys / before, cells: LARGE_CELLS },
    { count: tables - large, keys: keys / before / (tables > before ? 2 : 1), cells: SMALL_CELLS },
  ];
}

/**
 * @param {Store} store
 * @returns {number} in cells
 */
export function classicLargestCluster(store) {
  const kinds = kindsOfTable(store).map(({ count, keys, cells }) => {
    const held = Math.min(Math.round(keys), Math.floor(cells * store.max_load_ratio));
    return { count, held, cells, clusters: expectedClusters(held, cells) };
  });
  let atLeast = 0;
  let largest = Math.min(store.keys, 1);
  for (let size = Math.max(...kinds.map(({ held }) => held)); size > 1; size--) {
    atLeast += kinds.reduce((sum, kind) => sum + kind.count * (kind.clusters[size - 1] ?? 0), 0);
    largest += 1 - Math.exp(-atLeast);
  }
  // A nearly full table has too few clusters for that sum. Their mean size is then nearer.
  const means = kinds.map(({ count, held, cells }) => (count > 0 ? held / (cells - held) : 0));
  return Math.max(largest, ...means);
}
