"""The estimate as phones and the operator get it, from readings that went through ingest."""

import json
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import provider
from hubbub.recordings.fields import Hints
from provider.noisemap.operator_map import whole_estimate, wild_levels
from provider.people.enrolment import find
from provider.people.erasure import erase
from provider.people.own.walk_marks import mark
from provider.records.import_run import undo_import
from provider.records.importing import import_file
from provider.review.steps import review
from provider.rules.map import indicators
from provider.rules.map.estimate import ALL_HOURS
from provider.rules.readings.walks import WalkSpan
from provider.store.devices import device_corrections
from provider.store.map import streets
from provider.store.readings import visits as stored_visits
from tests.support.in_memory import reading, really
from tests.support.inputs.journeys import write_table
from tests.support.inputs.street_towns import LANE_M, give_streets, ladder, point
from tests.support.trials.maps import map_cells

TWELVE = [f"p{number}" for number in range(12)]
EVERYONE_SEES = {"min_contributors": 1}


@pytest.fixture
def open_town(open_town):
    """These people's levels are so alike that the trust review would take them for copies."""
    return partial(open_town, review={"trust": False})


def stroll(start, level_db, east_m=0, north_m=0, metres=800, duration_s=10):
    """`level_db` is a level, or a function of the metres north."""
    return [
        reading(
            start + step * duration_s,
            north,
            lon=point(east_m, 0)[0],
            laeq_db=(level_db(north) if callable(level_db) else level_db) + step % 3 - 1,
            duration_s=duration_s,
        )
        for step, north in enumerate(range(north_m, north_m + metres, 14))
    ]


def works(north_m):
    """Roadworks, which no street map shows."""
    return 85 if 300 <= north_m < 550 else 68


def crowd(town, level_db=works, people=TWELVE):
    for number, name in enumerate(people):
        walked = stroll(town.now - 1700, level_db)
        town.upload(name, [{**it, "laeq_db": it["laeq_db"] + number % 5 * 2 - 4} for it in walked])


def settle(town):
    town.close()
    review(town.trial, town.now)
    town.now += 1800


def at(trial, *metres):
    lon, lat = np.array([point(*each) for each in metres]).T
    with trial.database.read() as connection:
        return whole_estimate(connection, trial.settings).at(lat, lon)


def levels(trial, *metres):
    return at(trial, *metres).level_db[:, ALL_HOURS]


def offsets(trial):
    with trial.database.read() as connection:
        return {
            user: its.offset_db for user, its in device_corrections.everyone(connection).items()
        }


def test_streets_give_a_level_from_the_first_day_and_measurements_correct_it(open_town):
    town = open_town()
    give_streets(town.trial, town.now)
    places = (0, 100), (0, 420), (0, 1400), (LANE_M, 700)
    before = at(town.trial, *places)
    assert before.level_db[:, ALL_HOURS] == pytest.approx([62, 62, 62, 50], abs=1)
    assert not before.measured.any()

    crowd(town)
    settle(town)
    after = at(town.trial, *places)
    road, at_works, unmeasured, lane = after.level_db[:, ALL_HOURS]
    assert (road, at_works) == pytest.approx((68, 85), abs=2)
    assert 66 < unmeasured < 76
    assert unmeasured - lane == pytest.approx(12, abs=1)
    assert after.measured[:, ALL_HOURS].tolist() == [True, True, False, False]
    assert after.sd_db[0, ALL_HOURS] < after.sd_db[2, ALL_HOURS] < before.sd_db[2, ALL_HOURS]

    exported = {cell.h3: cell.level_db for cell in map_cells(town.trial)}
    seen = {cell["h3"]: cell["level_db"] for cell in town.look()["cells"]}
    assert seen == pytest.approx(exported, abs=0.06)


def test_one_person_with_no_streets_gets_their_own_levels_drawn_together_and_in_doubt(open_town):
    town = open_town()
    town.upload("ann", stroll(town.now - 1700, works))
    cells = town.look("ann")["cells"]
    assert len(cells) > 5
    for cell in cells:
        assert cell["level_db"] == pytest.approx(cell["laeq_db"], abs=3)
        assert cell["level_sd_db"] > 6
    quiet, loud = levels(town.trial, (0, 100), (0, 420))
    assert 67 < quiet < loud - 8 < 78


def test_two_seconds_of_evening_hardly_change_the_evening(open_town):
    town = open_town(**EVERYONE_SEES)
    crowd(town, 70)
    town.close(8)
    town.upload("eve", [reading(town.now - 5 + second, 100, laeq_db=35) for second in range(2)])
    settle(town)
    [cell] = [cell for cell in town.look()["cells"] if cell["levening_db"]]
    assert cell["period_db"][1] == pytest.approx(cell["level_db"], abs=1)
    assert cell["period_sd_db"][1] > cell["period_sd_db"][0]
    assert cell["thin_periods"] == ["evening", "night"]


def test_a_crowd_that_finds_the_night_quieter_is_believed(open_town):
    town = open_town()
    crowd(town, 70)
    town.close(13)
    crowd(town, 58)
    settle(town)
    day, _, night, _ = at(town.trial, (0, 400)).level_db[0]
    assert (day, night) == pytest.approx((70, 58), abs=2)


@pytest.mark.parametrize("with_streets", [False, True])
@pytest.mark.parametrize(
    ("level_db", "duration_s"), [(135, 900), (12, 10), (lambda north: 12 + north % 300 // 3, 60)]
)
def test_one_wild_account_moves_no_cell_and_no_offset_far(
    open_in_memory, with_streets, level_db, duration_s
):
    town = open_in_memory(review={"trust": False})
    if with_streets:
        give_streets(town.trial, town.now)
    crowd(town)
    settle(town)
    cells, honest = map_cells(town.trial), offsets(town.trial)
    with town.trial.database.read() as connection:
        assert wild_levels(connection, town.trial.settings) == []

    wild = stroll(town.now - 60 * duration_s, level_db, duration_s=duration_s)
    assert town.upload("wild", wild)["accepted"] == len(wild)
    settle(town)
    moved = [cell.level_db for cell in map_cells(town.trial)]
    assert moved == pytest.approx([cell.level_db for cell in cells], abs=2)
    assert {user: offsets(town.trial)[user] for user in honest} == pytest.approx(honest, abs=1)
    with town.trial.database.read() as connection:
        [listed] = wild_levels(connection, town.trial.settings)
        assert listed.user == find(connection, ["wild"])[0].id


@pytest.mark.both_stores
@pytest.mark.parametrize("walker", ["newcomer", "p0"])
def test_a_held_visit_changes_nothing_that_another_participant_receives(
    open_town, walker, monkeypatch
):
    for pause in ("REREAD_S", "_REST"):
        monkeypatch.setattr(f"provider.noisemap.replies.{pause}", 0)
    town = open_town()
    give_streets(town.trial, town.now)
    crowd(town)
    settle(town)
    before, own = town.look(), town.look(walker)
    assert before["cells"][0]["level_db"]
    town.upload(walker, stroll(town.now - 1700, 95, north_m=1000, metres=700))
    for step in (lambda: None, town.restart, lambda: settle(town), town.restart):
        step()
        assert town.look() == before
        assert len(town.look(walker)["cells"]) > len(own["cells"])
    town.close(25)
    assert len(town.look()["cells"]) > len(before["cells"])


def test_streets_link_phones_that_never_shared_a_cell_but_not_a_fixed_meter(open_town):
    town = open_town()
    long_ago = town.now - 2 * 86_400
    town.upload("low", stroll(long_ago, 62, metres=700))
    town.upload("high", stroll(long_ago, 76, north_m=1000, metres=700))
    town.upload("meter", [reading(long_ago + n, 850, laeq_db=90 + n % 3) for n in range(300)])
    settle(town)
    assert not any(offsets(town.trial).values())
    give_streets(town.trial, town.now)
    assert list(offsets(town.trial).values()) == pytest.approx([-7, 7], abs=1.5)
    assert {cell.basis for cell in map_cells(town.trial)} == {"crowd"}


@pytest.mark.both_stores
def test_streets_that_come_or_change_later_give_what_they_would_have_from_the_start(open_town):
    def street_db(trial):
        with trial.database.read() as connection:
            visits = stored_visits.within(connection, None, None, ("seconds", "street_energy"))
        return sorted(10 * np.log10(visits.street_power()))

    early, late = open_town(), open_town()
    give_streets(early.trial, early.now)
    give_streets(late.trial, late.now, ladder("footway"))
    for town in (early, late):
        crowd(town, people=TWELVE[:3])
        town.look()
    give_streets(late.trial, late.now)
    assert street_db(late.trial) == pytest.approx(street_db(early.trial))
    assert street_db(late.trial)[0] > 60
    review(early.trial, early.now)
    assert map_cells(late.trial) == map_cells(early.trial)
    for town in (early, late):
        settle(town)
    assert late.look() == early.look()

    streets.replace(late.trial.database, None)
    assert np.isnan(street_db(late.trial)).all()


@pytest.mark.parametrize("how", ["erasure", "mark", "undo"])
def test_what_is_taken_back_leaves_the_estimate(open_town, tmp_path, how):
    town = open_town(**EVERYONE_SEES)
    trial, loud = town.trial, ["ann", "bo", "cy", "dee"]
    trial.fix_resolution()
    give_streets(trial, town.now)
    crowd(town, 68, TWELVE[:4])
    settle(town)
    before, cells = town.look()["cells"], map_cells(trial)
    began = town.now - 1700
    walks = {name: stroll(began, works) for name in loud}
    if how == "undo":
        rows = [{"user": name, **each} for name, walk in walks.items() for each in walk]
        write_table(tmp_path / "walks.csv", rows)
        import_file(trial, tmp_path / "walks.csv", Hints())
    else:
        for name, walk in walks.items():
            town.upload(name, walk)
    settle(town)
    assert levels(trial, (0, 420)) > 70

    if how == "erasure":
        erase(trial, loud)
    elif how == "undo":
        undo_import(trial, 1)
    else:
        with trial.database.read() as connection:
            owners = find(connection, loud)
        for user in owners:
            mark(trial, user, WalkSpan(began, began + 900), off_map=True)
    review(trial, town.now)
    assert map_cells(trial) == cells
    assert town.look()["cells"] == before


@pytest.mark.both_stores
def test_expired_levels_stay_in_the_estimate_without_a_wild_phones(open_in_memory):
    town = open_in_memory(store={"retention_days": 1}, review={"trust": False})
    give_streets(town.trial, town.now)
    crowd(town, 75)
    town.upload("wild", stroll(town.now - 1700, 135))
    settle(town)
    places = (0, 100), (0, 420), (LANE_M, 1200)
    before = levels(town.trial, *places)
    town.close(48)
    review(town.trial, really(town.trial, town.now))
    assert town.trial.reading_count() == 0
    assert levels(town.trial, *places) == pytest.approx(before, abs=1.5)
    assert before[0] == pytest.approx(75, abs=1.5)


SWAP = """

_released = usual_levels


def usual_levels(*arguments):
    found = _released(*arguments)
    return found._replace(level_db=200 - found.level_db)
"""
ASK = """
import json, sys
from pathlib import Path
from provider.noisemap.scoring import scores
from provider.records import export_map
from provider.trial.folder import Trial
from tests.support.in_memory import InMemoryProvider

with Trial.open(Path(sys.argv[1])) as trial:
    cells = InMemoryProvider(trial, float(sys.argv[2])).request("watcher")["cells"]
    with trial.database.read() as connection:
        column = export_map.COLUMNS.index("level_db")
        exported = [row[column] for row in export_map.rows(connection, trial.settings)]
        order = scores(connection, trial.settings, None, None).measured_cells.map.right_order
print(json.dumps([max(cell["level_db"] for cell in cells), max(exported), order]))
"""


def test_phones_exports_and_skill_follow_a_changed_estimator_after_a_restart(open_town, tmp_path):
    town = open_town()
    crowd(town)
    settle(town)
    quietest = min(cell["level_db"] for cell in town.look()["cells"])
    source = Path(provider.__file__).parent
    shutil.copytree(source, tmp_path / "provider", ignore=shutil.ignore_patterns("static"))
    with (tmp_path / "provider/rules/map/estimate.py").open("a") as file:
        file.write(SWAP)
    said = subprocess.check_output(
        [sys.executable, "-c", ASK, town.trial.folder, str(town.now)],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(source.parent)},
    )
    on_phones, exported, right_order = json.loads(said)
    assert (on_phones, exported) == pytest.approx((200 - quietest,) * 2, abs=0.1)
    assert right_order < 0.2


def test_a_town_too_large_to_fit_at_once_has_the_same_levels(open_town, monkeypatch):
    town = open_town()
    crowd(town)
    settle(town)
    places = (0, 100), (0, 400), (0, 700)
    at_once = at(town.trial, *places)
    monkeypatch.setattr(indicators, "_OPINIONS_AT_ONCE", 20)
    in_groups = at(town.trial, *places)
    assert at_once.people.min() * len(places) > 20
    assert in_groups.level_db == pytest.approx(at_once.level_db, abs=1e-9)
    assert in_groups.sd_db == pytest.approx(at_once.sd_db, abs=1e-9)
