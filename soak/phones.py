"""Phones that report, spend and ask for draws over plain MQTT, and keep all they are told.

They repeat and reorder their messages, follow docs/protocol.md, and use none of Hubbub's code.
"""

import itertools
import json
import random
import threading
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from soak.checker import Diary

# Phones step on one beat, so that their messages meet in a group, or race through two providers.
_STEP_S = 0.3
_RESEND_S = 1.0
_LONGEST_RESEND_S = 8.0
_SILENCE_S = 6
_WINDOW = 6


class SoakPhone(threading.Thread):
    def __init__(
        self, user: str, password: str, ports: Sequence[int], speed: float, seed: int
    ) -> None:
        super().__init__(daemon=True)
        self.user = user
        self.diary = Diary()
        self.mischief: Counter[str] = Counter()
        # The slot and the seconds of each quota that the ledger held until a repair undid it.
        self.undone: set[tuple[int, float]] = set()
        self.sensing = True
        # While it hoards it sends no batch, and afterwards it sends them in any order.
        self.hoarding = False
        # Set to have it send its recent batches and requests again, newest first.
        self.replay_due = False
        # Batches without a receipt, oldest first, and when each was last sent.
        self.waiting: dict[str, float] = {}
        self.made_at: dict[str, float] = {}
        # When the newest batch that has a receipt was made.
        self.answered_up_to = 0.0
        self._password, self.speed = password, speed
        self._random = random.Random(f"{seed} {user}")
        self._ports = itertools.cycle(self._random.sample(list(ports), len(ports)))
        self._topic = f"hubbub/v1/users/{user}"
        self._leaving = threading.Event()
        self._clock: tuple[float, float] | None = None
        self._sensed_until = self.requests = 0
        self._heard_at = 0.0
        self._place = [45.75 + self._random.random() / 200, 4.83 + self._random.random() / 200]

    def leave(self) -> None:
        self._leaving.set()

    def set_clock_by(self, other: "SoakPhone") -> None:
        """A latecomer's first receipt might come from a provider whose clock is stepped."""
        self._clock = other._clock

    def now(self) -> float:
        """The trial clock as the first receipt gave it, so that later steps do not move it."""
        assert self._clock is not None
        return self._clock[0] + (time.monotonic() - self._clock[1]) * self.speed

    def run(self) -> None:
        while not self._leaving.wait(0.1):
            name = f"{self.user}x{self._random.getrandbits(40):x}"
            self._client = client = mqtt.Client(CallbackAPIVersion.VERSION2, name)
            client.username_pw_set(self.user, self._password)
            client.on_connect = self._subscribe
            client.on_message = lambda _, __, message: self._hear(message)
            with suppress(OSError):
                client.connect("127.0.0.1", next(self._ports))
                self._converse()
            if connection := client.socket():
                connection.close()

    def _subscribe(self, *_: object) -> None:
        self._client.subscribe(f"{self._topic}/down/#")

    def _converse(self) -> None:
        due = self._heard_at = time.monotonic()
        while not self._leaving.is_set():
            if self._client.loop(_STEP_S - time.monotonic() % _STEP_S) != mqtt.MQTT_ERR_SUCCESS:
                return
            if (now := time.monotonic()) > self._heard_at + _SILENCE_S:
                return
            if now >= due and self._client.is_connected():
                due = now + _STEP_S - now % _STEP_S
                self._step(now)

    def _step(self, now: float) -> None:
        if self._clock is None:
            self._send("readings", {"id": "ping", "readings": []})
            return
        chance = self._random.random
        if self.sensing and len(self.waiting) < _WINDOW:
            self._sense(now)
        due = [name for name in self.waiting if self._is_due(name, now)]
        # A batch that is held back is overtaken by the next.
        for name in self._random.sample(due, len(due)):
            if self.hoarding or chance() < 0.15:
                self.mischief["held back"] += 1
            else:
                self.waiting[name] = now
                self._send("readings", {"id": name, "readings": self.diary.batches[name]})
        if self.replay_due:
            self._replay()
        if chance() < 0.15:
            self._send("offers", {"id": "o"})
        # Map replies cost most, and a provider that lags must not be buried in requests for them.
        if len(self.waiting) >= _WINDOW // 2:
            return
        # A demand has no receipt, and only one that arrived brings quotas once sensing has ended.
        if chance() < 0.2:
            self._send("demand", {"demand_s": self._random.randint(10, 40), "standing": True})
        if not self.sensing:
            return
        if chance() < 0.15 and self.diary.batches:
            self.mischief["repeated"] += 1
            name = f"b{max(0, len(self.diary.batches) - self._random.randint(1, 30))}"
            again = self._random.choice([name, f"{name}+again"])
            self._send("readings", {"id": again, "readings": self.diary.batches[name]})
        if chance() < 0.5:
            self.requests += 1
            self._send("service", {"id": f"r{self.requests}", "streets": chance() < 0.5})
        if chance() < 0.1:
            self.mischief["repeated"] += 1
            self._send("service", {"id": f"r{self.requests - self._random.randint(0, 3)}"})
        if chance() < 0.3:
            self._end_look(self.requests - self._random.choice([0, 0, 0, 1, 3]))

    def _end_look(self, number: int) -> None:
        """It may be a repeat, or come late. Every other one names its lease."""
        named = {"lease": f"r{number}"} if number % 2 else {}
        self._send("service", {"id": f"d{number}", "done": True, **named})

    def _is_due(self, name: str, now: float) -> bool:
        """All but the oldest back off, or a slow provider would be buried in copies."""
        sent = self.waiting[name]
        if name == next(iter(self.waiting)):
            return now - sent > _RESEND_S
        return now - sent > min(_RESEND_S + sent - self.made_at[name], _LONGEST_RESEND_S)

    def _replay(self) -> None:
        for back, name in enumerate(list(self.diary.batches)[: -_WINDOW - 1 : -1]):
            self.mischief["repeated"] += 2
            self._send("readings", {"id": name, "readings": self.diary.batches[name]})
            self._send("service", {"id": f"r{self.requests - back}"})
            self._end_look(self.requests - back)
        self.replay_due = False

    def _sense(self, now: float) -> None:
        until = int(self.now())
        readings = []
        for second in range(max(self._sensed_until, until - 60), until):
            self._place = [round(x + self._random.uniform(-2e-5, 2e-5), 6) for x in self._place]
            level = round(self._random.gauss(60, 5), 1)
            lat, lon = self._place
            readings.append({"time": second, "lat": lat, "lon": lon, "laeq_db": level})
        if readings:
            name = f"b{len(self.diary.batches)}"
            self._sensed_until = until
            self.diary.batches[name], self.made_at[name] = readings, now
            self.waiting[name] = now - 2 * _RESEND_S

    def _send(self, kind: str, body: dict[str, Any]) -> None:
        self._client.publish(f"{self._topic}/up/{kind}", json.dumps(body), qos=1)

    def _hear(self, message: mqtt.MQTTMessage) -> None:
        self._heard_at = time.monotonic()
        if not message.payload:
            return
        kind, body = message.topic.rpartition("/")[2], json.loads(message.payload)
        # A broker that crashed may bring back what it retained before a repair of the clock.
        if message.retain and (body.get("slot_start"), body.get("quota_s")) in self.undone:
            return
        if kind != "receipt":
            diary = self.diary
            kept = {"quota": diary.quotas, "service": diary.replies, "offers": diary.offers}
            kept.get(kind, diary.errors).append(body)
        elif self._clock is None:
            self._clock = (body["now"], self._heard_at)
        elif (name := body["id"].partition("+")[0]) in self.made_at:
            self.diary.receipts.append({**body, "id": name})
            self.waiting.pop(name, None)
            self.answered_up_to = max(self.answered_up_to, self.made_at[name])
