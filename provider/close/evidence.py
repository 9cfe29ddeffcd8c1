"""What a slot is valued by, read from the store: its visits, and what the map knew before them.

Reading is a third of the work of a close, so most visits are read ahead. A user's visits change
only together with their count of readings, so the close reads again just those whose count has.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from hubbub.errors import HubbubError
from provider.close.bonuses import offers_of_slot
from provider.noisemap.current import PriorKnowledge
from provider.rules.arrays import Floats
from provider.rules.devices.standing import Standing, ValuationTerms
from provider.rules.map.visits import Visits
from provider.rules.rewards import market
from provider.rules.rewards.contribution import Evidence, Prior
from provider.settings.sections import Settings
from provider.store.devices import device_corrections
from provider.store.engine.database import Database, in_chunks
from provider.store.ledger import stored_quotas
from provider.store.people.users import User
from provider.store.readings import running_sums
from provider.store.readings import visits as stored_visits

_USERS_PER_PART = 1000


class MissingPriorError(HubbubError):
    """A slot's visits are not those that it was valued with."""


class ValuedSlot(NamedTuple):
    """`added`, `bonus` and `measured_s` are by user. `by_offer` splits the bonus.

    The close stores the rest, for the audit.
    """

    added: Floats
    bonus: Floats
    measured_s: Floats
    by_offer: dict[str, Floats]
    terms: dict[int, ValuationTerms]
    priors: dict[int, bytes]
    stale_layer: int | None = None


class ReadAhead:
    """It reads in a thread, a part to a transaction, from the moment that it is made."""

    def __init__(self, database: Database, slot: int) -> None:
        self.slot, self._database = slot, database
        with database.read() as connection:
            senders = sorted(running_sums.reading_counts(connection, slot))
        pool = ThreadPoolExecutor(1, "read ahead")
        self.parts = deque(
            pool.submit(self._read, range(some[0], some[-1] + 1))
            for some in in_chunks(senders, _USERS_PER_PART)
        )
        pool.shutdown(wait=False)

    def _read(self, users: range) -> tuple[dict[int, int], Visits]:
        with self._database.read() as connection:
            counts = running_sums.reading_counts(connection, self.slot, users)
            return counts, stored_visits.stored_in(connection, self.slot, users)


def earns_from(user: User, settings: Settings) -> float:
    return market.earns_from(user.first_contact, settings, is_node=user.profile.device == "node")


def at_close(
    connection: Connection,
    slot: int,
    known: Mapping[int, Standing],
    everyone: Mapping[int, User],
    settings: Settings,
    ahead: ReadAhead | None,
) -> ValuedSlot:
    """On the terms that hold now."""
    model, count = settings.contribution, max(everyone, default=0) + 1
    added, bonus, measured_s = np.zeros((3, count))
    valued = ValuedSlot(
        added=added, bonus=bonus, measured_s=measured_s, by_offer={}, terms={}, priors={}
    )
    offered = offers_of_slot(connection, slot, everyone)
    parts: Iterable[Visits] = (p for p in in_parts(connection, slot, ahead) if len(p.user))
    if not model.memory_s:
        # On a blank map, what one earns depends on all the others.
        parts = [Visits.join(parts)] if (parts := list(parts)) else []
    map_knew = PriorKnowledge(connection, slot, lambda: known, settings)
    for part in parts:
        visits = stored_visits.to_value(connection, slot, settings, part)
        present = np.flatnonzero(np.bincount(visits.user)).tolist()
        valued.terms.update({user: known[user].terms(model) for user in present if user in known})
        if model.before_contact_s != "unlimited":
            earliest = np.full(count, np.iinfo(np.int64).max)
            np.minimum.at(earliest, visits.user, visits.start)
            for user in present:
                if earliest[user] < (since := earns_from(everyone[user], settings)):
                    terms = valued.terms.get(user, ValuationTerms(model.device_sd_db))
                    valued.terms[user] = terms._replace(earns_from=since)
        evidence, prior = Evidence.of(visits, valued.terms, model), None
        if model.memory_s:
            valued.priors.update(
                stored_quotas.packed_priors(evidence, prior := map_knew.at(evidence))
            )
        bits, bonuses = offered.value(evidence, prior, slot, settings, count)
        valued.added[:] += bits
        for name, theirs in bonuses.items():
            valued.bonus[:] += theirs
            valued.by_offer[name] = valued.by_offer.get(name, 0) + theirs
        valued.measured_s[:] += evidence.sensed_s(count)
    return valued._replace(stale_layer=map_knew.stale_layer)


def as_closed(
    connection: Connection, slot: int, settings: Settings
) -> tuple[Evidence, Prior | None]:
    """For a closed slot and the settings of its close, this is what the close had."""
    visits = stored_visits.to_value(connection, slot, settings)
    evidence = Evidence.of(
        visits, device_corrections.at_close(connection, slot), settings.contribution
    )
    if not settings.contribution.memory_s:
        return evidence, None
    if (prior := stored_quotas.priors_of(connection, slot, evidence)) is None:
        raise MissingPriorError("the visits that earned it are not those that were valued")
    return evidence, prior


def in_parts(connection: Connection, slot: int, ahead: ReadAhead | None) -> Iterator[Visits]:
    """What `connection` sees. `ahead` is used up, so that its memory is given back."""
    unread = running_sums.reading_counts(connection, slot)
    while ahead and ahead.slot == slot and ahead.parts:
        if (part := ahead.parts.popleft()).exception():
            continue
        counts, visits = part.result()
        stale = {user for user, count in counts.items() if unread.get(user) != count}
        for user in counts.keys() - stale:
            del unread[user]
        yield visits.take(~np.isin(visits.user, list(stale))) if stale else visits
    for users in in_chunks(sorted(unread), _USERS_PER_PART):
        yield stored_visits.stored_in(connection, slot, users)
