"""Draws, as a device meets them."""

import asyncio
import copy
import csv
from concurrent.futures import ThreadPoolExecutor

import pytest
from typer.testing import CliRunner

from hubbub.client.participant import Participant
from hubbub.protocol.messages import Reading
from provider.people.enrolment import exclude
from provider.store.study import draws
from provider.trial import offering
from testbed.cli import build_app
from tests.support.in_memory import NOON, walk
from tests.support.servers.served import Served, create_trial
from tests.support.trials.field_trials import go_for_a_walk
from tests.support.trials.offers import TRIPLE, difference, open_page, records, twins, with_offers


def test_a_draw_holds_for_an_hour_through_reloads_closes_and_restarts(open_in_memory):
    trial = with_offers(open_in_memory, {"triple": TRIPLE})
    (drawn, twin), began = twins(trial), trial.now
    made = records(trial)
    trial.close()
    trial.restart()
    trial.now = began + 3599
    [offer] = open_page(trial, drawn)["offers"]
    assert (offer["factor"], offer["by_chance"]) == (3, True)
    assert offer["windows"] == [[began, began + 3600]]
    lost = open_page(trial, twin)
    assert (lost["offers"], lost["held_until"]) == ([], began + 3600)

    trial.now += 1
    assert open_page(trial, drawn, draw=False) == {"id": "o", "now": trial.now, "offers": []}
    assert records(trial) == made
    # Winning and losing lead to the next draw at the same moment.
    assert {open_page(trial, user)["held_until"] for user in (drawn, twin)} == {began + 7200}
    assert sum(trial.metric("offer_draws_total", drawn=its) for its in ("true", "false")) == 2


def test_two_providers_make_one_draw(open_in_memory, postgres):
    one = with_offers(open_in_memory, {"triple": TRIPLE}, store={"url": postgres.new_database()})
    other = copy.copy(one)
    other.restart()
    other.now += 0.25
    with ThreadPoolExecutor(2) as pool:
        for name in (names := [f"p{number}" for number in range(8)]):
            one.enrol(name)
            first, second = pool.map(open_page, (one, other), (name, name))
            assert first | {"now": 0} == second | {"now": 0}
    assert sorted(each.user for each in records(one)) == names
    assert difference(one.trial) is None


def test_nobody_is_drawn_or_promised_anything_at_night_by_default(open_in_memory):
    trial = with_offers(open_in_memory, {"sure": {"factor": 2, "chance": 0.999}})
    trial.close(9)
    trial.now += 1800
    assert open_page(trial, "ann")["offers"][0]["windows"] == [[trial.now, NOON + 10 * 3600]]
    trial.close()
    assert open_page(trial, "bob") == {"id": "o", "now": trial.now, "offers": []}


def test_a_device_learns_a_tasks_hours_for_the_week_ahead(open_in_memory):
    task = {"factor": 2, "hours": [18, 22], "ends": "2026-12-23", "area": [4.8, 45.7, 4.9, 45.8]}
    trial = with_offers(open_in_memory, {"evenings": task})
    [offer] = open_page(trial, "ann")["offers"]
    evenings = [NOON + 6 * 3600 + day * 86400 for day in range(3)]
    assert offer["windows"] == [[start, start + 4 * 3600] for start in evenings]
    assert [4.8, 45.7] in offer["area"][0][0]
    assert not offer["by_chance"]
    assert not records(trial)


def test_someone_at_the_limit_is_promised_nothing_but_is_still_drawn_for(open_in_memory):
    offers = {"sure": {"factor": 3, "chance": 0.999}, "task": {"factor": 2}}
    trial = with_offers(open_in_memory, offers)
    go_for_a_walk(trial, "keen", 1500)
    go_for_a_walk(trial, "slow", 30, north_m=-1000)
    trial.close()
    keen, slow = open_page(trial, "keen"), open_page(trial, "slow")
    assert (keen["offers"], keen["at_limit"], len(slow["offers"])) == ([], True, 2)
    assert [(each.drawn, each.at_limit) for each in records(trial)] == [(True, True), (True, False)]


def test_nodes_and_those_whose_days_are_over_get_no_draw(open_in_memory):
    trial = with_offers(open_in_memory, {"triple": TRIPLE}, study={"follow_up_days": 1})
    trial.enrol("node", device="node")
    trial.upload("ann", [])
    trial.close(24)
    for user in ("node", "ann", "newcomer"):
        open_page(trial, user)
    assert [each.user for each in records(trial)] == ["newcomer"]


def test_the_share_that_is_drawn_is_the_chance(open_in_memory):
    trial = with_offers(open_in_memory, {"a": TRIPLE, "b": {"factor": 2, "chance": 0.2}})
    trial.enrol("ann")
    for hour in range(600):
        trial.now = NOON + 3600 * (1 + hour % 8 + 24 * (hour // 8))
        open_page(trial, "ann")
    with trial.trial.database.read() as connection:
        counts = draws.counts(connection)
    assert counts == {
        "a": (600, pytest.approx(300, abs=37)),
        "b": (600, pytest.approx(120, abs=30)),
    }


def test_a_bad_request_names_its_field(in_memory):
    assert "draw must be true or false" in open_page(in_memory, "ann", draw="yes")["detail"]


def test_the_export_has_each_draws_hour_with_zeros(open_in_memory):
    trial = with_offers(open_in_memory, {"sure": {"factor": 3, "chance": 0.999}})
    began = trial.now
    for user in ("ann", "bob"):
        open_page(trial, user)
    exclude(trial.trial, ["bob"], "A member of the team.")
    trial.close(3)
    for _ in range(2):
        trial.upload("ann", walk(began - 30, 100))
    trial.upload("ann", walk(began + 3580, 100))
    arguments = ["export", "offers", "--dir", str(trial.trial.folder)]
    result = CliRunner().invoke(build_app(["export", "audit"]), arguments)
    columns = ("user", "offer", "time", "drawn", "chance", "measured_s", "excluded")
    assert [[row[n] for n in columns] for row in csv.DictReader(result.stdout.splitlines())] == [
        ["ann", "sure", f"{began}.0", "1", "0.999", "90.0", "0"],
        ["bob", "sure", f"{began}.0", "1", "0.999", "0.0", "1"],
    ]


async def test_the_python_client_is_drawn_for_an_offer_made_while_serving(tmp_path):
    with Served(create_trial(tmp_path, clock={"start": NOON})) as served:
        login = served.enrol("ada")
        async with Participant(served.trial.broker_address, "ada", login.password) as ada:
            await ada.ready(30)
            assert (await ada.request_offers()).offers == []
            offering.make(served.trial, "sure", {"factor": 3, "chance": 1 - 1e-9})
            assert (await ada.request_offers(draw=False)).offers == []
            reply = await ada.request_offers()
            assert [offer.factor for offer in reply.offers] == [3]
            ada.submit([Reading(time=reply.now, lat=45.76, lon=4.83, laeq_db=60, duration_s=20)])
            await ada.flush()
            await asyncio.to_thread(served.next_slot)
        [entry] = served.trial.ledger(NOON + 3600)
        assert entry.bonus == pytest.approx(entry.added * 2 / 3)
        assert entry.bonus > 0
