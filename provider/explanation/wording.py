"""An explanation in plain words, as headed sections."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from provider.explanation.alternatives import WALK_S
from provider.explanation.facts import Account, Alternative, CellEarning, Explanation, Fading, Worth
from provider.explanation.offers import offers_in_words
from provider.explanation.reasons import reasons
from provider.rules.formatting import (
    amount,
    asked,
    count,
    iso,
    percent,
    period,
    seconds,
    span,
)
from provider.trial import plugins

_CELLS_SHOWN = 5
_DAYS_SHOWN = 7


class Section(NamedTuple):
    """A paragraph that starts with a space is a row of a table, and is not to be wrapped."""

    heading: str
    paragraphs: list[str]


def sections(explanation: Explanation) -> list[Section]:
    user, account, zone = explanation.user, explanation.account, explanation.time_zone
    when = span(explanation.slot_start, explanation.slot_end, zone)
    notes = [
        f"They are in the arm {explanation.arm}, a market of its own, so “everyone” here means "
        "that arm. Do not pass its name on to them."
    ] * bool(explanation.arm)
    if explanation.later_trust is not None:
        notes.append(
            f"The operator has now set their trust to {percent(explanation.later_trust)}. "
            "That counts for the quotas to come, and does not change this one."
        )
    if account is None:
        return [Section(f"{user} has no quota for {when}", [explanation.no_entry or "", *notes])]
    demand = f"They {asked(account.share.declared_s, account.share.demand_s)}."
    stored, worth = span(account.earned_in, account.earned_until, zone), account.worth
    earned = f"The readings that count were stored {stored}."
    valued = [Section("What the readings were worth", list(_worth(user, worth, zone)))]
    if fading := account.fading:
        earned = f"All that they have added counts as it fades, up to the slot of {stored}."
        valued = [
            Section("What is still fading", list(_fading(user, worth, fading))),
            Section("What the last slot added", valued[0].paragraphs),
        ]
    if offered := list(offers_in_words(user, account, zone)):
        valued.append(Section("What offers added", offered))
    if (scheme := plugins.named(account.supply.scheme)).is_free:
        return [Section(f"{user} needs no quota for {when}", [scheme.summary, *notes]), *valued]
    heading = f"{user}'s quota for {when}: {seconds(explanation.quota_s)}"
    return [
        Section(heading, [demand, earned, *notes]),
        *valued,
        Section("What the points cost" if fading else "What they cost", list(_cost(account))),
        Section("Why the quota is what it is", list(reasons(user, account))),
        Section("What would have changed it", list(_alternatives(account))),
    ]


def _fading(user: str, worth: Worth, fading: Fading) -> Iterator[str]:
    if worth.bits:
        yield (
            f"{user} has {amount(worth.bits)} bits, or points, which is "
            f"{percent(worth.bits / worth.all_bits)} of everyone's. Points halve every "
            f"{period(fading.half_life_s)}, so without new readings {amount(worth.bits / 2)} will "
            f"be left at {iso(fading.halved_at, fading.time_zone)}."
        )
    else:
        yield f"{user} has no points that count."
    if fading.days:
        rows = [(day.day, day.added, day.bits) for day in fading.days]
        if len(earlier := rows[_DAYS_SHOWN:]) > 1:
            _, added, bits = zip(*earlier, strict=True)
            rows[_DAYS_SHOWN:] = [(f"{len(earlier)} earlier days", sum(added), sum(bits))]
        width = max(17, len(heading := f"stored on ({fading.time_zone})"))
        yield f"  {heading:<{width}} {'added':>9} {'counts now':>11}"
        for day, was, now in rows:
            yield f"  {day:<{width}} {amount(was):>9} {amount(now):>11}"
    if fading.withheld > 1e-9:
        yield (
            f"Trust is at {percent(worth.trust)}, which holds back {amount(fading.withheld)} bits "
            "more. They return if it does."
        )
    if fading.forfeited:
        yield f"Another {amount(fading.forfeited)} bits are lost for good, as a review found fault."


def _worth(user: str, worth: Worth, zone: str) -> Iterator[str]:
    valued = worth.added - worth.bonus
    if worth.added:
        readings = count(worth.readings, "reading") if worth.readings else "The readings"
        yield (
            f"{readings} added {amount(valued)} bits of information to the map, "
            f"{percent(valued / (worth.all_added - worth.all_bonus))} of what everyone added."
        )
    elif worth.readings:
        yield f"{count(worth.readings, 'reading')} came, but earned nothing."
    else:
        yield f"No readings from {user} earned anything."
    if worth.ridden_s:
        yield (
            f"{seconds(worth.ridden_s)} of readings were taken for a ride in a vehicle. "
            "Those are stored, but earn nothing and stay off the map."
        )
    if worth.earns_from:
        yield (
            f"Some readings were dated long before {user}'s first contact. They are stored and "
            f"mapped, but a quarter of an hour that began before "
            f"{iso(round(worth.earns_from), zone)} earns nothing "
            "(`contribution.before_contact_s`)."
        )
    if worth.at_earning_limit:
        valued = math.fsum(cell.bits for cell in worth.cells or ())
        yield (
            f"That is the most that {user} can earn in one slot (`quota.bits_per_slot`). "
            + f"The readings were worth {amount(valued)} bits, and the rest is not paid."
            * bool(valued)
        ).rstrip()
    if worth.blank_bits:
        known = max(0.0, round(1 - valued / worth.blank_bits, 3))
        yield (
            f"The map already knew {percent(known)} of the {amount(worth.blank_bits)} bits that "
            "they would have added to a blank one."
            if known
            else "All of that was new to the map."
        )
    if worth.stale_layer is not None and worth.readings:
        yield (
            "The review was behind, so the readings were valued against the map of "
            f"{iso(worth.stale_layer, zone)} and {user}'s own visits since. A street that others "
            "had measured in between paid as if they had not."
        )
    if worth.cells is None:
        yield (
            "Readings of that slot have been erased or have expired, so the earnings by cell "
            "cannot be worked out again. The contribution is the one stored in the ledger."
        )
    elif worth.cells:
        yield from _cells(worth.cells, worth.remembers)
        if not math.isclose(now := sum(cell.bits for cell in worth.cells), valued, rel_tol=1e-3):
            yield (
                f"These cells are valued by today's formula, and come to {amount(now)} bits. "
                "The ledger's figure stands; `hubbub audit` finds where the two part."
            )
    if worth.readings or worth.added or worth.discounts or worth.overruled:
        yield from _standing(worth)


def _cells(cells: list[CellEarning], remembers: bool) -> Iterator[str]:
    rival = "known" if remembers else "others"
    yield f"  {'cell':<15}  {'latitude, longitude':<21} {'time':>8} {rival:>6} {'bits':>8}"
    for cell in cells[:_CELLS_SHOWN]:
        place = f"{cell.lat:.5f}, {cell.lon:.5f}"
        rival = f"{cell.known:.0%}" if remembers else f"{cell.visitors - 1:,}"
        yield (
            f"  {cell.h3:<15}  {place:<21} {seconds(cell.covered_s):>8} {rival:>6} "
            f"{amount(cell.bits):>8}" + "  late" * (cell.freshness < 1)
        )
    if rest := cells[_CELLS_SHOWN:]:
        more = f"and {len(rest):,} more"
        yield f"  {more:<54} {amount(math.fsum(cell.bits for cell in rest)):>8}"
    if any(cell.visitors > 1 for cell in cells):
        yield "A cell's bits are shared with the others who measured it in the same slot."
    if lost := math.fsum(cell.bits / cell.freshness - cell.bits for cell in cells if cell.bits):
        yield f"Late uploads lost {amount(lost)} bits. Readings are worth most if sent at once."


def _standing(worth: Worth) -> Iterator[str]:
    error = amount(worth.device_sd_db)
    yield f"The microphone counted as {worth.microphone}, with an error of {error} dB."
    weight = f"the readings carried {percent(worth.trust)} of the usual weight"
    if worth.overruled:
        yield (
            f"The operator set the trust by hand (`hubbub user set NAME --trust`), so {weight}."
            + " That overruled these discounts:" * bool(worth.discounts)
        )
    elif worth.discounts or worth.trust < 1:
        yield f"Trust was discounted, so {weight}" + (":" if worth.discounts else ".")
    else:
        yield "No discount for trust applied."
    for discount in worth.discounts:
        yield f"- {discount.kind}, weight x {amount(discount.factor)}: {discount.reason}"


def _cost(account: Account) -> Iterator[str]:
    spent = account.spending
    if spent.data_charge or spent.battery_wh or spent.wifi_bytes or spent.cellular_bytes:
        sizes = [
            f"{amount(size / 1000)} kB on {network}"
            for size, network in ((spent.cellular_bytes, "cellular"), (spent.wifi_bytes, "Wi-Fi"))
            if size
        ]
        if account.fading:
            sent = f" The last slot's uploads were {' and '.join(sizes)}." * bool(sizes)
            yield f"Costs add up and fade as the points do.{sent}"
        yield (
            f"Data cost {amount(spent.data_charge)}"
            + f" for {' and '.join(sizes)}" * bool(sizes and not account.fading)
            + f", and {amount(spent.battery_wh)} Wh of battery cost "
            f"{amount(spent.battery_charge)}, in the currency of the data plans."
        )
    if spent.at_floor:
        yield f"The cost counts as {amount(spent.cost)}, the least that anyone's can."
    else:
        yield f"In the trial's units of {amount(spent.unit)}, the cost is {amount(spent.cost)}."
    if "cost" not in plugins.named(account.supply.scheme).needs:
        yield f"Cost plays no part under {account.supply.scheme.upper()}."


def _alternatives(account: Account) -> Iterator[str]:
    if account.no_alternatives:
        yield f"That cannot be worked out: {account.no_alternatives}."
        return
    share, scheme = account.share, plugins.named(account.supply.scheme)
    if account.alternatives and account.luck:
        yield (
            f"Each line is an average over those {account.luck.draws} draws, with all else as it "
            f"was. It is set beside the average of {seconds(account.luck.mean_s)}, not beside "
            "this slot's own draw."
        )
    elif account.alternatives:
        yield "The slot was allocated again for each line, with all else as it was."
    for other in account.alternatives:
        gain = other.quota_s - (account.luck.mean_s if account.luck else share.quota_s)
        change = "no change" if abs(gain) < 1e-3 else f"{'+-'[gain < 0]}{seconds(abs(gain))}"
        yield f"- {_change(other, account)}: {seconds(other.quota_s)} ({change})"
    changes = {other.change for other in account.alternatives}
    if not scheme.reads_demand:
        yield f"The declared demand does not change a quota under {scheme.name.upper()}."
    elif not scheme.is_own and "best_demand" not in changes:
        yield "No other demand, in whole seconds, would have earned more."
    if not account.worth.all_bits:
        nobody = "Nobody has any points" if account.fading else "Nobody contributed in that slot"
        yield f"{nobody}, so there is no typical effort to compare with."
    if not scheme.serves_everyone:
        lone = amount(account.worth.lone_minute_bits)
        new = "is new to the map" if account.worth.remembers else "nobody else measures"
        yield f"For scale, a minute in a cell that {new} earns about {lone} bits."


def _change(other: Alternative, account: Account) -> str:
    asking, bits = f"Asking for {seconds(other.demand_s)}", f"{amount(other.contribution)} bits"
    match other.change:
        case "demand":
            advised = other.demand_s == round(account.share.equilibrium_s)
            return asking + ", the equilibrium (best only if all ask for theirs)" * advised
        case "best_demand":
            return f"{asking}, the demand that earns most"
        case "contribution":
            return f"Contributing twice as much, {bits}"
        case "enough_contribution":
            return f"Contributing {bits}, past which more earns nothing"
        case "no_offers":
            return f"Without what offers added, {bits}"
        case "cost":
            return f"A cost of {amount(other.cost)}, as from cheaper data or fewer uploads"
        case "walk" | "same_walk":
            gain = amount(other.contribution - account.worth.bits)
            walk = f"One more walk of {period(WALK_S)}, through streets new to the map"
            if other.change == "same_walk":
                walk = "That walk, had they walked the same streets the day before"
            return f"{walk}, {gain} bits" + f", and {asking.lower()}" * (
                not account.share.declared_s
            )
        case "typical":
            typical = f"the median contributor's {bits} at a cost of {amount(other.cost)}"
            return f"With {typical}" if account.share.declared_s else f"{asking} with {typical}"
