"""What offers pay, and what the audit makes of it."""

import json

import pytest
from sqlalchemy import text

from provider.close.audit import audit
from provider.trial import offering
from tests.support.in_memory import LYON, NOON, walk
from tests.support.trials.field_trials import field_rules
from tests.support.trials.offers import TRIPLE, difference, open_page, twins, with_offers
from tests.support.trials.studies import enrol_by_arm

NORTH = [LYON[1] - 0.01, LYON[0] + 0.02, LYON[1] + 0.01, LYON[0] + 0.04]


def stay(in_memory, user, start, seconds=100, north_m=0):
    in_memory.now = max(in_memory.now, start + seconds)
    assert in_memory.upload(user, walk(start, seconds, north_m, speed=0))["accepted"] == seconds


def times(quota):
    """How many times the slot's points counted."""
    return pytest.approx(quota["added"] / (quota["added"] - quota.get("bonus", 0)))


@pytest.mark.parametrize("rules", [field_rules, dict], ids=["field", "paper"])
def test_a_drawn_walker_earns_three_times_their_twin(open_in_memory, rules):
    trial = with_offers(open_in_memory, {"triple": TRIPLE}, rules)
    (drawn, twin), began = twins(trial), trial.now
    trial.now += 90
    for user in (drawn, twin):
        trial.upload(user, walk(began, 90))
        trial.demand(user, 600)
    quotas = trial.close()
    assert quotas[drawn]["contribution"] == pytest.approx(3 * quotas[twin]["contribution"])
    assert quotas[drawn]["bonus"] == pytest.approx(2 * quotas[twin]["added"])
    assert quotas[drawn]["quota_s"] > quotas[twin]["quota_s"] > 0
    assert "bonus" not in quotas[twin]
    assert trial.metric("offer_points_total") == quotas[drawn]["bonus"]
    assert difference(trial.trial) is None


def test_the_limit_on_a_slots_points_does_not_swallow_the_bonus(open_in_memory):
    trial = with_offers(open_in_memory, {"triple": TRIPLE}, quota={"bits_per_slot": 0.1})
    (drawn, twin), began = twins(trial), trial.now
    for user in (drawn, twin):
        stay(trial, user, began)
    quotas = trial.close()
    assert [quotas[user]["added"] for user in (drawn, twin)] == pytest.approx([0.3, 0.1])
    assert quotas[drawn]["at_earning_limit"]
    assert difference(trial.trial) is None


@pytest.mark.parametrize(
    ("after_s", "counted"),
    [(-100, 1), (-50, 2), (0, 3), (3500, 3), (3550, 2), (3600, 1)],
)
def test_only_the_draws_hour_is_multiplied_however_late_it_comes(open_in_memory, after_s, counted):
    trial = with_offers(open_in_memory, {"triple": TRIPLE})
    trial.now += 200
    (drawn, _), began = twins(trial), trial.now
    trial.close(5)
    stay(trial, drawn, began + after_s)
    assert times(trial.close()[drawn]) == counted
    assert difference(trial.trial) is None


def test_a_task_pays_in_its_area_and_local_hours_with_no_draw(open_in_memory):
    task = {"factor": 3, "area": NORTH, "hours": "13:15-18:00"}
    trial = with_offers(open_in_memory, {"north": task}, clock={"time_zone": "Europe/Paris"})
    stay(trial, "within", NOON + 900, north_m=3000)
    stay(trial, "early", NOON + 800, north_m=3000)
    stay(trial, "south", NOON + 900)
    quotas = trial.close()
    assert {user: times(its) for user, its in quotas.items()} == {
        "within": 3,
        "early": 1,
        "south": 1,
    }
    assert difference(trial.trial) is None


def test_an_area_smaller_than_a_cell_pays(open_in_memory):
    corner = [LYON[1] - 1e-5, LYON[0] - 1e-5, LYON[1] + 1e-5, LYON[0] + 1e-5]
    trial = with_offers(open_in_memory, {"corner": {"factor": 2, "area": corner}})
    stay(trial, "ann", trial.now)
    assert times(trial.close()["ann"]) == 2


def test_of_offers_that_overlap_the_greatest_counts(open_in_memory):
    trial = with_offers(open_in_memory, {"triple": TRIPLE})
    (drawn, twin), began = twins(trial), trial.now
    offering.make(trial.trial, "double", {"factor": 2})
    for user in (drawn, twin):
        stay(trial, user, began)
    quotas = trial.close()
    assert (times(quotas[drawn]), times(quotas[twin])) == (3, 2)
    paid = {"triple": quotas[drawn]["bonus"], "double": quotas[twin]["bonus"]}
    assert json.loads(trial.transactions.slot.bonuses) == pytest.approx(paid)
    assert difference(trial.trial) is None


def test_an_offer_keeps_to_its_arms_and_to_schemes_that_pay(open_in_memory):
    arms = {"free": {"scheme": "open"}, "plain": {}, "more": {}}
    offers = {"task": {"factor": 2, "arms": ["more"]}, "coin": {"factor": 1, "chance": 0.5}}
    trial = with_offers(open_in_memory, offers, arms=arms)
    people = {arm: names[0] for arm, names in enrol_by_arm(trial, 9).items()}
    replies = {arm: open_page(trial, user) for arm, user in people.items()}
    assert {arm for arm, reply in replies.items() if reply["offers"]} == {"more"}
    assert {arm for arm, reply in replies.items() if "held_until" in reply} == {"more", "plain"}
    for user in people.values():
        stay(trial, user, NOON + 1800)
    quotas = trial.close()
    assert (times(quotas[people["more"]]), times(quotas[people["plain"]])) == (2, 1)
    assert difference(trial.trial) is None


def test_a_task_pays_for_the_time_in_which_it_was_in_force(open_in_memory):
    trial = with_offers(open_in_memory, {})
    stay(trial, "before", NOON)
    offering.make(trial.trial, "task", {"factor": 3})
    stay(trial, "during", trial.now)
    offering.end(trial.trial, "task")
    stay(trial, "after", NOON + 2700)
    assert [times(its) for its in trial.close().values()] == [1, 3, 1]
    assert difference(trial.trial) is None


def test_a_task_that_is_made_later_changes_no_closed_slot(open_in_memory):
    trial = with_offers(open_in_memory, {})
    trial.now = NOON + 3595
    assert trial.upload("fast", walk(trial.now, 20))["accepted"] == 20
    trial.close()
    offering.make(trial.trial, "task", {"factor": 3})
    assert difference(trial.trial) is None


def test_a_draw_that_was_shown_is_paid_though_the_offer_has_ended(open_in_memory):
    trial = with_offers(open_in_memory, {"triple": TRIPLE})
    drawn, _ = twins(trial)
    offering.end(trial.trial, "triple")
    assert open_page(trial, drawn)["offers"][0]["factor"] == 3
    assert "held_until" not in open_page(trial, "newcomer")
    stay(trial, drawn, trial.now + 900)
    assert times(trial.close()[drawn]) == 3
    assert difference(trial.trial) is None


LOST = "user_id IN (SELECT user_id FROM draws WHERE number = 0 AND NOT drawn)"
ALTERATIONS = {
    "UPDATE draws SET drawn = NOT drawn WHERE drawn": "is stored as lost, but was won",
    "UPDATE draws SET drawn = true, roll = 0 WHERE NOT drawn": "not the one that the seed gives",
    "UPDATE draws SET time = time - 1": "not the one that the seed gives",
    "UPDATE draws SET version = 7": "that is not stored",
    "DELETE FROM draws WHERE number = 0": "draw number 1 for triple is missing",
    "DELETE FROM draws": "booked to a missing or different draw for triple",
    "UPDATE draw_seconds SET won_version = 1": "to a missing or different draw for triple",
    "DELETE FROM draw_seconds": "'s bonus is stored as",
    "UPDATE draw_seconds SET covered_s = 2 * covered_s": "than they measured",
    "UPDATE slots SET bonuses = NULL": "what triple added is stored as 0,",
    "UPDATE slots SET bonuses = replace(bonuses, 'triple', 'other')": "what other added is stored",
    f"DELETE FROM draw_seconds WHERE {LOST}": "after draws is stored as 200, but works out as 100",
    f"UPDATE draw_seconds SET covered_s = 1 WHERE {LOST}": "but works out as 101",
    "UPDATE quotas SET bonus = 0": "'s bonus is stored as 0,",
    "UPDATE offers SET terms = replace(terms, ': 3.0', ': 4.0')": "'s bonus is stored as",
    "UPDATE offers SET terms = replace(terms, '07:00', '15:00')": "was not due",
}


def test_the_audit_finds_each_alteration(open_in_memory):
    trial = with_offers(open_in_memory, {"triple": TRIPLE})
    (drawn, twin), began = twins(trial), trial.now
    for user in (drawn, twin):
        stay(trial, user, began)
    trial.close(2)
    open_page(trial, drawn)
    assert difference(trial.trial) is None
    for change, found in ALTERATIONS.items():
        with trial.trial.database.write() as connection, connection.begin_nested() as undo:
            connection.execute(text(change))
            assert found in (audit(connection).difference or ""), change
            undo.rollback()


def test_a_trial_with_no_offers_stores_and_says_nothing_of_them(open_in_memory):
    trial = with_offers(open_in_memory, {})
    assert open_page(trial, "ann") == {"id": "o", "now": trial.now, "offers": []}
    stay(trial, "ann", trial.now)
    assert "bonus" not in trial.close()["ann"]
    assert "offers" not in json.loads(trial.transactions.slot.settings)
