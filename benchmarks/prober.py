"""Honest phones that send at a steady pace, and time each receipt."""

import json
import socket
import threading
import time
from typing import Any, Self

import paho.mqtt.client as mqtt

from benchmarks import traffic


class Prober:
    """`times` holds, for each batch, when it was sent and how long its receipt took."""

    def __init__(self, port: int, start: float, per_s: float, people: int = 200) -> None:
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
        self._thread = threading.Thread(target=self._run)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop.set()
        self._thread.join()
        deadline = time.perf_counter() + 30
        while self._sent and time.perf_counter() < deadline:
            self._client.loop(0.1)
        # A receipt that never came must count as the slowest, not be left out.
        self.times += [(at, float("inf")) for at in self._sent.values()]
        self._client.disconnect()

    def between(self, start: float, end: float) -> list[float]:
        return sorted(took_s for at, took_s in self.times if start <= at < end)

    def _run(self) -> None:
        due = time.perf_counter()
        while True:
            for topic, payload in self.walkers.batches(60):
                due += 1 / self._per_s
                while (wait_s := due - time.perf_counter()) > 0:
                    self._client.loop(wait_s)
                if self._stop.is_set():
                    return
                self._sent[topic.split("/")[3], json.loads(payload)["id"]] = time.perf_counter()
                self._client.publish(topic, payload, qos=1)

    def _on_receipt(self, _: Any, __: Any, message: mqtt.MQTTMessage) -> None:
        key = message.topic.split("/")[3], json.loads(message.payload)["id"]
        if at := self._sent.pop(key, None):
            self.times.append((at, time.perf_counter() - at))
