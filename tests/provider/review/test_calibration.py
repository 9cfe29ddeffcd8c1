import numpy as np
import pytest
from msgspec import structs

from provider.ingest.readings import store_readings
from provider.review import calibration
from provider.review.calibration import calibrate
from provider.rules.map.visits import IMPORTED
from provider.rules.readings.validation import Columns, Limits
from provider.settings.sections import ReviewSettings
from provider.store.devices import device_corrections
from provider.store.people import users
from provider.store.schema import users as users_table
from tests.support.in_memory import DEGREES_PER_M, LYON, NOON, walk

YEAR_S = 365 * 86400


def offsets(in_memory, settings=None):
    trial = in_memory.trial
    calibrate(trial.database, settings or trial.settings, in_memory.now)
    with trial.database.read() as connection:
        known = device_corrections.everyone(connection)
        everyone = users.everyone(connection)
    return {u.name: known[u.id].learned for u in everyone if u.id in known and known[u.id].learned}


def rule(in_memory, name, **rulings):
    with in_memory.trial.database.write() as connection:
        device_corrections.overrule(connection, users.named(connection, [name])[name].id, rulings)


def import_walk(in_memory, name, start, laeq_db):
    in_memory.enrol(name)
    step = np.arange(1500.0)
    ones = np.ones_like(step)
    lat, lon = LYON[0] + 1.4 * step * DEGREES_PER_M, LYON[1] * ones
    readings = Columns(start + step, lat, lon, 8 * ones, laeq_db * ones, ones, start + step)
    with in_memory.trial.database.write() as connection:
        user = np.full(len(step), users.named(connection, [name])[name].id)
        store_readings(
            connection,
            user,
            readings,
            limits=Limits(0, NOON + 3600, 50),
            slot=IMPORTED,
            now=NOON,
            settings=in_memory.trial.settings,
        )


@pytest.fixture
def pair(in_memory):
    for name, laeq_db in (("low", 60), ("high", 70)):
        in_memory.upload(name, walk(NOON, 900, speed=3, laeq_db=laeq_db))
    in_memory.upload("far", walk(NOON, 100, north_m=20_000, laeq_db=90))
    return in_memory


def test_an_empty_trial_has_no_offsets(in_memory):
    assert offsets(in_memory) == {}


def test_those_who_met_are_set_against_each_other_and_a_stranger_is_left_alone(pair):
    learned = offsets(pair)
    assert learned.keys() == {"low", "high"}
    assert learned["high"].offset_db == pytest.approx(5, abs=0.3)
    assert learned["low"].offset_db == pytest.approx(-5, abs=0.3)
    assert not learned["high"].pinned


def test_a_known_offset_pins_the_others(pair):
    rule(pair, "low", known_offset_db=-2)
    high = offsets(pair)["high"]
    assert high.pinned
    assert high.offset_db == pytest.approx(8, abs=0.3)


def test_meeting_only_a_distrusted_device_is_meeting_nobody(pair):
    assert offsets(pair)
    rule(pair, "low", set_trust=0.1)
    assert offsets(pair) == {}


def test_turning_calibration_off_clears_what_was_learned(pair):
    assert offsets(pair)
    off = structs.replace(pair.trial.settings, review=ReviewSettings(calibration=False))
    assert offsets(pair, off) == {}


def test_a_user_erased_during_the_fit_gets_no_offset(pair, monkeypatch):
    learn = calibration.learn

    def erase_then_learn(*arguments):
        with pair.trial.database.write() as connection:
            connection.execute(users_table.delete().where(users_table.c.name == "high"))
        return learn(*arguments)

    monkeypatch.setattr(calibration, "learn", erase_then_learn)
    assert offsets(pair).keys() == {"low"}
    with pair.trial.database.read() as connection:
        assert connection.exec_driver_sql("SELECT count(*) FROM offsets").scalar() == 1


def test_an_import_from_years_ago_keeps_its_offset_when_history_is_thinned(in_memory, monkeypatch):
    monkeypatch.setattr("provider.rules.devices.calibration.MOST_VISITS", 50)
    import_walk(in_memory, "away", NOON - 5 * YEAR_S, 66)
    for day in range(1, 8):
        import_walk(in_memory, "meter", NOON - day * 86400, 60)
    rule(in_memory, "meter", known_offset_db=0)
    assert offsets(in_memory)["away"].offset_db == pytest.approx(6, abs=0.5)
