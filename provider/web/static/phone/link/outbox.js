// Readings that have no receipt yet. Each is stored as soon as it is made.
// While the browser's storage fails they are held in the page, and delivered from there.

import { ReadingStore, resultOf } from "./reading-store.js";

// A day of measuring. Beyond it the oldest are dropped, and counted.
const CAPACITY = 86400;

export class Outbox {
  #store;
  #memory;
  #capacity;
  #held = [];
  #stored = 0;
  #saving = null;
  #cannotSave = false;
  #cannotRead = false;

  static async open(user, memory, capacity = CAPACITY) {
    const outbox = new Outbox(`hubbub/${user}`, memory, capacity);
    outbox.#writeOff("held");
    outbox.#stored = memory.get("stored") ?? 0;
    await outbox.#transact("readonly", () => {}).catch(() => (outbox.#cannotSave = true));
    return outbox;
  }

  constructor(name, memory, capacity) {
    this.#store = new ReadingStore(name, () => this.#writeOff("stored"));
    this.#memory = memory;
    this.#capacity = capacity;
  }

  get size() {
    return this.#stored + this.#held.length;
  }

  get dropped() {
    return this.#memory.get("dropped") ?? 0;
  }

  /** The most that went with a cleared database, or with a page that was closed while it held them. */
  get lost() {
    return this.#memory.get("lost") ?? 0;
  }

  /** Closing the page now could lose readings. */
  get isFailing() {
    return this.#cannotSave || this.#cannotRead;
  }

  /** It never fails. */
  add(reading) {
    if (this.#held.push(reading) > this.#capacity) {
      this.#held.shift();
      this.#count("dropped", 1);
    }
    this.#noteHeld();
    return (this.#saving ??= this.#save());
  }

  async oldest(limit) {
    const stored = await this.#transact("readonly", (store) => resultOf(store.getAll(null, limit))).catch(() => null);
    this.#cannotRead = !stored && this.#stored > 0;
    return [...(stored ?? []), ...(this.#cannotSave ? this.#held : [])].slice(0, limit);
  }

  /** Takes out what `oldest` gave. They are known by their times, since a cleared database uses its keys again. */
  remove(readings, amongOldest = readings.length) {
    const times = new Set(readings.map(({ time }) => time));
    return this.removeIf(({ time }) => times.has(time), amongOldest);
  }

  async removeIf(unwanted, amongOldest = undefined) {
    this.#held = this.#held.filter((reading) => !unwanted(reading));
    this.#noteHeld();
    await this.#transact("readwrite", async (store) => {
      const requests = [store.getAll(null, amongOldest), store.getAllKeys(null, amongOldest)];
      const [readings, keys] = await Promise.all(requests.map(resultOf));
      keys.filter((_, index) => unwanted(readings[index])).forEach((key) => store.delete(key));
    }).catch((error) => {
      if (this.#stored) throw error;
    });
  }

  clear() {
    return this.removeIf(() => true);
  }

  async #save() {
    try {
      while (this.#held.length) {
        const [saved, dropped] = await this.#transact("readwrite", async (store) => {
          const readings = new Set(this.#held);
          readings.forEach((reading) => store.add(reading));
          const over = (await resultOf(store.count())) - this.#capacity;
          const keys = over > 0 ? await resultOf(store.getAllKeys(null, over)) : [];
          keys.forEach((key) => store.delete(key));
          return [readings, keys.length];
        });
        this.#held = this.#held.filter((reading) => !saved.has(reading));
        this.#count("dropped", dropped);
        this.#cannotSave = false;
      }
    } catch (error) {
      if (!this.#cannotSave) console.warn(error);
      this.#cannotSave = true;
    }
    this.#saving = null;
    this.#noteHeld();
  }

  /** Another tab may have added or delivered some, so they are counted each time. */
  async #transact(mode, work) {
    const [result, stored] = await this.#store.transact(mode, async (store) => [
      await work(store),
      await resultOf(store.count()),
    ]);
    this.#memory.set("stored", (this.#stored = stored));
    return result;
  }

  #noteHeld() {
    this.#memory.set("held", this.#cannotSave ? this.#held.length : 0);
  }

  #count(name, more) {
    if (more) this.#memory.set(name, (this.#memory.get(name) ?? 0) + more);
  }

  #writeOff(name) {
    this.#count("lost", this.#memory.get(name));
    this.#memory.set(name, 0);
  }
}
