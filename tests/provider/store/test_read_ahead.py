import pytest

from provider.people.erasure import erase
from provider.store import sums
from tests.support.in_memory import NOON, walk
from tests.support.lived_trials import audited

NAMES = [f"walker{number}" for number in range(150)]


@pytest.mark.both_stores
def test_a_close_counts_whatever_changed_after_it_read_ahead(counter, monkeypatch):
    batches = ({"id": "b", "readings": walk(NOON, 3, north_m=40 * n)} for n in range(len(NAMES)))
    counter.send_all(
        [(name, "readings", batch) for name, batch in zip(NAMES, batches, strict=True)]
    )
    counter.now = NOON + 3598
    for _ in range(2):  # the second reads the first hundred users
        assert counter.desk.close_if_due(counter.now) == []
    for name in ("walker3", "walker120", "newcomer"):
        assert counter.upload(name, walk(counter.now - 100, 90))["accepted"] == 90
    erase(counter.trial, ["walker7"])
    read, visits_in = [], sums.visits_in
    monkeypatch.setattr(sums, "visits_in", lambda *args: read.append(args[2]) or visits_in(*args))

    quotas = counter.close()

    monkeypatch.undo()
    assert [len(users) for users in read] == [1 + 50 + 1]
    assert quotas.keys() == {*NAMES, "newcomer"} - {"walker7"}
    with counter.trial.database.write() as connection:
        # The erasure would otherwise excuse the contributions from the audit.
        connection.exec_driver_sql("UPDATE slots SET redacted = false")
    report = audited(counter.trial)
    assert (report.difference, report.notes) == (None, [])
