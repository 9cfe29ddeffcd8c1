"""Two providers on one PostgreSQL, without sockets, so that the test picks who gets what."""

import copy
import json
import math
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from benchmarks.inputs.traffic import Walkers
from provider.close.audit import audit
from provider.records import export_rewards
from provider.review.steps import review
from tests.support.in_memory import NOON, reading, walk


@pytest.fixture
def pair(open_in_memory, postgres):
    def make(**sections):
        one = open_in_memory(store={"url": postgres.new_database()}, **sections)
        other = copy.copy(one)
        other.restart()
        return one, other

    return make


def assert_audits(trial):
    with trial.database.read() as connection:
        assert audit(connection).difference is None


def at_once(*jobs):
    start = threading.Barrier(len(jobs))

    def run(job):
        start.wait()
        return job()

    with ThreadPoolExecutor(len(jobs)) as pool:
        return list(pool.map(run, jobs))


def test_a_batch_that_reaches_both_at_once_is_stored_once(pair):
    one, other = pair()
    one.enrol("ann")
    for minute in range(15):
        readings = walk(NOON + 60 * minute, 60, north_m=84 * minute)
        receipts = at_once(*(lambda c=c, r=readings: c.upload("ann", r) for c in (one, other)))
        assert sorted((r["accepted"], r["duplicate"]) for r in receipts) == [(0, 60), (60, 0)]
    one.close()
    assert_audits(one.trial)


def test_a_jump_is_seen_across_providers(pair):
    one, other = pair()
    one.upload("ann", walk(NOON, 30))
    assert other.upload("ann", [reading(NOON + 30, north_m=50_000)])["rejected"] == {"jump": 1}
    assert one.upload("ann", walk(NOON + 31, 5, north_m=43))["accepted"] == 5


def test_requests_through_both_at_once_overdraw_neither_a_quota_nor_the_pool(pair):
    one, other = pair(quota={"total": "fixed", "capacity_s": 1500, "welcome_s": 0})
    users = [f"user{number}" for number in range(6)]
    for number, user in enumerate(users):
        one.upload(user, walk(NOON, 60, north_m=500 * number))
        other.demand(user, 300)
    quotas = one.close()
    assert sum(quota["quota_s"] for quota in quotas.values()) < 1200

    charged = {user: {"quota": 0, "burst": 0, "denied": 0} for user in users}
    for turn in range(12):
        one.now = other.now = NOON + 3600 + 61 * turn
        # On even turns both get every user's request; on odd ones they race for the pool.
        shares = (users, users[::-1]) if turn % 2 == 0 else (users[:3], users[3:])
        jobs = [
            lambda c=c, share=share, turn=turn: c.send_all(
                [(user, "service", {"id": f"{id(c)}-{turn}"}) for user in share]
            )
            for c, share in zip((one, other), shares, strict=True)
        ]
        for replies in at_once(*jobs):
            for user, _, reply in replies:
                charged[user][reply["source"]] += reply["charged_s"]
    for user in users:
        assert charged[user]["quota"] == pytest.approx(quotas[user]["quota_s"])
    spent_s = math.fsum(seconds for its in charged.values() for seconds in its.values())
    assert 1499.99 < spent_s <= 1500
    assert_audits(one.trial)


def test_a_provider_that_missed_a_close_neither_repeats_it_nor_books_to_the_old_slot(pair):
    one, other = pair()
    one.upload("ann", walk(NOON, 60))
    assert list(one.close()) == ["ann"]
    other.upload("bob", walk(NOON, 60))
    assert other.transactions.close_if_due(one.now) == []
    assert list(one.close()) == ["bob"]
    other.now = one.now
    assert other.transactions.close_if_due(one.now) == []
    assert len(one.trial.slots()) == 3
    assert_audits(one.trial)


def test_the_same_messages_give_the_same_ledger_on_both_stores(open_in_memory, postgres):
    ledgers = []
    for url in ("sqlite:///hubbub.db", postgres.new_database()):
        in_memory = open_in_memory(store={"url": url}, quota={"capacity_s": 20_000})
        walkers, rng = Walkers(12, NOON, reading_s=10), np.random.default_rng(0)
        for name in walkers.names:
            in_memory.demand(name, int(rng.integers(100, 2000)), standing=True)
        for _ in range(3):
            for _ in range(5):
                batches = [json.loads(payload) for _, payload in walkers.batches(60)]
                in_memory.now = max(in_memory.now + 61, walkers.now)
                mail = [(n, "readings", b) for n, b in zip(walkers.names, batches, strict=True)]
                asking = rng.choice(walkers.names, 6).tolist()
                mail += [(name, "service", {"id": f"r{in_memory.now}"}) for name in asking]
                in_memory.send_all(mail + mail[:2])
            in_memory.close()
            walkers.now = in_memory.now
            review(in_memory.trial, in_memory.now)
        assert_audits(in_memory.trial)
        with in_memory.trial.database.read() as connection:
            ledgers.append(list(export_rewards.ledger_rows(connection)))
    assert len(ledgers[0]) == 36
    assert any(row[export_rewards.LEDGER_COLUMNS.index("used_s")] for row in ledgers[0])
    for on_sqlite, on_postgresql in zip(*ledgers, strict=True):
        # The engines may add the same numbers in another order.
        close = [pytest.approx(v, rel=1e-9) if isinstance(v, float) else v for v in on_sqlite]
        assert list(on_postgresql) == close
