"""Explanations under the field rules, held against what the provider then does."""

import pytest

from provider.explanation.alternatives import WALK_S
from provider.explanation.gathering import explain
from provider.explanation.tank_pictures import draw
from provider.people.enrolment import Roster
from provider.review.steps import review
from provider.settings import file, presets
from provider.settings.scheme_names import NAMES
from tests.provider.explanation.test_explaining import explained
from tests.support.in_memory import walk
from tests.support.trials.field_trials import WEEK_S, go_for_a_walk, worked_rules
from tests.support.trials.lived_trials import noisy


def close(in_memory, slots=1):
    quotas = in_memory.close(slots)
    in_memory.now += 1800
    return quotas


def days_of(in_memory, user):
    account, text = explained(in_memory, user)
    days = {day.day: day.bits for day in account.fading.days}
    assert sum(days.values()) == pytest.approx(account.worth.bits)
    return days, text


def left(bits, hours):
    return pytest.approx(bits * 0.5 ** (hours * 3600 / WEEK_S))


def test_the_days_add_up_through_a_change_of_rules_downtime_and_a_discount(open_in_memory):
    in_memory = open_in_memory()
    go_for_a_walk(in_memory, "ann", north_m=9000)
    close(in_memory)
    go_for_a_walk(in_memory, "ann")
    first = close(in_memory)["ann"]["added"]
    assert explained(in_memory, "ann")[0].fading is None
    zone = {"clock": {"time_zone": "Asia/Tokyo"}}  # Its day ends at 15:00 UTC.
    in_memory.trial.settings = file.build(presets.values_of("field") | zone)
    in_memory.restart()
    close(in_memory)
    go_for_a_walk(in_memory, "ann", north_m=3000)
    second = close(in_memory, 30)["ann"]["added"]
    close(in_memory)
    days, text = days_of(in_memory, "ann")
    assert days == {"2026-12-22": left(second, 30), "2026-12-21": left(first, 32)}
    assert "will be left at 2026-12-30T07:00:00+09:00" in text
    assert "lost for good" not in text

    Roster(in_memory.trial).overrule(["ann"], set_trust=0.5)
    close(in_memory)
    days, text = days_of(in_memory, "ann")
    assert days == {"2026-12-22": left(second / 2, 31), "2026-12-21": left(first / 2, 33)}
    assert "Trust is at 50%, which holds back" in text
    assert "No discount" not in text


def test_what_a_review_takes_comes_off_the_day_that_earned_it(open_in_memory):
    in_memory = open_in_memory(**worked_rules())
    go_for_a_walk(in_memory, "ann", north_m=3000)
    honest = close(in_memory, 24)["ann"]["added"]
    in_memory.upload("ann", walk(in_memory.now - 1500, 1500))
    close(in_memory)
    review(in_memory.trial, in_memory.now)
    assert close(in_memory)["ann"]["contribution"] == 0
    text = days_of(in_memory, "ann")[1]
    assert "ann has no points that count" in text
    assert "asked for no map time" not in text
    Roster(in_memory.trial).overrule(["ann"], set_trust=1)
    close(in_memory)
    days, text = days_of(in_memory, "ann")
    assert days == {"2026-12-22": pytest.approx(0, abs=1e-9), "2026-12-21": left(honest, 26)}
    assert "lost for good" in text


def test_one_more_walk_brings_about_what_is_said(open_in_memory):
    def live(north_m=None):
        in_memory = open_in_memory(**worked_rules())
        for user, start_m in (("ann", 0), ("bob", 3000), ("cy", 6000)):
            go_for_a_walk(in_memory, user, WALK_S, start_m)
        close(in_memory, 24)
        if north_m is not None:
            readings = noisy(walk(in_memory.now - WALK_S, WALK_S, north_m), [1])
            for first in range(0, WALK_S, 30):
                in_memory.now += 30
                in_memory.upload("ann", readings[first : first + 30])
        return in_memory, close(in_memory)["ann"]

    rested, before = live()
    said = {other.change: other for other in explained(rested, "ann")[0].alternatives}
    for change, north_m in (("walk", 9000), ("same_walk", 0)):
        in_memory, after = live(north_m)
        for name in ("contribution", "cost", "quota_s"):
            gain = getattr(said[change], name) - before[name]
            assert gain == pytest.approx(after[name] - before[name], rel=0.2, abs=0.01), name
    account, text = explained(in_memory, "ann")
    known = 1 - after["added"] / account.worth.blank_bits
    assert min(cell.known for cell in account.worth.cells) < known > 0.7
    assert f"already knew {100 * known:.3g}%" in text


@pytest.mark.parametrize("scheme", [*NAMES, "hubbub.incentives:itf_ccp"])
def test_every_scheme_tells_what_was_asked_from_what_counted(open_in_memory, scheme):
    in_memory = open_in_memory(**worked_rules(quota={"scheme": scheme}))
    go_for_a_walk(in_memory, "ann", 900)
    go_for_a_walk(in_memory, "bob", 200, 3000, demand_s=3600)
    go_for_a_walk(in_memory, "giver", 200, 6000, demand_s=0)
    in_memory.demand("idle", 600, standing=True)
    close(in_memory)
    for user, quota in close(in_memory).items():
        account, text = explained(in_memory, user)
        assert account.alternatives[0].change == "walk"
        assert f"They asked for {quota['declared_s']:,.0f} s" in text
        assert ("asked for no map time" in text) == (user == "giver" and scheme != "ne")
        assert ("only that much" in text) == (0 < quota["demand_s"] < quota["declared_s"])
        assert f"{user} brought {min(200, 50 * quota['contribution']):.0f}" in text
        assert "trial's target" not in text
    with in_memory.trial.database.read() as connection:
        picture = draw(explain(connection, "ann").tanks, "ann").svg()
    assert "asked for 4,800 s" in picture
    assert ("counted" in picture) == (scheme not in ("ea", "da"))


def test_a_cap_that_glances_taught_is_said_to_be_set_aside_in_a_scarce_slot(open_in_memory):
    in_memory = open_in_memory(**worked_rules())
    for user, north_m in (("ann", 0), ("bob", 3000)):
        go_for_a_walk(in_memory, user, 900, north_m)
    close(in_memory)
    in_memory.request("ann")
    close(in_memory)
    assert "as for a newcomer" in explained(in_memory, "ann")[1]
    assert "as for a newcomer" not in explained(in_memory, "bob")[1]


def test_a_dormant_account_and_a_revoked_one_are_told_apart(open_in_memory):
    in_memory = open_in_memory(**worked_rules())
    for user in ("ann", "gone"):
        go_for_a_walk(in_memory, user)
    close(in_memory)
    Roster(in_memory.trial).revoke(["gone"])
    assert close(in_memory, 24 * 80) == {}
    assert "ann was dormant: no readings" in explained(in_memory, "ann")[1]
    assert "in the slot from 2026-12-21T13:00:00Z" in explained(in_memory, "ann")[1]
    assert "Revoking an account ends its points" in explained(in_memory, "gone")[1]
