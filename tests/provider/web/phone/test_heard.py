"""Tagging a walk: what is kept, who sees it, when it goes, and the page in Chromium."""

import gzip
import json
import time

import h3
import pytest
from playwright.sync_api import expect

from provider.people.enrolment import Roster, find
from provider.people.erasure import erase
from provider.people.own import walk_marks
from provider.records import clock_repair
from provider.review.steps import expire
from provider.rules.map.heard import SOURCES, Heard
from provider.rules.readings.walks import WalkSpan
from provider.store.readings import heard
from provider.system.network import free_port
from provider.trial.folder import Trial
from provider.web.operator.whole_map import Period, survey
from provider.web.translations import built_in
from tests.provider.records.test_clock_repair import start_at
from tests.support.browsers.accessibility import serious_faults
from tests.support.browsers.browser import chromium, hiss
from tests.support.browsers.volunteer import volunteer_at
from tests.support.in_memory import LYON, InMemoryProvider, walk
from tests.support.servers.served import Served, create_trial
from tests.support.trials.marks import mark
from tests.support.trials.web_trials import ask, login_of, pages_of

CELL = h3.latlng_to_cell(*LYON, 10)
IS_KEPT_FOR_OFFLINE = (
    "caches.match('/static/phone/walks/heard-view.js', {ignoreVary: true}).then(Boolean)"
)


def tagged_walk(provider, name, tags, pleasantness=None, *, ago_s=100, **place):
    span = WalkSpan(provider.now - ago_s, provider.now - ago_s + 10)
    assert provider.upload(name, walk(span.start, 10, **place))["accepted"] == 10
    with provider.trial.database.read() as connection:
        [user] = find(connection, [name])
    walk_marks.tag(provider.trial, user, span, tags, pleasantness)
    return span


def stored(trial):
    with trial.database.read() as connection:
        return [(each.tags, each.pleasantness) for each in heard.everyones(connection)]


def summary(trial, least_people=3):
    with trial.database.read() as connection:
        return heard.summary(connection, trial.settings, least_people)


def test_every_source_has_its_words():
    assert [key for key in built_in("en") if key.startswith("source.")] == [
        f"source.{name}" for name in SOURCES
    ]


@pytest.mark.both_stores
def test_only_what_enough_people_said_of_the_street_is_shown(in_memory):
    trial = in_memory.trial
    for ago_s, rating in ((900, 0), (600, 0), (300, 75)):
        tagged_walk(in_memory, "ada", ["road", "music", "odd"], rating, ago_s=ago_s)
    tagged_walk(in_memory, "bob", ["road", "music", "odd"], 50)
    tagged_walk(in_memory, "tester", ["road", "music", "test"], 50)
    assert summary(trial) == (None, {})
    span = tagged_walk(in_memory, "cy", ["road", "odd"], 75)
    agreed = Heard(3, {"road": 3}, 50, 3)
    shown = summary(trial)
    assert (shown.town, shown.cells[h3.str_to_int(CELL)]) == (agreed, agreed)

    operators = json.loads(gzip.decompress(survey(trial, Period(most=200))))["heard"]
    assert operators["town"] == operators["cells"][CELL] == agreed._asdict()

    tagged_walk(in_memory, "at-home", ["music"], 100, north_m=5000)
    assert summary(trial).cells == shown.cells
    assert summary(trial).town.sources == {"road": 3, "music": 3}

    Roster(trial).overrule(["bob"], set_trust=0)
    assert not summary(trial).cells
    Roster(trial).overrule(["bob"], set_trust=1)
    assert summary(trial).cells
    mark(in_memory, "cy", *span)
    assert not summary(trial).cells


def test_tags_are_changed_undone_downloaded_and_go_with_the_last_reading(in_memory):
    start, end = tagged_walk(in_memory, "ada", ["road"])
    with pages_of(in_memory.trial, free_port()) as url:

        def call(path, body=None):
            return ask(url, path, body, Authorization=login_of(in_memory, "ada"))

        def say(**said):
            return call("/me/heard", {"start": start, "end": end, **said}).status

        assert say(tags=[]) == 200
        assert not stored(in_memory.trial)
        assert say(tags=["water", "rail", "water"], pleasantness=0) == 200
        for bad in ({"tags": ["<b>"]}, {"tags": ["a\n"]}, {"tags": [], "pleasantness": 101}, {}):
            assert say(**bad) == 400
        said = {"tags": ["rail", "water"], "pleasantness": 0}
        assert call("/me/walks").json["walks"][0]["heard"] == said
        assert call("/me/data.json").json["heard"] == [{"start": start, "end": end, **said}]
        assert call("/me/heard-map").status == 403
        call("/me/delete", {"spans": [[start, start + 5]]})
        assert stored(in_memory.trial)
        call("/me/delete", {"spans": [[start, end]]})
        assert not stored(in_memory.trial)


def test_the_phones_map_has_no_counts_and_nothing_recent(open_in_memory):
    provider = open_in_memory(map={"delay_s": 600}, quota={"scheme": "open"})
    provider.trial.now = lambda: provider.now
    for name in ("ada", "bob", "cy"):
        tagged_walk(provider, name, ["road"], 70, ago_s=900)
        tagged_walk(provider, name, ["music"], 0)
    with pages_of(provider.trial, free_port()) as url:
        cells = ask(url, "/me/heard-map", Authorization=login_of(provider, "ada")).json["cells"]
    assert cells[CELL] == {"sources": ["road"], "pleasantness": 75}


def test_tags_go_with_an_erasure_and_with_retention(open_in_memory):
    provider = open_in_memory(store={"retention_days": 1})
    tagged_walk(provider, "ada", ["road"])
    tagged_walk(provider, "bob", ["rail"])
    erase(provider.trial, ["ada"])
    for hours, left in ((1, [(("rail",), None)]), (30, [])):
        for _ in range(hours):
            provider.close()
        expire(provider.trial.database, provider.trial.settings, provider.now)
        assert stored(provider.trial) == left


def test_a_repair_of_the_clock_keeps_tags_with_their_readings(in_memory):
    true = in_memory.now
    in_memory.close()
    start_at(in_memory, true + 30 * 86_400)
    tagged_walk(in_memory, "ada", ["road"])
    in_memory.close()
    clock_repair.repair(in_memory.trial, true + 3700)
    assert summary(in_memory.trial, 1).town.sources == {"road": 1}


def test_a_walk_is_tagged_with_no_signal_and_found_on_a_new_phone(tmp_path):
    folder = create_trial(tmp_path, http={"tiles_url": ""}, map={"delay_s": 0})
    with Trial.open(folder) as trial, chromium(microphone=hiss(tmp_path)) as browser:
        trial.fix_resolution()
        earlier = InMemoryProvider(trial, int(time.time()) - 3600)
        for name in ("bob", "cy"):
            tagged_walk(earlier, name, ["road"], 75)
        with volunteer_at(browser, viewport={"width": 360, "height": 740}) as ada:
            with Served(folder) as served:
                link = served.enrol("ada").join_url
                ada.join(link)
                ada.until(lambda: ada.page.evaluate(IS_KEPT_FOR_OFFLINE))
            ada.sees("Not connected")
            ada.press("Start measuring")
            ada.walk_until(lambda: ada.figure("waiting") >= 2)
            ada.press("Stop")
            ada.sees("This is optional and earns nothing")
            for tap in ("Road traffic", "Music", "Neutral", "Music", "Pleasant"):
                ada.press(tap)
            ada.page.get_by_role("button", name="Water").dblclick()
            ada.sees("It will be sent once this phone reaches the trial")
            assert not serious_faults(ada.page)
            chosen = ["Road traffic", "Water", "Pleasant"]
            ada.page.reload()
            ada.press("Walks")
            ada.page.locator("#walk-list summary").click()
            expect(ada.page.get_by_role("button", pressed=True)).to_have_text(chosen)

            with (
                Served(folder),
                volunteer_at(
                    browser, locale="fr", viewport={"width": 360, "height": 740}
                ) as new_phone,
            ):
                ada.sees("Saved.")
                ada.until(lambda: (("road", "water"), 75) in stored(trial))
                ada.until(lambda: not ada.figure("waiting"))
                page, french = new_phone.page, built_in("fr")
                page.goto(link)
                for line in ("consent.agree", "phone.same", "page.walks"):
                    new_phone.press(french[line])
                page.locator("#walk-list summary").click()
                pressed = page.get_by_role("button", pressed=True)
                expect(pressed).to_have_text(["Trafic routier", "Eau", "Agréable"])
                new_phone.press("Eau")
                new_phone.until(lambda: stored(trial) == [(("road",), 75)] * 3)
                expect(ada.page.locator("#connection")).to_have_text("Connected")
                with ada.page.expect_response("**/me/heard-map") as answer:
                    ada.press("Map")
                assert "road" in json.dumps(answer.value.json())
                ada.page.locator("#map-canvas").click()
                expect(ada.page.locator(".leaflet-popup")).to_contain_text(
                    "Heard here: road traffic. Rated: pleasant."
                )
