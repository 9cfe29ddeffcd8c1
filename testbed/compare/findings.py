"""What a comparison found, in a few plain sentences."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from testbed.compare.comparison import Comparison, SchemeOutcome
from testbed.compare.measures import PairedInterval
from testbed.compare.ranking import Placing, Ranking

_LEADS = (
    ("served", True, "served the most of the map time that people wanted", "the least"),
    ("waste", False, "left the least quota unused", "the most"),
    ("retention", True, "kept the most people to the end", "the fewest"),
)
_TWINS = {
    "double": "walking twice as long",
    "half": "walking half as long",
    "sitter": "sitting at home every hour",
    "greedy": "asking for the whole hour",
}
_NO_RESPONSE = (
    "Nobody here measures more for what they earn, so these figures show whom a rule serves. To "
    "rank rules by the effort that they draw, add --elasticity 1."
)
# Rules whose effort is this near the most share the lead.
_NEAR = 0.02


def findings(comparison: Comparison) -> list[str]:
    if comparison.elasticity:
        return [*_effort(comparison), comparison.assumption]
    return [*_service(comparison.schemes), _NO_RESPONSE]


def _effort(comparison: Comparison) -> Iterator[str]:
    placings, leaders = comparison.ranking.schemes, _leading(comparison.ranking)
    most_s, least_s = (f"{placings[at].value('measured_s'):,.0f} s" for at in (0, -1))
    at = f"At an elasticity of {comparison.elasticity:g}"
    if len(leaders) == len(placings):
        yield f"{at}, each drew about {most_s} of measuring from a person."
    else:
        near = f", within {_NEAR:.0%} of one another" * (len(leaders) > 1)
        yield (
            f"{at}, the most effort was drawn by {_listed(leaders)}{near}: {most_s} from a "
            f"person, against {least_s} under {placings[-1].short}."
        )
    others = {each.elasticity: _leading(each) for each in comparison.rankings[1:]}
    if differing := [f"{_listed(its)} at {x:g}" for x, its in others.items() if its != leaders]:
        yield f"The lead depends on the elasticity: it goes to {'; '.join(differing)}."
    else:
        yield f"The lead is the same at each elasticity tried, {min(others):g} to {max(others):g}."
    yield from _beside_the_pool(placings)
    paid = [each for each in placings if each.value("drawn_per_map_s") > 0]
    if best := max(paid, key=lambda each: each.value("drawn_per_map_s"), default=None):
        yield (
            f"For the map time given, {best.short} drew the most: "
            f"{best.value('drawn_per_map_s'):.2f} s more measuring for each second."
        )
    by_error = sorted(placings, key=lambda each: each.value("map_error_db"))
    truest, worst = by_error[0], by_error[-1]
    low, high = (f"{each.value('map_error_db'):.2f} dB" for each in (truest, worst))
    if low != high:
        yield (
            f"The map's error ran from {low} under {truest.short} to {high} under {worst.short}. "
            "That is one town, so try other seeds."
        )


def _leading(ranking: Ranking) -> list[str]:
    least_s = (1 - _NEAR) * ranking.schemes[0].value("measured_s")
    return sorted(each.short for each in ranking.schemes if each.value("measured_s") >= least_s)


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def _beside_the_pool(placings: Sequence[Placing]) -> Iterator[str]:
    verdicts = defaultdict(list)
    for each in placings:
        if (effort := each.measures["measured_s"]) and (gain := effort.difference):
            verdict = "higher" if (gain.low or 0) > 0 else "not clearly different"
            verdicts["lower" if (gain.high or 0) < 0 else verdict].append(each.short)
    if told := [f"{verdict} under {_listed(names)}" for verdict, names in verdicts.items()]:
        yield f"Against a pool with no quotas, effort was {'; '.join(told)}."


def _service(outcomes: Sequence[SchemeOutcome]) -> list[str]:
    # Where several schemes run under each set of rules, the first speaks for it.
    firsts = {each.rules: each for each in reversed(outcomes) if each.rewards}
    # If only the rules differ, the scheme is named once.
    by_rules = len(outcomes) > 1 and len({each.scheme for each in outcomes}) == 1
    told = (" ".join(_rewards(each, by_rules)) for each in reversed(firsts.values()))
    if not (found := [*filter(None, told), *_leads(outcomes, by_rules)]):
        return ["Nobody opened the map, so there is nothing to compare."]
    return found + [f"The scheme throughout was {outcomes[0].spelt_out}."] * by_rules


def _rewards(outcome: SchemeOutcome, by_rules: bool) -> Iterator[str]:
    rewards = outcome.rewards or {}
    ratios = [
        f"{words} {'' if index else 'brought '}{ratio.value:.2f} times"
        + ("" if index else " the map time")
        for index, (name, words) in enumerate(_TWINS.items())
        if (ratio := rewards.get(name))
    ]
    under = f"Under the {outcome.rules} rules{'' if by_rules else f' with {outcome.spelt_out}'}, "
    if ratios:
        yield f"{under}{'; '.join(ratios)}."
    if refused := rewards.get("refused"):
        lead = "" if ratios else under
        yield f"{lead}{refused.value:.0%} of looks within a day of a walk got under 30 s."


def _leads(outcomes: Sequence[SchemeOutcome], by_rules: bool) -> Iterator[str]:
    for name, more_is_better, best_did, worst_did in _LEADS:
        found = [(each, got) for each in outcomes if (got := each.measures[name])]
        if not found:
            continue
        found.sort(key=lambda pair: pair[1].value, reverse=more_is_better)
        (best, high), (worst, low) = found[0], found[-1]
        if f"{high.value:.0%}" != f"{low.value:.0%}":
            doubt = " Their intervals overlap." if _overlap(high, low) else ""
            first = f"The {best.rules} rules" if by_rules else best.label
            last = f"the {worst.rules} rules" if by_rules else worst.label
            yield (
                f"{first} {best_did}, {high.value:.0%}, and {last} {worst_did}, "
                f"{low.value:.0%}.{doubt}"
            )
        elif name == "served":
            who = best.label if len(outcomes) == 1 else "Each"
            yield f"{who} served {high.value:.0%} of the map time that people wanted."


def _overlap(one: PairedInterval, other: PairedInterval) -> bool:
    if one.low is None or one.high is None or other.low is None or other.high is None:
        return False
    return one.low <= other.high and other.low <= one.high
