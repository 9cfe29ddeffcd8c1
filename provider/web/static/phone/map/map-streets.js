// The streets on the Map tab. Their shapes are free and kept; their levels come with each paid reply.

import { StreetLayer } from "../../shared/street-layer.js";
import { StreetShapes } from "../../shared/street-shapes.js";
import { steadyS } from "../clock.js";
import { byStretch } from "./street-places.js";

const [CHECK_EVERY_S, LEAST_GAP_S] = [60, 3];
const PATIENCE_MS = 60_000;

export class MapStreets {
  #onChange;
  /** @type {string | null | undefined} */
  #tag;
  #askedAt = -Infinity;
  #isAsking = false;
  #isInDoubt = false;
  /** @type {number | undefined} */
  #versionSent;
  /** @type {StreetLayer | undefined} */
  layer;
  /** @type {StreetShapes | undefined} */
  shapes;
  levels = byStretch(undefined, "all", 0);
  hasLevels = false;

  /** @param {() => void} onChange Called when the trial's streets have been replaced or removed. */
  constructor(onChange) {
    this.#onChange = onChange;
  }

  get spots() {
    return this.shapes?.spots ?? [];
  }

  /** Whether the shapes are new. It rejects if they cannot be had. */
  async fetch() {
    [this.#askedAt, this.#isInDoubt] = [steadyS(), false];
    const response = await fetch("/streets.json", { signal: AbortSignal.timeout?.(PATIENCE_MS) });
    if (!response.ok) throw new Error(`the streets were refused with ${response.status}`);
    const tag = response.headers.get("ETag");
    if (tag && tag === this.#tag) return false;
    const packed = await response.json();
    this.#tag = tag;
    if (packed?.version === this.shapes?.version) return false;
    this.shapes = packed ? new StreetShapes(packed) : undefined;
    return true;
  }

  /** Call it often while the map is visible. */
  keepUp() {
    if (this.#isAsking || steadyS() < this.#askedAt + (this.#isInDoubt ? LEAST_GAP_S : CHECK_EVERY_S)) return;
    this.#isAsking = true;
    this.fetch()
      .then((isNew) => isNew && this.#onChange(), () => (this.#isInDoubt = true))
      .finally(() => (this.#isAsking = false));
  }

  /**
   * Colours them by a reply, or without one leaves them grey.
   * @param {L.Map} map
   * @param {import("./street-places.js").Sent | undefined} sent
   * @param {string} hours
   */
  show(map, sent, hours) {
    const { shapes } = this;
    // Levels that stop coming may mean that the streets are gone.
    if (sent?.version !== shapes?.version && (sent || this.#versionSent)) this.#isInDoubt = true;
    this.#versionSent = sent?.version;
    const wasGrey = !this.hasLevels && this.layer?.shapes === shapes;
    if (this.layer?.shapes !== shapes) {
      this.layer?.hide();
      this.layer = shapes && new StreetLayer(map, shapes);
    }
    this.hasLevels = Boolean(sent?.stretch.length) && sent?.version === shapes?.version;
    if (wasGrey && !this.hasLevels) return;
    this.levels = byStretch(this.hasLevels ? sent : undefined, hours, shapes?.count ?? 0);
    this.layer?.show(this.levels);
  }

  /** @param {number} stretch */
  about(stretch) {
    const { shapes, levels } = this;
    return {
      name: shapes?.nameOf(shapes.wayOf(stretch)) ?? "",
      levelDb: levels.level_db[stretch],
      sdDb: levels.sd_db[stretch],
      isMeasured: Boolean(levels.measured[stretch]),
      h3: levels.h3[stretch],
    };
  }
}
