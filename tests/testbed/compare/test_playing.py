"""A comparison must give what the provider itself gives when the same people come to it."""

import dataclasses
import heapq
import itertools
import math

import numpy as np
import pytest

from hubbub.protocol.messages import Batch, encode
from phone_sim import draws
from phone_sim.population import populate
from phone_sim.reactions import Model
from provider.store import ledger
from testbed.compare.comparison import set_scenario
from testbed.compare.crowd import Crowd
from testbed.compare.playing import play
from testbed.simulated_users import profile_of
from tests.support.in_memory import NOON

SLOTS = range(NOON, NOON + 5 * 3600, 3600)
REPEAT = 60


class Live:
    """People at a real provider, a message and a lease at a time."""

    def __init__(self, in_memory, people):
        self.in_memory, self.people = in_memory, people
        self.queue, self.order = [], itertools.count()
        self.gone = set()
        for person in people:
            in_memory.enrol(person.name, **dataclasses.asdict(profile_of(person)))
            for arrival, readings in batches(person):
                self.at(arrival, self.uploading(person, readings))

    def at(self, time, steps):
        heapq.heappush(self.queue, (time, next(self.order), steps))

    def run_slot(self, start):
        for person in self.people:
            if start > SLOTS[0] and person.name not in self.gone:
                self.at(start, self.looking(person.name, person.map_use(start, 3600)))
        while self.queue and self.queue[0][0] < start + 3600:
            self.in_memory.now, _, steps = heapq.heappop(self.queue)
            if (wakes := next(steps, math.inf)) < start + 3600:
                self.at(wakes, steps)

    def uploading(self, person, readings):
        if person.name not in self.gone:
            batch = encode(Batch(id="0" * 16, network=person.network, readings=readings))
            padding = b" " * (REPEAT - 1) * (len(encode(readings)) - 1)
            self.in_memory.send(person.name, "readings", batch + padding)
        yield from ()

    def looking(self, name, use):
        wanted_s = until = 0
        for opens_at in use.opens_at:
            wanted_s += use.actual_s / len(use.opens_at)
            while wanted_s > 1e-6:
                yield max(opens_at, until)
                reply = self.in_memory.request(name)
                if reply["source"] == "denied":
                    return
                wanted_s, until = wanted_s - reply["charged_s"], reply["until"]


def batches(person):
    period_s, spots = person.upload_s, person.dead_spots(SLOTS.start, SLOTS.stop)
    due = period_s * (SLOTS.start // period_s + draws.uniform(person.name, "upload", 0).item())
    waiting = person.readings(SLOTS.start, SLOTS.stop).messages()
    while waiting:
        ready = [reading for reading in waiting if reading.time + reading.duration_s <= due]
        if ready:
            yield next((found for lost, found in spots if lost <= due < found), due), ready
        waiting, due = waiting[len(ready) :], due + period_s


@pytest.mark.parametrize(("scheme", "capacity_s"), [("itf-ccp", 2500), ("ea", 3500)])
def test_quotas_and_spending_equal_the_real_providers(open_in_memory, scheme, capacity_s):
    rules = {"scheme": scheme, "capacity_s": capacity_s, "qos_target_bits": 15, "lease_s": 90}
    in_memory = open_in_memory(quota=rules)
    # Neighbours share cells, so one person's leaving changes what the others earn.
    people = [
        dataclasses.replace(person, home=(900.0, 900.0), work=(900.0, 900.0), upload_s=600)
        for person in populate(7, seed=3, reading_s=60)
    ]
    model = Model({"overstating": 1, "advised": 1, "leaving": 4}, tolerance=1, patience_slots=1)
    settings = in_memory.trial.settings
    scenario = set_scenario(Crowd("", people, SLOTS, REPEAT), model, 3, settings)
    run = list(play(scenario, settings))

    live = Live(in_memory, people)
    live.run_slot(SLOTS[0])
    for played in run:
        for person, demand_s in zip(people, played.demand_s.tolist(), strict=True):
            in_memory.demand(person.name, demand_s)
        in_memory.close()
        live.run_slot(played.start)
        live.gone = {p.name for p, stays in zip(people, played.stays, strict=True) if not stays}

        slot, spent = in_memory.transactions.slot, played.spending
        with in_memory.trial.database.read() as connection:
            entries = {entry.user: entry for entry in ledger.entries(connection, slot.start)}
        ours = {"contribution": played.contribution, "quota_s": played.quota_s}
        for name, column in (ours | {"used_s": spent.used_s, "burst_s": spent.burst_s}).items():
            real = [getattr(entries.get(person.name), name, 0) for person in people]
            assert column == pytest.approx(real, abs=1e-4), name
        assert (slot.start, slot.participants) == (played.start, played.totals.participants)
        assert slot.welfare == pytest.approx(played.totals.welfare)
        assert slot.welcome_s == pytest.approx(spent.welcome_s.sum(), abs=1e-4)
        assert slot.denials == spent.denied.sum()

    # The case is only proof if it reaches every path.
    assert all(np.any(column) for column in zip(*(p.spending for p in run), strict=True))
    assert not run[-3].stays.all()
    assert any(not intake.evidence.earning.all() for intake in scenario.intakes)
    assert len({cost for played in run for cost in played.cost}) > len(people)
