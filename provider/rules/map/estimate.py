"""Each place's usual level, and how well it is known. No level is estimated anywhere else.

    a phone's level = the streets' level + the town's + the cell's + the period's
                      + the phone's offset + its spot in the cell + what happened to pass

`rules.devices.calibration` fits this to everyone's visits, and keeps the offsets. Here it is
solved for the places, given those offsets, from just the visits that the asker may see: first
`town_of` for all cells, then `usual_levels` for any of them.

People are the unit. All that one person has measured in a cell is one opinion, however long it
took, and errors have heavy tails. So one phone moves a cell little, while several that agree are
believed however far they are from the streets.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hubbub.acoustics.levels import to_energy, to_level
from provider.rules.arrays import Flags, Floats, Ints, opens_run, sums

# The columns of `Estimate` are day, evening and night, and then this.
ALL_HOURS = 3
# Stands in for the streets' level where there are none.
NO_STREETS_DB = 55.0
# With less than this, a period has too little data, and over all hours a place is only modelled.
LEAST_S = (30, 30, 30, 10)

# Each pair is for places without streets, and with them.
_CELL_SD_DB = np.array([2.8, 1.7])
_TOWN_SD_DB = np.array([300.0, 8.0])
_PLACE_SD_DB = np.array([2.3, 1.0])
# One opinion strays by this, and by more if it is brief.
_OPINION_SD_DB, _BRIEF_DB2_S = 3.9, 100
# What one person's places have in common, since they keep to a district.
_DISTRICT_SD_DB = 3.0
_TOWN_PERIOD_SD_DB, _CELL_PERIOD_SD_DB = 3.0, 2.0
# Student's t. A cell's tails are the lighter, so a lone wild opinion is taken for a wild phone.
_OPINION_FREEDOM, _CELL_FREEDOM, _REWEIGHTINGS = 3, 8, 3


class Opinions(NamedTuple):
    """What each person measured in each cell and period, with their offset taken out.

    `street_energy` is what the streets give for those seconds, or 0 in a cell far from any.
    `device_sd_db` is the uncertainty of the offset, which may be the 0 that stands for none.
    """

    cell: Ints
    user: Ints
    period: Ints
    seconds: Floats
    energy: Floats
    street_energy: Floats
    trust: Floats
    device_sd_db: Floats
    has_offset: Flags

    @property
    def expected(self) -> Floats:
        flat = self.seconds * to_energy(NO_STREETS_DB)
        return np.where(self.street_energy > 0, self.street_energy, flat)


class Town(NamedTuple):
    """What all cells share. The first three are pairs, for cells without streets and with them.

    A user with no offset seems to read `lean_db` high, to judge by all the places they have been.
    """

    level_db: Floats
    variance: Floats
    cell_variance: Floats
    period_db: Floats
    period_variance: Floats
    user: Ints
    lean_db: Floats
    lean_variance: Floats

    @classmethod
    def blank(cls) -> Self:
        return cls(
            level_db=np.zeros(2),
            variance=_TOWN_SD_DB**2,
            cell_variance=_CELL_SD_DB**2,
            period_db=np.zeros(3),
            period_variance=np.full(3, _TOWN_PERIOD_SD_DB**2),
            user=np.empty(0, np.int64),
            lean_db=np.empty(0),
            lean_variance=np.empty(0),
        )


class Estimate(NamedTuple):
    """A row for each place. `street_db` is the streets' part of its level, or NaN.

    `seconds` and `people` are those of the measurements in its cell.
    """

    level_db: Floats
    sd_db: Floats
    seconds: Floats
    people: Ints
    street_db: Floats

    @property
    def measured(self) -> Flags:
        return np.asarray(self.seconds >= LEAST_S)

    def within(self, row: Ints, street_db: Floats) -> Self:
        """At points in these cells, where the streets give `street_db`."""
        has_streets = ~np.isnan(street_db - self.street_db[row])
        louder_db = np.where(has_streets, street_db - self.street_db[row], 0)
        return type(self)(
            level_db=self.level_db[row] + louder_db[:, None],
            sd_db=np.hypot(self.sd_db[row], _PLACE_SD_DB[has_streets * 1, None]),
            seconds=self.seconds[row],
            people=self.people[row],
            street_db=np.where(has_streets, street_db, np.nan),
        )


def visit_variance(seconds: NDArray[Any]) -> Floats:
    """Of one visit's level around the usual level of its place, for a phone that reads true."""
    return np.asarray(_OPINION_SD_DB**2 + _BRIEF_DB2_S / seconds)


class _People(NamedTuple):
    """A person has one row where there are streets, and one where there are none.

    `weight` and `weighted_db` have a column for each period. `spread` sums weighted squares.
    """

    key: Ints
    device_variance: Floats
    has_offset: Flags
    opinions: Ints
    weight: Floats
    weighted_db: Floats
    spread: Floats

    @classmethod
    def of(cls, opinions: Opinions) -> Self:
        above_db = to_level(opinions.energy / opinions.expected)
        key = opinions.user * 2 + (opinions.street_energy > 0)
        keys, row, person = np.unique(key, return_index=True, return_inverse=True)
        weight = 1 / (_variance(opinions.seconds, opinions.trust) + _CELL_SD_DB[key & 1] ** 2)
        mean_db = sums(person, weight * above_db) / sums(person, weight)
        when, size = person * 3 + opinions.period, len(keys) * 3
        return cls(
            key=keys,
            device_variance=opinions.device_sd_db[row] ** 2,
            has_offset=opinions.has_offset[row],
            opinions=np.bincount(person),
            weight=sums(when, weight, size).reshape(-1, 3),
            weighted_db=sums(when, weight * above_db, size).reshape(-1, 3),
            spread=sums(person, weight * (above_db - mean_db[person]) ** 2),
        )


def town_of(groups: Iterable[Opinions]) -> Town:
    """Each person's opinions must all be in one group. They may come in any order."""
    parts = [_People.of(opinions) for opinions in groups if len(opinions.cell)]
    if not parts:
        return Town.blank()
    order = np.concatenate([part.key for part in parts]).argsort()
    people = _People._make(np.concatenate(each)[order] for each in zip(*parts, strict=True))
    kind, device_variance, total = people.key & 1, people.device_variance, people.weight.sum(axis=1)
    mean_db = people.weighted_db.sum(axis=1) / total
    own_variance = _DISTRICT_SD_DB**2 + 1 / total
    level_db, variance = _centres(kind, mean_db, own_variance + device_variance, _TOWN_SD_DB**2)

    # How much each person's places differ, as a multiple of what the constants here expect.
    freedom = people.opinions - 1 + 1e-9
    wider = people.spread / freedom
    scale, _ = _centres(kind, np.log(wider.clip(0.5, 100)), 0.3 + 2 / freedom, np.ones(2))
    more = (np.exp(scale) - 1).clip(0) * (_CELL_SD_DB**2 + _OPINION_SD_DB**2)

    share = ~people.has_offset * device_variance / (device_variance + own_variance)
    lean_db, left = share * (mean_db - level_db[kind]), (1 - share) * device_variance
    whose, period = heard = people.weight.nonzero()
    period_db, period_variance = _centres(
        period,
        people.weighted_db[heard] / people.weight[heard] - (level_db[kind] + lean_db)[whose],
        _DISTRICT_SD_DB**2 + 1 / people.weight[heard] + left[whose],
        np.full(3, _TOWN_PERIOD_SD_DB**2),
    )
    leans = share > 0
    return Town(
        level_db=level_db,
        variance=variance,
        cell_variance=_CELL_SD_DB**2 + more,
        period_db=period_db,
        period_variance=period_variance,
        user=people.key[leans],
        lean_db=lean_db[leans],
        lean_variance=left[leans],
    )


def usual_levels(cells: Ints, street_db: Floats, opinions: Opinions, town: Town) -> Estimate:
    """For cells in order, with the streets' level in each and all the opinions of them.

    Those are in order of cell, user and period. Phones, exports and `skill` all come here.
    """
    count, kind = len(cells), 1 - np.isnan(street_db)
    cell = np.searchsorted(cells, opinions.cell)
    lean_db, device_variance = _leans(opinions, town)
    expected = opinions.expected * to_energy(
        town.level_db[kind[cell]] + town.period_db[opinions.period] + lean_db
    )
    opens = opens_run(cell, opinions.user)
    person, first = np.cumsum(opens) - 1, np.flatnonzero(opens)

    # Streets say how places differ even while the town's level is in doubt. Without them, that
    # doubt is the cell's own, and its first measurements settle it.
    shared = (town.variance * (0, 1))[kind]
    correction_db, variance = _pooled(
        cell[first],
        to_level(sums(person, opinions.energy) / sums(person, expected)),
        _variance(sums(person, opinions.seconds), opinions.trust[first]) + device_variance[first],
        (town.cell_variance + town.variance)[kind] - shared,
    )
    when = cell * 3 + opinions.period
    period_db, period_variance = _pooled(
        when,
        to_level(opinions.energy / expected) - correction_db[cell],
        _variance(opinions.seconds, opinions.trust) + device_variance,
        np.full(count * 3, _CELL_PERIOD_SD_DB**2),
    )

    level_db = np.where(kind, street_db, NO_STREETS_DB) + town.level_db[kind] + correction_db
    more_db, more_variance, seconds = np.zeros((3, count, 4))
    more_db[:, :3] = period_db.reshape(count, 3) + town.period_db
    more_variance[:, :3] = period_variance.reshape(count, 3) + town.period_variance
    seconds[:, :3] = sums(when, opinions.seconds * opinions.trust, count * 3).reshape(count, 3)
    seconds[:, ALL_HOURS] = seconds.sum(axis=1)
    return Estimate(
        level_db=level_db[:, None] + more_db,
        sd_db=np.sqrt((variance + shared)[:, None] + more_variance),
        seconds=seconds,
        people=np.bincount(cell[first], minlength=count),
        street_db=street_db,
    )


def _variance(seconds: Floats, trust: Floats) -> Floats:
    """Of an opinion. A few seconds are as often a thumb on the microphone as a place."""
    return visit_variance(seconds) / (trust * np.clip(seconds / LEAST_S[ALL_HOURS], 0.3, 1))


def _leans(opinions: Opinions, town: Town) -> tuple[Floats, Floats]:
    """Each opinion's lean, and the variance of its device after that."""
    variance = opinions.device_sd_db**2
    if not len(town.user):
        return np.zeros(len(variance)), variance
    key = opinions.user * 2 + (opinions.street_energy > 0)
    row = np.minimum(town.user.searchsorted(key), len(town.user) - 1)
    leans = town.user[row] == key
    return town.lean_db[row] * leans, np.where(leans, town.lean_variance[row], variance)


def _centres(group: Ints, value: Floats, variance: Floats, prior: Floats) -> tuple[Floats, Floats]:
    """Each group's middle and its variance, given a `prior` variance around 0.

    It is Huber's: a value that is over a standard deviation away pulls no harder for being further.
    """
    weight = 1 / variance
    for _ in range(10):
        total = sums(group, weight, len(prior)) + 1 / prior
        centre = sums(group, weight * value, len(prior)) / total
        weight = 1 / np.maximum(variance, np.sqrt(variance) * np.abs(value - centre[group]))
    return centre, 1 / total


def _pooled(group: Ints, value: Floats, variance: Floats, prior: Floats) -> tuple[Floats, Floats]:
    """As `_centres`, but here a value that is far away loses its say, and so may the prior.

    That can leave two answers, one near the prior and one near the values. Both are found, and
    weighed by how probable they are.
    """
    count = len(prior)
    group = np.concatenate((group, group + count))
    value, variance, prior = (np.concatenate((each, each)) for each in (value, variance, prior))
    spread, prior_spread = _OPINION_FREEDOM * variance, _CELL_FREEDOM * prior
    most, prior_most = 1 / variance, 1 / prior
    centre = sums(group, value / variance, 2 * count) / (sums(group, most, 2 * count) + 1e-9)
    centre[:count] = 0
    for _ in range(_REWEIGHTINGS):
        weight = np.minimum(most, (_OPINION_FREEDOM + 1) / (spread + (value - centre[group]) ** 2))
        total = np.minimum(prior_most, (_CELL_FREEDOM + 1) / (prior_spread + centre**2))
        total += sums(group, weight, 2 * count)
        centre = sums(group, weight * value, 2 * count) / total
    misfit = sums(group, np.log1p((value - centre[group]) ** 2 / spread), 2 * count)
    misfit *= _OPINION_FREEDOM + 1
    misfit += (_CELL_FREEDOM + 1) * np.log1p(centre**2 / prior_spread) + np.log(total)
    second = (1 + np.tanh((misfit[:count] - misfit[count:]) / 4)) / 2
    apart = centre[count:] - centre[:count]
    within = (1 - second) / total[:count] + second / total[count:]
    return centre[:count] + second * apart, within + second * (1 - second) * apart**2
