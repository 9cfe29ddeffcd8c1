// The way in: the join link, what this browser and server can do, and consent.
// Nothing connects to the broker until the person has agreed.

import { hasAgreed } from "./study/agreement.js";
import { betterOf, refuseIfDead } from "./joining/arriving.js";
import { askConsent } from "./study/consent-view.js";
import { ignoreSecondTaps } from "./double-taps.js";
import { join, loginToReturnTo, takeInvite } from "./joining/joining.js";
import { saveLogin, takeLogin } from "./memory.js";
import { followHistory } from "./navigation.js";
import { offerPasting, offerReturning } from "./joining/paste-view.js";
import { showSection, write } from "./screen.js";
import { resumeWithdrawal } from "./privacy/withdrawal.js";
import { Problem, PROBLEMS } from "./wording.js";
import { translatePage } from "./words.js";

function readLogin() {
  try {
    return { invite: takeInvite(), ...takeLogin() };
  } catch {
    throw new Problem(PROBLEMS.noStorage);
  }
}

let canPaste = false;

async function enter() {
  if (await resumeWithdrawal()) return;
  let { invite, login, link } = readLogin();
  if (!isSecureContext) throw new Problem(PROBLEMS.insecure);
  const config = await (await fetch("/config.json")).json();
  write("title", (document.title = config.title));
  if (!config.has_libraries) throw new Problem(PROBLEMS.noLibraries);
  // A link may yet be refused, and a home screen has no address bar to open another in.
  canPaste = true;
  if (!login && !invite) throw new Problem(PROBLEMS.noLink);
  if (!window.AudioWorkletNode || !navigator.mediaDevices) throw new Problem(PROBLEMS.oldBrowser);
  const held = login;
  if (link) login = await betterOf(link, held);
  if (invite) login = await loginToReturnTo(invite, login);
  if (!login) offerReturning(held?.agreedTo && held.user);
  else if (login === held && !hasAgreed(login, config)) await refuseIfDead(login);

  // The rest loads while the person reads. If the terms have changed, they are asked again.
  const [{ takePart }] = await Promise.all([
    import("./taking-part.js"),
    hasAgreed(login, config) || askConsent(config, login),
  ]);
  login ??= await join(invite, saveLogin);
  saveLogin({ ...login, agreedTo: config.study.consent_version });
  await takePart(config, login);
}

followHistory();
ignoreSecondTaps();
translatePage();
enter().catch((error) => {
  if (!(error instanceof Problem)) console.error(error);
  showSection();
  offerPasting(canPaste && error instanceof Problem && error.message !== PROBLEMS.oldBrowser);
  write("problem", error instanceof Problem ? error.message : PROBLEMS.noServer);
});
