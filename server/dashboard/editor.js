/** @file One key's editor. Each change is conditional on the version that the user was shown. */

import * as api from "./api.js";
import { agrees, find, part, say } from "./dom.js";
import { nameOf, unseenIn } from "./names.js";
import { indent, withLineEnds } from "./text.js";
import { bytes, duration } from "./units.js";

/** @typedef {import("./api.js").Entry} Entry */
/** @typedef {{key: string, entry: Entry}} Subject */

/** A textarea with more characters than this makes the page crawl. */
const LONGEST_VALUE = 1024 * 1024;

const form = find("editor", HTMLFormElement);
const nameField = find("name", HTMLInputElement);
const valueField = find("value", HTMLTextAreaElement);
const ttlField = find("ttl", HTMLInputElement);

/** Fires "opened" when another key or none is open, and "changed" when the store has changed. */
export const events = new EventTarget();

/** @type {Subject | null} null for a new key, and while the form is hidden */
let opened = null;

/** Each action waits for the last, so a slow reply never lands in another key's form. */
let queue = Promise.resolve();

/** @type {() => string | undefined} */
export const openKey = () => opened?.key;

/** @type {(entry: Entry) => number} */
const millisecondsLeft = ({ ttl, seen }) => ttl * 1000 - (Date.now() - seen);

/** @returns {string} the value that a save would store */
function draft() {
  const original = opened?.entry.text ?? "";
  return valueField.disabled ? original : withLineEnds(valueField.value, original);
}

/** @type {() => boolean} */
const hasEdits = () =>
  !form.hidden && (draft() !== (opened?.entry.text ?? "") || ttlField.value.trim() !== "");

/** @type {() => Promise<boolean>} */
const mayLeave = async () => !hasEdits() || agrees("Discard", "Discard your unsaved changes?");

/** @param {() => Promise<void> | void} action whose failure is shown to the user */
function act(action) {
  queue = queue
    .then(() => {
      say("editor-error", "");
      say("editor-done", "");
      return action();
    })
    .catch((error) => {
      say("editor-error", api.detailOf(error));
      part("editor-error").scrollIntoView({ block: "nearest" });
    });
}

/**
 * @param {Entry} entry
 * @returns {string}
 */
function factsOf(entry) {
  const left = millisecondsLeft(entry) / 1000;
  const expiry = left > 0 ? `expires in ${duration(Math.ceil(left))}` : "has expired";
  return `version ${entry.version} · ${entry.ttl > 0 ? expiry : "never expires"}`;
}

function showFacts() {
  if (opened !== null) {
    say("facts", `${bytes(new Blob([opened.entry.text]).size)} · ${factsOf(opened.entry)}`);
  }
}

function showValueNote() {
  const unseen = unseenIn(valueField.value);
  if (valueField.disabled) {
    say("value-note", "This value is too large to edit here. You can set its TTL, or delete it.");
  } else if (unseen.length > 0) {
    part("value-note").replaceChildren("This value has characters that do not show: ", ...unseen);
  } else {
    say("value-note", "");
  }
}

/** @param {Subject | null} subject what the form is now about; its value field is left alone */
function adopt(subject) {
  opened = subject;
  part("title").replaceChildren(subject ? nameOf(subject.key) : "New key");
  part("naming").hidden = subject !== null;
  part("delete").hidden = subject === null;
  part("conflict").hidden = true;
  nameField.required = subject === null;
  ttlField.value = "";
  ttlField.placeholder = subject?.entry.ttl ? "unchanged" : "none";
  say("facts", "");
  showFacts();
  events.dispatchEvent(new Event("opened"));
}

/** @param {Subject | null} subject */
function fill(subject) {
  const text = subject?.entry.text ?? "";
  valueField.disabled = text.length > LONGEST_VALUE;
  valueField.value = valueField.disabled ? `${text.slice(0, 1000)}…` : text;
  valueField.setSelectionRange(0, 0);
  valueField.scrollTop = 0;
  part("format").hidden = valueField.disabled;
  form.hidden = false;
  part("no-key").hidden = true;
  showValueNote();
  adopt(subject);
  (subject === null ? nameField : valueField.disabled ? ttlField : valueField).focus();
}

function close() {
  form.hidden = true;
  part("no-key").hidden = false;
  adopt(null);
  events.dispatchEvent(new Event("changed"));
}

/**
 * Shows what the key holds now beside the user's text, and lets them choose.
 * @param {string} key
 * @param {"saved" | "deleted"} refused
 */
async function showConflict(key, refused) {
  const theirs = await api.getEntry(key);
  const cause = opened ? "This key changed after you opened it" : "This key already exists";
  say(
    "conflict-note",
    theirs
      ? `${cause}, so nothing was ${refused}. It now holds this (${factsOf(theirs)}):`
      : `This key has been deleted or has expired, so nothing was ${refused}.`,
  );
  if (theirs === null && opened?.entry.ttl && ttlField.value === "") {
    ttlField.value = `${opened.entry.ttl}s`;
  }
  say("theirs", theirs?.text.slice(0, LONGEST_VALUE) ?? "");
  part("theirs").hidden = theirs === null;
  part("take-theirs").onclick = () => act(() => (theirs ? fill({ key, entry: theirs }) : close()));
  part("keep-mine").onclick = () => act(() => save(theirs));
  part("keep-mine").hidden = refused === "deleted";
  part("conflict").hidden = false;
  part("conflict").focus();
}

/**
 * @param {string} key
 * @param {Entry | null} base
 * @returns {Promise<Entry>}
 */
async function write(key, base) {
  const text = draft();
  const ttl = ttlField.value.trim();
  if (ttl !== "") {
    return base?.text === text
      ? api.expireEntry(key, base, ttl)
      : api.putEntry(key, base, text, ttl === "none" ? "" : ttl);
  }
  if (!base?.ttl) {
    return api.putEntry(key, base, text, "");
  }
  // A PUT clears the expiry unless it is given again. Keeping the first reading of it stops the
  // server's rounding from adding up over many saves.
  const saved = await api.putEntry(key, base, text, `${Math.max(1, millisecondsLeft(base))}ms`);
  return { ...saved, ttl: base.ttl, seen: base.seen };
}

/** @param {Entry | null} base what the user means to replace */
async function save(base) {
  const key = opened?.key ?? nameField.value;
  try {
    const entry = await write(key, base);
    const lostFocus = document.activeElement?.closest("#naming, #conflict");
    adopt({ key, entry });
    if (lostFocus) {
      part("save").focus();
    }
    say("editor-done", "Saved.");
    events.dispatchEvent(new Event("changed"));
  } catch (error) {
    if (!api.hasStatus(error, 404, 412)) {
      throw error;
    }
    await showConflict(key, "saved");
  }
}

async function remove() {
  if (opened === null || !(await agrees("Delete", "Delete ", nameOf(opened.key), " for good?"))) {
    return;
  }
  try {
    await api.deleteEntry(opened.key, opened.entry);
  } catch (error) {
    if (!api.hasStatus(error, 404, 412)) {
      throw error;
    }
    await showConflict(opened.key, "deleted");
    return;
  }
  part("editor-done").replaceChildren("Deleted ", nameOf(opened.key));
  close();
  part("prefix").focus();
}

/** @param {string} key */
export function edit(key) {
  act(async () => {
    if (await mayLeave()) {
      const entry = await api.getEntry(key);
      if (entry === null) {
        close();
        throw new api.Problem(404, "That key has been deleted or has expired.");
      }
      fill({ key, entry });
    }
  });
}

/** @param {string} prefix the start of its name */
export function create(prefix) {
  act(async () => {
    if (await mayLeave()) {
      nameField.value = prefix;
      fill(null);
    }
  });
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  act(() =>
    opened && !hasEdits() ? say("editor-done", "No changes to save.") : save(opened?.entry ?? null),
  );
});

form.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) {
    event.preventDefault();
    form.requestSubmit();
  }
});

form.addEventListener("input", () => say("editor-done", ""));
valueField.addEventListener("input", showValueNote);
part("delete").addEventListener("click", () => act(remove));

part("format").addEventListener("click", () =>
  act(() => {
    valueField.value = indent(valueField.value);
  }),
);

addEventListener("beforeunload", (event) => {
  if (hasEdits()) {
    event.preventDefault();
  }
});

setInterval(showFacts, 1000);
