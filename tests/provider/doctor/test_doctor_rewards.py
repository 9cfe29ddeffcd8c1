"""The doctor warns when effort has bought nothing for a day, and its cure works."""

import math
import re

import pytest

from provider.doctor.rewards import check_effort
from provider.settings import file
from tests.support.trials.field_trials import field_rules, go_for_a_walk

PAIR = {"ann": 0, "bob": 3000}


def live(in_memory, hours, walkers=PAIR, demand_s=600):
    """They walk now, and again so that the two quotas span this many hours."""
    for later, slots in ((False, hours - 2), (True, 1)):
        for user, north_m in walkers.items():
            go_for_a_walk(in_memory, user, 600, north_m + 1000 * later, demand_s)
        in_memory.close()
        if not later:
            in_memory.close(slots)
        in_memory.now += 1800
    return check_effort(in_memory.trial)


def change(in_memory, values):
    in_memory.trial.settings = file.build(values)
    in_memory.restart()


def test_the_papers_rules_get_a_warning_after_a_day_which_the_preset_ends(open_in_memory):
    assert live(open_in_memory(), 23).status == "ok"
    finding = live(in_memory := open_in_memory(), 24)
    assert (finding.status, in_memory.metric("effort_ratio")) == ("warning", 0)
    assert "`hubbub preset field`" in finding.cure
    change(in_memory, field_rules())
    assert check_effort(in_memory.trial).status == "ok"
    assert "100% of people" in live(in_memory, 24).detail
    assert in_memory.metric("effort_ratio") == 1


@pytest.mark.parametrize(
    ("walkers", "demand_s", "setting"),
    [(PAIR, 100, "per_person_s"), ({"ann": 0}, 600, "s_per_bit")],
)
def test_the_field_rules_are_told_a_value_that_works(open_in_memory, walkers, demand_s, setting):
    generous = {"s_per_bit": 240}
    in_memory = open_in_memory(**field_rules(quota=generous))
    finding = live(in_memory, 24, walkers, demand_s)
    [value] = re.findall(rf"lower quota.{setting} to ([\d.]+),", finding.cure)
    change(in_memory, field_rules(quota=generous | {setting: float(value)}))
    in_memory.close()
    assert in_memory.metric("effort_ratio") > 0


@pytest.mark.parametrize("scheme", ["ea", "da", "hubbub.incentives:itf_ccp"])
def test_schemes_that_need_not_reward_effort_get_no_warning(open_in_memory, scheme):
    assert live(open_in_memory(quota={"scheme": scheme}), 24).status == "ok"


def test_an_empty_or_deserted_trial_gets_no_warning(in_memory):
    assert check_effort(in_memory.trial).status == "ok"
    assert live(in_memory, 24).status == "warning"
    in_memory.close(24)
    assert check_effort(in_memory.trial).status == "ok"
    assert math.isnan(in_memory.metric("effort_ratio"))
