"""A whole comparison, as the one document from which the report and the JSON are made."""

from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from phone_sim.reactions import BEHAVIOURS, Model
from provider.rules import market
from provider.settings.sections import Settings
from testbed.compare.crowd import Crowd
from testbed.compare.intervals import Estimate, block_slots, estimates
from testbed.compare.measures import EVERYONE, MEASURES, Record, record
from testbed.compare.playing import Scenario, play

# Wraps the slots of one step, given its name, to show progress.
Watch = Callable[[Iterable[Any], str], Iterable[Any]]
Measured = dict[str, Estimate | None]

# The other sections have no bearing on a comparison, and may hold passwords.
_SHOWN = ("clock", "quota", "contribution", "cost", "map")


class SchemeOutcome(Struct):
    """`fallbacks` counts, by reason, the slots in which ITF-CCP stood in for a plug-in."""

    scheme: str
    measures: Measured
    behaviours: dict[str, Measured]
    fallbacks: dict[str, int]
    slots: list[dict[str, float]]


class Comparison(Struct):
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
    schemes: Sequence[str],
    scenario: Scenario,
    settings: Settings,
    *,
    title: str,
    seed: int,
    watch: Watch = unwatched,
) -> Comparison:
    records = []
    for scheme in schemes:
        run = play(scenario, replace(settings, quota=replace(settings.quota, scheme=scheme)))
        records.append(record(watch(run, scheme), scenario.behaviour, settings.quota))
    slots = len(scenario.intakes) - 1
    block = block_slots(slots, settings.clock.slot_s)
    outcomes = [
        SchemeOutcome(scheme, groups.pop(EVERYONE), groups, dict(run.fallbacks), run.slots)
        for scheme, groups, run in zip(
            schemes, _estimated(records, block, seed), records, strict=True
        )
    ]
    counts = np.bincount(scenario.behaviour, minlength=len(BEHAVIOURS)).tolist()
    return Comparison(
        hubbub=version("hubbub"),
        crowd=title,
        seed=seed,
        people=len(scenario.behaviour),
        slots=slots,
        slot_s=settings.clock.slot_s,
        block_slots=block,
        readings=sum(intake.readings for intake in scenario.intakes),
        settings={name: getattr(settings, name) for name in _SHOWN},
        model=scenario.model,
        behaviours={name: n for name, n in zip(BEHAVIOURS, counts, strict=True) if n},
        schemes=outcomes,
    )


def _estimated(records: Sequence[Record], block: int, seed: int) -> list[dict[str, Measured]]:
    found: list[dict[str, Measured]] = [{} for _ in records]
    for group, ratios in records[0].ratios.items():
        for name in (name for name in MEASURES if name in ratios):
            run_length = block if MEASURES[name].over == "slots" else 1
            column = estimates([each.ratios[group][name] for each in records], run_length, seed)
            for groups, estimate in zip(found, column, strict=True):
                groups.setdefault(group, {})[name] = estimate
    return found
