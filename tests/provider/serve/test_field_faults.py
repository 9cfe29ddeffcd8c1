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


def cells(counter, since=None, until=None):
    text = io.StringIO()
    with counter.trial.database.read() as connection:
        rows = export_map.rows(
            connection, counter.trial.settings, since=since, until=until, raw=True
        )
        write_csv(text, export_map.COLUMNS, rows)
    rows = csv.DictReader(text.getvalue().splitlines())
    return [(float(row["laeq_db"]), float(row["seconds"])) for row in rows]


@pytest.mark.parametrize("level", [-160, -120])
def test_digital_silence_is_no_measurement(counter, level):
    assert counter.upload("ann", [reading(NOON, laeq_db=level)])["rejected"] == {"bad_level": 1}
    assert cells(counter) == []


def test_a_backlog_out_of_order_is_mapped_at_its_own_times(counter):
    levels = {NOON - 3600 * hours: 50 + 5 * hours for hours in range(1, 6)}
    backlog = [r for at, level in levels.items() for r in walk(at, 20, speed=0, laeq_db=level)]
    random.Random(0).shuffle(backlog)
    assert [counter.upload("ann", backlog[part::4])["accepted"] for part in range(4)] == [25] * 4
    assert [cells(counter, at, at + 3600) for at in levels] == [[(x, 20)] for x in levels.values()]
    assert cells(counter, NOON) == []


def test_a_repeat_with_other_fields_changed_is_credited_once(open_counter):
    quotas = []
    for repeats in ([], [walk(NOON, 60, 5000, laeq_db=80, duration_s=900)]):
        counter = open_counter()
        for batch in (walk(NOON, 60), *repeats):
            counter.upload("ann", batch)
        quotas.append(counter.close()["ann"])
    assert quotas[0] == quotas[1]


def test_a_position_repeated_after_the_fix_is_lost_counts_for_a_minute(counter):
    receipt = counter.upload("ann", walk(NOON, 300, speed=0, fix_time=NOON))
    assert (receipt["accepted"], receipt["rejected"]) == (61, {"poor_fix": 239})


def test_equal_times_at_50_and_70_db_are_mapped_as_67(counter):
    quiet = reading(NOON, laeq_db=50, duration_s=60)
    counter.upload("ann", [quiet, *walk(NOON + 60, 60, speed=0, laeq_db=70)])
    assert cells(counter) == [(pytest.approx(67.0, abs=0.05), 120)]


def test_a_dead_meter_is_stored_and_flagged_and_earns_nothing(counter):
    noise = random.Random(0)
    for hour in range(-1, 5):
        times = range(NOON + hour * 3600 - 1800, NOON + hour * 3600 + 1800, 150)
        counter.now = max(counter.now, times[-1] + 150)
        dead = [reading(at, laeq_db=47, duration_s=150) for at in times]
        live = [reading(at, 5000, laeq_db=noise.gauss(55, 4), duration_s=150) for at in times]
        assert counter.upload("dead", dead)["accepted"] == counter.upload("live", live)["accepted"]
        if hour >= 0:
            quotas = counter.close()
            review(counter.trial, counter.now)
    assert counter.trial.reading_count() == 2 * 6 * 24
    flagged = [user["user"] for user in Roster(counter.trial).listing() if user["discounts"]]
    assert flagged == ["dead"]
    assert quotas["dead"]["contribution"] == 0 < quotas["live"]["contribution"]
