import json

import numpy as np
import pytest
from typer.testing import CliRunner

from hubbub.errors import InputError
from provider.settings import file
from provider.trial.folder import Trial
from testbed.cli import build_app
from testbed.report import rehearsal
from testbed.report.model import Simulated
from tests.support.trials.field_trials import field_rules
from tests.support.trials.studies import ARMS


def run(folder, *flags):
    arguments = ["rehearse", "--dir", folder, "--out", folder / "r.html", "--json", *flags]
    app = build_app(["rehearse", "audit"])
    return json.loads(
        CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout
    )


def played(planted, **arms):
    settings = file.build(field_rules(arms=ARMS | arms))
    plan = rehearsal.plan_of(settings, None, 2)
    return rehearsal.rehearse(settings, plan, Simulated(planted=planted), people=16, seed=1)[
        0
    ].totals(2)


def test_the_effect_is_planted_in_its_arm_alone_and_each_arms_rules_are_played():
    plain = played({})
    changed = played({"reward": 2}, reward={"capacity_s": 0, "welcome_s": 0})
    factor = np.where(plain.arm == "reward", 2, 1)
    assert plain.measured_s.min() > 0
    assert changed.measured_s == pytest.approx(factor * plain.measured_s, rel=0.15, abs=5)
    assert changed.of_arm("reward").map_s.sum() == 0 < plain.of_arm("reward").map_s.sum()
    assert changed.of_arm("control").map_s.sum() == plain.of_arm("control").map_s.sum() > 0


def test_it_writes_the_studys_report_marked_as_simulated_and_touches_no_data(tmp_path):
    study = {"follow_up_days": 2, "primary": "days_active", "seed": "hush-hush"}
    Trial.create(tmp_path, field_rules(arms=ARMS | {"third": {"scheme": "idf"}}, study=study))
    report = run(tmp_path, "--people", 6, "--effect", "third=3", "--effect", 1.5)
    assert report["simulated"]["planted"] == {"reward": 1.5, "third": 3}
    assert (report["primary"], report["against"]) == ("days_active", "control")
    assert (report["follow_up_days"], sum(arm["analysed"] for arm in report["arms"])) == (2, 18)
    page = (tmp_path / "r.html").read_text()
    assert "Simulated" in page
    assert "has no area" not in page
    assert "hush-hush" not in page
    assert {path.name for path in tmp_path.iterdir()} == {"hubbub.toml", "r.html"}


def test_an_offer_is_played_without_arms_wherever_and_whenever_it_is_meant_for(tmp_path):
    offer = {"factor": 3, "chance": 0.5, "area": [2.2, 48.8, 2.4, 48.9], "starts": "2031-01-01"}
    Trial.create(tmp_path, field_rules(offers={"triple": offer}))
    report = run(tmp_path, "--people", 40, "--follow-up-days", 3, "--effect", "triple=8")
    [found] = report["offers"]
    assert report["simulated"]["planted_by_offer"] == {"triple": 8}
    assert found["drawn"]["median_outing_s"] > 3 * found["not_drawn"]["median_outing_s"]
    assert not report["arms"]


def test_it_warns_of_arms_that_are_alike_and_says_what_each_got(tmp_path):
    Trial.create(tmp_path, field_rules(arms={"a": {"scheme": "ea"}, "b": {"scheme": "da"}}))
    report = run(tmp_path, "--people", 3, "--follow-up-days", 1)
    assert "The arms a and b treat people almost alike" in report["warnings"][-1]
    assert "treat people almost alike" in (tmp_path / "r.html").read_text()
    for arm in report["arms"]:
        assert arm["granted"]["measured_s"] == pytest.approx(arm["total_s"])
        assert arm["granted"]["quota_s"] > arm["granted"]["used_s"]


@pytest.mark.parametrize(
    ("sections", "flags", "said"),
    [
        ({}, (), "needs two arms or more"),
        ({"offers": {"task": {"factor": 2}}}, (), "or an offer with a chance between"),
        ({"arms": ARMS}, ("--effect", "prize=2"), r"must name an arm \(control, reward\)"),
        ({"arms": ARMS}, ("--effect", "50%"), "such as 1.5, got '50%'"),
        ({"arms": ARMS}, ("--effect", "nan"), "must be a ratio"),
        ({"arms": ARMS, "clock": {"slot_s": 5}}, (), "lengthen clock.slot_s"),
        ({"arms": ARMS | {"own": {"scheme": "no_such:thing"}}}, (), "cannot load the scheme"),
    ],
)
def test_bad_input_is_named(tmp_path, sections, flags, said):
    Trial.create(tmp_path, sections)
    with pytest.raises(InputError, match=said):
        run(tmp_path, *flags)
