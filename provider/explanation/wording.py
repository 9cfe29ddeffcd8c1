"""An explanation in plain words, as headed sections."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from provider.explanation.facts import Account, Alternative, CellEarning, Explanation, Worth
from provider.explanation.formatting import amount, count, percent, seconds, span
from provider.explanation.reasons import reasons
from provider.trial import plugins

_CELLS_SHOWN = 5


class Section(NamedTuple):
    """A paragraph that starts with a space is a row of a table, and is not to be wrapped."""

    heading: str
    paragraphs: list[str]


def sections(explanation: Explanation) -> list[Section]:
    user, account = explanation.user, explanation.account
    when = span(explanation.slot_start, explanation.slot_end)
    if account is None:
        return [Section(f"{user} has no quota for {when}", [explanation.no_entry or ""])]
    demand = f"They asked for {seconds(account.share.demand_s)}."
    earned = f"The readings that count were stored {span(account.earned_in, account.earned_until)}."
    return [
        Section(f"{user}'s quota for {when}: {seconds(explanation.quota_s)}", [demand, earned]),
        Section("What the readings were worth", list(_worth(user, account.worth))),
        Section("What they cost", list(_cost(account))),
        Section("Why the quota is what it is", list(reasons(user, account))),
        Section("What would have changed it", list(_alternatives(account))),
    ]


def _worth(user: str, worth: Worth) -> Iterator[str]:
    if worth.bits:
        readings = count(worth.readings, "reading") if worth.readings else "The readings"
        yield (
            f"{readings} added {amount(worth.bits)} bits of information to the map, "
            f"{percent(worth.bits / worth.all_bits)} of what everyone added."
        )
    elif worth.readings:
        yield f"{count(worth.readings, 'reading')} came, but earned nothing."
    else:
        yield f"No readings from {user} earned anything."
    if worth.cells is None:
        yield (
            "Readings of that slot have been erased or have expired, so the earnings by cell "
            "cannot be worked out again. The contribution is the one stored in the ledger."
        )
    elif worth.cells:
        yield from _cells(worth.cells)
    if worth.readings or worth.bits or worth.discounts or worth.overruled:
        yield from _standing(worth)


def _cells(cells: list[CellEarning]) -> Iterator[str]:
    yield f"  {'cell':<15}  {'latitude, longitude':<21} {'time':>8} {'others':>6} {'bits':>8}"
    for cell in cells[:_CELLS_SHOWN]:
        place = f"{cell.lat:.5f}, {cell.lon:.5f}"
        yield (
            f"  {cell.h3:<15}  {place:<21} {seconds(cell.covered_s):>8} {cell.visitors - 1:>6,} "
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
        yield (
            f"Data cost {amount(spent.data_charge)}"
            + f" for {' and '.join(sizes)}" * bool(sizes)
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
    if account.alternatives:
        yield "The slot was allocated again for each line, with all else as it was."
    for other in account.alternatives:
        gain = other.quota_s - share.quota_s
        change = "no change" if abs(gain) < 1e-3 else f"{'+-'[gain < 0]}{seconds(abs(gain))}"
        yield f"- {_change(other, account)}: {seconds(other.quota_s)} ({change})"
    changes = {other.change for other in account.alternatives}
    if not scheme.reads_demand:
        yield f"The declared demand does not change a quota under {scheme.name.upper()}."
    elif not scheme.is_own and "best_demand" not in changes:
        yield "No other demand, in whole seconds, would have earned more."
    if not account.worth.all_bits:
        yield "Nobody contributed in that slot, so there is no typical effort to compare with."
    if not scheme.serves_everyone:
        lone = amount(account.worth.lone_minute_bits)
        yield f"For scale, a minute in a cell that nobody else measures earns about {lone} bits."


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
        case "cost":
            return f"A cost of {amount(other.cost)}, as from cheaper data or fewer uploads"
        case "typical":
            typical = f"the median contributor's {bits} at a cost of {amount(other.cost)}"
            return f"With {typical}" if account.share.demand_s else f"{asking} with {typical}"
