"""Does contribution rank people as their worth to the map does?

Run `python -m benchmarks.rewards.valuation TABLE...`. Each table is a real campaign's, as
`recorded.from_table` reads it. The figures are evidence, and have no pass mark.
"""

import sys
from collections.abc import Callable
from copy import deepcopy
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import spearmanr

from benchmarks.inputs.recorded import SETTINGS, from_table, visits_of
from provider.rules.arrays import Flags, Floats, Ints, group_numbers, opens_run, sums
from provider.rules.map.knowledge import Knowledge
from provider.rules.map.visits import Visits, periods_of
from provider.rules.readings import vehicles
from provider.rules.readings.tracks import Admitted
from provider.rules.rewards import contribution
from provider.settings.presets import values_of
from provider.settings.sections import ContributionSettings

BAND_DB = 5
SEEDS, ORDERS, HELD_OUT = 20, 300, 1 / 3
DAY_S, SLOT_S, MODEL = 86_400, SETTINGS.clock.slot_s, SETTINGS.contribution
FIELD = values_of("field")


def squared(error_db: Floats, blank_error_db: Floats) -> Floats:
    """The cut in squared error, if a blank place is read as the city's average."""
    return blank_error_db**2 - error_db**2


def close_enough(error_db: Floats, blank_error_db: Floats) -> Floats:
    """Whether the map is right to within `BAND_DB`. A blank place is never right."""
    return (np.abs(error_db) <= BAND_DB).astype(np.float64)


class Game(NamedTuple):
    """What is held out, how long the map has one level in a cell, and how a place is scored."""

    name: str
    hold_out_people: bool
    period_s: int
    accuracy: Callable[[Floats, Floats], Floats]


GAMES = (
    Game("squared error, hourly map", False, SLOT_S, squared),
    Game("squared error, all-day map", False, DAY_S, squared),
    Game("squared error, all-day map, people held out", True, DAY_S, squared),
    Game("within 5 dB, hourly map", False, SLOT_S, close_enough),
    Game("within 5 dB, all-day map", False, DAY_S, close_enough),
    Game("within 5 dB, all-day map, people held out", True, DAY_S, close_enough),
)


class PlayerStays(NamedTuple):
    player: Ints
    place: Ints
    energy: Floats
    seconds: Floats


def shapley(
    stays: PlayerStays, truth_db: Floats, blank_db: float, game: Game, orders: Ints
) -> Floats:
    """What each player adds to the map's accuracy on joining, averaged over `orders` of turns.

    A place shows the LAeq of those who have joined. One whose truth is NaN is not judged.
    """
    judged = ~np.isnan(truth_db[stays.place])
    player, place, energy, seconds = (column[judged] for column in stays)
    sorted_place = np.sort(place)
    first = opens_run(sorted_place)
    row = np.arange(len(place))
    depth = row - np.maximum.accumulate(row * first)
    truth = truth_db[sorted_place]
    worth = np.zeros(orders.shape[1])
    for turn in orders:
        order = np.lexsort((turn[player], place))
        so_far = np.stack([energy[order], seconds[order]])
        # One running sum over all places would lose a quiet place's energy to rounding.
        for step in range(1, depth.max(initial=0) + 1):
            rows = np.flatnonzero(depth == step)
            so_far[:, rows] += so_far[:, rows - 1]
        after = game.accuracy(10 * np.log10(so_far[0] / so_far[1]) - truth, blank_db - truth)
        worth += sums(player[order], after - np.where(first, 0, np.roll(after, 1)), len(worth))
    return worth / len(orders)


def bits(visits: Visits) -> Floats:
    """ψ over the day, with every visit stored in its own slot."""
    evidence = contribution.Evidence.of(visits, {}, MODEL)
    earnings = contribution.value(evidence, 0, SLOT_S, MODEL)
    return sums(earnings.user, earnings.bits)


def field_bits(on_foot: Visits, people: int) -> Floats:
    """ψ over the day on a map that remembers. Within a day, only groups are released."""
    model = ContributionSettings(**FIELD["contribution"])
    evidence = contribution.Evidence.of(on_foot, {}, model)
    period, earned = periods_of(on_foot.start, "UTC"), np.zeros(people)
    for slot in range(0, DAY_S, SLOT_S):
        before, now = on_foot.start < slot, on_foot.start // SLOT_S == slot // SLOT_S
        if not now.any():
            continue
        past, new, known = evidence.take(before), evidence.take(now), Knowledge.empty()
        if before.any():
            cell, _ = group_numbers(past.cell)
            _, row = group_numbers(cell, past.user)
            shown = np.bincount(cell[row])[cell] >= SETTINGS.map.min_contributors
            known = Knowledge.of(past, period[before], slot - past.start, shown, model)
        prior = known.prior(new.user, new.cell, period[now])
        earnings = contribution.value(new, slot, SLOT_S, model, prior)
        earned += sums(earnings.user, earnings.bits, people)
    return earned


def cells(visits: Visits) -> Floats:
    _, row = group_numbers(visits.user, visits.cell)
    return sums(visits.user[row], np.ones(len(row)))


SCORES: dict[str, Callable[[Visits], Floats]] = {
    "contribution": bits,
    "seconds": lambda visits: sums(visits.user, visits.covered_s),
    "cells": cells,
}


class Split(NamedTuple):
    """What players give and what is held out, with every score of the first, by user."""

    given: Visits
    kept_back: Visits
    scores: dict[str, Floats]
    people: int
    rng: np.random.Generator


def split(readings: Admitted, ridden: Flags, hold_out_people: bool, seed: int) -> Split:
    rng = np.random.default_rng(seed)
    people = int(readings.user.max()) + 1
    stretch = readings.track.time_ms // int(1000 * MODEL.decorrelation_s)
    unit = readings.user if hold_out_people else group_numbers(readings.user, stretch)[0]
    held = (rng.random(unit.max() + 1) < HELD_OUT)[unit]
    given, kept_back = _overlaid(readings, ~held), _overlaid(readings, held)
    scores = {name: score(given) for name, score in SCORES.items()}
    scores["field rules"] = field_bits(_overlaid(readings, ~held & ~ridden), people)
    return Split(given, kept_back, scores, people, rng)


def play(data: Split, game: Game) -> dict[str, Floats]:
    """Every score and the Shapley value, by user; NaN for those not playing."""
    given, kept_back, result, people, rng = deepcopy(data)
    cell = np.concatenate([given.cell, kept_back.cell])
    place, row = group_numbers(
        cell, np.concatenate([given.start, kept_back.start]) // game.period_s
    )
    place, held_place = np.split(place, [len(given.cell)])
    truth_db = _laeq(held_place, kept_back, len(row))
    blank_db = float(np.nanmean(_laeq(place, given)))
    stay, row = group_numbers(given.user, place)
    stays = PlayerStays(
        given.user[row], place[row], sums(stay, given.energy), sums(stay, given.seconds)
    )

    orders = rng.permuted(np.tile(np.arange(people), (ORDERS, 1)), axis=1)
    result["shapley"] = shapley(stays, truth_db, blank_db, game, orders)
    playing = np.unique(given.user)
    for name, values in result.items():
        result[name] = np.full(people, np.nan)
        result[name][playing] = values[playing]
    return result


def agreement(plays: list[dict[str, Floats]], name: str, people: Ints | slice) -> Floats:
    """Spearman's correlation with the Shapley value among these people, for each seed.

    Where all of them are worth the same, no ranking is right, and it counts as 0.
    """
    pairs = ((its[name][people], its["shapley"][people]) for its in plays)
    playing = ((score[~np.isnan(worth)], worth[~np.isnan(worth)]) for score, worth in pairs)
    return np.array([spearmanr(a, b).statistic if np.ptp(b) else 0.0 for a, b in playing])


def _overlaid(readings: Admitted, rows: Flags) -> Visits:
    part = readings.take(rows)
    visits = visits_of(part)
    return visits.replace(start=visits.start % DAY_S)


def _laeq(group: Ints, visits: Visits, groups: int = 0) -> Floats:
    with np.errstate(invalid="ignore"):
        mean = sums(group, visits.energy, groups) / sums(group, visits.seconds, groups)
    return np.asarray(10 * np.log10(mean))


def _ridden(readings: Admitted) -> Flags:
    rides = vehicles.sift(readings, {}, FIELD["map"]["max_speed_m_s"]).ridden
    return np.isin(*(each.user << 44 | each.track.time_ms for each in (readings, rides)))


def report(splits: list[Split], game: Game) -> None:
    plays = [play(data, game) for data in splits]
    everyone, people = slice(None), len(plays[0]["shapley"])
    print(f"\n{game.name}: mean (5th to 95th percentile of seeds)")
    for name in splits[0].scores:
        each = agreement(plays, name, everyone)
        low, high = np.percentile(each, [5, 95])
        print(f"  {name:24} {each.mean():5.2f} ({low:5.2f} to {high:5.2f})")
    # Seeds share their people, so only drawing the people anew shows whether a lead would last.
    leads = [
        np.mean(agreement(plays, "contribution", drawn) - agreement(plays, "cells", drawn))
        for drawn in np.random.default_rng(0).integers(people, size=(100, people))
    ]
    low, high = np.percentile(leads, [5, 95])
    print(f"  lead over cells, people resampled: {np.mean(leads):+.3f} ({low:+.3f} to {high:+.3f})")


def main(tables: list[Path]) -> int:
    if not tables or not all(table.is_file() for table in tables):
        print("give the paths of tables such as lyon-2017.csv.gz", file=sys.stderr)
        return 2
    for table in tables:
        readings = from_table(table)
        people, ridden = len(np.unique(readings.user)), _ridden(readings)
        print(f"\n{table.name}: {len(readings.user):,} readings by {people} people")
        splits = {
            whole_people: [split(readings, ridden, whole_people, seed) for seed in range(SEEDS)]
            for whole_people in (False, True)
        }
        for game in GAMES:
            report(splits[game.hold_out_people], game)
    return 0


if __name__ == "__main__":
    sys.exit(main([Path(name) for name in sys.argv[1:]]))
