"""Each arm is a market of its own."""

import json
import re
from pathlib import Path

import msgspec
import numpy as np
import pytest
from sqlalchemy import text

from hubbub import incentives
from provider.doctor.rewards import check_effort
from provider.explanation import gathering, wording
from provider.people.erasure import erase
from provider.records import export_rewards
from provider.store.people import directory
from tests.support.trials.field_trials import field_rules, go_for_a_walk
from tests.support.trials.lived_trials import audited
from tests.support.trials.studies import ARMS, enrol_by_arm

THREE = {
    "lavender": {"scheme": "open"},
    "marigold": {"scheme": "itf-ccp", "weight": 2},
    "nasturtium": {"scheme": "idf", "welcome_s": 0, "half_life_s": 7200},
}


def lived(in_memory, count=12, demand_s=600):
    """Everyone walks apart, and a slot closes. Returns each arm's names, and the quotas."""
    names = enrol_by_arm(in_memory, count)
    for number in range(count):
        go_for_a_walk(in_memory, f"p{number}", 40 + 15 * number, 500 * number, demand_s)
    return names, in_memory.close()


def markets(in_memory):
    return {each.arm: each for each in in_memory.trial.markets(in_memory.trial.slots()[-1])}


@pytest.mark.both_stores
def test_each_arm_shares_its_own_total_by_its_own_scheme(open_in_memory):
    in_memory = open_in_memory(**field_rules(), arms=THREE, study={"seed": 1})
    in_memory.enrol("pi", device="node")
    go_for_a_walk(in_memory, "pi", north_m=-900)
    names, quotas = lived(in_memory)

    def column(arm, key):
        return np.array([quotas[name][key] for name in names[arm]])

    def given(arm, *keys):
        inputs = {key.removesuffix("_s"): column(arm, key) for key in keys}
        return inputs | {"total": column(arm, "total_s")[0]}

    inputs = given("marigold", "demand_s", "sigma_s", "alpha", "contribution", "cost")
    expected = incentives.itf_ccp(**inputs, qos=column("marigold", "qos")[0])
    assert column("marigold", "quota_s") == pytest.approx(expected)
    expected = incentives.idf(**given("nasturtium", "demand_s", "contribution"))
    assert column("nasturtium", "quota_s") == pytest.approx(expected)
    assert expected.min() > 0
    assert set(column("nasturtium", "half_life_s")) == {7200}
    assert set(column("lavender", "scheme")) == {"open"}
    assert quotas["pi"]["total_s"] == markets(in_memory)[""].total_s > 0

    told = [quotas, [in_memory.request(name) for name in quotas]]
    with in_memory.trial.database.read() as connection:
        told.append([directory.records_of(connection, user) for user in range(1, 14)])
        header, *rows = export_rewards.LEDGER_COLUMNS, *export_rewards.ledger_rows(connection)
    assert not re.search("|".join(THREE), json.dumps(told))
    for row in (dict(zip(header, row, strict=True)) for row in rows):
        assert row["user"] in names.get(row["arm"], ["pi"])
        assert (row["scheme"], row["total_s"]) == tuple(
            map(quotas[row["user"]].get, ("scheme", "total_s"))
        )
    in_memory.restart()
    assert len(in_memory.transactions.announcements()) == 1 + len(quotas)
    in_memory.close(3)
    erase(in_memory.trial, [names["marigold"][0]])
    in_memory.close()
    assert audited(in_memory.trial).difference is None


def test_the_capacity_is_split_by_people_unless_an_arm_names_its_own(open_in_memory):
    arms = {"a": {"weight": 3}, "b": {}, "c": {"capacity_s": 77}}
    in_memory = open_in_memory(quota={"total": "fixed", "capacity_s": 2000}, arms=arms)
    names, _ = lived(in_memory, 20)
    totals = {arm: each.total_s for arm, each in markets(in_memory).items()}
    assert totals == pytest.approx(
        {"": 0, "a": 100 * len(names["a"]), "b": 100 * len(names["b"]), "c": 77}
    )
    assert in_memory.trial.slots()[-1].total_s == pytest.approx(sum(totals.values()))


@pytest.mark.both_stores
def test_an_arm_that_drains_its_pool_leaves_the_others_whole(open_in_memory):
    rules = {"total": "fixed", "capacity_s": 1200, "burst_limit": 50, "welcome_s": 0}
    in_memory = open_in_memory(quota=rules, arms={"a": {}, "b": {}}, study={"seed": 1})
    names, _ = lived(in_memory, 6, demand_s=100)
    began = in_memory.now
    assert in_memory.spend(names["a"][0])[-1]["reason"] == "pool_empty"
    after = markets(in_memory)
    assert after["a"].granted_s + after["a"].burst_s == pytest.approx(after["a"].total_s)
    assert after["b"].burst_s == 0
    in_memory.now = began
    assert "burst" in [reply["source"] for reply in in_memory.spend(names["b"][0])]
    assert audited(in_memory.trial).difference is None


def test_the_open_map_is_free_from_the_first_moment_and_without_end(open_in_memory):
    in_memory = open_in_memory(arms=ARMS, quota={"welcome_s": 0, "lease_s": 900})
    names = enrol_by_arm(in_memory, 6)
    free, paying = names["control"][0], names["reward"][0]
    assert in_memory.request(paying)["source"] == "denied"
    for _ in range(8):
        reply = in_memory.request(free)
        assert (reply["free"], reply["charged_s"], reply["until"]) == (True, 0, in_memory.now + 900)
        assert in_memory.request(free)["until"] == reply["until"]
        in_memory.now = reply["until"]
        in_memory.transactions.close_if_due(in_memory.now)
    assert sum(slot.free_s for slot in in_memory.trial.slots()) == 7200
    assert audited(in_memory.trial).difference is None


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ("UPDATE markets SET total_s = total_s + 9 WHERE arm = 'reward'", "in arm reward, total_s"),
        ("UPDATE markets SET share = 0.5 WHERE arm = ''", "shares is 1.5"),
        ("UPDATE markets SET burst_s = 5 WHERE arm = ''", "outside the arms, burst_s"),
        ("UPDATE slots SET granted_s = 1 WHERE NOT closed", "granted_s is stored as 1,"),
        ("DELETE FROM markets WHERE arm = 'control'", "its markets are not those"),
    ],
)
def test_the_audit_redoes_each_market(open_in_memory, change, said):
    in_memory = open_in_memory(arms=ARMS, study={"seed": 1})
    lived(in_memory, 6)
    with in_memory.trial.database.write() as connection:
        connection.execute(text(change))
    assert said in audited(in_memory.trial).difference


def test_explain_and_doctor_keep_to_the_arm(open_in_memory):
    in_memory = open_in_memory(**field_rules(), arms=THREE, study={"seed": 1})
    names, _ = lived(in_memory)
    quotas = in_memory.close(2)
    for arm, (name, *_) in names.items():
        with in_memory.trial.database.read() as connection:
            explanation, tanks = gathering.explain(connection, name)
        said = msgspec.json.encode(wording.sections(explanation)).decode()
        assert (explanation.arm, explanation.quota_s) == (arm, quotas[name]["quota_s"])
        assert sorted(tanks.users) == sorted(names[arm])
        assert f"in the arm {arm}" in said
        assert ("The map is free" in said) == (arm == "lavender")
        assert explanation.account.no_alternatives is None
        assert explanation.account.fading.forfeited == 0
    assert re.match("lavender: open ignores.*marigold: twice", check_effort(in_memory.trial).detail)


def test_the_piece_rate_and_the_ranking_of_the_docs(open_in_memory, tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs/incentives.md").read_text()
    (tmp_path / "rivals.py").write_text(
        re.search(r"`rivals.py`:\s+```python(.*?)```", page, re.S)[1]
    )
    monkeypatch.syspath_prepend(tmp_path)
    arms = {
        "piece": {"scheme": "rivals:piece_rate"},
        "rank": {"scheme": "rivals:ranking", "capacity_s": 900},
    }
    in_memory = open_in_memory(quota={"total": "fixed"}, arms=arms, study={"seed": 1})
    names, quotas = lived(in_memory, 8)
    for name in names["piece"]:
        assert quotas[name]["quota_s"] == pytest.approx(40 + 15 * int(name[1:]))
    keenest_first = [quotas[name]["quota_s"] for name in reversed(names["rank"])]
    assert keenest_first[:3] == pytest.approx([600, 300, 0])
    assert audited(in_memory.trial).notes == []
    assert audited(in_memory.trial).difference is None
