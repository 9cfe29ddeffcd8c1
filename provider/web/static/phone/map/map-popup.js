// What a tap on a map with streets brings up: a few words, and the way there.

import { t } from "../words.js";

/** @typedef {{name?: string, text?: string}} Words */

/**
 * @param {string} tag
 * @param {string} textContent
 */
const made = (tag, textContent = "") => Object.assign(document.createElement(tag), { textContent });

export class MapPopup {
  #map;
  // It keeps clear of the buttons on the right.
  #popup = L.popup({ minWidth: 140, maxWidth: 220, autoPanPaddingBottomRight: [64, 5] });
  #name = made("b");
  #text = made("p");
  #walk = made("button", t("way.walkHere"));
  /** @type {() => Words | undefined} */
  #words = () => undefined;
  /** Whether the latest tap closed it. */
  wasDismissed = false;

  /**
   * @param {L.Map} map
   * @param {(place: import("./map-places.js").Place, name: string) => void} walkTo
   */
  constructor(map, walkTo) {
    this.#map = map;
    const content = Object.assign(made("div"), { className: "place" });
    content.append(this.#name, this.#text, this.#walk);
    this.#popup.setContent(content);
    this.#walk.onclick = () => {
      const { lat, lng } = /** @type {L.LatLng} */ (this.#popup.getLatLng());
      walkTo({ lat, lon: lng }, this.#name.textContent ?? "");
    };
    map.on("preclick", () => (this.wasDismissed = this.#popup.isOpen()));
  }

  /**
   * @param {L.LatLngExpression} place
   * @param {() => Words | undefined} words Asked again as the map changes. With none, it closes.
   */
  open(place, words) {
    this.#words = words;
    this.#write();
    this.#popup.setLatLng(place).openOn(this.#map);
  }

  /** @param {boolean} offersWalk */
  refresh(offersWalk) {
    this.#walk.hidden = !offersWalk;
    if (this.#popup.isOpen() && this.#write()) this.#popup.update();
  }

  /** Whether the words changed. */
  #write() {
    const words = this.#words();
    if (!words) this.#popup.close();
    const { name = "", text = "" } = words ?? {};
    if (!words || (name === this.#name.textContent && text === this.#text.textContent)) return false;
    [this.#name.textContent, this.#text.textContent] = [name, text];
    return true;
  }
}
