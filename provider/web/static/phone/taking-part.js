// The page after consent: joins the parts, and keeps the screen in step with them.

import { comingBackControls } from "./joining/coming-back.js";
import { calibrationView } from "./measuring/calibration-view.js";
import { Calibration } from "./measuring/calibration.js";
import { askAgain } from "./study/consent-view.js";
import { Conversation } from "./link/conversation.js";
import { deviceView } from "./measuring/device-view.js";
import { mapLater, taggingCode } from "./later.js";
import { measureView } from "./measuring/measure-view.js";
import { Memory, saveLogin } from "./memory.js";
import { WORKLET } from "./measuring/microphone.js";
import { openTabs } from "./navigation.js";
import { offerView } from "./rewards/offer-view.js";
import { Offers } from "./rewards/offers.js";
import { Outbox } from "./link/outbox.js";
import { OwnWalks } from "./walks/own-walks.js";
import { offerPasting } from "./joining/paste-view.js";
import { dataControls } from "./privacy/privacy-view.js";
import { QuietZone } from "./privacy/quiet-zone.js";
import { Recorder } from "./measuring/recorder.js";
import { byId, write } from "./screen.js";
import { showLoggerSettings } from "./joining/sensor-logger.js";
import { stationView } from "./walks/station-view.js";
import { showWithdrawn, studyView } from "./study/study-view.js";
import { Study } from "./study/study.js";
import { timeView } from "./rewards/time-view.js";
import { walksView } from "./walks/walks-view.js";
import { withdraw, withdrawalControls } from "./privacy/withdrawal.js";
import { PROBLEMS } from "./wording.js";
import { t } from "./words.js";
import { zoneView } from "./privacy/zone-view.js";

const TICK_MS = 250;

export async function takePart(config, login) {
  const memory = new Memory(login.user);
  const outbox = await Outbox.open(login.user, memory);
  const conversation = new Conversation(login, outbox, memory, config.slot_s);
  const parts = { config, login, outbox, conversation, zone: new QuietZone(memory) };
  const study = (parts.study = new Study(config, login, memory, conversation));
  const offers = (parts.offers = new Offers(parts, memory));
  parts.calibration = new Calibration(login, memory, conversation);
  const recorder = (parts.recorder = new Recorder(parts, memory));
  const walks = (parts.walks = new OwnWalks(parts, memory));
  const map = mapLater(parts, memory);
  const views = [calibrationView(parts), measureView(parts), offerView(parts), walksView(parts), deviceView(parts), stationView(parts), timeView(parts), map.draw, zoneView(parts), studyView(parts, memory, () => askAgain(parts, saveLogin))];
  const tabs = document.querySelector("nav");

  function tick() {
    study.tick();
    offers.tick();
    recorder.tick();
    walks.tick();
    views.forEach((draw) => draw());
    conversation.tick();
    // The service worker keeps what passes through it, so the map's code is there when the signal is not.
    if (conversation.online && navigator.serviceWorker?.controller) map.load();
    if (navigator.serviceWorker?.controller || recorder.state === "running") taggingCode();
    const cutOff = (conversation.refused && PROBLEMS.refused) || (conversation.blocked && PROBLEMS.noSocket);
    write("problem", cutOff || recorder.problem);
    offerPasting(conversation.refused);
    const doing = recorder.state === "running" ? t("page.measuring") : t("page.connected");
    write("connection", conversation.online ? doing : t("page.notConnected"));
    byId("connection").classList.toggle("online", conversation.online);
  }

  const timer = setInterval(tick, TICK_MS);
  // A tap, a drag or Back shows its effect at once.
  const listening = new AbortController();
  for (const type of ["click", "input", "popstate"]) addEventListener(type, tick, { signal: listening.signal });

  comingBackControls(parts);
  showLoggerSettings(parts);
  dataControls(parts);
  withdrawalControls(async () => {
    recorder.stop();
    clearInterval(timer);
    listening.abort();
    conversation.close();
    walks.close();
    parts.calibration.close();
    study.close();
    if (await withdraw(login, { memory, outbox })) showWithdrawn(study);
  });
  openTabs({
    isBusy: () => recorder.state === "running" || parts.calibration.isListening,
    interrupt: () => (parts.calibration.isListening ? parts.calibration.finish() : recorder.interrupt()),
  });
  tick();
  // Browsers refuse a service worker under an untrusted certificate. The page works without one.
  keepForOffline().catch(() => {});
}

async function keepForOffline() {
  await navigator.serviceWorker.register("/offline.js");
  if (navigator.serviceWorker.controller) return;
  const loaded = performance.getEntriesByType("resource").map((entry) => entry.name);
  const later = ["/", WORKLET, "/static/phone/weighting.js"].map((path) => location.origin + path);
  (await navigator.serviceWorker.ready).active.postMessage([...loaded, ...later]);
}
