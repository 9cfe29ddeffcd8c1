// Sentences that several views put together from the lines of words.js.

import { days, linesOf, number, roughly, t } from "./words.js";

export const PROBLEMS = linesOf("problem");

/** Its message is one sentence for the volunteer. */
export class Problem extends Error {}

export function likeness(levelDb) {
  if (levelDb < 40) return t("level.library");
  if (levelDb < 55) return t("level.sideStreet");
  if (levelDb < 65) return t("level.conversation");
  if (levelDb < 75) return t("level.busyStreet");
  return levelDb < 85 ? t("level.traffic") : t("level.veryLoud");
}

export function audience(config) {
  const { retention_days: keptDays, min_contributors: people, delay_s: delay } = config;
  const kept = keptDays === "forever" ? t("consent.keptForever") : t("consent.kept", { duration: days(keptDays) });
  let others = t("consent.others");
  if (people > 1 && delay === "never") others = t("consent.othersOnce", { people });
  else if (people > 1 && delay) others = t("consent.othersOnceOrAfter", { people, duration: roughly(delay) });
  const least = config.study?.published_from;
  return [kept, others, least && t("consent.published", { people: least }), config.tiles_url && t("consent.tiles")].filter(Boolean).join(" ");
}

export const runBy = ({ contact }) => contact && t("page.runBy", { contact });

export const points = (bits) => number(bits, { maximumSignificantDigits: 2 });
