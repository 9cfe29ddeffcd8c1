"""A slot's allocation as the paper's tanks: one for each ledger entry, holding its stored quota."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from hubbub.incentives.filling import fill
from provider.close.published import inputs_of
from provider.rules.arrays import Floats, Ints
from provider.rules.rewards.market import Quotas
from provider.store.ledger import stored_quotas
from provider.store.ledger.stored_quotas import Entry
from provider.store.ledger.stored_slots import Slot
from provider.trial import plugins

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
    declared_s: float


def tanks_of(slot: Slot, entries: Sequence[Entry]) -> SlotTanks:
    tanks = nameless_tanks(slot, stored_quotas.columns(entries))
    return tanks._replace(users=[entry.user for entry in entries])


def nameless_tanks(slot: Slot, granted: Quotas) -> SlotTanks:
    """With no `users`. This never runs a researcher's scheme, so a web page may call it."""
    scheme = plugins.named(slot.scheme)
    quota, inputs = granted.quota_s, inputs_of(slot, granted)
    tanks = scheme.tanks(inputs)
    state = np.select(
        [tanks.cap <= 0, quota >= tanks.cap * (1 - _ROUNDING), quota > tanks.cap * _ROUNDING],
        [ABSENT, FULL, PARTLY_FILLED],
        DRY,
    )
    level = None
    if np.isin(state, (PARTLY_FILLED, DRY)).any() and slot.total_s > 0:
        if scheme.level == "share":
            level = slot.total_s / int(np.count_nonzero(tanks.cap))
        elif scheme.level:
            level = fill(tanks, slot.total_s).level
    return SlotTanks(
        slot=slot,
        users=[],
        ice=tanks.floor,
        area=tanks.area,
        cap_s=tanks.cap,
        quota_s=quota,
        state=state,
        level=level,
        width=scheme.width + " over cost" * (inputs.utility == "b" and not scheme.is_own),
        declared_s=math.fsum(granted.declared_s),
    )
