import gzip
import sqlite3
from contextlib import closing

import pytest

from provider.people.enrolment import Roster
from provider.people.erasure import erase
from provider.review.steps import expire
from provider.store.engine.database import Database
from provider.store.readings import blocks, refusals
from tests.support.in_memory import reading, really, walk
from tests.support.store_a_trial import STORED

SWAPPED = [45.7, 4.8, 45.8, 4.9]


def refused(provider, since=0):
    with provider.trial.database.read() as connection:
        return {(each.user, each.reason): each for each in refusals.since(connection, since)}


@pytest.mark.both_stores
def test_refusals_are_counted_in_all_and_since_the_last_accepted_reading(open_in_memory):
    provider = open_in_memory()

    def counts_after(*readings):
        provider.now += 60
        provider.upload("ada", [reading(provider.now - 9 + n, **f) for n, f in enumerate(readings)])
        return {why: (r.readings, r.in_a_row) for (_, why), r in refused(provider).items()}

    loud, vague, sound = {"laeq_db": 200}, {"accuracy_m": 900}, {}
    assert counts_after(sound) == {}
    assert counts_after(loud, loud, vague) == {"bad_level": (2, 2), "poor_fix": (1, 1)}
    assert counts_after(loud) == {"bad_level": (3, 3), "poor_fix": (1, 1)}
    assert counts_after(sound, vague) == {"bad_level": (3, 0), "poor_fix": (2, 0)}
    assert counts_after(loud) == {"bad_level": (4, 1), "poor_fix": (2, 0)}
    assert list(refused(provider, provider.now - 1)) == [("ada", "bad_level")]


@pytest.mark.both_stores
def test_a_swapped_area_is_told_from_being_elsewhere(open_in_memory):
    provider = open_in_memory(study={"area": SWAPPED})
    provider.upload("ada", walk(provider.now - 60, 60))
    provider.upload("bob", [reading(provider.now, lat=48.85, lon=2.35)])
    found = {user: each.looks_swapped for (user, _), each in refused(provider).items()}
    assert found == {"ada": True, "bob": False}


def test_a_repeated_batch_is_neither_refused_nor_new(open_in_memory):
    provider = open_in_memory()
    sent, first = walk(provider.now - 60, 60), provider.now
    provider.upload("ada", sent)
    provider.now += 60
    assert provider.upload("ada", sent)["duplicate"] == 60
    assert not refused(provider)
    assert Roster(provider.trial).listing()[0]["last_seen"] == first


def test_refusals_go_with_an_erasure_and_with_retention(open_in_memory):
    provider = open_in_memory(store={"retention_days": 1})
    trial = provider.trial
    for name in ("ada", "bob"):
        provider.upload(name, [reading(provider.now, laeq_db=200)])
    ada = refused(provider)["ada", "bad_level"].user_id
    erase(trial, ["ada"])
    with trial.database.read() as connection:
        assert not refusals.of(connection, ada)
    assert list(refused(provider)) == [("bob", "bad_level")]
    expire(trial.database, trial.settings, really(trial, provider.now + 2 * 86_400))
    assert not refused(provider)


def test_an_upgrade_forgets_that_a_refused_batch_counted_as_measuring(tmp_path):
    (tmp_path / "hubbub.db").write_bytes(
        gzip.decompress((STORED / "0007/hubbub.db.gz").read_bytes())
    )
    with closing(sqlite3.connect(tmp_path / "hubbub.db")) as old, old:
        seen = dict(old.execute("SELECT user_id, last_seen FROM tails"))
        old.execute("INSERT INTO tails VALUES (999, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1e9)")
    with (
        closing(Database("sqlite:///hubbub.db", tmp_path)) as database,
        database.read() as connection,
    ):
        tails = blocks.read_tails(connection, [*seen, 999])
    assert {user: last_seen for user, (_, last_seen) in tails.items()} == seen | {999: 0}
