"""What a slot is valued by, read from the store: its visits, and what the map knew before them."""

from collections.abc import Mapping

import numpy as np
from sqlalchemy import Connection

from hubbub.errors import HubbubError
from provider.noisemap import layers
from provider.noisemap.corrections import Corrections
from provider.rules.contribution import Evidence, Prior
from provider.rules.fading import left_after
from provider.rules.standing import Standing, ValuationTerms
from provider.rules.visits import periods_of
from provider.settings.sections import Settings
from provider.store import maps, priors, standings, sums
from provider.store.read_ahead import ReadAhead

# Summing a map with fewer stays than this again takes a moment.
_FEW_STAYS = 20_000


class MissingPriorError(HubbubError):
    """A slot's visits are not those that it was valued with."""


def at_close(
    connection: Connection,
    slot: int,
    known: Mapping[int, Standing],
    settings: Settings,
    ahead: ReadAhead | None,
) -> tuple[Evidence, Prior | None, dict[int, ValuationTerms]]:
    """On the terms that hold now. The close stores those and the prior, for the audit."""
    visits = sums.visits_to_value(
        connection,
        slot,
        settings,
        ahead.finish(connection) if ahead and ahead.slot == slot else None,
    )
    present = known.keys() & np.flatnonzero(np.bincount(visits.user)).tolist()
    terms = {user: known[user].terms(settings.contribution) for user in present}
    evidence, prior = Evidence.of(visits, terms, settings.contribution), None
    if settings.contribution.memory_s and len(evidence.user):
        prior = prior_at(connection, slot, evidence, Corrections(known, settings), settings)
    return evidence, prior, terms


def as_closed(
    connection: Connection, slot: int, settings: Settings
) -> tuple[Evidence, Prior | None]:
    """For a closed slot and the settings of its close, this is what the close had."""
    visits = sums.visits_to_value(connection, slot, settings)
    evidence = Evidence.of(visits, standings.at_close(connection, slot), settings.contribution)
    if not settings.contribution.memory_s:
        return evidence, None
    if (prior := priors.of(connection, slot, evidence)) is None:
        raise MissingPriorError("the visits that earned it are not those that were valued")
    return evidence, prior


def prior_at(
    connection: Connection,
    slot: int,
    visits: Evidence,
    corrections: Corrections,
    settings: Settings,
) -> Prior:
    """From the sums that the review of the last close published.

    If that review is behind, a small map is summed here. A large one must not hold the close up:
    each person's own visits since then are added, and others' wait for the review.
    """
    where = visits.user, visits.cell, periods_of(visits.start, settings.clock.time_zone)
    layer = layers.load(connection, settings, only=("known",))
    if layer and (layer.slot == slot or len(layer.known.key) >= _FEW_STAYS):
        summed_at, knowledge = layer.slot, layer.known
    else:
        summed_at, knowledge = slot, layers.build_knowledge(connection, settings, slot, corrections)
    prior = knowledge.prior(
        *where, left_after(slot - summed_at, settings.contribution.memory_s).item()
    )
    since = maps.visits_between(connection, summed_at, slot, asides_too=True)
    if len(since.user):
        held = np.ones(len(since.user), bool)
        prior.own[:] += corrections.knowledge(since, ~held, held, slot).prior(*where).own
    return prior
