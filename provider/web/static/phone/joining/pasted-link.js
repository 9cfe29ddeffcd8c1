// Reading a link that someone has pasted, perhaps with the rest of the message that brought it.

// As provider/trial/keys.py makes them.
export const PASSWORD_LENGTH = 24;
const INVITE_LENGTH = 16;

/** @typedef {{fault: "notALink" | "cutShort" | "elsewhere", host?: string} | {invite: string} | {user: string, password: string}} Pasted */

/**
 * The text's link to a trial, else its first link of any kind. One typed from a poster has no scheme.
 * @param {string} text
 * @param {string} protocol
 */
function linkIn(text, protocol) {
  const words = text.replace(/\p{Cf}/gu, "").replaceAll("&amp;", "&").match(/[^\s<>"'«»()]+/g) ?? [];
  const at = words.findIndex((word) => /#(user|invite)=/.test(word));
  const word = at < 0 ? words.find((each) => /https?:\/\/|\w[.:]\w+\//i.test(each)) : words[at];
  if (!word) return null;
  // Mail breaks a long line anywhere, so what follows may be the rest of it.
  const link = at < 0 ? word : words.slice(at).join("");
  try {
    const address = word.match(/https?:\/\//i);
    return new URL(address ? link.slice(address.index) : `${protocol}//${link}`);
  } catch {
    return null;
  }
}

/**
 * @param {string | null} value
 * @param {number} length
 */
const secretIn = (value, length) => value?.toLowerCase().match(`^[a-z2-7]{${length}}`)?.[0];

/**
 * Another trial's password is never passed on, so it cannot reach this trial's server.
 * @param {string} text
 * @param {{protocol: string, host: string}} here
 * @returns {Pasted}
 */
export function readPasted(text, here) {
  const url = linkIn(text, here.protocol);
  if (!url) return { fault: "notALink" };
  if (url.host !== here.host) {
    return !url.hash && here.host.startsWith(url.host) ? { fault: "cutShort" } : { fault: "elsewhere", host: url.host };
  }
  const parts = new URLSearchParams(url.hash.slice(1));
  const [user, password] = [parts.get("user"), secretIn(parts.get("password"), PASSWORD_LENGTH)];
  if (user && password) return { user, password };
  const invite = secretIn(parts.get("invite"), INVITE_LENGTH);
  return invite ? { invite } : { fault: "cutShort" };
}
