"""People played through a real provider with a review after each close, and what each earned."""

from collections import defaultdict
from dataclasses import dataclass, field

import msgspec
import numpy as np
from sqlalchemy import select

from hubbub.protocol.messages import MAX_BATCH_READINGS
from phone_sim import cheats
from provider.close import evidence
from provider.review.trust import review_trust
from provider.rules.rewards import market
from provider.store.devices import device_corrections
from provider.store.readings import visits as stored_visits
from provider.store.schema import users

HOUR_S = 3600


@dataclass
class Account:
    """`full_bits` is with nobody discounted, and `lost_bits` the part of it that trust took."""

    bits: float = 0.0
    full_bits: float = 0.0
    lost_bits: float = 0.0
    kinds: set = field(default_factory=set)


def cheats_on(model, start):
    """One cheat of each kind, made from this person's readings."""
    hours = start + HOUR_S * np.arange(24)
    lengths = [len(model.readings(hour, hour + HOUR_S)) for hour in hours]
    typical = sorted(zip(lengths, hours, strict=True))[16][1]
    disguise = {"offset_db": 4, "jitter_db": 0.3, "jitter_m": 3}
    kinds = {
        "stuck": (cheats.StuckMicrophone, {}),
        "white-noise": (cheats.WhiteNoise, {}),
        "random-walk": (cheats.RandomWalk, {}),
        "own-replay": (cheats.Loop, {"recorded_at": float(typical)}),
        "replay": (cheats.Copy, {"delay_s": 4321}),
        "disguised-replay": (cheats.Copy, {"delay_s": 1234, **disguise}),
        "second-account": (cheats.Copy, {}),
        "disguised-account": (cheats.Copy, disguise),
        "teleporter": (cheats.Teleporter, {}),
        "speeder": (cheats.Speeder, {}),
    }
    # All but the copies hear through their own handset, or they would be caught as copies.
    return {
        kind: make(
            f"{kind}-{model.name}",
            model if make is cheats.Copy else cheats.Companion(f"{kind}-{model.name}-ear", model),
            **how,
        )
        for kind, (make, how) in kinds.items()
    }


def send_hour(in_memory, people, start):
    """Everyone's readings of one hour, in the order of `people`, just before it ends."""
    in_memory.now = start + HOUR_S - 1
    messages = []
    for person in people:
        readings = person.readings(start, start + HOUR_S).messages()
        for at in range(0, len(readings), MAX_BATCH_READINGS):
            batch = {"id": f"{start}-{at}", "readings": readings[at : at + MAX_BATCH_READINGS]}
            messages.append((person.name, "readings", msgspec.json.encode(batch)))
    for at in range(0, len(messages), 100):
        in_memory.send_all(messages[at : at + 100])


def play(in_memory, people, hours):
    """Each person's `Account` for these hours, which are given by their starts.

    Nobody is calibrated, which makes for the worst witnesses.
    """
    trial, accounts = in_memory.trial, defaultdict(Account)
    for start in hours:
        in_memory.now = start
        in_memory.transactions.close_if_due(start)
        send_hour(in_memory, people, start)
        in_memory.close()
        _book(trial, start, accounts)
        review_trust(trial.database, trial.settings, in_memory.now)
    return accounts


def discounts(trial):
    """The kinds of discount that stand against each user who has any."""
    with trial.database.read() as connection:
        names, known = _names(connection), device_corrections.everyone(connection)
    return {
        names[user]: [discount.kind for discount in standing.discounts]
        for user, standing in known.items()
        if standing.discounts
    }


def _names(connection):
    return dict(connection.execute(select(users.c.id, users.c.name)).all())


def _book(trial, slot, accounts):
    with trial.database.read() as connection:
        names, terms = _names(connection), device_corrections.at_close(connection, slot)
        weighed, prior = evidence.as_closed(connection, slot, trial.settings)
        placed_s = stored_visits.to_value(connection, slot, trial.settings).placed_s
    trusting = weighed._replace(placed_s=placed_s, trust=np.ones(len(placed_s)))
    earned, full = (
        market.earnings(each, prior, slot, trial.settings) for each in (weighed, trusting)
    )
    for user in np.unique(full.user).tolist():
        account, full_bits = accounts[names[user]], full.bits[full.user == user].sum()
        account.bits += earned.bits[earned.user == user].sum()
        account.full_bits += full_bits
        if user in terms:
            account.lost_bits += full_bits * (1 - terms[user].trust)
            account.kinds |= {discount.kind for discount in terms[user].discounts}
