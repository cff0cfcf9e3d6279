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

/**
 * Tables split in two at about the same time. Partway through such a round, those yet to split hold
 * twice the keys of the others and have all the long clusters, which the mean load would hide.
 * @param {{keys: number, cells: number, tables: number, max_load_ratio: number}} store
 * @returns {number} in cells
 */
export function classicLargestCluster({ keys, cells, tables, max_load_ratio: maxLoad }) {
  const tableCells = Math.round(cells / tables);
  const before = 2 ** Math.floor(Math.log2(tables));
  const unsplit = 2 * before - tables;
  const fullKeys = Math.min(Math.round(keys / before), Math.floor(tableCells * maxLoad));
  const full = expectedClusters(fullKeys, tableCells);
  const halved = expectedClusters(Math.round(fullKeys / 2), tableCells);

  let atLeast = 0;
  let largest = Math.min(keys, 1);
  for (let size = fullKeys; size > 1; size--) {
    atLeast += unsplit * (full[size - 1] ?? 0) + (tables - unsplit) * (halved[size - 1] ?? 0);
    largest += 1 - Math.exp(-atLeast);
  }
  // A nearly full table has too few clusters for that sum. Their mean size is then nearer.
  return Math.max(largest, fullKeys / (tableCells - fullKeys));
}
