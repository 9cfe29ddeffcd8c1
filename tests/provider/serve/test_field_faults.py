"""Field faults whose right result lies past the receipt, which `test_ingest.py` covers."""

import csv
import io
import random

import pytest

from hubbub.tables.writing import write_csv
from provider.people.enrolment import Roster
from provider.records import export_map
from provider.review.steps import review
from tests.support.in_memory import NOON, reading, walk


def cells(in_memory, since=None, until=None):
    text = io.StringIO()
    with in_memory.trial.database.read() as connection:
        rows = export_map.rows(
            connection, in_memory.trial.settings, since=since, until=until, raw=True
        )
        write_csv(text, export_map.COLUMNS, rows)
    rows = csv.DictReader(text.getvalue().splitlines())
    return [(float(row["laeq_db"]), float(row["seconds"])) for row in rows]


@pytest.mark.parametrize("level", [-160, -120])
def test_digital_silence_is_no_measurement(in_memory, level):
    assert in_memory.upload("ann", [reading(NOON, laeq_db=level)])["rejected"] == {"bad_level": 1}
    assert cells(in_memory) == []


def test_a_backlog_out_of_order_is_mapped_at_its_own_times(in_memory):
    levels = {NOON - 3600 * hours: 50 + 5 * hours for hours in range(1, 6)}
    backlog = [r for at, level in levels.items() for r in walk(at, 20, speed=0, laeq_db=level)]
    random.Random(0).shuffle(backlog)
    assert [in_memory.upload("ann", backlog[part::4])["accepted"] for part in range(4)] == [25] * 4
    assert [cells(in_memory, at, at + 3600) for at in levels] == [
        [(x, 20)] for x in levels.values()
    ]
    assert cells(in_memory, NOON) == []


def test_a_repeat_with_other_fields_changed_is_credited_once(open_in_memory):
    quotas = []
    for repeats in ([], [walk(NOON, 60, 5000, laeq_db=80, duration_s=900)]):
        in_memory = open_in_memory()
        for batch in (walk(NOON, 60), *repeats):
            in_memory.upload("ann", batch)
        quotas.append(in_memory.close()["ann"])
    assert quotas[0] == quotas[1]


def test_a_position_repeated_after_the_fix_is_lost_counts_for_a_minute(in_memory):
    receipt = in_memory.upload("ann", walk(NOON, 300, speed=0, fix_time=NOON))
    assert (receipt["accepted"], receipt["rejected"]) == (61, {"poor_fix": 239})


def test_equal_times_at_50_and_70_db_are_mapped_as_67(in_memory):
    quiet = reading(NOON, laeq_db=50, duration_s=60)
    in_memory.upload("ann", [quiet, *walk(NOON + 60, 60, speed=0, laeq_db=70)])
    assert cells(in_memory) == [(pytest.approx(67.0, abs=0.05), 120)]


def test_a_dead_meter_is_stored_and_flagged_and_earns_nothing(in_memory):
    noise = random.Random(0)
    for hour in range(-1, 5):
        times = range(NOON + hour * 3600 - 1800, NOON + hour * 3600 + 1800, 150)
        in_memory.now = max(in_memory.now, times[-1] + 150)
        dead = [reading(at, laeq_db=47, duration_s=150) for at in times]
        live = [reading(at, 5000, laeq_db=noise.gauss(55, 4), duration_s=150) for at in times]
        assert (
            in_memory.upload("dead", dead)["accepted"] == in_memory.upload("live", live)["accepted"]
        )
        if hour >= 0:
            quotas = in_memory.close()
            review(in_memory.trial, in_memory.now)
    assert in_memory.trial.reading_count() == 2 * 6 * 24
    flagged = [user["user"] for user in Roster(in_memory.trial).listing() if user["discounts"]]
    assert flagged == ["dead"]
    assert quotas["dead"]["contribution"] == 0 < quotas["live"]["contribution"]
