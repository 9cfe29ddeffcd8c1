import pytest

from hubbub.errors import InputError
from hubbub.recordings.fields import Hints
from provider.records.importing import import_file
from provider.review import steps
from provider.review.steps import review
from provider.rules.readings.sensor_logger import Buffer, LoggerFix
from provider.store.readings import logger_buffers
from provider.trial.folder import Trial
from tests.support.in_memory import NOON, reading, really, walk
from tests.support.trials.lived_trials import HOME, audited, live_in, rows_of
from tests.support.trials.maps import map_cells

DAY_S = 86_400
A_DAY = {"retention_days": 1}


def levels(trial):
    return {cell.h3: (cell.laeq_db, cell.seconds, cell.l50_db) for cell in map_cells(trial)}


@pytest.mark.both_stores
def test_old_readings_go_while_their_levels_stay_and_the_ledger_audits(open_in_memory):
    town = live_in(open_in_memory(store=A_DAY))
    trial = town.trial
    town.close()
    with trial.database.write() as connection:
        buffers = {1: NOON, 2: NOON + 3 * DAY_S}
        waiting = {
            user: Buffer(fixes=[LoggerFix(at, 45, 4, 5, at)]) for user, at in buffers.items()
        }
        logger_buffers.write(connection, waiting)
    before, count = levels(trial), trial.reading_count()

    steps.expire(trial.database, trial.settings, really(trial, NOON + DAY_S + 3599))
    assert trial.reading_count() == count

    steps.expire(trial.database, trial.settings, really(trial, NOON + DAY_S + 3600))
    assert trial.reading_count() == 205
    assert [slot.redacted for slot in trial.slots()] == [True, True, False, False, False]
    assert audited(trial).difference is None
    assert levels(trial) == before

    review(trial, really(trial, NOON + 2 * DAY_S))
    rows = rows_of(trial)
    assert rows["blocks"] == rows["visits"] == rows["fingerprints"] == []
    assert {tail[1:4] for tail in rows["tails"]} == {(0, 0, 0)}
    assert [user for user, _ in rows["logger_buffers"]] == [2]
    assert levels(trial).keys() == before.keys()
    assert audited(trial).difference is None

    town.close(48)
    assert town.upload("ann", walk(town.now - 20, 10, north_m=90_000))["accepted"] == 10
    town.close()
    assert audited(trial).difference is None


def test_in_a_long_slot_one_expired_hour_redacts_those_valued_against_it(open_in_memory):
    town = open_in_memory(store=A_DAY, clock={"slot_s": 7200})
    town.upload("ann", [reading(NOON + 10, **HOME)])
    town.close()
    town.upload("bob", [reading(NOON + 3700, **HOME)])
    town.close()
    steps.expire(town.trial.database, town.trial.settings, really(town.trial, NOON + DAY_S + 3600))
    assert town.trial.reading_count() == 1
    assert audited(town.trial).difference is None


def test_nothing_expires_by_default(in_memory):
    in_memory.upload("ann", walk(in_memory.now - 20, 10))
    review(in_memory.trial, really(in_memory.trial, NOON + 3650 * DAY_S))
    assert in_memory.trial.reading_count() == 10


def test_an_import_refuses_what_is_past_the_period(open_in_memory, tmp_path):
    trial = open_in_memory(store=A_DAY).trial
    now, path = trial.now(), tmp_path / "old.csv"
    rows = (f"{now - age_s:.0f},45.75,4.83,60\n" for age_s in (2 * DAY_S, DAY_S - 60))
    path.write_text("time,lat,lon,laeq_db\n" + "".join(rows))
    report = import_file(trial, path, Hints())
    assert (report.accepted, report.rejected) == (1, {"too_old": 1})


def test_a_live_batch_loses_what_is_past_the_period_and_is_told_the_bound(open_in_memory):
    town = open_in_memory(store=A_DAY)
    # The period starts on the hour, and the provider's clock stands at half past.
    earliest = NOON - DAY_S
    batch = [reading(earliest - 1), reading(earliest), reading(town.now - 1)]
    receipt = town.upload("ann", batch)
    assert (receipt["accepted"], receipt["rejected"]) == (2, {"too_old": 1})
    assert f"from {earliest} to" in receipt["notes"]["too_old"]
    assert open_in_memory().upload("ann", batch)["accepted"] == 3

    # A device that missed its receipt must not bring back a reading that has since expired.
    town.close()
    steps.expire(town.trial.database, town.trial.settings, really(town.trial, town.now))
    receipt = town.upload("ann", batch)
    assert (receipt["duplicate"], receipt["rejected"]) == (1, {"too_old": 2})
    assert town.trial.reading_count() == 1


def test_the_resolution_stays_fixed_once_only_the_archive_is_left(open_in_memory, monkeypatch):
    in_memory = open_in_memory(store=A_DAY)
    in_memory.trial.fix_resolution()
    in_memory.upload("ann", walk(NOON, 5))
    steps.expire(
        in_memory.trial.database,
        in_memory.trial.settings,
        really(in_memory.trial, NOON + 2 * DAY_S),
    )
    assert in_memory.trial.reading_count() == 0
    monkeypatch.setenv("HUBBUB_MAP_RESOLUTION", "9")
    with (
        Trial.open(in_memory.trial.folder) as trial,
        pytest.raises(InputError, match="mapped at 10"),
    ):
        trial.fix_resolution()
