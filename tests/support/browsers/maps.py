"""Taps on a Leaflet map, which is resized as the words round it change and glides to its popups."""

from playwright.sync_api import expect

# Run it before the phone's Map tab is opened.
HOLD_THE_MAP = """async () => {
  const { CellMap } = await import("/static/shared/cell-map.js");
  const { create } = CellMap;
  CellMap.create = async (...rest) => (window.cellMap = await create(...rest));
}"""
# Aiming and tapping are one step, so that no resizing comes between them.
_TAP = """([lon, lat]) => {
  const map = cellMap.leaflet.invalidateSize();
  map.panInside([lat, lon], { padding: [20, 20], animate: false });
  const corner = map.getContainer().getBoundingClientRect();
  const { x, y } = map.latLngToContainerPoint([lat, lon]).add(corner);
  // A star may lie over the place.
  const under = document.elementsFromPoint(x, y).find((each) => !each.matches(".hint"));
  under.dispatchEvent(new MouseEvent("click", { bubbles: true, clientX: x, clientY: y }));
}"""


def wait_until_still(page):
    """A button that glides away between the press and the release is not clicked."""
    expect(page.locator(".leaflet-pan-anim")).to_have_count(0)


def tap_map(page, place):
    """Tap a longitude and latitude on the map that is held, and give its popup."""
    popup = page.locator(".leaflet-popup")
    page.evaluate("() => void cellMap.leaflet.closePopup()")
    expect(popup).to_have_count(0)
    wait_until_still(page)
    page.evaluate(_TAP, place)
    wait_until_still(page)
    return popup
