"""How people answer the quotas that they get. All of it is assumption, and none of it measured."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from hubbub.errors import InputError
from phone_sim.person import Floats, Person
from phone_sim.population import Resident

DEALT = ("honest", "overstating", "advised", "leaving")
BEHAVIOURS = (*DEALT, "free-riding")
_, _OVERSTATING, _ADVISED, _LEAVING, _FREE_RIDING = range(len(BEHAVIOURS))


@dataclass(frozen=True)
class Model:
    """`mix` weighs the behaviours among the people who measure."""

    mix: Mapping[str, float] = field(default_factory=lambda: dict.fromkeys(DEALT, 1.0))
    overstatement: float = 2.0
    tolerance: float = 0.5
    patience_slots: int = 6

    def __post_init__(self) -> None:
        for name, weight in self.mix.items():
            if name not in DEALT:
                raise InputError(f"a behaviour is one of {', '.join(DEALT)}, got {name!r}")
            if not 0 <= weight <= 1e9:
                raise InputError(f"the weight of {name} must be from 0 to 1e9, got {weight:g}")
        if not any(self.mix.values()):
            raise InputError("the mix must give some behaviour a weight above 0")

    def deal(self, people: Sequence[Person], seed: int) -> NDArray[np.int64]:
        """Each person's index in `BEHAVIOURS`: at random, but in the mix's proportions."""
        rides = np.array([isinstance(p, Resident) and p.kind == "free-rider" for p in people], bool)
        count = np.count_nonzero(~rides)
        bounds = np.cumsum([self.mix.get(name, 0) for name in DEALT]) / math.fsum(self.mix.values())
        behaviour = np.full(len(people), _FREE_RIDING)
        hand = np.searchsorted(bounds, (np.arange(count) + 0.5) / count)
        behaviour[~rides] = np.random.default_rng(seed).permutation(hand)
        return behaviour

    def in_words(self) -> dict[str, str]:
        return {
            "honest": "Declares the map time that they expect to use. Real use strays from it.",
            "overstating": f"Declares {self.overstatement:g} times that, up to a whole slot, "
            "and uses no more for it.",
            "advised": "Declares the equilibrium demand of their last quota message, "
            "or honestly when it advised nothing.",
            "leaving": f"Honest, but leaves for good after getting under {self.tolerance:.0%} of "
            f"the time they wanted in {self.patience_slots} slots running. Only slots for which "
            "they had contributed count.",
            "free-riding": "Never measures, and declares three times what they expect to use.",
        }


class Reactions:
    """What a crowd remembers during one run. Every array has an entry for each person."""

    def __init__(self, model: Model, behaviour: NDArray[np.int64], slot_s: int) -> None:
        self.present = np.ones(len(behaviour), bool)
        self._model, self._behaviour, self._slot_s = model, behaviour, slot_s
        self._letdowns = np.zeros(len(behaviour), np.int64)

    def declare(self, expected_s: Floats, advice_s: Floats) -> Floats:
        """Demands for the next slot, given the advice that came with this slot's quotas."""
        factor = np.where(self._behaviour == _OVERSTATING, self._model.overstatement, 1)
        follows = (self._behaviour == _ADVISED) & (advice_s > 0) & (expected_s > 0)
        demand_s = np.where(follows, advice_s, expected_s * factor)
        return np.asarray(np.minimum(demand_s, self._slot_s) * self.present)

    def reflect(self, contribution: Floats, wanted_s: Floats, served_s: Floats) -> None:
        """Take in a slot that has ended. `contribution` is what earned its quotas."""
        counts = (self._behaviour == _LEAVING) & (contribution > 0) & (wanted_s > 0)
        let_down = served_s < self._model.tolerance * wanted_s
        self._letdowns[counts] = ((self._letdowns + 1) * let_down)[counts]
        self.present &= self._letdowns < self._model.patience_slots
