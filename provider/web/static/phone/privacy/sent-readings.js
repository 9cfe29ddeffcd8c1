// Finding and deleting stored readings. The search is made on the phone, and the server is told only times.

import { askServer } from "./privacy-view.js";

/** @typedef {{user: string, password: string}} Login */
/** @typedef {(place: {lat: number, lon: number, accuracy_m: number}) => boolean} Test */

const SPANS_AT_ONCE = 400;

/**
 * How many pass the test, and a span for each unbroken run of them.
 * @param {Login} login
 * @param {Test} isUnwanted
 */
export async function findSent(login, isUnwanted) {
  // No cell of this table can hold a comma.
  const [heading, ...rows] = (await (await askServer(login, "GET", "/me/readings.csv")).text()).trim().split(/\r?\n/);
  const columns = ["time", "lat", "lon", "accuracy_m"].map((name) => heading.split(",").indexOf(name));
  if (columns.includes(-1)) throw new Error("something else answered in the trial's place");
  /** @type {number[][]} */
  const spans = [];
  let [count, isInRun] = [0, false];
  for (const row of rows) {
    const cells = row.split(",");
    const [time, lat, lon, accuracy_m] = columns.map((column) => Number(cells[column]));
    const wasInRun = isInRun;
    isInRun = isUnwanted({ lat, lon, accuracy_m });
    if (!isInRun) continue;
    count++;
    if (!wasInRun) spans.push([time]);
    spans[spans.length - 1][1] = Number((time + 0.001).toFixed(3));
  }
  return { count, spans };
}

/**
 * Gives how many went.
 * @param {Login} login
 * @param {Test} isUnwanted
 */
export async function deleteSent(login, isUnwanted) {
  const { count, spans } = await findSent(login, isUnwanted);
  while (spans.length) await askServer(login, "POST", "/me/delete", JSON.stringify({ spans: spans.splice(0, SPANS_AT_ONCE) }));
  return count;
}
