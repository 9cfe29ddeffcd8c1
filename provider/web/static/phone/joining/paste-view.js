// The field for one's link, for a phone that holds none or whose link has stopped working.

import { tryLink } from "./joining.js";
import { readPasted } from "./pasted-link.js";
import { byId, write } from "../screen.js";
import { PROBLEMS } from "../wording.js";
import { t } from "../words.js";

const form = /** @type {HTMLFormElement} */ (byId("paste"));
const button = /** @type {HTMLButtonElement} */ (byId("paste-open"));

/**
 * Opens the link as if it had been scanned, or gives the sentence that says why not.
 * @param {string} text
 */
async function open(text) {
  const link = readPasted(text, location);
  if ("fault" in link) return t(`paste.${link.fault}`, { host: link.host ?? "" });
  const state = "user" in link ? await tryLink(link) : "good";
  if (state === null) return PROBLEMS.tryAgain;
  if (state === "unknown") return t("paste.unknown");
  if (state === "reissued") return t("link.reissued");
  if (state === "revoked") return t("link.revoked");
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

/**
 * On a poster's page, until the person agrees: "Already taking part?", with the field inside it.
 * @param {string} [heldName] The account of a login that the phone holds and the trial does not know.
 */
export function offerReturning(heldName) {
  const offer = /** @type {HTMLDetailsElement} */ (byId("returning"));
  write("returning-held", heldName ? t("link.held", { name: heldName }) : "");
  offer.hidden = false;
  offer.open = Boolean(heldName);
  offer.lastElementChild?.append(form);
  offerPasting(true);
  byId("agree")?.addEventListener("click", () => {
    offer.hidden = true;
    offerPasting(false);
    document.querySelector("main")?.before(form);
  }, { once: true });
}
