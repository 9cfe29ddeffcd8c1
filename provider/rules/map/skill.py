"""How good a map is: would it have told someone who was left out of it how places differ?

People are dealt into four folds, and each fold's passes are predicted by the map of the others.
A held-out phone is allowed one offset of its own, so only differences between places count.
"""

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple, Self

import numpy as np

from hubbub.acoustics.levels import to_energy, to_level
from provider.rules.arrays import Flags, Floats, Ints, group_numbers, runs, sums
from provider.rules.cells import cells_of
from provider.rules.devices.calibration import gathered, learn
from provider.rules.devices.gains import Devices
from provider.rules.devices.standing import Standing
from provider.rules.map.corrections import Corrections
from provider.rules.map.estimate import ALL_HOURS, LEAST_S, NO_STREETS_DB, visit_variance
from provider.rules.map.streets import Streets
from provider.rules.map.visits import VISIT_S, Visits
from provider.rules.map.whole import WholeEstimate
from provider.rules.readings.tracks import Track
from provider.settings.sections import Settings

FOLDS, LEAST_PLACES, APART_DB = 4, 3, 5
# Resampling fewer people than this says nothing of chance.
LEAST_TESTED = 5
# About 50 m across.
_PLACE_RESOLUTION = 11
# The keenest people are dealt first, to and fro, so that the folds weigh about the same.
_DEAL = np.array([0, 1, 2, 3, 3, 2, 1, 0])
_MOST_PAIRED, _RESAMPLES, _Z_90 = 500, 1000, 1.645


class Passes(NamedTuple):
    """Ten seconds or more of one device, at one place, in one quarter of an hour."""

    user: Ints
    device: Ints
    place: Ints
    lat: Floats
    lon: Floats
    seconds: Floats
    level_db: Floats

    @classmethod
    def of(cls, user: int, track: Track, devices: Devices) -> Self:
        time = track.time_ms // 1000
        device = devices.of(np.full(len(time), user), time)
        place = cells_of(track.lat, track.lon, _PLACE_RESOLUTION)
        number, row = group_numbers(device, place, time // VISIT_S)
        seconds = sums(number, weight := track.duration_ms / 1000)
        return cls(
            user=np.full(len(row), user),
            device=device[row],
            place=place[row],
            lat=sums(number, weight * track.lat) / seconds,
            lon=sums(number, weight * track.lon) / seconds,
            seconds=seconds,
            level_db=to_level(sums(number, weight * to_energy(track.laeq_db)) / seconds),
        ).take(seconds >= LEAST_S[ALL_HOURS])

    @classmethod
    def join(cls, parts: Iterable["Passes"]) -> Self:
        empty = cls._make(np.empty(0, kind) for kind in "qqqdddd")
        return cls._make(map(np.concatenate, zip(empty, *parts, strict=True)))

    def take(self, rows: Flags) -> Self:
        return type(self)._make(column[rows] for column in self)


class HeldOut(NamedTuple):
    """For each pass, what the map of the other folds says. `street_db` is None without streets."""

    fold: Ints
    level_db: Floats
    sd_db: Floats
    is_measured: Flags
    street_db: Floats | None


class MapScore(NamedTuple):
    """`right_order` is the share of pairs of places, 5 dB or more apart, that a map ranks rightly.

    `ratio` is the error over that of no map, with a 90% interval from resampling people.
    """

    error_db: float
    right_order: float | None
    ratio: float
    ratio_low: float
    ratio_high: float


class Skill(NamedTuple):
    """`within_interval` is the share of passes that lay within the map's 90% interval."""

    people: int
    places: int
    no_map: MapScore
    streets_alone: MapScore | None
    map: MapScore
    within_interval: float

    @property
    def verdict(self) -> Literal["better", "worse", "unclear"]:
        """Against no map, by more than chance would explain."""
        if self.people < LEAST_TESTED or self.map.ratio_low <= 1 <= self.map.ratio_high:
            return "unclear"
        return "better" if self.map.ratio_high < 1 else "worse"


def held_out(
    passes: Passes,
    visits: Visits,
    standings: Mapping[int, Standing],
    settings: Settings,
    streets: Streets | None,
) -> HeldOut:
    """Offsets are learned afresh for each fold, so that nothing of it leaks into its own map."""
    people, person, count = np.unique(passes.user, return_inverse=True, return_counts=True)
    rank = np.argsort(np.argsort(-count, kind="stable"))
    fold = _DEAL[rank % len(_DEAL)][person]
    level_db, sd_db = np.zeros((2, len(fold)))
    is_measured, devices = np.zeros(len(fold), bool), Devices(standings)
    for number in np.unique(fold).tolist():
        out = fold == number
        known = visits.take(~np.isin(visits.user, passes.user[out]))
        corrections = refitted(known, devices, len(people), settings, streets)
        whole = WholeEstimate(
            corrections.heard(known).merged(), corrections, settings.map.resolution
        )
        found = whole.at(passes.lat[out], passes.lon[out])
        level_db[out], sd_db[out] = found.level_db[:, ALL_HOURS], found.sd_db[:, ALL_HOURS]
        is_measured[out] = found.measured[:, ALL_HOURS]
    street_db = None
    if streets:
        street_db = np.nan_to_num(streets.level_db(passes.lat, passes.lon), nan=NO_STREETS_DB)
    return HeldOut(fold, level_db, sd_db, is_measured, street_db)


def refitted(
    visits: Visits, devices: Devices, people: int, settings: Settings, streets: Streets | None
) -> Corrections:
    """With offsets learned from these visits alone, in place of those that the review learned."""
    learned = {}
    if settings.review.calibration:
        learned = learn(
            gathered([visits], devices, people), devices.standings, settings.contribution
        )
    return Corrections(devices.users(learned), settings, streets=streets)


def skill(passes: Passes, held: HeldOut, among: Flags) -> Skill | None:
    """Over some of the passes. None unless some device has three places among them."""
    rows = np.flatnonzero(among)
    _, first = group_numbers(passes.device[rows], passes.place[rows])
    devices, places = np.unique(passes.device[rows[first]], return_counts=True)
    scored = among & np.isin(passes.device, devices[places >= LEAST_PLACES])
    if not scored.any():
        return None
    passes = passes.take(scored)
    device = np.unique(passes.device, return_inverse=True)[1]
    count = np.bincount(device)[device]
    error_db = _centred(passes.level_db - held.level_db[scored], device)
    variance = (held.sd_db[scored] ** 2 + visit_variance(passes.seconds)) * (1 - 1 / count)
    return Skill(
        people=len(np.unique(passes.user)),
        places=int(places[places >= LEAST_PLACES].sum()),
        no_map=score(passes, np.zeros(len(device))),
        streets_alone=None if held.street_db is None else score(passes, held.street_db[scored]),
        map=score(passes, held.level_db[scored]),
        within_interval=float(np.mean(error_db**2 <= _Z_90**2 * variance)),
    )


def score(passes: Passes, said_db: Floats) -> MapScore:
    """Each device must have passed three places."""
    place, row = group_numbers(passes.device, passes.place)
    heard_db, said_db = (sums(place, db) / np.bincount(place) for db in (passes.level_db, said_db))
    devices, device = np.unique(passes.device[row], return_inverse=True)
    people, person = np.unique(passes.user[row], return_inverse=True)
    errors, plain = (
        sums(person, _centred(db, device) ** 2) for db in (heard_db - said_db, heard_db)
    )
    random = np.random.default_rng(0)
    drawn = (random.integers(len(people), size=len(people)) for _ in range(_RESAMPLES))
    ratios = [_ratio(errors[some], plain[some]) for some in drawn]

    right, weights = [], []
    for a, b in zip(*runs(device), strict=True):
        some = slice(a, b, 1 + (b - a) // _MOST_PAIRED)
        louder = np.subtract.outer(heard_db[some], heard_db[some]) >= APART_DB
        if louder.any():
            # Means of equal levels may differ in their last bits, and are still a tie.
            said = np.subtract.outer(said_db[some], said_db[some])[louder].round(6)
            right.append((np.sign(said).mean() + 1) / 2)
            weights.append(b - a)
    return MapScore(
        error_db=float(np.sqrt(errors.sum() / (len(row) - len(devices)))),
        right_order=float(np.average(right, weights=weights)) if right else None,
        ratio=_ratio(errors, plain),
        ratio_low=float(np.percentile(ratios, 5)),
        ratio_high=float(np.percentile(ratios, 95)),
    )


def _centred(level_db: Floats, device: Ints) -> Floats:
    return np.asarray(level_db - (sums(device, level_db) / np.bincount(device))[device])


def _ratio(squares: Floats, plain: Floats) -> float:
    return float(np.sqrt((squares.sum() + 1e-6) / (plain.sum() + 1e-6)))
