// A personal link, tried before it replaces the phone's login and before anyone is asked to agree under it.

import { tryLink } from "./joining.js";
import { forgetLogin, saveLogin } from "../memory.js";
import { PASSWORD_LENGTH } from "./pasted-link.js";
import { byId, write } from "../screen.js";
import { withdraw, withdrawalControls } from "../privacy/withdrawal.js";
import { Problem, PROBLEMS } from "../wording.js";
import { t } from "../words.js";

/** @typedef {import("./joining.js").Login} Login */

/**
 * The sentence for a link that the trial refuses, or "".
 * @param {Login} link
 * @param {import("./joining.js").LinkState} state
 */
function whyDead({ password }, state) {
  if (state === "reissued") return t("link.reissued");
  if (state === "revoked") return t("link.revoked");
  if (state !== "unknown") return "";
  return password.length < PASSWORD_LENGTH ? t("link.cutShort") : PROBLEMS.refused;
}

/**
 * Throws if the login is dead. With no answer it passes, and the broker will judge it.
 * @param {Login} login
 */
export async function refuseIfDead(login) {
  const state = await tryLink(login);
  if (state === "revoked") {
    // Their readings are still theirs to erase.
    withdrawalControls(() => withdraw(login));
    byId("paste")?.append(byId("withdraw") ?? "");
  }
  // A poster knows the holder of a revoked or replaced login by it, so those stay.
  if (state === "unknown" && !("agreedTo" in login)) forgetLogin();
  const why = whyDead(login, state);
  if (why) throw new Problem(why);
}

/**
 * The link if it is good, else the login that the phone holds, with a note that says why.
 * @param {Login} link Either part may be empty.
 * @param {Login} held
 */
export async function betterOf(link, held) {
  if (link.user === held.user && link.password === held.password) return held;
  // What is plainly cut short is not tried, since wrong guesses count against a whole campus.
  const isCut = !link.user || held.password.startsWith(link.password);
  const state = isCut ? null : await tryLink(link);
  if (state === "good" || state === "unchecked") {
    saveLogin(link);
    return link;
  }
  const why = isCut ? t("link.cutShort") : whyDead(link, state) || t("link.untried");
  write("link-note", `${why} ${t("link.kept", { name: held.user })}`);
  return held;
}
