"""The field rules as plain MQTT clients meet them, on a real `hubbub serve`."""

from contextlib import ExitStack

import pytest

from hubbub import incentives
from tests.support.in_memory import NOON, walk
from tests.support.servers.served import Device, Served, create_trial, hubbub
from tests.support.trials.field_trials import field_rules
from tests.support.trials.lived_trials import noisy
from tests.support.waiting import wait_until

_INPUTS = {"demand": "demand_s", "sigma": "sigma_s"} | {
    name: name for name in ("alpha", "contribution", "cost")
}


def test_a_walk_buys_the_map_later_pays_once_and_betrays_nobody(tmp_path):
    rules = field_rules(clock={"start": NOON}, quota={"welcome_s": 0})
    with Served(create_trial(tmp_path, **rules)) as served, ExitStack() as stack:
        names = ("lone", "follower", "rests")
        phones = {name: stack.enter_context(Device(served.enrol(name))) for name in names}
        asking = set()

        def a_slot(**walks):
            """Each walks, as (seconds, metres north). Every quota must follow from its inputs."""
            start = served.trial.slots()[-1].start
            served.trial.skip_clock(start + 1800)
            ping = {"id": "ping", "readings": []}
            wait_until(lambda: phones["lone"].ask("readings", ping)["now"] >= start + 1800)
            for name, (seconds, north_m) in walks.items():
                asking.add(name)
                phones[name].send("demand", {"demand_s": 600, "standing": True})
                readings = noisy(walk(start, seconds, north_m), [start, *name.encode()])
                receipt = phones[name].ask("readings", {"id": str(start), "readings": readings})
                assert receipt["accepted"] == seconds
            opened = served.next_slot()
            quotas = {name: phones[name].hear("quota", slot_start=opened.start) for name in asking}
            told = list(quotas.values())
            inputs = {name: [quota[field] for quota in told] for name, field in _INPUTS.items()}
            again = incentives.itf_ccp(**inputs, total=told[0]["total_s"], qos=told[0]["qos"])
            assert again.tolist() == pytest.approx([quota["quota_s"] for quota in told])
            return quotas

        first = a_slot(lone=(600, 0), rests=(1200, 5000))
        assert first["rests"]["quota_s"] > first["lone"]["quota_s"] > 0
        # The lone walker found nobody there, so theirs is what that walk earns on an empty street.
        assert a_slot(follower=(600, 0))["follower"]["added"] == first["lone"]["added"] > 1
        assert 0 < a_slot(lone=(600, 0))["lone"]["added"] < first["lone"]["added"] / 2
        for _ in range(8):
            rested = a_slot()["rests"]
        assert rested["slot_start"] == first["rests"]["slot_start"] + 10 * 3600
        reply = phones["rests"].ask("service", {"id": "later"})
        assert (rested["added"], reply["source"], reply["charged_s"]) == (0, "quota", 60)
        assert reply["cells"]
        assert served.metric("effort_ratio") == 1
    assert hubbub("audit", "--dir", tmp_path).returncode == 0
