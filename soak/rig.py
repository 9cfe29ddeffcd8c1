"""A trial in one of four set-ups: on loopback behind proxies, or with each part on a test host."""

# The servers come from tests/support, which has no annotations.
# mypy: disable-error-code="no-untyped-call"

import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

from provider.brokers.accounts import Accounts
from provider.people import invites
from provider.people.enrolment import Login, Roster
from provider.rules.map.streets import Streets, Way, Ways
from provider.rules.rewards.cost import Profile
from provider.settings import presets
from provider.store.map import streets
from provider.system.network import free_port
from provider.trial import offering
from provider.trial.folder import Trial
from soak.checker import Poster, Withdrawal
from soak.guests import Guest
from soak.network import Network
from soak.phones import SoakPhone
from soak.providers import Provider, SoakError, failure_of
from soak.proxy import Proxy
from soak.wrapper import Launch
from tests.support.servers.brokers import LOOPBACK, Host, Mosquitto
from tests.support.servers.cluster import Cluster
from tests.support.servers.postgres import Postgres

T = TypeVar("T")

SETUPS = ("nats", "mosquitto", "shared", "cluster")
WELCOME_S = 30
PATIENCE_S = 90
_PHONES = 9
# More people scan each poster at once than it has places.
_PLACES, _SCANNING = 2, 3
# A slot lasts a real second, and the phones want more than there is, so that the pool runs dry.
_SPEED = 60
_QUOTA = {"total": "fixed", "capacity_s": 180, "lease_s": 20, "welcome_s": WELCOME_S}
_FIELD = presets.values_of("field")
_ARMS: dict[str, dict[str, Any]] = {
    "control": {"scheme": "open"},
    # Its caps are a third of each demand, so there is always a pool to burst from.
    "ccp": {"weight": 2, "sigma": 0.4},
    # The field rules, with amounts and a memory to suit slots of a minute.
    "field": _FIELD["quota"] | {"half_life_s": 10 * _SPEED, "per_person_s": 20, "short_look_s": 10},
}
_BY_CHANCE = {"factor": 3, "chance": 0.5, "hours": "0-24"}
# Half of the phones' square has the task, and a street runs north every 80 m across all of it.
_TASK = {"factor": 2, "area": [4.83, 45.75, 4.8325, 45.755], "hours": "0-24"}
_WAYS = [
    Way([(4.83 + n / 1000, 45.75), (4.83 + n / 1000, 45.755)], "residential", f"Street {n}")
    for n in range(6)
]


class Rig:
    def __init__(
        self,
        setup: str,
        folder: Path,
        seed: int,
        *,
        early_receipts: bool,
        splits: bool = False,
        posters: int = 0,
    ) -> None:
        self.setup, self.folder, self.splits = setup, folder, splits
        self.trial_folder = folder / "trial"
        self.store = str(self.trial_folder / "hubbub.db")
        self.providers: list[Provider] = []
        self.phones: list[SoakPhone] = []
        self.guests: list[Guest] = []
        self.posters: list[Poster] = []
        self.withdrawals: list[Withdrawal] = []
        self.broker_hosts: list[Host] = []
        self.proxies: dict[str, list[Proxy]] = {}
        self.mosquitto: Mosquitto | None = None
        self.cluster: Cluster | None = None
        self.postgres: Postgres | None = None
        self._seed, self._early_receipts = seed, early_receipts
        self._posters_wanted, self._offers_made = posters, 0

    def __enter__(self) -> Self:
        with ExitStack() as self._parts:
            self._network = self._parts.enter_context(Network()) if self.splits else None
            ports, broker = self._choose_broker()
            brokers = [
                (at.address, port) for at, port in zip(self.broker_hosts, ports, strict=True)
            ]
            inner = brokers if self.splits else self._behind_proxies("provider", brokers)
            if self.setup != "nats":
                broker["url"] = ",".join(f"mqtt://{address}:{port}" for address, port in inner)
            logins = self._create_trial(broker)
            if self.cluster:
                self._parts.enter_context(self.cluster)
            for number in range(2 if self.postgres else 1):
                log_file = self.folder / f"provider{number}.log"
                detour = inner[0][1] if self.setup == "nats" else None
                launch = Launch(
                    folder=self.trial_folder,
                    log_file=log_file,
                    environment={},
                    detour_port=detour,
                    early_receipts=self._early_receipts,
                    host=self._new_host(),
                )
                self.providers.append(Provider(launch))
                self._parts.callback(self.providers[-1].kill)
            self.wait("the providers to start", self.is_ready)
            self._outer = [port for _, port in self._behind_proxies("phones", brokers)]
            for login in logins:
                self.phones.append(self._new_phone(login.user, login.password))
                self.phones[-1].diary.arm = self._arms[login.user]
                self.phones[-1].start()
                self._parts.callback(self.phones[-1].leave)
            self._parts = self._parts.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._parts.close()

    def wait(
        self,
        what: str,
        condition: Callable[[], T],
        *,
        down: Provider | None = None,
        patience_s: float = PATIENCE_S,
    ) -> T:
        """Keep the providers but `down` running until `condition` gives something true."""
        began = time.monotonic()
        while True:
            for provider in self.providers:
                if provider is not down:
                    provider.keep_running()
            if value := condition():
                return value
            if (waited_s := time.monotonic() - began) > patience_s:
                raise SoakError(f"waited {patience_s:g} s for {what}")
            # Many conditions ask a provider over HTTP, which would keep it busy.
            time.sleep(min(0.02 + waited_s / 10, 0.4))

    def failure_of(self, *command: str) -> str:
        return failure_of(self.folder / "command.log", *command, "--dir", self.trial_folder)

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

    def has_burst(self) -> bool:
        replies = (reply for phone in self.phones for reply in list(phone.diary.replies))
        return any(reply["source"] == "burst" for reply in replies)

    def recover(self) -> None:
        self.wait_for_receipts()
        self.wait("/readyz", self.is_ready)

    def carry_on(self, how: str) -> None:
        """Return once every phone has a receipt for a new batch, and a quota for a new slot."""
        since = time.monotonic()
        self.wait(f"receipts {how}", lambda: all(p.answered_up_to > since for p in self.phones))
        self.wait(f"quotas {how}", partial(self.has_quotas_from, self.phones[0].now()))

    def put_up_poster(self) -> None:
        """Its guests go on by themselves, through whatever faults come next."""
        poster = self.posters[len(self.guests) // _SCANNING]
        for number in range(_SCANNING):
            providers = self.providers[:: -1 if number % 2 else 1]
            self.guests.append(Guest(poster, providers, self.store, self.latecomers_phone))
            self.guests[-1].start()
            self._parts.callback(self.guests[-1].leave)

    def make_offer(self) -> None:
        """Each phone then has a draw due, which would otherwise take up to a real minute."""
        self._offers_made += 1
        with Trial.open(self.trial_folder) as trial:
            offering.make(trial, f"triple{self._offers_made}", _BY_CHANCE)

    @property
    def every_phone(self) -> list[SoakPhone]:
        return [*self.phones, *(guest.phone for guest in self.guests if guest.phone)]

    def _new_phone(self, user: str, password: str) -> SoakPhone:
        return SoakPhone(user, password, self._outer, _SPEED, self._seed)

    def latecomers_phone(self, user: str, password: str) -> SoakPhone:
        phone = self._new_phone(user, password)
        phone.set_clock_by(self.phones[0])
        return phone

    def _new_host(self) -> Host:
        return self._network.new_host() if self._network else LOOPBACK

    def _choose_broker(self) -> tuple[list[int], dict[str, Any]]:
        self.broker_hosts = [self._new_host() for _ in range(3 if self.setup == "cluster" else 1)]
        if self.setup == "nats":
            port = free_port()
            return [port], {"port": port}
        if self.setup == "cluster":
            self.cluster = Cluster(self.folder, self.broker_hosts)
            ports = [node.port for node in self.cluster.nodes]
            return ports, {"nats_users_file": str(self.cluster.users_file)}
        self.mosquitto = Mosquitto(
            self.folder / "mosquitto",
            Accounts("unused", {}),
            host=self.broker_hosts[0],
            follows=True,
        )
        self._parts.enter_context(self.mosquitto)
        passwords = str(self.mosquitto.password_file)
        return [self.mosquitto.port], {"password_file": passwords, "shared": self.setup == "shared"}

    def _create_trial(self, broker: dict[str, Any]) -> list[Login]:
        settings: dict[str, dict[str, Any]] = {
            **_FIELD,
            "clock": {"slot_s": _SPEED, "speed": _SPEED},
            "broker": broker,
            "quota": _QUOTA,
            "arms": _ARMS,
            "offers": {"west": _TASK, "triple": _BY_CHANCE},
            "study": {"seed": self._seed},
            # These readings are invented, and a review that noticed would stop the spending.
            "review": _FIELD["review"] | {"trust": False},
        }
        if self.setup in ("shared", "cluster"):
            self.postgres = server = self._parts.enter_context(Postgres(host=self._new_host()))
            self.store = server.new_database()
            port = server.port
            if not self.splits:
                [(_, port)] = self._behind_proxies("store", [(server.host.address, port)])
            settings["store"] = {"url": self.store.replace(f":{server.port}/", f":{port}/")}
        Trial.create(self.trial_folder, settings)
        with Trial.open(self.trial_folder) as trial:
            streets.replace(trial.database, Streets(Ways.of(_WAYS), "Invented"))
            roster = Roster(trial)
            logins = roster.enrol({f"phone{n}": Profile() for n in range(1, _PHONES)})
            logins += roster.enrol({"phone0": Profile()}, as_tests=True)
            self._arms = {row["user"]: row["arm"] or "" for row in roster.listing()}
            for _ in range(self._posters_wanted):
                made = invites.make(trial, places=_PLACES)
                self.posters.append(Poster(number=made.id, token=made.token, places=_PLACES))
        return logins

    def _behind_proxies(self, name: str, ends: list[tuple[str, int]]) -> list[tuple[str, int]]:
        self.proxies[name] = [self._parts.enter_context(Proxy(free_port(), to)) for to in ends]
        return [(LOOPBACK.address, proxy.port) for proxy in self.proxies[name]]
