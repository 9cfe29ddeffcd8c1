import math
import re
import threading

import pytest
from prometheus_client import generate_latest

from provider.noisemap.layers import publish
from provider.people.enrolment import Roster
from provider.people.erasure import erase
from provider.rules.rewards.cost import Profile
from provider.serve import store_metrics
from provider.serve.store_metrics import StoreMetrics
from provider.store.engine.database import StoreUnavailableError
from tests.support.in_memory import reading
from tests.support.trials.maps import map_cells
from tests.support.waiting import wait_until


def measure(in_memory, users, places_m=(0,), **fields):
    """Each user measures at each place, slowly enough not to jump."""
    for user in users:
        start = in_memory.now - 60 * len(places_m)
        route = [reading(start + 60 * i, north_m, **fields) for i, north_m in enumerate(places_m)]
        assert in_memory.upload(user, route)["accepted"] == len(places_m)


def close_and_read(in_memory, gauges, slots=1):
    in_memory.close(slots)
    publish(in_memory.trial.database, in_memory.trial.settings, in_memory.now)
    gauges.read(in_memory.now)


def levels(in_memory, kind="laeq"):
    """Every kind has the same cells."""
    found = {f.name: f.samples for f in in_memory.registry.collect() if "hubbub_cell_" in f.name}
    samples = found[f"hubbub_cell_{kind}_decibels"]
    for others in found.values():
        assert [each.labels for each in others] == [each.labels for each in samples]
    return samples


@pytest.fixture
def gauges(in_memory):
    return StoreMetrics(in_memory.trial, in_memory.registry)


@pytest.mark.both_stores
def test_users_are_counted_as_enrolled_active_and_discounted(in_memory, gauges):
    in_memory.enrol("idle")
    measure(in_memory, ["ann", "bob", "gone"])
    Roster(in_memory.trial).overrule(["bob", "gone"], set_trust=0.5)
    Roster(in_memory.trial).revoke(["gone"])
    gauges.read(in_memory.now)
    names = ("enrolled_users", "active_users", "discounted_users")
    assert [in_memory.metric(name) for name in names] == [3, 2, 1]
    assert in_memory.metric("store_size_bytes") > 0
    assert 0 < in_memory.metric("disk_free_bytes") < in_memory.metric("disk_size_bytes")
    gauges.read(in_memory.now + 3601)
    assert in_memory.metric("active_users") == 0


@pytest.mark.both_stores
def test_an_erased_user_leaves_the_counts_and_the_map(in_memory, gauges):
    measure(in_memory, ["ann", "bob", "gone"])
    Roster(in_memory.trial).overrule(["gone"], set_trust=0.9)
    close_and_read(in_memory, gauges)
    names = ("enrolled_users", "active_users", "discounted_users")
    assert [in_memory.metric(name) for name in names] == [3, 3, 1]
    assert len(levels(in_memory)) == 1
    erase(in_memory.trial, ["gone"])
    gauges.read(in_memory.now)
    assert [in_memory.metric(name) for name in names] == [2, 2, 0]
    assert levels(in_memory) == []


@pytest.mark.both_stores
def test_a_cell_shows_its_energy_mean_and_its_estimate_at_its_centre(in_memory, gauges):
    measure(in_memory, ["ann", "bob"], laeq_db=50)
    measure(in_memory, ["cy", "di"], laeq_db=70)
    close_and_read(in_memory, gauges)
    [cell] = levels(in_memory)
    assert cell.value == pytest.approx(10 * math.log10((1e5 + 1e7) / 2), abs=0.05)
    [mapped] = map_cells(in_memory.trial)
    for kind in ("level", "level_sd"):
        assert levels(in_memory, kind)[0].value == pytest.approx(
            getattr(mapped, f"{kind}_db"), abs=0.1
        )
    place = float(cell.labels["lat"]), float(cell.labels["lon"])
    assert place == pytest.approx((45.7578, 4.832), abs=0.001)
    assert in_memory.metric("slot_visited_cells") == 1
    assert in_memory.metric("map_area_square_meters") == pytest.approx(15_000, rel=0.01)


def test_a_lone_walker_never_reaches_prometheus(in_memory, gauges):
    measure(in_memory, ["ann"], (0, 300))
    close_and_read(in_memory, gauges)
    assert (in_memory.metric("map_cells", state="held"), levels(in_memory)) == (2, [])
    close_and_read(in_memory, gauges, slots=30)
    assert (in_memory.metric("map_cells", state="thin"), levels(in_memory)) == (2, [])


def test_only_the_busiest_cells_are_shown(in_memory, gauges, monkeypatch):
    monkeypatch.setattr(store_metrics, "MAX_CELLS", 2)
    measure(in_memory, ["ann", "bob", "cy"], (0, 300, 600, 900), laeq_db=50)
    measure(in_memory, ["di", "ed", "flo"], (300, 900), laeq_db=70)
    close_and_read(in_memory, gauges)
    assert in_memory.metric("map_cells", state="shared") == 4
    assert [round(cell.value) for cell in levels(in_memory)] == [67, 67]


def test_a_scrape_does_not_grow_with_the_users_and_names_none(in_memory, gauges):
    def series(count):
        names = [f"volunteer{number}" for number in range(count)]
        Roster(in_memory.trial).enrol(dict.fromkeys(names, Profile()), exist_ok=True)
        in_memory._known.update(names)
        batch = {"id": "b", "readings": [reading(in_memory.now)]}
        in_memory.send_all([(name, "readings", batch) for name in names])
        close_and_read(in_memory, gauges)
        assert in_memory.metric("participants") == in_memory.metric("enrolled_users") == count
        text = generate_latest(in_memory.registry).decode()
        assert "volunteer" not in text
        return re.findall(r"^(hubbub\S+) ", text, re.MULTILINE)

    assert series(3) == series(1000)


def test_a_scrape_keeps_the_last_figures_while_the_store_hangs_or_fails(
    in_memory, gauges, monkeypatch
):
    monkeypatch.setattr(store_metrics, "_EVERY_S", 0.01)
    monkeypatch.setattr(store_metrics, "_REST", 0)
    asked, released = threading.Event(), threading.Event()

    def hang():
        asked.set()
        released.wait(30)
        raise StoreUnavailableError("away")

    in_memory.enrol("ann")
    with gauges:
        wait_until(lambda: in_memory.metric("enrolled_users") == 1)
        with monkeypatch.context() as away:
            away.setattr(in_memory.trial.database, "size_bytes", hang)
            assert asked.wait(30)
            in_memory.enrol("bob")
            assert in_memory.metric("enrolled_users") == 1
        released.set()
        wait_until(lambda: in_memory.metric("enrolled_users") == 2)
