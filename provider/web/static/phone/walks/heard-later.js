// The code for tagging a walk is not needed to join, so it comes later, but before the signal may go.

import { steadyS } from "../clock.js";

const TRY_AGAIN_S = 2;

/** @type {typeof import("./heard-view.js") | null} */
let code = null;
let dueAt = 0;

async function load() {
  dueAt = Infinity;
  // A browser may never ask again for a module that once failed, so first see that there is signal.
  const isThere = await fetch("/static/phone/walks/heard-view.js").then((response) => response.ok, () => false);
  code = isThere ? await import("./heard-view.js").catch(() => null) : null;
  if (!code) dueAt = steadyS() + TRY_AGAIN_S;
}

/** Null until it has come. */
export function taggingCode() {
  if (steadyS() >= dueAt) load();
  return code;
}
