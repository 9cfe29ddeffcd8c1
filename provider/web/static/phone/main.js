// The way in: the join link, what this browser and server can do, and consent.
// Nothing connects to the broker until the person has agreed.

import { join, loginToReturnTo, takeInvite } from "./joining.js";
import { saveLogin, takeLogin } from "./memory.js";
import { byId, showSection, write } from "./screen.js";
import { showStudyConsent, termsAsked } from "./study-view.js";
import { audience, Problem, PROBLEMS } from "./wording.js";

function readLogin() {
  try {
    return { invite: takeInvite(), login: takeLogin() };
  } catch {
    throw new Problem(PROBLEMS.noStorage);
  }
}

function askConsent(config, login) {
  write("consent-user", login?.user ?? "that we make up for you");
  write("consent-audience", audience(config));
  write("consent-contact", config.contact && `Run by: ${config.contact}`);
  showStudyConsent(config.study);
  showSection("consent");
  return new Promise((resolve) => (byId("agree").onclick = resolve));
}

async function enter() {
  let { invite, login } = readLogin();
  if (!isSecureContext) throw new Problem(PROBLEMS.insecure);
  const config = await (await fetch("/config.json")).json();
  write("title", (document.title = config.title));
  if (!config.has_libraries) throw new Problem(PROBLEMS.noLibraries);
  if (!login && !invite) throw new Problem(PROBLEMS.noLink);
  if (!window.AudioWorkletNode || !navigator.mediaDevices) throw new Problem(PROBLEMS.oldBrowser);
  if (invite) login = await loginToReturnTo(invite, login);

  // The rest loads while the person reads. If the terms have changed, they are asked again.
  const terms = termsAsked(config);
  const [{ takePart }] = await Promise.all([
    import("./taking-part.js"),
    login?.agreedTo === terms || askConsent(config, login),
  ]);
  login ??= await join(invite, saveLogin);
  saveLogin({ ...login, agreedTo: terms });
  await takePart(config, login);
}

// A join link that is opened in a tab which already has the page changes only the fragment.
addEventListener("hashchange", () => location.reload());

enter().catch((error) => {
  if (!(error instanceof Problem)) console.error(error);
  showSection();
  write("problem", error instanceof Problem ? error.message : PROBLEMS.noServer);
});
