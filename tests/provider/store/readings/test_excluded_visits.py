import random

import numpy as np
import pytest

from hubbub.recordings.fields import Hints
from provider.close.audit import audit
from provider.noisemap.layers import publish
from provider.people.erasure import erase
from provider.records import clock_repair, export_readings
from provider.records.importing import import_file
from provider.review.steps import review
from provider.rules.map.visits import HISTOGRAM, MAPPED
from provider.store.devices import device_corrections
from provider.store.readings import spans
from provider.store.readings import visits as stored_visits
from tests.support.in_memory import really, walk
from tests.support.inputs.journeys import write_table
from tests.support.inputs.street_towns import give_streets
from tests.support.trials.field_trials import field_rules
from tests.support.trials.marks import mark, mark_as_released


def set_aside(provider, name):
    user = mark(provider, name, provider.now - 60, provider.now)
    publish(provider.trial.database, provider.trial.settings, provider.now)
    return user.id


def levels(provider):
    return [cell["laeq_db"] for cell in provider.request("viewer")["cells"]]


def test_a_visit_set_aside_leaves_the_live_map_and_calibration_but_still_earns(open_in_memory):
    provider = open_in_memory(map={"min_contributors": 1})
    for name, level in (("ann", 50), ("bob", 80)):
        provider.upload(name, walk(provider.now - 60, 30, speed=0, laeq_db=level))
    assert levels(provider) == [77]
    set_aside(provider, "bob")
    assert levels(provider) == [50]

    provider.demand("bob", 60)
    provider.close()
    review(provider.trial, provider.now)
    assert provider.request("bob")["source"] in ("quota", "welcome")
    with provider.trial.database.read() as connection:
        assert device_corrections.everyone(connection) == {}
        assert len(next(stored_visits.visits_by_cell(connection, None, None)).user) == 1


@pytest.mark.both_stores
@pytest.mark.parametrize("how", ["erasure", "retention"])
def test_they_are_forgotten_with_their_readings_and_never_archived(open_in_memory, how):
    provider = open_in_memory(store={"retention_days": 1})
    provider.upload("ann", walk(provider.now - 60, 30))
    ann = set_aside(provider, "ann")
    provider.close()
    if how == "erasure":
        erase(provider.trial, ["ann"])
    else:
        review(provider.trial, really(provider.trial, provider.now + 3 * 86_400))
    with provider.trial.database.read() as connection:
        assert spans.count(connection, ann) == 0
        assert stored_visits.is_empty(connection)


def mapped(provider):
    """The sums that the map and calibration are given, by cell."""
    with provider.trial.database.read() as connection:
        visits = stored_visits.within(connection, None, None, MAPPED)
        linking = sum(
            each.energy.sum() for each in device_corrections.linking_visits(connection, 2**40)
        )
    bars = [np.frombuffer(each, HISTOGRAM) for each in visits.histogram]
    columns = {name: getattr(visits, name) for name in MAPPED[4:-1]}
    columns["bars"] = np.array([each["seconds"] @ each["decibels_x10"] for each in bars])
    return {"linking": linking} | {
        (name, cell): column[visits.cell == cell].sum()
        for name, column in columns.items()
        for cell in set(visits.cell.tolist())
    }


def off_map_times(provider):
    with provider.trial.database.read() as connection:
        return {row[1] for row in export_readings.rows(connection) if row[-1]}


@pytest.mark.both_stores
@pytest.mark.parametrize("seed", range(3))
def test_the_map_is_as_if_marked_readings_had_never_come_in_any_order(open_in_memory, seed):
    rng, rules = random.Random(seed), {"clock": {"slot_s": 300}, "review": {"trust": False}}
    provider, plain = open_in_memory(**rules), open_in_memory(**rules)
    began, marked = provider.now - 1050, set()
    readings = [each | {"laeq_db": rng.randrange(50, 80)} for each in walk(began, 320, speed=0.7)]
    batches = [readings[first : first + 40] for first in range(0, len(readings), 40)]
    provider.enrol("ann")
    steps = [*batches, *["mark"] * 8, "close", "close", "streets"]
    for step in rng.sample(steps, len(steps)):
        if step == "mark":
            first = began + rng.randrange(len(readings))
            times, off_map = (
                range(int(first), int(first) + rng.randrange(1, 90)),
                rng.random() < 0.7,
            )
            mark(provider, "ann", times.start, times.stop, off_map=off_map)
            marked = marked | set(times) if off_map else marked - set(times)
        elif step == "close":
            provider.close()
        elif step == "streets":
            give_streets(provider.trial, provider.now)
        else:
            provider.upload("ann", step)
    give_streets(plain.trial, plain.now)
    plain.upload("ann", [each for each in readings if each["time"] not in marked])
    assert off_map_times(provider) == marked & {each["time"] for each in readings} != set()
    assert mapped(provider) == pytest.approx(mapped(plain))

    mark(provider, "ann", began, began + 2000, off_map=False)
    plain.upload("ann", readings)
    assert mapped(provider) == pytest.approx(mapped(plain))
    with provider.trial.database.read() as connection:
        assert audit(connection).difference is None


def test_a_mark_that_cuts_a_visit_changes_none_of_its_owners_pay(open_in_memory):
    def paid(marked):
        provider = open_in_memory(**field_rules(map={"min_contributors": 1}))
        for lap in range(2):
            provider.upload("ann", walk(provider.now - 100, 20, speed=0))
            if marked and not lap:
                mark(provider, "ann", provider.now - 100, provider.now - 90)
            yield provider.close()["ann"]["added"]
            review(provider.trial, provider.now)
            provider.now += 200

    assert list(paid(marked=True)) == pytest.approx(list(paid(marked=False)), rel=1e-6)


def test_a_released_mark_holds_and_its_undoing_leaves_a_marked_neighbour(in_memory):
    began = in_memory.now - 800
    in_memory.upload("ann", walk(began, 10, speed=0) + walk(began + 200, 200))
    for start, end in ((0, 10), (200, 400)):
        mark_as_released(in_memory, "ann", began + start, began + end)
    assert len(off_map_times(in_memory)) == 210
    for _ in range(2):
        mark(in_memory, "ann", began + 200, began + 400, off_map=False)
        assert off_map_times(in_memory) == {began + second for second in range(10)}
        assert sum(n for key, n in mapped(in_memory).items() if key[0] == "seconds") == 200
    mark(in_memory, "ann", began, began + 10, off_map=False)
    assert not off_map_times(in_memory)


def test_undoing_a_mark_leaves_an_imports_tag_on_a_part_of_the_walk(in_memory, tmp_path):
    in_memory.trial.fix_resolution()
    began = in_memory.now - 800
    in_memory.upload("ann", rows := walk(began, 200))
    write_table(tmp_path / "in.csv", [each | {"user": "ann", "indoor": 1} for each in rows[:5]])
    import_file(in_memory.trial, tmp_path / "in.csv", Hints())
    tagged = off_map_times(in_memory)
    for off_map in (True, False, False):
        mark(in_memory, "ann", began, began + 200, off_map=off_map)
    assert off_map_times(in_memory) == tagged != set()


@pytest.mark.both_stores
def test_a_mark_moves_with_its_readings_when_the_clock_is_repaired(open_in_memory):
    provider = open_in_memory()
    provider.upload("ann", walk(provider.now - 100, 20, speed=0))
    mark(provider, "ann", provider.now - 100, provider.now - 95)
    true = provider.now
    provider.now += 365 * 86_400
    provider.restart()
    provider.transactions.close_if_due(provider.now)
    provider.upload("ann", walk(provider.now - 100, 20, speed=0))
    mark(provider, "ann", provider.now - 100, provider.now - 93)
    before = mapped(provider)
    assert clock_repair.repair(provider.trial, true)
    assert mapped(provider) == pytest.approx(before, nan_ok=True)
    assert len(off_map_times(provider)) == 12
    assert max(off_map_times(provider)) < true
