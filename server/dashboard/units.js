/** @file Numbers as people read them. */

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const ROUGH = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const SHORT = new Intl.NumberFormat("en", { notation: "compact" });

/** @type {(value: number) => string} */
export const whole = (value) => WHOLE.format(value);

/** @type {(value: number) => string} */
export const short = (value) => SHORT.format(value);

/** @type {(share: number) => string} */
export const percent = (share) => `${whole(100 * share)}%`;

/** @type {(count: number, noun: string) => string} */
export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

/**
 * @param {number} value in the first of `units`
 * @param {number} step how many of each unit make the next
 * @param {string[]} units
 * @returns {string}
 */
function scaled(value, step, units) {
  return value >= step && units.length > 1
    ? scaled(value / step, step, units.slice(1))
    : `${value >= 100 ? whole(value) : ROUGH.format(value)} ${units[0]}`;
}

/** @type {(count: number) => string} */
export const bytes = (count) => scaled(count, 1024, ["B", "KiB", "MiB", "GiB", "TiB", "PiB"]);

/** @type {(seconds: number) => string} */
export const latency = (seconds) => scaled(seconds * 1e6, 1000, ["µs", "ms", "s"]);

/**
 * In its two largest units, as in "2h 5m".
 * @param {number} seconds
 * @returns {string}
 */
export function duration(seconds) {
  const total = Math.round(seconds);
  const parts = [
    `${Math.floor(total / 86400)}d`,
    `${Math.floor(total / 3600) % 24}h`,
    `${Math.floor(total / 60) % 60}m`,
    `${total % 60}s`,
  ];
  const first = parts.findIndex((text) => !text.startsWith("0"));
  const shown = parts.slice(first, first + 2).filter((text) => !text.startsWith("0"));
  return shown.join(" ") || "0s";
}
