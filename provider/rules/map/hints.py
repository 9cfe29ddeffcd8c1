"""Where a visit would earn most now.

Only what is on show and the user's own past are counted, so hints betray nobody.
"""

from collections.abc import Sequence
from functools import lru_cache

import h3.api.basic_int as h3
import numpy as np

from hubbub.protocol.messages import Hint
from provider.rules.arrays import Flags, Floats, Ints
from provider.rules.devices.standing import ValuationTerms
from provider.rules.map.live import PublicCells
from provider.rules.map.places import Box, CellCentres, among, around
from provider.rules.map.visits import Visits, periods_of
from provider.rules.readings.tracks import distance_m
from provider.rules.rewards import market
from provider.rules.rewards.contribution import Evidence, Prior
from provider.rules.rewards.offers import Offer, factor_at
from provider.settings.sections import Settings

# Hints lie this many cell edges apart, so never side by side, yet a short walk can reach the next.
_EDGES_APART = 2.5
_PRICED_PER_HINT = 30
_RINGS_NEARBY = 6
_BEYOND_ANY_DEGREES = 400


def for_user(
    user_id: int,
    public: PublicCells,
    inside: Ints,
    held: Visits,
    box: Box | None,
    now: float,
    settings: Settings,
    walkable: CellCentres | None = None,
    offers: Sequence[Offer] = (),
) -> list[Hint]:
    """`inside` are the rows of the public places in the box, and `held` the user's own visits.

    With streets, hints lie among the `walkable` places. Without, they lie in or beside the map,
    or in the area of one of the `offers` that the user holds. A hint's bits include what those add.
    """
    remembers = settings.contribution.memory_s > 0
    centre = box.centre if box else public.middle
    if remembers and not box and len(held.cell):
        centre = h3.cell_to_latlng(int(held.cell[held.start.argmax()]))
    if walkable:
        places = walkable.take(walkable.inside(box))
        crowding, mapped = np.zeros(len(places.cell)), public.places.has(places.cell)
        rows = public.rows(places.cell[mapped])
        crowding[mapped], mapped[mapped] = public.crowding[rows], public.mapped[rows]
    else:
        places = public.places.take(inside)
        crowding, mapped = public.crowding[inside], public.mapped[inside]
        spots = [offer.area.nearest(*centre) for offer in offers if offer.area]
        if (box and not len(inside)) or (remembers and (box or len(inside) or len(held.cell))):
            spots.append(centre)
        for spot in spots:
            near = nearby(h3.latlng_to_cell(*spot, settings.map.resolution))
            near = near.take(near.inside(box) & ~np.isin(near.cell, places.cell))
            places = CellCentres._make(map(np.append, places, near))
            more = (0, len(near.cell))
            crowding, mapped = np.pad(crowding, more), np.pad(mapped, more)

    new = ~_just_been(user_id, public, held, places.cell, settings)
    places, terms = places.take(new), public.corrections.terms(user_id)
    factor = factor_at(offers, places.cell, now)
    if not remembers:
        return _least_crowded(
            places, crowding[new], mapped[new], centre, public, terms, settings, factor
        )
    prior = _prior(user_id, public, places.cell, now, settings)
    measured = mapped[new] | np.isin(places.cell, held.cell)
    return least_known(places, prior, crowding[new], measured, centre, terms, settings, factor)


def worth(
    user_id: int,
    public: PublicCells,
    cells: Ints,
    now: float,
    settings: Settings,
    offers: Sequence[Offer] = (),
) -> Floats:
    """The bits that a minute would earn in each of these cells, which are in order."""
    terms = public.corrections.terms(user_id)
    if settings.contribution.memory_s:
        prior = _prior(user_id, public, cells, now, settings)
        bits = market.worth_of_stays(cells, terms, settings, prior=prior)
    else:
        bits = market.worth_of_stays(cells, terms, settings, others=_present(public, cells))
    bits = bits * factor_at(offers, cells, now)
    return bits * ~_just_been(user_id, public, public.held_for(user_id), cells, settings)


def _just_been(
    user_id: int, public: PublicCells, held: Visits, cells: Ints, settings: Settings
) -> Flags:
    """Standing still saturates, so nobody is sent to where they have just been."""
    remembers = settings.contribution.memory_s > 0
    lately = held.slot >= public.layer.slot if remembers else held.start >= public.open_slot
    been = np.concatenate((held.cell[lately], public.present.cell[public.present.key == user_id]))
    return among(cells, np.sort(been))


def _prior(user_id: int, public: PublicCells, cells: Ints, now: float, settings: Settings) -> Prior:
    period = periods_of(np.array([int(now)]), settings.clock.time_zone).repeat(len(cells))
    return public.layer.known.prior(user_id, cells, period)


@lru_cache(maxsize=256)
def nearby(cell: int) -> CellCentres:
    """The cells within a short walk."""
    return CellCentres.of(around(np.array([cell]), _RINGS_NEARBY))


def _least_crowded(
    places: CellCentres,
    crowding: Floats,
    mapped: Flags,
    centre: tuple[float, float],
    public: PublicCells,
    terms: ValuationTerms,
    settings: Settings,
    factor: Floats,
) -> list[Hint]:
    """For a map that starts blank in each slot.

    Of the places that nobody has visited in this one, the unmapped come first, then the nearest.
    """
    rank = np.where(crowding > 0, 2e3 + crowding * 1e9, mapped * 1e3) + places.degrees_from(*centre)
    rows = _lowest_of_each(rank, factor, settings.map.hints)
    places, factor = places.take(rows), factor[rows]
    others = _present(public, places.cell) if crowding[rows].any() else None
    bits = factor * market.worth_of_stays(places.cell, terms, settings, others=others)
    if (factor != factor[:1]).any():
        best = np.argsort(-bits.round(2), kind="stable")[: settings.map.hints]
        places, bits = places.take(best), bits[best]
    return _hints(places, bits)


def _present(public: PublicCells, cells: Ints) -> Evidence:
    stays, corrections = public.present.at(cells), public.corrections
    return Evidence(
        user=stays.key.astype(np.int64),
        cell=stays.cell,
        start=0 * stays.cell,
        covered_s=stays.values[:, 0],
        placed_s=stays.values[:, 1],
        device_sd_db=corrections.device_sd_db(stays.key),
        trust=corrections.trust(stays.key.astype(np.int64)),
        earning=np.ones(len(stays.cell), bool),
    )


def least_known(
    places: CellCentres,
    prior: Prior,
    crowding: Floats,
    measured: Flags,
    centre: tuple[float, float],
    terms: ValuationTerms,
    settings: Settings,
    factor: Floats,
) -> list[Hint]:
    """For a map that remembers: the places that would earn most, spread apart.

    Of those that earn the same, the ones not `measured` at any time of day come first, then the
    nearest.
    """
    count, tie_break = (
        settings.map.hints,
        _BEYOND_ANY_DEGREES * measured + places.degrees_from(*centre),
    )
    # A second opinion is worth more than the same one again.
    known = prior.others + 4 * prior.own + crowding
    rows = _lowest_of_each(1e6 * known.round(3) + tie_break, factor, _PRICED_PER_HINT * count)
    places, prior = places.take(rows), Prior._make(column[rows] for column in prior)
    bits = factor[rows] * market.worth_of_stays(places.cell, terms, settings, prior=prior)

    apart_m = _EDGES_APART * h3.average_hexagon_edge_length(settings.map.resolution, "m")
    left = np.lexsort((tie_break[rows], crowding[rows], -bits.round(2)))
    chosen: list[int] = []
    while len(left) and len(chosen) < count:
        chosen.append(best := left[0])
        away_m = distance_m(places.lat[best], places.lon[best], places.lat[left], places.lon[left])
        left = left[away_m > apart_m]
    picked = np.array(chosen, np.int64)
    return _hints(places.take(picked), bits[picked])


def _lowest_of_each(rank: Floats, factor: Floats, count: int) -> Ints:
    """A rank compares only places whose points count the same number of times."""
    if (factor == factor[:1]).all():
        return _lowest(rank, count)
    groups = (np.flatnonzero(factor == each) for each in np.unique(factor))
    return np.concatenate([rows[_lowest(rank[rows], count)] for rows in groups])


def _lowest(rank: Floats, count: int) -> Ints:
    rows = np.argpartition(rank, count)[:count] if len(rank) > count else np.arange(len(rank))
    return rows[np.argsort(rank[rows])]


def _hints(places: CellCentres, bits: Floats) -> list[Hint]:
    return [
        Hint(h3=f"{cell:x}", lat=round(lat, 6), lon=round(lon, 6), bits=round(earned, 3))
        for cell, lat, lon, earned in zip(*(c.tolist() for c in (*places, bits)), strict=True)
    ]
