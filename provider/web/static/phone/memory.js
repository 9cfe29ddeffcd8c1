// What the phone remembers between visits, apart from the outbox.

const LOGIN = "hubbub.login";

function read(key) {
  try {
    return JSON.parse(localStorage.getItem(key));
  } catch {
    return null;
  }
}

/** The login of a join link, which is then wiped from the address bar; else the last one used. */
export function takeLogin() {
  if (!location.hash) return read(LOGIN);
  const link = new URLSearchParams(location.hash.slice(1));
  history.replaceState(null, "", location.pathname);
  const login = { user: link.get("user"), password: link.get("password") };
  const known = read(LOGIN);
  if (!login.user && !login.password) return known;
  if (!login.user || !login.password) return null;
  if (known?.user === login.user && known.password === login.password) return known;
  saveLogin(login);
  return login;
}

export function saveLogin(login) {
  localStorage.setItem(LOGIN, JSON.stringify(login));
}

/**
 * One user's values. They outlast a new link for the same name.
 * If the browser's storage fills up or is cleared, they last as long as the page.
 */
export class Memory {
  #prefix;
  #known = new Map();
  #unsaved = new Set();
  #erased = false;

  constructor(user) {
    this.#prefix = `hubbub/${user}/`;
  }

  get(name) {
    if (this.isKept(name)) this.#known.set(name, read(this.#prefix + name));
    return this.#known.get(name) ?? null;
  }

  /** Whether the next visit will find it. */
  isKept(name) {
    try {
      return !this.#unsaved.has(name) && localStorage.getItem(this.#prefix + name) !== null;
    } catch {
      return false;
    }
  }

  set(name, value) {
    if (this.#erased) return;
    this.#known.set(name, value);
    try {
      localStorage.setItem(this.#prefix + name, JSON.stringify(value));
      this.#unsaved.delete(name);
    } catch {
      this.#unsaved.add(name);
    }
  }

  erase() {
    this.#erased = true;
    this.#known.clear();
    for (const key of Object.keys(localStorage)) {
      if (key === LOGIN || key.startsWith(this.#prefix)) localStorage.removeItem(key);
    }
  }
}
