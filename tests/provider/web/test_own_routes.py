"""`/me/route` and `/me/loop`: who may ask, what they learn, and what is kept."""

import json
import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from provider.noisemap import replies
from provider.review.steps import review
from provider.rules.map import routes
from provider.store.map import streets
from provider.system.network import free_port
from provider.trial import offering
from provider.web.own import routes as own_routes
from tests.support.in_memory import walk
from tests.support.inputs.street_towns import give_streets, ladder, point
from tests.support.trials.web_trials import ask, login_of, pages_of
from tests.support.waiting import wait_until

TRIP = {"from": point(3.21, -101.23)[::-1], "to": point(-4.56, 1598.76)[::-1]}
FREE = {"scheme": "open"}


class Served:
    def __init__(self, provider, url):
        self.provider, self.url = provider, url
        for name in ("ada", "bob"):
            provider.enrol(name)

    def route(self, name="ada", path="/me/route", **changes):
        return ask(self.url, path, TRIP | changes, Authorization=login_of(self.provider, name))

    def loop(self, name="ada"):
        return self.route(name, "/me/loop")


@pytest.fixture
def serve(open_in_memory, monkeypatch):
    monkeypatch.setattr(replies, "REREAD_S", 0)
    monkeypatch.setattr(replies, "_REST", 0)
    with ExitStack() as stack:

        def make(has_streets=True, **sections):
            provider = open_in_memory(**sections)
            if has_streets:
                give_streets(provider.trial, provider.now)
            clock = SimpleNamespace(time=lambda: provider.now, monotonic=lambda: provider.now)
            monkeypatch.setattr(own_routes, "time", clock)
            return Served(provider, stack.enter_context(pages_of(provider.trial, free_port())))

        yield make


def refusal(answer):
    said = json.loads(answer.text)
    assert said["detail"].endswith(".")
    return answer.status, said["reason"]


@pytest.mark.both_stores
def test_a_route_needs_a_running_lease_and_a_loop_needs_none(serve):
    trial = serve()
    provider = trial.provider
    assert (
        ask(trial.url, "/me/route", TRIP).status == ask(trial.url, "/me/loop", TRIP).status == 401
    )
    assert refusal(trial.route()) == (403, "no_time")
    assert refusal(trial.route(to=[0, 0])) == (422, "far_from_end")
    loop = trial.loop().json
    assert loop.keys() == {"length_m", "minutes", "bits", "geometry"}
    assert loop["bits"] > 0
    assert 8 < loop["minutes"] < 12

    provider.upload("ada", walk(provider.now - 60, 5))
    lease = provider.request("ada")
    found = trial.route().json
    assert (found["same"], found["extra_minutes"]) == (False, pytest.approx(3.75, abs=0.06))
    assert found["saved_db"] > 3
    assert found["quiet"]["geometry"]["coordinates"][0] == pytest.approx(point(0, -101.23))
    assert provider.request("ada")["welcome_s"] == lease["welcome_s"]
    assert refusal(trial.route("bob")) == (403, "no_time")
    provider.now = lease["until"]
    assert refusal(trial.route()) == (403, "no_time")


def test_routes_follow_the_streets_as_they_come_and_go(serve):
    trial = serve(has_streets=False, quota=FREE)
    provider = trial.provider
    assert refusal(trial.route()) == refusal(trial.loop()) == (404, "no_streets")
    give_streets(provider.trial, provider.now)
    assert not trial.route().json["same"]
    give_streets(provider.trial, provider.now, ladder(main="footway"))
    found = trial.route().json
    assert (found["same"], found["saved_db"], found["quiet"]) == (True, 0, found["shortest"])
    streets.replace(provider.trial.database, None)
    assert refusal(trial.route()) == (404, "no_streets")


@pytest.mark.parametrize("memory_s", [0, 30 * 86_400])
def test_a_held_visit_changes_nobody_elses_route_or_loop(serve, memory_s):
    trial = serve(quota=FREE, contribution={"memory_s": memory_s})
    provider = trial.provider

    def seen(name):
        return trial.route(name, period="day").json, trial.loop(name).json

    before = seen("ada")
    provider.upload("bob", walk(provider.now - 900, 800, north_m=-150, laeq_db=85))
    assert seen("ada") == before
    route, loop = seen("bob")
    assert route["shortest"]["level_db"] > before[0]["shortest"]["level_db"] + 0.3
    assert loop["bits"] < before[1]["bits"]
    assert trial.route("bob", period="night").json != route
    provider.close()
    review(provider.trial, provider.now)
    assert seen("ada") == before


def test_a_loop_is_priced_with_the_offers_held(serve):
    trial = serve()
    plain = trial.loop().json["bits"]
    offering.make(trial.provider.trial, "triple", {"factor": 3, "hours": "0-24"})
    assert trial.loop().json["bits"] == pytest.approx(3 * plain, rel=0.02)


def test_a_malformed_request_is_told_the_form(serve):
    trial = serve(has_streets=False)
    for changes in ({"from": None}, {"to": [91, 0]}, {"to": [1]}, {"period": "dawn"}):
        answer = trial.route(**changes)
        assert refusal(answer) == (400, "malformed")
        assert "[lat, lon]" in answer.text
    assert trial.route(padding="x" * 20_000).status == 413


def test_the_ends_are_never_stored_or_logged(serve, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    trial = serve(quota=FREE)

    def stored():
        files = trial.provider.trial.folder.rglob("*")
        return {f: f.read_bytes() for f in files if f.is_file() and not f.name.endswith("-shm")}

    def fail(_, start, *rest):
        raise ValueError(f"cannot place {start}")

    before = stored()
    assert (trial.route().status, trial.loop().status) == (200, 200)
    answers = [trial.route(to=[45.7, 4.8]), trial.route(period=str(TRIP))]
    monkeypatch.setattr(routes, "between", fail)
    answers.append(trial.route())
    assert [answer.status for answer in answers] == [422, 400, 503]
    assert "a route failed with ValueError" in caplog.text
    for text in (caplog.text, *(answer.text for answer in answers)):
        assert "45.7" not in text
        assert "4.83" not in text
    assert stored() == before


def test_the_rate_is_bounded_for_each_and_for_all(serve, monkeypatch):
    monkeypatch.setattr(own_routes, "EVERYONE", (12, 1))
    trial = serve(has_streets=False)
    assert [trial.route().status for _ in range(11)] == [404] * 10 + [429]
    refused = trial.loop()
    assert refusal(refused) == (429, "too_often")
    assert [trial.route("bob").status for _ in range(3)] == [404, 404, 429]
    trial.provider.now += int(refused.headers["Retry-After"])
    assert [trial.route().status for _ in range(2)] == [404, 429]


def test_a_slow_route_holds_up_only_a_short_queue_of_routes(serve, monkeypatch):
    trial, go, between = serve(quota=FREE), threading.Event(), routes.between
    monkeypatch.setattr(own_routes, "MOST_WAITING", 2)
    monkeypatch.setattr(routes, "between", lambda *given: go.wait(60) and between(*given))
    with ThreadPoolExecutor(3) as pool:
        asked = [pool.submit(trial.route) for _ in range(3)]
        try:
            wait_until(lambda: any(each.done() for each in asked))
            assert trial.route(path="/me/mark").status == 400
            assert trial.provider.upload("bob", walk(trial.provider.now - 60, 5))["accepted"] == 5
        finally:
            go.set()
    assert sorted(each.result().status for each in asked) == [200, 200, 429]
