"""What offers added to one user's points, and how their draws fell."""

from collections.abc import Iterator

from sqlalchemy import Connection

from provider.close.bonuses import offers_of_slot
from provider.explanation.facts import Account, HeldDraw
from provider.rules.formatting import amount, iso
from provider.rules.rewards.contribution import Evidence, Prior
from provider.rules.rewards.offers import DRAW_S
from provider.settings.sections import Settings
from provider.store.ledger.stored_quotas import Entry
from provider.store.ledger.stored_slots import Slot
from provider.store.study import draws


def bonus_by_offer(
    connection: Connection,
    visits: Evidence,
    prior: Prior | None,
    earned: Slot,
    entry: Entry,
    settings: Settings,
) -> dict[str, float]:
    """The ledger's bonus, which a limit may have lowered, split as the visits earned it."""
    offered = offers_of_slot(connection, earned.start)
    count = 1 + int(visits.user.max(initial=entry.user_id))
    _, bonuses = offered.value(visits, prior, earned.start, settings, count)
    own = {name: bits.item(entry.user_id) for name, bits in bonuses.items()}
    return {name: entry.bonus * bits / sum(own.values()) for name, bits in own.items() if bits}


def draws_during(connection: Connection, earned: Slot, user_id: int) -> list[HeldDraw]:
    return [
        HeldDraw(
            offer=its.offer,
            time=its.time,
            factor=its.factor,
            drawn=its.drawn,
            at_limit=its.at_limit,
        )
        for its in draws.records(connection, user_id)
        if earned.start - DRAW_S < its.time < earned.end
    ]


def offers_in_words(user: str, account: Account, zone: str) -> Iterator[str]:
    worth, fading = account.worth, account.fading
    for each in worth.draws:
        fell = f"won an hour in which points count {amount(each.factor)} times"
        yield (
            f"At {iso(int(each.time), zone)}, {user} had a draw for {each.offer} and "
            f"{fell if each.drawn else 'lost'}."
            + " They were not shown it, as they already had the most map time that anyone can."
            * (each.drawn and each.at_limit)
        )
    if worth.bonus:
        parts = ", ".join(f"{amount(bits)} from {name}" for name, bits in worth.by_offer.items())
        yield (
            f"Offers added {amount(worth.bonus)} bits to the {amount(worth.added - worth.bonus)} "
            f"that the readings earned, which makes {amount(worth.added)}"
            + f": {parts}" * bool(parts)
            + "."
        )
    elif any(each.drawn for each in worth.draws):
        yield (
            "That added nothing in this slot. An offer multiplies only what is measured after the "
            "draw, and within its area and its hours."
        )
    if fading and fading.bonus > worth.bonus * (1 + 1e-9):
        yield (
            f"With those of earlier slots, offers gave {amount(fading.bonus)} of the "
            f"{amount(worth.bits)} bits that count now."
        )
