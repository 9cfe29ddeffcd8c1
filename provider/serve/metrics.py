"""What Prometheus sees. No label holds a user, and every known series starts at zero."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram
from prometheus_client.core import HistogramMetricFamily
from prometheus_client.registry import Collector

from hubbub.clock import Clock
from hubbub.protocol.messages import ServiceReply
from provider.ingest.readings import Intake
from provider.rules.arrays import Floats
from provider.rules.readings.validation import OUTCOMES
from provider.rules.rewards.leases import REFUSALS, burst_pool_s
from provider.rules.rewards.offers import Draw
from provider.serve.store_metrics import labels_of
from provider.serve.watch import OpenProblems
from provider.settings.arms import OUTSIDE
from provider.settings.sections import Settings
from provider.store.ledger.stored_slots import Slot

ERROR_REASONS = (
    "bad_message",
    "too_large",
    "unknown_topic",
    "not_enrolled",
    "consent_needed",
    "throttled",
    "internal",
)

_SLOT_GAUGES = {
    "participants": ("participants", "Users who were given a quota, even of 0, at the last close."),
    "qos": (
        "qos_ratio",
        "The paper's Ψ: contribution over its target, or with quota.cost_share a scale for costs.",
    ),
    "total_s": ("slot_total_seconds", "The paper's Q_tot: map time on offer in the open slot."),
    "demand_s": ("slot_demand_seconds", "The demand that counts in the open slot."),
    "granted_s": ("slot_granted_seconds", "Quota guaranteed in the open slot."),
    "used_s": ("slot_used_seconds", "Guaranteed quota spent so far in the open slot."),
    "burst_s": ("slot_burst_seconds", "Burst time spent so far in the open slot."),
    "jain": ("jain_index", "Jain's fairness index of the open slot's quotas."),
    "welfare": ("social_welfare", "Social welfare of the open slot's quotas."),
}


class _LagHistogram(Collector):
    """Takes an array at once: the library's histogram would cost as much as storing a reading."""

    _BOUNDS_S = (1, 2, 5, 15, 60, 300, 900, 3600, 21600, 86400, math.inf)

    def __init__(self) -> None:
        # Replaced whole, since a scrape reads it from another thread.
        self._counts_and_sum = np.zeros(len(self._BOUNDS_S), np.int64), 0.0

    def observe_all(self, lags_s: Floats) -> None:
        counts, total_s = self._counts_and_sum
        more = np.bincount(np.searchsorted(self._BOUNDS_S, lags_s), minlength=len(counts))
        self._counts_and_sum = counts + more, total_s + float(lags_s.sum())

    def collect(self) -> list[HistogramMetricFamily]:
        counts, total_s = self._counts_and_sum
        bounds = [f"{bound:.1f}".replace("inf", "+Inf") for bound in self._BOUNDS_S]
        about = "Trial seconds from a batch's newest reading to its commit."
        buckets = list(zip(bounds, counts.cumsum().tolist(), strict=True))
        return [HistogramMetricFamily("hubbub_ingest_lag_seconds", about, buckets, total_s)]


class Metrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        self._registry = registry
        self._readings = self._counter("readings", "Readings received.", "outcome", OUTCOMES)
        self._in_vehicle = Counter(
            "hubbub_vehicle_readings",
            "Accepted readings that were made in a vehicle, and so are not mapped or paid.",
            registry=registry,
        )
        sources = ("quota", "burst", "welcome")
        self._leased = self._counter(
            "leased_seconds", "Map time leased, before any refund.", "source", sources
        )
        self._refunded = self._counter(
            "refunded_seconds", "Leased map time that was given back unused.", "source", sources
        )
        self._denials = self._counter("denials", "Map requests denied.", "reason", tuple(REFUSALS))
        self.refused = self._counter(
            "refused_messages", "Messages answered on down/error.", "reason", ERROR_REASONS
        )
        self._draws = self._counter(
            "offer_draws", "Draws for offers, by whether they were won.", "drawn", ("true", "false")
        )
        self.bonus = Counter("hubbub_offer_points", "Points that offers added.", registry=registry)
        self._lag = _LagHistogram()
        registry.register(self._lag)
        self._close_duration = Histogram(
            "hubbub_close_duration_seconds",
            "Real seconds taken to work out and commit a close.",
            buckets=(0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30),
            registry=registry,
        )
        self._slot = {field: self._gauge(*about) for field, about in _SLOT_GAUGES.items()}
        self._pool = self._gauge("slot_pool_seconds", "Burst pool left in the open slot.")
        self._effort = self._gauge(
            "effort_ratio",
            "The share of people whose quota twice the effort would raise; NaN if none is tried.",
        )
        self._fallback = self._gauge(
            "scheme_fallback", "1 if ITF-CCP gave the open slot's quotas because a scheme failed."
        )
        self._fallbacks = Counter(
            "hubbub_scheme_fallbacks", "Closes at which a scheme failed.", registry=registry
        )
        self._last_close = self._gauge(
            "last_close_timestamp_seconds", "Real time at which the open slot began."
        )
        self._spenders = self._counter(
            "spent_quotas",
            "Quotas of which some was spent, by whether some was left at the close.",
            "left_over",
            ("true", "false"),
        )
        self._arm_labels: dict[str, str] = {}
        self._arm_spenders = Counter(
            "hubbub_arm_spent_quotas",
            "Each arm's quotas of which some was spent, by whether some was left at the close.",
            ["arm", "left_over"],
            registry=registry,
        )
        self._alpha = self._gauge(
            "alpha_ratio", "The share of spent quotas that may have some left."
        )
        self._slot_length = self._gauge("slot_length_seconds", "Real seconds that a slot lasts.")
        self._scheme = Gauge(
            "hubbub_scheme_info", "The scheme in the settings.", ["scheme"], registry=registry
        )
        self._shared = self._gauge(
            "broker_shared", "1 if every provider takes part of the traffic."
        )
        self.leader = self._gauge("leader", "1 in the provider that closes slots.")
        self.broker_connected = self._gauge("broker_connected", "1 while the broker is connected.")
        self.clock_error = self._gauge(
            "clock_error_seconds", "By how much the machine's clock and the trial's disagree."
        )
        self.store_available = self._gauge("store_available", "1 while the store takes writes.")
        self.problems = OpenProblems()
        registry.register(self.problems)

    def count_intake(self, intake: Intake) -> None:
        for outcome, count in zip(OUTCOMES, intake.counts.tolist(), strict=True):
            if count:
                self._readings.labels(outcome).inc(count)
        self._in_vehicle.inc(intake.in_vehicle)
        self._lag.observe_all(intake.lags_s)

    def count_reply(self, reply: ServiceReply) -> None:
        if reply.source == "denied":
            self._denials.labels(reply.reason).inc()
        else:
            self._leased.labels(reply.source).inc(reply.charged_s)
            self._refunded.labels(reply.source).inc(reply.refunded_s or 0)

    def count_draws(self, made: Iterable[Draw]) -> None:
        for draw in made:
            self._draws.labels(str(draw.drawn).lower()).inc()

    def count_close(self, slot: Slot, spent: Mapping[str, tuple[int, int]], took_s: float) -> None:
        """`spent` is as `stored_quotas.left_over_in` gives it."""
        self._close_duration.observe(took_s)
        self._fallbacks.inc(slot.fallback is not None)
        for arm, (spenders, with_some) in spent.items():
            label = self._arm_labels.get(arm, self._arm_labels[OUTSIDE])
            for left_over, count in (("true", with_some), ("false", spenders - with_some)):
                self._spenders.labels(left_over).inc(count)
                self._arm_spenders.labels(label, left_over).inc(count)

    def show_settings(self, settings: Settings) -> None:
        self._arm_labels = labels_of(settings)
        for label in self._arm_labels.values():
            for left_over in ("true", "false"):
                self._arm_spenders.labels(label, left_over)
        self._alpha.set(settings.quota.alpha)
        self._scheme.labels(settings.quota.scheme).set(1)
        self._shared.set(settings.broker.shared)
        self._slot_length.set(settings.clock.slot_s / settings.clock.speed)

    def show_slot(self, slot: Slot, clock: Clock) -> None:
        self._last_close.set(clock.anchor_wall + (slot.start - clock.anchor) / clock.speed)
        for field, gauge in self._slot.items():
            gauge.set(getattr(slot, field))
        self._effort.set(math.nan if slot.effort_share is None else slot.effort_share)
        self._fallback.set(slot.fallback is not None)
        self._pool.set(burst_pool_s(slot.total_s, slot.granted_s, slot.burst_s))

    def _counter(self, name: str, about: str, label: str, values: tuple[str, ...]) -> Counter:
        counter = Counter(f"hubbub_{name}", about, [label], registry=self._registry)
        for value in values:
            counter.labels(value)
        return counter

    def _gauge(self, name: str, about: str) -> Gauge:
        return Gauge(f"hubbub_{name}", about, registry=self._registry)
