"""A new phone starts a new offset."""

import json

import pytest

from hubbub.errors import InputError
from provider.people import erasure
from provider.people.enrolment import Roster, find
from provider.people.own import calibration as own_calibration
from provider.records import export_readings
from provider.review import calibration
from provider.rules.devices.standing import SideBySide
from provider.store.devices import device_corrections, earlier_phones
from tests.support.in_memory import NOON, walk

pytestmark = pytest.mark.both_stores
CHANGE = int(NOON) + 1000


def user(in_memory):
    with in_memory.trial.database.read() as connection:
        return find(connection, ["ada"])[0]


def say(in_memory, is_new, since=CHANGE):
    body = json.dumps({"since": since, "is_new": is_new}).encode()
    own_calibration.tell_of_phone(in_memory.trial, user(in_memory), body)
    return own_calibration.status(in_memory.trial, user(in_memory))


def exported(in_memory, **options):
    """The offset that Ada's readings of each raw level are given."""
    with in_memory.trial.database.read() as connection:
        rows = export_readings.rows(connection, [user(in_memory)], **options)
        return sorted({(row[7], row[9]) for row in rows})


def review(in_memory):
    calibration.calibrate(in_memory.trial.database, in_memory.trial.settings, in_memory.now)


def calibrate_beside(in_memory, offset_db, time):
    offset = SideBySide(offset_db=offset_db, sd_db=0.5, gain_db=0, time=time)
    ada = user(in_memory)
    with in_memory.trial.database.write() as connection:
        device_corrections.keep_side_by_side(connection, ada.id, offset)


@pytest.fixture
def two_phones(in_memory):
    """The old phone reads 3 dB high, and the new one 8.5 dB low."""
    in_memory.now = NOON + 2000
    in_memory.upload("meter", walk(NOON, 800, speed=3, laeq_db=60))
    in_memory.upload("ada", walk(NOON, 800, speed=3, laeq_db=63))
    in_memory.upload("ada", walk(CHANGE, 790, speed=3, laeq_db=51.5))
    Roster(in_memory.trial).overrule(["meter"], known_offset_db=0)
    return in_memory


@pytest.mark.parametrize("basis", ["known", "side_by_side", "reference"])
def test_each_phone_has_its_own_offset_and_the_answer_can_be_put_right(two_phones, basis):
    if basis == "known":
        Roster(two_phones.trial).overrule(["ada"], known_offset_db=3)
    elif basis == "side_by_side":
        calibrate_beside(two_phones, 3, NOON)
    review(two_phones)
    before = say(two_phones, False)
    assert (before["offset_basis"], before["has_measured"]) == (basis, True)
    assert len({offset for _, offset in exported(two_phones)}) == 1

    new = say(two_phones, True)
    assert (new["offset_db"], new["offset_sd_db"], new["phone_since"]) == (None, None, CHANGE)
    assert say(two_phones, True) == new == say(two_phones, False, CHANGE + 5)
    assert say(two_phones, False) == before
    say(two_phones, True)
    review(two_phones)
    assert exported(two_phones) == [
        (51.5, pytest.approx(-8.5, abs=0.7)),
        (63, pytest.approx(3, abs=0.3)),
    ]
    assert exported(two_phones, raw=True) == [(51.5, 0), (63, 3 * (basis == "known"))]
    [ada] = (row for row in Roster(two_phones.trial).listing() if row["user"] == "ada")
    assert ada["offset_basis"] == "reference"
    assert [phone["offset_basis"] for phone in ada["earlier_phones"]] == [basis]

    erasure.erase(two_phones.trial, ["ada"])
    with two_phones.trial.database.read() as connection:
        assert not earlier_phones.read(connection)


def test_a_change_within_a_quarter_of_an_hour_is_exact_to_the_reading(in_memory):
    in_memory.now = NOON + 400
    in_memory.upload("ada", walk(NOON, 100, laeq_db=63))
    in_memory.upload("ada", walk(NOON + 200, 100, laeq_db=50))
    # An answer that comes late leaves the new phone what was measured on it.
    calibrate_beside(in_memory, -7, NOON + 310)
    assert say(in_memory, True, int(NOON) + 200)["offset_db"] == -7
    calibrate_beside(in_memory, 3, NOON + 10)
    assert exported(in_memory) == [(50, -7), (63, 3)]


def test_an_offset_that_was_set_beforehand_is_the_first_phones(in_memory):
    in_memory.enrol("ada")
    Roster(in_memory.trial).overrule(["ada"], known_offset_db=3)
    in_memory.now = CHANGE + 100
    in_memory.upload("ada", walk(CHANGE, 50))
    assert say(in_memory, True)["offset_db"] == 3


def test_a_change_during_the_fit_does_not_get_the_old_phones_offset(two_phones, monkeypatch):
    learn = calibration.learn
    monkeypatch.setattr(calibration, "learn", lambda *all: say(two_phones, True) and learn(*all))
    review(two_phones)
    assert say(two_phones, True)["offset_db"] is None


def test_nonsense_and_endless_phones_are_refused(two_phones, monkeypatch):
    for since in (0, 1.5, "now", 10**30, int(two_phones.trial.now()) + 10**6):
        with pytest.raises(InputError, match="since"):
            say(two_phones, True, since)
    monkeypatch.setattr(own_calibration, "MOST_PHONES", 2)
    say(two_phones, True)
    with pytest.raises(InputError, match="ask for a new account"):
        say(two_phones, True, CHANGE + 900)
