// The privacy tab: the quiet zone, and downloading or erasing one's own data.

import { locateOnce } from "./position.js";
import { byId, write } from "./screen.js";
import { audience, Problem, PROBLEMS } from "./wording.js";

const DOWNLOADS = [
  ["download", "readings", "readings.csv"],
  ["download-account", "account records", "data.json"],
];
const REFUSALS = {
  401: PROBLEMS.refused,
  429: "There have been too many requests, so wait a minute and try again.",
};

export async function askServer(login, method, path) {
  const bytes = new TextEncoder().encode(`${login.user}:${login.password}`);
  const headers = { Authorization: `Basic ${btoa(String.fromCharCode(...bytes))}` };
  // Without "omit", a refusal would bring up the browser's own password box.
  const response = await fetch(path, { method, headers, credentials: "omit", cache: "no-store" });
  if (response.ok) return response;
  const other = `The server could not do that (error ${response.status}), so try later or tell the organiser.`;
  throw new Problem(REFUSALS[response.status] ?? other);
}

/** Runs a button's work once at a time, and says under `stateId` how it went. */
async function attend(buttonId, stateId, meanwhile, work) {
  byId(buttonId).disabled = true;
  write(stateId, meanwhile);
  try {
    write(stateId, await work());
  } catch (error) {
    write(stateId, error instanceof Problem ? error.message : PROBLEMS.noServer);
  } finally {
    byId(buttonId).disabled = false;
  }
}

export function zoneControls({ config, conversation, recorder, zone }) {
  function describe() {
    const { circle } = zone;
    byId("zone-clear").hidden = !circle;
    write("zone-set", circle ? "Move it to where I am now" : "Set it where I am now");
    return circle ? `On: it hides at least ${circle.within_m} m around the place you chose.` : "You have no quiet zone.";
  }

  byId("zone-set").onclick = () =>
    attend("zone-set", "zone-state", "Finding your position…", async () => {
      const fix = recorder.fix ?? (await locateOnce());
      const withinM = Number(byId("zone-radius").value);
      if (fix.accuracy_m > Math.max(withinM, config.max_accuracy_m)) throw new Problem(PROBLEMS.poorFix);
      zone.set(fix, withinM);
      await conversation.recall((reading) => zone.covers(reading));
      return describe();
    });
  byId("zone-clear").onclick = () => {
    zone.clear();
    write("zone-state", describe());
  };
  if (zone.circle) byId("zone-radius").value = zone.circle.within_m;
  write("zone-state", describe());
}

export function dataControls({ config, login, recorder }, onWithdrawn) {
  write("data-audience", `You take part as ${login.user}. ${audience(config)}`);
  write("data-contact", config.contact && `Run by: ${config.contact}`);

  for (const [buttonId, what, file] of DOWNLOADS) {
    byId(buttonId).onclick = () =>
      attend(buttonId, "data-state", `Fetching your ${what}…`, async () => {
        const response = await askServer(login, "GET", `/me/${file}`);
        const href = URL.createObjectURL(await response.blob());
        Object.assign(document.createElement("a"), { href, download: file }).click();
        setTimeout(() => URL.revokeObjectURL(href), 60000);
        return `Your ${what} are in your downloads, as ${file}.`;
      });
  }
  byId("withdraw").onclick = () => byId("confirm").showModal();
  byId("confirm-no").onclick = () => byId("confirm").close();
  byId("confirm-yes").onclick = () => {
    byId("confirm").close();
    recorder.stop();
    attend("withdraw", "data-state", "Erasing…", async () => {
      await askServer(login, "POST", "/me/withdraw");
      await onWithdrawn();
      return "";
    });
  };
}
