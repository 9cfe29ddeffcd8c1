// Joining from a poster. The account is made only once the person has agreed.
// The nonce is kept before it is sent, so that a lost answer or a second tab takes no second place.

import { byId, write } from "../screen.js";
import { Problem } from "../wording.js";
import { linesOf, t } from "../words.js";

/** @typedef {{invite: string, nonce: string}} Invite */
/** @typedef {{user: string, password: string}} Login */
/** @typedef {"good" | "unchecked" | "revoked" | "reissued" | "unknown" | null} LinkState */

const PENDING = "hubbub.invite";
const PATIENCE_MS = 45_000;
// Someone who holds a login must not wait long on a dead connection.
const SHORT_PATIENCE_MS = 8000;
const PAUSES_MS = [1000, 3000];
const REFUSALS = linesOf("joinRefusal");

/**
 * The invite in the address, or one that was scanned and is not yet taken up.
 * Call it before `takeLogin`, which wipes the address.
 * @returns {Invite | null}
 */
export function takeInvite() {
  const pending = JSON.parse(localStorage.getItem(PENDING) ?? "null");
  const link = new URLSearchParams(location.hash.slice(1));
  if (link.has("user")) return null;
  const token = link.get("invite");
  if (token === null) return pending;
  const invite = { invite: token, nonce: pending?.nonce ?? crypto.getRandomValues(new Uint32Array(4)).join("-").padEnd(16, "-") };
  localStorage.setItem(PENDING, JSON.stringify(invite));
  return invite;
}

/**
 * Null if the server is away. A refusal is thrown, in the server's own sentence if we have none for it.
 * @param {string} path
 * @param {object} body
 */
async function ask(path, body, patienceMs = PATIENCE_MS) {
  const giveUp = new AbortController();
  const timer = setTimeout(() => giveUp.abort(), patienceMs);
  try {
    const headers = { "Content-Type": "application/json" };
    const response = await fetch(path, { method: "POST", headers, body: JSON.stringify(body), signal: giveUp.signal });
    if (response.ok) return await response.json();
    // A proxy or a Wi-Fi portal answers with a page of its own.
    const isOurs = response.headers.get("Content-Type")?.startsWith("text/plain");
    const refusal = REFUSALS[response.headers.get("Hubbub-Refusal") ?? ""];
    // While a network has guessed too often, no login is judged.
    const isPutOff = response.status === 408 || (response.status === 429 && !refusal);
    if (isOurs && response.status < 500 && !isPutOff) throw new Problem(refusal ?? (await response.text()).trim());
  } catch (error) {
    if (error instanceof Problem) throw error;
  } finally {
    clearTimeout(timer);
  }
  return null;
}

/**
 * Null if the server does not say.
 * @param {Login} link
 * @returns {Promise<LinkState>}
 */
export async function tryLink({ user, password }) {
  return (await ask("/join/link", { user, password }, SHORT_PATIENCE_MS).catch(() => null))?.state ?? null;
}

/**
 * The phone's login, unless it is erased or is of an earlier trial at this address.
 * Without one, it throws if the invite has no place.
 * @template {Login} Held
 * @param {Invite} invite
 * @param {Held | null} login
 */
export async function loginToReturnTo(invite, login) {
  const answer = await ask("/join/check", { ...invite, user: login?.user, password: login?.password }, login ? SHORT_PATIENCE_MS : PATIENCE_MS);
  if (answer?.returning) localStorage.removeItem(PENDING);
  return answer && !answer.returning ? null : login;
}

/**
 * Call once the person has agreed.
 * @param {Invite} invite
 * @param {(login: Login) => void} keep
 * @returns {Promise<Login>}
 */
export async function join(invite, keep) {
  const button = /** @type {HTMLButtonElement} */ (byId("agree"));
  for (;;) {
    button.disabled = true;
    write("problem", t("join.working"));
    let answer = await ask("/join", invite);
    for (const pauseMs of PAUSES_MS) {
      answer ??= await new Promise((resolve) => setTimeout(resolve, pauseMs)).then(() => ask("/join", invite));
    }
    button.disabled = false;
    write("problem", answer ? "" : t("join.noAnswer"));
    if (answer) {
      const login = { user: answer.user, password: answer.password };
      keep(login);
      localStorage.removeItem(PENDING);
      return login;
    }
    await new Promise((resolve) => (button.onclick = resolve));
  }
}
