/** @file Showing a key so that nothing in it is hidden, reordered or taken for markup. */

import { element } from "./dom.js";

/** @type {Record<string, string>} */
const NAMES = { " ": "space", "\t": "tab", "\n": "newline", "\r": "return" };

/** Controls, direction marks, and all else that is blank or draws nothing, but a plain space. */
const UNSEEN = String.raw`(?! )[\p{C}\p{Z}\p{Default_Ignorable_Code_Point}\u2800]`;

/** One space between other characters is plain to see. */
const ODD_SPACE = "^ | $| (?= )|(?<= ) ";

/** A word of a script that runs right to left. Isolated, it cannot swap places with the next. */
const RIGHT_TO_LEFT =
  "[\\u0590-\\u08ff\\ufb1d-\\ufdff\\ufe70-\\ufefc\\u{10800}-\\u{10fff}\\u{1e800}-\\u{1efff}]";

/** @type {(odd: string) => RegExp} */
const splitter = (odd) => new RegExp(`(${odd})|((?:(?!${odd})${RIGHT_TO_LEFT})+)`, "u");

/** ‹ is among them so that no key can spell a stand-in. */
const ODD = `${UNSEEN}|${ODD_SPACE}|‹`;
const COMPOSED = splitter(ODD);

/** A letter and a separate accent look like the one character that they compose. */
const DECOMPOSED = splitter(String.raw`${ODD}|\p{M}`);

/**
 * @param {string} character
 * @returns {HTMLElement}
 */
function standIn(character) {
  const hex = character.codePointAt(0)?.toString(16).toUpperCase().padStart(4, "0");
  return element("span", "unseen", `‹${NAMES[character] ?? `U+${hex}`}›`);
}

/**
 * @param {string} key
 * @returns {HTMLElement}
 */
export function nameOf(key) {
  // Plain text alternates with the two groups of the pattern, of which one is undefined.
  const pieces = key.split(key === key.normalize() ? COMPOSED : DECOMPOSED).map((piece, i) => {
    if (!piece || i % 3 === 0) {
      return piece ?? "";
    }
    return i % 3 === 1 ? standIn(piece) : element("bdi", "", piece);
  });
  return element("span", "name", ...pieces);
}

/**
 * @param {string} text a value
 * @returns {HTMLElement[]} stand-ins for the first few kinds of unseen character in it
 */
export function unseenIn(text) {
  const kinds = new Set(text.match(new RegExp(String.raw`(?![\t\n\r])${UNSEEN}`, "gu")));
  return [...kinds].slice(0, 8).map(standIn);
}
