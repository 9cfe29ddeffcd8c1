from itertools import product

import numpy as np
import pytest

from testbed.report.analysis import analyse
from testbed.report.model import Facts, Simulated
from testbed.report.offers import redrawing
from testbed.report.offers.draws import DrawRow, OfferDraws
from testbed.report.page import render
from testbed.report.person_days import PersonDays


def tossed(ratio=1, people=30, each=12, chance=0.5, seed=0, offer="triple", prefix="p"):
    """People who differ widely. A third of their draws lead to nothing."""
    rng, rows = np.random.default_rng(seed), []
    for person, usual_s in enumerate(rng.lognormal(4, 1, people)):
        for hour in range(each):
            drawn = rng.random() < chance
            seconds = usual_s * rng.gamma(3) * (rng.random() > 1 / 3) * ratio**drawn
            rows.append(
                DrawRow(f"{prefix}{person}", offer, hour, drawn, chance, min(seconds, 3600))
            )
    return rows


def reported(rows, **facts):
    return analyse(PersonDays.of([]), None, Facts(**facts), rows)


@pytest.mark.parametrize("ratio", [3, 0.25])
def test_a_planted_ratio_is_found_exactly_with_zeros_and_outings_that_fill_the_hour(ratio):
    rows = [
        DrawRow(f"p{person}", "x", 0, drawn, 0.5, min(3600, person * seconds * ratio**drawn))
        for person, seconds, drawn in product(range(1, 11), (0, 40, 100, 300), (False, True))
    ]
    (found,) = reported(rows).offers
    assert found.estimate == pytest.approx(ratio)
    assert found.low < ratio < found.high


def test_the_p_value_is_that_of_every_way_in_which_unequal_coins_could_fall():
    rng = np.random.default_rng(3)
    person, chance = np.arange(13) % 3, rng.choice([0.2, 0.5, 0.9], 13)
    drawn, seconds = rng.random(13) < chance, rng.choice([0.0, 30, 200, 500], 13)
    scores = redrawing.scores(person, seconds, chance)
    falls = np.array(list(product((0, 1), repeat=13)))
    as_large = abs((falls - chance) @ scores) >= abs((drawn - chance) @ scores) - 1e-9
    exact = np.where(falls, chance, 1 - chance).prod(axis=1) @ as_large
    draws = OfferDraws(person=person, drawn=drawn, chance=chance, measured_s=seconds)
    assert 0.05 < exact < 0.95
    assert redrawing.ratio(draws).p == pytest.approx(exact, abs=0.015)


def test_a_chance_that_falls_as_people_tire_is_no_effect():
    early = [row._replace(measured_s=3 * row.measured_s) for row in tossed(chance=0.8)]
    rows = early + tossed(chance=0.2)
    (found,) = reported(rows).offers
    assert found.low < 1 < found.high
    assert reported([row._replace(chance=0.5) for row in rows]).offers[0].p < 0.001


def test_the_interval_leaves_out_1_exactly_when_p_is_small():
    found = [reported(tossed(1.5, 8, 12, seed=seed)).offers[0] for seed in range(20)]
    assert {each.p <= 0.05 for each in found} == {True, False}
    assert all((each.p <= 0.05) == (not each.low <= 1 <= each.high) for each in found)


def test_the_order_of_rows_and_people_with_one_draw_change_nothing():
    rows = tossed(1.3)
    one, other = (reported(r).offers[0] for r in (rows, rows[::-1] + tossed(9, 40, 1, prefix="a")))
    assert (other.p, other.estimate) == pytest.approx((one.p, one.estimate))
    assert (other.people, other.returned) == (70, 30)


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        (tossed(3, people=4), "too few draws"),
        (tossed(3, people=200, each=1), "too few draws"),
        (tossed(3, people=6, each=3), "a test needs 10 each way"),
        ([row._replace(measured_s=0) for row in tossed()], "nobody who came back measured"),
        ([row._replace(measured_s=60.1) for row in tossed()], "for the same time"),
        (tossed(chance=0), "too few draws"),
        (tossed(3, chance=1), "is a task"),
        ([], "no draws"),
    ],
)
def test_no_figure_is_given_without_a_test(rows, said):
    report = reported(rows, offers={"triple": "Its terms."})
    (found,) = report.offers
    assert (found.estimate, found.low, found.high, found.p) == (None,) * 4
    assert said in report.answer[0]
    assert said in render(report)


def test_an_effect_that_only_the_keenest_have_is_said_to_rest_on_them():
    report = reported(tossed(4, people=5, each=60, prefix="keen") + tossed(1, each=5))
    assert report.answer[0].startswith("When drawn for the offer triple, people measured more")
    assert "do not show that people measure more in all" in report.findings[0]
    assert "gave 67% of the draws" in report.findings[1]
    assert "no longer clear" in report.findings[1]


def test_the_excluded_are_left_out_and_shown_beside_the_answer():
    cheats = [row._replace(excluded=True) for row in tossed(9, 10, 30, prefix="cheat")]
    honest, report = reported(tossed()), reported(tossed() + cheats)
    assert report.answer == honest.answer
    assert report.offers[0].as_assigned.p < 0.001
    assert "changes when the excluded accounts are put back" in report.warnings[0]


def test_offers_share_the_risk_of_a_false_finding_but_tasks_take_none():
    alone = reported(tossed(1.4)).offers[0]
    name = "<b>$x$"
    rows = tossed(1.4) + tossed(offer=name) + tossed(chance=1, offer="task")
    report = reported(rows, simulated=Simulated(planted={}, planted_by_offer={"triple": 1.4}))
    among = report.offers[1]
    assert among.p == pytest.approx(2 * alone.p)
    assert among.low < alone.low
    page = render(report)
    assert "1.4 when drawn for triple" in page
    assert "For the 2 offers compared" in page
    assert name not in page
    assert "Participants" not in page


def test_a_wrong_chance_and_dropped_zeros_are_warned_of():
    assert reported(tossed()).warnings == []
    rows = [row._replace(chance=0.5) for row in tossed(chance=0.2) if row.measured_s]
    wrong_chance, no_zeros = reported(rows).warnings
    assert "The chance is wrong" in wrong_chance
    assert "put them back with 0 seconds" in no_zeros
