"""A whole comparison, as the one document from which the report and the JSON are made."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from phone_sim.reactions import BEHAVIOURS, Model
from provider.rules.rewards import market
from provider.settings.sections import Settings
from testbed.compare import ranking, rewards
from testbed.compare.measures import (
    EVERYONE,
    MEASURES,
    Measured,
    Ratio,
    Record,
    Recorder,
    block_slots,
    estimates,
)
from testbed.compare.ranking import BARE_POOL, Entrant, Ranking
from testbed.compare.rewards import Timeline
from testbed.demo.sizing import sized_for
from testbed.simulation import POOL, tables
from testbed.simulation.experiment import in_parallel
from testbed.simulation.playing import Played, Scenario, play, with_quota
from testbed.simulation.responding import ASSUMED

# Wraps some steps, given their number and a name, to show progress.
Watch = Callable[[Iterable[Any], int, str], Iterable[Any]]

# The other sections have no bearing on a comparison, and may hold passwords.
_SHOWN = ("clock", "quota", "contribution", "cost", "map")


class Contender(NamedTuple):
    """A scheme under a set of rules. `rules` names the set, if sets are being compared."""

    rules: str | None
    scenario: Scenario
    settings: Settings

    @property
    def entrant(self) -> Entrant:
        name = self.settings.quota.scheme
        return Entrant(scheme=BARE_POOL if name == POOL else name, rules=self.rules)


class SchemeOutcome(Entrant, kw_only=True):
    """`fallbacks` counts, by reason, the slots in which ITF-CCP stood in for a plug-in.

    `rules` and `rewards` are given only where sets of rules are compared.
    """

    measures: Measured
    behaviours: dict[str, Measured]
    fallbacks: dict[str, int]
    slots: list[dict[str, float]]
    rewards: Measured | None = None


class Comparison(Struct, omit_defaults=True):
    """`settings` are the first contender's, and `rule_sets` has those of each named set.

    `schemes` are those that were asked for, and `pools` the bare pools that were added to them.
    Both are at `elasticity`, while `rankings` has one for each elasticity of the sweep.
    """

    hubbub: str
    crowd: str
    seed: int
    people: int
    slots: int
    slot_s: int
    block_slots: int
    readings: int
    settings: dict[str, Any]
    model: Model
    behaviours: dict[str, int]
    elasticity: float
    assumption: str
    rankings: list[Ranking]
    schemes: list[SchemeOutcome]
    pools: list[SchemeOutcome]
    rule_sets: dict[str, dict[str, Any]] = {}
    trust: bool = False

    @property
    def outcomes(self) -> list[SchemeOutcome]:
        return [*self.schemes, *self.pools]

    @property
    def ranking(self) -> Ranking:
        return next(each for each in self.rankings if each.elasticity == self.elasticity)


class _Playthrough(NamedTuple):
    record: Record
    refused: Ratio


def unwatched(steps: Iterable[Any], _count: int, _name: str) -> Iterable[Any]:
    return steps


def sized(scenario: Scenario, settings: Settings) -> dict[str, float]:
    """For what contributors really want."""
    people = len(scenario.behaviour)
    bits = np.array(
        [
            market.added_bits(each.evidence, None, each.start, settings, people)
            for each in scenario.intakes[:-1]
        ]
    )
    wanted_s = (scenario.actual_s[1:] * (bits > 0)).sum(axis=1)
    return sized_for(bits.sum(axis=1), wanted_s, follows_qos=settings.quota.total == "qos")


def compare(
    asked: Sequence[Contender],
    *,
    seed: int,
    twins: bool,
    elasticity: float = 0,
    watch: Watch = unwatched,
) -> Comparison:
    """With `twins`, each named set of rules is played again, with a regular and their twins."""
    contenders = [*asked, *_missing_pools(asked)]
    swept = {0.0: [_played(each, watch) for each in contenders]}
    if responsive := ranking.sweep(elasticity)[1:]:
        for each in watch(responsive, len(responsive), "people who respond"):
            swept[each] = in_parallel(
                partial(_played_apart, sys.path),
                (
                    its._replace(scenario=replace(its.scenario, elasticity=each))
                    for its in contenders
                ),
            )
    records = [run.record for run in swept[elasticity]]
    rewarded = [
        {"refused": run.refused} | (_against_twins(each, seed, watch) if twins else {})
        for each, run in zip(contenders, swept[elasticity], strict=True)
        if each.rules
    ]

    _, scenario, settings = contenders[0]
    slots = len(scenario.crowd.slot_starts) - 1
    block = block_slots(slots, settings.clock.slot_s)
    outcomes = [
        SchemeOutcome(
            scheme=each.entrant.scheme,
            measures=groups.pop(EVERYONE),
            behaviours=groups,
            fallbacks=dict(run.fallbacks),
            slots=run.slots,
            rules=each.rules,
        )
        for each, groups, run in zip(
            contenders, _estimated(records, block, seed), records, strict=True
        )
    ]
    for outcome in outcomes:
        if outcome.is_pool:
            # These judge quotas, and by convention no quotas at all are perfectly fair.
            outcome.measures |= {"jain": None, "welfare": None}
    for name in rewarded[0] if rewarded else ():
        column = estimates([each[name] for each in rewarded], block, seed)
        for outcome, estimate in zip(outcomes, column, strict=True):
            outcome.rewards = {**(outcome.rewards or {}), name: estimate}
    counts = np.bincount(scenario.behaviour, minlength=len(BEHAVIOURS)).tolist()
    entrants, by_habit = [each.entrant for each in contenders], [run.record for run in swept[0]]
    return Comparison(
        hubbub=version("hubbub"),
        crowd=scenario.crowd.title,
        seed=seed,
        people=len(scenario.behaviour),
        slots=slots,
        slot_s=settings.clock.slot_s,
        block_slots=block,
        readings=records[0].readings,
        settings=_shown(settings),
        model=scenario.model,
        behaviours={name: n for name, n in zip(BEHAVIOURS, counts, strict=True) if n},
        elasticity=elasticity,
        assumption=ASSUMED,
        rankings=[
            ranking.ranked(each, entrants, [run.record for run in runs], by_habit, seed)
            for each, runs in swept.items()
        ],
        schemes=outcomes[: len(asked)],
        pools=outcomes[len(asked) :],
        rule_sets={each.rules: _shown(each.settings) for each in contenders if each.rules},
        trust=scenario.trust,
    )


def _missing_pools(asked: Sequence[Contender]) -> Iterator[Contender]:
    has_one = {each.rules for each in asked if each.entrant.is_pool}
    for rules, scenario, settings in {each.rules: each for each in asked}.values():
        if rules not in has_one:
            yield Contender(rules, scenario, with_quota(settings, scheme=POOL))


def _played(contender: Contender, watch: Watch) -> _Playthrough:
    _, scenario, settings = contender
    recorder, rows = Recorder(scenario.behaviour, settings.quota), list[Any]()

    def tapped(slots: Iterator[Played]) -> Iterable[Played]:
        for played in watch(slots, len(scenario.crowd.slot_starts) - 1, contender.entrant.short):
            recorder.add(played)
            rows.append(rewards.timeline_row(played))
            yield played

    record = recorder.record(tables.run(scenario, settings, watch=tapped))
    people, slot_s = len(scenario.behaviour), settings.clock.slot_s
    return _Playthrough(record, rewards.refused(Timeline.from_rows(rows), people, slot_s))


def _played_apart(path: list[str], contender: Contender) -> _Playthrough:
    """Another process must find the same plug-ins, and keep what they print out of the JSON."""
    sys.path[:] = path
    with redirect_stdout(sys.stderr):
        return _played(contender, unwatched)


def _against_twins(contender: Contender, seed: int, watch: Watch) -> dict[str, Ratio]:
    """Nobody responds in this run, or twice the walking would not stay twice."""
    _, scenario, settings = contender
    starts = scenario.crowd.slot_starts
    person = rewards.a_regular(seed, starts, settings)
    others = rewards.twins_of(person)
    slots = play(rewards.joined_by(scenario, [person, *others.values()]), settings)
    timeline = Timeline.of(watch(slots, len(starts) - 1, f"{contender.entrant.short}, with twins"))
    return rewards.against_twin(timeline, person, others)


def _shown(settings: Settings) -> dict[str, Any]:
    return {name: getattr(settings, name) for name in _SHOWN}


def _estimated(records: Sequence[Record], block: int, seed: int) -> list[dict[str, Measured]]:
    found: list[dict[str, Measured]] = [{} for _ in records]
    for group, ratios in records[0].ratios.items():
        for name in (name for name in MEASURES if name in ratios):
            run_length = block if MEASURES[name].over == "slots" else 1
            column = estimates([each.ratios[group][name] for each in records], run_length, seed)
            for groups, estimate in zip(found, column, strict=True):
                groups.setdefault(group, {})[name] = estimate
    return found
