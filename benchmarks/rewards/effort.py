"""Which scheme draws the most effort from people who respond, and what it adds to a bare pool.

It exits 1 unless ITF-CCP draws more than equal shares at every elasticity above 0. Each seed is
another town and crowd, and intervals are Student's, over seeds.
"""

import argparse
import sys
from collections.abc import Sequence

import numpy as np
from scipy import stats

from phone_sim.reactions import Model
from provider.rules.rewards.schemes import BUILT_IN
from provider.settings import file, presets
from testbed.compare.comparison import Comparison, Contender, compare
from testbed.compare.ranking import BARE_POOL
from testbed.simulation.crowd import invented
from testbed.simulation.playing import set_scenario, with_quota
from testbed.simulation.responding import ASSUMED

PEOPLE, SLOTS, ELASTICITY = 60, 240, 1.0


def compared(seed: int, schemes: Sequence[str], elasticity: float, **quota: str) -> Comparison:
    settings = with_quota(file.build(presets.values_of("field")), **quota)
    crowd = invented("field", PEOPLE, SLOTS, seed, settings.clock.slot_s)
    scenario = set_scenario(crowd, Model({"honest": 1}), seed, settings)
    asked = [Contender("field", scenario, with_quota(settings, scheme=name)) for name in schemes]
    return compare(asked, seed=seed, twins=True, elasticity=elasticity)


def interval(values: Sequence[float]) -> tuple[float, float, float]:
    mean, half = np.mean(values), stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return float(mean), float(mean - half), float(mean + half)


def stated(values: Sequence[float], form: str) -> str:
    mean, low, high = interval(values)
    return f"{mean:{form}} ({low:{form}} to {high:{form}})"


def print_ranking(runs: Sequence[Comparison], step: int) -> bool:
    """Whether ITF-CCP clearly drew more than equal shares."""
    placed = [{each.scheme: each for each in run.rankings[step].schemes} for run in runs]

    def values(scheme: str, measure: str) -> list[float]:
        return [each[scheme].value(measure) for each in placed]

    def against(scheme: str, other: str) -> list[float]:
        return list(np.divide(values(scheme, "measured_s"), values(other, "measured_s")))

    print(f"\nElasticity {runs[0].rankings[step].elasticity:g}, for each person:")
    for name in sorted(placed[0], key=lambda name: -np.mean(values(name, "measured_s"))):
        error_db = np.subtract(values(name, "map_error_db"), values(BARE_POOL, "map_error_db"))
        print(
            f"  {name:8} measured {stated(values(name, 'measured_s'), '.0f')} s, "
            f"{stated(against(name, BARE_POOL), '.3f')} times the pool's; "
            f"map time {stated(values(name, 'map_s'), '.0f')} s; "
            f"extra per second {stated(values(name, 'drawn_per_map_s'), '.2f')}; "
            f"error {np.mean(values(name, 'map_error_db')):.2f} dB, "
            f"{stated(list(error_db), '+.2f')} on the pool's"
        )
    ratios = against("itf-ccp", "ea")
    print(f"  itf-ccp over ea: {stated(ratios, '.2f')}")
    return interval(ratios)[1] > 1


def print_twins(title: str, runs: Sequence[Comparison]) -> None:
    print(f"\n{title}")
    for outcomes in zip(*(run.outcomes for run in runs), strict=True):
        found = [each.measures | (each.rewards or {}) for each in outcomes]
        told = (
            f"{name} {stated(values, '.2f')}"
            for name in ("served", "waste", "double", "sitter")
            if (values := [its.value for each in found if (its := each[name])])
        )
        print(f"  {outcomes[0].scheme:8} {'; '.join(told)}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, choices=range(2, 101), default=5, metavar="N")
    seeds = range(1, 1 + parser.parse_args().seeds)
    print(f"{PEOPLE} volunteers, {SLOTS // 24} days, {len(seeds)} seeds. {ASSUMED}")
    runs = [compared(seed, list(BUILT_IN), ELASTICITY) for seed in seeds]
    wins = [print_ranking(runs, step) for step in range(len(runs[0].rankings))]
    print_twins(f"Service at an elasticity of {ELASTICITY:g}, and twins at 0:", runs)
    unlimited = [compared(seed, ["itf-ccp"], 0, demand_shares="unlimited") for seed in seeds]
    print_twins("With quota.demand_shares off, at an elasticity of 0:", unlimited)
    print(
        f"\nITF-CCP drew more than equal shares at {sum(wins[1:])} of {len(wins) - 1} elasticities"
    )
    return 0 if all(wins[1:]) else 1


if __name__ == "__main__":
    sys.exit(main())
