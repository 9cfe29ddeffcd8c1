"""Gauges with an `arm` label, from the store. A trial without arms has one, of everyone."""

import math
from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily
from sqlalchemy import Connection

from provider.rules.local_days import day_of
from provider.rules.rewards.leases import burst_pool_s
from provider.settings.arms import OUTSIDE, rules_of
from provider.settings.sections import Settings
from provider.store.ledger import slot_pages, stored_slots
from provider.store.ledger.slot_pages import MarketTurnout
from provider.store.people import crowd

_STATUSES = ("measuring", "looking", "silent", "finished", "never")
_OF_MARKET = {
    "total_seconds": "Map time on offer in the open slot; NaN where the map is free.",
    "demand_seconds": "The demand that counts in the open slot; NaN where the map is free.",
    "granted_seconds": "Quota guaranteed in the open slot; NaN where the map is free.",
    "pool_seconds": "Burst pool left in the open slot; NaN where the map is free.",
    "effort_ratio": "The share of quotas that twice the effort would raise; NaN if none is tried.",
    "jain_index": "Jain's index of the open slot's quotas; NaN without two people to compare.",
    "leased_seconds": "Map time leased so far in the open slot, from any source.",
    "denials": "Map requests denied so far in the open slot.",
}


def labels_of(settings: Settings) -> dict[str, str]:
    """No arm's name has brackets, and Prometheus would drop an empty label."""
    if not settings.arms:
        return {OUTSIDE: "(everyone)"}
    return {OUTSIDE: "(outside)"} | {arm: arm for arm in sorted(settings.arms)}


def read(connection: Connection, settings: Settings, now: float) -> Iterator[GaugeMetricFamily]:
    labels = labels_of(settings)
    yield from _of_settings(settings, labels)
    yield from _of_people(connection, settings, labels, now)
    families = {name: _family(name, about) for name, about in _OF_MARKET.items()}
    for slot in slot_pages.newest(connection, range(1)):
        in_slot, compared = (
            stored_slots.markets(connection, slot),
            crowd.compared(connection, slot.start),
        )
        for arm, label in labels.items():
            lived = MarketTurnout(
                stored_slots.market_of(in_slot, arm), crowd.Turnout(compared=compared[arm])
            )
            for name, value in _figures(lived).items():
                families[name].add_metric([label], math.nan if value is None else value)
    yield from families.values()


def _of_settings(settings: Settings, labels: dict[str, str]) -> list[GaugeMetricFamily]:
    scheme = _family("scheme_info", "The scheme in the settings.", "scheme")
    alpha = _family("alpha_ratio", "The share of spent quotas that may have some left.")
    for arm, label in labels.items():
        rules = rules_of(settings, arm)
        scheme.add_metric([label, rules.scheme], 1)
        alpha.add_metric([label], rules.alpha)
    return [scheme, alpha]


def _of_people(
    connection: Connection, settings: Settings, labels: dict[str, str], now: float
) -> list[GaugeMetricFamily]:
    about = "People who measured in the last week, have yet to, are quiet, finished or never came."
    people = _family("people", about, "status")
    joined = _family("joined_people", "People who ever made contact, leavers included.")
    measured = _family("measured_today_seconds", "Time that people measured this local day.")
    today = day_of(now, settings.clock.time_zone)
    counted = crowd.headcounts(connection, now, settings=settings)
    days = crowd.daily(connection, range(today, today + 1), settings)
    for arm, label in labels.items():
        found = crowd.by_status([each for each in counted if each.arm == arm])
        for status in _STATUSES:
            people.add_metric([label, status], found[status])
        joined.add_metric([label], found["joined"])
        measured.add_metric([label], sum(day.measured_s for day in days if day.arm == arm))
    return [people, joined, measured]


def _figures(lived: MarketTurnout) -> dict[str, float | None]:
    market = lived.market
    of_quotas = {
        "total_seconds": market.total_s,
        "demand_seconds": market.demand_s,
        "granted_seconds": market.granted_s,
        "pool_seconds": burst_pool_s(market.total_s, market.granted_s, market.burst_s),
        "effort_ratio": market.effort_share,
        "jain_index": lived.fairness,
    }
    return {
        **(dict.fromkeys(of_quotas) if lived.is_free else of_quotas),
        "leased_seconds": market.used_s + market.burst_s + market.welcome_s + market.free_s,
        "denials": market.denials,
    }


def _family(name: str, about: str, *more_labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"hubbub_arm_{name}", about, labels=("arm", *more_labels))
