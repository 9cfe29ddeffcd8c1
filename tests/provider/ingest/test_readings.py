"""What a receipt says, for each kind of fault that real devices have."""

import json
import math

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from sqlalchemy import func, select

from provider.store import schema
from provider.store.readings import blocks
from tests.support.in_memory import NOON, reading, walk
from tests.support.trials.maps import map_cells

WEEK_S = 7 * 86400


def outcome(receipt):
    return receipt["accepted"], receipt["duplicate"], receipt["rejected"]


def covered_s(in_memory):
    with in_memory.trial.database.read() as connection:
        return connection.scalar(select(func.sum(schema.visits.c.covered_s)))


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"laeq_db": math.inf}, "bad_level"),
        ({"laeq_db": -math.inf}, "bad_level"),
        ({"laeq_db": math.nan}, "bad_level"),
        ({"laeq_db": None}, "bad_level"),
        ({"laeq_db": 0}, "bad_level"),
        ({"laeq_db": 800}, "bad_level"),
        ({"laeq_db": "loud"}, "malformed"),
        ({"laeq_db": True}, "malformed"),
        ({"lat": None, "lon": None, "accuracy_m": 0}, "no_fix"),
        ({"lon": None}, "no_fix"),
        ({"lat": 0, "lon": 0}, "no_fix"),
        ({"accuracy_m": -1}, "no_fix"),
        ({"lat": 5e15, "lon": 5e15}, "bad_position"),
        ({"lat": math.nan}, "bad_position"),
        ({"lon": 10**400}, "bad_position"),
        ({"accuracy_m": 50.5}, "poor_fix"),
        ({"accuracy_m": math.nan}, "poor_fix"),
        ({"fix_time": NOON - 60}, "poor_fix"),
        ({"lon": 0.0, "accuracy_m": 4}, "jump"),
        ({"lat": 45.9}, "jump"),
        ({"time": NOON - 1024 * WEEK_S}, "too_old"),
        ({"time": NOON + 1800 + 5400}, "future"),
        ({"time": NOON * 1000}, "bad_time"),
        ({"time": math.nan}, "bad_time"),
        ({"time": None}, "malformed"),
        ({"duration_s": 0}, "malformed"),
        ({"duration_s": 901}, "malformed"),
    ],
)
@pytest.mark.parametrize("together", [True, False])
def test_a_bad_reading_is_counted_by_reason_and_costs_no_other(in_memory, fault, reason, together):
    readings = walk(NOON, 5)
    readings[2] |= fault
    batches = [readings] if together else [[one] for one in readings]
    receipts = [in_memory.upload("ann", batch) for batch in batches]
    assert [receipt["rejected"] for receipt in receipts if receipt["rejected"]] == [{reason: 1}]
    assert sum(receipt["accepted"] for receipt in receipts) == in_memory.trial.reading_count() == 4
    assert in_memory.metric("readings_total", outcome=reason) == 1


def test_the_limits_themselves_are_allowed_and_null_counts_as_absent(in_memory):
    edges = [
        reading(in_memory.now - 30 * 86400),
        reading(NOON, laeq_db=10, accuracy_m=50, fix_time=NOON - 60),
        reading(NOON + 1, laeq_db=140, duration_s=900, colour="unknown fields are ignored"),
        reading(NOON + 2, accuracy_m=None, duration_s=None, fix_time=None),
        reading(in_memory.now + 120),
    ]
    assert outcome(in_memory.upload("ann", edges, network=None)) == (5, 0, {})


def test_milliseconds_are_named_in_the_receipt(in_memory):
    assert "milliseconds" in in_memory.upload("ann", [reading(NOON * 1000)])["notes"]["bad_time"]


def test_a_ping_gives_the_trial_clock(in_memory):
    receipt = in_memory.upload("ann", [])
    assert (receipt["now"], outcome(receipt)) == (in_memory.now, (0, 0, {}))


def test_readings_come_back_from_the_store_as_they_were_sent(in_memory):
    sent = [
        reading(NOON - 0.001, lat=-33.8688197, lon=179.9999999, laeq_db=63.47, duration_s=899.5),
        reading(NOON + 0.125, lat=-33.8688197, lon=-179.9999999, accuracy_m=None),
    ]
    in_memory.upload("ann", sent[::-1])
    with in_memory.trial.database.read() as connection:
        track = blocks.near(connection, 1, np.array([NOON * 1000]))
    assert track.time_ms.tolist() == [NOON * 1000 - 1, NOON * 1000 + 125]
    assert track.lat.tolist() == [-33.8688197] * 2
    assert track.lon.tolist() == [179.9999999, -179.9999999]
    assert track.laeq_db.tolist() == [63.47, 60]
    assert track.duration_ms.tolist() == [899_500, 1000]
    np.testing.assert_array_equal(track.accuracy_m, [8, np.nan])


class TestRepeats:
    def test_a_batch_sent_51_times_is_stored_and_charged_once(self, open_in_memory):
        quotas = []
        for times in (1, 51):
            in_memory = open_in_memory()
            receipts = [in_memory.upload("ann", walk(NOON, 600)) for _ in range(times)]
            quotas.append(in_memory.close()["ann"])
        assert [outcome(receipt) for receipt in receipts] == [(600, 0, {})] + [(0, 600, {})] * 50
        assert quotas[0] == quotas[1]

    def test_the_first_reading_at_a_time_wins_whatever_else_changes(self, in_memory):
        in_memory.upload("ann", [reading(NOON, laeq_db=50), reading(NOON + 0.0004, laeq_db=90)])
        assert outcome(in_memory.upload("ann", [reading(NOON, 9000, laeq_db=99)])) == (0, 1, {})
        assert [cell.laeq_db for cell in map_cells(in_memory.trial)] == [50]

    def test_repeats_within_one_commit_are_found_and_other_users_are_no_repeats(self, in_memory):
        batch = {"id": "b", "readings": walk(NOON, 3)}
        replies = in_memory.send_all([(user, "readings", batch) for user in ("ann", "bo", "ann")])
        assert [(user, outcome(receipt)) for user, _, receipt in replies] == [
            ("ann", (3, 0, {})),
            ("bo", (3, 0, {})),
            ("ann", (0, 3, {})),
        ]


class TestJumps:
    def test_a_walk_across_greenwich_is_fine(self, in_memory):
        steps = [reading(NOON + i, lat=51.4779, lon=(i - 3) * 2e-5) for i in range(7)]
        assert [in_memory.upload("ann", [step])["accepted"] for step in steps] == [1] * 7

    def test_a_fast_train_is_fine(self, in_memory):
        assert outcome(in_memory.upload("ann", walk(NOON, 600, speed=89))) == (600, 0, {})

    def test_a_longitude_stuck_at_zero_never_outweighs_the_walk(self, in_memory):
        in_memory.upload("ann", walk(NOON, 2))
        assert in_memory.upload("ann", walk(NOON + 2, 500, lon=0.0))["rejected"] == {"jump": 500}
        assert in_memory.upload("ann", walk(NOON + 502, 1))["accepted"] == 1

    def test_a_bad_first_reading_of_a_batch_is_the_one_rejected(self, in_memory):
        receipt = in_memory.upload("ann", [reading(NOON, 50_000), *walk(NOON + 1, 9)])
        assert outcome(receipt) == (9, 0, {"jump": 1})

    @pytest.mark.parametrize(("first", "lost"), [({"lon": 0.0}, 0), ({"lat": 48.85}, 1)])
    def test_a_bad_reading_that_was_stored_does_not_poison_the_rest(self, in_memory, first, lost):
        in_memory.upload("ann", [reading(NOON, **first)])
        accepted = [in_memory.upload("ann", [step])["accepted"] for step in walk(NOON + 1, 6)]
        assert accepted == [0] * lost + [1] * (6 - lost)

    def test_sending_a_jump_again_does_not_make_it_true(self, in_memory):
        in_memory.upload("ann", walk(NOON, 2))
        for _ in range(5):
            assert in_memory.upload("ann", [reading(NOON + 2, 9000)])["rejected"] == {"jump": 1}

    def test_a_true_move_is_believed_once_it_could_have_been_made(self, in_memory):
        in_memory.upload("ann", walk(NOON, 100, speed=0))
        # 3,150 m is 200 m of slack and 29.5 s at 100 m/s.
        assert outcome(in_memory.upload("ann", walk(NOON + 100, 60, 3150, 0))) == (
            31,
            0,
            {"jump": 29},
        )

    def test_a_late_reading_is_checked_against_its_stored_neighbours(self, in_memory):
        in_memory.upload("ann", walk(NOON - 7200, 10) + walk(NOON - 7180, 10) + walk(NOON, 10))
        late = [reading(NOON - 7186), reading(NOON - 7185, 20_000)]
        assert outcome(in_memory.upload("ann", late)) == (1, 0, {"jump": 1})


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=25)
@given(
    st.lists(
        st.lists(st.tuples(st.integers(-40, 40), st.integers(1, 30)), min_size=1, max_size=5),
        min_size=1,
        max_size=5,
    )
)
def test_in_any_order_each_time_is_stored_once_and_each_second_covered_once(
    open_in_memory, batches
):
    in_memory = open_in_memory()
    first = {}
    for batch in batches:
        in_memory.upload("ann", [reading(NOON + at, duration_s=length) for at, length in batch])
        for at, length in batch:
            first.setdefault(at, length)
    assert in_memory.trial.reading_count() == len(first)
    seconds = {at + step for at, length in first.items() for step in range(length)}
    assert covered_s(in_memory) == pytest.approx(len(seconds))


@pytest.mark.parametrize(
    ("kind", "body", "detail"),
    [
        ("demand", {"demand_s": "lots"}, 'demand_s must be a number from 0 to 3600, got "lots"'),
        ("demand", {"demand_s": 3601}, "demand_s must be a number from 0 to 3600, got 3601"),
        ("demand", {"demand_s": math.nan}, "got nan"),
        ("demand", {}, "got nothing"),
        ("demand", {"demand_s": 1, "standing": "yes"}, "standing must be true or false"),
        ("readings", {"readings": []}, "id must be a string"),
        ("readings", {"id": "a\0", "readings": []}, "id must be a string"),
        ("readings", b'{"id":"\\ud800","readings":[]}', "id must be a string"),
        ("readings", {"id": "b", "readings": {}}, "readings must be a list, got an object"),
        ("readings", {"id": "b", "readings": [], "network": []}, 'network must be "cellular" or'),
        ("readings", {"id": "b", "readings": [0] * 10_001}, "a batch may hold 10000 readings"),
        ("readings", b"", "must be JSON"),
        ("readings", b"\xff\xfe{", "must be UTF-8"),
        ("readings", b"[1]", "must be a JSON object"),
        pytest.param("readings", b'{"x":' + b"[" * 100_000, "nested", id="deep"),
        pytest.param("readings", b" " * (2**21 + 1), "may be 2097152 bytes", id="large"),
        ("service", {"id": 4}, "id must be a string"),
        ("service", {"id": "r", "bbox": [4, 46, 5, 45]}, "bbox must be [west, south, east, north]"),
        ("service", {"id": "r", "bbox": [1, 2, 3]}, "got [1, 2, 3]"),
        ("gossip", {}, "up/readings"),
    ],
)
def test_a_malformed_message_is_told_its_field_and_rule_and_spoils_no_other(
    in_memory, kind, body, detail
):
    good = ("bo", "readings", {"id": "b", "readings": walk(NOON, 2)})
    (user, down, error), (_, _, receipt) = in_memory.send_all([("ann", kind, body), good])
    assert (user, down, error["topic"]) == ("ann", "error", f"up/{kind}")
    assert detail in error["detail"]
    assert receipt["accepted"] == 2


def test_a_byte_order_mark_is_forgiven(in_memory):
    payload = json.dumps({"id": "b", "readings": walk(NOON, 2)}).encode("utf-8-sig")
    assert in_memory.send("ann", "readings", payload)["accepted"] == 2


def test_a_message_that_breaks_the_provider_is_answered_and_costs_no_other(in_memory, monkeypatch):
    real = blocks.add

    def failing(connection, slot, user_id, track):
        real(connection, slot, user_id, track)
        assert 66 not in track.laeq_db

    monkeypatch.setattr(blocks, "add", failing)
    levels = {"ann": 60, "bo": 66, "cy": 61}
    replies = in_memory.send_all(
        [
            (user, "readings", {"id": "b", "readings": [reading(NOON, laeq_db=level)]})
            for user, level in levels.items()
        ]
    )
    assert [(user, kind) for user, kind, _ in replies] == [
        ("ann", "receipt"),
        ("bo", "error"),
        ("cy", "receipt"),
    ]
    assert (
        in_memory.trial.reading_count()
        == in_memory.metric("readings_total", outcome="accepted")
        == 2
    )


@pytest.mark.parametrize("step_db", [0, 1])
def test_different_levels_at_one_time_are_duplicates_with_a_note(in_memory, step_db):
    [first] = walk(NOON, 1)
    receipt = in_memory.upload("ann", [first | {"laeq_db": 50 + n * step_db} for n in range(12)])
    assert outcome(receipt) == (1, 11, {})
    assert ("too coarse" in receipt.get("notes", {}).get("duplicate", "")) == bool(step_db)
