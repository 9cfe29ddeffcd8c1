"""Spending: leases from quota, then burst, then the welcome grant, and denials."""

import pytest

from tests.support.in_memory import LYON, NOON, reading, walk

SLOT_END = NOON + 7200


@pytest.fixture
def granted(open_in_memory):
    """Makes a trial whose users have just been given quota for these demands."""

    def make(demands, **rules):
        fixed = {"scheme": "idf", "total": "fixed", "welcome_s": 0}
        in_memory = open_in_memory(quota=fixed | rules)
        for index, (user, demand) in enumerate(demands.items()):
            if user != "rider":
                in_memory.upload(user, walk(NOON, 60, index * 1000, speed=0))
            in_memory.demand(user, demand)
        in_memory.close()
        return in_memory

    return make


def bought(replies):
    return [(reply["source"], round(reply["charged_s"], 3)) for reply in replies]


def test_quota_then_burst_up_to_the_limit_then_welcome_then_a_denial(granted):
    in_memory = granted({"ann": 100}, welcome_s=70)
    replies = in_memory.spend("ann")
    assert bought(replies) == [
        *[("quota", 60), ("quota", 40), ("burst", 60), ("burst", 40)],
        *[("welcome", 60), ("welcome", 10), ("denied", 0)],
    ]
    assert [reply["remaining_s"] for reply in replies[:3]] == [40, 0, 0]
    assert all(reply["cells"] for reply in replies[:-1])
    denial = replies[-1]
    assert (denial["cells"], denial["reason"], denial["retry_at"]) == ([], "burst_limit", SLOT_END)
    slot = in_memory.trial.slots()[-1]
    assert (slot.used_s, slot.burst_s, slot.welcome_s, slot.denials) == (100, 100, 70, 1)
    assert in_memory.metric("leased_seconds_total", source="burst") == 100
    assert in_memory.metric("slot_used_seconds") == 100
    assert in_memory.metric("denials_total", reason="burst_limit") == 1


def test_the_pool_goes_in_order_of_arrival_and_never_touches_anothers_quota(granted):
    in_memory = granted({"ann": 60, "bo": 60, "cy": 60}, capacity_s=250)
    in_memory.send_all([(user, "service", {"id": "1"}) for user in ("ann", "bo")])
    in_memory.now += 60
    replies = in_memory.send_all([(user, "service", {"id": "2"}) for user in ("bo", "ann")])
    assert bought(reply for _, _, reply in replies) == [("burst", 60), ("burst", 10)]
    replies = in_memory.spend("cy")
    assert bought(replies) == [("quota", 60), ("denied", 0)]
    assert replies[-1]["reason"] == "pool_empty"
    slot = in_memory.trial.slots()[-1]
    assert slot.granted_s + slot.burst_s <= slot.total_s


def test_requests_inside_a_lease_are_free_even_in_one_commit(granted):
    in_memory = granted({"ann": 200})
    replies = in_memory.send_all([("ann", "service", {"id": name}) for name in "ab"])
    in_memory.now += 59
    replies = [reply for _, _, reply in replies] + [in_memory.request("ann")]
    assert bought(replies) == [("quota", 60), ("quota", 0), ("quota", 0)]
    assert {(reply["until"], len(reply["cells"])) for reply in replies} == {(NOON + 3660, 1)}


def test_a_repeated_id_is_charged_once_and_buys_no_later_look(granted):
    in_memory = granted({"ann": 200}, welcome_s=100)
    in_memory.request("ann", "r1")
    in_memory.now += 100
    in_memory.restart()
    again = in_memory.request("ann", "r1")
    assert (again["charged_s"], again["remaining_s"], again["cells"]) == (0, 140, [])
    in_memory.close()
    assert in_memory.request("ann", "r1")["welcome_s"] == 100


def test_a_lease_ends_with_its_slot(granted):
    in_memory = granted({"ann": 200})
    in_memory.now = SLOT_END - 15
    reply = in_memory.request("ann")
    assert (reply["charged_s"], reply["until"]) == (15, SLOT_END)
    in_memory.close()
    assert in_memory.request("ann")["source"] == "denied"


def test_declaring_nothing_is_no_way_into_the_pool(granted):
    assert granted({"ann": 0}).request("ann")["reason"] == "no_demand"


def test_a_burst_needs_a_contribution_in_this_slot_or_the_last(granted):
    in_memory = granted({"ann": 60, "rider": 60})
    assert in_memory.request("rider")["reason"] == "no_contribution"
    in_memory.upload("rider", [reading(in_memory.now)])
    assert in_memory.request("rider")["source"] == "burst"


def test_the_baselines_ask_for_no_contribution(granted):
    replies = granted({"rider": 60}, scheme="da").spend("rider")
    assert bought(replies) == [("quota", 60), ("burst", 60), ("denied", 0)]


def test_the_welcome_is_given_once_and_apart_from_the_total(in_memory):
    assert sum(reply["charged_s"] for reply in in_memory.spend("ann")) == 300
    assert in_memory.trial.slots()[0].total_s == 0
    in_memory.close()
    in_memory.restart()
    assert in_memory.request("ann")["source"] == "denied"


def test_the_map_is_an_energy_mean_within_the_box(in_memory):
    in_memory.upload("ann", [reading(NOON, laeq_db=50), reading(NOON + 1, laeq_db=70)])
    in_memory.upload("ann", [reading(NOON + 600, 5000, laeq_db=40)])
    lat, lon = LYON
    box = [lon - 0.01, lat - 0.01, lon + 0.01, lat + 0.01]
    assert [cell["laeq_db"] for cell in in_memory.request("ann", bbox=box)["cells"]] == [67.0]
    assert len(in_memory.request("ann")["cells"]) == 2
    assert in_memory.request("ann", bbox=[170, -90, -170, 90])["cells"] == []
