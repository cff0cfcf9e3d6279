/** @file Polls the server, asks for a token when it wants one, and switches between the views. */

import * as api from "./api.js";
import { find, part, say } from "./dom.js";
import { record } from "./history.js";
import { refreshKeys } from "./keys.js";
import { drawOverview } from "./overview.js";
import { duration } from "./units.js";

const POLL_PAUSE = 1000;
const STATES = { live: "Live", loading: "Loading data", offline: "Offline", locked: "Locked" };

const tokenField = find("token", HTMLInputElement);

/** @type {keyof typeof STATES | null} */
let state = null;
/** @type {api.Stats | null} */
let stats = null;
/** @type {api.Table | null} */
let table = null;
let polling = false;
let timer = 0;

/** @type {() => "overview" | "keys"} */
const view = () => (location.hash === "#keys" ? "keys" : "overview");

function showView() {
  const ready = stats !== null && state !== "locked";
  part("unlock").hidden = state !== "locked";
  part("forget").hidden = !api.hasToken();
  part("views").hidden = !ready;
  for (const name of ["overview", "keys"]) {
    part(`${name}-view`).hidden = !ready || name !== view();
    part(`to-${name}`).setAttribute("aria-current", String(name === view()));
  }
  if (stats !== null && ready && view() === "overview") {
    drawOverview(stats, table);
  }
}

/**
 * @param {keyof typeof STATES} next
 * @param {string} trouble
 */
function enter(next, trouble) {
  state = next;
  document.body.dataset.state = next;
  say("status", STATES[next]);
  say("trouble", trouble);
  showView();
}

/** @param {api.Stats} fresh */
function showServer(fresh) {
  const uptime = duration(Math.max(0, Date.now() / 1000 - fresh.process_start_time_seconds));
  const storage = fresh.durable ? "on disk" : "in memory";
  const shard = api.shardOf(fresh);
  say("about", `v${fresh.build_info[0]?.version} · ${storage} · up ${uptime}`);
  say("shard", shard && `This page shows only shard ${shard}. Other shards hold other keys.`);
}

async function update() {
  const fresh = await api.getStats();
  record(fresh);
  const listIsStale =
    state !== "live" || stats?.process_start_time_seconds !== fresh.process_start_time_seconds;
  let trouble = fresh.refusing_writes ? "The disk is full or failing, so writes are refused." : "";
  if (view() === "overview") {
    table = await api.getTable().catch((error) => {
      trouble ||= api.detailOf(error);
      return table;
    });
  }
  stats = fresh;
  showServer(fresh);
  enter(fresh.loading ? "loading" : "live", trouble);
  if (listIsStale && view() === "keys") {
    refreshKeys();
  }
}

/** Polls now, and then again and again until the tab is hidden or a token is wanted. */
async function poll() {
  clearTimeout(timer);
  if (polling || document.hidden) {
    return;
  }
  polling = true;
  try {
    await update();
  } catch (error) {
    if (!api.hasStatus(error, 401)) {
      const stale = stats === null ? "" : " What you see may be out of date.";
      enter("offline", `${api.detailOf(error)}${stale} Trying again every second.`);
    }
  }
  polling = false;
  if (state !== "locked") {
    timer = window.setTimeout(poll, POLL_PAUSE);
  }
}

api.events.addEventListener("unauthorized", (event) => {
  if (api.hasToken() && event instanceof CustomEvent) {
    say("token-error", event.detail);
  }
  api.setToken("");
  enter("locked", "");
  tokenField.focus();
});

part("unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  const token = tokenField.value.trim();
  const sendable = /^[ -~]+$/.test(token);
  say("token-error", sendable ? "" : "A token has only printable ASCII characters. Check it.");
  if (sendable) {
    tokenField.value = "";
    api.setToken(token);
    poll();
  }
});

part("forget").addEventListener("click", () => {
  api.setToken("");
  location.reload();
});

addEventListener("hashchange", () => {
  showView();
  if (view() === "keys") {
    refreshKeys();
  } else {
    poll();
  }
});

addEventListener("keydown", (event) => {
  const typing = event.target instanceof Element && event.target.closest("input, textarea, dialog");
  if (event.key === "/" && !typing && !event.ctrlKey && !event.metaKey && !part("views").hidden) {
    event.preventDefault();
    location.hash = "#keys";
    showView();
    part("prefix").focus();
  }
});

addEventListener("resize", showView);
document.addEventListener("visibilitychange", poll);
poll();
