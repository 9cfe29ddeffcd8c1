"""Messages as walking phones send them, and the means to leave them waiting at a broker."""

import time
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np
import paho.mqtt.client as mqtt

from hubbub.protocol import topics
from hubbub.protocol.messages import Batch, Reading, encode
from provider.rules.map.streets import Streets, Way, Ways

Message = tuple[str, bytes]

_DEGREES_PER_M = 1 / 111_195


class Walkers:
    """People who walk at 1.4 m/s over a square of 5 km, with a reading every `reading_s`."""

    def __init__(self, people: int, start: float, reading_s: float = 1, seed: int = 0) -> None:
        self.names = [f"walker{number}" for number in range(people)]
        self.now = start
        self._reading_s = reading_s
        self._rng = np.random.default_rng(seed)
        self._place = self._rng.uniform(0, 5000, (people, 2))
        self._heading = self._rng.uniform(0, 2 * np.pi, people)

    def onward(self, size: int) -> tuple[np.ndarray, ...]:
        """Latitudes, longitudes, accuracies and levels of the next readings, a row to a person."""
        rng, people = self._rng, len(self.names)
        heading = self._heading[:, None] + rng.normal(0, 0.05, (people, size)).cumsum(axis=1)
        steps = 1.4 * self._reading_s * np.stack([np.sin(heading), np.cos(heading)], axis=2)
        path = self._place[:, None] + steps.cumsum(axis=1)
        self._place, self._heading = path[:, -1], heading[:, -1]
        north, east = np.abs((path + 5000) % 10_000 - 5000).transpose(2, 0, 1)
        level = 58 + 7 * np.sin(north / 170) + 5 * np.cos(east / 230)
        return (
            (45.73 + (north + rng.normal(0, 2, north.shape)) * _DEGREES_PER_M).round(6),
            (4.8 + (east + rng.normal(0, 2, north.shape)) * _DEGREES_PER_M * 1.43).round(6),
            rng.integers(4, 15, north.shape).astype(float),
            (level + rng.normal(0, 3, north.shape)).round(1),
        )

    def batches(self, size: int) -> Iterator[Message]:
        """The next batch of each."""
        times = (self.now + np.arange(size) * self._reading_s).round(3).tolist()
        self.now += size * self._reading_s
        for name, *own in zip(self.names, *self.onward(size), strict=True):
            readings = [
                Reading(time=at, lat=lat, lon=lon, accuracy_m=accuracy, laeq_db=db, duration_s=1)
                for at, lat, lon, accuracy, db in zip(
                    times, *(column.tolist() for column in own), strict=True
                )
            ]
            yield topics.up(name, "readings"), encode(Batch(id=f"b{times[0]}", readings=readings))


def street_grid() -> Streets:
    """Blocks of 150 m in a square of 12 km round the walkers. Every fifth street is busy."""
    lon, lat = np.linspace(4.75, 4.91, 81), np.linspace(45.705, 45.815, 81)
    points = np.stack(np.meshgrid(lon, lat), axis=2)
    lines = enumerate([*points, *points.transpose(1, 0, 2)])
    return Streets(Ways.of(Way(line, "residential" if n % 5 else "primary") for n, line in lines))


def backlog(people: int, messages: int, size: int) -> list[Message]:
    """Messages whose last readings were taken just now."""
    rounds = messages // people
    walkers = Walkers(people, time.time() - rounds * size)
    return [message for _ in range(rounds) for message in walkers.batches(size)]


def client(port: int, client_id: str = "", **options: bool) -> mqtt.Client:
    made = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, client_id, **options)
    made.max_inflight_messages = 0
    made.connect("127.0.0.1", port)
    while not made.is_connected():
        made.loop(0.1)
    return made


def publish(port: int, messages: Iterable[Message], *, retain: bool = False) -> float:
    """At QoS 1 with a window of 200. Returns the seconds until the last was acknowledged."""
    sender = client(port)
    waiting: deque[mqtt.MQTTMessageInfo] = deque()

    def drain(to: int) -> None:
        while len(waiting) > to:
            if waiting[0].is_published():
                waiting.popleft()
            else:
                sender.loop(1)

    began = time.perf_counter()
    for topic, payload in messages:
        waiting.append(sender.publish(topic, payload, qos=1, retain=retain))
        drain(200)
    drain(0)
    took_s = time.perf_counter() - began
    sender.disconnect()
    return took_s


def open_session(port: int, client_id: str) -> None:
    """From now on the broker queues everything that users send for this client."""
    session = client(port, client_id, clean_session=False)
    confirmed = []
    session.on_subscribe = lambda *_: confirmed.append(True)
    session.subscribe(topics.EVERY_UP, qos=1)
    while not confirmed:
        session.loop(0.1)
    session.disconnect()
