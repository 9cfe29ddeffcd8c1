// Whether this phone has agreed to the terms as they stand, in whatever language it read them.

/** @typedef {{retention_days: number | "forever", min_contributors: number, delay_s: number | "never", tiles_url: string, study: import("./study.js").PublicTerms}} Config */

/** @param {number} seconds */
function waitInEnglish(seconds) {
  const whole = seconds > 90 ? Math.round(seconds / 60) * 60 : Math.round(seconds);
  const parts = { h: Math.floor(whole / 3600), min: Math.floor(whole / 60) % 60, s: whole % 60 };
  return Object.entries(parts).flatMap(([unit, count]) => (count ? [count, unit] : [])).join("\u00a0");
}

/**
 * A phone that agreed on the released page holds this sentence. It is never shown: do not reword it.
 * @param {Config} config
 */
function asReleased({ retention_days: days, min_contributors: people, delay_s: delay, tiles_url: tilesUrl }) {
  const kept = days === "forever" ? "with no end date" : `for ${days.toLocaleString("en")} day${days === 1 ? "" : "s"}`;
  const held = delay === "never" ? "" : ` or ${waitInEnglish(delay)} have passed`;
  const when = people > 1 && delay ? `, once ${people} people have measured there${held}` : "";
  const tiles = tilesUrl ? " The street map's supplier sees which areas you view." : "";
  return `The organisers see your route and keep it ${kept}. Other volunteers see only an area's level, with no names${when}.${tiles}`;
}

/**
 * @param {{agreedTo?: string} | null} login
 * @param {Config} config
 */
export function hasAgreed(login, config) {
  const { consent_version: version, consent_text: text, rewards_vary: varies, published_from: isPublished } = config.study;
  return login?.agreedTo === version || (!text && !varies && !isPublished && login?.agreedTo === asReleased(config));
}
