// The map tab: the cells, where a walk would earn most, and what pays for the look.

import { asText, CellMap } from "../shared/cell-map.js";
import { legend } from "../shared/palette.js";
import { distanceM, offsetM } from "./position.js";
import { byId, write } from "./screen.js";
import { STUDY } from "./study-wording.js";
import { Viewing } from "./viewing.js";
import { count, duration, PROBLEMS, roughly } from "./wording.js";

// A request names whole squares of about 2 km, so its centre does not say where the phone is.
const GRID_DEGREES = 0.02;
const STREET_ZOOM = 15;
const COMPASS = ["north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"];
const SOURCES = {
  quota: ["Using your map time", "It is only spent while this map is on screen."],
  burst: ["Using spare time", "Yours is spent. This is extra, while it lasts."],
  welcome: ["Using your welcome gift", "Measure to earn map time of your own."],
};
const DENIALS = {
  no_contribution: "Map time is earned by measuring, so press Start under Measure.",
  no_demand: "You asked for none this round. Ask for some under Time.",
  burst_limit: "You have had all that your request allows this round.",
  earned_limit: "You have had all that your points allow this round. Measure to earn more for the next.",
  pool_empty: "Yours is spent, and there is none to spare this round.",
  slot_closing: "This round is just ending.",
};

function bboxOf(bounds) {
  const snap = (degrees, round) => round(degrees / GRID_DEGREES) * GRID_DEGREES;
  const wrap = (lon) => ((((lon + 180) % 360) + 360) % 360) - 180;
  if (bounds.getEast() - bounds.getWest() > 180) return undefined;
  return [
    wrap(snap(bounds.getWest(), Math.floor)),
    Math.max(-90, snap(bounds.getSouth(), Math.floor)),
    wrap(snap(bounds.getEast(), Math.ceil)),
    Math.min(90, snap(bounds.getNorth(), Math.ceil)),
  ].map((degrees) => Number(degrees.toFixed(2)));
}

function summary({ cells, source, truncated }) {
  if (source === "denied") return "";
  if (!cells.length) return "Nothing to show here yet.";
  const levels = cells.map((cell) => Math.round(cell.laeq_db)).sort((a, b) => a - b);
  const range = levels[0] === levels.at(-1) ? `at ${levels[0]}` : `from ${levels[0]} to ${levels.at(-1)}`;
  return `${count(cells.length, "area")}, ${range} dB. ${truncated ? "Zoom in for the rest." : "Tap one."}`;
}

function directions(from, to) {
  const metres = distanceM(from, to);
  if (metres < 50) return "right here";
  const point = Math.round(Math.atan2(...offsetM(from, to)) / (Math.PI / 4));
  const far = metres < 1000 ? `${Math.round(metres / 10) * 10} m` : `${(metres / 1000).toFixed(1)} km`;
  return `${far} ${COMPASS.at(point)}`;
}

export function mapView({ config, conversation, recorder, study, zone }) {
  const viewing = new Viewing(conversation, show);
  let map, marks, here, loading;
  let placed = false;
  let unreachable = false;

  byId("map-key").prepend(legend());
  document.addEventListener("visibilitychange", () => document.hidden && viewing.pause());

  async function load() {
    try {
      map = await CellMap.create(byId("map-canvas"), config);
    } catch {
      unreachable = true;
      return;
    }
    if (study.terms.area) {
      const style = { color: "#86205f", weight: 2, fill: false };
      const outline = L.geoJSON({ type: "MultiPolygon", coordinates: study.terms.area }, { style, interactive: false });
      map.leaflet.fitBounds(outline.getBounds(), { animate: false });
      outline.addTo(map.leaflet);
    }
    marks = L.layerGroup().addTo(map.leaflet);
    const icon = L.divIcon({ className: "here", iconSize: [18, 18] });
    here = L.marker([0, 0], { icon, interactive: false, keyboard: false });
    map.leaflet.on("moveend", () => viewing.lookAgain());
    map.leaflet.on("dragstart", () => (placed = true));
    new ResizeObserver(() => byId("map").hidden || map.leaflet.invalidateSize()).observe(byId("map-canvas"));
  }

  function show(reply) {
    map.show(reply.cells);
    if (!placed && reply.cells.length) {
      placed = true;
      map.fitCells();
    }
    marks.clearLayers();
    const { circle } = zone;
    if (circle) {
      const style = { color: "#1a66e0", weight: 2, dashArray: "6", fillOpacity: 0.08, interactive: false };
      L.circle([circle.lat, circle.lon], { radius: circle.radius_m, ...style }).addTo(marks);
    }
    for (const hint of hints()) {
      const icon = L.divIcon({ className: "hint", html: "★", iconSize: [28, 28] });
      const title = isFree() ? STUDY.wantedHere : `A minute here earns about ${Number(hint.bits.toPrecision(2))} points`;
      const marker = L.marker([hint.lat, hint.lon], { icon, title }).addTo(marks);
      marker.on("click", () => map.leaflet.openPopup(asText(title), marker.getLatLng()));
      marker.getElement().setAttribute("aria-label", title);
    }
    write("map-summary", summary(reply));
  }

  function isFree() {
    return study.isMapFree || viewing.reply?.free;
  }

  function hints() {
    return (viewing.reply?.hints ?? []).filter((hint) => !zone.covers(hint) && study.covers(hint));
  }

  function drawPosition() {
    const { fix } = recorder;
    if (fix) here.setLatLng([fix.lat, fix.lon]).addTo(map.leaflet);
    else here.remove();
    // Centring on the quiet zone would show it to the tile server.
    if (fix && !placed && !zone.covers(fix) && study.covers(fix)) {
      placed = true;
      map.leaflet.setView([fix.lat, fix.lon], STREET_ZOOM, { animate: false });
    }
    const [nearest] = fix ? hints().sort((a, b) => distanceM(fix, a) - distanceM(fix, b)) : hints();
    const way = nearest && fix ? ` Nearest: ${directions(fix, nearest)}.` : "";
    write("map-hint", nearest ? `${isFree() ? STUDY.wanted : "★ earns most."}${way}` : "");
  }

  /** The heading, the time left and a sentence. */
  function leaseWords() {
    const { reply, leaseLeftS } = viewing;
    if (unreachable) return ["No map", "", PROBLEMS.noServer];
    if (reply?.reason === "finished") return [STUDY.mapClosed, "", ""];
    if (isFree()) return conversation.online ? [STUDY.freeMap, "", STUDY.freeMapDetail] : [STUDY.mapWaiting, "", ""];
    if (!conversation.online && !leaseLeftS) return ["Waiting for a connection", "", "No map time is being spent."];
    if (!reply) return ["Opening the map…", "", ""];
    if (reply.source === "denied") {
      const next = reply.retry_at ? `Next round in ${roughly(conversation.clock.secondsTo(reply.retry_at))}` : "";
      return ["No map time", next, DENIALS[reply.reason] ?? reply.detail ?? ""];
    }
    if (viewing.isFree) return ["This look is free", "", "There is nothing to see here yet, so no map time is being spent."];
    const reserveS = { quota: reply.remaining_s, welcome: reply.welcome_s }[reply.source] ?? 0;
    const [heading, sentence] = SOURCES[reply.source] ?? SOURCES.quota;
    return [heading, `${duration(leaseLeftS + reserveS)} left`, sentence];
  }

  return function draw() {
    if (byId("map").hidden || document.hidden) return viewing.pause();
    loading ??= load();
    if (map) {
      drawPosition();
      if (conversation.online) viewing.keepUp(placed ? bboxOf(map.leaflet.getBounds()) : undefined);
    }
    byId("map").dataset.source = isFree() ? "free" : (viewing.reply?.source ?? "");
    const [heading, left, sentence] = leaseWords();
    write("lease-source", heading);
    write("lease-left", left);
    write("lease-detail", sentence);
  };
}
