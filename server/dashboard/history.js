/** @file The last few minutes of figures, worked out from successive replies of /v1/stats. */

import { classicLargestCluster } from "./classic.js";

/** @typedef {import("./api.js").Stats} Stats */
/** @typedef {import("./api.js").Histogram} Histogram */

/**
 * A figure is NaN where it is unknown.
 * @typedef {object} Sample
 * @property {number} time in seconds
 * @property {boolean} joined whether it follows the one before without a gap
 * @property {number} rate
 * @property {number} failures a second, with a status of 500 or more
 * @property {number} median
 * @property {number} slowest the 99th percentile
 * @property {number} keys
 * @property {number} memory
 * @property {number} largest
 * @property {number} classic
 */

const KEPT_SECONDS = 300;
const GAP_SECONDS = 8;

/** @type {Sample[]} */
export const samples = [];

/** @type {{stats: Stats, time: number} | null} */
let last = null;

/**
 * Counts requests for data, and so leaves out this page's polling, scrapes and health checks.
 * @param {Stats} stats
 * @param {number} lowestStatus
 * @returns {number}
 */
function requests(stats, lowestStatus) {
  return stats.http_requests_total
    .filter(({ route }) => /^\/v1\/(?!stats$|table$)/.test(route))
    .reduce((sum, { code, value }) => sum + (Number(code) >= lowestStatus ? value : 0), 0);
}

/**
 * A quantile of what was observed between two readings, interpolated within its bucket.
 * @param {Histogram} before
 * @param {Histogram} after
 * @param {number} share
 * @returns {number}
 */
function quantile(before, after, share) {
  const buckets = after.buckets.map(({ le, count }, i) => ({
    le,
    count: count - (before.buckets[i]?.count ?? 0),
  }));
  const rank = share * (buckets.at(-1)?.count ?? 0);
  let below = { le: 0, count: 0 };
  for (const { le, count } of buckets) {
    if (le === "+Inf") {
      break;
    }
    if (count >= rank) {
      return below.le + ((le - below.le) * (rank - below.count)) / (count - below.count);
    }
    below = { le, count };
  }
  return below.le;
}

/**
 * @param {Stats} before
 * @param {Stats} after
 * @param {number} seconds between them
 * @returns {Pick<Sample, "rate" | "failures" | "median" | "slowest">}
 */
function traffic(before, after, seconds) {
  const rate = (requests(after, 0) - requests(before, 0)) / seconds;
  /** @type {(share: number) => number} */
  const latency = (share) =>
    rate > 0
      ? quantile(before.http_request_duration_seconds, after.http_request_duration_seconds, share)
      : NaN;
  const failures = (requests(after, 500) - requests(before, 500)) / seconds;
  return { rate, failures, median: latency(0.5), slowest: latency(0.99) };
}

/** @param {Stats} stats */
export function record(stats) {
  const time = performance.now() / 1000;
  const sameRun = last?.stats.process_start_time_seconds === stats.process_start_time_seconds;
  const before = last && sameRun && time - last.time < GAP_SECONDS ? last : null;
  samples.push({
    time,
    joined: before !== null,
    ...(before
      ? traffic(before.stats, stats, time - before.time)
      : { rate: NaN, failures: NaN, median: NaN, slowest: NaN }),
    keys: stats.keys,
    memory: stats.memory_bytes,
    largest: stats.max_cluster_cells,
    classic: classicLargestCluster(stats),
  });
  const oldest = samples.findIndex((sample) => time - sample.time <= KEPT_SECONDS);
  samples.splice(0, oldest);
  last = { stats, time };
}
