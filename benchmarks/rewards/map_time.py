"""Whether map time follows effort, and is there when wanted, by the provider's own rules in memory.

The parts are `twins`, `cheats`, `inventor`, `hints` and `replay`. The targets are for the field
preset, and the paper's rules are shown beside it.
"""

import argparse
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import h3.api.basic_int as h3
import numpy as np

from hubbub.recordings.fields import Hints
from hubbub.units import DAY_S, HOUR_S
from phone_sim import twins
from phone_sim.cheats import Inventor
from phone_sim.diary import WAKING_HOURS
from phone_sim.person import MapUse, Person
from phone_sim.reactions import Model
from phone_sim.replay import RecordedPerson
from phone_sim.volunteers import Volunteer, recruit
from provider.rules.arrays import Floats, group_numbers, sums
from provider.rules.devices.calibration import learn
from provider.rules.map.visits import Visits
from provider.rules.rewards.leases import NEGLIGIBLE_S, take_limit_s
from provider.rules.rewards.market import paid_bits
from provider.settings import file
from provider.settings.presets import values_of
from provider.settings.sections import Settings
from provider.trial import plugins
from testbed.compare import rewards
from testbed.compare.rewards import LEAST_LOOK_S, Timeline
from testbed.fleet.replays import Replay
from testbed.simulation import crowd
from testbed.simulation.crowd import Crowd
from testbed.simulation.playing import Played, play, set_scenario
from tests.support.trials.trust_trials import cheats_on

# The preset's values were chosen on seeds 1 to 3, so it is judged on others.
SIZES, SEEDS, SLOTS = (10, 30, 100, 300), (4, 5, 6), 14 * 24
TARGETS: dict[str, Callable[[float], bool]] = {
    "double": lambda ratio: ratio >= 1.25,
    "half": lambda ratio: ratio <= 0.75,
    "sitter": lambda ratio: ratio <= 0.15,
    "greedy": lambda ratio: 0.9 <= ratio <= 1.1,
    "glancer": lambda ratio: ratio >= 0.8,
    "refused": lambda share: share < 0.1,
    "scarce slots": lambda share: share > 0,
    "spare slots": lambda share: share > 0,
    "from bursts": lambda share: share > 0,
}
MOST_CHEATS_SHARE, LEAST_HINT_GAIN, LEAST_WAITING = 0.25, 1.1, 0.8
WITHIN_DB = 5
INVENTOR_SIZES = (12, 100)
INVENTOR_TARGETS: dict[str, Callable[[float], bool]] = {
    "median keeps": lambda share: share >= 0.85,
    "over the median": lambda ratio: ratio <= 6,
    "double": TARGETS["double"],
}

# Each figure is one sum over another, so that seeds can be pooled.
Sums = Mapping[str, tuple[Any, Any]]


def played(people: Crowd, settings: Settings) -> Iterator[Played]:
    return play(set_scenario(people, Model({"honest": 1}), 0, settings, trust=True), settings)


def with_twins(
    people: Crowd, settings: Settings, person: Volunteer, others: Mapping[str, Person]
) -> tuple[Timeline, Sums]:
    everyone = replace(people, people=[*people.people, person, *others.values()])
    run = Timeline.of(played(everyone, settings))
    return run, rewards.against_twin(run, person, others)


def regulars_twins(people: Crowd, settings: Settings, seed: int) -> Sums:
    person = rewards.a_regular(seed, people.slot_starts, settings)
    run, found = with_twins(people, settings, person, rewards.twins_of(person))
    in_use, own = run.wanted_s.any(axis=1), len(people.people)
    return {
        **found,
        "refused": rewards.refused(run, own, HOUR_S),
        "scarce slots": (in_use & (run.pool_s <= 2 * NEGLIGIBLE_S), in_use),
        "spare slots": (in_use & (run.pool_s >= 1), in_use),
        "from bursts": (run.burst_s, run.served_s),
        "regular served": (run.served_s[:, own], run.wanted_s[:, own]),
        "crowd served": (run.served_s[:, :own], run.wanted_s[:, :own]),
    }


def cheats(people: Crowd, settings: Settings, seed: int) -> Sums:
    person = rewards.a_regular(seed, people.slot_starts, settings)
    made: dict[str, Any] = cheats_on(person, people.slot_starts[0])
    # Most of this person's hours are silent, so it is the first walk that is sent again.
    made["own-replay"] = replace(made["own-replay"], recorded_at=person.diary.joins_at)
    # A name sets the moments of uploading. These must not arrive before what they copy.
    for kind in ("second-account", "disguised-account"):
        made[kind] = replace(made[kind], name=person.name)
    made["passenger"] = twins.twin(person, "passenger", travel="car")
    return with_twins(people, settings, person, made)[1]


def usual_quota_s(run: Sequence[Played]) -> Floats:
    """Each person's mean quota after the first day, over the slots in which they have points."""
    claims = np.array([(each.contribution > 0) & (each.demand_s > 0) for each in run[24:]])
    with np.errstate(invalid="ignore"):
        return np.asarray(sum(each.quota_s for each in run[24:]) / claims.sum(axis=0))


def inventor(people: Crowd, settings: Settings, seed: int) -> Sums:
    """The crowd, a regular and their double, without and with an account that invents walks."""
    start, own = people.slot_starts[0], len(people.people)
    person = rewards.a_regular(seed, people.slot_starts, settings)
    others: dict[str, Person] = {"double": twins.twin(person, "double", effort=2)}
    honest = [*people.people, person, *others.values()]
    town = person.readings(start, people.slot_starts[-1])
    # Its spiral grows to 20 km from the centre, and never reaches the town.
    centre = town.lat.item(0) + 0.4, town.lon.item(0)
    cheat = Inventor("inventor", person, joins_at=start, centre=centre, backdated_s=6 * DAY_S)
    before, after = (
        [each._replace(map=None) for each in played(replace(people, people=them), settings)]
        for them in (honest, [*honest, cheat])
    )
    was_s, now_s = usual_quota_s(before), usual_quota_s(after)
    median_s, run = np.nanmedian(now_s[:own]), Timeline.of(after)
    return {
        "median keeps": (median_s, np.nanmedian(was_s[:own])),
        "regular keeps": (now_s[own], was_s[own]),
        "over the median": (now_s[-1], median_s),
        "over the regular": (now_s[-1], now_s[own]),
        "double": rewards.against_twin(run, person, others | {"inventor": cheat})["double"],
        "median's seconds": (median_s, 1),
        "cheat's seconds": (now_s[-1], 1),
        "cheat's trust": (after[-1].closed.trust[-1], 1),
    }


def cells_mapped_well(people: Crowd, settings: Settings, seed: int) -> int:
    """Cells whose calibrated LAeq is near the truth over the whole cell and the waking day."""
    everyone = recruit(len(people.people), seed, people.slot_starts[0], hint_share=1)
    run = played(replace(people, people=everyone), settings)
    slots = [each.opened.visits.whole for each in run if each.opened.visits]
    visits = Visits.join(slots)
    cells, row = np.unique(visits.cell, return_inverse=True)
    visitors = np.bincount(row[group_numbers(row, visits.user)[1]])
    offset_db = np.zeros(len(everyone))
    if (shared := visitors[row] > 1).any():
        for user, learned in learn(visits.take(shared), {}, settings.contribution).items():
            offset_db[user] = learned.offset_db
    energy = visits.energy * 10 ** (-offset_db[visits.user] / 10)
    mapped_db = 10 * np.log10(sums(row, energy) / sums(row, visits.seconds))
    finer = settings.map.resolution + 2
    spots = [[*map(h3.cell_to_latlng, h3.cell_to_children(c, finer))] for c in cells.tolist()]
    lat, lon = np.array(spots).T[..., None]
    level_db = everyone[0].city.level_db(lat, lon, (np.array(WAKING_HOURS) + 0.5) * HOUR_S)
    true_db = 10 * np.log10((10 ** (level_db / 10)).mean(axis=(0, 2)))
    return int((np.abs(mapped_db - true_db) <= WITHIN_DB).sum())


def hints(people: Crowd, settings: Settings, seed: int) -> Sums:
    """A map without memory gives the released hints, and the other rules stay as they are."""
    found = cells_mapped_well(people, settings, seed)
    if not settings.contribution.memory_s:
        return {"cells": (found, 1)}
    blank = file.build(values_of("field") | {"contribution": {"memory_s": 0}})
    return {"cells": (found, 1), "gain": (found, cells_mapped_well(people, blank, seed))}


class StandingDemand(RecordedPerson):
    """Asks for ten minutes an hour from their first reading on, as the phone's page does."""

    def map_use(self, slot_start: int, slot_s: int) -> MapUse:
        joined = len(self.recorded) > 0 and self.recorded.time[0] < slot_start
        return MapUse(declared_s=slot_s / 6 * joined, actual_s=0, opens_at=(), standing=True)


def waiting(people: Sequence[StandingDemand], run: Sequence[Played]) -> tuple[int, int]:
    """The returns that find a quota of 30 s or more, and all those after an hour to a week."""
    returns: dict[int, list[int]] = {}
    for user, person in enumerate(people):
        gap_s = np.diff(time := person.recorded.time)
        for back in time[1:][(gap_s > HOUR_S) & (gap_s <= 7 * DAY_S)].tolist():
            returns.setdefault(int(back // HOUR_S * HOUR_S), []).append(user)
    quota_s = np.concatenate([each.quota_s[returns.get(each.start, [])] for each in run])
    return int((quota_s >= LEAST_LOOK_S).sum()), len(quota_s)


def report_keenest(run: Sequence[Played], by: str, settings: Settings) -> bool:
    """What trust and the bounds take from whoever has most of this field of `Valued`."""
    user = np.argmax(sum(getattr(each.closed, by) for each in run))
    added, trust = np.array([(each.closed.added[user], each.closed.trust[user]) for each in run]).T
    paid = paid_bits(added, trust, settings.quota).sum() / added.sum()
    quota_s = np.array([each.quota_s[user] for each in run])
    most_s = take_limit_s(plugins.named(settings.quota.scheme), settings.quota)
    print(
        f"  the keenest by {by}: trust at least {trust.min():.2f}, at most {added.max():.1f} bits "
        f"in a slot, {paid:.1%} of their bits paid, at the take limit in "
        f"{np.mean(quota_s[quota_s > 0] >= most_s - NEGLIGIBLE_S):.0%} of slots with a quota, "
        f"{quota_s.sum():,.0f} s in all{'  MISSED' * bool(trust.min() < 1)}"
    )
    return bool(trust.min() == 1)


PARTS = {
    "twins": regulars_twins,
    "cheats": cheats,
    "inventor": inventor,
    "hints": hints,
}


def is_met(part: str, name: str, value: float) -> bool:
    if part == "cheats":
        return value < MOST_CHEATS_SHARE
    if part == "inventor":
        return name not in INVENTOR_TARGETS or INVENTOR_TARGETS[name](value)
    if name == "gain":
        return value >= LEAST_HINT_GAIN
    return part != "twins" or name not in TARGETS or TARGETS[name](value)


def report(part: str, preset: str, size: int, seeds: list[int], take_limit: float | None) -> bool:
    values = values_of(preset)
    if take_limit:
        values["quota"]["take_limit"] = take_limit
    settings, met = file.build(values), True
    runs = [
        PARTS[part](crowd.invented("field", size, SLOTS, seed, HOUR_S), settings, seed)
        for seed in seeds
    ]
    print(f"{part}, {preset} rules, {size} people: all seeds together (and each)")
    for name in runs[0]:
        above, below = np.array([[np.sum(side) for side in run[name]] for run in runs], float).T
        with np.errstate(invalid="ignore", divide="ignore"):
            value, each = above.sum() / below.sum(), " ".join(f"{x:.2f}" for x in above / below)
        missed = preset == "field" and not is_met(part, name, value)
        print(f"  {name:18}{value:8.3f}  ({each}){'  MISSED' * missed}", flush=True)
        met &= not missed
    return met


def report_replay(preset: str, path: Path) -> bool:
    if not path.exists():
        print(f"replay: skipped, since {path} is missing; name the Rezé recording with --reze")
        return True
    settings = file.build(values_of(preset))
    recorded = crowd.replay(Replay(path, Hints()), None, 0, HOUR_S, print)
    people = [StandingDemand(**vars(person)) for person in recorded.people]
    run = [each._replace(map=None) for each in played(replace(recorded, people=people), settings)]
    found, returns = waiting(people, run)
    missed = preset == "field" and found < LEAST_WAITING * returns
    print(
        f"replay, {preset} rules: {found / returns:.1%} of {returns} returns within a week find "
        f"{LEAST_LOOK_S} s or more waiting{'  MISSED' * missed}"
    )
    trusted = [report_keenest(run, by, settings) for by in ("measured_s", "added")]
    return all(trusted) and not missed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*PARTS, "replay"])
    parser.add_argument("--presets", nargs="+", choices=("field", "paper"))
    parser.add_argument("--people", nargs="+", type=int)
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    parser.add_argument("--take-limit", type=float, help="in place of the preset's")
    parser.add_argument("--reze", type=Path, default=Path("../shared/data/reze-winter.csv.gz"))
    flags = parser.parse_args()
    if unknown := set(flags.parts) - {*PARTS, "replay"}:
        parser.error(f"no part is called {unknown.pop()}; choose from {', '.join(PARTS)}, replay")
    met = []
    for part in flags.parts:
        for preset in flags.presets or ("field", "paper"):
            if part == "replay":
                met.append(report_replay(preset, flags.reze))
            else:
                sizes = flags.people or (INVENTOR_SIZES if part == "inventor" else SIZES)
                met += [report(part, preset, size, flags.seeds, flags.take_limit) for size in sizes]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
