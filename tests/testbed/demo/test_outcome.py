from types import SimpleNamespace

import pytest

from hubbub.errors import HubbubError
from testbed.demo.outcome import reconcile


def receipts(accepted, duplicate):
    return SimpleNamespace(sent=100, accepted=accepted, duplicate=duplicate, rejected={"jump": 10})


def test_a_batch_sent_again_for_a_lost_receipt_counts_as_stored():
    assert reconcile(receipts(70, 20), stored=85, repeats=5) == {
        "readings_sent": 100,
        "readings_stored": 85,
        "readings_rejected": 10,
        "readings_duplicate": 5,
    }


@pytest.mark.parametrize(
    ("accepted", "duplicate", "stored", "repeats"),
    [(90, 0, 89, 5), (90, 0, 91, 0), (89, 0, 89, 0), (80, 10, 80, 0)],
    ids=["lost from the store", "stored twice", "never receipted", "wrongly called duplicate"],
)
def test_counts_that_disagree_with_the_store_are_an_error(accepted, duplicate, stored, repeats):
    with pytest.raises(HubbubError, match=f"do not add up.*the store holds {stored}"):
        reconcile(receipts(accepted, duplicate), stored, repeats)
