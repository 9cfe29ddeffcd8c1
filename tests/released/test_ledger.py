"""A conversation gives the answers and the ledger that it gave under each released commit."""

import pytest

from tests.released.conversation import RECORDS, outcome, read
from tests.support.trials.lived_trials import audited


def differences(then, now, path=""):
    """Fields may be added. Numbers may differ as sums in another order do."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            yield from differences(value, now.get(key, "nothing"), f"{path}.{key}")
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, f"{path}[{index}]")
    elif now != (pytest.approx(then, rel=1e-7, abs=1e-9) if isinstance(then, float) else then):
        yield f"{path} was {str(then)[:200]}, and is {str(now)[:200]}"


@pytest.mark.parametrize(("file", "rules"), [(f, rules) for f in RECORDS for rules in RECORDS[f]])
def test_the_recorded_conversation_ends_as_it_did(open_in_memory, file, rules):
    (then,) = (each for each in read(file) if each.pop("scheme") == rules)
    trial, now = outcome(open_in_memory, RECORDS[file][rules])
    assert list(differences(then, now))[:5] == []
    assert audited(trial).difference is None


def test_a_changed_number_or_a_lost_field_is_a_difference():
    then = {"ledger": [{"quota_s": 353.0, "cost": 1.0}]}
    assert not list(differences(then, {"ledger": [{"quota_s": 353.0, "cost": 1.0, "new": 2}]}))
    assert len(list(differences(then, {"ledger": [{"quota_s": 353.01}]}))) == 2
