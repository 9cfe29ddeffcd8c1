"""Compares what the phones sent and were told with what is stored. It imports none of Hubbub."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from soak.stored import Row, StoredRows

_LEAST_LOOK_S = 10
_DRAW_S = 3600
_ROUNDING_S = 1e-4
_LEDGER = ("users", "assignments", "quotas", "leases")
_ERASED = "erased."


@dataclass
class Diary:
    """One phone's batches by id, every message that it heard, and the arm that it began in."""

    arm: str = ""
    batches: dict[str, list[Row]] = field(default_factory=dict)
    receipts: list[Row] = field(default_factory=list)
    quotas: list[Row] = field(default_factory=list)
    replies: list[Row] = field(default_factory=list)
    offers: list[Row] = field(default_factory=list)
    errors: list[Row] = field(default_factory=list)

    def forget_after(self, time: float) -> None:
        """A repair of the clock undoes later quotas, leases and draws, but no receipt."""
        self.quotas[:] = [quota for quota in self.quotas if quota["slot_start"] < time]
        for replies in (self.replies, self.offers):
            replies[:] = [reply for reply in replies if reply["now"] < time]


@dataclass
class Poster:
    """An invite, and what each guest was told each time: a user's name, or a refusal."""

    number: int
    token: str
    places: int
    answers: list[list[str]] = field(default_factory=list)


@dataclass
class Withdrawal:
    """`answer` is the status that they got on asking again."""

    name: str
    user_id: int
    answer: int | None = None


def check_withdrawals(
    withdrawals: Iterable[Withdrawal], tables: Mapping[str, list[Row]], files: Mapping[str, bytes]
) -> list[str]:
    """Only a ledger with no name, and no id of the device's choosing, may be left."""
    breaches = []
    places = {**files, **{name: str(rows).encode() for name, rows in tables.items()}}
    for each in withdrawals:
        left = {place for place, data in places.items() if each.name.encode() in data}
        for table, rows in tables.items():
            for row in rows:
                if row.get("id" if table == "users" else "user_id") != each.user_id:
                    continue
                if (
                    table not in _LEDGER
                    or row.get("salt")
                    or not row.get("request_id", "0").isdigit()
                ):
                    left.add(table)
        if left:
            breaches.append(f"not erased: {each.name} is still in {sorted(left)}")
        if each.answer != 200:
            breaches.append(f"not told: {each.name} asked again, and got {each.answer}")
    return breaches


def check_joins(
    posters: Iterable[Poster], enrolled: Iterable[str], stored: StoredRows
) -> list[str]:
    """Every guest must have had a last answer, or an account may rightly be unclaimed."""
    breaches, owners = [], Counter(enrolled)
    taken = {row["number"]: row["taken"] for row in stored.invites}
    for poster in posters:
        name = f"invite {poster.number}"
        joined = [told[0] for told in poster.answers if told[0] in stored.arms]
        owners.update(joined)
        if len(joined) > poster.places:
            breaches.append(f"overfilled: {name} let {joined} into {poster.places} places")
        if len(joined) != taken[poster.number]:
            breaches.append(f"miscounted: {name} let {joined} in, and books {taken[poster.number]}")
        for told in poster.answers:
            if len(set(told)) > 1:
                breaches.append(f"joined twice: {name} told one guest {told}")
            elif told[0] not in joined and (told[0] != "full" or len(joined) < poster.places):
                breaches.append(f"turned away: {name} said {told[0]}, and let {joined} in")
    breaches += (
        f"wrong account: {owners[user]} people hold {user}"
        for user in stored.arms
        if owners[user] != 1 and not user.startswith(_ERASED)
    )
    return breaches


def check(diaries: Mapping[str, Diary], stored: StoredRows, welcome_s: float) -> list[str]:
    """Every breach, as the rule, a colon and the evidence."""
    breaches = [
        *_credits(stored),
        *_closes(stored),
        *_balances(stored, welcome_s),
        *_markets(stored),
    ]
    readings, quotas, leases, draws = (
        _grouped(rows, "user")
        for rows in (stored.readings, stored.quotas, stored.leases, stored.draws)
    )
    for user, diary in diaries.items():
        granted = {row["slot"]: row for row in quotas[user,]}
        found = (
            *_readings(diary, readings[user,]),
            *_quotas(diary, granted),
            *_charges(diary, granted, leases[user,]),
            *_refunds(diary, leases[user,], stored.slots),
            *_draws(diary, draws[user,]),
            *(f"refused: {error}" for error in diary.errors if error["reason"] != "throttled"),
        )
        breaches += (f"{breach} ({user})" for breach in found)
        if stored.arms[user] != diary.arm:
            breaches.append(f"changed arm: {user}, from {diary.arm!r} to {stored.arms[user]!r}")
    return breaches


def _readings(diary: Diary, stored: list[Row]) -> Iterator[str]:
    sent = {reading["time"]: reading for batch in diary.batches.values() for reading in batch}
    copies = Counter(row["time"] for row in stored)
    yield from (f"stored twice: the reading at {at}" for at, n in copies.items() if n > 1)
    for row in stored:
        if row["time"] not in sent or not sent[row["time"]].items() <= row.items():
            yield f"never sent: {row}"
    for (name,), receipts in _grouped(diary.receipts, "id").items():
        batch = diary.batches[name]
        kept = sum(reading["time"] in copies for reading in batch)
        # Only a clock that has stepped back may reject one of these readings.
        owed = len(batch) - min(receipt["rejected"].get("future", 0) for receipt in receipts)
        if kept < owed:
            yield f"lost: {owed - kept} readings of batch {name}, which has {receipts[0]}"
        elif (accepted := sum(receipt["accepted"] for receipt in receipts)) > kept:
            yield f"credited twice: {accepted} accepted of the {kept} readings of batch {name}"
        for receipt in receipts:
            counts = (receipt["accepted"], receipt["duplicate"], *receipt["rejected"].values())
            if sum(counts) != len(batch):
                yield f"miscounted: {receipt} for {len(batch)} readings"


def _credits(stored: StoredRows) -> Iterator[str]:
    kept = Counter((row["slot"], row["user"]) for row in stored.readings)
    for table, rows in (("usage", stored.usage), ("visits", stored.visits)):
        credits = _grouped(rows, "slot", "user")
        for key in {*kept, *credits}:
            if (credited := _sum(credits[key], "readings")) != kept[key]:
                rule = "credited twice" if credited > kept[key] else "not credited"
                yield f"{rule}: {table} has {credited:g} for the {kept[key]} readings of {key}"


def _closes(stored: StoredRows) -> Iterator[str]:
    for before, slot in pairwise(stored.slots):
        if slot["earned_in"] != before["start"] or slot["start"] < before["end"]:
            yield f"closed twice: slot {slot['start']} does not follow from {before['start']}"
        if not before["closed"]:
            yield f"left open: slot {before['start']}"


def _quotas(diary: Diary, granted: Mapping[int, Row]) -> Iterator[str]:
    for (start,), heard in _grouped(diary.quotas, "slot_start").items():
        if any(quota != heard[0] for quota in heard):
            yield f"closed twice: slot {start} gave different quotas, {heard}"
        elif start not in granted or granted[start]["quota_s"] != heard[0]["quota_s"]:
            yield f"closed twice: slot {start} gave {heard[0]}, but holds {granted.get(start)}"


def _charges(diary: Diary, granted: Mapping[int, Row], leases: list[Row]) -> Iterator[str]:
    unclaimed = {(row["request_id"], row["start"]): row for row in leases}
    for reply in (reply for reply in diary.replies if reply["charged_s"]):
        lease = unclaimed.pop((reply["id"], reply["now"]), None)
        if (
            lease is None
            or lease["source"] != reply["source"]
            or abs(lease["seconds"] + lease["refunded_s"] - reply["charged_s"]) > _ROUNDING_S
        ):
            yield f"returned: no lease is stored for {reply['charged_s']} s of {reply['id']}"
        elif quota := granted.get(lease["slot"]):
            spent = [
                row for row in leases if row["slot"] == lease["slot"] and _span(row) < _span(lease)
            ]
            left_s = quota["quota_s"] - _leased_s(spent, "quota")
            left_s -= reply["charged_s"] * (lease["source"] == "quota")
            # The store does not order leases that began and ended at one instant.
            tied = [row for row in leases if row is not lease and _span(row) == _span(lease)]
            least_s = left_s - _leased_s(tied, "quota")
            if not least_s - _ROUNDING_S <= reply["remaining_s"] <= left_s + _ROUNDING_S:
                yield f"returned: {reply['id']} left {reply['remaining_s']} s, and not {left_s}"
    for before, lease in pairwise(sorted(leases, key=_span)):
        if lease["start"] < _span(before)[1] - _ROUNDING_S:
            yield f"charged twice: {lease} began inside {before}"


def _refunds(diary: Diary, leases: list[Row], slots: list[Row]) -> Iterator[str]:
    """Each refund that was heard of is stored once, and left its lease the time that it ran."""
    unclaimed = [row for row in leases if row["refunded_s"]]
    for row in unclaimed:
        start, end = _span(row)
        if abs(row["seconds"] - max(_LEAST_LOOK_S, end - start)) > _ROUNDING_S:
            yield f"refunded wrongly: {row} ran for {end - start} s"
    heard = [reply for reply in diary.replies if reply.get("refunded_s")]
    for reply in heard:
        said = (reply["until"], reply["source"], reply["refunded_s"])
        same = (r for r in unclaimed if (r["ended_at"], r["source"], r["refunded_s"]) == said)
        if lease := next(same, None):
            unclaimed.remove(lease)
        else:
            yield f"refunded wrongly: no lease gave {reply['refunded_s']} s back to {reply['id']}"
    # An id is remembered in its own slot and the next.
    for slot in slots:
        since = slot["start"] if slot["earned_in"] is None else slot["earned_in"]
        ids = Counter(reply["id"] for reply in heard if since <= reply["now"] < slot["end"])
        yield from (f"refunded twice: {name}" for name, count in ids.items() if count > 1)


def _draws(diary: Diary, draws: list[Row]) -> Iterator[str]:
    """A reply names each draw that was won and still holds, and says when the latest lapses."""
    for rows in _grouped(draws, "offer").values():
        for before, at in pairwise(sorted(row["time"] for row in rows)):
            if at < before + _DRAW_S:
                yield f"drawn twice: for {rows[0]['offer']}, at {before} and {at}"
    lapsing = _grouped(({**row, "ends": row["time"] + _DRAW_S} for row in draws), "ends")
    won = {
        (row["offer"], row["time"] + _DRAW_S)
        for row in draws
        if row["drawn"] and not row["at_limit"]
    }
    for reply in diary.offers:
        shown = {(each["name"], each["ends"]) for each in reply["offers"] if each["by_chance"]}
        until = reply.get("held_until")
        if not shown <= won or (until and not lapsing[until,]):
            yield f"wrong draw: the store does not hold what {reply} told of"
        elif not reply.get("at_limit") and any(ends == until for _, ends in won - shown):
            yield f"wrong draw: {reply} left out one that is stored as won"


def _span(lease: Row) -> tuple[float, float]:
    return lease["start"], lease["ended_at"] or lease["start"] + lease["seconds"]


def _balances(stored: StoredRows, welcome_s: float) -> Iterator[str]:
    own = _grouped(stored.leases, "slot", "user")
    quotas = {(row["slot"], row["user"]): row for row in stored.quotas}
    for key in {*own, *quotas}:
        quota = quotas.get(key, {"quota_s": 0, "used_s": 0, "burst_s": 0})
        if (used_s := _leased_s(own[key], "quota")) > quota["quota_s"] + _ROUNDING_S:
            yield f"overdrawn: {key} spent {used_s} s of {quota['quota_s']}"
        for source, column in (("quota", "used_s"), ("burst", "burst_s")):
            if abs(quota[column] - (leased_s := _leased_s(own[key], source))) > _ROUNDING_S:
                yield f"returned: {key} leased {leased_s} s of {source}, {quota[column]} are booked"

    leases, granted = _grouped(stored.leases, "slot"), _grouped(stored.quotas, "slot")
    for slot in stored.slots:
        start = slot["start"]
        out_s = _sum(granted[start,], "quota_s") + _leased_s(leases[start,], "burst")
        if out_s > slot["total_s"] + _ROUNDING_S:
            yield f"overdrawn: slot {start} gave out {out_s} s of {slot['total_s']}"
        both = _grouped([*leases[slot["earned_in"],], *leases[start,]], "user", "request_id")
        # An erasure numbers a person's requests afresh in each slot.
        twice = (key for key, same in both.items() if len(same) > 1)
        yield from (f"charged twice: {key}" for key in twice if not key[0].startswith(_ERASED))

    for (user,), rows in _grouped(stored.leases, "user").items():
        if (given_s := _leased_s(rows, "welcome")) > welcome_s + _ROUNDING_S:
            yield f"overdrawn: {user} had a welcome of {given_s} s"
        if abs(given_s - stored.welcome_used_s[user]) > _ROUNDING_S:
            yield f"returned: {user}'s welcome of {given_s} s is not booked"


def _markets(stored: StoredRows) -> Iterator[str]:
    leases, granted = (
        _grouped(({**row, "arm": stored.arms[row["user"]]} for row in rows), "slot", "arm")
        for rows in (stored.leases, stored.quotas)
    )
    for market in stored.markets:
        key = market["slot"], market["arm"]
        burst_s = _leased_s(leases[key], "burst")
        if (out_s := _sum(granted[key], "quota_s") + burst_s) > market["total_s"] + _ROUNDING_S:
            yield f"overdrawn: the market {key} gave out {out_s} s of {market['total_s']}"
        if abs(burst_s - market["burst_s"]) > _ROUNDING_S:
            yield f"wrong pool: {key}'s people burst {burst_s} s, but it gave {market['burst_s']}"
        if market["scheme"] != "open" and _leased_s(leases[key], "open"):
            yield f"wrong pool: the map was free in {key}"


def _grouped(rows: Iterable[Row], *columns: str) -> defaultdict[tuple[Any, ...], list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[column] for column in columns)].append(row)
    return groups


def _sum(rows: Iterable[Row], column: str) -> float:
    return float(sum(row[column] for row in rows))


def _leased_s(leases: Iterable[Row], source: str) -> float:
    return _sum((row for row in leases if row["source"] == source), "seconds")
