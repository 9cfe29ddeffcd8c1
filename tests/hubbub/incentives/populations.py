"""Seeded inputs for `itf`, from the ordinary to the ill-conditioned."""

import numpy as np


def spread(rng, least, most, size=None):
    """Evenly over orders of magnitude."""
    return np.exp(rng.uniform(np.log(least), np.log(most), size))


def ordinary(rng, users):
    demand = rng.uniform(0.05, 1, users)
    return {
        "demand": demand,
        "contribution": rng.uniform(0.05, 1, users),
        "cost": rng.uniform(0.1, 3, users),
        "total": rng.uniform(0.05, 1.1) * demand.sum(),
        "qos": spread(rng, 0.05, 5),
    }


def ties_and_zeros(rng, users):
    demand = rng.integers(0, 4, users).astype(float)
    return {
        "demand": demand,
        "contribution": rng.integers(0, 4, users).astype(float),
        "cost": rng.integers(1, 3, users).astype(float),
        "total": float(rng.integers(0, demand.sum() + 2)),
        "qos": rng.choice([0.5, 1.0, 3.0]),
    }


def wide(rng, users):
    """Contributions over twelve orders of magnitude, which defeat a running sum of slopes."""
    return ordinary(rng, users) | {
        "contribution": spread(rng, 1e-9, 1e3, users),
        "cost": spread(rng, 1e-6, 10, users),
        "qos": spread(rng, 1e-6, 100),
    }


def wide_demands(rng, users):
    demand = spread(rng, 1e-6, 1e6, users)
    total = spread(rng, demand.min() / 2, demand.sum())
    return wide(rng, users) | {"demand": demand, "total": total}


def thick_ice(rng, users):
    """Shallow tanks on high and nearly equal floors, as when all follow the equilibrium advice."""
    inputs = ordinary(rng, users) | {"qos": spread(rng, 1e-9, 1e-5)}
    demand = inputs["contribution"] / (inputs["cost"] + inputs["qos"])
    return inputs | {"demand": demand, "total": rng.uniform(0.05, 1) * demand.sum()}


KINDS = [ordinary, ties_and_zeros, wide, wide_demands, thick_ice]


def populations(kind, count, most_users=30):
    """`count` inputs of one kind. The first has a single user."""
    rng = np.random.default_rng(KINDS.index(kind))
    return [kind(rng, rng.integers(2, most_users + 1) if index else 1) for index in range(count)]


def only(inputs, *names):
    return {name: inputs[name] for name in names}


def without(inputs, *names):
    return {name: value for name, value in inputs.items() if name not in names}
