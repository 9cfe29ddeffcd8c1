"""The account with which the demo's user takes part, counted apart from the simulated phones."""

from collections import Counter
from typing import NamedTuple

from provider.people.enrolment import find
from provider.store.readings import blocks
from provider.trial.folder import Trial

GUEST = "guest"
# A slot then lasts three minutes: enough to measure in one and spend in the next.
GUEST_SPEED = 20


class GuestTotals(NamedTuple):
    phones: int
    guest: int


def stored_readings(trial: Trial) -> GuestTotals:
    """Counted by user, since the guest may still be sending."""
    slots = trial.slots()
    counts: Counter[int] = Counter()
    with trial.database.read() as connection:
        (guest,) = find(connection, [GUEST])
        for slot in slots:
            counts.update(blocks.counts_in(connection, slot.start))
    return GuestTotals(counts.total() - counts[guest.id], counts[guest.id])
