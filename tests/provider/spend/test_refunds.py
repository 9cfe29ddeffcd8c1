"""Ending a look: what comes back, where it goes, and that no repeat or delay makes more of it."""

import random

import pytest
from sqlalchemy import text

from provider.review.steps import review
from provider.store.ledger import stored_leases
from tests.support.in_memory import NOON, InMemoryProvider, walk
from tests.support.trials.lived_trials import audited
from tests.support.trials.studies import ARMS, enrol_by_arm

RULES = {"scheme": "idf", "total": "fixed", "welcome_s": 70}


def earn(in_memory, *users):
    for index, user in enumerate(users):
        in_memory.upload(user, walk(NOON, 60, index * 1000, speed=0))
        in_memory.demand(user, 100, standing=True)
    in_memory.close()
    return in_memory


@pytest.fixture
def provider(open_in_memory):
    return earn(open_in_memory(quota=RULES), "ann")


def look(provider, seconds, user="ann", request_id=None):
    bought = provider.request(user, request_id)
    provider.now += seconds
    return bought, provider.request(user, done=True, lease=bought["id"])


def sql(provider, statement):
    with provider.trial.database.write() as connection:
        result = connection.execute(text(statement))
        return result.all() if result.returns_rows else None


@pytest.mark.both_stores
def test_each_source_gets_back_what_was_not_seen(provider):
    seen = [2, 25.5, 58, 1, 30, 59, 2, 0, 15, 60]
    looks = [look(provider, seconds) for seconds in seen]
    assert [(b["source"], b["charged_s"] - d["refunded_s"]) for b, d in looks] == [
        *[("quota", 10), ("quota", 25.5), ("quota", 58), ("quota", 6.5)],
        *[("burst", 30), ("burst", 59), ("burst", 10), ("burst", 1)],
        *[("welcome", 15), ("welcome", 55)],
    ]
    first, welcomed = looks[0][1], looks[8][1]
    assert (first["remaining_s"], first["cells"], first["until"]) == (90, [], first["now"])
    assert (welcomed["source"], welcomed["welcome_s"]) == ("welcome", 55)
    slot = provider.trial.slots()[-1]
    assert (slot.used_s, slot.burst_s, slot.welcome_s, slot.denials) == (100, 100, 70, 0)
    for source, used_s in (("quota", 100), ("burst", 100), ("welcome", 70)):
        leased, refunded = (
            provider.metric(f"{name}_seconds_total", source=source)
            for name in ("leased", "refunded")
        )
        assert (leased - refunded, refunded > 0) == (used_s, True)
    assert audited(provider.trial).difference is None


def test_a_refund_counts_as_quota_left_over_and_not_as_map_time(provider):
    look(provider, 60)
    look(provider, 2)
    assert provider.metric("slot_used_seconds") == 70
    provider.close()
    review(provider.trial, provider.now)
    assert provider.metric("spent_quotas_total", left_over="true") == 1
    assert sql(provider, "SELECT sum(map_s) FROM person_days") == [(70,)]


def test_no_repeat_or_late_done_ends_a_later_lease(provider):
    idle = provider.request("ann", "idle", done=True)
    assert (idle["remaining_s"], idle["source"], idle["refunded_s"]) == (100, "quota", 0)
    provider.request("ann", "r1")
    assert provider.request("ann", "d1", done=True)["refunded_s"] == 50
    again = provider.request("ann", "r1")
    assert (again["charged_s"], again["cells"], again["remaining_s"]) == (0, [], 90)
    running = provider.request("ann", "r2")
    provider.restart()
    for name, fields in (("idle", {}), ("d1", {}), ("late", {"lease": "r1"})):
        reply = provider.request("ann", name, done=True, **fields)
        assert (reply["until"], reply["remaining_s"], reply["cells"]) == (running["until"], 30, [])
    assert audited(provider.trial).difference is None


def test_a_look_that_its_own_done_overtook_buys_nothing(provider):
    provider.request("ann", done=True, lease="r1")
    reply = provider.request("ann", "r1")
    assert (reply["charged_s"], reply["cells"], reply["remaining_s"]) == (0, [], 100)


def test_a_done_that_crosses_a_close_changes_neither_slot(provider):
    provider.now = provider.transactions.slot.end - 40
    provider.request("ann", "early", done=True)
    assert provider.request("ann")["charged_s"] == 40
    provider.upload("ann", walk(provider.now - 60, 60))
    provider.close()
    closed = provider.trial.slots()[-2]
    assert provider.request("ann", done=True)["refunded_s"] == 0
    provider.request("ann")
    assert provider.request("ann", "early", done=True)["refunded_s"] == 0
    assert (provider.trial.slots()[-2], closed.used_s) == (closed, 40)
    assert audited(provider.trial).difference is None


def test_a_done_does_not_wait_for_the_map_unless_behind_a_look(provider, monkeypatch):
    provider.request("ann")
    with monkeypatch.context() as loading:
        loading.setattr("provider.noisemap.replies.LiveMap.refresh", lambda *_: False)
        assert provider.request("bo") is provider.request("bo", done=True) is None
        assert provider.request("ann", done=True)["refunded_s"] == 50
    assert len(provider.transactions.resume(provider.now)) == 2
    assert provider.trial.slots()[-1].welcome_s == 10


def test_each_arm_is_refunded_in_its_own_market_and_a_free_map_counts_what_was_seen(open_in_memory):
    provider = open_in_memory(quota=RULES, arms=ARMS, study={"seed": 1})
    names = {arm: found[0] for arm, found in enrol_by_arm(provider, 4).items()}
    earn(provider, *names.values())
    _, free = look(provider, 20, names["control"])
    bought, paid = look(provider, 15, names["reward"])
    assert (free["free"], free["refunded_s"]) == (True, 0)
    assert paid["refunded_s"] == bought["charged_s"] - 15 > 0
    markets = provider.trial.markets(provider.transactions.slot)
    spent = {market.arm: (market.used_s, market.free_s) for market in markets if market.arm}
    assert spent == {"control": (0, 20), "reward": pytest.approx((15, 0))}
    assert audited(provider.trial).difference is None


@pytest.mark.both_stores
def test_any_order_through_two_providers_balances(open_in_memory):
    first = earn(open_in_memory(quota=RULES | {"capacity_s": 300}), "ann", "bo")
    second, draw = InMemoryProvider(first.trial, first.now), random.Random(1)
    second.enrol = lambda _: None
    net_s = 0
    for step in range(120):
        first.now += draw.choice([0, 0.3, 4, 17])
        second.now = first.now + draw.uniform(0, 0.5)
        number = step // 3 - draw.choice([0, 0, 1, 5])
        done = {"id": f"d{number}", "done": True, "lease": draw.choice([None, f"r{number}"])}
        bodies = draw.choices([{"id": f"r{number}"}, done], k=2)
        group = [(draw.choice(["ann", "bo"]), "service", body) for body in bodies]
        for _, _, reply in draw.choice([first, second]).send_all(group):
            net_s += reply["charged_s"] - reply.get("refunded_s", 0)
    slot = first.trial.slots()[-1]
    assert slot.used_s + slot.burst_s + slot.welcome_s == pytest.approx(net_s)
    with first.trial.database.read() as connection:
        leases = stored_leases.leases_in(connection, slot.start)
    assert {lease.source for lease in leases if lease.refunded_s} == {"quota", "burst", "welcome"}
    assert audited(first.trial).difference is None


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("UPDATE leases SET refunded_s = 39", "ann's refund is stored as 40"),
        ("UPDATE leases SET seconds = 12, refunded_s = 48", "the cost of ann's lease 'r1'"),
        ("UPDATE leases SET ended_at = ended_at + 1", "the cost of ann's lease 'r1'"),
        ("UPDATE leases SET ended_at = NULL", "the cost of ann's lease 'r1'"),
        ("DELETE FROM lease_ends", "ann's refund is stored as 0"),
        ("UPDATE quotas SET used_s = 10", "ann's used_s"),
    ],
)
def test_the_audit_finds_an_altered_refund(provider, change, named):
    look(provider, 20, request_id="r1")
    sql(provider, change)
    assert named in audited(provider.trial).difference


@pytest.mark.parametrize("fields", [{"done": "yes"}, {"done": 0}, {"done": True, "lease": 7}])
def test_a_malformed_done_is_refused_by_its_id_and_costs_nothing(provider, fields):
    error = provider.request("ann", "d1", **fields)
    assert (error["id"], error["detail"].split()[0]) == ("d1", [*fields][-1])
    assert provider.trial.slots()[-1].used_s == 0
