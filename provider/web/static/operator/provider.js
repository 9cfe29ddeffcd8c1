// Questions to the provider.

export class Refusal extends Error {
  /** `status` is 0 if nothing answered. */
  constructor(status, words, user) {
    // The name of a setting, or of the user who was asked about, keeps its case.
    const sentence = words.replace(/^[a-z']+(?=[ ,:])/, (word) => (word === user ? word : word[0].toUpperCase() + word.slice(1))).replaceAll("`", "");
    super(/[.?]$/.test(sentence) ? sentence : `${sentence}.`);
    this.status = status;
  }
}

// A frozen provider accepts a connection and never replies. A long period's map takes seconds.
const PATIENCE_MS = 120_000;

async function call(path, { user, ...options }, patienceMs = PATIENCE_MS) {
  let response, text;
  try {
    response = await fetch(`/operator/${path}`, { ...options, signal: AbortSignal.timeout(patienceMs) });
    text = await response.text();
  } catch {
    throw new Refusal(0, "the provider does not answer");
  }
  const type = response.headers.get("Content-Type") ?? "";
  if (response.ok && !text) return null;
  if (response.ok && type.startsWith("application/json")) return JSON.parse(text);
  // A proxy answers for a stopped provider with a page of its own, or with nothing.
  const ours = type.startsWith("text/plain") && text.trim();
  throw new Refusal(response.status, ours || `the provider does not answer (${response.status})`, user);
}

export function get(path, query = {}, patienceMs = PATIENCE_MS) {
  return call(`${path}?${new URLSearchParams(query)}`, {}, patienceMs);
}

export function post(path, body = {}) {
  const headers = { "Content-Type": "application/json" };
  return call(path, { user: body.user, method: "POST", headers, body: JSON.stringify(body) });
}

/** Makes a refresher that drops an answer if a later question has been put since. */
export function newest(ask, show) {
  let asked = 0;
  return async () => {
    const mine = ++asked;
    const answer = await ask();
    if (mine === asked) await show(answer);
  };
}
