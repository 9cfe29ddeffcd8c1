"""Slow, plain answers to check against. They share no code with the library.

They use only + − × ÷ and comparisons, so given `Fraction`s they are exact.
"""

from bisect import bisect_right
from fractions import Fraction
from math import inf


def rationals(values):
    return [Fraction(value) for value in values]


def poured(floor, area, cap, total):
    """Water filling by its definition: interpolate between the breakpoints around the total."""
    if sum(cap) <= total:
        return cap
    tanks = list(zip(floor, area, cap, strict=True))

    def held(level):
        return [min(max((level - f) * a, 0), c) for f, a, c in tanks]

    points = sorted({point for f, a, c in tanks if c for point in (f, f + c / a)})
    above = bisect_right(points, total, key=lambda level: sum(held(level)))
    low, high = held(points[above - 1]), held(points[above])
    part = (total - sum(low)) / (sum(high) - sum(low))
    return [a + part * (b - a) for a, b in zip(low, high, strict=True)]


def exact_itf(*, demand, contribution, cost, total, qos, utility="a", cap=None):
    cap = rationals(demand if cap is None else cap)
    tanks = [
        (c * q / (psi * Fraction(qos)), psi if utility == "a" else psi / c, most)
        if psi
        else (0, 0, 0)
        for q, psi, c, most in zip(*map(rationals, (demand, contribution, cost)), cap, strict=True)
    ]
    return poured(*([tank[part] for tank in tanks] for part in range(3)), Fraction(total))


def paper_idf(demand, psi, total):
    """The paper's Algorithm 1, passing over the users for whom it would divide by zero."""
    quota = [0] * len(demand)
    order = sorted((i for i, q in enumerate(demand) if q * psi[i]), key=lambda i: -psi[i])
    for j, i in enumerate(order):
        share = total * demand[i] * psi[i] / sum(demand[k] * psi[k] for k in order[j:])
        quota[i] = min(share, demand[i])
        total -= quota[i]
    return quota


def paper_itf(demand, psi, cost, total, qos, cap):
    """The paper's Algorithm 2. A cap below the demand makes it ITF-CCP."""
    if sum(cap) <= total:
        return cap
    users = range(len(demand))
    quota = [0 for _ in users]
    ice = [cost[i] * demand[i] / (psi[i] * qos) for i in users]
    tank = [ice[i] + cap[i] / psi[i] for i in users]
    while total > 0:
        bottom = min(ice)
        lowest = [i for i in users if ice[i] == bottom]
        width = sum(psi[i] for i in lowest)
        next_ice = min((ice[i] for i in users if i not in lowest), default=inf)
        next_lid = min(tank)
        height = min(min(next_ice, next_lid) - bottom, total / width)
        total -= width * height
        for i in lowest:
            ice[i] += height
            quota[i] += height * psi[i]
        if next_lid <= next_ice:
            for i in users:
                if tank[i] == next_lid:
                    tank[i] = ice[i] = inf
    return quota
