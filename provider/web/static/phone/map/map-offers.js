// The areas of a person's offers on the map, and their line in its key.

import { whenOf } from "../rewards/offer-view.js";
import { byId } from "../screen.js";
import { element } from "../walks/walk-card.js";
import { t } from "../words.js";

// Any stronger a fill would change the levels' colours.
const STYLE = { color: "#0b7268", weight: 4, dashArray: "10 7", fillOpacity: 0.07 };

/** @param {number[][][][]} coordinates */
const shapeOf = (coordinates) => L.geoJSON(/** @type {GeoJSON.MultiPolygon} */ ({ type: "MultiPolygon", coordinates }), { style: STYLE, interactive: false });

/** @param {{offers: import("../rewards/offers.js").Offers, conversation: import("../link/conversation.js").Conversation}} parts */
export function mapOffers({ offers, conversation }) {
  /** @type {L.GeoJSON[]} */
  let shapes = [];
  /** @type {unknown[]} */
  let drawn = [];
  let told = "[]";

  /**
   * Gives the bounds of an area that the person has just asked to see.
   * @param {L.Map} leaflet
   */
  return function draw(leaflet) {
    const { shown, sought } = offers;
    const areas = shown.flatMap(({ area }) => (area ? [area] : []));
    if (areas.length !== drawn.length || areas.some((area, index) => area !== drawn[index])) {
      for (const shape of shapes) shape.remove();
      [drawn, shapes] = [areas, areas.map((area) => shapeOf(area).addTo(leaflet))];
    }
    const lines = shown.map((offer) => `${t(offer.area ? "offer.onMap" : "offer.task", { count: offer.factor })}. ${whenOf(offer, conversation.clock.now())}`);
    if (told !== (told = JSON.stringify(lines))) {
      byId("map-offer")?.replaceChildren(...lines.map((line, index) => element("p", shown[index].area ? "has-area" : "", line)));
    }
    offers.sought = undefined;
    return sought && shapeOf(sought).getBounds();
  };
}
