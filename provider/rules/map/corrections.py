"""Raw visits into tallies: offsets are taken out, and levels are weighed by trust."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hubbub.acoustics.levels import to_energy
from provider.rules.arrays import Flags, Floats, Ints, counted, sums
from provider.rules.devices.gains import Devices
from provider.rules.devices.standing import Offset, Standing, ValuationTerms
from provider.rules.map.estimate import Opinions
from provider.rules.map.knowledge import Knowledge
from provider.rules.map.streets import Streets
from provider.rules.map.tally import Sums, Tally
from provider.rules.map.visits import HISTOGRAM, VISIT_S, Archived, Visits, periods_of
from provider.rules.rewards.contribution import Evidence, precision
from provider.settings.sections import Settings

# Next to anyone else it moves no level, yet a cell that nobody else has measured keeps one.
_LEAST_TRUST = 1e-15
_MOST_NAMELESS = 20
_NO_OFFSETS = np.empty(0, "i8, f8, f8, ?, i8")


class Corrections:
    """Everyone's standing at one moment, as arrays, and the streets that the trial then had."""

    def __init__(
        self,
        standings: Mapping[int, Standing],
        settings: Settings,
        learned: NDArray[np.void] = _NO_OFFSETS,
        streets: Streets | None = None,
    ) -> None:
        """`learned` has the offsets of those who are not in `standings`."""
        self.model = model = settings.contribution
        self.streets = streets
        self._zone = settings.clock.time_zone
        self._devices = Devices(standings)
        self._ruled_out = [user for user, its in standings.items() if its.is_ruled_out]
        # The last row stands for everyone of whom nothing is known.
        ids = [*self._devices.standings, np.iinfo(np.int64).max]
        self._known = known = [self._devices.standings.get(each, Standing()) for each in ids]
        usual = [standings.get(each, Standing()).usual for each in ids]
        self._learned = learned[~np.isin(learned["f0"], ids)]
        user, offset_db, sd_db, pinned = (self._learned[f"f{field}"] for field in range(4))
        self._order = np.argsort(np.append(user, ids))

        def column(of_learned: NDArray[Any], of_known: Sequence[float]) -> NDArray[Any]:
            return np.append(of_learned, of_known)[self._order]

        self._users = column(user, ids)
        self._offset_db = column(offset_db, [each.offset_db for each in known])
        self._trust = column(np.ones(len(user)), [each.trust for each in known])
        sd_db = np.clip(sd_db, model.calibrated_sd_db, model.device_sd_db)
        self._sd_db = column(sd_db, [each.device_sd_db(model) for each in usual])
        self._pinned = column(pinned, [each.basis not in (None, "crowd") for each in known])
        self._has_offset = column(np.ones(len(user)), [bool(each.basis) for each in usual]) > 0
        self._is_learned = column(
            np.ones(len(user)), [each.basis in ("reference", "crowd") for each in usual]
        )

    # Only valuation needs these two, and a map of many people is quicker without them.
    @cached_property
    def _terms(self) -> list[ValuationTerms]:
        learned = (Standing(learned=Offset._make(row[1:])) for row in self._learned.tolist())
        terms = [each.terms(self.model) for each in (*learned, *self._known)]
        return [terms[row] for row in self._order.tolist()]

    @cached_property
    def _valued_sd_db(self) -> Floats:
        return np.array([each.device_sd_db for each in self._terms], np.float64)

    def trust(self, user: Ints) -> Floats:
        return self._trust[self._rows(user)]

    def without_ruled_out(self, visits: Visits) -> Visits:
        return visits.take(~np.isin(visits.user, self._ruled_out)) if self._ruled_out else visits

    def tallies(self, chunks: Iterable[Visits]) -> Iterator[Tally]:
        """A `tally` of what each chunk has `without_ruled_out`, if that is anything."""
        return (self.tally(kept) for kept in map(self.without_ruled_out, chunks) if len(kept.cell))

    def device_sd_db(self, user: NDArray[Any]) -> Floats:
        return self._sd_db[self._rows(user)]

    def learned_db(self, user: Ints) -> Floats:
        """The offset, or 0 if it was set or measured."""
        row = self._rows(user)
        return np.asarray(self._offset_db[row] * self._is_learned[row])

    def pinned_share(self, visits: Visits) -> float:
        """Of their seconds, that from devices which are tied to a reference."""
        pinned = self._pinned[self._rows(self._devices.of(visits.user, visits.start))]
        return float(np.average(pinned, weights=visits.seconds)) if len(pinned) else 0.0

    def street_db(self, cells: Ints) -> Floats:
        return self.streets.in_cells(cells) if self.streets else np.full(len(cells), np.nan)

    def opinions_in_groups(self, heard: Sums, count: int) -> Iterator[Opinions]:
        """Each person is in just one of them. There may be up to 127."""
        group = ((heard.key >> 2) % count).astype(np.int8)
        return (self.opinions(heard.take(group == number)) for number in range(count))

    def opinions(self, heard: Sums) -> Opinions:
        """The archive's people have negative numbers, and were corrected as they went in."""
        key = heard.key.astype(np.int64)
        row, is_named = self._rows(key >> 2), key >= 0
        seconds, energy, street_energy = heard.values.T.astype(np.float64)
        return Opinions(
            cell=heard.cell,
            user=key >> 2,
            period=key & 3,
            seconds=seconds,
            energy=energy,
            street_energy=street_energy,
            trust=np.where(is_named, np.maximum(self._trust[row], _LEAST_TRUST), 1),
            device_sd_db=np.where(is_named, self._sd_db[row], self.model.calibrated_sd_db),
            has_offset=self._has_offset[row] | ~is_named,
        )

    def terms(self, user: int) -> ValuationTerms:
        return self._terms[self._rows(np.array([user])).item()]

    def knowledge(self, visits: Visits, released: Flags, held: Flags, slot: int) -> Knowledge:
        """What these visits let the map know as `slot` opens. They age from when they came."""
        visits, shown = visits.take(released | held), released[released | held]
        row = self._rows(visits.user)
        weighed = Evidence(
            user=visits.user,
            cell=visits.cell,
            start=visits.start,
            covered_s=visits.covered_s,
            placed_s=visits.placed_s * self._trust[row],
            device_sd_db=self._valued_sd_db[row],
            trust=self._trust[row],
            earning=np.zeros(len(row), bool),
        )
        period, age_s = (
            periods_of(visits.start, self._zone),
            slot - np.maximum(visits.slot, visits.start),
        )
        return Knowledge.of(weighed, period, age_s, shown, self.model)

    def precision(self, stays: Sums) -> Floats:
        covered_s, placed_s = stays.values.T.astype(np.float64)
        return precision(covered_s, placed_s, self.device_sd_db(stays.key), self.model)

    def stays(self, visits: Visits) -> Sums:
        values = np.column_stack([visits.covered_s, visits.placed_s * self.trust(visits.user)])
        return Sums(visits.cell, visits.user.astype(np.int32), values.astype(np.float32))

    def tally(self, visits: Visits) -> Tally:
        """Not yet merged."""
        row = self._rows(self._devices.of(visits.user, visits.start))
        offset_db, trust = self._offset_db[row], np.maximum(self._trust[row], _LEAST_TRUST)
        weight, gain = visits.seconds * trust, to_energy(-offset_db)
        energy, period = visits.energy * trust * gain, self._periods(visits.start)
        totals = np.column_stack([visits.seconds, weight, energy, weight * self._pinned[row]])
        visit, bars = _unpacked(visits.histogram)
        level = np.maximum(0, bars["decibels_x10"] - np.rint(offset_db * 10)[visit])
        return Tally(
            periods=Sums(visits.cell, period, totals),
            bars=_bars(visits.cell[visit], level, bars["seconds"] * trust[visit]),
            stays=self.stays(visits),
            heard=self._heard_in(visits, period, gain),
            nameless=Tally.empty().nameless,
        )

    def heard(self, visits: Visits) -> Sums:
        """`Tally.heard`, not yet merged."""
        offset_db = self._offset_db[self._rows(self._devices.of(visits.user, visits.start))]
        return self._heard_in(visits, self._periods(visits.start), to_energy(-offset_db))

    def tally_archived(self, rows: Archived) -> Tally:
        row, bars = _unpacked(rows.histogram)
        weight = sums(row, bars["seconds"], len(rows.cell))
        totals = np.column_stack([rows.seconds, weight, rows.energy, weight * self._pinned.any()])
        people = np.column_stack([rows.contributors, rows.precision])
        period = self._periods(rows.start)
        # It cannot tell whether two hours had the same people, so they are taken to have.
        whose, number = counted(shares := rows.contributors.clip(1, _MOST_NAMELESS))
        power = np.where(np.isnan(rows.median_db), rows.energy / weight, to_energy(rows.median_db))
        return Tally.empty()._replace(
            periods=Sums(rows.cell, period, totals),
            heard=self._heard(
                rows.cell[whose],
                ~number << 2 | period[whose],
                seconds=(weight / shares)[whose],
                power=power[whose],
                street_power=np.full(len(whose), np.nan),
            ),
            bars=_bars(rows.cell[row], bars["decibels_x10"], bars["seconds"]),
            nameless=Sums(rows.cell, (rows.start // VISIT_S).astype(np.int32), people),
        )

    def _heard_in(self, visits: Visits, period: NDArray[np.int32], gain: Floats) -> Sums:
        return self._heard(
            visits.cell,
            visits.user << 2 | period,
            seconds=visits.placed_s,
            power=visits.energy / visits.seconds * gain,
            street_power=visits.street_power(),
        )

    def _heard(
        self, cell: Ints, key: Ints, *, seconds: Floats, power: Floats, street_power: Floats
    ) -> Sums:
        """Where the streets' level along the way is not known, that of the cell stands in."""
        usual = np.fmax(0, to_energy(self.street_db(cell)))
        street_power = np.where(np.isnan(street_power) | (usual == 0), usual, street_power)
        values = np.column_stack([np.ones(len(cell)), power, street_power])
        values *= np.maximum(seconds, _LEAST_TRUST)[:, None]
        return Sums(cell, key.astype(np.int32), values.astype(np.float32))

    def _rows(self, user: NDArray[Any]) -> Ints:
        row = self._users.searchsorted(user)
        return np.where(self._users[row] == user, row, -1)

    def _periods(self, start: Ints) -> NDArray[np.int32]:
        return periods_of(start, self._zone).astype(np.int32)


def _unpacked(histograms: Iterable[bytes]) -> tuple[Ints, NDArray[Any]]:
    """All the bars, and the histogram that each is from."""
    packed = list(histograms)
    sizes = np.fromiter(map(len, packed), np.int64) // HISTOGRAM.itemsize
    return np.repeat(np.arange(len(packed)), sizes), np.frombuffer(b"".join(packed), HISTOGRAM)


def _bars(cell: Ints, decibels_x10: NDArray[Any], weight: NDArray[Any]) -> Sums:
    return Sums(cell, decibels_x10.astype(np.int32), weight.astype(np.float32)[:, None])
