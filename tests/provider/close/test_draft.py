"""What a slot's readings are worth, what they cost, and the quotas that follow."""

import json
import math

import pytest

from hubbub import incentives
from provider.people.enrolment import Roster
from provider.trial.folder import Trial
from tests.support.in_memory import NOON, InMemoryProvider, decoded, reading, walk

FIXED_SIGMA = {"sigma": 0.25}


def precision(seconds):
    return 1 / (7**2 + 3.9**2 / (seconds / 20))


def bits(*seconds):
    return math.log2(1 + 6.3**2 * sum(map(precision, seconds))) / 2


def stand(start, seconds, north_m=0, **fields):
    return walk(start, seconds, north_m, speed=0, **fields)


def contributions(in_memory, slots=1):
    return {user: quota["contribution"] for user, quota in in_memory.close(slots).items()}


class TestContribution:
    def test_a_cell_shares_its_information_by_precision(self, in_memory):
        in_memory.upload("ann", stand(NOON, 100))
        in_memory.upload("bo", stand(NOON + 1000, 20))
        in_memory.upload("alone", stand(NOON, 20, north_m=1000))
        share = precision(100) / (precision(100) + precision(20))
        assert contributions(in_memory) == pytest.approx(
            {"ann": bits(100, 20) * share, "bo": bits(100, 20) * (1 - share), "alone": bits(20)}
        )

    def test_a_higher_rate_and_overlaps_earn_nothing(self, in_memory):
        in_memory.upload("one", [reading(NOON, duration_s=60)])
        in_memory.upload(
            "ten-hz", [reading(NOON + i / 10, 1000, duration_s=0.1) for i in range(600)]
        )
        in_memory.upload("overlap", [reading(NOON + i, 2000, duration_s=60 - i) for i in range(60)])
        assert list(contributions(in_memory).values()) == pytest.approx([bits(60)] * 3)

    def test_a_poor_fix_is_discounted(self, in_memory):
        in_memory.upload("good", stand(NOON, 60))
        in_memory.upload("poor", stand(NOON, 60, 1000, accuracy_m=50))
        earned = contributions(in_memory)
        assert 0.7 < earned["poor"] / earned["good"] < 0.9

    @pytest.mark.parametrize(("age", "worth"), [(1, 1), (2, 0.5), (5, 1 / 16)])
    def test_a_late_reading_is_halved_for_each_slot_past_the_first(self, in_memory, age, worth):
        in_memory.upload("ann", stand(NOON - age * 3600, 60))
        assert contributions(in_memory)["ann"] == pytest.approx(bits(60) * worth)

    def test_a_late_reading_earns_only_what_it_adds(self, in_memory):
        in_memory.upload("ann", stand(NOON, 60))
        in_memory.upload("split", stand(NOON, 60, 1000))
        in_memory.close()
        in_memory.upload("late", stand(NOON, 30))
        in_memory.upload("split", stand(NOON + 60, 60, 1000))
        assert contributions(in_memory) == pytest.approx(
            {"late": bits(60, 30) - bits(60), "split": bits(120) - bits(60)}
        )


class TestCost:
    def an_hour(self, in_memory, user, **fields):
        for minute in range(60):
            in_memory.now = NOON + minute * 60 + 59
            in_memory.upload(user, walk(NOON + minute * 60, 60, minute * 84), **fields)

    def test_an_ordinary_cellular_hour_costs_about_one_and_a_mains_node_the_floor(self, in_memory):
        in_memory.enrol("node", device="node", network="wifi")
        self.an_hour(in_memory, "phone")
        self.an_hour(in_memory, "node")
        quotas = in_memory.close()
        assert 0.7 < quotas["phone"]["cost"] < 1.3
        assert quotas["node"]["cost"] == 0.05

    def test_a_claim_of_wifi_counts_only_where_the_operator_allows(self, in_memory):
        in_memory.enrol("trusted", believe_network=True)
        for user in ("trusted", "doubted"):
            in_memory.upload(user, walk(NOON, 1500), network="wifi")
        in_memory.close()
        charge = {row.user: row.data_charge for row in in_memory.trial.ledger(NOON + 3600)}
        assert charge["trusted"] == 0 < charge["doubted"]

    @pytest.mark.parametrize(("zone", "price"), [("UTC", 0.04), ("Pacific/Auckland", 0.01)])
    def test_the_charge_is_the_bytes_at_the_price_of_the_local_hour(
        self, open_in_memory, zone, price
    ):
        in_memory = open_in_memory(clock={"time_zone": zone})
        in_memory.enrol("ann", price_per_mb=0.04, off_peak_price_per_mb=0.01)
        payload = json.dumps({"id": "b", "readings": walk(NOON, 100)}).encode()
        in_memory.send("ann", "readings", payload)
        in_memory.close()
        (row,) = in_memory.trial.ledger(NOON + 3600)
        assert row.data_charge == pytest.approx(len(payload) / 1e6 * price)


def three_walkers_and_a_rider(in_memory):
    for index, (user, demand) in enumerate({"ann": 1800, "bo": 600, "cy": 3000}.items()):
        in_memory.upload(user, walk(NOON, 300 * (index + 1), index * 5000))
        in_memory.demand(user, demand)
    in_memory.demand("rider", 900)
    quotas = in_memory.close()
    return {name: [quota[name] for quota in quotas.values()] for name in quotas["ann"]}


@pytest.mark.parametrize("capacity_s", [1500, 36000])
@pytest.mark.parametrize("scheme", ["ea", "da", "idf", "itf", "ne", "itf-ccp"])
def test_quotas_are_the_scheme_on_the_published_inputs(open_in_memory, scheme, capacity_s):
    rules = {"scheme": scheme, "capacity_s": capacity_s, "total": "fixed", **FIXED_SIGMA}
    sent = three_walkers_and_a_rider(open_in_memory(quota=rules))
    demand = {"demand": sent["demand_s"], "total": capacity_s}
    worth = {"contribution": sent["contribution"], "cost": sent["cost"], "qos": sent["qos"][0]}
    expected = {
        "ea": incentives.equal(**demand),
        "da": incentives.by_demand(**demand),
        "idf": incentives.idf(**demand, contribution=sent["contribution"]),
        "itf": incentives.itf(**demand, **worth),
        "ne": incentives.equilibrium(**worth, total=capacity_s).clip(max=3600),
        "itf-ccp": incentives.itf_ccp(**demand, **worth, sigma=sent["sigma_s"], alpha=0.05),
    }[scheme]
    assert sent["quota_s"] == pytest.approx(expected.tolist())
    assert (sent["quota_s"][3] > 0) == (scheme in ("ea", "da"))
    assert 0 < sum(sent["quota_s"]) <= capacity_s


@pytest.mark.parametrize("target", [1, 100])
def test_the_total_follows_the_qos_up_to_the_capacity(open_in_memory, target):
    sent = three_walkers_and_a_rider(open_in_memory(quota={"qos_target_bits": target}))
    qos = sum(sent["contribution"]) / target
    assert sent["qos"][0] == pytest.approx(qos)
    assert sent["total_s"][0] == pytest.approx(36000 * min(1, qos))


def test_declaring_the_advice_under_itf_ccp_takes_the_whole_total(open_in_memory):
    rules = {"capacity_s": 1500, "total": "fixed", **FIXED_SIGMA}
    sent = three_walkers_and_a_rider(open_in_memory(quota=rules))
    assert sum(sent["equilibrium_s"]) * (1 - 0.25 * 1.6448536) == pytest.approx(1500)


@pytest.mark.parametrize("scheme", ["ea", "da", "idf", "itf", "ne", "itf-ccp"])
def test_a_slot_with_nobody_or_with_no_contribution_closes(open_in_memory, scheme):
    in_memory = open_in_memory(quota={"scheme": scheme})
    assert in_memory.close() == {}
    in_memory.demand("rider", 60)
    assert in_memory.close()["rider"]["quota_s"] == 0


def test_the_last_demand_counts_and_holds_for_one_slot_unless_standing(in_memory):
    in_memory.demand("once", 100, standing=True)
    in_memory.demand("once", 200)
    in_memory.demand("always", 300, standing=True)
    assert {user: q["demand_s"] for user, q in in_memory.close().items()} == {
        "once": 200,
        "always": 300,
    }
    assert list(in_memory.close()) == ["always"]


def test_a_slot_closes_once_and_not_early(in_memory):
    in_memory.demand("ann", 100, standing=True)
    assert in_memory.transactions.close_if_due(NOON + 3599.999) == []
    assert in_memory.close()
    in_memory.restart()
    assert (
        in_memory.transactions.close_if_due(NOON + 3600)
        == in_memory.transactions.close_if_due(NOON)
        == []
    )


def test_after_downtime_one_close_turns_old_contributions_into_present_quota(in_memory):
    in_memory.upload("ann", stand(NOON, 60))
    in_memory.demand("ann", 100)
    quota = in_memory.close(slots=5)["ann"]
    assert (quota["slot_start"], quota["contribution"]) == (
        NOON + 5 * 3600,
        pytest.approx(bits(60)),
    )
    assert quota["quota_s"] > 0
    assert [slot.start for slot in in_memory.trial.slots()] == [NOON, NOON + 5 * 3600]


def test_the_same_quotas_are_announced_after_a_restart(in_memory):
    in_memory.upload("ann", stand(NOON, 60))
    quota = in_memory.close()["ann"]
    in_memory.restart()
    assert decoded(in_memory.transactions.announcements())[1:] == [("ann", "quota", quota)]


def test_slots_never_overlap_when_their_length_changes(in_memory, monkeypatch):
    monkeypatch.setenv("HUBBUB_CLOCK_SLOT_S", "7200")
    with Trial.open(in_memory.trial.folder) as trial:
        longer = InMemoryProvider(trial)
        longer.close()
        longer.close()
        hours = [((s.start - NOON) / 3600, (s.end - NOON) / 3600) for s in trial.slots()]
    assert hours == [(0, 1), (1, 2), (2, 4)]


def test_a_revoked_user_is_refused_and_gets_no_quota(in_memory):
    in_memory.upload("ann", stand(NOON, 60))
    Roster(in_memory.trial).revoke(["ann"])
    assert in_memory.upload("ann", stand(NOON + 60, 60))["reason"] == "not_enrolled"
    assert in_memory.close() == {}
