"""The faults. Each is over when its method returns, though the trial may still be recovering."""

# The servers come from tests/support, which has no annotations.
# mypy: disable-error-code="no-untyped-call"

import itertools
import random
import resource
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial

import psutil

from soak import leavers, stored
from soak.providers import Provider, SoakError
from soak.rig import Rig
from soak.splits import Splits
from soak.wrapper import COMMITS, IN_A_COPY, IN_AN_ERASURE, MOMENTS, TRAPS

Fault = Callable[[], None]

# Beyond the 5 s that a provider waits for a lock, and the 12 s after which it loses the lead.
_LONG_LOCK_S = 6
_LONG_SILENCE_S = 14
_HOARD = 4


class Faults:
    """With `brief`, no fault is held for long enough to outlast a timeout."""

    def __init__(self, rig: Rig, seed: int, *, brief: bool, small_disk: bool) -> None:
        self._rig, self._brief, self._small_disk = rig, brief, small_disk
        self._random = random.Random(seed)
        self._brokers_killed = 0

    def deal(self, only: str) -> Iterator[tuple[str, Fault]]:
        """Shuffled rounds of every fault whose name holds `only`, without end."""
        deck = [(name, fault) for name, fault in self._deck().items() if only in name]
        if not deck:
            raise SoakError(f"no fault of this set-up has {only!r} in its name")
        while True:
            yield from self._random.sample(deck, len(deck))

    def _deck(self) -> dict[str, Fault]:
        rig = self._rig
        deck: dict[str, Fault] = {
            "stop provider": lambda: self._any_provider().kill(signal.SIGTERM),
            "step clock forward": partial(self._step_clock, 1),
            "step clock back": partial(self._step_clock, -1),
            "jump clock far ahead": partial(self._jump_clock, 1, restart=False),
            "jump clock far back": partial(self._jump_clock, -1, restart=False),
            "start with the clock far ahead": partial(self._jump_clock, 1, restart=True),
            "start with the clock far back": partial(self._jump_clock, -1, restart=True),
            "lock store": self._lock_store,
            "repeat messages": self._repeat,
            "reorder messages": self._reorder,
        }
        timed: list[tuple[str, Callable[[Provider], None], tuple[str, ...]]] = [
            ("kill provider", Provider.kill, MOMENTS),
            ("kill broker", self._kill_broker, (MOMENTS[0], *MOMENTS[-4:])),
        ]
        if rig.postgres:
            timed.append(("freeze provider", self._freeze, (*COMMITS[::2], COMMITS[-1])))
            timed.append(("restart store", self._restart_store, COMMITS[::2]))
            deck[f"freeze provider {IN_A_COPY}"] = partial(self._at, IN_A_COPY, self._freeze_out)
        else:
            deck["fill store"] = self._fill_store
        for name, strike, moments in timed:
            deck[name] = partial(self._at, None, strike)
            deck |= {f"{name} {moment}": partial(self._at, moment, strike) for moment in moments}
        for side in rig.proxies:
            deck[f"cut {side} connections"] = partial(self._break_line, side, cut=True)
            deck[f"stall {side} connections"] = partial(self._break_line, side, cut=False)
        for verb, how in (("kill", signal.SIGKILL), ("stop", signal.SIGTERM)):
            strike_one = partial(self._end_in_an_erasure, how, itertools.cycle(IN_AN_ERASURE))
            deck[f"{verb} provider in a withdrawal"] = partial(leavers.withdraw, rig, strike_one)
        if rig.splits:
            deck |= Splits(rig, self._random).deck()
        return deck

    def _any_provider(self) -> Provider:
        self._rig.wait("/readyz", self._rig.is_ready)
        return self._random.choice(self._rig.providers)

    def _hold(self, long_s: float = 0) -> None:
        hold_s, long = self._random.uniform(0.1, 0.8), self._random.random() < 0.2
        time.sleep(long_s if long and long_s and not self._brief else hold_s)

    def _at(
        self,
        moment: str | None,
        strike: Callable[[Provider], None],
        prompt: Callable[[Provider], None] | None = None,
    ) -> None:
        provider, rig = self._any_provider(), self._rig
        if moment:
            if moment.endswith("a draw"):
                rig.make_offer()
            for each in rig.providers:
                each.levers.caught, each.levers.trap = False, TRAPS.index(moment) + 1
            if prompt:
                prompt(provider)
            provider = rig.wait(
                f"a provider to be {moment}",
                lambda: [each for each in rig.providers if each.levers.caught],
            )[0]
        for other in rig.providers:
            if other is not provider:
                other.levers.trap = 0
        strike(provider)
        provider.levers.trap = 0

    def _end_in_an_erasure(
        self, how: signal.Signals, moments: Iterator[str], ask: Callable[[Provider], None]
    ) -> Provider:
        ended = []

        def end(provider: Provider) -> None:
            # One that is stopping waits for its requests, so this one must be let go on.
            release = threading.Timer(0.5, setattr, (provider.levers, "trap", 0))
            release.start()
            provider.kill(how)
            release.cancel()
            ended.append(provider)

        self._at(next(moments), end, ask)
        return ended[0]

    def _kill_broker(self, provider: Provider) -> None:
        rig = self._rig
        if rig.cluster:
            node = rig.cluster.nodes[self._brokers_killed % 3]
            self._brokers_killed += 1
            node.kill()
            provider.levers.trap = 0
            # The other two must carry the trial by themselves.
            killed_at = time.monotonic()
            rig.wait(
                f"receipts without {node.folder.name}",
                lambda: all(phone.answered_up_to > killed_at for phone in rig.phones),
            )
            node.start()
            rig.wait(f"{node.folder.name} to catch up", node.is_current)
        elif rig.mosquitto:
            # A save first makes it come back with a stale queue, which it delivers again.
            if self._random.random() < 0.5:
                rig.mosquitto._process.send_signal(signal.SIGUSR1)
                time.sleep(0.15)
            rig.mosquitto.kill()
            provider.levers.trap = 0
            self._hold()
            rig.mosquitto.start()
        else:
            killed = rig.wait("the embedded broker", partial(_embedded_brokers, provider))[0]
            killed.kill()
            provider.levers.trap = 0
            # A provider that the next fault caught first could never start it again.
            rig.wait("a new broker", lambda: set(_embedded_brokers(provider)) - {killed})

    def _freeze(self, provider: Provider) -> None:
        provider.signal(signal.SIGSTOP)
        provider.levers.trap = 0
        self._hold(_LONG_SILENCE_S)
        provider.signal(signal.SIGCONT)

    def _freeze_out(self, provider: Provider) -> None:
        """For as long as it takes the other to get the write lock and the lead."""
        provider.signal(signal.SIGSTOP)
        provider.levers.trap = 0
        try:
            self._rig.carry_on("with a provider frozen")
        finally:
            provider.signal(signal.SIGCONT)

    def _restart_store(self, provider: Provider) -> None:
        assert self._rig.postgres
        self._rig.postgres.stop(self._random.choice([signal.SIGINT, signal.SIGQUIT]))
        provider.levers.trap = 0
        self._hold()
        self._rig.postgres.start()

    def _break_line(self, side: str, *, cut: bool) -> None:
        for proxy in self._rig.proxies[side]:
            proxy.stall()
        self._hold(0 if cut else _LONG_SILENCE_S if side == "store" else _LONG_LOCK_S)
        for proxy in self._rig.proxies[side]:
            proxy.cut() if cut else proxy.resume()

    def _repeat(self) -> None:
        phones = self._rig.phones
        for phone in phones:
            phone.replay_due = True
        self._rig.wait("the repeats", lambda: not any(phone.replay_due for phone in phones))

    def _reorder(self) -> None:
        phones = self._rig.phones
        for phone in phones:
            phone.hoarding = True
        self._rig.wait("hoards", lambda: all(len(phone.waiting) >= _HOARD for phone in phones))
        for phone in phones:
            phone.hoarding = False

    def _step_clock(self, direction: int) -> None:
        """One provider's clock is off by up to three slots for a while."""
        levers = self._any_provider().levers
        levers.clock_step_s = direction * self._random.uniform(0.3, 3)
        self._hold()
        self._rig.wait_for_receipts()
        levers.clock_step_s = 0

    def _jump_clock(self, direction: int, *, restart: bool) -> None:
        """Every provider's is off by days or years of the trial. One that ran ahead is repaired."""
        rig, step_s = self._rig, direction * self._random.choice([4000, 600_000])
        rig.recover()
        self._set_clocks(step_s, restart=restart)
        if direction > 0:
            ahead = rig.phones[0].now() + step_s * rig.phones[0].speed / 2
            rig.wait("a close on the wrong clock", partial(rig.has_quotas_from, ahead))
            rig.wait_for_receipts()
            self._set_clocks(0, restart=restart)
        rig.wait("the alert", lambda: all(each.finds_clock_wrong() for each in rig.providers))
        wrong_at = time.monotonic()
        self._hold()
        if any(each.readiness() != 503 for each in rig.providers):
            raise SoakError("/readyz did not fail while the clock was behind")
        if any(phone.answered_up_to > wrong_at for phone in rig.phones):
            raise SoakError("a receipt came while the clock was behind")
        if direction > 0:
            phones = {phone.user: phone for phone in rig.every_phone}
            for user, slot, quota_s in stored.quotas_from(rig.store, ahead):
                if user in phones:
                    phones[user].undone.add((slot, quota_s))
            if failure := rig.failure_of("clock", "--repair"):
                raise SoakError(f"the repair failed: {failure}")
            rig.wait(
                "quotas on the right clock",
                lambda: all(each.diary.quotas[-1]["slot_start"] < ahead for each in rig.phones),
            )
            for phone in rig.every_phone:
                phone.diary.forget_after(ahead)
        else:
            self._set_clocks(0, restart=restart)
        rig.recover()

    def _set_clocks(self, step_s: float, *, restart: bool) -> None:
        for provider in self._rig.providers:
            if restart:
                provider.kill()
            provider.levers.clock_step_s = step_s

    def _lock_store(self) -> None:
        with closing(stored.connect(self._rig.store)) as connection:
            lock = "BEGIN; LOCK blocks, leases IN EXCLUSIVE MODE"
            connection.execute(lock if self._rig.postgres else "BEGIN IMMEDIATE")
            self._hold(_LONG_LOCK_S)

    def _fill_store(self) -> None:
        rig, provider = self._rig, self._any_provider()
        with self._full_disk() if self._small_disk else _no_file_may_grow(provider):
            rig.wait("the alert", lambda: provider.shows("hubbub_store_available 0.0"))
            full_at = time.monotonic()
            time.sleep(0.6)
            self._hold()
            if (status := provider.readiness()) != 503:
                raise SoakError(f"/readyz gave {status} while the store was full")
            if any(phone.answered_up_to > full_at for phone in rig.phones):
                raise SoakError("a receipt came while the store was full")
        rig.recover()
        rig.wait("the alert to end", lambda: provider.shows("hubbub_store_available 1.0"))

    @contextmanager
    def _full_disk(self) -> Iterator[None]:
        """Also takes whatever room comes free meanwhile, as the program that filled it would."""
        ballast, done = self._rig.folder / "ballast", threading.Event()

        def fill() -> None:
            with ballast.open("wb", buffering=0) as file:
                while not done.is_set():
                    try:
                        file.write(bytes(2**20))
                    except OSError:
                        time.sleep(0.001)

        # SQLite would go on for a while in the room that its log already has.
        with closing(stored.connect(self._rig.store)) as connection:
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        filler = threading.Thread(target=fill)
        filler.start()
        try:
            yield
        finally:
            done.set()
            filler.join()
            ballast.unlink(missing_ok=True)


@contextmanager
def _no_file_may_grow(provider: Provider) -> Iterator[None]:
    process = provider.process
    usual = process.rlimit(resource.RLIMIT_FSIZE)
    for writer in (process, *_embedded_brokers(provider)):
        with suppress(psutil.NoSuchProcess):
            writer.rlimit(resource.RLIMIT_FSIZE, (0, usual[1]))
    try:
        yield
    finally:
        # Any child that it started meanwhile has inherited the limit.
        with suppress(psutil.NoSuchProcess):
            process.rlimit(resource.RLIMIT_FSIZE, usual)
            for child in process.children():
                with suppress(psutil.NoSuchProcess):
                    child.rlimit(resource.RLIMIT_FSIZE, usual)


def _embedded_brokers(provider: Provider) -> list[psutil.Process]:
    with suppress(psutil.NoSuchProcess):
        return [
            child
            for child in provider.process.children()
            if child.name() == "nats-server" and child.status() != psutil.STATUS_ZOMBIE
        ]
    return []
