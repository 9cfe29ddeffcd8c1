import asyncio
import resource
import time
from dataclasses import dataclass, replace

import pytest

from hubbub.errors import HubbubError
from hubbub.protocol.address import BrokerAddress
from phone_sim.diary import Diary, Look, Outing
from phone_sim.fleet import Fleet
from phone_sim.person import MapUse
from phone_sim.population import populate
from phone_sim.volunteers import recruit
from provider.brokers.accounts import Accounts
from tests.support.servers.brokers import Mosquitto
from tests.support.servers.scripted_provider import START, ScriptedProvider, eventually

pytestmark = pytest.mark.timeout(60)
PEOPLE = populate(6, seed=1)
HOUR = 3600


@dataclass
class Regular:
    """Senses all the time, and wants three leases in every slot."""

    offline: tuple = ()
    name = "regular"
    network = None
    upload_s = 120

    def readings(self, start, end):
        return PEOPLE[2].readings(start, end)

    def map_use(self, slot_start, slot_s):
        return MapUse(
            declared_s=slot_start // HOUR % 24, actual_s=180, opens_at=(slot_start + 1200,)
        )

    def dead_spots(self, start, end):
        return [spot for spot in self.offline if start <= spot[0] < end]


@pytest.fixture
async def provider(tmp_path):
    with Mosquitto(tmp_path) as broker:
        async with ScriptedProvider(broker.url, speed=2400) as provider:
            yield provider


def fleet_of(people, provider, **options):
    return Fleet(provider.address, people, {person.name: None for person in people}, **options)


def times(person, start, end):
    return person.readings(start, end).time.tolist()


async def test_every_reading_arrives_even_across_a_skip_and_none_is_early(provider):
    end = START + 6 * HOUR
    async with fleet_of(PEOPLE, provider) as fleet:
        running = asyncio.create_task(fleet.run(sense_from=START, sense_until=end))
        await eventually(lambda: fleet.totals().accepted)
        await provider.skip(5 * HOUR)
        totals = await running
    for person in PEOPLE:
        assert sorted(provider.stored[person.name]) == times(person, START, end)
    assert totals.sent == totals.accepted + totals.duplicate > 1000
    assert all(batch["readings"][-1]["time"] <= batch["at"] for batch in provider.heard["readings"])


async def test_the_map_is_used_by_actual_demand_after_sensing_has_ended(provider):
    async with fleet_of([Regular()], provider) as fleet:
        slot = (fleet.now() // HOUR + 1) * HOUR
        await provider.skip(slot - provider.now())
        await eventually(lambda: fleet.now() >= slot)
        totals = await fleet.run(sense_from=START, sense_until=START + 600, use_until=slot + HOUR)
    assert totals.sent == 10
    assert sum(request["at"] >= slot for request in provider.heard["service"]) == 3
    assert totals.leased_s["quota"] == 60 * totals.leases["quota"] >= 180
    assert provider.heard["demand"][-1]["demand_s"] == (slot // HOUR + 1) % 24


async def test_a_volunteer_declares_once_and_walks_to_the_hint_that_came(provider):
    walk = Outing(START + HOUR, 300)
    diary = Diary(START - 1, START + 2 * HOUR, (walk,), (Look(START + HOUR / 2, 600),))
    person = replace(recruit(1, 1, START)[0], diary=diary, home=(900, 900), follows_hints=True)
    lat, lon = map(float, person.city.degrees(900, 1290))
    provider.hints = [{"h3": "8a1f90209747fff", "lat": lat, "lon": lon, "bits": 1}]
    async with fleet_of([person], provider) as fleet:
        await fleet.run(sense_from=START, sense_until=walk.end + 60)
    stored = provider.stored[person.name]
    assert sorted(stored) == times(person, START, walk.end)
    last = stored[max(stored)]
    assert (last["lat"], last["lon"]) == pytest.approx((lat, lon), abs=5e-4)
    assert [(d["demand_s"], d["standing"]) for d in provider.heard["demand"]] == [(600, True)]


async def test_a_denied_phone_waits_as_long_as_it_is_told(provider):
    provider.source = "denied"
    async with fleet_of([Regular()], provider) as fleet:
        slot = (fleet.now() // HOUR + 1) * HOUR
        await provider.skip(slot - provider.now())
        await eventually(lambda: fleet.now() >= slot)
        totals = await fleet.run(sense_until=slot + HOUR)
    assert sum(request["at"] >= slot for request in provider.heard["service"]) == 1
    assert totals.denials >= 1
    assert not any(totals.leases.values())


async def test_a_free_look_at_an_empty_map_is_no_lease_and_is_not_repeated_at_once(provider):
    provider.map_is_empty = True
    async with fleet_of([Regular()], provider) as fleet:
        slot = (fleet.now() // HOUR + 1) * HOUR
        await provider.skip(slot - provider.now())
        await eventually(lambda: fleet.now() >= slot)
        totals = await fleet.run(sense_until=slot + HOUR)
    assert 1 <= sum(request["at"] >= slot for request in provider.heard["service"]) <= 3
    assert (totals.denials, any(totals.leases.values())) == (0, False)


async def test_a_dead_spot_cuts_the_connection_and_loses_nothing(provider):
    person = Regular()
    async with fleet_of([person], provider) as fleet:
        now = fleet.now()
        person.offline = [(now + 1200, now + HOUR)]
        running = asyncio.create_task(fleet.run(sense_from=now, sense_until=now + HOUR))
        await eventually(lambda: fleet.totals().connected == 0 and fleet.totals().pending > 5)
        await running
    assert sorted(provider.stored["regular"]) == times(person, now, now + HOUR)


async def test_cancelling_drains_the_outboxes_even_in_a_dead_spot(provider):
    person = Regular()
    async with fleet_of([person], provider) as fleet:
        person.offline = [(fleet.now() + 1200, START + 1000 * HOUR)]
        running = asyncio.create_task(fleet.run())
        await eventually(lambda: fleet.totals().connected == 0 and fleet.totals().pending > 5)
        running.cancel()
        with pytest.raises(asyncio.CancelledError):
            await running
        assert fleet.totals().pending == 0
        assert fleet.totals().sent == len(provider.stored["regular"])


async def test_gives_up_on_a_silent_provider_and_says_what_is_left(provider):
    provider.silent, warnings = {"readings"}, []
    async with fleet_of([Regular()], provider, warn=warnings.append, patience_s=1.5) as fleet:
        totals = await fleet.run(sense_from=START - 600, sense_until=START)
    assert totals.pending == 10
    assert "10 readings got no receipt" in warnings[-1]


async def test_warns_when_the_simulator_is_the_bottleneck(provider):
    warnings = []
    async with fleet_of([PEOPLE[3]], provider, warn=warnings.append) as fleet:
        running = asyncio.create_task(fleet.run())
        while not warnings:
            time.sleep(0.06)  # hogs the event loop, as too many phones would
            await asyncio.sleep(0)
        running.cancel()
        await asyncio.wait([running])
    assert "the simulator itself runs" in warnings[0]


async def test_one_stall_is_no_bottleneck(provider):
    warnings = []
    async with fleet_of([PEOPLE[3]], provider, warn=warnings.append) as fleet:
        running = asyncio.create_task(fleet.run())
        await asyncio.sleep(0)
        await asyncio.sleep(0)
        time.sleep(1.5)
        await asyncio.sleep(0.2)
        running.cancel()
        await asyncio.wait([running])
    assert warnings == []


async def test_raises_the_soft_limit_on_open_files(provider):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (100, limits[1]))
    try:
        async with fleet_of(populate(120, seed=1), provider) as fleet:
            assert fleet.totals().connected == 120
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


async def test_a_refused_login_is_one_plain_error(tmp_path):
    with Mosquitto(tmp_path, Accounts("unused", {"ada": "secret"})) as broker:
        passwords = {person.name: "wrong" for person in PEOPLE}
        with pytest.raises(HubbubError, match="refused the login"):
            async with Fleet(BrokerAddress.parse(broker.url), PEOPLE, passwords):
                pass
