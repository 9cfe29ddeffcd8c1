"""Finding, in the store, the facts behind one user's quota. It only reads."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import partial
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

import h3
import numpy as np
from sqlalchemy import Connection

from hubbub.errors import HubbubError, InputError
from provider.close import evidence
from provider.explanation import facts, offers
from provider.explanation.alternatives import NotRepeatableError, Rerun, priced_walks
from provider.explanation.tanks import STATES, SlotTanks, tanks_of
from provider.people import enrolment
from provider.rules.arrays import sums
from provider.rules.devices.standing import ValuationTerms
from provider.rules.formatting import iso, span
from provider.rules.rewards import allocation, market
from provider.rules.rewards.allocation import scheme_inputs
from provider.rules.rewards.contribution import Evidence, Prior
from provider.rules.rewards.cost import Usage
from provider.rules.rewards.leases import earned_limit_s, take_limit_s
from provider.rules.rewards.schemes import Occasion
from provider.rules.study.study_terms import has_finished
from provider.settings.sections import ContributionSettings, QuotaSettings, Settings
from provider.store.devices import device_corrections
from provider.store.ledger import stored_quotas, stored_slots
from provider.store.ledger.stored_quotas import Entry
from provider.store.ledger.stored_slots import Slot
from provider.store.people.users import User
from provider.store.readings import rides, running_sums
from provider.trial import plugins

_LEAST_FORFEITED = 1e-9


class Found(NamedTuple):
    explanation: facts.Explanation
    tanks: SlotTanks


def explain(connection: Connection, name: str, time: float | None = None) -> Found:
    """Explain the quota to be spent in the slot that holds `time`, or in the latest slot."""
    (user,) = enrolment.find(connection, [name])
    slots = stored_slots.all_slots(connection)
    slot, entries = stored_quotas.market_with_entries(connection, _slot_at(slots, time), user.arm)
    # Points faded by the rules of the user's own arm.
    slots = [each._replace(arm=user.arm) if user.arm else each for each in slots]
    tanks = tanks_of(slot, entries)
    earned = next((before for before in slots if before.start == slot.earned_in), None)
    used = running_sums.usage_in(connection, earned.start, [user.id]) if earned else {}
    usage = used.get(user.id, Usage())
    own, settings = stored_quotas.entries_of(connection, user.id), stored_slots.settings_of(slot)
    zone = settings.clock.time_zone
    explained = partial(
        facts.Explanation, user.name, slot.start, slot.end, zone, arm=user.arm or None
    )
    ruled = device_corrections.of(connection, user.id).set_trust
    if earned is None or user.name not in tanks.users:
        why = _no_entry(user, earned, usage, settings) + _nearest_entry(slot, own, zone)
        if earned and not user.revoked and has_finished(settings, user, slot.start):
            why = f"{user.name}'s time in the study was over." + _nearest_entry(slot, own, zone)
        return Found(explained(0.0, no_entry=why, later_trust=ruled), tanks)

    index, fading = tanks.users.index(user.name), _fading_of(slot, slots, own)
    entry = entries[index]
    terms = _terms(connection, earned, entry, settings)
    if fading and not usage.readings:
        terms = _terms_at_rest(connection, slot, slots, own, settings)
    lasting = fading or settings.contribution.memory_s
    more = priced_walks(terms, user.profile, settings) if lasting else ()
    others, why_none, luck = [], None, None
    if not plugins.named(slot.scheme).is_free:
        try:
            rerun = Rerun(slot, entries, index, _occasion(connection, slot, earned, entries))
            others, luck = rerun.alternatives(more, (fading or entry).bonus), rerun.luck
        except NotRepeatableError as error:
            why_none = str(error)
    account = facts.Account(
        earned_in=earned.start,
        earned_until=earned.end,
        worth=_worth(connection, slot, earned, entries, entry, usage, terms, settings),
        spending=_spending(entry, usage, settings),
        supply=_supply(entry, tanks, settings.quota),
        share=_share(entry, tanks, index, settings),
        fading=fading,
        alternatives=others,
        no_alternatives=why_none,
        luck=luck,
    )
    later_trust = None if ruled == terms.trust else ruled
    return Found(explained(entry.quota_s, account, later_trust=later_trust), tanks)


def _occasion(
    connection: Connection, slot: Slot, earned: Slot, entries: Sequence[Entry]
) -> Occasion | None:
    if not slot.seed:
        return None
    last = stored_quotas.spent_in(connection, earned.start)
    return market.occasion_of(
        slot.start, slot.market_seed, stored_quotas.columns(entries).user_id, last
    )


def _slot_at(slots: Sequence[Slot], time: float | None) -> Slot:
    def local(moment: int) -> str:
        return iso(moment, stored_slots.settings_of(slots[-1]).clock.time_zone)

    if len(slots) < 2:
        cure = f"the first ends at {local(slots[0].end)}" if slots else "run `hubbub serve`"
        raise HubbubError(f"no slot has closed yet, so nobody has a quota to explain; {cure}")
    if time is None:
        return slots[-1]
    if not slots[0].start <= time < slots[-1].end:
        raise InputError(
            f"no slot holds that time; the trial's slots run from {local(slots[0].start)} "
            f"to {local(slots[-1].end)}"
        )
    slot = next(slot for slot in slots if time < slot.end)
    if time < slot.start:
        raise InputError(
            "no slot holds that time, because the provider was not running; "
            f"the next slot starts at {local(slot.start)}"
        )
    return slot


def _no_entry(user: User, earned: Slot | None, usage: Usage, settings: Settings) -> str:
    if earned is None:
        return "This is the trial's first slot. It only collects readings, so nobody has a quota."
    rules, when = settings.quota, span(earned.start, earned.end, settings.clock.time_zone)
    if usage.forfeited:
        return f"{user.name} was revoked before the close, so their readings earned nothing."
    if rules.half_life_s and user.revoked:
        return f"{user.name} was dormant or revoked by then. Revoking an account ends its points."
    if rules.half_life_s:
        return (
            f"{user.name} was dormant: no readings stored from {when}, "
            "under a second's worth of points, and no recent demand. "
            "Their next reading or demand wakes the account."
        )
    why = f"{user.name} had no readings stored from {when}, and no demand when that slot closed."
    if earned.redacted:
        why = f"The ledger holds no readings or demand of {user.name}'s for the slot before."
    return why + " The account is now revoked." * user.revoked


def _nearest_entry(slot: Slot, own: Mapping[int, Entry], zone: str) -> str:
    if not own:
        return " They have no entry in any slot."
    nearest = min(sorted(own), key=lambda start: abs(start - slot.start))
    return f" Their nearest entry is in the slot from {iso(nearest, zone)}"


def _terms(
    connection: Connection, earned: Slot, entry: Entry, settings: Settings
) -> ValuationTerms:
    plain = ValuationTerms(settings.contribution.device_sd_db)
    return device_corrections.at_close(connection, earned.start).get(entry.user_id, plain)


def _terms_at_rest(
    connection: Connection,
    slot: Slot,
    slots: Sequence[Slot],
    own: Mapping[int, Entry],
    settings: Settings,
) -> ValuationTerms:
    """A close keeps only the trust of those who sent nothing. The microphone is as last valued."""
    entry, sd_db = own[slot.start], settings.contribution.device_sd_db
    for ended, opened in reversed(list(pairwise(slots))):
        if opened.start < slot.start and opened.start in own and own[opened.start].added:
            sd_db = _terms(connection, ended, entry, settings).device_sd_db
            break
    return ValuationTerms(sd_db, entry.trust, overruled=entry.trust != entry.reviewed_trust)


def _worth(
    connection: Connection,
    slot: Slot,
    earned: Slot,
    entries: Sequence[Entry],
    entry: Entry,
    usage: Usage,
    terms: ValuationTerms,
    settings: Settings,
) -> facts.Worth:
    model = settings.contribution
    cells, blank_bits, by_offer = None, None, {}
    if not earned.redacted:
        visits, prior = evidence.as_closed(connection, earned.start, settings)
        cells, blank_bits = _cells(visits, prior, earned, entry, settings)
        if entry.bonus:
            by_offer = offers.bonus_by_offer(connection, visits, prior, earned, entry, settings)
    sd_db, trust = terms.device_sd_db, terms.trust
    lone_bits = market.worth_of_stays(np.zeros(1, np.int64), terms, settings)
    return facts.Worth(
        bits=entry.contribution,
        all_bits=math.fsum(other.contribution for other in entries),
        added=entry.added,
        all_added=math.fsum(other.added for other in entries),
        remembers=model.memory_s > 0,
        blank_bits=blank_bits,
        readings=usage.readings,
        ridden_s=rides.seconds_in(connection, earned.start, entry.user_id),
        cells=cells,
        lone_minute_bits=lone_bits.item(),
        device_sd_db=sd_db,
        microphone=_microphone(sd_db, model),
        trust=trust,
        overruled=terms.overruled,
        discounts=list(terms.discounts),
        stale_layer=slot.stale_layer,
        earns_from=terms.earns_from or None,
        at_earning_limit=market.is_at_earning_limit(
            entry.added, entry.trust, settings.quota, entry.bonus
        ).item(),
        bonus=entry.bonus,
        all_bonus=math.fsum(other.bonus for other in entries),
        by_offer=by_offer,
        draws=offers.draws_during(connection, earned, entry.user_id),
    )


def _microphone(sd_db: float, model: ContributionSettings) -> facts.Microphone:
    if sd_db == model.device_sd_db:
        return "uncalibrated"
    return "calibrated" if sd_db <= model.calibrated_sd_db else "partly calibrated"


def _cells(
    visits: Evidence, prior: Prior | None, earned: Slot, entry: Entry, settings: Settings
) -> tuple[list[facts.CellEarning], float | None]:
    """Also what they would have added to a blank map, if this one remembers."""
    earnings, cells = market.earnings(visits, prior, earned.start, settings), []
    blank_bits = None
    if prior:
        blank = prior._replace(own=0 * prior.own, others=0 * prior.others)
        unknown = market.earnings(visits, blank, earned.start, settings)
        blank_bits = math.fsum(unknown.bits[unknown.user == entry.user_id])
    for row in np.flatnonzero(earnings.user == entry.user_id):
        cell = h3.int_to_str(int(earnings.cell[row]))
        lat, lon = h3.cell_to_latlng(cell)
        cells.append(
            facts.CellEarning(
                h3=cell,
                lat=round(lat, 5),
                lon=round(lon, 5),
                measured_in=int(earnings.period_start[row]),
                covered_s=float(earnings.covered_s[row]),
                visitors=int(earnings.visitors[row]),
                freshness=float(earnings.freshness[row]),
                known=float(earnings.known[row]),
                bits=float(earnings.bits[row]),
            )
        )
    return sorted(cells, key=lambda cell: -cell.bits), blank_bits


def _spending(entry: Entry, usage: Usage, settings: Settings) -> facts.Expense:
    return facts.Expense(
        cost=entry.cost,
        at_floor=entry.cost <= settings.cost.floor,
        unit=settings.cost.unit,
        data_charge=entry.data_charge,
        battery_wh=entry.battery_wh,
        battery_charge=entry.battery_wh * settings.cost.battery_price_per_wh,
        cellular_bytes=usage.peak_bytes + usage.off_peak_bytes,
        wifi_bytes=usage.wifi_bytes,
    )


def _supply(entry: Entry, tanks: SlotTanks, rules: QuotaSettings) -> facts.Supply:
    slot, crowd = tanks.slot, None
    if rules.total == "crowd":
        alone = stored_quotas.columns([entry]).claims
        brought_s = scheme_inputs(alone, plugins.named(slot.scheme), rules)[0].total
        crowd = facts.CrowdTotal(rules.s_per_bit, rules.per_person_s, brought_s)
    return facts.Supply(
        scheme=slot.scheme,
        fallback=slot.fallback,
        utility=rules.utility,
        qos=slot.qos,
        fixed=rules.total == "fixed",
        capacity_s=rules.capacity_s,
        total_s=slot.total_s,
        demand_s=slot.demand_s,
        room_s=math.fsum(tanks.cap_s),
        granted_s=slot.granted_s,
        participants=slot.participants,
        declared_s=tanks.declared_s,
        crowd=crowd,
        cost_share=None if rules.cost_share == "off" else rules.cost_share,
        demand_shares=None if rules.demand_shares == "unlimited" else rules.demand_shares,
        short_look_s=0 if rules.demand_shares == "unlimited" else rules.short_look_s,
    )


def _share(entry: Entry, tanks: SlotTanks, index: int, settings: Settings) -> facts.Share:
    limit_s = None
    if (per_bit := tanks.slot.limit_s_per_bit) is not None:
        limit_s = float(earned_limit_s(per_bit, entry.contribution, settings.quota))
    most_s = take_limit_s(plugins.named(tanks.slot.scheme), settings.quota)
    learned = allocation.spreads_in_use(
        np.array([entry.spread]), np.array([entry.alpha]), settings.quota
    )
    return facts.Share(
        quota_s=entry.quota_s,
        demand_s=entry.demand_s,
        declared_s=entry.declared_s,
        limit_s=limit_s,
        cap_waived=0 < entry.sigma_s < learned.item() * entry.demand_s * (1 - 1e-9),
        cap_s=float(tanks.cap_s[index]),
        sigma_s=entry.sigma_s,
        sigma_learned=settings.quota.sigma == "learned",
        alpha=entry.alpha,
        equilibrium_s=entry.equilibrium_s,
        used_s=entry.used_s,
        burst_s=entry.burst_s,
        state=STATES[tanks.state[index]],
        ice=float(tanks.ice[index]),
        area=float(tanks.area[index]),
        level=tanks.level,
        take_limit_s=None if math.isinf(most_s) else most_s,
    )


def _fading_of(slot: Slot, slots: Sequence[Slot], own: Mapping[int, Entry]) -> facts.Fading | None:
    """`own` is the user's entries by slot. There is no answer if points last only one."""
    settings, entry = stored_slots.settings_of(slot), own[slot.start]
    if not settings.quota.half_life_s:
        return None
    stored_in, added, left, forfeited, bonus = _parts_by_slot(
        slot, {each.start: each for each in slots}, own
    )
    zone = ZoneInfo(settings.clock.time_zone)
    days, day = np.unique(
        [f"{datetime.fromtimestamp(start, zone):%F}" for start in stored_in], return_inverse=True
    )
    # A discount holds back the same share of every day.
    counts = entry.contribution / sum(left) if any(left) else 0.0
    columns = days, sums(day, np.array(added)), counts * sums(day, np.array(left))
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return facts.Fading(
        half_life_s=settings.quota.half_life_s,
        halved_at=round(slot.start + settings.quota.half_life_s),
        time_zone=settings.clock.time_zone,
        days=[facts.DayEarning(day=name, added=was, bits=now) for name, was, now in rows][::-1],
        withheld=entry.withheld,
        forfeited=forfeited,
        bonus=counts * bonus,
    )


def _parts_by_slot(
    slot: Slot, slots: Mapping[int, Slot], own: Mapping[int, Entry]
) -> tuple[list[int], list[float], list[float], float, float]:
    """Each slot that added something: its start, its bits, and what is left before discounts.

    Last come the bits that are missing, and the part of what is left that offers gave. It goes
    back from `slot` to where the points began, by the rules of each close on the way.
    """
    stored_in, added, left = [], [], []
    forfeited = bonus = 0.0
    faded, unplaced = 1.0, own[slot.start].contribution + own[slot.start].withheld
    while faded and slot.earned_in is not None and (entry := own.get(slot.start)):
        ended = slots[slot.earned_in]
        ending = market.Ending(
            ended.start, ended.end, plugins.named(ended.scheme), market.Quotas.empty()
        )
        kept, fresh = market.fading_over(ending, slot.start, stored_slots.settings_of(slot).quota)
        # What a review took for good is missing from the next row, and is of this row's slot.
        older = max(0.0, entry.contribution + entry.withheld - fresh * entry.added)
        if entry.added:
            stored_in.append(ended.start)
            added.append(entry.added)
            left.append(max(0.0, unplaced - faded * older))
            unplaced -= left[-1]
            bonus += left[-1] * entry.bonus / entry.added
            forfeited += faded * fresh * entry.added - left[-1]
        faded, slot = faded * kept, ended
    return stored_in, added, left, forfeited if forfeited > _LEAST_FORFEITED else 0.0, bonus
