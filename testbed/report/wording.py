"""A study's result in plain sentences."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from provider.rules.formatting import count, people
from provider.settings.outcomes import OUTCOMES, Outcome
from testbed.report.model import (
    Arm,
    Effect,
    Exclusion,
    Facts,
    OtherAnswer,
    Report,
    Simulated,
    Tested,
)
from testbed.report.randomisation import ALPHA

# Arms whose shares of erased people are this far apart are flagged, however few they are.
_ERASURE_GAP = 0.05


def is_found(effect: Tested) -> bool:
    return effect.p is not None and effect.p <= ALPHA


def p_value(p: float) -> str:
    """Never rounded across the level of the test."""
    if p < 0.001:
        return "< 0.001"
    return f"{p:.{4 if abs(p - ALPHA) < 0.001 else 3 if p < 0.1 else 2}f}"


def disagree(one: Tested, other: Tested) -> bool:
    """Only one finds an effect, or an estimate lies outside the other's interval."""
    return is_found(one) != is_found(other) or any(
        not a.low <= b.estimate <= a.high
        for a, b in ((one, other), (other, one))
        if a.low is not None and a.high is not None and b.estimate is not None
    )


def outcome_of(effect: Tested) -> Outcome:
    """An offer is tested on the time measured."""
    return OUTCOMES[effect.outcome if isinstance(effect, Effect) else "measured"]


def size(effect: Tested) -> str:
    outcome = outcome_of(effect)
    return f"{outcome.figure(effect.estimate or 0)} {outcome.unit}"


def span(effect: Tested) -> str:
    figure = outcome_of(effect).figure
    return " to ".join(figure(end) for end in (effect.low, effect.high) if end is not None)


def answer(effects: Sequence[Effect], arms: Sequence[Arm], primary: str) -> list[str]:
    if len(arms) < 2:
        has = f"only one arm, {arms[0].arm}" if arms else "nobody in any arm"
        return [f"Nothing can be concluded: there is {has}, and a comparison needs two."]
    return [_sentence(each) for each in effects if each.outcome == primary]


def other_answers(report: Report) -> list[tuple[str, OtherAnswer]]:
    """With a label each. One that counts the same people as the answer is left out."""
    labelled = (
        ("As assigned, with nobody excluded", report.as_assigned),
        ("Without discounted or revoked accounts", report.without_doubted),
    )
    return [(label, other) for label, other in labelled if other.analysed != report.analysed]


def disagreement(as_assigned: OtherAnswer, without_doubted: OtherAnswer) -> list[str]:
    changes = ["the excluded accounts are put back"] * as_assigned.disagrees
    changes += ["discounted and revoked accounts are left out"] * without_doubted.disagrees
    if not changes:
        return []
    return [
        f"The answer depends on who is counted: it changes when {', and when '.join(changes)}. "
        "Look into those accounts, and give each of these answers when you report the study."
    ]


def opening_and_other_warnings(report: Report) -> tuple[list[str], list[str]]:
    opening = disagreement(report.as_assigned, report.without_doubted)
    return opening, report.warnings[len(opening) :]


def sizes(by_arm: dict[str, int]) -> str:
    return ", ".join(f"{number:,} in {arm}" for arm, number in by_arm.items()) or "nobody"


def exclusion(excluded: Exclusion) -> str:
    accounts = count(sum(excluded.accounts.values()), "account")
    return f"Excluded, {accounts} ({sizes(excluded.accounts)}): {excluded.why}"


def findings(effects: Sequence[Effect], primary: str) -> list[str]:
    said = []
    for key, outcome in OUTCOMES.items():
        tested = [each for each in effects if each.outcome == key != primary and each.p is not None]
        if found := [_sentence(each) for each in tested if is_found(each)]:
            said.append(f"{outcome.label}, a secondary outcome: {' '.join(found)}")
        elif tested:
            said.append(f"{outcome.label}: no clear difference from {tested[0].against}.")
    return said


def simulation(simulated: Simulated) -> str:
    planted = [f"{ratio:g} in {arm}" for arm, ratio in simulated.planted.items() if ratio != 1]
    planted += [
        f"{ratio:g} when drawn for {offer}"
        for offer, ratio in simulated.planted_by_offer.items()
        if ratio != 1
    ]
    effect = (
        f"Effort was multiplied by {', '.join(planted)}" if planted else "No effect was planted"
    )
    return f"Simulated: these people are invented, and show nothing about real ones. {effect}."


def warnings(arms: Sequence[Arm], facts: Facts, days: int) -> list[str]:
    said = []
    if facts.unfinished:
        said.append(
            "The study is not over, so this is an early look. Stopping when a look shows an "
            "effect finds false ones far more often than 1 time in 20. Keep to the planned end."
        )
    if recent := sum(arm.too_recent for arm in arms):
        said.append(f"Left out: {people(recent)} followed for under {count(days, 'day')}.")
    said += [
        f"Erasures differ: {arm.erased} of {arm.assigned:,} in {arm.arm}, and {arms[0].erased} of "
        f"{arms[0].assigned:,} in {arms[0].arm}. Their data is gone, so those who remain may no "
        "longer be alike, and the comparison may be biased."
        for arm in arms[1:]
        if _erasures_differ(arm, arms[0])
    ]
    if facts.changes:
        said.append(
            f"Settings changed after people had begun, so the study did not keep to one plan. The "
            f"first was {facts.changes[0].setting} ({facts.changes[0].date})."
        )
    return said


def _erasures_differ(*arms: Arm) -> bool:
    if not all(arm.assigned for arm in arms) or not any(arm.erased for arm in arms):
        return False
    counts = np.array([[arm.erased or 0, arm.assigned - (arm.erased or 0)] for arm in arms])
    first, second = (counts[:, 0] / counts.sum(axis=1)).tolist()
    return bool(abs(first - second) >= _ERASURE_GAP or stats.fisher_exact(counts).pvalue <= ALPHA)


def _sentence(effect: Effect) -> str:
    label = OUTCOMES[effect.outcome].label.lower()
    if effect.untested:
        pair = f"{effect.arm} against {effect.against}"
        return f"Nothing can be concluded about {label} in {pair}: {effect.untested}."
    if is_found(effect):
        claim = _claim(effect)
        return f"{claim[0].upper()}{claim[1:]} ({evidence(effect)})."
    return (
        f"The study cannot tell whether {label} differs between {effect.arm} and {effect.against} "
        f"({evidence(effect)}). That does not show that there is no effect."
    )


def _claim(effect: Effect) -> str:
    outcome = outcome_of(effect)
    did = outcome.more if (effect.estimate or 0) > outcome.nothing else outcome.less
    return f"people in {effect.arm} {did} than those in {effect.against}"


def evidence(effect: Tested) -> str:
    p = p_value(effect.p or 0)
    return (
        f"{size(effect)}{outcome_of(effect).unit_ending}; "
        f"95% interval {span(effect)}; p {p if '<' in p else f'= {p}'}"
    )
