"""One soak: strike, let the trial settle, and judge it."""

# The servers come from tests/support, which has no annotations.
# mypy: disable-error-code="no-untyped-call"

import itertools
import math
import random
import re
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from soak import stored
from soak.checker import check, check_joins, check_withdrawals
from soak.faults import Faults
from soak.guests import Guest
from soak.phones import SoakPhone
from soak.providers import SoakError
from soak.rig import WELCOME_S, Rig
from soak.wrapper import TRAPS

_FAULTS_A_POSTER = 6
_DETAIL = re.compile(f" ({'|'.join(TRAPS)})|, losing .*")


@dataclass(frozen=True)
class SoakPlan:
    setup: str
    faults: int
    seed: int
    only: str = ""
    brief: bool = False
    splits: bool = False
    small_disk: bool = False
    early_receipts: bool = False
    limit_s: float = 3600
    stop_s: float = math.inf


@dataclass
class SoakOutcome:
    faults: Counter[str] = field(default_factory=Counter)
    counts: dict[str, int] = field(default_factory=dict)
    breaches: list[str] = field(default_factory=list)

    def totals(self) -> str:
        """One line. A fault is counted with those that differ only in their moment or their way."""
        families = Counter(_DETAIL.sub("", name) for name in self.faults.elements())
        splits, steps = (
            sum(count for name, count in families.items() if word in name)
            for word in ("split", "clock")
        )
        return (
            f"{self.faults.total()} faults of {len(self.faults)} kinds, with {splits} splits and "
            f"{steps} clock steps ({_listed(dict(sorted(families.items())))}); "
            f"{_listed(self.counts)}"
        )


def _listed(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


def soak(plan: SoakPlan, folder: Path, say: Callable[[str], None]) -> SoakOutcome:
    outcome = SoakOutcome()
    with Rig(
        plan.setup,
        folder,
        plan.seed,
        early_receipts=plan.early_receipts,
        splits=plan.splits,
        posters=math.ceil(plan.faults / _FAULTS_A_POSTER),
    ) as rig:
        try:
            _strike(rig, plan, outcome, say)
            _settle(rig)
            enrolled = [phone.user for phone in rig.phones]
            outcome.breaches += check_joins(rig.posters, enrolled, stored.read(rig.store))
        except SoakError as error:
            outcome.breaches.append(f"stuck: {error}")
        people: list[SoakPhone | Guest] = [*rig.phones, *rig.guests]
        for person in people:
            person.leave()
        for person in people:
            person.join()
        for provider in rig.providers:
            provider.kill()
        _judge(rig, outcome)
    return outcome


def _strike(rig: Rig, plan: SoakPlan, outcome: SoakOutcome, say: Callable[[str], None]) -> None:
    began, pace = time.monotonic(), random.Random(f"pace {plan.seed}")
    faults = Faults(rig, plan.seed, brief=plan.brief, small_disk=plan.small_disk)
    rig.recover()
    rig.carry_on("before any fault")
    for number, (name, fault) in enumerate(itertools.islice(faults.deal(plan.only), plan.faults)):
        if (passed_s := time.monotonic() - began) > plan.limit_s:
            raise SoakError(f"only {number} faults fitted into {plan.limit_s:g} s")
        if passed_s > plan.stop_s:
            return
        say(f"{passed_s:6.1f} s  {number + 1:4}  {name}")
        if number % _FAULTS_A_POSTER == 0:
            rig.put_up_poster()
        fault()
        outcome.faults[name] += 1
        # The rest of the time, the next fault finds the trial still recovering.
        if pace.random() < 0.7:
            rig.recover()


def _settle(rig: Rig) -> None:
    """Every batch gets its receipt, and every phone a quota for a slot that began after that."""
    rig.recover()
    rig.wait("spending to reach a pool", rig.has_burst)
    rig.wait("the guests", lambda: all(guest.is_done for guest in rig.guests))
    for phone in rig.phones:
        phone.sensing = False
    rig.wait("the last receipts", lambda: not any(phone.waiting for phone in rig.phones))
    rig.wait("a new quota on every phone", partial(rig.has_quotas_from, rig.phones[0].now()))


def _judge(rig: Rig, outcome: SoakOutcome) -> None:
    found = stored.read(rig.store)
    diaries = {phone.user: phone.diary for phone in rig.every_phone}
    outcome.breaches += check(diaries, found, WELCOME_S)
    paths = (path for path in rig.trial_folder.rglob("*") if path.is_file())
    files = {str(path): path.read_bytes() for path in paths}
    outcome.breaches += check_withdrawals(rig.withdrawals, stored.every_table(rig.store), files)
    if failure := rig.failure_of("audit"):
        outcome.breaches.append(f"audit: {failure}")
    for log in sorted(rig.folder.glob("provider*.log")):
        if "could not handle a message" in log.read_text(errors="replace"):
            outcome.breaches.append(f"failed on a message: see {log}")
    sources = Counter(f"{lease['source']} leases" for lease in found.leases)
    outcome.counts = {
        "readings": len(found.readings),
        "receipts": sum(len(diary.receipts) for diary in diaries.values()),
        "guests joined": len(rig.every_phone) - len(rig.phones),
        "withdrawals": len(rig.withdrawals),
        "slots": len(found.slots),
        "quotas heard": sum(len(diary.quotas) for diary in diaries.values()),
        "street maps": sum(
            "streets" in reply for each in diaries.values() for reply in each.replies
        ),
        "draws": len(found.draws),
        "bonuses": sum(quota["bonus"] > 0 for quota in found.quotas),
        "refunds": sum(lease["refunded_s"] > 0 for lease in found.leases),
        **dict(sorted(sources.items())),
        **sum((phone.mischief for phone in rig.phones), Counter[str]()),
        "compressed blocks": found.compressed_blocks,
    }
