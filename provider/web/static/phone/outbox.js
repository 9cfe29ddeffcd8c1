// Readings that have no receipt yet, in IndexedDB. Each is stored as soon as it is made.

const STORE = "readings";
// A day of measuring. Beyond it the oldest are dropped, and counted.
const CAPACITY = 86400;

function resultOf(request) {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}

export class Outbox {
  #name;
  #memory;
  #capacity;
  #database = null;
  size = 0;

  static async open(user, memory, capacity = CAPACITY) {
    const outbox = new Outbox(`hubbub/${user}`, memory, capacity);
    await outbox.#change(() => {});
    return outbox;
  }

  constructor(name, memory, capacity) {
    this.#name = name;
    this.#memory = memory;
    this.#capacity = capacity;
  }

  get dropped() {
    return this.#memory.get("dropped") ?? 0;
  }

  async add(reading) {
    await this.#transact("readwrite", (store) => store.add(reading));
    if (++this.size <= this.#capacity) return;
    const excess = await this.#change(async (store) => {
      const over = (await resultOf(store.count())) - this.#capacity;
      const keys = over > 0 ? await resultOf(store.getAllKeys(null, over)) : [];
      keys.forEach((key) => store.delete(key));
      return keys.length;
    });
    this.#memory.set("dropped", this.dropped + excess);
  }

  /** The oldest readings, and the key to give `removeThrough` once they are settled. */
  oldest(limit) {
    return this.#transact("readonly", async (store) => {
      const requests = [store.getAll(null, limit), store.getAllKeys(null, limit)];
      const [readings, keys] = await Promise.all(requests.map(resultOf));
      // Another tab may have delivered them.
      if (readings.length < limit) this.size = readings.length;
      return { readings, lastKey: keys.at(-1) };
    });
  }

  removeThrough(lastKey) {
    return this.#change((store) => store.delete(IDBKeyRange.upperBound(lastKey)));
  }

  removeIf(unwanted) {
    return this.#change(async (store) => {
      const [readings, keys] = await Promise.all([store.getAll(), store.getAllKeys()].map(resultOf));
      keys.filter((_, index) => unwanted(readings[index])).forEach((key) => store.delete(key));
    });
  }

  clear() {
    return this.#change((store) => store.clear());
  }

  async #change(work) {
    const [result, size] = await this.#transact("readwrite", async (store) => [
      await work(store),
      await resultOf(store.count()),
    ]);
    this.size = size;
    return result;
  }

  async #transact(mode, work) {
    try {
      this.#database ??= this.#connect();
      const transaction = (await this.#database).transaction(STORE, mode);
      const committed = new Promise((resolve, reject) => {
        transaction.oncomplete = resolve;
        transaction.onabort = () => reject(transaction.error);
      });
      return (await Promise.all([work(transaction.objectStore(STORE)), committed]))[0];
    } catch (error) {
      // A browser may close the database under a page in the background.
      this.#database = null;
      throw error;
    }
  }

  #connect() {
    const request = indexedDB.open(this.#name, 1);
    request.onupgradeneeded = () => request.result.createObjectStore(STORE, { autoIncrement: true });
    return resultOf(request);
  }
}
