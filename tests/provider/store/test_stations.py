"""Stations' sums follow their readings, outlast retention, and go with their owner."""

import csv
import io
from datetime import UTC

import numpy as np
import pytest

from benchmarks.maps.stations import apart_db, their_figures, their_table
from hubbub.errors import InputError
from hubbub.recordings.fields import Hints
from provider.people.enrolment import find
from provider.people.erasure import erase
from provider.people.own import deletion
from provider.records.import_run import undo_import
from provider.records.importing import import_file
from provider.records.open_data.gathering import gather
from provider.review.steps import review
from provider.store.devices import stations
from provider.store.people import crowd
from provider.store.readings import blocks
from provider.trial.folder import Trial
from tests.support.in_memory import NOON, reading, walk
from tests.support.recordings import recording
from tests.support.servers.served import create_trial, hubbub, hubbub_json, one_line_error
from tests.support.trials.lived_trials import rows_of


def minutes(start, count, db=60):
    return [reading(start + 60 * n, laeq_db=db, duration_s=60) for n in range(count)]


def measured(trial):
    """Each station's minutes, and the level of its loudest hour."""
    with trial.database.read() as connection:
        found = {its.name: its.figures("UTC") for its in stations.every(connection)}
    return {
        name: (its.measured_s / 60, round(max(its.hours.laeq_db))) for name, its in found.items()
    }


def with_a_node(in_memory):
    in_memory.trial.now = lambda: in_memory.now
    in_memory.trial.fix_resolution()
    in_memory.enrol("pi", device="node")
    in_memory.upload("pi", minutes(NOON - 3600, 30))
    return in_memory.trial


def import_meter(trial, start, db=70):
    rows = (f"meter,{start + 60 * n},45.7,4.8,{db}" for n in range(120))
    (path := trial.folder / "meter.csv").write_text("\n".join(["user,time,lat,lon,laeq_db", *rows]))
    assert import_file(trial, path, Hints()).accepted == 120


def test_figures_follow_late_uploads_and_deletions_with_or_without_a_review(in_memory):
    trial = with_a_node(in_memory)
    in_memory.upload("ann", minutes(NOON - 7200, 120))
    in_memory.enrol("bike", device="node")
    in_memory.upload("bike", walk(NOON, 300))
    assert measured(trial) == {"pi": (30, 60)}
    review(trial)
    in_memory.upload("pi", minutes(NOON - 1800, 30, db=70))
    assert measured(trial) == {"pi": (60, 67)}
    review(trial)
    with trial.database.read() as connection:
        [pi] = find(connection, ["pi"])
    deletion.delete(trial, pi, np.array([[NOON - 3600, NOON - 1800]]) * 1000)
    assert measured(trial) == {"pi": (30, 70)}
    review(trial)
    deletion.delete(trial, pi, np.array([[NOON - 3600, NOON]]) * 1000)
    assert measured(trial) == {}


def test_sums_outlast_retention_and_go_with_an_undo_or_an_erasure(open_in_memory):
    in_memory = open_in_memory(store={"retention_days": 1})
    trial = with_a_node(in_memory)
    import_meter(trial, NOON - 7200)
    in_memory.enrol("bike", device="node")
    in_memory.upload("bike", walk(NOON, 300))
    with trial.database.write() as connection:
        stations.set_public(connection, "pi", is_public=True)
    in_memory.close(72)
    review(trial)
    with trial.database.read() as connection:
        assert blocks.count(connection) == 0
        assert len(gather(connection, trial.settings).stations) == 1
    assert measured(trial) == {"meter": (120, 70), "pi": (30, 60)}
    assert len(rows_of(trial)["station_hours"]) == 3
    undo_import(trial, 1)
    assert measured(trial) == {"pi": (30, 60)}
    erase(trial, ["pi"])
    assert not rows_of(trial)["station_hours"]
    assert not rows_of(trial)["public_stations"]


def test_a_file_imported_again_with_other_levels_replaces_what_was_undone(in_memory):
    trial = with_a_node(in_memory)
    import_meter(trial, NOON - 7200)
    review(trial)
    undo_import(trial, 1)
    import_meter(trial, NOON - 7200, db=55)
    assert measured(trial)["meter"] == (120, 55)


def test_only_a_station_can_be_made_public(in_memory):
    trial = with_a_node(in_memory)
    in_memory.upload("ann", minutes(NOON - 7200, 120))
    with trial.database.write() as connection:
        assert gather(connection, trial.settings).stations == []
        with pytest.raises(InputError, match="'ann' is no station"):
            stations.set_public(connection, "ann", is_public=True)
        for is_public in (True, True, False, False):
            stations.set_public(connection, "pi", is_public=is_public)
            assert len(gather(connection, trial.settings).stations) == is_public


def test_a_node_is_silent_after_a_day_and_an_imported_meter_never(in_memory):
    trial = with_a_node(in_memory)
    import_meter(trial, NOON - 7200)
    in_memory.enrol("unplugged", device="node")
    with trial.database.read() as connection:
        assert crowd.working_nodes(connection) == 1
        assert crowd.silent_nodes(connection, trial.settings, in_memory.now + 86_000) == []
        assert crowd.silent_nodes(connection, trial.settings, in_memory.now + 87_000) == ["pi"]


def test_a_real_meter_agrees_with_noisemonitor_and_is_exported(tmp_path):
    path, folder = recording("meter-laeq-1min.csv"), create_trial(tmp_path)
    with Trial.open(folder) as trial:
        import_file(trial, path, Hints(lat=45.76, lon=4.83, zone=UTC, user="roof"))
        with trial.database.read() as connection:
            ours = stations.named(connection, "roof").figures("UTC")
    assert max(apart_db(ours, *their_figures(their_table(path)))) < 0.02
    assert [*ours.period_db, ours.lden_db] == pytest.approx([51.75, 50.08, 49.23, 56.1], abs=0.02)

    def exported(*flags):
        done = hubbub("export", "stations", "--dir", str(folder), "--since", "2025-03-31", *flags)
        return list(csv.DictReader(io.StringIO(done.stdout)))

    assert [(row["user"], row["date"], row["lden_db"]) for row in exported()] == [
        ("roof", "2025-03-31", "56.71"),
        ("roof", "2025-04-01", ""),
    ]
    assert len(exported("--hourly")) == 35
    [listed] = hubbub_json("stations", "--dir", str(folder), "--public", "roof")
    assert (listed["public"], listed["lden_db"]) == (True, pytest.approx(56.1, abs=0.02))
    assert "is no station" in one_line_error(
        hubbub("stations", "--dir", str(folder), "--public", "x"), 2
    )
