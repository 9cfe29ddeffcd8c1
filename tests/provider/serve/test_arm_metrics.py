import math

import pytest

from provider.serve.store_metrics import StoreMetrics
from tests.support.in_memory import walk
from tests.support.trials.studies import ARMS, enrol_by_arm


@pytest.mark.both_stores
def test_each_arm_has_its_figures_and_an_open_one_has_no_quotas(open_in_memory):
    in_memory = open_in_memory(arms=ARMS)
    gauges, arms = StoreMetrics(in_memory.trial, in_memory.registry), enrol_by_arm(in_memory, 8)
    (free, *_), (first, second, *_) = arms["control"], arms["reward"]
    for place, name in enumerate((free, first, second)):
        in_memory.upload(name, walk(in_memory.now - 200, 200, 900 * place))
        in_memory.demand(name, 600)
    quotas = in_memory.close()
    for name in (free, first):
        in_memory.request(name)
    gauges.read(in_memory.now)

    def both(name, **labels):
        return [in_memory.metric(f"arm_{name}", arm=arm, **labels) for arm in ARMS]

    assert both("people", status="measuring") == both("joined_people") == [1, 2]
    assert both("measured_today_seconds") == [200, 400]
    assert both("leased_seconds") == [60, 60]
    assert both("scheme_info", scheme="open") == [1, None]
    granted_s = quotas[first]["quota_s"] + quotas[second]["quota_s"]
    assert both("granted_seconds") == pytest.approx([math.nan, granted_s], nan_ok=True)
    assert [0 < index <= 1 for index in both("jain_index")] == [False, True]
    in_memory.close()
    assert both("spent_quotas_total", left_over="true") == [0, 1]


def test_a_trial_without_arms_is_one_and_an_empty_slot_has_no_fairness(in_memory):
    in_memory.demand("leaver", 600, standing=True)
    in_memory.close()
    StoreMetrics(in_memory.trial, in_memory.registry).read(in_memory.now)
    assert in_memory.metric("arm_joined_people", arm="(everyone)") == 1
    assert math.isnan(in_memory.metric("arm_jain_index", arm="(everyone)"))
