"""About what one walk earns, by the market's valuation of its owner's visits and nobody else's.

A map that remembers values them against released visits only, so that figure is the market's own.
A blank map shares a cell's bits with whoever else came. Telling that share would show where a lone
walker had been, so the figure is then what the walk would earn alone.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from provider.close.bonuses import SlotOffers, offers_of_slot
from provider.close.evidence import earns_from
from provider.noisemap.current import PriorKnowledge
from provider.rules.arrays import Floats
from provider.rules.cells import cells_of
from provider.rules.map.visits import IMPORTED, VISIT_S, Visits
from provider.rules.readings import walks
from provider.rules.readings.tracks import Track
from provider.rules.readings.walks import WalkSpan
from provider.rules.rewards.contribution import Evidence, Prior, valued_together
from provider.rules.rewards.offers import DrawnTime, seconds_within
from provider.settings.arms import of_market, rules_of
from provider.settings.sections import Settings
from provider.store.devices import device_corrections
from provider.store.ledger import state, stored_quotas, stored_slots
from provider.store.people.users import User
from provider.store.study import draws
from provider.trial import plugins


class WalkWorth(NamedTuple):
    """`at_most` is true if others who were there in the same slot would have a share of it.

    `bonus` is the part of `bits` that offers gave.
    """

    bits: float
    at_most: bool
    bonus: float

    def as_told(self) -> dict[str, object]:
        """Whoever had no offer hears of none."""
        return {name: value for name, value in self._asdict().items() if value or name != "bonus"}


def of(
    connection: Connection,
    user: User,
    visits: Visits,
    on_foot: Track,
    span: WalkSpan,
    settings: Settings,
) -> WalkWorth | None:
    """None if the user's scheme pays nothing for bits, or the walk's valuation has been deleted.

    `on_foot` has the readings of every quarter of an hour that the span touches.
    """
    scheme = plugins.named(rules_of(settings, user.arm).scheme)
    # Someone who has made no contact must not learn their rules from this.
    if scheme.serves_everyone or user.first_contact is None:
        return None
    has_points = rules_of(settings, user.arm).half_life_s > 0
    shares = _made_by(visits, on_foot, span, settings.map.resolution)
    earned, at_most = np.zeros(2), False
    open_slot = state.read(connection).open_slot or 0
    trust = device_corrections.of(connection, user.id).trust
    for slot in np.unique(visits.slot[(shares[1] > shares[0]) & (visits.slot > IMPORTED)]).tolist():
        is_closed = slot < open_slot
        rules = (is_closed and stored_slots.settings_that_valued(connection, slot)) or settings
        rows, remembers = visits.slot == slot, rules.contribution.memory_s > 0
        if not remembers:
            period, _ = valued_together(visits.start, rules.clock.slot_s)
            credited = (visits.slot > IMPORTED) & (visits.slot < slot)
            rows |= credited & np.isin(period, period[rows])
        evidence, prior = _valued(connection, user, visits.take(rows), slot, rules, is_closed)
        if remembers and prior is None:
            return None
        held, own_rules = offers_of_slot(connection, slot), of_market(rules, user.arm, 1)
        so_far = []
        for share, moment in zip(shares, span, strict=True):
            made = walks.made_of(evidence, share[rows])
            extra = _held_by(connection, user, held, on_foot, moment).extra(made, rules)
            so_far.append(walks.earned_by(made, prior, extra, slot, own_rules))
        added = np.maximum(0, so_far[1] - so_far[0])
        # Where points last, a fall in trust reaches back to them.
        valued_at = evidence.trust.item(0)
        earned += added * (trust / valued_at if has_points and trust < valued_at else 1)
        at_most |= not remembers
    return WalkWorth(
        bits=round(earned.sum().item(), 3), at_most=at_most, bonus=round(earned.item(1), 3)
    )


def _held_by(
    connection: Connection, user: User, held: SlotOffers, track: Track, moment: float
) -> SlotOffers:
    """With only the drawn time before a moment, so that a walk before a draw shows no bonus."""
    if not any((each.user == user.id).any() for each in held.drawn):
        return held._replace(drawn=[])
    won = [each for each in draws.records(connection, user.id) if each.drawn]
    quarter, time_s = moment // VISIT_S, track.time_ms / 1000
    covered_s = walks.covered_s(track) * (time_s // VISIT_S == quarter)

    def cut(drawn: DrawnTime) -> DrawnTime:
        within_s = np.zeros(len(time_s))
        for each in won:
            if (each.offer, each.version) == (drawn.offer.name, drawn.offer.version):
                within_s += seconds_within(time_s, covered_s, each.time)
        before = within_s[track.time_ms < round(moment * 1000)].sum() / (within_s.sum() or 1)
        share = np.where(drawn.start // VISIT_S == quarter, before, 1)
        return drawn._replace(covered_s=drawn.covered_s * share)

    return held._replace(drawn=list(map(cut, held.drawn)))


def discount(
    connection: Connection, user: User, visits: Visits, span: WalkSpan, settings: Settings
) -> dict[str, object] | None:
    """Why the walk counts for less: the user's trust now or, if that is whole, when it was paid."""
    now = device_corrections.of(connection, user.id).terms(settings.contribution)
    near = (visits.start >= span.start // VISIT_S * VISIT_S) & (visits.start < span.end)
    slots = np.unique(visits.slot[near]).tolist() if now.trust == 1 else []
    then = (
        each
        for slot in slots
        for each in device_corrections.at_close(connection, slot, [user.id]).values()
    )
    if (terms := min([now, *then], key=lambda each: each.trust)).trust == 1:
        return None
    return {
        "trust": terms.trust,
        "by_operator": terms.overruled,
        "is_lifted": now.trust == 1,
        "reasons": []
        if terms.overruled
        else [{"kind": each.kind, "reason": each.reason} for each in terms.discounts],
    }


def _valued(
    connection: Connection, who: User, visits: Visits, slot: int, rules: Settings, is_closed: bool
) -> tuple[Evidence, Prior | None]:
    """As the slot's close had them, or as it would have them now."""
    user, model = who.id, rules.contribution
    if is_closed:
        evidence = Evidence.of(visits, device_corrections.at_close(connection, slot, [user]), model)
        prior = (
            stored_quotas.priors_of(connection, slot, evidence, user) if model.memory_s else None
        )
    else:
        terms = device_corrections.of(connection, user).terms(model)
        terms = terms._replace(earns_from=earns_from(who, rules))
        evidence = Evidence.of(visits, {user: terms}, model)
        map_knew = PriorKnowledge(
            connection, slot, lambda: device_corrections.everyone(connection), rules, user
        )
        prior = map_knew.at(evidence) if model.memory_s else None
    return evidence._replace(earning=visits.slot == slot), prior


def _made_by(
    visits: Visits, track: Track, span: WalkSpan, resolution: int
) -> tuple[Floats, Floats]:
    """How much of each visit had been made as the span began, and as it ended."""
    cells, quarters = cells_of(track.lat, track.lon, resolution), track.time_ms // 1000 // VISIT_S
    places = list(zip(quarters.tolist(), cells.tolist(), strict=True))
    readings, quarter = Counter(places), visits.start // VISIT_S

    def by(moment: float) -> Floats:
        made = Counter(places[: np.searchsorted(track.time_ms, round(moment * 1000))])
        share = (quarter < moment // VISIT_S).astype(np.float64)
        for row in np.flatnonzero(quarter == moment // VISIT_S).tolist():
            place = quarter.item(row), visits.cell.item(row)
            share[row] = made[place] / (readings[place] or 1)
        return share

    return by(span.start), by(span.end)
