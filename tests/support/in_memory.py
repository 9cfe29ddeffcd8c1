"""A provider joined to its users in memory, on a clock that the test moves by hand."""

import itertools
import json

from prometheus_client import CollectorRegistry

from hubbub.protocol import topics
from provider.brokers.connection import Incoming
from provider.people.enrolment import Roster
from provider.rules.rewards.cost import Profile
from provider.serve.metrics import Metrics
from provider.serve.transactions import Transactions
from provider.store.ledger import times

# Monday 2026-12-21, 12:00 UTC.
NOON = 1_797_854_400
LYON = (45.7578, 4.832)
DEGREES_PER_M = 1 / 111_195


def reading(time, north_m=0, **fields):
    """A sound reading, this far north of the middle of Lyon."""
    lat, lon = LYON
    sound = {"lat": lat + north_m * DEGREES_PER_M, "lon": lon, "accuracy_m": 8, "laeq_db": 60}
    return {"time": time, **sound, **fields}


def walk(start, seconds, north_m=0, speed=1.4, **fields):
    return [reading(start + step, north_m + step * speed, **fields) for step in range(seconds)]


def really(trial, now):
    """Confirms that it is this late, as `hubbub clock --confirm` does, and returns the time."""
    with trial.database.write() as connection:
        times.confirm(connection, now)
    return now


class InMemoryProvider:
    """The users' side of a `Transactions`. A name is enrolled when it is first used."""

    def __init__(self, trial, now=NOON + 1800):
        self.trial = trial
        self.now = now
        self._known = set()
        self._ids = itertools.count()
        self.restart()

    def restart(self):
        self.registry = CollectorRegistry()
        self.transactions = Transactions(self.trial, Metrics(self.registry), self.now)

    def enrol(self, name, **profile):
        Roster(self.trial).enrol({name: Profile(**profile)}, exist_ok=True)
        self._known.add(name)

    def send_all(self, messages):
        """(user, kind, document or bytes) in, in one group; (user, kind, document) out."""
        incoming = []
        for user, kind, body in messages:
            if user not in self._known:
                self.enrol(user)
            payload = body if isinstance(body, bytes) else json.dumps(body).encode()
            incoming.append(Incoming(topics.up(user, kind), payload))
        return decoded(self.transactions.handle(incoming, self.now))

    def send(self, user, kind, body):
        replies = self.send_all([(user, kind, body)])
        return replies[0][2] if replies else None

    def upload(self, user, readings, **fields):
        batch = {"id": f"b{next(self._ids)}", "readings": readings, **fields}
        return self.send(user, "readings", batch)

    def demand(self, user, seconds, standing=False):
        assert self.send(user, "demand", {"demand_s": seconds, "standing": standing}) is None

    def request(self, user, request_id=None, **fields):
        return self.send(user, "service", {"id": request_id or f"r{next(self._ids)}", **fields})

    def spend(self, user):
        """Take lease after lease until a denial, and return every reply."""
        replies = [self.request(user)]
        while replies[-1]["source"] != "denied":
            self.now = replies[-1]["until"]
            replies.append(self.request(user))
        return replies

    def close(self, slots=1):
        """Move to the start of a later slot, and return the quotas by user. The time is real."""
        self.now = self.transactions.slot.end + (slots - 1) * self.trial.settings.clock.slot_s
        published = decoded(self.transactions.close_if_due(self.now))
        if slots > 1:
            really(self.trial, self.now)
        return {user: body for user, kind, body in published if kind == "quota"}

    def metric(self, name, **labels):
        return self.registry.get_sample_value(f"hubbub_{name}", labels)


def decoded(outgoing):
    return [
        (message.topic.split("/")[-3], message.topic.split("/")[-1], json.loads(message.payload))
        for message in outgoing
    ]
