"""Time `itf` against a convex solver and against a sort, and measure its memory."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.measuring import apart, cpu_s, peak_mb
from hubbub.incentives import itf, social_welfare

SOLVER_USERS = 10_000
CROWD_USERS = 1_000_000
LEAST_SPEED_UP = 500
MOST_ARGSORTS = 5
MOST_MEGABYTES = 300


def population(users: int, kind: str = "ordinary") -> dict[str, Any]:
    """Seeded arguments for `itf`, with three quarters of the demand to give."""
    rng = np.random.default_rng(2012)
    demand, contribution = rng.uniform(0.01, 1, (2, users))
    cost, qos = rng.uniform(0.1, 3, users), 0.8
    if kind == "ill-conditioned":
        contribution = 10 ** rng.uniform(-9, 3, users)
        cost, qos = 10 ** rng.uniform(-6, 1, users), 1e-6
    elif kind == "equilibrium on thick ice":
        # The slowest case known: every floor is near the level and needs its lost digits back.
        qos = 1e-6
        demand = contribution / (cost + qos)
    elif kind == "all alike":
        demand, contribution, cost = np.full((3, users), 0.3)
    columns = {"demand": demand, "contribution": contribution, "cost": cost}
    return {**columns, "total": 0.75 * demand.sum(), "qos": qos}


def least_cpu_s(*jobs: Callable[[], object], repeats: int) -> list[float]:
    """Each job's least CPU time. They take turns, so that other load weighs on all alike."""
    times = np.empty((repeats, len(jobs)))
    for repeat, job in np.ndindex(times.shape):
        times[repeat, job] = cpu_s(jobs[job])
    return [float(least) for least in times.min(axis=0)]


def solver_welfare(inputs: dict[str, Any]) -> float:
    """Pose ITF's problem to CVXPY and solve it, as a researcher without this library would."""
    import cvxpy

    cp: Any = cvxpy
    demand = inputs["demand"]
    met = cp.Variable(demand.size, nonneg=True)
    welfare = inputs["contribution"] @ cp.log1p(cp.multiply(inputs["qos"] / inputs["cost"], met))
    problem = cp.Problem(cp.Maximize(welfare), [met <= 1, demand @ met <= inputs["total"]])
    return float(problem.solve(solver=cp.CLARABEL))


def peak_megabytes(kind: str) -> float:
    """The peak resident size of this whole process, inputs included, after one allocation."""
    itf(**population(CROWD_USERS, kind))
    return peak_mb()


def report(met: bool, line: str) -> bool:
    print(f"{'ok    ' if met else 'MISSED'} {line}")
    return met


def against_a_sort(kind: str, megabytes: float) -> bool:
    keys = np.random.default_rng(0).uniform(size=CROWD_USERS)
    allocate = partial(itf, **population(CROWD_USERS, kind))
    itf_s, sort_s = least_cpu_s(allocate, keys.argsort, repeats=9)
    return report(
        itf_s <= MOST_ARGSORTS * sort_s and megabytes < MOST_MEGABYTES,
        f"{CROWD_USERS:,} users, {kind}: itf {itf_s * 1e3:.1f} ms, argsort {sort_s * 1e3:.1f} ms, "
        f"{itf_s / sort_s:.2f} argsorts (at most {MOST_ARGSORTS}), "
        f"{megabytes:.0f} MB (under {MOST_MEGABYTES})",
    )


def against_the_solver() -> bool:
    inputs = population(SOLVER_USERS)
    users = {name: value for name, value in inputs.items() if name != "total"}
    gap = social_welfare(quota=itf(**inputs), **users) / solver_welfare(inputs) - 1
    (solver_s,) = least_cpu_s(partial(solver_welfare, inputs), repeats=2)
    (itf_s,) = least_cpu_s(partial(itf, **inputs), repeats=50)
    return report(
        solver_s >= LEAST_SPEED_UP * itf_s and abs(gap) < 1e-6,
        f"{SOLVER_USERS:,} users: itf {itf_s * 1e3:.2f} ms, CVXPY {solver_s * 1e3:.0f} ms, "
        f"{solver_s / itf_s:.0f} times faster (at least {LEAST_SPEED_UP}), welfare gap {gap:.0e}",
    )


def main() -> int:
    kinds = ["ordinary", "ill-conditioned", "all alike", "equilibrium on thick ice"]
    results = [against_a_sort(kind, apart(peak_megabytes, kind)) for kind in kinds]
    results.append(against_the_solver())
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
