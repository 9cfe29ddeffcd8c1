"""Check the report on offers, and `power`, on studies that are resampled from Rezé's people.

A study draws 100 people with replacement. Each has a draw for every hour in which they measured in
their first 28 days. With half of the openings empty, they have as many again, on average, that lead
to no measuring. An outing that is drawn grows by the planted ratio, up to its hour's end. The same
crowd is also dealt to two arms, in one of which every outing grows. `power` is given by default,
where it was fitted to this crowd, and with the crowd as its pilot.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from benchmarks.inputs.recorded import from_table
from benchmarks.studies.study import COVERED, DAYS, FALSE_FINDS, POWER_WITHIN
from hubbub.units import DAY_S
from provider.rules.rewards.offers import DRAW_S
from testbed.report import power, randomisation
from testbed.report.offers import redrawing
from testbed.report.offers.draws import OfferDraws
from testbed.report.offers.power import OfferSizing, Openings, campaign_openings
from testbed.report.randomisation import ALPHA

PEOPLE, RATIOS, EMPTY_SHARES = 100, (1, 1.5, 2), (0, 0.5)
QUITS = (0.2, 0.5)


def recorded(path: Path) -> Openings:
    readings = from_table(path)
    names, person = np.unique(readings.user, return_inverse=True)
    time = readings.track.time_ms / 1000
    first = np.full(len(names), np.inf)
    np.minimum.at(first, person, time)
    kept = time // DAY_S - first[person] // DAY_S < DAYS
    return Openings.of_measuring(len(names), person[kept], time[kept], readings.covered_s[kept])


def resampled(crowd: Openings, people: int, rng: np.random.Generator) -> Openings:
    """`crowd` is in order of person."""
    picked, outings = rng.integers(crowd.people, size=people), np.bincount(crowd.person)
    person = np.repeat(np.arange(people), outings[picked])
    place = np.arange(len(person)) - np.searchsorted(person, person)
    rows = np.searchsorted(crowd.person, picked)[person] + place
    return Openings(people, person, crowd.measured_s[rows])


def offer_rates(
    crowd: Openings,
    ratio: float,
    empty: float,
    studies: int,
    *,
    unequal: bool = False,
    quits: float = 0,
) -> tuple[float, float, float]:
    """The shares found and covered, and the median estimate. An untested study finds nothing.

    `quits` is the chance that someone who loses never comes back. It needs an `empty` of 0, since
    empty openings are not in order of time.
    """
    rng, results = np.random.default_rng(1), []
    for _ in range(studies):
        joined = resampled(crowd, PEOPLE, rng).with_empty(empty, rng)
        # Long outings get the better chance, which would fool a test that ignored it.
        is_long = joined.measured_s > np.median(crowd.measured_s)
        chance = np.where(is_long, 0.8, 0.3) if unequal else np.full(len(is_long), 0.5)
        drawn = rng.random(len(chance)) < chance
        draws = OfferDraws(
            person=joined.person,
            drawn=drawn,
            chance=chance,
            measured_s=np.minimum(joined.measured_s * ratio**drawn, DRAW_S),
        )
        if quits:
            leaves = ~drawn & (rng.random(len(drawn)) < quits)
            left = np.cumsum(leaves) - leaves
            draws = draws.take(left == left[np.searchsorted(draws.person, draws.person)])
        results.append([np.nan] * 4 if redrawing.obstacle(draws) else redrawing.ratio(draws))
    estimate, low, high, p = np.array(results).T
    return np.mean(p <= ALPHA), np.mean((low <= ratio) & (ratio <= high)), np.nanmedian(estimate)


def arm_rate(totals_s: np.ndarray, ratio: float, studies: int) -> float:
    arms = np.random.default_rng(2).choice(totals_s, (studies, 2, PEOPLE // 2))
    logs = randomisation.log_scale(arms * [[ratio], [1]])
    return np.mean([randomisation.difference(*its).p <= ALPHA for its in logs])


def meets(ratio: float, found: float, covered: float, *said: float) -> bool:
    if ratio == 1:
        return FALSE_FINDS[0] <= found <= FALSE_FINDS[1]
    return COVERED[0] <= covered <= COVERED[1] and all(abs(found - s) <= POWER_WITHIN for s in said)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--reze", type=Path, default=Path("../shared/data/reze-winter.csv.gz"))
    flags = parser.parse_args()
    if not flags.reze.is_file():
        parser.error(f"{flags.reze} is missing; name the recording with --reze")
    crowd, met = recorded(flags.reze), []
    print(
        f"{flags.studies:,} studies of {PEOPLE} people each, from {crowd.people} with "
        f"{len(crowd.person)} outings. Targets: {FALSE_FINDS[0]:.1%} to {FALSE_FINDS[1]:.1%} found "
        f"with no effect, {COVERED[0]:.0%} to {COVERED[1]:.0%} covered, and power within "
        f"{100 * POWER_WITHIN:.0f} points"
    )
    for empty in EMPTY_SHARES:
        crowds = [each.enlarged(empty) for each in (campaign_openings(), crowd)]
        for ratio in RATIOS:
            found, covered, estimate = offer_rates(crowd, ratio, empty, flags.studies)
            default, pilot = (OfferSizing(each, ratio, 0.5).power(PEOPLE) for each in crowds)
            met.append(meets(ratio, found, covered, default, pilot))
            print(
                f"Offers, {empty:.0%} of openings empty, ratio {ratio}: found {found:.1%}, covered "
                f"{covered:.1%}, median estimate {estimate:.2f}; power says {default:.1%} by "
                f"default and {pilot:.1%} from a pilot{'' if met[-1] else ' MISSED'}",
                flush=True,
            )
    found, covered, _ = offer_rates(crowd, 1, 0.5, flags.studies, unequal=True)
    met.append(meets(1, found, covered))
    print(f"Offers with chances of 0.3 and 0.8, and no effect: found {found:.1%}")
    for quits in QUITS:
        found, _, estimate = offer_rates(crowd, 1, 0, flags.studies, quits=quits)
        print(
            f"Offers with no effect on outings, if people leave after {quits:.0%} of losses: "
            f"found {found:.1%}, median estimate {estimate:.2f} (no target)"
        )
    totals_s = np.bincount(crowd.person, crowd.measured_s)
    for ratio in RATIOS:
        said = (power.power(s, PEOPLE // 2, ratio) for s in (power.campaign_crowd(), totals_s))
        print(
            f"Arms, ratio {ratio}: found {arm_rate(totals_s, ratio, flags.studies):.1%}; "
            "power says {:.1%} by default and {:.1%} from a pilot".format(*said)
        )
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
