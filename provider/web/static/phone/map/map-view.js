// The map tab: the streets or cells, the quietest nearby, and where a walk would earn most.

import { boxOf, CellMap, centreOf, isDoubtful } from "../../shared/cell-map.js";
import { legend } from "../../shared/palette.js";
import { steadyS, wallS } from "../clock.js";
import { MapHeard } from "./map-heard.js";
import { mapOffers } from "./map-offers.js";
import { inPeriod, NEAR_M, quietestNear, requestFor, wholeSquares } from "./map-places.js";
import { MapPopup } from "./map-popup.js";
import { MapStreets } from "./map-streets.js";
import { describeCell, describeStreet, directions, leaseWords, quietestWords, streetSummary, summary } from "./map-words.js";
import { distanceM, locateOnce, mayLocate, PositionWatch } from "../measuring/position.js";
import { byId, write } from "../screen.js";
import { quietestStreet } from "./street-places.js";
import { Viewing } from "./viewing.js";
import { WayView } from "./way-view.js";
import { points, Problem, PROBLEMS } from "../wording.js";
import { distance, t } from "../words.js";

const STREET_M = 400;
// A prompt for the position can be left unanswered for ever.
const OPEN_WITHIN_MS = 6000;
const LOCATED_FOR_S = 300;
const LOAD_AGAIN_S = 2;

export function mapView(parts, memory) {
  const { config, conversation, recorder, study, zone } = parts;
  const viewing = new Viewing(conversation, show);
  const streets = new MapStreets(() => {
    map.leaflet.closePopup();
    viewing.lookNow();
    drawLevels();
  });
  const way = new WayView(parts, memory, { streets, viewing, locate, say: (words) => (note = words) });
  const drawOffers = mapOffers(parts);
  const heard = new MapHeard(parts.login);
  let map, marks, here, popup, watch;
  let [loadAt, wasDenied] = [0, false];
  // The map stays covered until it is `placed`, and is asked for only once it has `opened`.
  let [opened, placed, unreachable, seeking, isFirstView] = [false, false, false, false, true];
  let located = null;
  // Where there are streets, only the cells that have none are drawn.
  let [cells, drawnCells] = [[], []];
  let note = "";

  const position = () => recorder.fix ?? watch?.fix ?? (located && wallS() - located.wall < LOCATED_FOR_S ? located : null);
  let [outline, outlined] = [null, null];
  const hints = () => viewing.hints.filter((hint) => !zone.covers(hint) && study.covers(hint));
  const request = () => (placed ? requestFor(boxOf(map.leaflet.getBounds())) : undefined);
  const periodName = () => (byId("period").selectedIndex ? byId("period").selectedOptions[0].text : "");
  const withHeard = (words, index) => (periodName() ? words : heard.after(words, index));
  const aboutCell = (cell) => withHeard(describeCell(cell, periodName()), cell.h3);

  byId("map-key").prepend(legend(t("level.legend")));
  document.addEventListener("visibilitychange", () => document.hidden && leave());
  addEventListener("pagehide", leave);
  byId("period").onchange = () => {
    note = "";
    map?.leaflet.closePopup();
    if (map) drawLevels();
  };
  byId("locate").onclick = () => goToPerson(STREET_M);
  byId("quietest").onclick = async () => {
    seeking = await goToPerson(NEAR_M);
    if (seeking) viewing.lookNow();
  };

  function leave() {
    viewing.pause();
    way.leave();
    watch?.close();
    watch = null;
  }

  async function load() {
    loadAt = Infinity;
    try {
      await streets.fetch();
      map = await CellMap.create(byId("map-canvas"), config, { zoomInTitle: t("map.zoomIn"), zoomOutTitle: t("map.zoomOut") });
    } catch {
      [unreachable, loadAt] = [true, steadyS() + LOAD_AGAIN_S];
      return;
    }
    unreachable = false;
    popup = new MapPopup(map.leaflet, (place, name) => {
      map.leaflet.closePopup();
      way.walkTo({ place, name: name === t("street.nameless") ? "" : name });
    });
    map.leaflet.on("click", ({ latlng }) => streets.layer && tap(latlng));
    marks = L.layerGroup().addTo(map.leaflet);
    const icon = L.divIcon({ className: "here", iconSize: [18, 18] });
    here = L.marker([0, 0], { icon, interactive: false, keyboard: false });
    map.leaflet.on("dragstart", () => (isFirstView = false));
    new ResizeObserver(() => byId("map").hidden || map.leaflet.invalidateSize()).observe(byId("map-canvas"));
    await open();
    opened = true;
    drawLevels();
  }

  /** On the person or their last walk, or else the area or streets; failing all, on the first cells. An area spares them a prompt. */
  async function open() {
    drawOutline();
    if (outline) showBox(boxOf(outline.getBounds()));
    if (showOffers() || way.hasRoute) {
      [placed, isFirstView] = [true, false];
      return;
    }
    if (!recorder.fix && (!study.terms.area || (await mayLocate()))) {
      const asked = locateOnce().then((fix) => (located = fix), () => {});
      await Promise.race([asked, new Promise((resolve) => setTimeout(resolve, OPEN_WITHIN_MS))]);
    }
    const place = position() ?? recorder.readings.at(-1);
    const isAmongStreets = place && streets.spots.some((spot) => distanceM(place, spot) < NEAR_M);
    if (place && study.covers(place) && (isAmongStreets || !streets.shapes)) centreOn(place, STREET_M);
    drawLevels();
    if (!placed && streets.layer) showBox(streets.layer.box);
  }

  function showBox(box) {
    placed = true;
    map.fitBox(box);
  }

  /** Centring on the quiet zone would show it to the tile server. */
  function centreOn(place, radiusM) {
    const box = boxOf(L.latLng(place.lat, place.lon).toBounds(2 * radiusM));
    showBox(zone.covers(place) ? wholeSquares(box) : box);
  }

  async function locate() {
    return (located = recorder.fix ?? watch?.fix ?? (await locateOnce()));
  }

  async function goToPerson(radiusM) {
    note = t("zone.finding");
    try {
      await locate();
    } catch (error) {
      note = error instanceof Problem ? error.message : PROBLEMS.noFix;
      return false;
    }
    note = "";
    isFirstView = false;
    map.leaflet.closePopup();
    centreOn(located, radiusM);
    return true;
  }

  function show(reply, asked) {
    drawLevels();
    if (!reply) return;
    if (cells.length) heard.keepUp();
    if (streets.hasLevels) isFirstView = false;
    if (cells.length && isFirstView) {
      isFirstView = false;
      // A request covers more than the screen, and time is now being spent.
      if (placed) map.reachNearestCell();
      else map.fitCells();
      placed = true;
    }
    if (reply.source === "denied" && !wasDenied) note = "";
    wasDenied = reply.source === "denied";
    if (seeking && String(asked) === String(request())) {
      seeking = false;
      if (reply.source !== "denied") showQuietest();
    }
  }

  function drawLevels() {
    const { reply } = viewing;
    streets.show(map.leaflet, reply?.streets, byId("period").value);
    cells = inPeriod(reply?.cells ?? [], byId("period").value);
    const onStreets = new Set(streets.hasLevels ? reply.streets.h3 : []);
    drawnCells = cells.filter((cell) => !onStreets.has(cell.h3));
    map.show(drawnCells, aboutCell);
    write("map-summary", streets.hasLevels ? streetSummary(streets.levels.level_db, reply) : reply ? summary(cells, reply) : "");
    byId("map-modelled").hidden = !streets.hasLevels;
    byId("map-doubt").hidden = !drawnCells.some(isDoubtful);
    write("map-doubt-words", drawnCells.some((cell) => cell.is_thin) ? t("map.thin") : t("map.doubtful"));
    drawMarks();
  }

  function tap(latlng) {
    const stretch = streets.layer.stretchAt(latlng);
    if (stretch !== undefined) return pointAtStreet(stretch, latlng);
    const cellThere = () => drawnCells.find((cell) => cell.h3 === h3.latLngToCell(latlng.lat, latlng.lng, h3.getResolution(cell.h3)));
    if (cellThere()) popup.open(latlng, () => cellThere() && { text: aboutCell(cellThere()) });
    else if (!popup.wasDismissed && !way.isFollowing) popup.open(latlng, () => ({}));
  }

  function pointAtStreet(stretch, latlng) {
    popup.open(latlng, () => {
      const street = streets.about(stretch);
      const { name, text } = describeStreet(street, cells.find((cell) => cell.h3 === street.h3), periodName());
      return { name, text: withHeard(text, street.h3) };
    });
  }

  function drawOutline() {
    if (outlined === study.terms.area) return;
    outlined = study.terms.area;
    outline?.remove();
    const style = { color: "#86205f", weight: 2, fill: false };
    outline = outlined && L.geoJSON({ type: "MultiPolygon", coordinates: outlined }, { style, interactive: false }).addTo(map.leaflet);
  }

  /** True if the map has moved to an offer's area. */
  function showOffers() {
    const sought = drawOffers(map.leaflet);
    if (!sought) return false;
    [placed, isFirstView] = [true, false];
    map.fitBox(boxOf(sought), 20);
    return true;
  }

  function drawMarks() {
    marks.clearLayers();
    const { circle } = zone;
    if (circle) {
      const style = { color: "#1a66e0", weight: 2, dashArray: "6", fillOpacity: 0.08, interactive: false };
      L.circle([circle.lat, circle.lon], { radius: circle.radius_m, ...style }).addTo(marks);
    }
    for (const hint of hints()) {
      const icon = L.divIcon({ className: "hint", html: "★", iconSize: [28, 28] });
      const title = study.earns ? t("map.earnsHere", { points: points(hint.bits) }) : t("map.wantedHere");
      const marker = L.marker([hint.lat, hint.lon], { icon, title }).addTo(marks);
      const words = () => (viewing.hints.some((each) => each.h3 === hint.h3) ? { text: title } : undefined);
      marker.on("click", () => (streets.layer ? popup.open(marker.getLatLng(), words) : map.say("hints", hint.h3, title, marker.getLatLng())));
      marker.getElement().setAttribute("aria-label", title);
    }
    map.keepPopupAmong("hints", hints());
  }

  function showQuietest() {
    const from = recorder.fix ?? located;
    const spot = streets.hasLevels && quietestStreet(streets.spots, streets.levels, (each) => distanceM(from, each));
    if (spot) {
      note = quietestWords(streets.about(spot.stretch), directions(from, spot));
      write("map-note", note);
      centreOn(spot, STREET_M);
      pointAtStreet(spot.stretch, [spot.lat, spot.lon]);
      return;
    }
    const cell = quietestNear(cells.filter((each) => !isDoubtful(each)), (each) => distanceM(from, centreOf(each)));
    if (!cell) {
      note = t("map.noQuietest", { distance: distance(NEAR_M) });
      return;
    }
    note = t("map.quietestIs", { way: directions(from, centreOf(cell)) });
    map.pointAt(cell);
  }

  function drawPosition() {
    const fix = position();
    if (fix) here.setLatLng([fix.lat, fix.lon]).addTo(map.leaflet);
    else here.remove();
    if (fix && opened && !placed) centreOn(fix, STREET_M);
    const [nearest] = fix ? hints().sort((a, b) => distanceM(fix, a) - distanceM(fix, b)) : hints();
    const toward = nearest && fix ? ` ${t("map.nearest", { way: directions(fix, nearest) })}` : "";
    write("map-hint", nearest && placed ? `${study.earns ? t("map.earnsMost") : t("map.wanted")}${toward}` : "");
  }

  return function draw() {
    if (byId("map").hidden) {
      map?.leaflet.closePopup();
      [note, seeking] = ["", false];
    }
    const { hasRoute, isFollowing } = way;
    if (byId("map").hidden || document.hidden) return leave();
    if (steadyS() >= loadAt) load();
    if (hasRoute !== Boolean(watch)) watch = hasRoute ? new PositionWatch() : watch.close();
    if (map) drawPosition();
    if (opened) drawOutline();
    if (opened) showOffers();
    if (opened && conversation.online) streets.keepUp();
    if (isFollowing) viewing.pause();
    else if (opened && conversation.online) viewing.keepUp(request());
    popup?.refresh(!isFollowing);
    const { reply } = viewing;
    byId("map").dataset.source = study.isMapFree || reply?.free ? "free" : (reply?.source ?? "");
    byId("map-cover").hidden = placed;
    write("map-cover", unreachable ? "" : opened ? t("map.nowhere") : t("zone.finding"));
    byId("map-canvas").classList.toggle("covered", !placed);
    byId("locate").disabled = !map;
    byId("quietest").disabled = !map || !conversation.online || reply?.source === "denied";
    byId("period").disabled = reply?.source === "denied";
    byId("map").classList.toggle("no-levels", isFollowing);
    write("map-note", note);
    let [heading, left, sentence] = leaseWords(viewing, conversation, study);
    if (unreachable) [heading, left, sentence] = [t("lease.waiting"), "", t("lease.opensItself")];
    else if (isFollowing) [heading, left, sentence] = [t("way.following"), "", study.isMapFree ? "" : t("lease.waitingDetail")];
    write("lease-source", heading);
    write("lease-left", left);
    write("lease-detail", sentence);
    // Last, since a new route is fitted to the room that the words leave.
    way.draw(opened ? map.leaflet : undefined);
  };
}
