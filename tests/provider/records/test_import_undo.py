"""Trying an import, listing it and taking it back, and keeping strangers of one name apart."""

import dataclasses
import json

import pytest
from sqlalchemy import select

from hubbub.errors import HubbubError, InputError
from hubbub.recordings.fields import Hints
from provider.people.enrolment import Roster, find
from provider.people.erasure import erase
from provider.records import import_run, importing
from provider.records.import_run import open_run, undo_import
from provider.records.importing import import_file
from provider.review.steps import review
from provider.rules.rewards.cost import Profile
from provider.store import schema
from provider.store.imports import import_runs, undoing
from provider.store.people import directory
from tests.provider.records.test_importing import EARLIER, meter, on_its_own_clock, stored, table
from tests.support.in_memory import NOON, reading, really, walk
from tests.support.trials.lived_trials import audited
from tests.support.trials.maps import map_cells
from tests.support.trials.marks import mark, mark_as_released

HERE = {"lat": 45.7, "lon": 4.8}
UNDONE = ("users", "blocks", "visits", "rides", "asides", "gains", "offsets", "gain_offsets")


@pytest.fixture
def in_memory(open_in_memory):
    return on_its_own_clock(open_in_memory(map={"max_speed_m_s": 8}))


def load(in_memory, *contents, name="a.csv", dry=False, same_person=None, **hints):
    """One import of some files, and its last report or, with several, them all."""
    trial, reports = in_memory.trial, []
    with open_run(trial, dry=dry, same_person=same_person) as run:
        for content in contents:
            (trial.folder / name).write_text(content)
            reports.append(import_file(trial, trial.folder / name, Hints(**hints), run=run))
    return reports if len(reports) > 1 else reports[0]


def dump(in_memory, names=tuple(schema.metadata.tables)):
    with in_memory.trial.database.read() as connection:
        tables = (schema.metadata.tables[name] for name in names)
        return {each.name: set(connection.execute(select(each))) for each in tables}


def reviewed(in_memory):
    review(in_memory.trial)
    return dump(in_memory, UNDONE), map_cells(in_memory.trial)


def listed(in_memory):
    with in_memory.trial.database.read() as connection:
        return import_runs.listed(connection)


def names(in_memory):
    return [user["user"] for user in Roster(in_memory.trial).listing()]


def mixed(user):
    """On foot, indoors, at a gain and in a car, where the live walkers have been."""
    rows = walk(NOON + 100, 300, laeq_db=70) + walk(NOON + 500, 60, 420, speed=20)
    tags = [{"indoor": int(at < 40), "gain_db": 3} for at in range(len(rows))]
    return table([row | tag for row, tag in zip(rows, tags, strict=True)], user=user)


@pytest.mark.both_stores
def test_undo_leaves_the_trial_as_it_was_also_after_compaction(in_memory):
    for name, level in (("ann", 60), ("bo", 64)):
        in_memory.upload(name, walk(NOON, 90, laeq_db=level))
    load(in_memory, table(walk(NOON + 90, 10, 126), user="ann", gain_db=1, indoor=0))
    in_memory.close()
    before = reviewed(in_memory)
    assert before[0]["offsets"]
    reports = load(in_memory, mixed("ann"), mixed("cy"))
    assert all(each.indoors and each.in_vehicle for each in reports)
    during = reviewed(in_memory)
    assert all(during[0][name] != before[0][name] for name in UNDONE)
    undone = undo_import(in_memory.trial, 2)
    assert (undone.removed, undone.users_removed, undone.notes) == (720, 1, [])
    assert reviewed(in_memory) == before
    assert [(each.kept, each.undone) for each in listed(in_memory)] == [(10, False), (0, True)]
    assert undo_import(in_memory.trial, 2).notes == ["it was already undone"]

    # Nothing of it is left to call a reading a repeat, a jump or a ride.
    assert in_memory.upload("ann", walk(NOON + 80, 40, 112))["accepted"] == 20
    assert "in_vehicle" not in in_memory.upload("ann", walk(NOON + 560, 30, 300))
    in_memory.close()
    assert load(in_memory, mixed("cy")).accepted == 360
    in_memory.upload("bo", walk(NOON + 3600, 30))
    in_memory.close()
    review(in_memory.trial)
    undo_import(in_memory.trial, 3)
    assert audited(in_memory.trial).difference is None


def test_undo_takes_back_tags_but_not_another_imports_or_a_persons_mark(in_memory):
    trial = in_memory.trial
    in_memory.upload("ann", rows := walk(NOON, 5))
    load(in_memory, table(rows, user="ann", indoor=1, gain_db=2))
    once = dump(in_memory, UNDONE)
    load(in_memory, table(rows, user="ann", indoor=1, gain_db=5))
    undo_import(trial, 2)
    assert dump(in_memory, UNDONE) == once
    undo_import(trial, 1)
    assert dump(in_memory, ["asides", "gains"]) == {"asides": set(), "gains": set()}

    load(in_memory, table(rows, user="ann", indoor=1))
    mark_as_released(in_memory, "ann", NOON, NOON + 5)
    load(in_memory, table(rows, user="ann", indoor=1))
    for number in (3, 4):
        undo_import(trial, number)
    assert dump(in_memory, ["asides"])["asides"] == once["asides"]

    load(in_memory, table(walk(EARLIER, 5), user="ann"))
    for began in (EARLIER, NOON):
        mark(in_memory, "ann", began, began + 5)
    undo_import(trial, 5)
    assert len(dump(in_memory, ["spans"])["spans"]) == 1


def test_a_device_goes_with_the_last_of_its_imports_and_a_later_one_is_named(in_memory):
    load(in_memory, table(walk(EARLIER, 5), user="ann"))
    load(in_memory, table(walk(EARLIER, 8), user="ann"))
    assert "import 2 passed over rows" in undo_import(in_memory.trial, 1).notes[0]
    assert (names(in_memory), in_memory.trial.reading_count()) == (["ann"], 3)
    undo_import(in_memory.trial, 2)
    assert not any(dump(in_memory, [*UNDONE, "tails", "trails", "import_parts"]).values())
    for number in (0, 3, 10**30):
        with pytest.raises(InputError, match=f"there is no import {number}"):
            undo_import(in_memory.trial, number)


def test_an_undo_that_is_cut_short_can_be_run_again(in_memory, monkeypatch):
    before, take_out = reviewed(in_memory), undoing.take_out
    load(in_memory, mixed("ann"), mixed("bo"))

    def interrupted(connection, import_id, user_ids):
        if (gone := take_out(connection, import_id, user_ids)) and user_ids == [2]:
            raise KeyboardInterrupt
        return gone

    monkeypatch.setattr(import_run, "_USERS_PER_TRANSACTION", 1)
    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patched.setattr(undoing, "take_out", interrupted)
        undo_import(in_memory.trial, 1)
    assert [(each.kept, each.undone, each.users) for each in listed(in_memory)] == [
        (360, True, ["bo"])
    ]
    assert undo_import(in_memory.trial, 1).removed == 360
    assert reviewed(in_memory) == before


def test_an_import_that_is_undone_while_it_runs_stops(in_memory, monkeypatch, tmp_path):
    monkeypatch.setattr(importing, "ROWS_PER_TRANSACTION", 100)
    (path := tmp_path / "a.csv").write_text(mixed("ann"))
    trial = in_memory.trial
    with pytest.raises(HubbubError, match="undone while it ran"):
        import_file(trial, path, Hints(), lambda share: share > 0.5 and undo_import(trial, 1))
    assert (trial.reading_count(), names(in_memory)) == (0, [])


@pytest.mark.both_stores
def test_a_dry_run_stores_nothing_and_reports_what_the_real_one_does(in_memory, monkeypatch):
    monkeypatch.setattr(importing, "ROWS_PER_TRANSACTION", 100)
    in_memory.upload("ann", walk(NOON + 90, 20, -14, laeq_db=70))
    load(in_memory, meter(EARLIER, [50, 51]), **HERE)
    files = mixed("ann"), mixed("bo"), mixed("bo"), table([reading(NOON + 130.5, 9000, user="bo")])
    files += meter(EARLIER, [50, 51, 52]), meter(EARLIER, [60, 61])
    before = dump(in_memory)
    tried = load(in_memory, *files, dry=True, **HERE)
    assert dump(in_memory) == before
    assert tried == load(in_memory, *files, **HERE)
    counts = [(each.accepted, each.duplicate, each.rejected) for each in tried]
    assert counts[:4] == [(350, 10, {}), (360, 0, {}), (0, 360, {}), (0, 0, {"jump": 1})]
    assert counts[4:] == [(1, 2, {}), (2, 0, {})]


def test_the_summary_is_of_what_was_accepted(in_memory, monkeypatch):
    monkeypatch.setattr(importing, "ROWS_PER_TRANSACTION", 2)
    load(in_memory, meter(EARLIER, [90, 90]), user="m", **HERE)
    report = load(in_memory, meter(EARLIER, [90, 90, 50, 0, 60]), user="m", **HERE)
    assert dataclasses.asdict(report.summary) == {
        "start": EARLIER + 120,
        "end": EARLIER + 300,
        "seconds": 120,
        "laeq_db": pytest.approx(57.40, abs=0.005),
        "bbox": (4.8, 45.7, 4.8, 45.7),
    }


@pytest.mark.parametrize(
    ("levels", "hints", "shown"),
    [
        ([50, 51], {"lat": -45.7, "lon": 4.8}, "45.70000° S 4.80000° E, and the trial has 45.7"),
        ([53, 54], HERE, "53 dB for 60 s, and the trial has 50 dB"),
        ([50, 51], HERE | {"duration_s": 5}, "50 dB for 5 s, and the trial has 50 dB for 60 s"),
    ],
)
def test_rows_that_differ_from_the_stored_are_no_duplicates(in_memory, levels, hints, shown):
    load(in_memory, meter(EARLIER, [50, 51]), user="m", **HERE)
    assert load(in_memory, meter(EARLIER, [50.04, 51]), user="m", **HERE).duplicate == 2
    report = load(in_memory, meter(EARLIER, levels), user="m", **hints)
    assert (report.accepted, report.duplicate, report.different) == (0, 0, 2)
    assert f"row 2 has {shown}" in report.notes[-1]
    assert "`hubbub import --undo 1`" in report.notes[-1]


@pytest.mark.parametrize(
    ("fault", "cause", "is_broken"),
    [
        ({"time": "noon"}, "bad_time: row 2 has no time", True),
        ({"lat": 5_741_000}, "WGS 84", True),
        ({"laeq_db": "loud"}, "no number for a level", True),
        ({"laeq_db": -41.5}, "reads -41.5", True),
        ({"duration_s": 0}, "malformed", True),
        ({"laeq_db": 0}, "reads 0", False),
        ({"accuracy_m": 80}, "accuracy of 80 m", False),
        ({"time": NOON + 86_400}, "dated 2026-12-22", False),
        ({"lat": 0, "lon": 0}, "no fix", False),
    ],
)
def test_a_file_with_no_sound_row_says_why(in_memory, fault, cause, is_broken):
    report = load(in_memory, table(walk(EARLIER, 3), **fault))
    assert bool(report.error) == is_broken
    assert cause in (report.error or report.notes[-1])


def test_a_step_of_1024_weeks_and_times_without_seconds_get_notes(in_memory):
    rolled = walk(EARLIER - 7168 * 86_400, 3) + walk(EARLIER + 3, 3)
    assert "row 5 is 1,024 weeks after 2006" in load(in_memory, table(rolled)).notes[-1]
    minutes = table([reading(EARLIER + 60 * (at // 3), laeq_db=50 + at) for at in range(6)])
    for _ in range(2):
        report = load(in_memory, minutes)
        assert not report.different
        assert "seconds are missing" in " ".join(report.notes)


def test_erasure_and_retention_cover_the_names_of_files(open_in_memory):
    in_memory = on_its_own_clock(open_in_memory(store={"retention_days": 2}))
    trial, both = in_memory.trial, [reading(NOON, user="ann"), reading(NOON, user="bo")]
    load(in_memory, table(both), name="ann-and-bo.csv")
    load(in_memory, table([reading(NOON + 1, user="bo", indoor=1, gain_db=2)]), name="bo.csv")
    with trial.database.read() as connection:
        own = directory.records_of(connection, find(connection, ["bo"])[0].id)
    assert [each["file"] for each in own["imports"]] == [None, "bo.csv"]
    erase(trial, ["ann"])
    assert [(each.kept, each.files, each.users) for each in listed(in_memory)] == [
        (1, [], ["bo"]),
        (1, ["bo.csv"], ["bo"]),
    ]
    in_memory.now += 3 * 86_400
    review(trial, really(trial, in_memory.now))
    assert not any(dump(in_memory, ["import_parts", "import_asides", "import_gains"]).values())
    assert "2 of its readings had already been erased or" in undo_import(trial, 1).notes[0]


class TestNamesakes:
    TRACK = table(walk(EARLIER, 3), user="p1")

    def owners(self, in_memory):
        return sorted(user for (user,) in stored(in_memory, "user"))

    def test_a_newcomer_does_not_inherit_a_track_nor_get_it_by_a_second_run(self, in_memory):
        load(in_memory, self.TRACK)
        (roster := Roster(in_memory.trial)).enrol({"p1": Profile()})
        assert roster.kept_apart == {"p1": "p1-imported"}
        again = load(in_memory, self.TRACK)
        assert (again.duplicate, again.users) == (3, ["p1-imported"])
        assert "--same-person" in again.notes[-1]
        assert self.owners(in_memory) == ["p1-imported"] * 3
        assert "-imported" in " ".join(erase(in_memory.trial, ["p1"]))
        undo_import(in_memory.trial, 1)
        assert names(in_memory) == []

    def test_the_operator_can_say_that_it_is_the_same_person(self, in_memory):
        load(in_memory, self.TRACK)
        Roster(in_memory.trial).enrol({"p1": Profile()}, same_person=True)
        assert self.owners(in_memory) == ["p1"] * 3
        undo_import(in_memory.trial, 1)
        assert names(in_memory) == ["p1"]

    @pytest.mark.parametrize(
        ("same_person", "owner", "notes"),
        [(None, "p1", 1), (True, "p1", 0), (False, "p1-imported", 0)],
    )
    def test_a_participants_name_in_a_file(self, in_memory, same_person, owner, notes):
        in_memory.enrol("p1")
        report = load(in_memory, self.TRACK, same_person=same_person)
        assert (self.owners(in_memory), len(report.notes)) == ([owner] * 3, notes)

    @pytest.mark.both_stores
    def test_a_stranger_on_anothers_broker_does_not_inherit(self, open_in_memory, caplog):
        in_memory = on_its_own_clock(open_in_memory(broker={"url": "mqtt://127.0.0.1:1"}))
        load(in_memory, self.TRACK)
        for start in (NOON, NOON + 1):
            batch = json.dumps({"id": "b", "readings": [reading(start)]}).encode()
            in_memory.transactions.handle([("hubbub/v1/users/p1/up/readings", batch)], NOON + 1800)
        assert self.owners(in_memory) == ["p1"] * 2 + ["p1-imported"] * 3
        assert caplog.text.count("stays apart") == 1
