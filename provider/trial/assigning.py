"""Putting newcomers into arms, and refusing settings that would undo what has been assigned."""

import secrets
from collections.abc import Iterable

from sqlalchemy import Connection

from hubbub.errors import InputError
from provider.rules.study.assignment import arms_in_order
from provider.settings.arms import weights_of
from provider.settings.file import FILE_NAME
from provider.settings.sections import Settings
from provider.store.people import users
from provider.store.people.users import User
from provider.store.study import assignments
from provider.store.study.assignments import Assignment, Design


def check_design(connection: Connection, settings: Settings) -> None:
    designs = assignments.all_designs(connection)
    if not designs or not (people := assignments.people_by_arm(connection)):
        return
    # An arm that no design names was written by hand, which is for the audit to find.
    for arm in sorted(people.keys() & designs[-1].weights.keys() - settings.arms.keys()):
        raise InputError(
            f"{FILE_NAME}: [arms.{arm}] is missing, but {people[arm]} "
            f"{'person is' if people[arm] == 1 else 'people are'} in it; an arm that has people "
            "cannot be removed or renamed, so put it back"
        )
    if str(settings.study.seed) not in ("", designs[-1].seed):
        raise InputError(
            f"{FILE_NAME}: study.seed is not the one by which people have been assigned, and "
            'cannot change; put it back, or set it to "" to keep the stored one'
        )


def adopt_design(connection: Connection, settings: Settings) -> None:
    """Assign by these settings from now on, beginning with those who are already waiting."""
    check_design(connection, settings)
    last = (assignments.all_designs(connection) or [Design(0, "", {})])[-1]
    weights, seed = weights_of(settings), str(settings.study.seed) or last.seed
    if weights != last.weights or (weights and seed != last.seed):
        design = Design(number=last.number + 1, seed=seed or secrets.token_hex(32), weights=weights)
        assignments.add_design(connection, design)
        assign(connection, (user for user in users.everyone(connection) if user.salt))


def assign(connection: Connection, newcomers: Iterable[User]) -> None:
    """Those of them who can be in the experiment, in the order in which they were enrolled."""
    if not (designs := assignments.all_designs(connection, lock=True)) or not designs[-1].weights:
        return
    number, seed, weights = designs[-1]
    first = assignments.next_place(connection, number)
    ids = sorted(user.id for user in newcomers if _is_eligible(user))
    made = [Assignment(user, number, place) for place, user in enumerate(ids, first)]
    assignments.add(connection, made, arms_in_order(seed, weights, number, first))


def _is_eligible(user: User) -> bool:
    """After a first contact, a person has lived under other rules."""
    is_new = not (user.arm or user.revoked) and user.first_contact is None
    return is_new and not user.is_test and user.profile.device != "node"
