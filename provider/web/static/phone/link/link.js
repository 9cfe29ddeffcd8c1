// The MQTT connection through /mqtt, made again whenever it drops.
// Each connection is a new client, so the library never sends an old message by itself.

import mqtt from "../../vendor/mqtt.js";

const STATUS = "hubbub/v1/status";
const BAD_LOGIN_CODES = [4, 5];
const LONGEST_PAUSE_S = 30;
const SUSPECT_AFTER_FAILURES = 2;

export function newId() {
  const bytes = crypto.getRandomValues(new Uint8Array(8));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

export class Link {
  #login;
  #prefix;
  #listener;
  #client = null;
  #timer = null;
  #failures = 0;
  #everOpened = false;
  refused = false;
  /** The server answers over HTTP, yet no socket has ever opened, as under a certificate that was only waved through. */
  blocked = false;

  /** `listener` has `onConnect()` and `onMessage(kind, body)`. */
  constructor(login, listener) {
    this.#login = login;
    this.#prefix = `hubbub/v1/users/${login.user}`;
    this.#listener = listener;
    const hurry = () => this.#timer !== null && !document.hidden && this.open();
    addEventListener("online", hurry);
    document.addEventListener("visibilitychange", hurry);
  }

  get connected() {
    return this.#client?.connected ?? false;
  }

  open() {
    this.close();
    const client = mqtt.connect(`${location.origin.replace("http", "ws")}/mqtt`, {
      username: this.#login.user,
      password: this.#login.password,
      clientId: `page-${newId()}`,
      protocolVersion: 4,
      reconnectPeriod: 0,
      connectTimeout: 15000,
      // The default timer runs in a blob worker, which the page's policy forbids.
      timerVariant: "native",
    });
    this.#client = client;
    client.on("connect", () => {
      this.#everOpened = true;
      this.refused = this.blocked = false;
      this.#failures = 0;
      this.#listener.onConnect();
    });
    client.on("message", (topic, payload) => this.#take(topic, payload.toString()));
    client.on("error", (error) => {
      this.refused ||= BAD_LOGIN_CODES.includes(error.code);
      this.#retry(client);
    });
    client.on("close", () => this.#retry(client));
  }

  close() {
    const client = this.#client;
    clearTimeout(this.#timer);
    this.#client = this.#timer = null;
    client?.end(true);
  }

  subscribe({ status, down }) {
    const filters = [status && STATUS, down && `${this.#prefix}/down/#`].filter(Boolean);
    this.#client.subscribe(filters, { qos: 0 }, () => {});
  }

  send(kind, body, onTaken = () => {}) {
    const topic = `${this.#prefix}/up/${kind}`;
    this.#client.publish(topic, JSON.stringify(body), { qos: 1 }, (error) => error || onTaken());
  }

  #retry(client) {
    if (client !== this.#client) return;
    this.close();
    const pauseS = Math.min(2 ** this.#failures++, LONGEST_PAUSE_S) * (0.5 + Math.random() / 2);
    this.#timer = setTimeout(() => this.open(), pauseS * 1000);
    if (!this.#everOpened && !this.refused && this.#failures >= SUSPECT_AFTER_FAILURES) this.#checkHttp();
  }

  async #checkHttp() {
    const response = await fetch("/readyz", { cache: "no-store" }).catch(() => null);
    this.blocked = Boolean(response?.ok) && !this.#everOpened;
  }

  #take(topic, text) {
    let body;
    try {
      body = text && JSON.parse(text);
    } catch {
      return;
    }
    if (body || !text) this.#listener.onMessage(topic.split("/").at(-1), body);
  }
}
