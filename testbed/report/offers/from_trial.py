"""A trial's draws, and what its store knows of each offer's terms."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby, zip_longest
from typing import NamedTuple

from sqlalchemy import Connection

from provider.rules.formatting import count, percent
from provider.rules.rewards.offers import Offer
from provider.store.people import users
from provider.store.people.forgetting import is_erased
from provider.store.study import draws, offers
from testbed.report.model import Change
from testbed.report.offers.draws import DrawRow

Dating = Callable[[float], str]


class TrialOffers(NamedTuple):
    """`terms` are each offer's latest, in words. `may_draw` is true while more draws may come."""

    rows: list[DrawRow]
    terms: dict[str, str]
    tasks: list[str]
    changes: list[Change]
    notes: list[str]
    may_draw: bool


def gather_offers(connection: Connection, now: float, dated: Dating) -> TrialOffers:
    records, known = draws.records(connection), offers.versions(connection)
    changes: list[Change] = []
    terms, notes = {}, []
    everyone = users.everyone(connection)
    contacts = (user.first_contact for user in everyone if not user.is_test)
    began = min(filter(None, contacts), default=now)
    if records and (erased := sum(is_erased(user.name) for user in everyone)):
        notes.append(
            f"Erased: {count(erased, 'account')}. Any draws of theirs are gone, which biases the "
            "answer if their leaving had to do with how the draws fell."
        )
    for name, grouped in groupby(known, lambda offer: offer.name):
        versions, its = list(grouped), [each for each in records if each.offer == name]
        terms[name] = in_words(versions[-1], dated)
        met = [each.version for each in its]
        met += [each.version for each in versions if each.is_task and began < each.until]
        if met:
            first = min(met)
            changes += _changes([each for each in versions if each.version >= first], dated)
        if unshown := sum(each.drawn and each.at_limit and not each.excluded for each in its):
            notes.append(
                f"{name} was not shown after {count(unshown, 'winning draw')}, since those people "
                "could earn no more. They count as drawn, which pulls the ratio towards 1."
            )
    return TrialOffers(
        rows=[DrawRow._make(getattr(each, name) for name in DrawRow._fields) for each in records],
        terms=terms,
        tasks=[name for name, last in {each.name: each for each in known}.items() if last.is_task],
        changes=changes,
        notes=notes,
        may_draw=any(not each.is_task and now < min(each.until, each.ends) for each in known),
    )


def in_words(offer: Offer, dated: Dating) -> str:
    said = f"Points count {offer.factor:g} times, in the hours {offer.hours}"
    if offer.area:
        said += ", within its area"
    if offer.arms:
        said += f", for people in {' and '.join(offer.arms)}"
    if math.isfinite(start := max(offer.starts, offer.since or -math.inf)):
        said += f", from {dated(start)}"
    if math.isfinite(end := min(offer.ends, offer.until)):
        said += f", until {dated(end)}"
    chance = f" The chance of being drawn is {percent(offer.chance)}." * (not offer.is_task)
    return f"{said}.{chance}"


def _changes(versions: Sequence[Offer], dated: Dating) -> Iterator[Change]:
    for earlier, later in zip_longest(versions, versions[1:]):
        key = f"offers.{earlier.name}"
        if earlier.until < min(later.since if later else math.inf, earlier.ends):
            yield Change(date=dated(earlier.until), setting=key, before="on", after="ended")
            if later:
                yield Change(date=dated(later.since), setting=key, before="ended", after="on")
        if later is None:
            return
        before, after = _values(earlier, dated), _values(later, dated)
        if earlier.area and later.area and earlier.area.polygons != later.area.polygons:
            after["area"] = "another area"
        for name, value in after.items():
            if value != before[name]:
                yield Change(
                    date=dated(later.since),
                    setting=f"{key}.{name}",
                    before=before[name],
                    after=value,
                )


def _values(offer: Offer, dated: Dating) -> dict[str, str]:
    return {
        "factor": f"{offer.factor:g}",
        "chance": f"{offer.chance:g}",
        "area": "an area" if offer.area else "everywhere",
        "hours": f"{offer.hours} in {offer.time_zone}",
        "starts": dated(offer.starts) if math.isfinite(offer.starts) else "none",
        "ends": dated(offer.ends) if math.isfinite(offer.ends) else "none",
        "arms": ", ".join(offer.arms) or "all",
    }
