"""A trial on loopback in one of four set-ups, with a proxy on every connection."""

# The servers come from tests/support, which has no annotations.
# mypy: disable-error-code="no-untyped-call"

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self, TypeVar

from provider.brokers.accounts import Accounts
from provider.people.enrolment import Login, Roster
from provider.rules.cost import Profile
from provider.trial.folder import Trial
from soak.phones import SoakPhone
from soak.providers import Provider, SoakError
from soak.proxy import Proxy
from soak.wrapper import Launch
from tests.support.brokers import Mosquitto, free_port
from tests.support.cluster import Cluster
from tests.support.postgres import Postgres

T = TypeVar("T")

SETUPS = ("nats", "mosquitto", "shared", "cluster")
WELCOME_S = 30
PATIENCE_S = 90
_PHONES = 9
# A slot lasts a real second, and the phones want more than there is, so that the pool runs dry.
_SPEED = 60
_QUOTA = {"total": "fixed", "capacity_s": 180, "lease_s": 10, "welcome_s": WELCOME_S}
_ARMS: dict[str, dict[str, Any]] = {
    "control": {"scheme": "open"},
    "ccp": {"weight": 2},
    "fading": {"scheme": "idf", "half_life_s": 10 * _SPEED},
}


class Rig:
    def __init__(self, setup: str, folder: Path, seed: int, *, early_receipts: bool) -> None:
        self.setup, self.folder = setup, folder
        self.trial_folder = folder / "trial"
        self.store = str(self.trial_folder / "hubbub.db")
        self.providers: list[Provider] = []
        self.phones: list[SoakPhone] = []
        self.proxies: dict[str, list[Proxy]] = {}
        self.mosquitto: Mosquitto | None = None
        self.cluster: Cluster | None = None
        self.postgres: Postgres | None = None
        self._seed, self._early_receipts = seed, early_receipts

    def __enter__(self) -> Self:
        with ExitStack() as self._parts:
            ports, broker = self._choose_broker()
            inner = self._behind_proxies("provider", ports)
            if self.setup != "nats":
                broker["url"] = ",".join(f"mqtt://127.0.0.1:{port}" for port in inner)
            logins = self._create_trial(broker)
            if self.cluster:
                self._parts.enter_context(self.cluster)
            for number in range(2 if self.postgres else 1):
                log_file = self.folder / f"provider{number}.log"
                detour = inner[0] if self.setup == "nats" else None
                launch = Launch(self.trial_folder, log_file, {}, detour, self._early_receipts)
                self.providers.append(Provider(launch))
                self._parts.callback(self.providers[-1].kill)
            self.wait("the providers to start", self.is_ready)
            outer = self._behind_proxies("phones", ports)
            for login in logins:
                self.phones.append(SoakPhone(login.user, login.password, outer, _SPEED, self._seed))
                self.phones[-1].diary.arm = self._arms[login.user]
                self.phones[-1].start()
                self._parts.callback(self.phones[-1].leave)
            self._parts = self._parts.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._parts.close()

    def wait(self, what: str, condition: Callable[[], T], *, down: Provider | None = None) -> T:
        """Keep the providers but `down` running until `condition` gives something true."""
        deadline = time.monotonic() + PATIENCE_S
        while True:
            for provider in self.providers:
                if provider is not down:
                    provider.keep_running()
            if value := condition():
                return value
            if time.monotonic() > deadline:
                raise SoakError(f"waited {PATIENCE_S} s for {what}")
            time.sleep(0.02)

    def is_ready(self) -> bool:
        return all(provider.readiness() == 200 for provider in self.providers)

    def wait_for_receipts(self) -> None:
        """Return once every phone has heard a receipt that it had not heard before."""
        before = [(phone, len(phone.diary.receipts)) for phone in self.phones]
        self.wait("receipts", lambda: all(len(each.diary.receipts) > n for each, n in before))

    def has_quotas_from(self, trial_time: float) -> bool:
        """Whether every phone's last quota is for a slot that began no earlier than this."""
        heard = (phone.diary.quotas for phone in self.phones)
        return all(quotas and quotas[-1]["slot_start"] >= trial_time for quotas in heard)

    def recover(self) -> None:
        self.wait_for_receipts()
        self.wait("/readyz", self.is_ready)

    def _choose_broker(self) -> tuple[list[int], dict[str, Any]]:
        if self.setup == "nats":
            port = free_port()
            return [port], {"port": port}
        if self.setup == "cluster":
            self.cluster = Cluster(self.folder)
            ports = [node.port for node in self.cluster.nodes]
            return ports, {"nats_users_file": str(self.cluster.users_file)}
        self.mosquitto = Mosquitto(self.folder / "mosquitto", Accounts("unused", {}))
        self._parts.enter_context(self.mosquitto)
        passwords = str(self.mosquitto.password_file)
        return [self.mosquitto.port], {"password_file": passwords, "shared": self.setup == "shared"}

    def _create_trial(self, broker: dict[str, Any]) -> list[Login]:
        settings: dict[str, dict[str, Any]] = {
            "clock": {"slot_s": _SPEED, "speed": _SPEED},
            "broker": broker,
            "quota": _QUOTA,
            "arms": _ARMS,
            "study": {"seed": self._seed},
            # These readings are invented, and a review that noticed would stop the spending.
            "review": {"trust": False},
        }
        if self.setup in ("shared", "cluster"):
            self.postgres = server = self._parts.enter_context(Postgres())
            self.store = server.new_database()
            (port,) = self._behind_proxies("store", [server.port])
            settings["store"] = {"url": self.store.replace(f":{server.port}/", f":{port}/")}
        Trial.create(self.trial_folder, settings)
        # It would ask the operator to reload Mosquitto, which is done below.
        logging.getLogger(Roster.__module__).setLevel(logging.ERROR)
        with Trial.open(self.trial_folder) as trial:
            roster = Roster(trial)
            logins = roster.enrol({f"phone{n}": Profile() for n in range(1, _PHONES)})
            logins += roster.enrol({"phone0": Profile()}, as_tests=True)
            self._arms = {row["user"]: row["arm"] or "" for row in roster.listing()}
        if self.mosquitto:
            self.mosquitto.reload()
        return logins

    def _behind_proxies(self, name: str, ports: list[int]) -> list[int]:
        self.proxies[name] = [self._parts.enter_context(Proxy(free_port(), to)) for to in ports]
        return [proxy.port for proxy in self.proxies[name]]
