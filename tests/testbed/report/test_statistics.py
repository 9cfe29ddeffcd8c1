import numpy as np
import pytest
from scipy import stats

from hubbub.errors import InputError
from provider.settings import file as settings_file
from provider.settings.outcomes import OUTCOMES, Outcome
from testbed.report import power, randomisation
from testbed.report.analysis import analyse
from testbed.report.model import Absent, AnalysisPlan, Facts
from testbed.report.page import render
from testbed.report.person_days import FollowedPerson, PersonDays


def crowd(people, seed=0, zeros=0):
    rng = np.random.default_rng(seed)
    return rng.lognormal(5.6, 2, people) * (rng.random(people) >= zeros)


def arms(**seconds):
    return PersonDays.of(FollowedPerson(arm, [s, 0]) for arm, each in seconds.items() for s in each)


@pytest.mark.parametrize("zeros", [0, 0.5])
def test_a_planted_ratio_is_found_exactly_however_many_measure_nothing(zeros):
    seconds = crowd(40, zeros=zeros)
    found = randomisation.ratio(3 * seconds, seconds)
    assert found.estimate == pytest.approx(3)
    assert found.low < 3 < found.high


def test_swapping_the_arms_inverts_the_ratio():
    first, second = crowd(6, 1), crowd(7, 2)
    one, other = randomisation.ratio(first, second), randomisation.ratio(second, first)
    assert other == pytest.approx((1 / one.estimate, 1 / one.high, 1 / one.low, one.p))


def test_with_many_people_it_is_welchs_test():
    first, second = np.random.default_rng(0).normal([[1], [0]], [[8], [4]], (2, 150))
    found, welch = (
        randomisation.difference(first, second),
        stats.ttest_ind(first, second, equal_var=False),
    )
    assert found.p == pytest.approx(welch.pvalue, abs=0.01)
    assert (found.low, found.high) == pytest.approx(welch.confidence_interval(), abs=0.04)


def test_with_few_people_and_ties_it_is_the_exact_test():
    days = np.array([3.0, 1, 4, 4, 9, 2]), np.array([1.0, 1, 0, 2, 1, 4])
    exact = stats.permutation_test(days, lambda a, b, axis: a.mean(axis) - b.mean(axis))
    assert randomisation.difference(*days).p == pytest.approx(exact.pvalue, abs=0.01)


def test_an_interval_leaves_out_no_effect_just_when_the_test_finds_one():
    rng, verdicts = np.random.default_rng(0), set()
    for seed in range(60):
        first, second = crowd(6, seed, 0.2) * rng.uniform(1, 60), crowd(5, seed + 100, 0.2)
        stayed = (rng.random(6) < 0.8) * 1.0, (rng.random(5) < 0.2) * 1.0
        for found, nothing in (
            (randomisation.ratio(first, second), 1),
            (randomisation.difference(*stayed), 0),
        ):
            assert found.low <= found.estimate <= found.high
            assert (found.p <= 0.05) == (not found.low <= nothing <= found.high)
            verdicts.add((nothing, found.p <= 0.05))
    assert len(verdicts) == 4


def test_an_outcome_in_which_nobody_differs_is_not_certain():
    found = randomisation.difference(np.zeros(20), np.zeros(20))
    assert found.p == 1
    assert found.high == pytest.approx(3 / 20, rel=0.1)


def test_more_arms_raise_p_and_widen_the_interval():
    control, treated = crowd(7, 1), 9 * crowd(7, 2)
    alone = analyse(arms(control=control, a=treated)).effects[0]
    among = analyse(arms(control=control, a=treated, b=crowd(7, 3), tiny=[5])).effects[0]
    assert among.p == pytest.approx(2 * alone.p)
    assert among.low < alone.low < alone.high < among.high


@pytest.mark.parametrize(
    ("seconds", "why"), [([9, 8], "too few people"), ([0] * 8, "no data"), ([], "no data")]
)
def test_an_arm_that_cannot_be_tested_says_why_and_has_no_p(seconds, why):
    report = analyse(
        arms(free=crowd(8), ccp=seconds), AnalysisPlan(arms={"ccp": "itf", "free": "open"})
    )
    assert [(each.against, each.p) for each in report.effects] == [("free", None)] * 3
    assert "Nothing can be concluded" in report.answer[0]
    assert f"ccp has {why}" in report.answer[0]


def test_everyone_is_compared_over_the_same_days_with_the_primary_outcome_first():
    people = [FollowedPerson("control", [10, 0, 0, 0, 99, 99])] * 5 + [
        FollowedPerson("ccp", [10, 0, 5, 5])
    ] * 5
    report = analyse(
        PersonDays.of([*people, FollowedPerson("ccp", [7])]), AnalysisPlan(primary="retention")
    )
    assert report.follow_up_days == 4
    assert [each.outcome for each in report.effects] == ["retention", "measured", "days_active"]
    assert [each.estimate for each in report.effects] == pytest.approx([1, 2, 2])
    assert [(arm.analysed, arm.too_recent) for arm in report.arms] == [(5, 0), (5, 1)]
    assert report.arms[0].retention_curve == [1, 0, 0, 0]
    assert report.answer[0].startswith("People in ccp were more likely to keep measuring")


@pytest.mark.parametrize(("erased", "flagged"), [(1, False), (4, True)])
def test_a_difference_in_erasures_is_flagged(erased, flagged):
    absent = {"control": Absent(erased=1), "ccp": Absent(erased=erased, never_came=1)}
    report = analyse(arms(control=crowd(6), ccp=crowd(6)), facts=Facts(absent=absent))
    assert [arm.assigned for arm in report.arms] == [7, 7 + erased]
    assert any("Erasures differ" in each for each in report.warnings) == flagged


def test_an_unknown_reference_is_refused():
    with pytest.raises(InputError, match=r"--against must name an arm \('a', 'b'\), got 'c'"):
        analyse(arms(a=[1], b=[1]), AnalysisPlan(against="c"))


def test_power_is_that_found_by_resampling_the_campaign():
    campaign = power.campaign_crowd()
    said = [power.power(campaign, people, 2) for people in (30, 50, 100)]
    assert said == pytest.approx([0.26, 0.40, 0.64], abs=0.03)
    assert power.power(campaign, 50, 1) == pytest.approx(0.05)
    assert power.power(campaign, 10**6, 1000) == pytest.approx(1)
    needed = power.people_needed(campaign, 2)
    assert power.power(campaign, needed - 1, 2) < 0.8 <= power.power(campaign, needed, 2)
    assert power.people_needed(campaign, 2, arms=4) > needed
    assert power.people_needed(campaign, 1) is None


def test_a_pilots_own_effect_does_not_count_as_spread():
    pilot = power.pilot_crowd(arms(a=crowd(20), b=100 * crowd(20)).totals(2))
    assert np.log(pilot).std() == pytest.approx(np.log(crowd(20)).std())


@pytest.mark.parametrize("is_ratio", [True, False])
@pytest.mark.parametrize("primary", ["measured", "minutes"])
def test_a_new_outcome_needs_only_its_record(monkeypatch, is_ratio, primary):
    minutes = Outcome(
        label="Minutes",
        meaning="In {days} days.",
        values=lambda totals: totals.over_days(np.maximum, totals.day_s) / 60,
        more="gave more minutes",
        less="gave fewer minutes",
        unit="times" if is_ratio else "minutes",
        is_ratio=is_ratio,
    )
    monkeypatch.setitem(OUTCOMES, "minutes", minutes)
    assert settings_file.build({"study": {"primary": primary}}).study.primary == primary
    with pytest.raises(InputError, match=r'primary must be one of "measured", .*"minutes", got'):
        settings_file.build({"study": {"primary": "minuets"}})
    seconds = 60.0 * np.arange(1, 22)
    report = analyse(arms(control=seconds, reward=5 * seconds), AnalysisPlan(primary=primary))
    page = render(report)
    assert "People in reward gave more minutes than those in control" in page
    assert "<td>55.00</td>" in page
    assert ("5.00 times" if is_ratio else "+44.00 minutes") in page
