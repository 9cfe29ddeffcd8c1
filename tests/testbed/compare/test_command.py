"""`hubbub compare` as a user runs it."""

import json
import re
import sys

import pytest

from provider.trial.folder import Trial
from testbed import cli
from tests.support.recordings import recording

SMALL = ("--phones", "12", "--slots", "6")
PLUG_INS = """
from hubbub import incentives

def same_as_idf(demand, contribution, total):
    print("chatter")
    return incentives.idf(demand=demand, contribution=contribution, total=total)

def broken(demand):
    raise ValueError("<script>alert(1)</script> $5")
"""


@pytest.fixture
def hubbub(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["hubbub", "compare", "--json", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        out, err = capsys.readouterr()
        assert ended.value.code == status, err
        return err if status else json.loads(out)

    return run


def test_six_schemes_give_one_page_that_loads_nothing_and_a_seed_repeats(hubbub, tmp_path):
    found = hubbub(*SMALL)
    assert [s["scheme"] for s in found["schemes"]] == ["ea", "da", "idf", "itf", "ne", "itf-ccp"]
    for scheme in found["schemes"]:
        slots, measures = scheme["slots"], scheme["measures"]
        assert len(slots) == 6
        assert all(s["granted_s"] + s["burst_s"] <= s["total_s"] + 1e-6 for s in slots)
        total = {name: sum(slot[name] for slot in slots) for name in slots[0]}
        assert measures["waste"]["value"] == pytest.approx(1 - total["used_s"] / total["granted_s"])
        assert measures["served"]["value"] == pytest.approx(total["served_s"] / total["wanted_s"])
        assert measures["served"]["low"] < measures["served"]["value"] < measures["served"]["high"]
        got_no_quota = scheme["behaviours"]["free-riding"]["waste"] is None
        assert got_no_quota == (scheme["scheme"] not in ("ea", "da"))
    page = (tmp_path / "hubbub-compare.html").read_text()
    assert "an assumption, not a finding" in page
    assert "tiniest contributions dominate" in page
    assert re.findall(r'(?:src|href)="(\w*)', page) == ["data", "data"]
    assert "Incentive with demand fairness" in page
    served = max(scheme["measures"]["served"]["value"] for scheme in found["schemes"])
    assert f"the most of the map time that people wanted, {served:.0%}" in page
    assert hubbub(*SMALL, "ea")["schemes"][0] == found["schemes"][0]


def test_scarcity_drives_people_away_and_the_map_shrinks(hubbub):
    flags = (*SMALL, "itf", "--mix", "leaving", "--patience", 2, "--capacity-s")
    scarce, ample = (hubbub(*flags, s)["schemes"][0]["measures"] for s in (100, 10**7))
    assert scarce["retention"]["value"] < ample["retention"]["value"]
    assert scarce["cells"]["value"] < ample["cells"]["value"]


def test_plug_ins_run_with_a_trials_settings_and_a_failure_is_shown_as_text(hubbub, tmp_path):
    Trial.create(tmp_path / "trial", {"quota": {"capacity_s": 1234, "total": "fixed"}})
    (tmp_path / "trial" / "compared_schemes.py").write_text(PLUG_INS)
    names = ("idf", "compared_schemes:same_as_idf", "itf-ccp", "compared_schemes:broken")
    idf, same, ccp, broken = hubbub(*SMALL, "--dir", "trial", *names)["schemes"]
    assert {slot["total_s"] for slot in idf["slots"]} == {1234}
    assert same["measures"]["served"]["difference"]["value"] == pytest.approx(0, abs=1e-9)
    assert broken["measures"]["waste"]["value"] == ccp["measures"]["waste"]["value"]
    assert (same["fallbacks"], list(broken["fallbacks"].values())) == ({}, [6])
    page = (tmp_path / "hubbub-compare.html").read_text()
    assert "compared_schemes:broken failed in 6 of 6 slots" in page
    assert "&lt;script&gt;alert(1)&lt;/script&gt; $5" in page
    assert "<script" not in page


def test_the_field_crowd_is_compared(hubbub):
    found = hubbub("--crowd", "field", "--phones", 20, "--slots", 48, "itf")
    assert (found["crowd"], found["people"]) == ("an invented crowd of volunteers", 20)
    assert found["readings"] > 0


def test_people_who_respond_are_swept_and_ranked_beside_a_pool(hubbub, tmp_path, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    flags = ("--phones", 10, "--slots", 40, "ea", "itf-ccp")
    still = hubbub(*flags, "--crowd", "field", "--elasticity", 0)
    found = hubbub(*flags, "--elasticity", 2)
    assert [each["elasticity"] for each in found["rankings"]] == [0, 1, 2, 3]
    assert found["rankings"][:1] == still["rankings"]
    assert [each["scheme"] for each in found["schemes"] + found["pools"]] == [
        "ea",
        "itf-ccp",
        "pool",
    ]
    assert not any(slot["granted_s"] for slot in found["pools"][0]["slots"])
    placed = {each["scheme"]: each["measures"] for each in found["rankings"][2]["schemes"]}
    effort = {name: its["measured_s"]["value"] for name, its in placed.items()}
    assert list(effort.values()) == sorted(effort.values(), reverse=True)
    assert effort["itf-ccp"] == found["schemes"][1]["measures"]["measured_s"]["value"]
    by_habit = still["schemes"][1]["measures"]["measured_s"]["value"]
    assert placed["itf-ccp"]["drawn_per_map_s"]["value"] == pytest.approx(
        (effort["itf-ccp"] - by_habit) / placed["itf-ccp"]["map_s"]["value"]
    )
    assert effort["itf-ccp"] > by_habit
    gain = placed["ea"]["measured_s"]["difference"]["value"]
    assert gain == pytest.approx(effort["ea"] - effort["pool"])
    assert placed["ea"]["map_error_db"]["value"] > 0
    assert found["assumption"] in (tmp_path / "hubbub-compare.html").read_text()


def test_a_pool_that_is_asked_for_is_played_once(hubbub):
    found = hubbub("--phones", 3, "--slots", 2, "pool")
    assert ([each["scheme"] for each in found["schemes"]], found["pools"]) == (["pool"], [])
    assert found["schemes"][0]["measures"]["jain"] is None


def test_presets_are_compared_with_a_trials_own_rules(hubbub, tmp_path):
    Trial.create(tmp_path / "trial", {"quota": {"lease_s": 45, "capacity_s": 0}})
    flags = ("--crowd", "field", "--phones", 5, "--slots", 60, "--trust", "--scheme", "itf-ccp")
    found = hubbub(*flags, "--preset", "field", "--dir", "trial")
    field, own = found["schemes"]
    assert (field["rules"], own["rules"]) == ("field", "trial's")
    assert {each["quota"]["lease_s"] for each in found["rule_sets"].values()} == {45}
    assert field["rewards"]["half"]["value"] < 1 < field["rewards"]["double"]["value"]
    assert field["rewards"]["refused"]["value"] < own["rewards"]["refused"]["value"]
    page = (tmp_path / "hubbub-compare.html").read_text()
    assert f"twice as long brought {field['rewards']['double']['value']:.2f} times" in page
    assert "The field rules served the most" in page
    assert "throughout was Tank filling under chance constraints (itf-ccp)." in page


def test_a_replay_is_compared_and_its_name_stays_text(hubbub, tmp_path):
    folder = tmp_path / "<img src=x>"
    folder.mkdir()
    for track in sorted(recording("lyon-day").glob("*.zip"))[:4]:
        (folder / track.name).symlink_to(track.resolve())
    found = hubbub("--replay", folder, "itf")
    assert found["readings"] > 0
    assert found["schemes"][0]["measures"]["served"]["value"] > 0
    page = (tmp_path / "hubbub-compare.html").read_text()
    assert "&lt;img src=x&gt;" in page
    assert "<img src=x>" not in page


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["itf-cpp"], "did you mean itf-ccp"),
        (["--preset", "feild"], "one of paper, field, got 'feild'"),
        (["nowhere:at_all"], "cannot load the scheme nowhere:at_all"),
        (["--mix", "greedy=1"], "got 'greedy'"),
        (["--mix", "honest=lots"], "--mix must be like"),
        (["--mix", "honest=0"], "a weight above 0"),
        (["--mix", "honest=nan"], "weight of honest"),
        (["--elasticity", "-1"], "--elasticity must be from 0 to 3"),
        (["--elasticity", "nan"], "--elasticity must be from 0 to 3"),
        (["--elasticity", "1", "--crowd", "city"], "only the field crowd responds"),
        (["--tolerance", "50"], "--tolerance must be from 0 to 1"),
        (["--phones", "20000", "--slots", "10000"], "to fit in memory"),
        (["--phones", "5", "--replay", "."], "cannot go with --replay"),
        (["--crowd", "town"], "must be one of city, field, got 'town'"),
        (["--crowd", "field", "--replay", "."], "cannot go with --replay"),
        (["--time-zone", "UTC"], "--time-zone goes with --replay"),
        (["--out", "missing/report.html"], "a folder that exists"),
        (["--dir", "."], "holds no hubbub.toml"),
    ],
)
def test_bad_input_names_its_cause(hubbub, arguments, cause):
    assert cause in hubbub(*arguments, status=2)
