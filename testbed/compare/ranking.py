"""Rules in the order of the effort that they draw, at each of several elasticities."""

import math
from collections.abc import Sequence

from msgspec import Struct

from provider.rules.rewards.schemes import KNOWN
from testbed.compare.measures import (
    EVERYONE,
    MEASURES,
    Interval,
    Measure,
    Measured,
    PairedInterval,
    Ratio,
    Record,
    estimates,
)
from testbed.simulation.responding import MOST_ELASTICITY

BARE_POOL = "pool"
RANKED = {
    "measured_s": MEASURES["measured_s"],
    "map_s": MEASURES["map_s"],
    "drawn_per_map_s": Measure(
        "Effort",
        "Extra effort for each second given",
        "Extra effort is what people measured beyond what they did at an elasticity of 0.",
        "people",
    ),
    "map_error_db": Measure(
        "Coverage",
        "The map's error, in dB",
        "The error is the root mean square against the true levels of the whole town, measured "
        "or not. One run gives it no interval, and only the field crowd has one.",
        "people",
    ),
}


class Entrant(Struct, omit_defaults=True, kw_only=True):
    """A scheme, and the name of its set of rules if sets are being compared."""

    scheme: str
    rules: str | None = None

    @property
    def is_pool(self) -> bool:
        return self.scheme == BARE_POOL

    @property
    def title(self) -> str:
        if self.is_pool:
            return "A pool with no quotas"
        return KNOWN[self.scheme].title if self.scheme in KNOWN else self.scheme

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


class Placing(Entrant, kw_only=True):
    """`measures` are those of `RANKED`. Differences are from the pool under the same rules."""

    measures: Measured

    def value(self, name: str) -> float:
        return found.value if (found := self.measures[name]) else math.nan


class Ranking(Struct):
    """The scheme that drew the most effort comes first."""

    elasticity: float
    schemes: list[Placing]

    def of(self, entrant: Entrant) -> Placing:
        return next(each for each in self.schemes if each.short == entrant.short)


def sweep(elasticity: float) -> list[float]:
    """Nobody knows the true value, so a run is never made at one alone."""
    return sorted({0.0, elasticity / 2, elasticity, min(2 * elasticity, MOST_ELASTICITY)})


def ranked(
    elasticity: float,
    entrants: Sequence[Entrant],
    records: Sequence[Record],
    by_habit: Sequence[Record],
    seed: int,
) -> Ranking:
    """`by_habit` are the same entrants' runs at an elasticity of 0."""
    ratios = [_ratios(*pair) for pair in zip(records, by_habit, strict=True)]
    pools = {each.rules: index for index, each in enumerate(entrants) if each.is_pool}
    placings = []
    for index, entrant in enumerate(entrants):
        pool = pools[entrant.rules]
        pair = list(dict.fromkeys((pool, index)))
        measures = {
            name: estimates([ratios[each][name] for each in pair], 1, seed)[-1]
            for name in ratios[index]
        }
        measures["map_error_db"] = None
        if math.isfinite(error_db := records[index].map_error_db):
            gain = Interval(error_db - records[pool].map_error_db, None, None)
            difference = None if entrant.is_pool else gain
            measures["map_error_db"] = PairedInterval(error_db, None, None, difference)
        placings.append(Placing(scheme=entrant.scheme, rules=entrant.rules, measures=measures))
    return Ranking(elasticity, sorted(placings, key=lambda each: -each.value("measured_s")))


def _ratios(record: Record, by_habit: Record) -> dict[str, Ratio]:
    measured, given = (record.ratios[EVERYONE][name] for name in ("measured_s", "map_s"))
    extra_s = measured.above - by_habit.ratios[EVERYONE]["measured_s"].above
    return {"measured_s": measured, "map_s": given, "drawn_per_map_s": Ratio(extra_s, given.above)}
