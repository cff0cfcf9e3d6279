/** @file The server's routes. URLs are relative, and a value is only ever a string. */

/**
 * @typedef {object} Histogram
 * @property {{le: number | "+Inf", count: number}[]} buckets cumulative
 * @property {number} count
 * @property {number} sum
 */

/**
 * @typedef {object} Stats
 * @property {{version: string, strategy: string}[]} build_info
 * @property {{shard: string}[]} [shard_info]
 * @property {number} loading
 * @property {number} durable
 * @property {number} refusing_writes
 * @property {number} keys
 * @property {number} expiring_keys
 * @property {number} memory_bytes
 * @property {number} max_memory_bytes
 * @property {number} cells
 * @property {number} tables
 * @property {number} load_ratio
 * @property {number} max_load_ratio
 * @property {number} block_cells
 * @property {number} max_cluster_cells
 * @property {Histogram} cluster_cells
 * @property {Histogram} block_load_keys
 * @property {{route: string, code: string, value: number}[]} http_requests_total
 * @property {Histogram} http_request_duration_seconds
 * @property {number} process_start_time_seconds
 */

/** @typedef {{cells: number, block_cells: number, states: string}} Table */
/** @typedef {{key: string, ttl?: number}} Item */

/**
 * @typedef {object} Entry
 * @property {string} text the value, exactly
 * @property {string} version
 * @property {number} ttl the seconds that it had left when `seen`, or 0 if it does not expire
 * @property {number} seen by Date.now()
 */

const TOKEN_ITEM = "walkkv-token";
const POLL_PATIENCE = 5000;
const PATIENCE = 60000;
const PAGE_ITEMS = 200;

/** Fires "unauthorized" when the server wants a token, or another one. */
export const events = new EventTarget();

/** The server's refusal; or, with status 0, its silence. */
export class Problem extends Error {
  /**
   * @param {number} status
   * @param {string} detail
   */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** @type {(error: unknown, ...statuses: number[]) => boolean} */
export const hasStatus = (error, ...statuses) =>
  error instanceof Problem && statuses.includes(error.status);

/** @type {(error: unknown) => string} */
export const detailOf = (error) => (error instanceof Error ? error.message : String(error));

/**
 * @returns {Storage | null} null where the browser forbids storage, so a token lasts until a reload
 */
function tabStorage() {
  try {
    return sessionStorage;
  } catch {
    return null;
  }
}

let token = tabStorage()?.getItem(TOKEN_ITEM) ?? "";

/** The shard that gave the last figures, if the server is one of several. */
let shard = "";

/** @type {() => boolean} */
export const hasToken = () => token !== "";

/** @param {string} text empty to forget the token */
export function setToken(text) {
  token = text;
  if (hasToken()) {
    tabStorage()?.setItem(TOKEN_ITEM, text);
  } else {
    tabStorage()?.removeItem(TOKEN_ITEM);
  }
}

/**
 * @param {Response} response
 * @param {string} text its body, which a proxy may have written
 * @returns {Problem}
 */
function problemOf(response, text) {
  const isProblem = response.headers.get("Content-Type")?.startsWith("application/problem+json");
  const detail = isProblem ? JSON.parse(text).detail : undefined;
  return new Problem(response.status, detail ?? `The reply had status ${response.status}.`);
}

/**
 * @param {string} url
 * @param {RequestInit} options
 * @returns {Promise<{text: string, headers: Headers}>}
 * @throws {Problem}
 */
async function request(url, options) {
  const sent = token;
  const headers = new Headers(options.headers);
  if (sent !== "") {
    headers.set("Authorization", `Bearer ${sent}`);
  }
  const signal = options.signal ?? AbortSignal.timeout(PATIENCE);
  let response, text;
  try {
    response = await fetch(url, { ...options, headers, signal, cache: "no-store" });
    text = await response.text();
  } catch {
    const doubt = options.method ? " The change may or may not have been made." : "";
    throw new Problem(0, `The server is not answering.${doubt}`);
  }
  if (response.ok) {
    return { text, headers: response.headers };
  }
  const problem = problemOf(response, text);
  if (problem.status === 401 && sent === token) {
    events.dispatchEvent(new CustomEvent("unauthorized", { detail: problem.message }));
  }
  throw problem;
}

/**
 * For the routes that describe one shard, whose replies hold no values.
 * @template T
 * @param {string} url
 * @param {AbortSignal} signal
 * @returns {Promise<T>}
 */
async function describe(url, signal = AbortSignal.timeout(POLL_PATIENCE)) {
  const headers = new Headers(shard === "" ? {} : { "Walkkv-Shard": shard });
  return JSON.parse((await request(url, { headers, signal })).text);
}

/** @type {(stats: Stats) => string} */
export const shardOf = (stats) => stats.shard_info?.[0]?.shard ?? "";

/** @returns {Promise<Stats>} */
export async function getStats() {
  try {
    /** @type {Stats} */
    const stats = await describe("v1/stats");
    shard = shardOf(stats);
    return stats;
  } catch (error) {
    shard = ""; // It may be gone for good.
    throw error;
  }
}

/** @type {() => Promise<Table>} */
export const getTable = () => describe("v1/table");

/**
 * @param {string} prefix
 * @param {string} cursor empty for the first page
 * @param {AbortSignal} signal
 * @returns {Promise<{items: Item[], cursor: string | null}>}
 */
export function listKeys(prefix, cursor, signal) {
  const query = new URLSearchParams({ prefix, cursor, limit: String(PAGE_ITEMS) });
  return describe(`v1/keys?${query}`, signal);
}

/**
 * With its slashes encoded, a key is one segment, in which the browser finds no /../ to resolve.
 * @param {string} route
 * @param {string} key
 * @param {string} ttl
 * @returns {string}
 */
function urlOf(route, key, ttl = "") {
  if (key === "." || key === "..") {
    throw new Problem(400, "A key cannot be . or .., which browsers drop from a URL.");
  }
  const query = ttl === "" ? "" : `?ttl=${encodeURIComponent(ttl)}`;
  return `v1/${route}/${encodeURIComponent(key)}${query}`;
}

/** @type {(text: string, headers: Headers) => Entry} */
const entryOf = (text, headers) => ({
  text,
  // A proxy that compresses may have made the tag weak.
  version: headers.get("ETag")?.match(/\d+/)?.[0] ?? "",
  ttl: Number(headers.get("Walkkv-TTL")),
  seen: Date.now(),
});

/** @type {(base: Entry | null) => Record<string, string>} */
const onlyIf = (base) => (base ? { "If-Match": `"${base.version}"` } : { "If-None-Match": "*" });

/**
 * @param {string} key
 * @returns {Promise<Entry | null>} null if the key is absent
 */
export async function getEntry(key) {
  try {
    const { text, headers } = await request(urlOf("kv", key), {});
    return entryOf(text, headers);
  } catch (error) {
    if (hasStatus(error, 404)) {
      return null;
    }
    throw error;
  }
}

/**
 * This and the next two fail with 412 or 404 unless the key is still as in `base`.
 * @param {string} key
 * @param {Entry | null} base null if the key must be absent
 * @param {string} body
 * @param {string} ttl empty for none
 * @returns {Promise<Entry>}
 */
export async function putEntry(key, base, body, ttl) {
  const headers = { ...onlyIf(base), "Content-Type": "application/json" };
  const reply = await request(urlOf("kv", key, ttl), { method: "PUT", headers, body });
  return entryOf(body, reply.headers);
}

/**
 * @param {string} key
 * @param {Entry} base
 * @param {string} ttl or "none"
 * @returns {Promise<Entry>}
 */
export async function expireEntry(key, base, ttl) {
  const reply = await request(urlOf("expire", key, ttl), { method: "POST", headers: onlyIf(base) });
  return entryOf(base.text, reply.headers);
}

/**
 * @param {string} key
 * @param {Entry} base
 */
export async function deleteEntry(key, base) {
  await request(urlOf("kv", key), { method: "DELETE", headers: onlyIf(base) });
}
