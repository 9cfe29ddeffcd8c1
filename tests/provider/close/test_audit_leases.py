import pytest

from provider.trial.folder import Trial
from tests.support.in_memory import InMemoryProvider
from tests.support.trials.lived_trials import audited


@pytest.mark.parametrize(("at_close", "notes"), [(200, 0), (60, 1)])
def test_a_lease_longer_than_any_stored_setting_allows_is_noted(
    in_memory, monkeypatch, at_close, notes
):
    monkeypatch.setenv("HUBBUB_QUOTA_LEASE_S", "200")
    with Trial.open(in_memory.trial.folder) as raised:
        assert InMemoryProvider(raised).request("ann")["charged_s"] == 200
    monkeypatch.setenv("HUBBUB_QUOTA_LEASE_S", str(at_close))
    with Trial.open(in_memory.trial.folder) as later:
        InMemoryProvider(later).close()
    report = audited(in_memory.trial)
    assert report.difference is None
    assert ["a lease is 200, above quota.lease_s of 60" in n for n in report.notes] == [
        True
    ] * notes
