"""Streets on the operator's page, in Chromium, and the ranking behind its lists."""

import re
from itertools import combinations

import numpy as np
import shapely
from playwright.sync_api import expect
from shapely.affinity import rotate

from hubbub.units import METRES_PER_DEGREE
from provider.review.steps import review
from provider.rules.map.streets import Streets, Way, Ways
from provider.store.map import streets as stored
from provider.system.network import free_port
from provider.web.operator.sessions import login_link
from provider.web.operator.street_map import by_level
from tests.support.browsers.browser import chromium, fresh_page
from tests.support.browsers.maps import wait_until_still
from tests.support.browsers.pure_modules import evaluate
from tests.support.in_memory import LYON, walk
from tests.support.trials.web_trials import by_hand, pages_of

MARKUP = '<img id="planted"> Rd'
# How many pixels of the streets' tiles have a level's colour.
PIXELS = """async (levelDb) => {
  const { colourOf } = await import("/static/shared/palette.js");
  const [red, green, blue] = colourOf(levelDb).match(/\\w\\w/g).map((hex) => parseInt(hex, 16));
  const wanted = (255 << 24 | blue << 16 | green << 8 | red) >>> 0;
  return [...document.querySelectorAll(".street-tiles canvas")]
    .map((tile) => new Uint32Array(tile.getContext("2d").getImageData(0, 0, 512, 512).data.buffer))
    .reduce((sum, pixels) => sum + pixels.filter((pixel) => pixel === wanted).length, 0);
}"""


def way(from_m, to_m, kind, name, **more):
    """Due north, as `walk` goes."""
    lat, lon = LYON
    return Way(
        [(lon, lat + at_m / METRES_PER_DEGREE) for at_m in (from_m, to_m)], kind, name, **more
    )


def test_a_street_is_ranked_by_its_measured_length_if_it_has_a_name_and_is_above_ground():
    ways = [
        way(0, 40, "primary", "High"),
        way(40, 50, "primary", "High"),
        way(50, 90, "primary", "High"),
        way(100, 140, "residential", "Low"),
        way(200, 240, "residential", ""),
        way(300, 340, "primary", "Under", tunnel=True),
        way(400, 440, "primary", "Unvisited"),
    ]
    level_db, people = np.array([70.0, 60, 20, 50, 30, 30, 30]), np.array([2, 5, 0, 1, 1, 1, 0])
    low, high = by_level(Streets(Ways.of(ways)), level_db, level_db / 10, people > 0, people)
    assert (low.name, high.name, high.level_db, high.level_sd_db) == ("Low", "High", 68, 6.8)
    assert (high.contributors, high.length_m, high.stretch) == (5, 50, 1)


def test_no_two_names_overlap_however_their_streets_cross():
    """Each is 7 by 12 pixels a letter, as in a wide font, about the place that it is given."""
    ends = np.random.default_rng(1).uniform(0, 600, (20, 2, 60))
    script = """input.map(([x, y]) => m.placeNames({
        x, y, rank: x.map(() => 0), nameOf: (way) => `Boulevard Mendès France ${way}`,
        firstPoint: Int32Array.from(x.keys(), (n) => 2 * n), firstStretch: [...x.keys()],
        waysIn: () => [...Array(30).keys()], pointsOf: (way) => [2 * way, 2 * way + 2],
    }, [0, 0, 600, 600], 1, 0))"""
    for labels in evaluate("../shared/street-names.js", script, ends.tolist()):
        boxes = []
        for name, x, y, angle in map(dict.values, labels):
            box = shapely.box(x - 3.5 * len(name), y - 6, x + 3.5 * len(name), y + 6)
            boxes.append(rotate(box, angle, use_radians=True))
        assert len(boxes) >= 5
        assert not any(one.intersects(other) for one, other in combinations(boxes, 2))


def test_the_page_follows_the_streets_and_tells_measured_from_modelled(open_in_memory):
    port = free_port()
    in_memory = open_in_memory(clock={"speed": 2}, http={"port": port, "tiles_url": ""})
    trial = in_memory.trial
    with by_hand(in_memory):
        for name in ("ada", "bob", "cy", "di"):
            in_memory.upload(name, walk(in_memory.now - 900, 200, 0, laeq_db=73))
            in_memory.upload(name, walk(in_memory.now - 200, 200, 900, laeq_db=55))
        in_memory.close()

    def give(*ways):
        credit = "© OpenStreetMap contributors; <b id='planted'>"
        stored.replace(trial.database, Streets(Ways.of(ways), credit) if ways else None)
        review(trial)

    with pages_of(trial, port), chromium() as browser, fresh_page(browser) as page:
        page.goto(login_link(trial))
        note, popup = page.locator("#map-note"), page.locator(".leaflet-popup")
        expect(note).to_contain_text("cells, as of")
        give(
            way(-300, 500, "primary", MARKUP),
            way(700, 1300, "residential", "Quiet Lane"),
            way(1800, 2000, "motorway", "Unvisited"),
        )
        expect(note).to_contain_text("of the streets’ length is measured")
        expect(page.get_by_text("hubbub streets FILE")).to_be_hidden()
        expect(page.get_by_text("Only modelled")).to_be_visible()
        link = page.get_by_role("link", name="OpenStreetMap")
        expect(link).to_have_attribute("href", "https://www.openstreetmap.org/copyright")
        figures = r"\d\d\.\d ± \d\.\d dB, 4 people, \d+ m$"
        expect(page.get_by_label("Loudest streets")).to_have_text(re.compile(f"^{MARKUP}{figures}"))
        expect(page.get_by_label("Quietest streets")).to_have_text(
            re.compile(f"^Quiet Lane{figures}")
        )

        page.get_by_role("button", name=MARKUP).click()
        expect(popup).to_contain_text(re.compile(rf"{MARKUP}Usually .* Measured in this cell: 7\d"))
        expect(popup).to_contain_text("Too little data for the evening and night, so no Lden")
        expect(page.locator(".street-name").first).to_have_text(MARKUP)
        assert page.locator("#planted").count() == 0
        level_db = float(re.search(r"Usually ([\d.]+)", popup.text_content())[1])
        assert page.evaluate(PIXELS, level_db) > 100
        assert page.evaluate(PIXELS, 30) == 0

        page.get_by_label("Time of day").select_option("night")
        expect(popup).to_contain_text("at night. Only modelled: too little data at these hours")
        expect(page.locator("#street-lists")).to_be_hidden()
        wait_until_still(page)
        page.get_by_role("button", name="Close popup").click()
        expect(popup).to_have_count(0)
        page.locator("#map").click()
        expect(popup).to_contain_text(MARKUP)

        page.get_by_role("button", name="Measured", exact=True).click()
        expect(note).to_contain_text("cells, as of")
        expect(page.locator(".street-tiles, .street-name, .leaflet-popup")).to_have_count(0)
        page.get_by_role("button", name="Estimate").click()
        page.get_by_label("Time of day").select_option("all")
        give(way(-300, 500, "primary", "Renamed"))
        expect(page.locator(".street-name")).to_have_text(["Renamed"])
        give()
        expect(note).to_contain_text("cells, as of")
        expect(link).to_have_count(0)
