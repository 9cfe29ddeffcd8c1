from provider.store.ledger.stored_quotas import Entry
from testbed.demo.outcome import Rest, payoff_of
from testbed.demo.picture import save_picture

BLANK = Entry._make([0] * len(Entry._fields))


def row(user, bits, quota_s, added=0, declared_s=600):
    return BLANK._replace(
        user=user, contribution=bits, quota_s=quota_s, added=added, declared_s=declared_s
    )


def test_thirds_are_of_people_who_have_points_and_ask():
    first = [row("ada", 8, 300), row("bo", 1, 40), row("cy", 3, 100), row("rider", 0, 0)]
    second = [row("ada", 10, 400), row("bo", 1, 0, declared_s=0)]
    payoff = payoff_of({0: first, 3600: second})
    assert (payoff.third_bits, payoff.third_quota_s) == ([1, 3, 9], [40, 100, 350])


def test_a_rest_runs_from_the_last_slot_that_added_and_long_ones_are_pooled():
    hours = {0: (1, 200), 1: (0, 190), 2: (1, 300), 7: (0, 100), 30: (0, 60)}
    ledgers = {3600 * at: [row("ada", 1, quota_s, added)] for at, (added, quota_s) in hours.items()}
    assert payoff_of(ledgers).rests == [
        Rest(hours=0, quotas=2, mean_quota_s=250),
        Rest(hours=1, quotas=1, mean_quota_s=190),
        Rest(hours=4, quotas=2, mean_quota_s=80),
    ]


def test_a_run_in_which_nobody_measured_still_has_a_picture(tmp_path):
    save_picture(tmp_path / "empty.png", [], [], {}, payoff_of({}))
    assert (tmp_path / "empty.png").read_bytes().startswith(b"\x89PNG")
