"""What another demand, effort, cost or walk would have earned. Each is a whole allocation."""

import copy
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from statistics import fmean, median
from typing import NamedTuple

import h3
import numpy as np

from hubbub.errors import HubbubError
from hubbub.protocol.messages import Batch, Reading, encode
from hubbub.units import DAY_S
from provider.explanation.facts import Alternative, Change, Luck
from provider.rules.arrays import Ints
from provider.rules.devices.standing import ValuationTerms
from provider.rules.map.knowledge import Knowledge
from provider.rules.map.visits import Visits
from provider.rules.rewards import market
from provider.rules.rewards.allocation import Claims, allocate
from provider.rules.rewards.contribution import Evidence, Prior
from provider.rules.rewards.cost import Profile, Usage, charges_of, cost_from
from provider.rules.rewards.schemes import Occasion
from provider.settings.sections import Settings
from provider.store.ledger import stored_quotas, stored_slots
from provider.store.ledger.stored_quotas import Entry
from provider.store.ledger.stored_slots import Slot
from provider.trial import plugins

# A gain of less than this is not worth advice.
_NOTICED_S = 1e-3
_MOST_EFFORT = 100
# A scheme that takes `rng` is drawn again as often as fits in this time.
_FEWEST_DRAWS, _MOST_DRAWS, _DRAWING_S = 20, 200, 2.0
WALK_S = 1200
_SPEED_M_S = 1.4
_NOON_HOUR = 12
# As the phone page sends them.
_BATCH_S = 30
_READING = Reading(time=1797829200.125, lat=45.757812, lon=4.832012, accuracy_m=8.5, laeq_db=63.4)
# The mean length of a straight line through a hexagon, in edges.
_CHORD = math.pi * math.sqrt(3) / 4


class NotRepeatableError(HubbubError):
    """The slot's scheme no longer gives the stored quota, so its other answers prove nothing."""


class PricedWalk(NamedTuple):
    change: Change
    bits: float
    data_charge: float
    battery_wh: float


class Rerun:
    """One user's slot, allocated again. It raises `NotRepeatableError` if that proves nothing."""

    def __init__(
        self, slot: Slot, entries: Sequence[Entry], index: int, occasion: Occasion | None = None
    ) -> None:
        self._settings = stored_slots.settings_of(slot)
        # After a fallback, the scheme that stood in is the one that gave the quotas.
        self._scheme = plugins.named(slot.scheme)
        self._claims = stored_quotas.columns(entries).claims
        self._entries, self._index = entries, index
        self._own = own = entries[index]._replace(demand_s=entries[index].declared_s)
        self._slot_s = self._settings.clock.slot_s
        # A researcher's scheme may be slow and of any shape, so it is asked but never searched.
        self._searchable = not self._scheme.is_own
        again_s = self._granted_s(self._claims, occasion)
        if not math.isclose(again_s, own.quota_s, rel_tol=1e-9, abs_tol=1e-9):
            raise NotRepeatableError(
                f"{slot.scheme} now gives {again_s:.9g} s from the stored inputs, "
                f"not {own.quota_s:.9g} s; run `hubbub audit`"
            )
        self._occasions: Sequence[Occasion | None] = [occasion]
        self.luck: Luck | None = None
        if occasion and plugins.draws_lots(slot.scheme):
            self._occasions, self.luck = self._draw_again(occasion)

    def alternatives(self, walks: Iterable[PricedWalk], bonus: float = 0) -> list[Alternative]:
        """`bonus` is the part of the contribution that offers gave."""
        own, found = self._own, [*map(self.after, walks), *self.of_demand(), *self.of_effort()]
        if bonus:
            bits = max(0.0, own.contribution - bonus)
            found.insert(0, self._with("no_offers", own.demand_s, bits, own.cost))
        return found

    def _draw_again(self, occasion: Occasion) -> tuple[list[Occasion], Luck]:
        """Every alternative meets these same draws, so luck adds little to their differences."""
        occasions: list[Occasion] = []
        quotas, deadline = [], time.monotonic() + _DRAWING_S
        while len(occasions) < _MOST_DRAWS and time.monotonic() < deadline:
            occasions.append(occasion._replace(seed=f"what if {len(occasions)}"))
            quotas.append(self._granted_s(self._claims, occasions[-1]))
        if len(quotas) < _FEWEST_DRAWS:
            raise NotRepeatableError(
                f"{self._scheme.name} draws lots, so this quota is partly luck, and it is too slow "
                "to be drawn often enough for an average"
            )
        return occasions, Luck(
            draws=len(quotas),
            mean_s=fmean(quotas),
            least_s=min(quotas),
            most_s=max(quotas),
            share_with_none=quotas.count(0) / len(quotas),
        )

    def _granted_s(self, claims: Claims, occasion: Occasion | None) -> float:
        result = allocate(claims, self._scheme, self._settings.quota, self._slot_s, occasion)
        if result.totals.fallback:
            raise NotRepeatableError(result.totals.fallback)
        return float(result.quota_s[self._index])

    def quota_s(
        self, demand_s: float, contribution: float, cost: float, more_s: float = 0
    ) -> float:
        claims = copy.deepcopy(self._claims)
        claims.demand_s[self._index] = demand_s
        claims.contribution[self._index] = contribution
        claims.cost[self._index] = cost
        assert claims.measured_s is not None
        claims.measured_s[self._index] += more_s
        return fmean(self._granted_s(claims, occasion) for occasion in self._occasions)

    def after(self, walk: PricedWalk) -> Alternative:
        own = self._own
        data_charge = own.data_charge + walk.data_charge
        battery_wh = own.battery_wh + walk.battery_wh
        cost = cost_from(np.array(data_charge), np.array(battery_wh), self._settings.cost).item()
        demand_s = own.demand_s or self._slot_s / 4
        return self._with(walk.change, demand_s, own.contribution + walk.bits, cost, WALK_S)

    def of_demand(self) -> Iterator[Alternative]:
        own, scheme = self._own, self._scheme
        if not scheme.reads_demand or not (
            own.contribution or scheme.serves_everyone or scheme.is_own
        ):
            return
        tried = {own.demand_s / 2, own.demand_s * 2} if own.demand_s else {self._slot_s / 4}
        if "cost" in scheme.needs:
            tried.add(own.equilibrium_s)
        demands = {min(self._slot_s, round(demand)) for demand in tried} - {0, own.demand_s}
        best = self._best_demand_s() if self._searchable else None
        for demand_s in sorted(demands if best is None else demands | {best}):
            change: Change = "best_demand" if demand_s == best else "demand"
            yield self._with(change, demand_s, own.contribution, own.cost)

    def of_effort(self) -> Iterator[Alternative]:
        own = self._own
        if not own.contribution:
            if others := [entry for entry in self._entries if entry.contribution]:
                bits = _rounded_up(median(entry.contribution for entry in others))
                cost = _rounded_up(median(entry.cost for entry in others))
                yield self._with("typical", own.demand_s or self._slot_s / 4, bits, cost)
            return
        if not own.demand_s and self._scheme.reads_demand:
            return
        yield self._with(
            "contribution", own.demand_s, 2 * own.contribution, own.cost, own.measured_s
        )
        if self._searchable and (enough := self._enough_contribution()):
            yield self._with("enough_contribution", own.demand_s, enough, own.cost)
        if (cost := max(own.cost / 2, self._settings.cost.floor)) < own.cost:
            yield self._with("cost", own.demand_s, own.contribution, cost)

    def _with(
        self, change: Change, demand_s: float, bits: float, cost: float, more_s: float = 0
    ) -> Alternative:
        quota_s = self.quota_s(demand_s, bits, cost, more_s)
        return Alternative(change, float(demand_s), bits, cost, quota_s)

    def _best_demand_s(self) -> int | None:
        """The least whole demand that earns the most, if that is more than was earned.

        Under each built-in scheme a quota rises with the demand, and then stays or falls. So the
        peak lies between the neighbours of the best point of any grid.
        """
        own, grid = self._own, np.geomspace(1, self._slot_s, 13)
        while True:
            demands = sorted(set(np.rint(grid).astype(int).tolist()))
            quotas = np.array([self.quota_s(d, own.contribution, own.cost) for d in demands])
            best = int(np.argmax(quotas >= quotas.max() * (1 - 1e-12)))
            low, high = demands[max(best - 1, 0)], demands[min(best + 1, len(demands) - 1)]
            if high - low <= 2:
                return demands[best] if quotas[best] > own.quota_s + _NOTICED_S else None
            grid = np.linspace(low, high, 7)

    def _enough_contribution(self) -> float | None:
        """The contribution past which more earns nothing, if the user's own fell short of it."""
        own = self._own

        def quota_s(bits: float) -> float:
            return self.quota_s(own.demand_s, bits, own.cost)

        low = own.contribution
        high = _MOST_EFFORT * float(self._claims.contribution.max())
        most_s = quota_s(high) - _NOTICED_S
        if most_s <= own.quota_s or quota_s(high / 2) < most_s:
            return None
        while high > low * 1.001:
            middle = math.sqrt(low) * math.sqrt(high)
            low, high = (low, middle) if quota_s(middle) >= most_s else (middle, high)
        return _rounded_up(high)


def _rounded_up(value: float) -> float:
    """To the three figures that are printed, so that the printed number is the one tried."""
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.ceil(value / step) * step:.3g}")


def priced_walks(
    terms: ValuationTerms, profile: Profile, settings: Settings
) -> Iterator[PricedWalk]:
    """A walk through new streets and, if the map would remember them, the same a day later."""
    chord_m = _CHORD * h3.average_hexagon_edge_length(settings.map.resolution, "m")
    cells = max(1.0, WALK_S * _SPEED_M_S / chord_m)
    stay_s, cell = WALK_S / cells, np.zeros(1, np.int64)
    priors: dict[Change, Prior | None] = {"walk": None}
    if settings.contribution.memory_s and settings.map.window_s > DAY_S:
        priors["same_walk"] = _a_day_after(cell, stay_s, terms, settings)
    for change, prior in priors.items():
        bits = market.worth_of_stays(cell, terms, settings, stay_s=stay_s, prior=prior).item()
        paid = market.paid_bits(cells * bits, terms.trust, settings.quota).item()
        yield PricedWalk(change, paid, *_charges(profile))


def _a_day_after(cell: Ints, stay_s: float, terms: ValuationTerms, settings: Settings) -> Prior:
    nought, seconds, model = 0 * cell, np.array([stay_s]), settings.contribution
    visit = Visits(user=nought, cell=cell, start=nought, covered_s=seconds, placed_s=seconds)
    stay = Evidence.of(visit, {0: terms}, model)
    known = Knowledge.of(stay, nought, nought + DAY_S, np.zeros(1, bool), model)
    return known.prior(0, cell, nought)


def _charges(profile: Profile) -> tuple[float, float]:
    usage, size = Usage(), len(encode(Batch(id="walk", readings=[_READING] * _BATCH_S)))
    for _ in range(WALK_S // _BATCH_S):
        usage.add_upload(size, None, profile, _NOON_HOUR, _BATCH_S)
    return charges_of(usage, WALK_S, profile)
