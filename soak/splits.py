"""Faults of the network between hosts. What is cut off must fall silent, and the rest carry on."""

# The servers come from tests/support, which has no annotations.
# mypy: disable-error-code="no-untyped-call"

import itertools
import random
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial

from provider.trial.folder import Trial
from soak.network import losing
from soak.providers import Provider, SoakError
from soak.rig import Rig
from tests.support.servers.brokers import Host, system_program

# A leader gives way after 12 s without its broker, once a try of 5 s to connect has ended.
_GIVE_WAY_S = 25
_WAYS = {
    "from the {}": ("out", "in"),
    "from the {}, losing only what it sends": ("out",),
    "from the {}, losing only what it is sent": ("in",),
}


class Splits:
    def __init__(self, rig: Rig, chance: random.Random) -> None:
        self._rig, self._random = rig, chance

    def deck(self) -> dict[str, Callable[[], None]]:
        deck: dict[str, Callable[[], None]] = {}
        for words, ways in _WAYS.items():
            deck[f"split a provider {words.format('store')}"] = partial(self._from_store, ways)
            deck[f"split a provider {words.format('broker')}"] = partial(self._from_broker, ways)
            if self._rig.cluster:
                deck[f"split a node {words.format('cluster')}"] = partial(self._from_cluster, ways)
        return deck

    def _from_store(self, ways: tuple[str, ...]) -> None:
        rig, provider = self._rig, self._busy_provider()
        assert rig.postgres
        with _split(provider.host, [rig.postgres.host], ways), self._silent(provider):
            rig.wait("/readyz to fail without the store", lambda: provider.readiness() == 503)
            rig.carry_on("without a provider's store")
        rig.recover()

    def _from_broker(self, ways: tuple[str, ...]) -> None:
        rig, provider = self._rig, self._busy_provider()
        # One that still hears the broker stores what it hears, and may rightly answer it.
        judged = self._silent(provider, closing=True) if "in" in ways else nullcontext()
        with _split(provider.host, rig.broker_hosts, ways), judged:
            deadline = time.monotonic() + _GIVE_WAY_S
            for what, condition in {
                "/readyz to fail without the broker": lambda: provider.readiness() == 503,
                "it to give up the lead": lambda: provider.shows("hubbub_leader 0.0"),
            }.items():
                rig.wait(what, condition, patience_s=deadline - time.monotonic())
            with self._silent(provider):
                rig.carry_on("without a provider's broker")
        rig.recover()

    def _from_cluster(self, ways: tuple[str, ...]) -> None:
        """The leader's node. It and the phones can still reach it, and must leave it."""
        rig = self._rig
        assert rig.cluster
        with self._busy_provider().host.inside():
            listing = [
                system_program("ss", "iproute2"),
                "--tcp",
                "--numeric",
                "state",
                "established",
            ]
            peers = subprocess.check_output(listing, text=True).split()
        node, *others = sorted(
            rig.cluster.nodes, key=lambda each: f"{each.host.address}:{each.port}" not in peers
        )
        with _split(node.host, [other.host for other in others], ways):
            rig.carry_on(f"with {node.folder.name} cut off")
        for each in rig.cluster.nodes:
            rig.wait(f"{each.folder.name} to catch up", each.is_current)
        rig.recover()

    def _busy_provider(self) -> Provider:
        """One that takes messages, which one that stands by does not."""
        rig, busy = self._rig, "hubbub_broker_connected 1.0"
        rig.recover()
        found = rig.wait("a busy provider", lambda: [p for p in rig.providers if p.shows(busy)])
        return self._random.choice(found)

    @contextmanager
    def _silent(self, provider: Provider, *, closing: bool = False) -> Iterator[None]:
        """It may finish answering what came before the split.

        With `closing` it may close slots, as a leader does until it has missed its broker.
        """
        rig, split_at = self._rig, time.monotonic()
        made = {phone.user: phone.made_at for phone in rig.phones}
        asked = {phone.user: phone.requests for phone in rig.phones}
        with provider.overheard() as said:
            with Trial.open(rig.trial_folder) as trial:
                now = trial.now()
            yield
        for user, kind, body in said:
            if user in made and (
                (kind == "receipt" and made[user].get(body["id"], 0) > split_at)
                or (kind == "service" and int(body["id"][1:]) > asked[user])
                or (kind == "quota" and body["slot_start"] > now and not closing)
            ):
                raise SoakError(f"a provider that was cut off sent {user} the {kind} {body}")


def _split(host: Host, others: list[Host], ways: tuple[str, ...]) -> AbstractContextManager[None]:
    return losing(
        (host, other) if way == "out" else (other, host)
        for other, way in itertools.product(others, ways)
    )
