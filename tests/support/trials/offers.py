"""Trials with offers, and people who open the page in them."""

import itertools

from provider.close.audit import audit
from provider.store.study import draws
from tests.support.trials.field_trials import field_rules

TRIPLE = {"factor": 3, "chance": 0.5}


def with_offers(open_in_memory, offers, rules=field_rules, **sections):
    """With a fixed seed, and a trial whose clock is the test's."""
    sections["study"] = {"seed": 1, **sections.get("study", {})}
    in_memory = open_in_memory(**rules(offers=offers, **sections))
    in_memory.trial.now = lambda: in_memory.now
    return in_memory


def open_page(in_memory, user, **fields):
    return in_memory.send(user, "offers", {"id": "o", **fields})


def twins(in_memory):
    """Newcomers open the page until one has been drawn and one has not. Returns those two."""
    found, numbers = {}, itertools.count()
    while len(found) < 2:
        name = f"p{next(numbers)}"
        found.setdefault(bool(open_page(in_memory, name)["offers"]), name)
    return found[True], found[False]


def difference(trial):
    with trial.database.read() as connection:
        return audit(connection).difference


def records(in_memory):
    with in_memory.trial.database.read() as connection:
        return draws.records(connection)
