"""A whole comparison, as the one document from which the report and the JSON are made."""

from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from phone_sim.reactions import BEHAVIOURS, Model
from provider.rules import market
from provider.rules.schemes import BUILT_IN
from provider.settings.sections import Settings
from testbed.compare import rewards
from testbed.compare.intervals import PairedInterval, block_slots, estimates
from testbed.compare.measures import EVERYONE, MEASURES, Record, record
from testbed.compare.rewards import Timeline
from testbed.simulation.crowd import Crowd
from testbed.simulation.playing import Scenario, play

# Wraps the slots of one step, given its name, to show progress.
Watch = Callable[[Iterable[Any], str], Iterable[Any]]
Measured = dict[str, PairedInterval | None]

# The other sections have no bearing on a comparison, and may hold passwords.
_SHOWN = ("clock", "quota", "contribution", "cost", "map")


class Contender(NamedTuple):
    """A scheme under a set of rules. `rules` names the set, if sets are being compared."""

    rules: str | None
    scenario: Scenario
    settings: Settings


class SchemeOutcome(Struct, omit_defaults=True):
    """`fallbacks` counts, by reason, the slots in which ITF-CCP stood in for a plug-in.

    `rules` and `rewards` are given only where sets of rules are compared.
    """

    scheme: str
    measures: Measured
    behaviours: dict[str, Measured]
    fallbacks: dict[str, int]
    slots: list[dict[str, float]]
    rules: str | None = None
    rewards: Measured | None = None

    @property
    def title(self) -> str:
        return BUILT_IN[self.scheme].title if self.scheme in BUILT_IN else self.scheme

    @property
    def spelt_out(self) -> str:
        return self.title if self.title == self.scheme else f"{self.title} ({self.scheme})"

    @property
    def label(self) -> str:
        """In full, for a sentence."""
        return self.spelt_out + f" under the {self.rules} rules" * bool(self.rules)

    @property
    def short(self) -> str:
        return f"{self.rules} {self.scheme}" if self.rules else self.scheme


class Comparison(Struct, omit_defaults=True):
    """`settings` are the first contender's, and `rule_sets` has those of each named set."""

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
    schemes: list[SchemeOutcome]
    rule_sets: dict[str, dict[str, Any]] = {}
    trust: bool = False


def unwatched(slots: Iterable[Any], _step: str) -> Iterable[Any]:
    return slots


def set_scenario(
    crowd: Crowd, model: Model, seed: int, settings: Settings, *, trust: bool = False
) -> Scenario:
    return Scenario(crowd, settings, model, model.deal(crowd.people, seed), trust)


def sized(scenario: Scenario, settings: Settings) -> dict[str, float]:
    """A QoS target that a quarter of the slots reach, and a capacity that half fall short of."""
    people = len(scenario.behaviour)
    bits = np.array(
        [
            market.added_bits(each.evidence, None, each.start, settings, people)
            for each in scenario.intakes[:-1]
        ]
    )
    wanted_s = (scenario.actual_s[1:] * (bits > 0)).sum(axis=1)
    gathered, wanted_s = bits.sum(axis=1)[wanted_s > 0], wanted_s[wanted_s > 0]
    if not len(wanted_s):
        return {}
    target = np.quantile(gathered, 0.75)
    share = np.minimum(1, gathered / target) if settings.quota.total == "qos" else 1
    chosen = {"qos_target_bits": target, "capacity_s": np.median(wanted_s / share)}
    return {name: float(f"{value:.2g}") for name, value in chosen.items()}


def compare(
    contenders: Sequence[Contender], *, seed: int, twins: bool, watch: Watch = unwatched
) -> Comparison:
    """With `twins`, each named set of rules is played again, with a regular and their twins."""
    records, rewarded = [], []
    for rules, scenario, settings in contenders:
        step = f"{rules or ''} {settings.quota.scheme}".strip()
        rows: list[Any] = []
        slots_played = rewards.noting(watch(play(scenario, settings), step), rows)
        records.append(record(slots_played, scenario.behaviour, settings.quota))
        if rules:
            timeline, slot_s = Timeline.from_rows(rows), settings.clock.slot_s
            found = {"refused": rewards.refused(timeline, len(scenario.behaviour), slot_s)}
            if twins:
                person = rewards.a_regular(seed, scenario.crowd.slot_starts, settings)
                others = rewards.twins_of(person)
                joined = rewards.joined_by(scenario, [person, *others.values()])
                timeline = Timeline.of(watch(play(joined, settings), f"{step}, with twins"))
                found |= rewards.against_twin(timeline, person, others)
            rewarded.append(found)

    _, scenario, settings = contenders[0]
    slots = len(scenario.crowd.slot_starts) - 1
    block = block_slots(slots, settings.clock.slot_s)
    outcomes = [
        SchemeOutcome(
            scheme=each.settings.quota.scheme,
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
    for name in rewarded[0] if rewarded else ():
        column = estimates([each[name] for each in rewarded], block, seed)
        for outcome, estimate in zip(outcomes, column, strict=True):
            outcome.rewards = {**(outcome.rewards or {}), name: estimate}
    counts = np.bincount(scenario.behaviour, minlength=len(BEHAVIOURS)).tolist()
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
        schemes=outcomes,
        rule_sets={each.rules: _shown(each.settings) for each in contenders if each.rules},
        trust=scenario.trust,
    )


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
