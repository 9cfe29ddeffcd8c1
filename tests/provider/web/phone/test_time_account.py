"""The page's account of map time, fed by a real provider and held to what can then be spent."""

import json

import pytest

from provider.people.enrolment import find
from provider.people.own import terms
from provider.settings import presets
from provider.web.translations import built_in
from tests.support.browsers.pure_modules import evaluate
from tests.support.in_memory import walk
from tests.support.trials.studies import ARMS, enrol_by_arm
from tests.support.trials.web_trials import by_hand

ROUND = {"slot_start": 0, "slot_end": 3600, "quota_s": 100, "equilibrium_s": 119.6}
FACTS = {"now": 50, "quota": ROUND, "balance": None, "askingS": 600, "earns": True, "isOver": False}


def of_each(expression, *cases):
    """With `a` as the account of each case's facts."""
    each = f"(facts) => ((a) => {expression})(m.accountOf(facts))"
    return evaluate(
        "rewards/time-account.js", f"input.map({each})", [FACTS | case for case in cases]
    )


def told(provider, name):
    with provider.trial.database.read() as connection:
        [user] = find(connection, [name])
    return terms.terms_of(provider.trial, user)


@pytest.mark.parametrize("preset", presets.PRESETS)
def test_the_time_shown_is_the_time_that_the_map_then_gives(open_in_memory, monkeypatch, preset):
    values = presets.values_of(preset)
    values["quota"] |= {"burst_limit": 0, "welcome_s": 90, "charge_empty_map": True}
    provider = open_in_memory(**values)
    provider.enrol("ada")
    monkeypatch.setattr(provider.trial, "now", lambda: provider.now)
    cases, given = [], []
    with by_hand(provider):
        provider.demand("ada", 200, standing=True)
        provider.upload("ada", walk(provider.now - 600, 600))
        quota = provider.close()["ada"]
        while not given or given[-1]:
            before = told(provider, "ada")["balance"]
            reply = provider.request("ada")
            for balance in (before, reply):
                cases.append({"now": provider.now, "quota": quota, "balance": balance})
            given.append(reply["charged_s"])
            provider.now = reply["until"]
    assert sum(given) == pytest.approx(quota["quota_s"] + 90)
    assert quota["quota_s"] > 10
    still_to_come = [sum(given[index // 2 :]) for index in range(len(cases))]
    assert of_each("a.usableS", *cases) == pytest.approx(still_to_come, abs=1e-3)


def test_a_new_round_starts_whole_and_only_the_gift_outlasts_one():
    old = {"now": -5, "until": 0, "source": "quota", "remaining_s": 7, "welcome_s": 30}
    cases = {"balance": old}, {"balance": old, "now": 3600}, {"balance": old, "isOver": True}
    assert of_each("[a.guaranteedS, a.usableS]", *cases) == [[100, 130], [0, 30], [100, 100]]


def test_advice_is_given_only_if_it_would_have_helped_and_is_not_yet_taken():
    gainful = {"quota": ROUND | {"equilibrium_gain_s": 20}}
    cases = gainful, {}, gainful | {"askingS": 120}, gainful | {"now": 3600}
    assert of_each("m.adviceOf(a)", *cases) == [{"demandS": 120, "gainS": 20}, None, None, None]


def test_someone_at_the_take_limit_is_not_promised_more_for_measuring():
    lines = '[m.nextStep(a), m.explanation(a, {source: "denied", reason: "take_limit"})]'
    told = of_each(lines, {"quota": ROUND | {"at_take_limit": True}})
    assert told == [["time.nextAtLimit", "denial.take_limit"]]


def test_no_reply_speaks_of_time_never_had_or_of_earning_where_there_is_none():
    reasons = ["no_demand", "burst_limit", "earned_limit", "pool_empty", "slot_closing", "new"]
    replies = [{"source": "denied", "reason": reason} for reason in reasons]
    replies += [{"source": source} for source in ("quota", "burst", "welcome")]
    explained = f"{json.dumps(replies)}.map((reply) => m.explanation(a, reply))"
    granted, newcomer, unearned = (
        " ".join(built_in("en")[key] for key in keys)
        for keys in of_each(explained, {}, {"quota": None}, {"earns": False})
    )
    for words in ("Yours is spent", "You have had"):
        assert words in granted
        assert words not in newcomer
    assert "You asked for none" not in newcomer
    assert "earn" in granted
    assert "earn" not in unearned
    assert "points" not in unearned


def test_an_arms_rules_are_told_only_to_someone_who_has_been_counted(open_in_memory):
    provider = open_in_memory(arms=ARMS)
    arms = enrol_by_arm(provider, 4)
    free, paid = arms["control"][0], arms["reward"][0]
    assert not terms.public_terms(provider.trial)["all_earn"]
    assert told(provider, free) == told(provider, paid)
    with by_hand(provider):
        provider.upload(free, [])
        provider.upload(paid, [])
    assert [told(provider, name)["earns"] for name in (free, paid)] == [False, True]
