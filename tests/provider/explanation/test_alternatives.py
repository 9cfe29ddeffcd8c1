"""The searches find the best demand and the sufficient effort."""

import pytest

from provider.explanation.alternatives import NotRepeatableError, Rerun
from provider.rules.rewards.allocation import allocate
from provider.rules.rewards.schemes import BUILT_IN
from provider.store.ledger import stored_quotas, stored_slots
from tests.support.trials.ledgers import crowd


def quota_with(slot, entries, index, **change):
    changed = [e._replace(**change) if i == index else e for i, e in enumerate(entries)]
    rules = stored_slots.settings_of(slot).quota
    return allocate(
        stored_quotas.columns(changed).claims, BUILT_IN[slot.scheme], rules, 3600
    ).quota_s[index]


@pytest.mark.parametrize("scheme", ["ea", "da", "idf", "itf", "itf-ccp"])
@pytest.mark.parametrize("index", [0, 3])
def test_no_demand_beats_the_best_one(scheme, index):
    slot, entries = crowd(12, scheme, supply=0.3)
    found = {other.change: other for other in Rerun(slot, entries, index).alternatives(())}
    best = found.get("best_demand", entries[index])
    for demand_s in {*range(20, 3601, 90), best.demand_s - 1, min(3600, best.demand_s + 1)}:
        assert quota_with(slot, entries, index, demand_s=demand_s) <= best.quota_s + 1e-3


@pytest.mark.parametrize("scheme", ["idf", "itf", "itf-ccp"])
def test_enough_contribution_is_enough_and_less_is_not(scheme):
    slot, entries = crowd(12, scheme, supply=0.3)
    index = min(range(12), key=lambda i: entries[i].quota_s / entries[i].demand_s)
    (enough,) = (
        a for a in Rerun(slot, entries, index).alternatives(()) if a.change == "enough_contribution"
    )
    more, less = (
        quota_with(slot, entries, index, contribution=enough.contribution * k) for k in (10, 0.97)
    )
    assert less < enough.quota_s == pytest.approx(more, abs=1e-3)


def test_an_altered_quota_gets_no_advice():
    slot, entries = crowd(5)
    entries[0] = entries[0]._replace(quota_s=entries[0].quota_s + 1)
    with pytest.raises(NotRepeatableError, match="hubbub audit"):
        Rerun(slot, entries, 0)
