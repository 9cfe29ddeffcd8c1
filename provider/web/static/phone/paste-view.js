// The field for one's link, for a phone that holds none or whose link has stopped working.

import { readPasted } from "./pasted-link.js";
import { askServer } from "./privacy-view.js";
import { byId, write } from "./screen.js";
import { Problem, PROBLEMS } from "./wording.js";
import { t } from "./words.js";

const form = /** @type {HTMLFormElement} */ (byId("paste"));
const button = /** @type {HTMLButtonElement} */ (byId("paste-open"));

/**
 * Opens the link as if it had been scanned, or gives the sentence that says why not.
 * @param {string} text
 */
async function open(text) {
  const link = readPasted(text, location);
  if ("fault" in link) return t(`paste.${link.fault}`, { host: link.host ?? "" });
  try {
    // A bad link must not replace the one that the phone holds.
    if ("user" in link) await askServer(link, "GET", "/me/study");
  } catch (error) {
    if (!(error instanceof Problem)) return PROBLEMS.noServer;
    return error.message === PROBLEMS.refused ? t("paste.unknown") : error.message;
  }
  location.replace(`#${new URLSearchParams(link)}`);
  return "";
}

/** @param {SubmitEvent} event */
async function submit(event) {
  event.preventDefault();
  button.disabled = true;
  write("paste-state", t("paste.checking"));
  write("paste-state", await open(/** @type {HTMLInputElement} */ (byId("pasted")).value));
  button.disabled = false;
}

/** @param {boolean} isOffered */
export function offerPasting(isOffered) {
  form.hidden = !isOffered;
  form.onsubmit = submit;
}
