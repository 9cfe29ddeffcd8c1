"""A comparison must give what the provider itself gives when the same people come to it."""

import copy
import dataclasses
import heapq
import itertools
import json
import math

import numpy as np
import pytest

from hubbub.protocol.messages import Batch, encode
from phone_sim import cheats, draws
from phone_sim.diary import USUAL_ROUTE, Diary, Look, Outing
from phone_sim.population import populate
from phone_sim.reactions import Model
from phone_sim.twins import sitter, twin
from phone_sim.volunteers import recruit
from provider.review.steps import review
from provider.settings import file
from provider.settings.presets import values_of
from provider.store.ledger import stored_quotas
from testbed.fleet.simulated_users import profile_of
from testbed.simulation.crowd import Crowd
from testbed.simulation.playing import play, set_scenario
from testbed.simulation.spending import Spending
from tests.support.in_memory import NOON
from tests.support.trials.studies import ARMS, arms_of

SLOTS = range(NOON, NOON + 5 * 3600, 3600)
REPEAT = 60


class Live:
    """People at a real provider, a message and a lease at a time."""

    def __init__(self, in_memory, people, repeat=REPEAT):
        self.in_memory, self.people, self.repeat = in_memory, people, repeat
        self.hints = {}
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
            padding = b" " * (self.repeat - 1) * (len(encode(readings)) - 1)
            self.in_memory.send(person.name, "readings", batch + padding)
        yield from ()

    def looking(self, name, use):
        wanted_s = until = 0
        for opens_at in use.opens_at:
            wanted_s += use.actual_s / len(use.opens_at)
            while wanted_s > 1e-6:
                yield max(opens_at, until)
                reply = self.in_memory.request(name, bbox=use.bbox)
                if reply["source"] == "denied":
                    return
                until = reply.get("retry_at") or reply["until"]
                wanted_s -= until - reply["now"]
                self.hints[name] = reply.get("hints")
            if use.ends_looks and wanted_s < 0:
                until, wanted_s = until + wanted_s, 0
                yield until
                self.in_memory.request(name, done=True)

    def check(self, played):
        slot, spent = self.in_memory.transactions.slot, played.spending
        with self.in_memory.trial.database.read() as connection:
            entries = {entry.user: entry for entry in stored_quotas.entries(connection, slot.start)}
        ours = {"contribution": played.contribution, "quota_s": played.quota_s}
        for name, column in (ours | {"used_s": spent.used_s, "burst_s": spent.burst_s}).items():
            real = [getattr(entries.get(person.name), name, 0) for person in self.people]
            assert column == pytest.approx(real, abs=1e-4), name
        first = next(each for each in self.in_memory.trial.markets(slot) if each.share)
        assert (first.start, first.participants) == (played.start, played.totals.participants)
        assert first.welfare == pytest.approx(played.totals.welfare)
        assert slot.free_s == pytest.approx(spent.open_s.sum(), abs=1e-4)
        assert slot.welcome_s == pytest.approx(spent.welcome_s.sum(), abs=1e-4)
        assert slot.denials == spent.denied.sum()


def batches(person):
    period_s, spots = person.upload_s, person.dead_spots(SLOTS.start, SLOTS.stop)
    due = period_s * (SLOTS.start // period_s + draws.uniform(person.name, "upload", 0).item())
    waiting = person.readings(SLOTS.start, SLOTS.stop).messages()
    while waiting:
        ready = [reading for reading in waiting if reading.time + reading.duration_s <= due]
        if ready:
            yield next((found for lost, found in spots if lost <= due < found), due), ready
        waiting, due = waiting[len(ready) :], due + period_s


def reached(run):
    return {name for p in run for name, column in p.spending._asdict().items() if column.any()}


@pytest.mark.parametrize(
    ("scheme", "capacity_s", "arms"),
    [
        ("itf-ccp", 2500, {}),
        ("ea", 3500, {}),
        ("itf-ccp", 2500, ARMS | {"third": {"scheme": "idf"}}),
    ],
)
def test_quotas_and_spending_equal_the_real_providers(open_in_memory, scheme, capacity_s, arms):
    rules = {"scheme": scheme, "capacity_s": capacity_s, "qos_target_bits": 15, "lease_s": 90}
    in_memory = open_in_memory(quota=rules, arms=arms, study={"seed": 1})
    # Neighbours share cells, so one person's leaving changes what the others earn.
    people = [
        dataclasses.replace(person, home=(900.0, 900.0), work=(900.0, 900.0), upload_s=600)
        for person in populate(7, seed=3, reading_s=60)
    ]
    model = Model({"overstating": 1, "advised": 1, "leaving": 4}, tolerance=1, patience_slots=1)
    settings = in_memory.trial.settings
    scenario = set_scenario(Crowd("", people, SLOTS, REPEAT), model, 3, settings)
    live = Live(in_memory, people)
    drawn = arms_of(in_memory.trial)
    run = list(play(scenario, settings, [drawn[person.name] or "" for person in people if arms]))

    live.run_slot(SLOTS[0])
    for played in run:
        for person, demand_s in zip(people, played.demand_s.tolist(), strict=True):
            in_memory.demand(person.name, demand_s)
        in_memory.close()
        live.run_slot(played.start)
        live.gone = {p.name for p, stays in zip(people, played.stays, strict=True) if not stays}
        live.check(played)

    # The case is only proof if it reaches every path.
    assert reached(run) == set(Spending._fields) - ({"free_s"} if arms else {"free_s", "open_s"})
    assert not run[-3].stays.all()
    assert any(not intake.evidence.earning.all() for intake in scenario.intakes)
    assert len({cost for played in run for cost in played.cost}) > len(people)


def neighbours():
    """They walk and look in every hour. One hardly ever walks, and first sees an empty map."""
    walks = tuple(Outing(hour + 900, 1200, hour % 7) for hour in SLOTS)
    looks = tuple(Look(hour + 2500, 50 + hour % 1100) for hour in SLOTS)
    diary = Diary(joins_at=NOON, leaves_at=SLOTS.stop, outings=walks, looks=looks)
    ada, bo, cy, di = (
        dataclasses.replace(person, diary=diary, follows_hints=False)
        for person in recruit(4, 5, NOON)
    )
    late = dataclasses.replace(diary, outings=(Outing(SLOTS[2] + 100, 40),))
    ear = cheats.Companion("ear", bo)
    return [
        ada,
        twin(ada, "double", effort=2),
        twin(ada, "greedy", demand_share=1),
        sitter(ada),
        bo,
        cheats.Copy("copy", bo, delay_s=3700),
        cheats.StuckMicrophone("stuck", ear, mended_at=SLOTS[2]),
        cheats.RandomWalk("invented", cheats.Companion("other-ear", ada)),
        twin(cy, "far", diary=late, home=(9.0, 9.0), bbox=cy.city.bbox_around(0, 0, 150)),
        twin(di, "asks-once", diary=dataclasses.replace(diary, outings=(), looks=())),
    ]


def test_under_the_field_rules_with_reviews_it_equals_the_real_provider(open_in_memory):
    rules = values_of("field")
    # Short times let a visit be released, and a demand go stale, within the test.
    rules["map"]["delay_s"], rules["quota"]["half_life_s"] = 3600, 7200
    rules["review"]["calibration"] = False
    in_memory = open_in_memory(**rules, offers={"task": {"factor": 2, "hours": "13:15-15:00"}})
    people, settings = neighbours(), in_memory.trial.settings
    scenario = set_scenario(Crowd("", people, SLOTS), Model({"honest": 1}), 3, settings, trust=True)
    run = [each._replace(offered=copy.copy(each.offered)) for each in play(scenario, settings)]

    live = Live(in_memory, people, repeat=1)
    in_memory.now = NOON
    for person, demand_s in zip(people, run[0].demand_s.tolist(), strict=True):
        in_memory.demand(person.name, demand_s, standing=True)
    live.run_slot(SLOTS[0])
    for played in run:
        in_memory.close()
        review(in_memory.trial, in_memory.now)
        live.hints.clear()
        live.run_slot(played.start)
        live.check(played)
        for user in np.flatnonzero(played.spending.replied_at).tolist():
            bbox, now = scenario.uses[1][user].bbox, played.spending.replied_at[user]
            ours = played.map.hints(user, bbox, now, played.offered.shown(user, now))
            assert json.loads(encode(ours)) == live.hints[people[user].name]

    assert reached(run) >= set(Spending._fields) - {"burst_s", "open_s"}
    trust = np.array([played.closed.trust for played in run])
    assert trust[:, 5].min() == trust[1, 6] == 0 < trust[-1, 6]
    assert any(played.closed.bonus.any() for played in run)
    assert run[-1].totals.participants < run[0].totals.participants


def test_a_follower_walks_to_the_hints_and_earns_more_than_by_the_usual_route():
    ada, settings = neighbours()[0], file.build(values_of("field"))
    usual = tuple(outing._replace(route=USUAL_ROUTE) for outing in ada.diary.outings)
    ada = dataclasses.replace(ada, diary=dataclasses.replace(ada.diary, outings=usual))

    def added(person):
        scenario = set_scenario(Crowd("", [person], SLOTS), Model({"honest": 1}), 3, settings)
        return [played.closed.added.item() for played in play(scenario, settings)]

    alone, steered = added(ada), added(dataclasses.replace(ada, follows_hints=True))
    assert steered[:2] == alone[:2]
    assert sum(steered[2:]) > 2 * sum(alone[2:])
