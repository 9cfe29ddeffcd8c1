"""From person-days to a report: people in their assigned arms, over the same days of their own."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from importlib.metadata import version

import numpy as np

from hubbub.errors import InputError
from provider.rules.formatting import count
from provider.settings.outcomes import OUTCOMES, PersonTotals
from testbed.report import randomisation, wording
from testbed.report.model import (
    Absent,
    AnalysisPlan,
    Arm,
    ArmMapUse,
    Effect,
    Exclusion,
    Facts,
    OtherAnswer,
    Report,
)
from testbed.report.offers import analysis as offer_analysis
from testbed.report.offers import wording as offer_wording
from testbed.report.offers.draws import DrawRow
from testbed.report.person_days import Doubt, PersonDays
from testbed.report.randomisation import ALPHA, FEWEST_PEOPLE

_MOST_ARMS = 30
_CONTROL_NAMES = ("control", "open", "baseline")


def analyse(
    days: PersonDays,
    plan: AnalysisPlan | None = None,
    facts: Facts | None = None,
    draws: Iterable[DrawRow] = (),
) -> Report:
    """A study of offers alone has draws, and nobody in `days`."""
    plan, facts = plan or AnalysisPlan(), facts or Facts()
    if (primary := plan.primary or "measured") not in OUTCOMES:
        raise InputError(f"--primary must be one of {', '.join(OUTCOMES)}, got {primary!r}")
    came = Counter(days.arm)
    names = list(dict.fromkeys([*plan.arms, *sorted(came)]))
    if len(names) > _MOST_ARMS:
        raise InputError(f"there are {len(names):,} arms, and a report takes at most {_MOST_ARMS}")
    against, guessed = control_of(names, plan)
    names.sort(key=lambda name: name != against)

    totals = days.totals(plan.follow_up_days or days.common_days(), days.excluded)
    by_arm = {name: totals.of_arm(name) for name in names}
    doubts = defaultdict(list)
    for number, doubt in days.doubts.items():
        doubts[days.arm[number]].append(doubt)
    arms = [
        _arm(name, by_arm[name], came[name], doubts[name], days.knows_trust, plan, facts)
        for name in names
    ]
    effects = _effects(by_arm, sorted(OUTCOMES, key=lambda key: key != primary))
    main = [each for each in effects if each.outcome == primary]

    offers = offer_analysis.effects(draws, facts)

    def answer_of(found: Sequence[Effect]) -> list[str]:
        return wording.answer(found, arms, primary) if arms or not offers else []

    def answer_without(left_out: Collection[int]) -> OtherAnswer:
        counted = days.totals(totals.days, left_out)
        its = {name: counted.of_arm(name) for name in names}
        found = main if len(counted) == len(totals) else _effects(its, [primary])
        return OtherAnswer(
            answer=answer_of(found),
            effects=found,
            analysed={name: len(people) for name, people in its.items()},
            disagrees=any(map(wording.disagree, main, found)),
        )

    as_assigned, without_doubted = answer_without(()), answer_without(days.doubts)
    return Report(
        study=facts.study,
        as_assigned=as_assigned,
        without_doubted=without_doubted,
        exclusions=_exclusions(names, doubts, facts),
        answer=[*answer_of(effects), *map(offer_wording.answer, offers)],
        findings=wording.findings(effects, primary) + offer_wording.findings(offers),
        warnings=wording.disagreement(as_assigned, without_doubted)
        + list(offer_wording.warnings(offers))
        + wording.warnings(arms, facts, totals.days),
        notes=facts.notes + guessed,
        simulated=facts.simulated,
        source=facts.source,
        primary=primary,
        against=against,
        follow_up_days=totals.days,
        comparisons=len({each.arm for each in effects if each.p is not None}),
        effects=effects,
        offers=offers,
        arms=arms,
        outside=facts.outside,
        coverage=facts.coverage,
        changes=facts.changes,
        hubbub=version("hubbub"),
    )


def control_of(names: list[str], plan: AnalysisPlan) -> tuple[str | None, list[str]]:
    """The control, and a note if it had to be guessed."""
    if plan.against is not None:
        if plan.against not in names:
            known = ", ".join(map(repr, names)) or "there is none"
            raise InputError(f"--against must name an arm ({known}), got {plan.against!r}")
        return plan.against, []
    controls = [name for usual in _CONTROL_NAMES for name in names if name.casefold() == usual]
    opens = [name for name in controls + names if plan.arms.get(name) == "open"]
    if opens or controls or len(names) < 2:
        return next(iter(opens + controls + names), None), []
    return names[0], [
        f"No arm is open or named control, so the others are set against {names[0]}; "
        "--against picks another."
    ]


def _exclusions(names: list[str], doubts: dict[str, list[Doubt]], facts: Facts) -> list[Exclusion]:
    by_reason: dict[str, dict[str, int]] = defaultdict(lambda: dict.fromkeys(names, 0))
    for name in names:
        absent = (facts.absent or {}).get(name, Absent())
        for why in (*absent.excluded, *(doubt.excluded_why for doubt in doubts[name])):
            if why is not None:
                by_reason[why][name] += 1
    return [Exclusion(why=why, accounts=by_reason[why]) for why in sorted(by_reason)]


def _effects(by_arm: dict[str, PersonTotals], outcomes: Sequence[str]) -> list[Effect]:
    """Against the first arm, with Bonferroni's correction, which the intervals can share."""
    if len(by_arm) < 2:
        return []
    against, *others = by_arm
    control = by_arm[against]
    obstacles = {
        name: _obstacle(name, by_arm[name]) or _obstacle(against, control) for name in others
    }
    comparisons = sum(obstacle is None for obstacle in obstacles.values())
    effects = []
    for key in outcomes:
        outcome = OUTCOMES[key]
        too_short = f"it needs a follow-up of {outcome.fewest_days} days"
        for name in others:
            if why := obstacles[name] or (control.days < outcome.fewest_days and too_short):
                effects.append(Effect(outcome=key, arm=name, against=against, untested=why))
                continue
            test = randomisation.ratio if outcome.is_ratio else randomisation.difference
            found = test(outcome.values(by_arm[name]), outcome.values(control), ALPHA / comparisons)
            figures = found.corrected(comparisons)
            effects.append(Effect(outcome=key, arm=name, against=against, **figures))
    return effects


def _obstacle(name: str, people: PersonTotals) -> str | None:
    if not len(people):
        return f"{name} has no data, with nobody followed for {count(people.days, 'day')}"
    if len(people) < FEWEST_PEOPLE:
        return f"{name} has too few people: {len(people)}, where a test needs {FEWEST_PEOPLE}"
    if not people.measured_s.any():
        return f"{name} has no data, since none of its {len(people):,} people measured"
    return None


def _arm(
    name: str,
    people: PersonTotals,
    came: int,
    doubts: list[Doubt],
    knows_trust: bool,
    plan: AnalysisPlan,
    facts: Facts,
) -> Arm:
    absent, anyone = (facts.absent or {}).get(name, Absent()), len(people) > 0
    last_day = people.over_days(np.maximum, people.day)[people.measured_s > 0]
    last_days = np.bincount(last_day.astype(np.int64), minlength=people.days)
    retention = OUTCOMES["retention"]
    can_stay = anyone and people.days >= retention.fewest_days
    quartiles = np.quantile(people.measured_s, (0.25, 0.5, 0.75)).tolist() if anyone else None
    excluded = sum(doubt.excluded for doubt in doubts)
    return Arm(
        arm=name,
        scheme=plan.arms.get(name) or None,
        assigned=came + absent.never_came + absent.erased + len(absent.excluded),
        never_came=None if facts.absent is None else absent.never_came,
        erased=None if facts.absent is None else absent.erased,
        excluded=excluded + len(absent.excluded),
        too_recent=came - excluded - len(people),
        analysed=len(people),
        discounted=sum(doubt.discounted for doubt in doubts) if knows_trust else None,
        revoked=sum(doubt.revoked for doubt in doubts) if knows_trust else None,
        measured_nothing=int(np.count_nonzero(people.measured_s == 0)),
        total_s=round(float(people.measured_s.sum()), 3),
        quartiles_s=quartiles,
        days_active=float(OUTCOMES["days_active"].values(people).mean()) if anyone else None,
        retention=float(retention.values(people).mean()) if can_stay else None,
        retention_curve=(last_days[::-1].cumsum()[::-1] / len(people)).tolist() if anyone else [],
        levels={
            key: outcome.level(outcome.values(people))
            for key, outcome in OUTCOMES.items()
            if anyone and people.days >= outcome.fewest_days
        },
        map_use=_map_use(people),
        granted=facts.granted.get(name),
    )


def _map_use(people: PersonTotals) -> ArmMapUse | None:
    if people.map_s is None:
        return None
    used_s = people.map_s[people.map_s > 0]
    return ArmMapUse(
        people=len(used_s),
        total_s=round(float(used_s.sum()), 3),
        median_s_of_users=float(np.median(used_s)) if len(used_s) else None,
    )
