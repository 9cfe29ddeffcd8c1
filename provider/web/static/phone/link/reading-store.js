// The IndexedDB database under the outbox. Browsers close it, empty it, and leave it unanswered.

const STORE = "readings";
const PATIENCE_MS = 5000;

/**
 * @template Result
 * @param {IDBRequest<Result>} request
 * @returns {Promise<Result>}
 */
export function resultOf(request) {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}

export class ReadingStore {
  #name;
  #onCreated;
  /** @type {Promise<IDBDatabase> | null} */
  #connection = null;

  /**
   * @param {string} name
   * @param {() => void} onCreated Called when there was no database, so whatever it held is gone.
   */
  constructor(name, onCreated) {
    this.#name = name;
    this.#onCreated = onCreated;
  }

  /**
   * Safari closes connections in the background, so a failure is tried once more on a new one.
   * @template Result
   * @param {IDBTransactionMode} mode
   * @param {(store: IDBObjectStore) => Promise<Result>} work
   */
  async transact(mode, work) {
    const givenUp = new AbortController();
    const timer = setTimeout(() => givenUp.abort(), PATIENCE_MS);
    const attempt = () => this.#attempt(mode, work, givenUp.signal);
    /** @type {Promise<never>} */
    const silence = new Promise((_, reject) => {
      givenUp.signal.onabort = () => {
        this.#disconnect();
        reject(new Error("the browser's storage does not answer"));
      };
    });
    try {
      return await Promise.race([attempt().catch(attempt), silence]);
    } finally {
      clearTimeout(timer);
    }
  }

  /**
   * @template Result
   * @param {IDBTransactionMode} mode
   * @param {(store: IDBObjectStore) => Promise<Result>} work
   * @param {AbortSignal} givenUp
   */
  async #attempt(mode, work, givenUp) {
    givenUp.throwIfAborted();
    const connection = (this.#connection ??= this.#connect());
    try {
      const database = await connection;
      givenUp.throwIfAborted();
      const transaction = database.transaction(STORE, mode);
      const committed = new Promise((resolve, reject) => {
        transaction.oncomplete = resolve;
        transaction.onabort = () => reject(transaction.error);
      });
      return (await Promise.all([work(transaction.objectStore(STORE)), committed]))[0];
    } catch (error) {
      if (connection === this.#connection) this.#disconnect();
      throw error;
    }
  }

  async #connect() {
    const request = indexedDB.open(this.#name, 1);
    request.onupgradeneeded = () => {
      request.result.createObjectStore(STORE, { autoIncrement: true });
      this.#onCreated();
    };
    const database = await resultOf(request);
    database.onversionchange = () => database.close();
    return database;
  }

  #disconnect() {
    this.#connection?.then((database) => database.close(), console.warn);
    this.#connection = null;
  }
}
