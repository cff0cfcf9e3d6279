/** @file The list of keys. It is never polled, as a prefix makes the server walk them all. */

import { detailOf, listKeys } from "./api.js";
import { element, find, part, say } from "./dom.js";
import * as editor from "./editor.js";
import { nameOf } from "./names.js";
import { counted, duration } from "./units.js";

/** @typedef {import("./api.js").Item} Item */

const TYPING_PAUSE = 250;
const ORDER = new Intl.Collator("en", { numeric: true });

const prefixField = find("prefix", HTMLInputElement);
const list = part("list");

/** @type {{prefix: string, items: Item[], cursor: string | null}} */
let listing = { prefix: "", items: [], cursor: null };
let fetching = new AbortController();
let typing = 0;

/** @type {() => HTMLButtonElement[]} */
const rows = () => [...list.querySelectorAll("button")];

/** Marks the open key, and makes the list one stop for Tab: that key, or else the first. */
function markOpenKey() {
  const current = listing.items.findIndex(({ key }) => key === editor.openKey());
  rows().forEach((row, i) => {
    row.setAttribute("aria-current", String(i === current));
    row.tabIndex = i === Math.max(0, current) ? 0 : -1;
  });
}

/**
 * @param {Item} item
 * @returns {HTMLElement}
 */
function rowOf({ key, ttl }) {
  const row = element("button", "", nameOf(key));
  if (ttl !== undefined) {
    row.append(element("span", "quiet", `TTL ${duration(ttl)}`));
  }
  row.addEventListener("click", () => editor.edit(key));
  return element("li", "", row);
}

/** @returns {string} */
function summary() {
  const { prefix, items, cursor } = listing;
  if (items.length === 0) {
    return prefix === "" ? "There are no keys yet." : "No key starts with that.";
  }
  const count = counted(items.length, "key");
  return cursor === null ? count : `${count} so far. Load more, or narrow them by prefix.`;
}

function showListing() {
  const focused = rows().findIndex((row) => row === document.activeElement);
  list.replaceChildren(...listing.items.map(rowOf));
  markOpenKey();
  rows()[focused]?.focus();
  part("more").hidden = listing.cursor === null;
  say("list-note", summary());
}

/** @param {typeof listing} start the listing to add a page to */
async function fetchPage({ prefix, items, cursor }) {
  clearTimeout(typing);
  fetching.abort();
  fetching = new AbortController();
  const { signal } = fetching;
  try {
    const page = await listKeys(prefix, cursor ?? "", signal);
    const sorted = [...items, ...page.items].sort((a, b) => ORDER.compare(a.key, b.key));
    listing = { prefix, items: sorted, cursor: page.cursor };
    say("list-error", "");
    showListing();
  } catch (error) {
    if (!signal.aborted) {
      say("list-error", detailOf(error));
    }
  }
}

/** Lists the keys afresh. */
export function refreshKeys() {
  fetchPage({ prefix: prefixField.value, items: [], cursor: null });
}

prefixField.addEventListener("input", () => {
  clearTimeout(typing);
  typing = window.setTimeout(refreshKeys, TYPING_PAUSE);
});

part("find").addEventListener("submit", (event) => {
  event.preventDefault();
  refreshKeys();
});

prefixField.addEventListener("keydown", (event) => {
  if (event.key === "ArrowDown") {
    event.preventDefault();
    rows()[0]?.focus();
  }
});

list.addEventListener("keydown", (event) => {
  const all = rows();
  const at = all.findIndex((row) => row === event.target);
  const to = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: all.length - 1 }[event.key];
  if (to !== undefined) {
    event.preventDefault();
    (to < 0 ? prefixField : all[to])?.focus();
  }
});

part("more").addEventListener("click", () => fetchPage(listing));
part("new").addEventListener("click", () => editor.create(prefixField.value));
editor.events.addEventListener("opened", markOpenKey);
editor.events.addEventListener("changed", refreshKeys);
