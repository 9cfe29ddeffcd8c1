"""The quick answers agree with allocating the slot again."""

import numpy as np
import pytest

from provider.close.published import quota_messages
from provider.rules.rewards.allocation import Claims, allocate
from provider.rules.rewards.schemes import BUILT_IN
from provider.rules.rewards.what_if import effort_share
from provider.settings.sections import QuotaSettings
from provider.store.ledger import stored_quotas
from tests.support.trials.ledgers import crowd


@pytest.mark.parametrize("scheme", ["itf", "itf-ccp"])
@pytest.mark.parametrize("supply", [0.1, 0.4, 2])
def test_the_gain_from_the_advice_is_what_following_it_alone_would_bring(scheme, supply):
    slot, entries = crowd(15, scheme, supply)
    rules = QuotaSettings(total="fixed", capacity_s=slot.total_s, qos_target_bits=1)
    gains = []
    for index, (_, quota) in enumerate(quota_messages([slot], entries)):
        claims = stored_quotas.columns(entries).claims
        claims.demand_s[index] = quota.equilibrium_s
        claims.cost[:] *= claims.contribution.sum() / slot.qos
        advised_s = allocate(claims, BUILT_IN[scheme], rules, 3600).quota_s[index]
        assert quota.equilibrium_gain_s == pytest.approx(max(0, advised_s - quota.quota_s), abs=2)
        gains.append(quota.equilibrium_gain_s)
    assert any(gains)
    assert not all(gains)


@pytest.mark.parametrize(
    ("scheme", "capacity_s", "share"), [("itf-ccp", 36_000, 0), ("itf-ccp", 400, 1), ("ea", 400, 0)]
)
def test_effort_matters_only_where_twice_as_much_earns_more(scheme, capacity_s, share):
    ones = np.ones(3)
    claims = Claims(demand_s=600 * ones, contribution=4 * ones, cost=ones / 100, spread=ones / 4)
    rules = QuotaSettings(total="fixed", capacity_s=capacity_s)
    assert effort_share(claims, BUILT_IN[scheme], rules) == share
    assert effort_share(claims._replace(demand_s=0 * ones), BUILT_IN[scheme], rules) is None
