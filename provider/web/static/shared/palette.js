// Reversed inferno in steps of 5 dB, and its legend.

const COLOURS = [
  "#fcffa4", "#f6d746", "#fca50a", "#f37819", "#dd513a",
  "#bc3754", "#932667", "#6a176e", "#420a68", "#160b39",
];
export const LOWEST_DB = 35;
export const STEP_DB = 5;
export const HIGHEST_DB = LOWEST_DB + STEP_DB * COLOURS.length;

export function colourOf(levelDb) {
  const step = Math.floor((levelDb - LOWEST_DB) / STEP_DB);
  return COLOURS[Math.max(0, Math.min(COLOURS.length - 1, step))];
}

export function legend(description = "Colours run from pale under 40 decibels to dark over 80") {
  const strip = document.createElement("div");
  strip.className = "legend";
  strip.setAttribute("role", "img");
  strip.setAttribute("aria-label", description);
  COLOURS.forEach((colour, step) => {
    const swatch = strip.appendChild(document.createElement("span"));
    swatch.style.borderColor = colour;
    const label = swatch.appendChild(document.createElement("span"));
    if (step === 0) label.textContent = "dB";
    if (step % 2) label.textContent = LOWEST_DB + step * STEP_DB;
  });
  return strip;
}
