// What the page has yet to tell the provider, and what it has heard. See docs/protocol.md.
//
// Invariants:
// - A reading leaves the outbox only on its batch's receipt, or a final error that names the batch.
//   `internal` is not final.
// - Only `tick` publishes.
// - Unless `mayTell`, only pings go out.

import { steadyS, TrialClock } from "../clock.js";
import { FailedBatches } from "./failed-batches.js";
import { Link, newId } from "./link.js";
import { RunningLease } from "./running-lease.js";

const BATCH_READINGS = 1000;
// Each upload wakes the radio, which costs battery and counts in the user's cost.
const BATCH_EVERY_S = 30;
const RESEND_S = 5;
const PING_EVERY_S = 900;
const SUBSCRIPTIONS = 3;
const NOT_ENROLLED_PAUSE_S = 60;

const attempt = (kind, body) => ({ kind, body: { id: newId(), ...body }, due: 0, tries: 0 });

export class Conversation {
  #link;
  #outbox;
  #memory;
  #ping = null;
  #batch = null;
  #failed = new FailedBatches();
  #request = null;
  #offers = null;
  #done = null;
  #lease = new RunningLease();
  #outboxBusy = false;
  #batchDue = 0;
  #pingDue = 0;
  #holdUntil = 0;
  #subscribeDue = 0;
  #subscriptions = 0;
  #heard = new Set();
  #demandDue = true;
  #providerAway = false;
  #notEnrolled = false;
  #newestSlot = -Infinity;
  demandSent = false;
  inVehicle = false;
  /** It grows whenever the provider may have restarted, and so may have other terms. */
  session = 0;
  mayTell = () => true;

  constructor(login, outbox, memory, slotS) {
    this.#outbox = outbox;
    this.#memory = memory;
    this.slotS = slotS;
    this.clock = new TrialClock(memory);
    this.quota = memory.get("quota");
    this.balance = memory.get("balance");
    this.totals = memory.get("totals") ?? { delivered: 0, rejected: 0 };
    // A demand with no date of choice, as the default is, replaces none that the provider has.
    this.demand = { chosen_at: 0, ...(memory.get("demand") ?? { demand_s: Math.ceil(slotS / 6), standing: true }) };
    this.#link = new Link(login, this);
    this.#link.open();
  }

  get isAnswered() {
    return this.#link.connected && !this.#providerAway && this.#heard.has("receipt");
  }

  get online() {
    return this.isAnswered && this.mayTell();
  }

  get refused() {
    return this.#link.refused || this.#notEnrolled;
  }

  get blocked() {
    return this.#link.blocked;
  }

  get slotEnd() {
    return (Math.floor(this.clock.now() / this.slotS) + 1) * this.slotS;
  }

  /** A demand for one slot must not be delivered once that slot has begun. */
  get demandLapsed() {
    return this.clock.known && this.clock.now() >= (this.demand.lapses ?? Infinity);
  }

  /** Keeps what a map reply, or the trial's web side, says is left. */
  noteBalance({ now, source, until, remaining_s, welcome_s }) {
    this.balance = { now, source, until, remaining_s, welcome_s };
    this.#memory.set("balance", this.balance);
  }

  /** Takes the provider's demand for this page's, unless this page has a later choice. Null is none. */
  noteDemand(theirs) {
    const { chosen_at: chosenAt, isTheirs } = this.demand;
    if (!theirs) {
      this.demand.isTheirs = false;
      this.#demandDue ||= Boolean(isTheirs);
      return;
    }
    if (!isTheirs && chosenAt !== 0 && !(theirs.chosen_at > chosenAt)) return;
    this.demand = { ...theirs, isTheirs: true };
    this.#dateDemand();
    this.demandSent = true;
  }

  declare(demandS, standing) {
    this.demand = { demand_s: demandS, standing, chosen_at: null };
    this.#dateDemand();
    this.#demandDue = true;
    this.demandSent = false;
  }

  /** Asks for the map until `onAnswer` has a reply or an error, or until `stopAsking`. */
  ask(bbox, onAnswer, { streets } = { streets: undefined }) {
    this.#done = null;
    this.#request = { ...attempt("service", { bbox, streets }), onAnswer };
  }

  stopAsking() {
    this.#request = null;
  }

  /** Asks which offers hold, and with `draw` for a draw too, until `onAnswer` has a reply or an error. */
  askForOffers(draw, onAnswer) {
    this.#offers = { ...attempt("offers", { draw }), onAnswer };
  }

  stopAskingForOffers() {
    this.#offers = null;
  }

  /** Nobody is looking: stops asking and gives back the rest of the lease, if one may be running. */
  done() {
    this.stopAsking();
    if (this.#done || !this.clock.known) return;
    const running = this.#lease.at(this.clock.now(), this.balance?.until ?? 0);
    if (!running) return;
    this.#done = { ...attempt("service", { done: true, lease: running.id }), until: running.until };
    // A hidden page may get no other tick.
    this.tick();
  }

  flush() {
    this.#batchDue = 0;
  }

  /** Takes readings out of the outbox, even those of a batch that waits to be sent again. */
  async recall(unwanted) {
    const forget = () => ([this.#batch, this.#failed] = [null, new FailedBatches()]);
    forget();
    await this.#outbox.removeIf(unwanted).finally(forget);
  }

  /** After a new agreement, what was refused for want of it need wait no longer. */
  beginAgain() {
    this.#holdUntil = 0;
    this.#sendEverythingAgain();
  }

  close() {
    this.#link.close();
  }

  tick() {
    const now = steadyS();
    if (this.clock.hasJumped()) this.#pingDue = 0;
    if (!this.#link.connected) return;
    if (now >= this.#subscribeDue) this.#subscribe(now);
    if (now < this.#holdUntil) return;
    if (now >= this.#pingDue) {
      this.#ping = attempt("readings", { readings: [] });
      this.#pingDue = now + PING_EVERY_S;
    }
    this.#sendIfDue(this.#ping, now);
    // While the provider is away only the ping goes out; copies would pile up in its queue.
    if (!this.online) return;
    this.#sendDemand();
    const hasNew = this.#outbox.size && this.#outbox.size !== this.#failed.readings;
    if (!this.#batch && !this.#outboxBusy && hasNew && now >= this.#batchDue) {
      this.#withOutbox(this.#fillBatch(now));
    }
    this.#sendIfDue(this.#batch, now);
    if (now >= this.#failed.due) this.#link.send("readings", this.#failed.takeTurn(now));
    if (this.#done && this.clock.now() >= this.#done.until) this.#done = null;
    this.#sendIfDue(this.#done, now);
    this.#sendIfDue(this.#offers, now);
    this.#sendIfDue(this.#request, now);
    if (this.#request?.tries) this.#lease.noteAsked(this.#request.body.id);
  }

  onConnect() {
    this.#heard.clear();
    this.#providerAway = false;
    this.#subscribeDue = this.#subscriptions = 0;
    this.#sendEverythingAgain();
  }

  onMessage(kind, body) {
    const has = (...numbers) => numbers.every((name) => Number.isFinite(body[name]));
    const paced = body.speed > 0 && body.slot_s > 0;
    if (kind === "status" && paced && typeof body.online === "boolean") this.#takeStatus(body);
    else if (kind === "receipt" && has("now", "accepted", "duplicate")) this.#takeReceipt(body);
    else if (kind === "quota" && has("slot_start", "slot_end", "quota_s")) this.#takeQuota(body);
    else if (kind === "quota" && body === "") this.#memory.set("quota", (this.quota = null));
    else if (kind === "service" && has("now", "until", "remaining_s")) this.#takeService(body);
    else if (kind === "offers" && has("now") && Array.isArray(body.offers)) this.#takeOffers(body);
    else if (kind === "error" && typeof body.topic === "string") this.#takeError(body);
    else return;
    this.#heard.add(kind);
  }

  /** NATS can miss a retained message just after a restart; subscribing again fetches it. */
  #subscribe(now) {
    const quotaSettled = this.#heard.has("quota") || this.#subscriptions >= SUBSCRIPTIONS;
    if (this.#heard.has("status") && quotaSettled) return;
    this.#link.subscribe({ status: !this.#heard.has("status"), down: !quotaSettled });
    this.#subscribeDue = now + 2 ** Math.min(this.#subscriptions++, 6);
  }

  #sendIfDue(waiting, now) {
    if (!waiting || now < waiting.due) return;
    this.#link.send(waiting.kind, waiting.body);
    waiting.firstSent ??= now;
    waiting.due = now + RESEND_S * 2 ** Math.min(waiting.tries++, 4) * (1 + Math.random() / 4);
  }

  #sendEverythingAgain() {
    this.session++;
    for (const waiting of [this.#batch, this.#request, this.#offers, this.#done]) {
      if (waiting) waiting.due = waiting.tries = 0;
    }
    this.#demandDue = true;
    this.#pingDue = this.#batchDue = 0;
  }

  #dateDemand() {
    const { demand, clock } = this;
    if (clock.known) demand.chosen_at = Math.min(demand.chosen_at ?? Infinity, clock.now());
    if (!demand.standing && clock.known) demand.lapses ??= this.slotEnd;
    this.#memory.set("demand", this.demand);
  }

  #sendDemand() {
    if (!this.#demandDue) return;
    this.#demandDue = false;
    this.#dateDemand();
    const { demand } = this;
    if (this.demandLapsed || demand.isTheirs) return;
    const body = { demand_s: Math.min(demand.demand_s, this.slotS), standing: demand.standing, chosen_at: demand.chosen_at };
    this.#link.send("demand", body, () => (this.demandSent ||= demand === this.demand));
  }

  async #fillBatch(now) {
    const apart = this.#failed.times();
    const oldest = await this.#outbox.oldest(BATCH_READINGS + this.#failed.readings);
    const readings = oldest.filter(({ time }) => !apart.has(time)).slice(0, BATCH_READINGS);
    if (!oldest.length) return;
    const type = navigator.connection?.type;
    const network = ["wifi", "cellular"].includes(type) ? type : undefined;
    if (readings.length) this.#batch = attempt("readings", { network, readings });
    if (readings.length < BATCH_READINGS) {
      this.#batchDue = now + Math.max(1, Math.min(BATCH_EVERY_S, this.slotS / 4) / this.clock.speed);
    }
  }

  /** If storage fails the readings stay where they are, and a later tick tries again. */
  #withOutbox(work) {
    this.#outboxBusy = true;
    work.catch(console.warn).finally(() => (this.#outboxBusy = false));
  }

  #waiting(id) {
    return this.#batch && id === this.#batch.body.id ? this.#batch.body : this.#failed.find(id);
  }

  #settle(body, delivered) {
    const amongOldest = this.#failed.readings + (this.#batch?.body.readings.length ?? 0);
    if (body === this.#batch?.body) this.#batch = null;
    this.#failed.settle(body.id);
    this.#withOutbox(this.#outbox.remove(body.readings, amongOldest));
    this.totals.delivered += delivered;
    this.totals.rejected += body.readings.length - delivered;
    this.#memory.set("totals", this.totals);
  }

  #noteProvider(away) {
    if (this.#providerAway && !away) this.#sendEverythingAgain();
    this.#providerAway = away;
  }

  #takeStatus(status) {
    this.session++;
    this.slotS = status.slot_s;
    this.clock.setSpeed(status.speed);
    this.#noteProvider(!status.online);
    this.#pingDue = 0;
  }

  #takeReceipt(receipt) {
    const ping = receipt.id === this.#ping?.body.id ? this.#ping : null;
    if (ping) this.#ping = null;
    this.clock.observe(receipt.now, ping?.firstSent);
    const batch = this.#waiting(receipt.id);
    if (batch) {
      if (receipt.accepted && batch === this.#batch?.body) this.inVehicle = receipt.in_vehicle > 0;
      this.#settle(batch, receipt.accepted + receipt.duplicate);
    }
    this.#notEnrolled = false;
    this.#noteProvider(false);
  }

  #takeQuota(quota) {
    if (this.quota && quota.slot_start < this.#newestSlot) return;
    this.#newestSlot = quota.slot_start;
    this.quota = quota;
    this.#memory.set("quota", this.quota);
  }

  #takeService(reply) {
    this.clock.observe(reply.now);
    this.noteBalance(reply);
    this.#lease.noteReply(reply, reply.id === this.#done?.body.id);
    this.#answer(reply);
  }

  #takeOffers(reply) {
    this.clock.observe(reply.now);
    this.#answer(reply);
  }

  #answer(message) {
    if (message.id === this.#done?.body.id) this.#done = null;
    const request = [this.#request, this.#offers].find((each) => each && message.id === each.body.id);
    if (!request) return;
    if (request === this.#request) this.#request = null;
    else this.#offers = null;
    request.onAnswer(message);
  }

  #takeError(error) {
    if (error.reason === "consent_needed") this.session++;
    if (error.reason === "not_enrolled") {
      // The readings are sound, and a new link for this name can still deliver them.
      this.#notEnrolled = true;
      this.#holdUntil = Math.max(this.#holdUntil, steadyS() + NOT_ENROLLED_PAUSE_S);
    } else if (typeof error.retry_at === "number") {
      const waitS = this.clock.known ? this.clock.secondsTo(error.retry_at) : RESEND_S;
      this.#holdUntil = Math.max(this.#holdUntil, steadyS() + Math.max(waitS, 0.05));
      for (const waiting of [this.#ping, this.#batch, this.#request, this.#offers, this.#done]) {
        if (waiting && waiting.body.id === error.id) waiting.due = 0;
      }
      this.#demandDue ||= error.topic.endsWith("demand");
    } else {
      console.warn(`${error.topic} was refused: ${error.detail}`);
      if (error.topic.endsWith("demand")) this.demandSent = false;
      const batch = this.#waiting(error.id);
      if (batch && error.reason !== "internal") this.#settle(batch, 0);
      else if (batch && batch === this.#batch?.body) {
        this.#failed.add(batch, steadyS());
        this.#batch = null;
      }
      this.#answer(error);
    }
  }
}
