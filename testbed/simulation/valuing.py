"""What readings earn, slot after slot. Any number of markets can share one `Valuation`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hubbub.units import DAY_S
from provider.rules.arrays import Flags, Floats, sums
from provider.rules.devices.standing import ValuationTerms
from provider.rules.map import release
from provider.rules.map.visits import Visits, periods_of
from provider.rules.rewards import market
from provider.rules.rewards.contribution import Evidence
from provider.settings.sections import Settings
from testbed.simulation.intake import SlotReadings
from testbed.simulation.mapping import SlotMap
from testbed.simulation.reviewing import TrustReview


class Valued(NamedTuple):
    """A closed slot. Each array has an entry for everyone, and `trust` is what it was valued at."""

    start: int
    readings: int
    cells: int
    heard: Visits
    measured: Flags
    added: Floats
    bonus: Floats
    trust: Floats
    data_charge: Floats
    battery_wh: Floats
    measured_s: Floats


class Valuation:
    """Call `open` and `close` in turn. `trust` and `map` are those of the open slot.

    There is a map, and a review, only if the slot's readings were kept in enough detail for them.
    """

    map: SlotMap | None

    def __init__(self, settings: Settings, count: int) -> None:
        self.trust = np.ones(count)
        self._settings, self._visits = settings, Visits.empty()
        self._reviewer = TrustReview(settings.review)
        self._first_upload: Floats = np.full(count, np.inf)

    def open(self, slot: SlotReadings, left_at: Floats) -> None:
        """`left_at` is when each person left for good, which they do as a slot ends."""
        self._slot, self._left_at, self.map = slot, left_at, None
        if slot.visits:
            arriving = slot.visits.sent_by(slot.start < left_at)
            standings = self._reviewer.standings()
            self.map = SlotMap(slot.start, self._visits, arriving, standings, self._settings)

    def close(self, extra_of: Callable[[Evidence], Floats | None]) -> Valued:
        """`extra_of` gives what offers add to each visit."""
        slot, settings, model = self._slot, self._settings, self._settings.contribution
        evidence, prior = slot.sent_before(self._left_at), None
        if terms := self._terms(evidence):
            evidence = Evidence.of(evidence, terms, model)
        if model.memory_s and len(evidence.user):
            assert self.map, "a map that remembers needs the visits"
            period = periods_of(evidence.start, settings.clock.time_zone)
            prior = self.map.layer.known.prior(evidence.user, evidence.cell, period)
        earned = market.earnings(evidence, prior, slot.start, settings)
        bonus = earned.bonus(evidence, extra_of(evidence))
        valued = Valued(
            start=slot.start,
            readings=slot.readings,
            cells=len(np.unique(earned.cell)),
            heard=slot.heard(slot.start < self._left_at),
            measured=slot.first_upload < self._left_at,
            added=sums(earned.user, earned.bits, len(self.trust)),
            bonus=sums(evidence.user, bonus, len(self.trust)),
            trust=self.trust,
            measured_s=evidence.sensed_s(len(self.trust)),
            data_charge=slot.data_charge,
            battery_wh=slot.battery_wh,
        )
        self._remember(slot, slot.start < self._left_at)
        return valued

    def _terms(self, evidence: Evidence) -> dict[int, ValuationTerms]:
        """Someone's first upload stands for their first contact."""
        model = self._settings.contribution
        terms = {user: its.terms(model) for user, its in self._reviewer.standings().items()}
        self._first_upload = np.minimum(self._first_upload, self._slot.first_upload)
        early = evidence.start < self._first_upload[evidence.user]
        for user in np.unique(evidence.user[early]).tolist():
            if since := market.earns_from(self._first_upload.item(user), self._settings):
                its = terms.get(user, ValuationTerms(model.device_sd_db))
                terms[user] = its._replace(earns_from=since)
        return terms

    def _remember(self, slot: SlotReadings, senders: Flags) -> None:
        """As in the provider, a slot is reviewed only after it has been paid for."""
        if not slot.visits:
            return
        visits = slot.visits.whole
        if len(visits.user):
            since = release.window_start(slot.start, self._settings.map) - DAY_S
            kept = self._visits.take(self._visits.start >= since)
            new = visits.stored_in(slot.start).take(senders[visits.user])
            self._visits = Visits.join([kept, new])
        if slot.tracks and (len(slot.tracks.user) or slot.tracks.jumps.any()):
            self._reviewer.review(slot.start, slot.tracks, visits, senders)
            self.trust = np.ones(len(senders))
            for user, standing in self._reviewer.standings().items():
                self.trust[user] = standing.trust
