"""Each of the checker's rules, tried on a small sound history with one thing spoiled."""

import subprocess
import sys
from pathlib import Path

import pytest

from soak.checker import Diary, Poster, Withdrawal, check, check_joins, check_withdrawals
from soak.stored import StoredRows


def history():
    """Ann sends two readings in slot 0, and in slot 60 spends her quota and then a burst."""
    sent = [{"time": second, "lat": 45.75, "lon": 4.83, "laeq_db": 60.0} for second in (1, 2)]
    receipt = {"id": "b0", "accepted": 2, "duplicate": 0, "rejected": {}}
    spent = [
        ("r1", 0, 5, "welcome", 0),
        ("r2", 60, 61, "quota", 0),
        ("r3", 60, 80, "burst", 0),
    ]
    diary = Diary(
        arm="a",
        batches={"b0": sent},
        receipts=[receipt, {**receipt, "accepted": 0, "duplicate": 2}],
        quotas=[{"slot_start": 60, "quota_s": 10} for _ in range(2)],
        replies=[
            {"id": name, "now": start, "source": source, "charged_s": 10, "remaining_s": left_s}
            for name, _, start, source, left_s in spent
        ],
    )
    ann = {"user": "ann", "slot": 0}
    stored = StoredRows(
        readings=[{**ann, **reading} for reading in sent],
        usage=[{**ann, "readings": 2}],
        visits=[{**ann, "readings": 2}],
        slots=[
            {"start": 0, "end": 60, "earned_in": None, "closed": True, "total_s": 0},
            {"start": 60, "end": 120, "earned_in": 0, "closed": False, "total_s": 20},
        ],
        quotas=[{**ann, "slot": 60, "quota_s": 10, "used_s": 10, "burst_s": 10}],
        leases=[
            {**ann, "slot": slot, "request_id": name, "start": at, "seconds": 10, "source": source}
            | {"refunded_s": 0, "ended_at": None}
            for name, slot, at, source, _ in spent
        ],
        welcome_used_s={"ann": 10},
        arms={"ann": "a"},
        markets=[
            {"slot": 60, "arm": "a", "scheme": "idf", "total_s": 20, "burst_s": 10},
            {"slot": 60, "arm": "b", "scheme": "idf", "total_s": 0, "burst_s": 0},
        ],
    )
    stored.leases[0].update(refunded_s=5, ended_at=7)
    diary.replies[0].update(charged_s=15)
    done = {"id": "d1", "now": 7, "until": 7, "source": "welcome"}
    diary.replies.append(done | {"charged_s": 0, "refunded_s": 5})
    won = {"user": "ann", "offer": "triple", "time": 5, "drawn": True, "at_limit": False}
    stored.draws = [won, won | {"time": 3605, "drawn": False}]
    shown = {"name": "triple", "by_chance": True, "ends": 3605}
    diary.offers = [{"held_until": 3605, "offers": [shown]}, {"held_until": 7205, "offers": []}]
    return diary, stored


def test_a_sound_history_passes():
    diary, stored = history()
    assert check({"ann": diary}, stored, welcome_s=10) == []


SPOILERS = [
    ("lost: 1 readings", lambda _, s: s.readings.pop()),
    ("stored twice", lambda _, s: s.readings.append(s.readings[0])),
    ("never sent", lambda _, s: s.readings[0].update(laeq_db=61.0)),
    ("miscounted", lambda d, _: d.receipts[1].update(duplicate=1)),
    ("credited twice: 4", lambda d, _: d.receipts.append(d.receipts[0])),
    ("credited twice: usage", lambda _, s: s.usage[0].update(readings=4)),
    ("credited twice: visits", lambda _, s: s.visits.append(s.visits[0])),
    ("not credited", lambda _, s: s.visits.clear()),
    ("closed twice: slot 120", lambda _, s: s.slots.append({**s.slots[1], "start": 120})),
    ("closed twice: slot 60 gave different", lambda d, _: d.quotas[1].update(quota_s=9)),
    ("closed twice: slot 60 gave {", lambda _, s: s.quotas[0].update(quota_s=11)),
    ("left open", lambda _, s: s.slots[0].update(closed=False)),
    ("overdrawn: (60, 'ann')", lambda _, s: s.leases[2].update(source="quota")),
    ("overdrawn: slot 60", lambda _, s: s.slots[1].update(total_s=19)),
    ("overdrawn: ann had a welcome", lambda _, s: s.leases[0].update(seconds=11)),
    ("charged twice: ('ann', 'r2')", lambda _, s: s.leases[2].update(request_id="r2")),
    ("charged twice: {", lambda _, s: s.leases[2].update(start=65)),
    ("returned: no lease", lambda _, s: s.leases.pop()),
    ("returned: r2 left", lambda d, _: d.replies[1].update(remaining_s=10)),
    ("returned: (60, 'ann')", lambda _, s: s.quotas[0].update(used_s=0)),
    ("returned: ann's welcome", lambda _, s: s.welcome_used_s.update(ann=0)),
    ("overdrawn: the market (60, 'a')", lambda _, s: s.markets[0].update(total_s=19)),
    ("wrong pool: (60, 'b')", lambda _, s: s.markets[1].update(burst_s=10)),
    ("wrong pool: the map was free", lambda _, s: s.leases[2].update(source="open")),
    ("refunded wrongly: {", lambda _, s: s.leases[0].update(ended_at=17)),
    ("refunded wrongly: no lease", lambda d, _: d.replies[3].update(refunded_s=6)),
    ("refunded twice", lambda d, _: d.replies.append(d.replies[3])),
    ("drawn twice", lambda _, s: s.draws.append(s.draws[0] | {"time": 3604})),
    ("wrong draw: the store", lambda _, s: s.draws[0].update(drawn=False)),
    ("wrong draw: the store", lambda _, s: s.draws.pop()),
    ("wrong draw: {", lambda _, s: s.draws[1].update(drawn=True)),
    ("changed arm", lambda _, s: s.arms.update(ann="b")),
    ("refused", lambda d, _: d.errors.append({"reason": "internal"})),
]


@pytest.mark.parametrize(("breach", "spoil"), SPOILERS, ids=[name for name, _ in SPOILERS])
def test_a_spoiled_history_is_named_for_what_is_wrong(breach, spoil):
    diary, stored = history()
    spoil(diary, stored)
    found = check({"ann": diary}, stored, welcome_s=10)
    assert any(each.startswith(breach) for each in found), found


@pytest.mark.parametrize(
    ("breaches", "places", "taken", "answers"),
    [
        ([], 1, 1, [["bob", "bob"], ["full"]]),
        (["overfilled"], 0, 1, [["bob", "bob"]]),
        (["miscounted"], 2, 2, [["bob", "bob"]]),
        (["joined twice"], 1, 1, [["bob", "full"]]),
        (["turned away"], 2, 1, [["bob", "bob"], ["full"]]),
        (["turned away"], 1, 1, [["bob", "bob"], ["HTTP 500"]]),
        (["wrong account"], 1, 0, []),
        (["wrong account"], 2, 2, [["bob", "bob"], ["bob", "bob"]]),
    ],
)
def test_an_invite_must_give_each_of_its_places_to_one_guest(breaches, places, taken, answers):
    _, stored = history()
    stored.arms["bob"], stored.invites = "b", [{"number": 1, "taken": taken}]
    poster = Poster(number=1, token="", places=places, answers=answers)
    assert [each.split(":")[0] for each in check_joins([poster], ["ann"], stored)] == breaches


def test_the_checker_and_the_phones_load_none_of_the_code_that_they_judge():
    program = "import sys, soak.checker, soak.phones; print(*sys.modules)"
    loaded = subprocess.check_output(
        [sys.executable, "-c", program], cwd=Path(__file__).parents[2], text=True
    )
    packages = {name.partition(".")[0] for name in loaded.split()}
    assert "soak" in packages
    assert not packages & {"hubbub", "provider", "testbed"}


def test_whatever_is_left_of_someone_who_withdrew_is_a_breach():
    ledger = {"users": [{"id": 4, "name": "erased.4", "salt": None}], "quotas": [{"user_id": 4}]}
    told = [Withdrawal(name="leaver", user_id=4, answer=200)]
    assert check_withdrawals(told, ledger, {"hubbub.db": b"others"}) == []
    for left in (
        {"spans": [{"user_id": 4}]},
        {"leases": [{"user_id": 4, "request_id": "r1"}]},
        {"users": [{"id": 4, "name": "erased.4", "salt": "ab"}]},
        {"namesakes": [{"user_id": 5, "name": "leaver"}]},
    ):
        assert check_withdrawals(told, ledger | left, {}) == [
            f"not erased: leaver is still in {list(left)}"
        ]
    assert check_withdrawals(told, ledger, {"hubbub.db": b"..leaver.."})
    assert check_withdrawals([Withdrawal(name="leaver", user_id=4, answer=401)], ledger, {})
