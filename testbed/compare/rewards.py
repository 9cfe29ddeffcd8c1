"""Whether the reward follows effort, and is there when it is wanted."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hubbub.units import DAY_S
from phone_sim import twins
from phone_sim.person import Person
from phone_sim.reactions import DEALT
from phone_sim.volunteers import Volunteer, recruit
from provider.rules.arrays import Floats
from provider.settings.sections import Settings
from testbed.compare.measures import Measure, Ratio
from testbed.simulation.playing import Played, Scenario

LEAST_LOOK_S, LONG_LOOK_S = 30, 300
TWINS = {
    "double": "Walks twice as long",
    "half": "Walks half as long",
    "sitter": "Sits at home every hour",
    "greedy": "Asks for the whole hour",
    "glancer": "Glances every hour",
}
_AGAINST_TWIN = (
    "Each twin's figure is their map time over that of a regular walker who wants the same, after "
    "the first day. The glancer's counts only the looks of five minutes or more."
)
REWARDS = {name: Measure("Effort", label, _AGAINST_TWIN, "slots") for name, label in TWINS.items()}
REWARDS["refused"] = Measure(
    "Effort",
    "Looks refused soon after a walk",
    "A look is refused if it gets under 30 s, and soon is within a day.",
    "slots",
    is_share=True,
)


class Timeline(NamedTuple):
    """A run, with a row for each slot and a column for each person.

    `measured` is of the slot before. `pool_s` is what quotas left of each slot's total.
    """

    start: Floats
    pool_s: Floats
    measured: Floats
    wanted_s: Floats
    served_s: Floats
    burst_s: Floats

    @classmethod
    def of(cls, run: Iterable[Played]) -> "Timeline":
        return cls.from_rows(map(timeline_row, run))

    @classmethod
    def from_rows(cls, rows: Iterable[tuple[Any, ...]]) -> "Timeline":
        return cls._make(np.array(column, np.float64) for column in zip(*rows, strict=True))


def timeline_row(slot: Played) -> tuple[Any, ...]:
    pool_s, burst_s = slot.totals.total_s - slot.totals.granted_s, slot.spending.burst_s
    return slot.start, pool_s, slot.closed.measured, slot.wanted_s, slot.served_s, burst_s


def a_regular(seed: int, slot_starts: Sequence[int], settings: Settings) -> Volunteer:
    start, end = slot_starts[0], slot_starts[-1] + settings.clock.slot_s
    return twins.regular(recruit(1, seed, start)[0], seed, start, end)


def twins_of(person: Volunteer) -> dict[str, Person]:
    return {
        "double": twins.twin(person, "double", effort=2),
        "half": twins.twin(person, "half", effort=0.5),
        "sitter": twins.sitter(person),
        "greedy": twins.twin(person, "greedy", demand_share=1),
        "glancer": twins.glancer(person),
    }


def joined_by(scenario: Scenario, newcomers: Sequence[Person]) -> Scenario:
    """They come last in the crowd, and declare what they mean to."""
    crowd = replace(scenario.crowd, people=[*scenario.crowd.people, *newcomers])
    honest = np.full(len(newcomers), DEALT.index("honest"))
    return replace(scenario, crowd=crowd, behaviour=np.append(scenario.behaviour, honest))


def against_twin(
    run: Timeline, person: Volunteer, others: Mapping[str, Person]
) -> dict[str, Ratio]:
    """The others' map time over the person's, after their first day. A term is a slot.

    The crowd ends with the person and then the others. A glancer is judged by the long looks alone.
    """
    own, settled = -1 - len(others), run.start >= person.diary.joins_at + DAY_S
    found = {}
    for column, name in enumerate(others, own + 1):
        counted = settled & ((run.wanted_s[:, own] >= LONG_LOOK_S) | (name != "glancer"))
        found[name] = Ratio(run.served_s[:, column] * counted, run.served_s[:, own] * counted)
    return found


def refused(run: Timeline, people: int, slot_s: int) -> Ratio:
    """Of the first people's looks within a day of measuring, those that get under 30 s.

    A term is a slot. Someone's looks in one slot count as one.
    """
    began = np.where(run.measured > 0, run.start[:, None] - slot_s, -np.inf)
    lately = run.start[:, None] - np.maximum.accumulate(began) <= DAY_S
    looks = lately & (run.wanted_s >= LEAST_LOOK_S)
    short = looks & (run.served_s < LEAST_LOOK_S)
    return Ratio(short[:, :people].sum(axis=1) * 1.0, looks[:, :people].sum(axis=1) * 1.0)
