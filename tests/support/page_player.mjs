// Runs the phone page's conversation and link for transcripts.py, on a clock that only it moves.
// Each line of input is an action, and is answered by a line with what the page sent and knows.

import { EventEmitter } from "node:events";
import { registerHooks } from "node:module";
import { createInterface } from "node:readline";

import { accountOf } from "../../provider/web/static/phone/rewards/time-account.js";

/** @typedef {{ time: number }} Reading */

/** @type {[string, unknown][]} */
const sent = [];

class MqttClient extends EventEmitter {
  connected = false;

  end() {}

  /** @param {string[]} filters */
  subscribe(filters) {
    sent.push(["subscribe", filters]);
  }

  /** @type {(topic: string, payload: string, options: object, onTaken: () => void) => void} */
  publish(topic, payload, _options, onTaken) {
    sent.push([topic, JSON.parse(payload)]);
    onTaken();
  }
}

/** Node.js has no IndexedDB. The real outbox is tested in Chromium. */
class Outbox {
  /** @type {Reading[]} */
  readings = [];

  get size() {
    return this.readings.length;
  }

  /** @param {number} limit */
  async oldest(limit) {
    return this.readings.slice(0, limit);
  }

  /** @type {(readings: Reading[], amongOldest: number) => Promise<void>} */
  remove = async (readings, amongOldest) => {
    this.readings = this.readings.filter((each, index) => index >= amongOldest || !readings.includes(each));
  };
}

let client = new MqttClient();
let outbox = new Outbox();
let steadyMs = 0;
/** @type {string | null} */
let answer = null;
/** @type {Map<string, string>} */
const stored = new Map();

Object.assign(globalThis, {
  mqtt: { connect: () => (client = new MqttClient()) },
  addEventListener() {},
  document: new EventTarget(),
  location: { origin: "http://localhost" },
  localStorage: {
    getItem: (/** @type {string} */ key) => stored.get(key) ?? null,
    setItem: stored.set.bind(stored),
  },
});
performance.now = () => steadyMs;
Date.now = () => 5e11 + steadyMs;
Math.random = () => 0;
registerHooks({
  resolve: (name, context, next) =>
    next(name.endsWith("/mqtt.js") ? "data:text/javascript,export default mqtt" : name, context),
});

const { Conversation } = await import("../../provider/web/static/phone/link/conversation.js");
const { Memory } = await import("../../provider/web/static/phone/memory.js");
const load = () => new Conversation({ user: "ada" }, outbox, new Memory("ada"), 3600);
let conversation = load();

/** @type {Record<string, (...values: never[]) => unknown>} */
const actions = {
  begin() {
    [outbox, answer] = [new Outbox(), null];
    stored.clear();
    // A lapsed demand keeps the page's default one out of the transcripts that are not about it.
    new Memory("ada").set("demand", { demand_s: 0, standing: false, lapses: 0 });
    conversation = load();
  },
  reload: () => (conversation = load()),
  erase: () => stored.clear(),
  connect() {
    client.connected = true;
    client.emit("connect");
  },
  disconnect: () => (client.connected = false),
  wait: (/** @type {number} */ seconds) => (steadyMs += seconds * 1000),
  receive: (topic, payload) => client.emit("message", topic, payload),
  submit: (/** @type {Reading[]} */ readings) => outbox.readings.push(...readings),
  declare: (demandS, standing) => conversation.declare(demandS, standing),
  ask(bbox) {
    answer = null;
    conversation.ask(bbox, (/** @type {{ source?: string, reason?: string }} */ reply) => {
      answer = reply.source ?? reply.reason ?? null;
    });
  },
  done: () => conversation.done(),
  note_demand: (demand) => conversation.noteDemand(demand),
  stop_asking: () => conversation.stopAsking(),
};

for await (const line of createInterface({ input: process.stdin })) {
  /** @type {[string, never[]]} */
  const [action, values] = JSON.parse(line);
  try {
    actions[action](...values);
  } catch (error) {
    sent.push(["exception", String(error)]);
  }
  // One tick finds the outbox free, the next fills a batch, and the last sends it.
  for (let turn = 0; turn < 3; turn++) {
    conversation.tick();
    await new Promise(setImmediate);
  }
  const { clock, quota, balance, totals } = conversation;
  const now = clock.known ? clock.now() : NaN;
  const account = accountOf({ now, quota, balance, askingS: 0, earns: true, isOver: false });
  const state = {
    ...totals,
    answer,
    demand_s: conversation.demand.demand_s,
    now: clock.known ? clock.now() : null,
    outbox: outbox.size,
    quota_s: quota?.quota_s ?? null,
    quota_left_s: account.guaranteedS,
  };
  console.log(JSON.stringify([sent.splice(0), state]));
}
