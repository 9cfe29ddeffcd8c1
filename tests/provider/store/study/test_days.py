import pytest

from provider.people.erasure import erase
from provider.review.steps import review
from provider.rules.local_days import date_of
from provider.store.people import users
from provider.store.study import days
from tests.support.in_memory import NOON, walk
from tests.support.inputs.journeys import northward, readings_along
from tests.support.trials.field_trials import field_rules

ZONE = "Asia/Kolkata"
# Midnight there.
MIDNIGHT = NOON + 6.5 * 3600


def table(in_memory, user_id=None):
    with in_memory.trial.database.read() as connection:
        rows = zip(*days.read(connection, ZONE, user_id), strict=True)
    return [(user, f"{date_of(int(day))}", *map(round, seconds)) for user, day, *seconds in rows]


@pytest.mark.both_stores
def test_seconds_count_once_on_the_local_day_when_they_were_lived(open_in_memory):
    rules = field_rules(quota={"charge_empty_map": True}, store={"retention_days": 3})
    in_memory = open_in_memory(**rules, clock={"time_zone": ZONE})
    joined = in_memory.now
    in_memory.request("ann")
    in_memory.close(40)
    in_memory.upload("ann", walk(MIDNIGHT - 100, 130))
    in_memory.upload("ann", walk(MIDNIGHT - 99.5, 50))
    ride = readings_along(northward((40, 1.4), (60, 12)), in_memory.now - 100)
    ridden = in_memory.upload("bob", ride)["in_vehicle"]
    expected = [
        (1, "2026-12-21", 100, 0, 60),
        (1, "2026-12-22", 30, 0, 0),
        (2, "2026-12-23", len(ride) - ridden, ridden, 0),
    ]
    for _ in range(4):
        assert table(in_memory) == expected
        in_memory.close(48)
        review(in_memory.trial, in_memory.now)
    assert (in_memory.trial.reading_count(), table(in_memory)) == (0, expected)
    assert table(in_memory, 2) == expected[2:]
    with in_memory.trial.database.read() as connection:
        assert users.everyone(connection)[0].first_contact == joined
    erase(in_memory.trial, ["ann"])
    assert table(in_memory) == expected[2:]
