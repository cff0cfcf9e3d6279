/** @file Line and bar charts, drawn in pixels to fit an svg element and coloured by CSS. */

import { find, shape } from "./dom.js";
import { duration, short, whole } from "./units.js";

/** @typedef {import("./history.js").Sample} Sample */
/** @typedef {{figure: Exclude<keyof Sample, "joined">, ink: string}} Series */
/** @typedef {{label: string, count: number}} Bar */
/** @typedef {{left: number, right: number, top: number, bottom: number}} Box */

const SHORTEST_SECONDS = 30;
const AXIS_WIDTH = 34;
const LABEL_HEIGHT = 18;
const LABEL_WIDTH = 27;

/** @type {(x: number, y: number, anchor: string, text: string) => SVGElement} */
const label = (x, y, anchor, text) => shape("text", { x, y, "text-anchor": anchor }, text);

/** @type {(x1: number, x2: number, y: number) => SVGElement} */
const rule = (x1, x2, y) => shape("line", { x1, x2, y1: y, y2: y });

/** @type {(samples: Sample[], series: Series[]) => number} */
const peakOf = (samples, series) =>
  Math.max(...series.flatMap(({ figure }) => samples.map((sample) => sample[figure] || 0)));

/** @type {(samples: Sample[]) => number} */
const secondsShown = (samples) =>
  Math.max(SHORTEST_SECONDS, (samples.at(-1)?.time ?? 0) - (samples[0]?.time ?? 0));

/**
 * A line and the area under it for each unbroken run of samples.
 * @param {Sample[]} samples
 * @param {Series} series
 * @param {Box} box
 * @param {number} ceiling the value at the top of the box
 * @returns {SVGElement[]}
 */
function plot(samples, { figure, ink }, box, ceiling) {
  const now = samples.at(-1)?.time ?? 0;
  const perSecond = (box.right - box.left) / secondsShown(samples);
  /** @type {{x: number, y: number}[][]} */
  const runs = [[]];
  for (const sample of samples) {
    const x = box.right - (now - sample.time) * perSecond;
    const y = box.bottom - (sample[figure] / ceiling) * (box.bottom - box.top);
    if (!sample.joined || Number.isNaN(y)) {
      runs.push([]);
    }
    if (!Number.isNaN(y)) {
      runs.at(-1)?.push({ x, y });
    }
  }
  return runs
    .filter((run) => run.length > 0)
    .flatMap((run) => {
      // "h0" makes a lone point show as a dot.
      const line = `M${run.map(({ x, y }) => `${x},${y}`).join(" ")}h0`;
      return [
        shape("path", { class: `area ${ink}`, d: `${line}V${box.bottom}H${run[0]?.x}z` }),
        shape("path", { class: `line ${ink}`, d: line }),
      ];
    });
}

/**
 * A small chart from zero, without axes.
 * @param {string} id
 * @param {Sample[]} samples
 * @param {Series["figure"]} figure
 */
export function drawSparkline(id, samples, figure) {
  const svg = find(id, SVGSVGElement);
  const box = { left: 0, right: svg.clientWidth, top: 8, bottom: svg.clientHeight - 1 };
  const series = { figure, ink: "key" };
  svg.replaceChildren(
    rule(box.left, box.right, box.bottom),
    ...plot(samples, series, box, peakOf(samples, [series]) || 1),
  );
}

/**
 * @param {number} peak
 * @returns {number} a round, whole step, of which five at most reach `peak`
 */
function gridStep(peak) {
  const least = Math.max(1, peak / 5);
  const power = 10 ** Math.floor(Math.log10(least));
  return power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10);
}

/**
 * @param {string} id
 * @param {Sample[]} samples
 * @param {Series[]} series
 */
export function drawLines(id, samples, series) {
  const svg = find(id, SVGSVGElement);
  const { clientWidth: right, clientHeight: height } = svg;
  const box = { left: AXIS_WIDTH, right, top: LABEL_HEIGHT, bottom: height - LABEL_HEIGHT };
  const peak = Math.max(4, peakOf(samples, series));
  const step = gridStep(peak);
  const ceiling = Math.ceil(peak / step) * step;
  const grid = [];
  for (let value = 0; value <= ceiling; value += step) {
    const y = Math.round(box.bottom - (value / ceiling) * (box.bottom - box.top)) + 0.5;
    grid.push(rule(box.left, right, y), label(box.left - 8, y + 4, "end", short(value)));
  }
  svg.replaceChildren(
    ...grid,
    label(box.left, height - 2, "start", `${duration(secondsShown(samples))} ago`),
    label(right, height - 2, "end", "now"),
    ...series.flatMap((one) => plot(samples, one, box, ceiling)),
  );
}

/**
 * @param {string} id
 * @param {Bar[]} bars
 * @param {(count: number) => number} scale
 */
export function drawBars(id, bars, scale) {
  const svg = find(id, SVGSVGElement);
  const bottom = svg.clientHeight - LABEL_HEIGHT;
  const pitch = svg.clientWidth / bars.length;
  const labelEvery = Math.ceil(LABEL_WIDTH / pitch);
  const peak = scale(Math.max(1, ...bars.map(({ count }) => count)));
  const shapes = bars.flatMap((bar, i) => {
    const middle = (i + 0.5) * pitch;
    const width = pitch * 0.76;
    const height = bar.count && Math.max(2, (scale(bar.count) / peak) * (bottom - 26));
    const y = bottom - height;
    return [
      shape("rect", { class: "key", x: middle - width / 2, y, width, height, rx: 3 }),
      ...(labelEvery === 1 && bar.count > 0
        ? [label(middle, y - 5, "middle", short(bar.count))]
        : []),
      ...(i % labelEvery === 0 ? [label(middle, bottom + 16, "middle", bar.label)] : []),
    ];
  });
  svg.replaceChildren(rule(0, svg.clientWidth, bottom + 0.5), ...shapes);
  const spoken = bars
    .filter(({ count }) => count)
    .map((bar) => `${bar.label}: ${whole(bar.count)}`);
  svg.setAttribute("aria-label", spoken.join("; ") || "None");
}
