import pytest

from provider.close import evidence
from provider.people.erasure import erase
from provider.store.readings import visits
from provider.store.readings.visits import stored_in
from tests.support.in_memory import NOON, walk
from tests.support.trials.lived_trials import audited

NAMES = [f"walker{number}" for number in range(150)]


@pytest.mark.both_stores
def test_a_close_counts_whatever_changed_after_it_read_ahead(in_memory, monkeypatch):
    batches = ({"id": "b", "readings": walk(NOON, 3, north_m=40 * n)} for n in range(len(NAMES)))
    in_memory.send_all(
        [(name, "readings", batch) for name, batch in zip(NAMES, batches, strict=True)]
    )
    in_memory.now = NOON + 3599
    monkeypatch.setattr(evidence, "_USERS_PER_PART", 40)
    assert in_memory.transactions.close_if_due(in_memory.now) == []
    in_memory.transactions._close._ahead.parts[-1].result()
    for name in ("walker3", "walker120", "newcomer"):
        assert in_memory.upload(name, walk(in_memory.now - 100, 90))["accepted"] == 90
    erase(in_memory.trial, ["walker7"])
    read = []
    monkeypatch.setattr(visits, "stored_in", lambda *a: read.append(a[2]) or stored_in(*a))

    quotas = in_memory.close()

    monkeypatch.undo()
    assert [len(users) for users in read] == [3]
    assert quotas.keys() == {*NAMES, "newcomer"} - {"walker7"}
    with in_memory.trial.database.write() as connection:
        # The erasure would otherwise excuse the contributions from the audit.
        connection.exec_driver_sql("UPDATE slots SET redacted = false")
    report = audited(in_memory.trial)
    assert (report.difference, report.notes) == (None, [])
