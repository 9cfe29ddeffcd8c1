"""A close under the field rules, beside only publishing as many retained messages.

Everyone has a demand and walks for two whole hours. The second close is timed until a subscriber
has the last quota, while honest phones send 50 batches a second. A close on time is timed from the
slot's end. An overdue one, as after downtime, has read nothing ahead. The cases are:

- `arms`: 10,000 people in four arms.
- `month`: 10,000 people, an eighth of whom walked on for five minutes in every hour of a month.
- `large`: 100,000 people in four arms, timed once, beside `arms`. It takes half an hour or more.

After the first close on time, phones ask for the map while the review runs, and on SQLite one
person withdraws. With `--postgresql`, two providers share the trial.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from prometheus_client import CollectorRegistry

from benchmarks.inputs import traffic
from benchmarks.inputs.large_trial import FIELD_ARMS, copied_to
from benchmarks.inputs.prober import Prober
from benchmarks.measuring import handle, peak_mb
from benchmarks.serving.withdrawal import withdraw
from hubbub.clock import Clock
from hubbub.protocol import topics
from hubbub.units import HOUR_S
from provider.noisemap.layers import publish
from provider.review.steps import review
from provider.rules.map.visits import sum_visits
from provider.rules.readings.tracks import Track
from provider.rules.rewards.cost import Profile
from provider.serve.metrics import Metrics
from provider.serve.transactions import Transactions
from provider.settings.editing import with_values
from provider.settings.presets import values_of
from provider.store.ledger import state
from provider.store.people import users
from provider.store.readings import running_sums
from provider.store.readings.compaction import compacted_until
from provider.system.network import free_port
from provider.trial.folder import Trial
from tests.support.in_memory import NOON
from tests.support.servers.brokers import Mosquitto
from tests.support.servers.postgres import Postgres
from tests.support.servers.served import Served, create_trial

SMALL, LARGE, ROUNDS = 10_000, 100_000, 5
HOURS, SHIFTS, READINGS = 30 * 24, 8, 60
QUOTA_BYTES = 300
LEADS_S = {"on time": 6, "overdue": 0}
MOST = {"on time": 2, "overdue": 3}
MOST_GROWTH, MOST_MB, MOST_RECEIPT_S = 12, {SMALL: 500, LARGE: 1500}, 2


class Timing(NamedTuple):
    plain_s: float
    close_s: float
    slowest_receipt_s: float


def fill(folder: Path, walkers: traffic.Walkers) -> None:
    """Their next hour."""
    demand = b'{"demand_s":900,"standing":true}'
    messages = [*walkers.batches(120), *((topics.up(n, "demand"), demand) for n in walkers.names)]
    with Trial.open(folder) as trial:
        trial.fix_resolution()
        before = trial.reading_count()
        transactions = Transactions(trial, Metrics(CollectorRegistry()), time.time())
        handle(transactions, messages, time.time())
        assert trial.reading_count() == before + len(walkers.names) * 120


def until_heard(
    port: int, kind: str, count: int, begin: Callable[[], object]
) -> tuple[float, float]:
    argv = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(port), "-C", str(count), "-R"]
    argv += ["-W", "600"]
    with subprocess.Popen(
        [*argv, "-t", f"hubbub/v1/users/+/down/{kind}"], stdout=subprocess.DEVNULL
    ) as listener:
        time.sleep(0.5)
        began = time.perf_counter()
        begin()
        assert listener.wait() == 0
        return began, time.perf_counter()


def timed(served: Served, port: int, lead_s: float, people: int) -> Timing:
    """The close of the slot that begins at noon."""
    plain = [(f"hubbub/v1/users/u{n}/down/plain", b"x" * QUOTA_BYTES) for n in range(people)]
    began, ended = until_heard(
        port, "plain", people, lambda: traffic.publish(port, plain, retain=True)
    )
    plain_s = ended - began
    with Prober(port, NOON - 86_400, 50, 100) as prober:
        began, ended = until_heard(
            port, "quota", people, lambda: served.trial.skip_clock(NOON + 3600 - lead_s)
        )
    receipts_s = prober.between(began + lead_s, ended)
    return Timing(plain_s, ended - began - lead_s, receipts_s[-1])


def set_clock(trial: Trial, now: float) -> None:
    with trial.database.write() as connection:
        state.set_clock(connection, Clock(now, time.time(), 1))


def write_history(trial: Trial) -> None:
    """Straight into the store, as visits."""
    shifts = [traffic.Walkers(SMALL // SHIFTS, 0, reading_s=5, seed=n) for n in range(SHIFTS)]
    with trial.database.write() as connection:
        users.add(connection, dict.fromkeys(traffic.Walkers(SMALL, 0).names, (Profile(), None)))
        users.note_first_contact(
            connection, users.everyone(connection), NOON - (HOURS + 2) * HOUR_S
        )
        for hour in range(HOURS):
            slot = NOON - (HOURS + 2 - hour) * HOUR_S
            lat, lon, accuracy_m, laeq_db = shifts[hour % SHIFTS].onward(READINGS)
            time_ms = np.tile(1000 * (slot + 5 * np.arange(READINGS)), len(lat))
            ones = np.ones(len(time_ms), np.int64)
            track = Track(
                time_ms, lat.ravel(), lon.ravel(), accuracy_m.ravel(), laeq_db.ravel(), 5000 * ones
            )
            user = np.arange(1 + hour % SHIFTS, SMALL + 1, SHIFTS).repeat(READINGS)
            visits = sum_visits(user, track, 5.0 * ones, trial.settings.map.resolution, HOUR_S)
            running_sums.add_visits(connection, slot, visits)


def prepare(folder: Path, people: int, *, with_month: bool = False) -> Path:
    own = {"broker": {"url": "mqtt://127.0.0.1"}, "clock": {"start": NOON - 1800}}
    create_trial(folder, **(values_of("field") if with_month else FIELD_ARMS), **own)
    if with_month:
        with Trial.open(folder) as trial:
            trial.fix_resolution()
            write_history(trial)
            publish(trial.database, trial.settings, NOON - 1800)
            set_clock(trial, NOON - 1800)
    fill(folder, walkers := traffic.Walkers(people, NOON - 5400, reading_s=30))
    with Trial.open(folder) as trial:
        trial.skip_clock(NOON + 1800)
        Transactions(trial, Metrics(CollectorRegistry()), time.time()).close_if_due(time.time())
        review(trial)
        set_clock(trial, NOON + 1800)
    fill(folder, walkers)
    return folder


@contextmanager
def serving(prepared: Path, url: str | None) -> Iterator[tuple[list[Served], int]]:
    """A copy of the trial ten minutes before its close, and the broker's port."""
    with ExitStack() as stack:
        root = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker, providers = stack.enter_context(Mosquitto(root / "broker")), []
        for number in range(2 if url else 1):
            unused = shutil.ignore_patterns("*.db*") if url else None
            settings = shutil.copytree(prepared, root / str(number), ignore=unused) / "hubbub.toml"
            values = {
                "broker": {"url": broker.url, "shared": bool(url)},
                "http": {"port": free_port(), "metrics_port": free_port()},
                "store": {"url": url or "sqlite:///hubbub.db"},
            }
            settings.write_text(with_values(settings.read_text(), values))
            with Trial.open(settings.parent) as trial:
                set_clock(trial, NOON + 3000)
            providers.append(stack.enter_context(Served(settings.parent)))
        # What was copied must be on the disk, or the first commit would wait for it.
        os.sync()
        # A provider that starts publishes the open slot's quotas again, and loads the map.
        while any(psutil.Process(each.process.pid).cpu_percent(1) > 15 for each in providers):
            pass
        yield providers, broker.port


def report_review(leader: Served, port: int) -> None:
    """Until the review has ended, and the map that it published has been asked for."""
    began, review_mb = time.perf_counter(), 0.0
    with Prober(port, NOON - 43_200, 50, 100, asking=True) as prober:
        while True:
            for child in psutil.Process(leader.process.pid).children(recursive=True):
                with suppress(OSError, IndexError):
                    review_mb = max(review_mb, peak_mb(child.pid))
            with leader.trial.database.read() as connection:
                if compacted_until(connection) > NOON:
                    break
            time.sleep(1)
        review_s = time.perf_counter() - began
        time.sleep(5)
    print(f"  the review: {review_s:.0f} s, {review_mb:.0f} MB")
    for what, its in (("receipts", prober.between(0, np.inf)), ("map replies", prober.replies_s)):
        print(
            f"  {what} meanwhile: median {statistics.median(its):.3f} s, slowest {max(its):.2f} s"
        )


def report_withdrawal(served: Served, port: int) -> None:
    with served.trial.database.write() as connection:
        leaver = users.named(connection, ["walker7"])["walker7"]
        users.set_salt(connection, leaver.id, salt := served.trial.keys.new_salt())
    with Prober(port, NOON - 21_600, 50, 100) as prober:
        began = time.perf_counter()
        withdraw(served, leaver.name, served.trial.keys.user_password(salt))
        took_s = time.perf_counter() - began
    slowest_s = prober.between(began, began + took_s)[-1]
    print(f"  a withdrawal: {took_s:.0f} s; slowest receipt {slowest_s:.2f} s")


def measure(
    prepared: Path, people: int, when: str, postgres: Postgres | None
) -> tuple[float, bool]:
    """The median close's seconds, and whether every target but that for growth is met."""
    print(f"{people:,} people, {when}", flush=True)
    stored, rounds, memory_mb, kept_lock = postgres and copied_to(postgres, prepared), [], 0.0, True
    for number in range(ROUNDS if people == SMALL else 1):
        if url := postgres and postgres.new_database(stored):
            postgres.settle("postgres")
        with serving(prepared, url) as (providers, port):
            leader = providers[0]
            rounds.append(timed(leader, port, LEADS_S[when] * people / SMALL, people))
            if when == "on time" and not number:
                report_review(leader, port)
                if not postgres:
                    report_withdrawal(leader, port)
            memory_mb = max(memory_mb, *(peak_mb(each.process.pid) for each in providers))
            kept_lock &= not url or leader.log_file.read_text().count("this provider ") == 1
    plain_s, close_s, _ = np.median(rounds, axis=0)
    slowest_s = max(each.slowest_receipt_s for each in rounds)
    print(
        f"  the close: {close_s:.2f} s, {close_s / plain_s:.2f} times plain publishing "
        f"(target for {SMALL:,}: at most {MOST[when]})\n"
        f"  the slowest receipt: {slowest_s:.2f} s (target: under {MOST_RECEIPT_S})\n"
        f"  a provider's peak: {memory_mb:.0f} MB (target: under {MOST_MB[people]})"
        + "\n  the leader lost its lock"
        * (not kept_lock),
        flush=True,
    )
    is_quick = people == LARGE or close_s <= MOST[when] * plain_s
    return close_s, is_quick and slowest_s < MOST_RECEIPT_S and memory_mb < MOST_MB[
        people
    ] and kept_lock


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=("arms", "month", "large"), nargs="?", default="arms")
    parser.add_argument("--postgresql", action="store_true")
    flags, met = parser.parse_args(), []
    with (
        tempfile.TemporaryDirectory() as name,
        Postgres(durable=True) if flags.postgresql else nullcontext() as postgres,
    ):
        small = prepare(Path(name, "small"), SMALL, with_month=flags.case == "month")
        large = flags.case == "large" and prepare(Path(name, "large"), LARGE)
        for when in ["on time"] if flags.case == "month" else LEADS_S:
            small_s, held = measure(small, SMALL, when, postgres)
            met.append(held)
            if large:
                large_s, held = measure(large, LARGE, when, postgres)
                print(f"  {large_s / small_s:.1f} times as long (target: at most {MOST_GROWTH})")
                met.append(held and large_s <= MOST_GROWTH * small_s)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
