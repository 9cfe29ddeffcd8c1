// Withdrawing. The phone remembers that it was asked, and goes on asking until it has an answer.

import { Memory } from "../memory.js";
import { Outbox } from "../link/outbox.js";
import { askServer } from "./privacy-view.js";
import { byId, showSection, write } from "../screen.js";
import { Problem, PROBLEMS } from "../wording.js";
import { t } from "../words.js";

/** @typedef {{user: string, password: string}} Login */

const ASKED = "hubbub.withdrawing";
const AGAIN_MS = 3000;
const PATIENCE_MS = 30000;

const dialog = /** @type {HTMLDialogElement} */ (byId("confirm"));

/** @type {(ms: number) => Promise<undefined>} */
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/**
 * Whether they are erased. It is false only if the trial does not know this login.
 * @param {Login} login
 */
async function askUntilAnswered(login) {
  for (;;) {
    try {
      const response = await Promise.race([askServer(login, "POST", "/me/withdraw"), pause(PATIENCE_MS)]);
      // A Wi-Fi network's sign-in page may answer in the trial's place.
      if (response && (await response.json()).erased) return true;
    } catch (error) {
      if (error instanceof Problem && error.cause === 401) return false;
    }
    write("problem", t("withdrawal.unfinished"));
    await pause(AGAIN_MS);
  }
}

/**
 * @param {string} user
 * @param {Memory} memory
 * @param {Outbox} [outbox]
 */
async function clearPhone(user, memory, outbox) {
  try {
    await (outbox ?? (await Outbox.open(user, memory))).clear();
    // Even an empty one is named after them.
    indexedDB.deleteDatabase(`hubbub/${user}`);
  } catch {
    // Storage that cannot be opened must not keep the login on the phone.
  }
  memory.erase();
}

/**
 * Takes over the page, and gives whether they were erased. Stop whatever sends before calling it.
 * @param {Login} login
 * @param {{memory?: Memory, outbox?: Outbox}} inUse
 */
export async function withdraw({ user, password }, { memory = new Memory(user), outbox } = {}) {
  try {
    localStorage.setItem(ASKED, JSON.stringify({ user, password }));
  } catch {
    // With no room to remember it, the request lasts as long as the page.
  }
  document.querySelector("nav")?.toggleAttribute("hidden", true);
  byId("paste")?.toggleAttribute("hidden", true);
  showSection();
  write("connection", "");
  write("problem", t("data.erasing"));
  const isErased = await askUntilAnswered({ user, password });
  if (isErased) {
    await clearPhone(user, memory, outbox);
    // A reload must not take the dead link up again.
    history.replaceState(null, "", location.pathname);
  }
  localStorage.removeItem(ASKED);
  write("problem", isErased ? PROBLEMS.withdrawn : t("withdrawal.refused"));
  return isErased;
}

/** Gives whether there was one to go on with, in which case the page does nothing else. */
export async function resumeWithdrawal() {
  // Another tab would go on measuring, and fill the phone's storage again.
  addEventListener("storage", ({ key, newValue }) => key === ASKED && newValue && location.reload());
  /** @type {Login | null} */
  let login;
  try {
    login = JSON.parse(localStorage.getItem(ASKED) ?? "null");
  } catch {
    return false;
  }
  if (login) await withdraw(login);
  return Boolean(login);
}

/**
 * The button, and the question that it asks.
 * @param {() => void} onConfirmed
 */
export function withdrawalControls(onConfirmed) {
  const button = (/** @type {string} */ id) => /** @type {HTMLButtonElement} */ (byId(id));
  button("withdraw").onclick = () => dialog.showModal();
  button("confirm-no").onclick = () => dialog.close();
  button("confirm-yes").onclick = () => {
    dialog.close();
    onConfirmed();
  };
}
