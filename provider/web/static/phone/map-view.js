// The map tab: the cells, where a walk would earn most, and what pays for the look.

import { asText, CellMap } from "../shared/cell-map.js";
import { legend } from "../shared/palette.js";
import { distanceM, offsetM } from "./position.js";
import { byId, write } from "./screen.js";
import { explanation } from "./time-account.js";
import { Viewing } from "./viewing.js";
import { points, PROBLEMS } from "./wording.js";
import { distance, duration, number, roughly, t } from "./words.js";

// A request names whole squares of about 2 km, so its centre does not say where the phone is.
const GRID_DEGREES = 0.02;
const STREET_ZOOM = 15;
const COMPASS = ["n", "ne", "e", "se", "s", "sw", "w", "nw"];
const SOURCES = { quota: t("lease.quota"), burst: t("lease.burst"), welcome: t("lease.welcome") };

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
  if (!cells.length) return t("map.empty");
  const levels = cells.map((cell) => Math.round(cell.laeq_db)).sort((a, b) => a - b);
  const [count, low, high] = [cells.length, levels[0], levels.at(-1)];
  const areas = low === high ? t("map.areasAt", { count, level: low }) : t("map.areasFrom", { count, low, high });
  return `${areas} ${truncated ? t("map.truncated") : t("map.tap")}`;
}

function describeCell({ laeq_db: levelDb, uncertainty_db: doubtDb, contributors: count }) {
  const level = number(Math.round(levelDb)) + (doubtDb ? ` ± ${number(Math.round(doubtDb))}` : "");
  return count ? t("map.cell", { level, count }) : `${level} dB`;
}

function directions(from, to) {
  const metres = distanceM(from, to);
  if (metres < 50) return t("map.rightHere");
  const point = Math.round(Math.atan2(...offsetM(from, to)) / (Math.PI / 4));
  return t(`compass.${COMPASS.at(point)}`, { distance: distance(Math.round(metres / 10) * 10) });
}

export function mapView({ config, conversation, recorder, study, zone }) {
  const viewing = new Viewing(conversation, show);
  let map, marks, here, loading;
  let placed = false;
  let unreachable = false;

  byId("map-key").prepend(legend(t("level.legend")));
  document.addEventListener("visibilitychange", () => document.hidden && viewing.pause());

  async function load() {
    try {
      map = await CellMap.create(byId("map-canvas"), config, { zoomInTitle: t("map.zoomIn"), zoomOutTitle: t("map.zoomOut") });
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
    map.show(reply.cells, describeCell);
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
      const title = !study.earns ? t("map.wantedHere") : t("map.earnsHere", { points: points(hint.bits) });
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
    const way = nearest && fix ? ` ${t("map.nearest", { way: directions(fix, nearest) })}` : "";
    write("map-hint", nearest ? `${!study.earns ? t("map.wanted") : t("map.earnsMost")}${way}` : "");
  }

  /** The heading, the time left and a sentence. */
  function leaseWords() {
    const { reply, leaseLeftS } = viewing;
    const { account } = study;
    if (unreachable) return [t("lease.noMap"), "", PROBLEMS.noServer];
    if (reply?.reason === "finished") return [t("lease.closed"), "", ""];
    if (isFree()) return conversation.online ? [t("lease.free"), "", t("lease.freeDetail")] : [t("lease.waiting"), "", ""];
    if (!conversation.online && !leaseLeftS) return [t("lease.waiting"), "", study.earns ? t("lease.waitingDetail") : ""];
    if (!reply) return [t("lease.opening"), "", ""];
    if (reply.source === "denied") {
      const next = reply.retry_at ? t("lease.nextRound", { duration: roughly(conversation.clock.secondsTo(reply.retry_at)) }) : "";
      return [t("lease.denied"), next, t(explanation(account, reply))];
    }
    if (viewing.isFree) return [t("lease.emptyLook"), "", t("lease.emptyLookDetail")];
    return [SOURCES[reply.source] ?? SOURCES.quota, t("lease.left", { duration: duration(account.usableS) }), t(explanation(account, reply))];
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
