import math
import re
import threading

import pytest
from prometheus_client import generate_latest

from provider.noisemap.layers import publish
from provider.people.enrolment import Roster
from provider.people.erasure import erase
from provider.rules.cost import Profile
from provider.serve import store_metrics
from provider.serve.store_metrics import StoreMetrics
from provider.store.database import StoreUnavailableError
from tests.support.in_memory import reading
from tests.support.waiting import wait_until


def measure(counter, users, places_m=(0,), **fields):
    """Each user measures at each place, slowly enough not to jump."""
    for user in users:
        start = counter.now - 60 * len(places_m)
        route = [reading(start + 60 * i, north_m, **fields) for i, north_m in enumerate(places_m)]
        assert counter.upload(user, route)["accepted"] == len(places_m)


def close_and_read(counter, gauges, slots=1):
    counter.close(slots)
    publish(counter.trial.database, counter.trial.settings, counter.now)
    gauges.read(counter.now)


def levels(counter):
    family = next(f for f in counter.registry.collect() if f.name == "hubbub_cell_laeq_decibels")
    return family.samples


@pytest.fixture
def gauges(counter):
    return StoreMetrics(counter.trial, counter.registry)


@pytest.mark.both_stores
def test_users_are_counted_as_enrolled_active_and_discounted(counter, gauges):
    counter.enrol("idle")
    measure(counter, ["ann", "bob", "gone"])
    Roster(counter.trial).overrule(["bob", "gone"], set_trust=0.5)
    Roster(counter.trial).revoke(["gone"])
    gauges.read(counter.now)
    names = ("enrolled_users", "active_users", "discounted_users")
    assert [counter.metric(name) for name in names] == [3, 2, 1]
    assert counter.metric("store_size_bytes") > 0
    assert 0 < counter.metric("disk_free_bytes") < counter.metric("disk_size_bytes")
    gauges.read(counter.now + 3601)
    assert counter.metric("active_users") == 0


@pytest.mark.both_stores
def test_an_erased_user_leaves_the_counts_and_the_map(counter, gauges):
    measure(counter, ["ann", "bob", "gone"])
    Roster(counter.trial).overrule(["gone"], set_trust=0.9)
    close_and_read(counter, gauges)
    names = ("enrolled_users", "active_users", "discounted_users")
    assert [counter.metric(name) for name in names] == [3, 3, 1]
    assert len(levels(counter)) == 1
    erase(counter.trial, ["gone"])
    gauges.read(counter.now)
    assert [counter.metric(name) for name in names] == [2, 2, 0]
    assert levels(counter) == []


@pytest.mark.both_stores
def test_a_cell_shows_its_energy_mean_at_its_centre(counter, gauges):
    measure(counter, ["ann", "bob"], laeq_db=50)
    measure(counter, ["cy", "di"], laeq_db=70)
    close_and_read(counter, gauges)
    [cell] = levels(counter)
    assert cell.value == pytest.approx(10 * math.log10((1e5 + 1e7) / 2), abs=0.05)
    place = float(cell.labels["lat"]), float(cell.labels["lon"])
    assert place == pytest.approx((45.7578, 4.832), abs=0.001)
    assert counter.metric("slot_visited_cells") == 1
    assert counter.metric("map_area_square_meters") == pytest.approx(15_000, rel=0.01)


def test_a_lone_walker_never_reaches_prometheus(counter, gauges):
    measure(counter, ["ann"], (0, 300))
    close_and_read(counter, gauges)
    assert (counter.metric("map_cells", state="held"), levels(counter)) == (2, [])
    close_and_read(counter, gauges, slots=30)
    assert (counter.metric("map_cells", state="thin"), levels(counter)) == (2, [])


def test_only_the_busiest_cells_are_shown(counter, gauges, monkeypatch):
    monkeypatch.setattr(store_metrics, "MAX_CELLS", 2)
    measure(counter, ["ann", "bob", "cy"], (0, 300, 600, 900), laeq_db=50)
    measure(counter, ["di", "ed", "flo"], (300, 900), laeq_db=70)
    close_and_read(counter, gauges)
    assert counter.metric("map_cells", state="shared") == 4
    assert [round(cell.value) for cell in levels(counter)] == [67, 67]


def test_a_scrape_does_not_grow_with_the_users_and_names_none(counter, gauges):
    def series(count):
        names = [f"volunteer{number}" for number in range(count)]
        Roster(counter.trial).enrol(dict.fromkeys(names, Profile()), exist_ok=True)
        counter._known.update(names)
        batch = {"id": "b", "readings": [reading(counter.now)]}
        counter.send_all([(name, "readings", batch) for name in names])
        close_and_read(counter, gauges)
        assert counter.metric("participants") == counter.metric("enrolled_users") == count
        text = generate_latest(counter.registry).decode()
        assert "volunteer" not in text
        return re.findall(r"^(hubbub\S+) ", text, re.MULTILINE)

    assert series(3) == series(1000)


def test_a_scrape_keeps_the_last_figures_while_the_store_hangs_or_fails(
    counter, gauges, monkeypatch
):
    monkeypatch.setattr(store_metrics, "_EVERY_S", 0.01)
    monkeypatch.setattr(store_metrics, "_REST", 0)
    asked, released = threading.Event(), threading.Event()

    def hang():
        asked.set()
        released.wait(30)
        raise StoreUnavailableError("away")

    counter.enrol("ann")
    with gauges:
        wait_until(lambda: counter.metric("enrolled_users") == 1)
        with monkeypatch.context() as away:
            away.setattr(counter.trial.database, "size_bytes", hang)
            assert asked.wait(30)
            counter.enrol("bob")
            assert counter.metric("enrolled_users") == 1
        released.set()
        wait_until(lambda: counter.metric("enrolled_users") == 2)
