"""Honest phones that send at a steady pace, and time each receipt."""

import itertools
import json
import socket
import threading
import time
from typing import Any, Self

import paho.mqtt.client as mqtt

from benchmarks.inputs import traffic


class Prober:
    """`times` holds, for each batch, when it was sent and how long its receipt took.

    If `asking`, every tenth batch comes with a map request, and `replies_s` times those granted.
    """

    def __init__(
        self, port: int, start: float, per_s: float, people: int = 200, *, asking: bool = False
    ) -> None:
        self.replies_s: list[float] = []
        self._asking = asking
        self._asked: dict[str, float] = {}
        self.times: list[tuple[float, float]] = []
        self.walkers = traffic.Walkers(people, start, seed=1)
        self.walkers.names = [f"honest{number}" for number in range(people)]
        self._per_s = per_s
        self._sent: dict[tuple[str, str], float] = {}
        self._stop = threading.Event()
        self._client = traffic.client(port)
        self._client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client.on_message = self._on_receipt
        for name in self.walkers.names:
            self._client.subscribe(f"hubbub/v1/users/{name}/down/receipt")
        if asking:
            self._client.subscribe(replies := "hubbub/v1/users/+/down/service")
            self._client.message_callback_add(replies, self._on_reply)
        self._thread = threading.Thread(target=self._run)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop.set()
        self._thread.join()
        deadline = time.perf_counter() + 30
        while (self._sent or self._asked) and time.perf_counter() < deadline:
            self._client.loop(0.1)
        # A receipt that never came must count as the slowest, not be left out.
        self.times += [(at, float("inf")) for at in self._sent.values()]
        self.replies_s += [float("inf")] * len(self._asked)
        self._client.disconnect()

    def between(self, start: float, end: float) -> list[float]:
        return sorted(took_s for at, took_s in self.times if start <= at < end)

    def _run(self) -> None:
        due, numbers = time.perf_counter(), itertools.count()
        while True:
            for topic, payload in self.walkers.batches(60):
                due += 1 / self._per_s
                while (wait_s := due - time.perf_counter()) > 0:
                    self._client.loop(wait_s)
                if self._stop.is_set():
                    return
                self._sent[topic.split("/")[3], json.loads(payload)["id"]] = time.perf_counter()
                self._client.publish(topic, payload, qos=1)
                if self._asking and not (number := next(numbers)) % 10:
                    self._ask(f"walker{number // 10}")

    def _ask(self, name: str) -> None:
        """As a phone's screen would, for about a square kilometre."""
        self._asked[name] = time.perf_counter()
        request = {"id": "map", "bbox": [4.82, 45.745, 4.833, 45.754]}
        self._client.publish(f"hubbub/v1/users/{name}/up/service", json.dumps(request), qos=1)

    def _on_reply(self, _: Any, __: Any, message: mqtt.MQTTMessage) -> None:
        if (
            at := self._asked.pop(message.topic.split("/")[3], 0)
        ) and b"laeq_db" in message.payload:
            self.replies_s.append(time.perf_counter() - at)

    def _on_receipt(self, _: Any, __: Any, message: mqtt.MQTTMessage) -> None:
        key = message.topic.split("/")[3], json.loads(message.payload)["id"]
        if at := self._sent.pop(key, None):
            self.times.append((at, time.perf_counter() - at))
