// What people heard in each place of the map. It comes apart from the levels, and only with map time.

import { steadyS } from "../clock.js";
import { askServer } from "../privacy/privacy-view.js";
import { linesOf, LOCALE, t } from "../words.js";

const [ASK_EVERY_S, TRY_AGAIN_S] = [300, 10];
const MOST_SOURCES = 4;
const [SOURCES, RATINGS] = [linesOf("source"), linesOf("pleasant")];

export class MapHeard {
  #login;
  #dueAt = 0;
  /** @type {Record<string, {sources: string[], pleasantness: number | null} | undefined>} */
  #cells = {};

  /** @param {object} login */
  constructor(login) {
    this.#login = login;
  }

  /** Call it with each reply that has levels. */
  async keepUp() {
    if (steadyS() < this.#dueAt) return;
    this.#dueAt = steadyS() + ASK_EVERY_S;
    try {
      this.#cells = (await (await askServer(this.#login, "GET", "/me/heard-map")).json()).cells;
    } catch {
      this.#dueAt = steadyS() + TRY_AGAIN_S;
    }
  }

  /**
   * The words about a cell's level, and then what was heard there.
   * @param {string | undefined} words
   * @param {string} index
   */
  after(words, index) {
    const heard = this.#cells[index];
    if (!words || !heard) return words;
    const sources = heard.sources.slice(0, MOST_SOURCES).map((source) => SOURCES[source]).join(", ");
    const rating = RATINGS[String(heard.pleasantness)];
    const sentences = [
      sources && t("heard.here", { sources: sources.toLocaleLowerCase(LOCALE) }),
      rating && t("heard.rated", { rating: rating.toLocaleLowerCase(LOCALE) }),
    ];
    return [words.replace(/\.?$/, "."), ...sentences].filter(Boolean).join(" ");
  }
}
