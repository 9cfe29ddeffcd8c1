"""`hubbub publish`, and its site as a resident meets it."""

import json
import shutil

import pytest
from playwright.sync_api import expect

from hubbub.recordings.fields import Hints
from provider.records.importing import import_file
from provider.rules.map.heard import TaggedWalk
from provider.store.devices import stations
from provider.store.people import users
from provider.store.readings import heard
from provider.trial.folder import Trial
from tests.support.browsers.accessibility import serious_faults
from tests.support.browsers.browser import PHONE, chromium, fresh_page
from tests.support.in_memory import NOON, reading, walk
from tests.support.inputs.journeys import write_table
from tests.support.inputs.street_towns import LANE_M, give_streets, ladder, point
from tests.support.servers.served import hubbub, hubbub_json, one_line_error

TITLE = "</title><script>throw 1</script> {{ 7 * 7 }}"
ROAD = "Rue de l’Église <img src=x> & {level} #1"


def campaign(folder, people="abc", *, streets=True, **sections):
    """Each has walked 400 m of the main road, and 400 m of the lane."""
    Trial.create(folder, {"trial": {"title": TITLE}, **sections})
    rows = []
    for name in people:
        rows += [{"user": name, **it} for it in walk(NOON - 10**6, 300, laeq_db=70)]
        lane = walk(NOON - 10**6 + 3600, 300, laeq_db=50, lon=point(LANE_M, 0)[0])
        rows += [{"user": name, **it} for it in lane]
    with Trial.open(folder) as trial:
        if rows:
            write_table(folder / "walks.csv", rows)
            import_file(trial, folder / "walks.csv", Hints())
        if streets:
            give_streets(trial, NOON, ladder(name=ROAD))
    return folder


def tag_and_add_a_station(folder):
    start = NOON - 10**6
    minutes = [reading(start + 60 * each, 900, user="sill") for each in range(2 * 1440)]
    write_table(folder / "meter.csv", minutes)
    with Trial.open(folder) as trial:
        import_file(trial, folder / "meter.csv", Hints())
        with trial.database.write() as connection:
            stations.set_public(connection, "sill", is_public=True)
            for user in users.named(connection, list("abc")).values():
                span = (start * 1000, (start + 300) * 1000)
                heard.put_own(connection, TaggedWalk(user.id, *span, ("road",), 25))


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def test_a_resident_finds_their_street_from_a_folder_with_no_network(tmp_path, browser):
    trial, out = campaign(tmp_path / "trial"), tmp_path / "my site #1"
    tag_and_add_a_station(trial)
    flags = ("--language", "FR,en", "--licence", "CC-BY-4.0", "--credit", "<b>Walkers</b>")
    done = hubbub_json("publish", "--dir", trial, "--out", out, *flags)
    assert (done["languages"], done["people"], done["notes"]) == (["fr", "en"], 3, [])
    assert len(json.loads((out / "data/map.geojson").read_text())["features"]) == done["cells"] > 3

    with fresh_page(browser, **PHONE) as page:
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.on("requestfailed", lambda request: asked.append(f"failed: {request.url}"))
        page.goto((out / "index.html").as_uri())
        expect(page.locator(".lead")).to_contain_text("3 volontaires, en décembre 2026")
        page.get_by_role("link", name="English").click()
        expect(page).to_have_title(f"Noise map · {TITLE}")
        expect(page.locator("#streets tbody th")).to_have_text([ROAD, "Quiet Lane"])
        expect(page.locator("#data")).to_contain_text("<b>Walkers</b>")
        expect(page.locator("#heard tbody tr")).to_have_text(["Road traffic 3"])
        expect(page.locator("#heard")).to_contain_text("rated their surroundings 25 on average")
        expect(page.locator("#stations svg.plot").first).to_be_visible()
        loudest = page.locator("#streets td").first.inner_text().split()[0]

        page.get_by_label("Find your street").fill("Nowhere Road")
        expect(page.locator("#answer")).to_contain_text("No street on this map")
        page.get_by_label("Find your street").fill("27, rue de l'eglise")
        page.get_by_role("button", name=ROAD).click()
        expect(page.locator("#answer")).to_contain_text(f"{ROAD}About {loudest} dB")
        expect(page.locator("#answer")).to_contain_text("dB louder than a typical street")
        page.reload()
        expect(page.locator("#answer strong")).to_have_text(ROAD)
        page.get_by_role("link", name="Quiet Lane").click()
        expect(page.locator("#answer")).to_contain_text("close to a typical street")
        page.locator("#map").click()
        expect(page.locator(".leaflet-popup strong")).to_have_text("Quiet Lane")

        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert [url for url in asked if not url.startswith(out.as_uri())] == []
        links = page.locator("a[download]").all()
        offered = {link.get_attribute("href") for link in links}
        assert offered == {name for name in done["files"] if name.startswith("data/")}
        assert serious_faults(page) == []


def test_without_streets_the_map_is_of_cells_in_a_language_that_the_trial_adds(tmp_path, browser):
    trial, out = campaign(tmp_path / "trial", streets=False), tmp_path / "site"
    (trial / "languages").mkdir()
    (trial / "languages/de.toml").write_text('[site]\nheading = "Wie laut ist es?"\n')
    done = hubbub_json("publish", "--dir", trial, "--out", out)
    with fresh_page(browser) as page:
        page.goto((out / "index.html").as_uri())
        page.get_by_role("link", name="Deutsch").click()
        expect(page.locator("h1")).to_have_text("Wie laut ist es?")
        expect(page.locator("#streets")).to_contain_text("no streets")
        expect(page.locator("#heard")).to_contain_text("Too few people")
        expect(cells := page.locator("#map path")).to_have_count(done["cells"])
        cells.first.click()
        expect(page.locator(".leaflet-popup")).to_contain_text("Measured by 3 people")


@pytest.mark.parametrize("people", ["", "ab"])
def test_too_few_people_give_a_short_honest_site(tmp_path, people):
    trial, out = campaign(tmp_path / "trial", people, streets=bool(people)), tmp_path / "site"
    assert hubbub_json("publish", "--dir", trial, "--out", out)["cells"] == 0
    page = (out / "index.html").read_text()
    assert "not enough measurements" in page
    assert "<h2>" not in page
    assert json.loads((out / "data/map.geojson").read_text())["features"] == []


def test_a_study_is_published_only_when_told_to_or_once_it_has_ended(tmp_path):
    out = tmp_path / "site"
    for name, ends in (("running", "2099-01-01"), ("ended", "2020-01-01")):
        Trial.create(tmp_path / name, {"study": {"ends": ends}})
    arguments = ("publish", "--dir", tmp_path / "running", "--out", out)
    assert "--yes" in one_line_error(hubbub(*arguments, input=""), 2)
    assert not out.exists()
    hubbub_json(*arguments, "--yes")
    shutil.rmtree(out)
    hubbub_json("publish", "--dir", tmp_path / "ended", "--out", out)


def test_an_unknown_language_and_the_trials_own_folder_are_refused(tmp_path):
    Trial.create(trial := tmp_path / "trial")
    done = hubbub("publish", "--dir", trial, "--out", tmp_path / "site", "--language", "de")
    assert "use en, fr" in one_line_error(done, 2)
    assert "did not write" in one_line_error(hubbub("publish", "--dir", trial, "--out", trial), 2)
