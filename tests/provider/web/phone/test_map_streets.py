"""Streets, quiet ways and loops on the phone's Map tab, with a real provider behind it."""

import gzip
import json
import re
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import pytest
from playwright.sync_api import expect

from provider.store.map import streets as stored
from tests.support.browsers.accessibility import serious_faults
from tests.support.browsers.browser import chromium, hiss
from tests.support.browsers.firefox import firefox
from tests.support.browsers.maps import HOLD_THE_MAP, tap_map
from tests.support.browsers.pure_modules import evaluate
from tests.support.browsers.volunteer import volunteer_at
from tests.support.in_memory import walk
from tests.support.inputs.street_towns import give_streets, ladder, point
from tests.support.recordings import recording
from tests.support.servers.served import Served, create_trial, hubbub
from tests.support.trials.field_trials import field_rules
from tests.support.trials.lived_trials import noisy

ROUTE = """() => JSON.parse(
  localStorage[Object.keys(localStorage).find((key) => key.endsWith("/route"))] ?? null
)"""
# On a main road, near the middle of its cell. The recording moves Rezé and numbers its streets.
IN_REZE = 3.44733, 47.17408
GOAL = "street 114", "Street 114"


def at(place):
    return {"longitude": place[0], "latitude": place[1], "accuracy": 8}


def trial_in(folder):
    return create_trial(folder, **field_rules(http={"tiles_url": ""}))


def open_map(person):
    person.page.evaluate(HOLD_THE_MAP)
    person.press("Map")


def walk_to(person, typed, name):
    person.page.get_by_label("Walk to a street").fill(typed)
    person.press(name)


def looks(person):
    return [asked for asked in person.sent("service") if not asked.get("done")]


def measure_a_quiet_way(person, start, typed, name, look=lambda _: None):
    """From streets that nobody has measured, by a route, to a street that is measured."""
    page = person.page
    open_map(person)
    person.sees("Streets from")
    expect(page.locator(".street-name").first).to_be_attached()
    expect(tap_map(page, start)).to_contain_text("Only modelled, so go and measure it")
    look("streets")

    walk_to(person, typed, name)
    person.sees(f"To {name}")
    expect(page.locator("#way-verdict")).to_contain_text("dB quieter")
    expect(page.get_by_role("button", name="Quieter", pressed=True)).to_be_visible()
    person.sees("No map time is being spent")
    expect(page.locator("#map-summary")).to_be_empty()
    look("route")

    person.press("Measure")
    person.press("Start measuring")
    (lon, lat), *rest = page.evaluate(ROUTE)["lines"]["quiet"]["geometry"]["coordinates"]
    onward = next(place for place in rest if abs(place[0] - lon) + abs(place[1] - lat) > 1e-4)

    def has_walked():
        readings = person.figure("waiting") + person.figure("delivered")
        share = readings * 1e-5 / (abs(onward[0] - lon) + abs(onward[1] - lat))
        page.context.set_geolocation(
            at((lon + share * (onward[0] - lon), lat + share * (onward[1] - lat)))
        )
        return readings >= 12

    person.until(has_walked)
    person.press("Map")
    person.sees("Following your route")
    person.press("Measure")
    person.press("Stop")
    person.until(lambda: person.figure("delivered") >= 12 and not person.figure("waiting"))
    person.press("Map")
    person.press("Show noise")
    person.sees("Streets from")
    person.until(lambda: "Phones measured" in "".join(tap_map(page, start).all_inner_texts()))
    look("measured")


def test_in_reze_a_newcomer_sees_streets_and_measures_along_a_quiet_way(tmp_path):
    folder = trial_in(tmp_path / "trial")
    assert hubbub("streets", recording("reze-streets.geojson.gz"), "--dir", folder).returncode == 0
    with (
        Served(folder) as served,
        chromium(hiss(tmp_path)) as browser,
        volunteer_at(browser, geolocation=at(IN_REZE)) as ada,
    ):
        faults, page = [], ada.page
        ada.join(served.enrol("ada").join_url)
        measure_a_quiet_way(ada, IN_REZE, *GOAL, lambda _: faults.extend(serious_faults(page)))
        assert faults == []

        # The route outlasts a reload with no signal, and buys nothing when the signal is back.
        page.context.set_offline(True)
        page.reload()
        open_map(ada)
        ada.sees(f"To {GOAL[1]}")
        expect(page.locator(".street-name").first).to_be_attached()
        asked = len(looks(ada))
        page.context.set_offline(False)
        ada.sees("Connected")
        ada.press("Privacy")
        assert len(looks(ada)) == asked
        ada.press("Withdraw and erase…")
        page.locator("#confirm-yes").click()
        ada.sees("You have withdrawn")
        assert page.evaluate(ROUTE) is None


def test_the_same_in_firefox(tmp_path):
    start = point(0, 25)
    options = {"is_mobile": False, "has_touch": False, "geolocation": at(start)}
    with Served(trial_in(tmp_path)) as served, firefox() as browser:
        give_streets(served.trial, served.trial.now(), with_a_square())
        with volunteer_at(browser, ["geolocation"], **options) as ada:
            ada.join(served.enrol("ada").join_url)
            measure_a_quiet_way(ada, start, "eglise", "Place de l\u2019Église")


def with_a_square():
    """A short street at the far end of the ladder."""
    return ladder(more=[("residential", "Place de l\u2019Église", (150, 1500), (200, 1500))])


def test_it_opens_late_follows_new_streets_and_keeps_the_quiet_zone_to_itself(tmp_path):
    with (
        Served(trial_in(tmp_path)) as served,
        chromium() as browser,
        volunteer_at(browser, geolocation=at(point(0, 25)), service_workers="block") as ada,
    ):
        page, sent = ada.page, []
        page.on("request", lambda r: re.search("/me/(route|loop)", r.url) and sent.append(r))
        ada.join(served.enrol("ada").join_url)
        page.route("**/leaflet.css", lambda route: route.abort())
        page.route("**/map-view.js", lambda route: route.abort())
        open_map(ada)
        ada.sees("The map will open by itself")
        expect(page.get_by_role("button", name="Go to where I am")).to_be_disabled()
        with page.expect_request("**/leaflet.css"):
            page.unroute("**/map-view.js")
        ada.sees("The map will open by itself")
        page.unroute("**/leaflet.css")
        ada.sees("This look is free")
        assert page.evaluate("getComputedStyle(cellMap.leaflet.getPane('mapPane')).zIndex") == "400"

        give_streets(served.trial, served.trial.now(), with_a_square())
        ada.press("Time")
        ada.press("Map")
        ada.sees("Streets from")
        ada.press("Quietest near me")
        ada.sees("Probably quietest: Quiet Lane, ")
        page.evaluate("() => void cellMap.leaflet.setZoom(13, { animate: false })")
        tap_map(page, point(-900, 25))
        ada.press("Find a quiet way here")
        ada.sees("That place is too far from any street")

        ada.press("Privacy")
        ada.until(lambda: ada.sent("service")[-1].get("done"))
        ada.press("Set it where I am now")
        ada.sees("On: it hides")
        ada.press("Map")
        ada.sees("Streets from")
        sent.clear()
        for north_m in (25, 120):
            page.context.set_geolocation(at(point(0, north_m)))
            walk_to(ada, "EGLISE place", "Place de l\u2019Église")
            expect(page.locator("#way-verdict")).to_contain_text("starts outside your quiet zone")
            ada.press("End route")
            ada.sees("Streets from")
        first, second = (request.post_data_json for request in (sent[0], sent[-1]))
        assert first == second
        assert first["from"][0] > point(0, 225)[1]
        sent.clear()
        walk_to(ada, "high", "High Street")
        expect(page.locator("#map-note")).to_contain_text(re.compile("too near|already there"))
        assert not sent
        ada.press("★ 10-minute loop")
        ada.sees("Measuring along it earns about")
        assert sent[0].post_data_json["from"][0] > point(0, 225)[1]


def test_the_shapes_are_sent_again_only_when_they_have_changed(tmp_path):
    def fetch(tag=""):
        headers = {"If-None-Match": tag, "Accept-Encoding": "gzip"}
        with urlopen(Request(f"{served.url}/streets.json", headers=headers)) as response:
            return response.headers["ETag"], json.loads(gzip.decompress(response.read()))

    with Served(trial_in(tmp_path)) as served:
        tag, shapes = fetch()
        assert shapes is None
        stored.replace(served.trial.database, ladder())
        tag, shapes = fetch(tag)
        assert "Quiet Lane" in shapes["names"]
        with pytest.raises(HTTPError, match="304"):
            fetch(tag)


def test_the_quietest_street_is_judged_by_the_doubt_of_the_chosen_hours():
    """The second street seems quieter in the evening, on next to no data."""
    sent = {
        "stretch": [0, 1],
        "place": [0, 1],
        "louder_db": [0, -1],
        "level_db": [[55, 55, 55, 55], [52, 54, 52, 52]],
        "sd_db": [[2, 2, 2, 2], [2, 6, 2, 2]],
        "measured": [[1, 1, 1, 1], [1, 0, 1, 1]],
        "h3": ["a", "b"],
    }
    asked = """["all", "evening"].map((hours) => m.quietestStreet(
      [{ stretch: 0, name: "known" }, { stretch: 1, name: "thin" }],
      m.byStretch(input, hours, 2), () => 100).name)"""
    assert evaluate("map/street-places.js", asked, sent) == ["thin", "known"]


def test_zones_anywhere_in_a_square_get_one_veil_that_holds_them():
    centres = [[47.1801 + n * 1e-4, -1.55 + e * 1e-4] for n in range(40) for e in range(40)]
    asked = "input.map(([lat, lon]) => m.veilOver({ lat, lon, radius_m: 300 }, 111195))"
    veils = evaluate("map/street-places.js", asked, centres)
    assert len({json.dumps(veil) for veil in veils}) <= 6
    for (lat, lon), veil in zip(centres, veils, strict=True):
        away_m = 111_195 * abs(complex(lat - veil["lat"], (lon - veil["lon"]) * 0.6797))
        assert away_m + 300 <= veil["radius_m"] + 0.1


def test_two_quiet_seconds_in_the_evening_make_no_street_or_cell_the_quietest(open_in_memory):
    town = open_in_memory(quota={"welcome_s": 60})
    give_streets(town.trial, town.now)
    for name in ("ann", "bob", "cy", "di"):
        town.upload(name, noisy(walk(town.now - 100, 30, laeq_db=70), len(name)))
    town.close(7)
    town.now += 600
    town.upload("ann", walk(town.now - 5, 2, north_m=20, laeq_db=35))
    reply = town.request("ann", streets=True)
    evening = evaluate("map/map-places.js", "m.inPeriod(input, 'evening')", reply["cells"])
    assert [cell["is_thin"] for cell in evening if cell["measured_db"] is not None] == [True]

    streets = ladder()
    names = streets.ways.name[streets.stretches.way].tolist()
    asked = """[m.byStretch(input.sent, "evening", input.names.length)].flatMap((levels) => [
      levels.measured.includes(1),
      m.quietestStreet(input.names.map((name, stretch) => ({name, stretch})), levels, () => 9).name,
    ])"""
    given = {"sent": reply["streets"], "names": names}
    assert evaluate("map/street-places.js", asked, given) == [False, "Quiet Lane"]
