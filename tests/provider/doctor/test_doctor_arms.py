"""Arms that cannot work are found by playing their rules, whatever their schemes are called."""

import pytest

from provider.doctor.arms import check_arms, faults
from provider.settings import file
from tests.support.trials.field_trials import field_rules
from tests.support.trials.studies import ARMS

OWN = """
import numpy as np

def spite(demand, contribution, total):
    print("chatter")
    weight = np.divide(1, contribution**2, out=0 * demand, where=contribution > 0)
    return np.minimum(demand, total * weight / weight.sum())

def raffle(demand, total, rng):
    return np.minimum(demand, total * rng.dirichlet(np.full(len(demand), 0.2)))

def broken(demand):
    raise ValueError("no luck")
"""


def said(**arms):
    return [each.detail for each in faults(file.build(field_rules(arms=arms)))]


@pytest.fixture(autouse=True)
def own_schemes(tmp_path, monkeypatch):
    (tmp_path / "doctored_schemes.py").write_text(OWN)
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.parametrize(
    "values", [{}, {"clock": {"slot_s": 5}}, {"arms": ARMS}, field_rules(arms=ARMS)]
)
def test_sound_rules_get_no_warning(values):
    assert check_arms(file.build(values)).status == "ok"


def test_itf_punishes_a_costly_walker_unless_the_take_limit_holds_their_demand():
    [warning] = said(held={"scheme": "itf"}, loose={"scheme": "itf", "take_limit": "unlimited"})[:1]
    assert warning.startswith("in the arm loose, measuring more earns less")
    assert "costly data plan" in warning


def test_a_researchers_scheme_is_judged_by_what_it_does_and_luck_is_no_fault(capsys):
    names = ("spite", "raffle", "broken")
    spite, broken = said(
        **{n: {"scheme": f"doctored_schemes:{n}", "burst_limit": 0} for n in names}
    )
    assert spite.startswith("in the arm spite, measuring more earns less")
    assert "ValueError: no luck" in broken
    assert not capsys.readouterr().out


def test_arms_are_alike_by_what_people_get_whatever_their_weights():
    [warning] = said(a={"scheme": "ea"}, b={"scheme": "da", "weight": 3})
    assert "the arms a and b treat people almost alike" in warning
    assert not said(a={"scheme": "ea"}, b={"scheme": "ea", "s_per_bit": 60})


def test_an_offer_for_one_arm_sets_it_apart():
    offers = {"triple": {"factor": 3, "arms": ["b"]}}
    assert not faults(file.build(field_rules(arms={"a": {}, "b": {}}, offers=offers)))
