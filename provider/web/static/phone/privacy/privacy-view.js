// The privacy tab: downloading one's own data.

import { byId, saveAs, write } from "../screen.js";
import { audience, Problem, PROBLEMS, runBy } from "../wording.js";
import { t } from "../words.js";

const DOWNLOADS = [
  ["download", "readings.csv", "data.fetchingReadings", "data.savedReadings"],
  ["download-account", "data.json", "data.fetchingAccount", "data.savedAccount"],
];
const REFUSALS = {
  401: PROBLEMS.refused,
  429: PROBLEMS.tooMany,
};

export async function askServer(login, method, path, body = "") {
  const bytes = new TextEncoder().encode(`${login.user}:${login.password}`);
  const headers = { Authorization: `Basic ${btoa(String.fromCharCode(...bytes))}` };
  // Without "omit", a refusal would bring up the browser's own password box.
  const response = await fetch(path, { method, headers, body: body || null, credentials: "omit", cache: "no-store" });
  if (response.ok) return response;
  const other = t("problem.serverError", { status: response.status });
  throw Object.assign(new Problem(REFUSALS[response.status] ?? other, { cause: response.status }), { response });
}

/** Runs a button's work once at a time, and says under `stateId` how it went. */
export async function attend(buttonId, stateId, meanwhile, work) {
  byId(buttonId).disabled = true;
  write(stateId, meanwhile);
  try {
    write(stateId, await work());
  } catch (error) {
    write(stateId, error instanceof Problem ? error.message : PROBLEMS.tryAgain);
  } finally {
    byId(buttonId).disabled = false;
  }
}

export function dataControls({ config, login }) {
  write("data-audience", `${t("data.name", { name: login.user })} ${audience(config)}`);
  write("data-contact", runBy(config));

  for (const [buttonId, file, fetching, saved] of DOWNLOADS) {
    byId(buttonId).onclick = () =>
      attend(buttonId, "data-state", t(fetching), async () => {
        const response = await askServer(login, "GET", `/me/${file}`);
        saveAs(file, await response.blob());
        return t(saved, { file });
      });
  }
}
