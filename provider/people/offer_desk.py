"""Offers as the operator meets them, in `hubbub offer` and on the operator's page."""

import math
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, time
from typing import NamedTuple
from zoneinfo import ZoneInfo

import h3.api.basic_int as h3
import msgspec

from hubbub.errors import InputError
from hubbub.units import METRES_PER_DEGREE
from provider.people.own.terms import rewards_vary
from provider.rules.area import Area
from provider.rules.rewards.offers import Offer
from provider.rules.study import study_terms
from provider.settings.dates import minutes_of
from provider.settings.sections import OfferSettings
from provider.store.ledger import stored_slots
from provider.store.people import consents
from provider.store.readings import visits
from provider.store.study import draws, offers
from provider.trial import offering
from provider.trial.folder import Trial

USUAL_HOURS = OfferSettings(factor=1).hours
_OVER = ("ended", "over")
_KM_PER_DEGREE = METRES_PER_DEGREE / 1000
_FAR_KM, _CELLS_TRIED = 50, 20
# The night of the noise indicators is the hours outside these.
_WAKING_MINUTES = minutes_of("07:00-23:00")


class TypedOffer(msgspec.Struct, forbid_unknown_fields=True):
    """As it was typed. A setting that is left empty has its default."""

    name: str
    factor: str = ""
    chance: str = ""
    area: str = ""
    hours: str = ""
    starts: str = ""
    ends: str = ""
    arms: list[str] = []
    replace: bool = False


class ListedOffer(NamedTuple):
    """Its latest terms. `draws`, `drawn` and the `bonus` in points are of all its versions."""

    name: str
    state: str
    is_over: bool
    terms: str
    factor: float
    chance: float
    hours: str
    starts: float | None
    ends: float | None
    arms: tuple[str, ...]
    bounds: tuple[float, float, float, float] | None
    draws: int
    drawn: int
    bonus: float
    cautions: list[str]


def listing(trial: Trial) -> list[ListedOffer]:
    """By name, with those that are over last."""
    now = trial.now()
    with trial.database.read() as connection:
        rows, versions = offers.rows(connection), offers.versions(connection)
        counts, bonuses = draws.counts(connection), stored_slots.bonus_by_offer(connection)
        measured = list(map(h3.cell_to_latlng, visits.latest_cells(connection, _CELLS_TRIED)))
    stored = {offer.name: offer for offer in versions}
    as_read = {row.name: row.terms for row in rows if row.from_settings}
    found = []
    for name, offer in (trial.offers | stored).items():
        made, won = counts.get(name, (0, 0))
        state = _state(offer, now, trial) if name in stored else "waiting"
        cautions = [] if state in _OVER else list(_cautions(offer, measured))
        in_file = offers.terms_of(trial.offers[name]) if name in trial.offers else None
        if in_file != as_read.get(name) and (in_file or offer.from_settings):
            cautions.append("What hubbub.toml now says of it counts once `hubbub serve` starts.")
        if made and offer.version > 1:
            cautions.append("Its draws may be under several sets of terms, which the report dates.")
        found.append(
            ListedOffer(
                name=name,
                state=state,
                is_over=state in _OVER,
                terms=_terms(offer),
                factor=offer.factor,
                chance=offer.chance,
                hours=offer.hours,
                starts=offer.starts if math.isfinite(offer.starts) else None,
                ends=offer.ends if math.isfinite(offer.ends) else None,
                arms=offer.arms,
                bounds=offer.area.bounds if offer.area else None,
                draws=made,
                drawn=won,
                bonus=bonuses.get(name, 0.0),
                cautions=cautions,
            )
        )
    return sorted(found, key=lambda each: (each.is_over, each.name.casefold()))


def consent_warning(trial: Trial) -> str | None:
    """What making an offer with a chance would bring about, if it is the trial's first."""
    with trial.database.read() as connection:
        if rewards_vary(connection, trial) or not consents.versions(connection):
            return None
    return (
        "The first offer with a chance adds to the consent screen that rewards may vary by chance. "
        "Everyone who has agreed must then agree again before their phone can send readings."
    )


def is_by_chance(typed: TypedOffer) -> bool:
    chance = _number(typed.chance.strip())
    return not isinstance(chance, str) and 0 <= chance < 1


def add(trial: Trial, typed: TypedOffer) -> ListedOffer:
    name = typed.name.strip()
    if not typed.replace and any(its.name == name and not its.is_over for its in listing(trial)):
        raise InputError(
            f"there is already an offer called {name}; choose another name, or give --replace to "
            "set all its terms anew"
        )
    values: dict[str, object] = {"arms": typed.arms}
    for key in ("factor", "chance", "area", "hours", "starts", "ends"):
        if text := getattr(typed, key).strip():
            values[key] = _number(text) if key in ("factor", "chance") else text
    offering.make(trial, name, values)
    return _listed(trial, name)


def end(trial: Trial, name: str) -> ListedOffer:
    offering.end(trial, name)
    return _listed(trial, name)


def _listed(trial: Trial, name: str) -> ListedOffer:
    return next(each for each in listing(trial) if each.name == name)


def _number(text: str) -> float | str:
    """What is no number is left for the setting's own message."""
    with suppress(ValueError):
        return int(text) if text.isdecimal() else float(text)
    return text


def _state(offer: Offer, now: float, trial: Trial) -> str:
    if offer.until < math.inf:
        return "ended"
    first = max(now, study_terms.starts_at(trial.settings), offer.starts)
    last = min(offer.ends, study_terms.ends_at(trial.settings))
    if first >= last or not (next_window := next(offer.windows(first, last), None)):
        return "over"
    if first > now:
        return "not begun"
    return "open" if next_window[0] == now else "outside its hours"


def _cautions(offer: Offer, measured: list[tuple[float, float]]) -> Iterator[str]:
    if offer.area and measured:
        km = min(h3.great_circle_distance(its, offer.area.nearest(*its)) for its in measured)
        if km > _FAR_KM:
            yield f"Its area is {km:,.0f} km from the latest readings. Longitude comes first."
    opens, shuts = minutes_of(offer.hours)
    if opens < _WAKING_MINUTES[0] or shuts > _WAKING_MINUTES[1]:
        yield "It rewards going out at night. Be sure that this is safe."
    if offer.factor == 1 or offer.chance == 0:
        yield "It adds nothing to anyone's points."


def _terms(offer: Offer) -> str:
    who = "for everyone" if offer.is_task else f"for {offer.chance * 100:g}% of draws"
    if offer.arms:
        who += f" in the arm{'s' * (len(offer.arms) > 1)} {', '.join(offer.arms)}"
    parts = [f"Points count {offer.factor:g} times {who}", f"{offer.hours} ({offer.time_zone})"]
    zone = ZoneInfo(offer.time_zone)
    if math.isfinite(offer.starts):
        parts.append(f"from {datetime.fromtimestamp(offer.starts, zone):%F %R}")
    if math.isfinite(offer.ends):
        ends = datetime.fromtimestamp(offer.ends, zone)
        last_day = datetime.fromtimestamp(offer.ends - 1, zone)
        parts.append(
            f"until the end of {last_day:%F}" if ends.time() == time() else f"until {ends:%F %R}"
        )
    if offer.area:
        parts.append(_place(offer.area))
    return ", ".join(parts) + "."


def _place(area: Area) -> str:
    """Its size and compass points show up a box that was typed in the wrong order."""
    lon, lat = area.shape.centroid.coords[0]
    km2 = area.shape.area * _KM_PER_DEGREE**2 * math.cos(math.radians(lat))
    size = f"{km2:,.0f}" if km2 >= 10 else f"{km2:.2g}"
    return f"in {size} km² around {abs(lat):.3f}° {'NS'[lat < 0]} {abs(lon):.3f}° {'EW'[lon < 0]}"
