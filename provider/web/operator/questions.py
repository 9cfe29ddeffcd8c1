"""Asking the operator whether some accounts are one person's. Nothing is held against them."""

import asyncio
import shlex
from collections import Counter
from datetime import datetime
from zoneinfo import ZoneInfo

import msgspec
import numpy as np

from provider.records.export_days import is_followed
from provider.rules.formatting import count
from provider.rules.study import lookalikes
from provider.store.people import users
from provider.store.people.users import User
from provider.store.readings import visits as stored_visits
from provider.store.study import exclusions
from provider.trial import apart
from provider.trial.folder import Trial
from provider.web.operator.kept import Kept

_MOST_QUESTIONS = 20
# Fewer people than this say nothing of a place or an arm.
_A_FEW = 3


class Question(msgspec.Struct):
    """`key` names nobody, and changes with the accounts, so a page can remember an answer by it."""

    key: str
    what: str
    why: list[str]
    names: list[str]
    command: str


class Questions:
    def __init__(self, trial: Trial) -> None:
        self._trial, self._kept = trial, Kept(rest=30, at_most_s=600)

    async def json(self) -> bytes:
        """An exclusion or an erasure shows at once."""
        return await self._kept.answer(await asyncio.to_thread(self._left_out), self._work)

    def _left_out(self) -> frozenset[int | str]:
        with self._trial.database.read() as connection:
            return frozenset((*exclusions.reasons(connection), *users.revoked(connection)))

    def _work(self) -> bytes:
        return msgspec.json.encode(apart.if_large(find, self._trial, None, sums_visits=True))


def find(trial: Trial, _: None = None) -> list[Question]:
    """The largest groups first. Those who only walk within a burst are part of its question."""
    with trial.database.read() as connection:
        excluded = exclusions.reasons(connection)
        people = [u for u in users.everyone(connection) if is_followed(u) and u.id not in excluded]
        user, cell, start = stored_visits.whereabouts(connection)
    people.sort(key=lambda each: each.id)
    ids = np.array([each.id for each in people], np.int64)
    theirs = np.isin(user, ids)
    visits = np.searchsorted(ids, user[theirs]), cell[theirs], start[theirs]
    places = lookalikes.first_places(*visits)
    groups = [group.tolist() for group in lookalikes.walking_together(*visits)]
    walkers = {number for group in groups for number in group}

    found, asked, zone = [], set[int](), ZoneInfo(trial.settings.clock.time_zone)
    for burst in lookalikes.bursts(np.array([each.first_contact for each in people], float)):
        numbers = burst.tolist()
        members = [people[number] for number in numbers]
        began = {people[number]: places[number] for number in numbers if number in places}
        if why := _why_a_burst(members, began, len(walkers.intersection(numbers)), zone):
            found.append(_question(trial, members, "joined in a burst", why))
            asked.update(numbers)
    together = (
        f"Each shared at least {lookalikes.FEWEST_CELLS} cells with another of them, in the same "
        "quarter of an hour, and that is half or more of where one of the two has measured."
    )
    found += [
        _question(trial, [people[number] for number in group], "walk together", [together])
        for group in groups
        if not asked.issuperset(group)
    ]
    return sorted(found, key=lambda question: -len(question.names))[:_MOST_QUESTIONS]


def _why_a_burst(
    members: list[User], began: dict[User, list[int]], walkers: int, zone: ZoneInfo
) -> list[str]:
    """Nothing, once they have measured like people who only got the same message."""
    first, last = members[0].first_contact or 0, members[-1].first_contact or 0
    within = count(int(last - first) // 60 + 1, "minute")
    when = f"They joined within {within}, from {datetime.fromtimestamp(first, zone):%F %R %Z}."
    if len(began) < _A_FEW:
        return [when, "Too few have measured to tell whether they are in one place."]
    signs, near = [], lookalikes.most_in_one_place(list(began.values()))
    if near >= _A_FEW and 2 * near > len(began):
        signs.append(f"Of the {len(began):,} that have measured, {near:,} began in one place.")
    if 2 * walkers > len(began):
        signs.append(f"{walkers:,} of them walk together.")
    measuring = {each.arm for each in began}
    signs += [
        f"None of the {accounts:,} in the arm {arm} has measured."
        for arm, accounts in Counter(each.arm for each in members).items()
        if arm and arm not in measuring and accounts >= _A_FEW
    ]
    return [when, *signs] if signs else []


def _question(trial: Trial, members: list[User], did: str, why: list[str]) -> Question:
    names = sorted(each.name for each in members)
    flags = [
        "--dir",
        str(trial.folder.resolve()),
        "--why",
        f"They {did}, and seem to be one person.",
    ]
    return Question(
        key=f"{did} {len(members)} {sum(each.first_contact or 0 for each in members):.0f}",
        what=f"{count(len(members), 'account')} {did}. Are they different people?",
        why=why,
        names=names,
        # A name may begin with a dash.
        command=shlex.join(["hubbub", "user", "exclude", *flags, "--", *names]),
    )
