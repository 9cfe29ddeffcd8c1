"""A slot's allocation as the paper's tanks: one for each ledger entry, holding its stored quota."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from hubbub.incentives import tanks as built
from hubbub.incentives.filling import Tanks, fill
from provider.close import draft
from provider.rules.arrays import Floats, Ints
from provider.store.ledger import Entry, Slot

State = Literal["full", "partly filled", "dry", "absent"]
STATES: tuple[State, ...] = ("full", "partly filled", "dry", "absent")
FULL, PARTLY_FILLED, DRY, ABSENT = range(4)
_ROUNDING = 1e-9


class SlotTanks(NamedTuple):
    """A volume is map time in seconds, so a height is seconds per unit of `area`.

    `level` is None where no common level limits the quotas. `state` indexes `STATES`; a user who
    could get nothing at any level is absent. `width` says in words what `area` stands for.
    """

    slot: Slot
    users: list[str]
    ice: Floats
    area: Floats
    cap_s: Floats
    quota_s: Floats
    state: Ints
    level: float | None
    width: str


def tanks_of(slot: Slot, entries: Sequence[Entry]) -> SlotTanks:
    """This never runs a researcher's scheme, so a web page may call it."""
    quota = np.array([entry.quota_s for entry in entries], np.float64)
    tanks, width = _built(slot, entries, quota)
    state = np.select(
        [tanks.cap <= 0, quota >= tanks.cap * (1 - _ROUNDING), quota > tanks.cap * _ROUNDING],
        [ABSENT, FULL, PARTLY_FILLED],
        DRY,
    )
    level = None
    if np.isin(state, (PARTLY_FILLED, DRY)).any() and slot.total_s > 0:
        if slot.scheme == "ea":
            level = slot.total_s / int(np.count_nonzero(tanks.cap))
        elif slot.scheme in ("da", "idf", "itf", "itf-ccp"):
            level = fill(tanks, slot.total_s).level
    names = [entry.user for entry in entries]
    return SlotTanks(slot, names, tanks.floor, tanks.area, tanks.cap, quota, state, level, width)


def _built(slot: Slot, entries: Sequence[Entry], quota: Floats) -> tuple[Tanks, str]:
    demand, contribution, cost, _ = draft.claims_of(entries)
    cap, utility = None, draft.settings_of(slot).quota.utility
    match slot.scheme:
        case "da":
            return built.demand_tanks(demand=demand), "demand"
        case "idf":
            tanks = built.idf_tanks(demand=demand, contribution=contribution)
            return tanks, "demand times contribution"
        case "itf":
            pass
        case "itf-ccp":
            sigma, alpha = [e.sigma_s for e in entries], [e.alpha for e in entries]
            cap, utility = built.ccp_cap(demand=demand, sigma=sigma, alpha=alpha), "a"
        case "ne":
            demand, utility = quota, "a"
        case _:
            return Tanks(np.zeros(len(demand)), np.ones(len(demand)), demand), "the same for all"
    tanks = built.itf_tanks(
        demand=demand,
        contribution=contribution,
        cost=cost,
        qos=slot.qos or 1.0,
        utility=utility,
        cap=cap,
    )
    return tanks, "contribution" if utility == "a" else "contribution over cost"
