"""With a speed limit, a ride is stored, earns nothing and stays off the map."""

import csv
import json

import pytest
from typer.testing import CliRunner

from provider.people.erasure import erase
from provider.records.export_readings import csv_of_user
from provider.review.steps import review
from provider.store import schema
from provider.store.people import directory, users
from provider.store.readings import rides
from testbed.cli import build_app
from tests.provider.explanation.test_explaining import explained
from tests.support.in_memory import NOON
from tests.support.inputs.journeys import northward, readings_along, write_table
from tests.support.trials.field_trials import BOX, field_rules, go_for_a_walk
from tests.support.trials.lived_trials import audited, rows_of

DRIVE = northward((60, 12), (60, 0), (60, 12))


@pytest.fixture
def town(open_in_memory):
    return open_in_memory(**field_rules(store={"retention_days": 1}))


def drive(provider, user, path=DRIVE):
    return provider.upload(user, readings_along(path, provider.now - len(path)))


@pytest.mark.both_stores
def test_a_ride_is_stored_but_neither_paid_nor_mapped_and_the_rider_is_told(town):
    receipt = drive(town, "ann")
    assert (receipt["accepted"], receipt["in_vehicle"]) == (180, 180)
    assert "faster than 7" in receipt["notes"]["in_vehicle"]
    assert town.metric("vehicle_readings_total") == town.trial.reading_count() == 180
    assert town.request("ann", bbox=BOX)["cells"] == []
    quota = town.close()["ann"]
    assert (quota["contribution"], quota["quota_s"]) == (0, 0)
    assert "of readings were taken for a ride" in explained(town, "ann")[1]
    review(town.trial, town.now)
    assert audited(town.trial).difference is None


def test_without_a_limit_a_ride_earns_and_leaves_nothing_new(in_memory):
    assert drive(in_memory, "ann").keys() == {"id", "now", "accepted", "duplicate", "rejected"}
    assert in_memory.close()["ann"]["contribution"] > 1
    assert rows_of(in_memory.trial)["trails"] == []


@pytest.mark.both_stores
def test_a_ride_outlasts_a_restart_and_is_not_taken_for_a_walker_in_the_same_group(town):
    sent = {
        "walker": readings_along(northward((180, 1.4)), town.now - 180),
        "rider": readings_along(DRIVE, town.now - 180),
    }
    for first in range(0, 180, 30):
        town.restart()
        group = [
            (name, "readings", {"id": "b", "readings": its[first : first + 30]})
            for name, its in sent.items()
        ]
        told = {name: receipt.get("in_vehicle") for name, _, receipt in town.send_all(group)}
        assert told == {"walker": None, "rider": 30}
    with town.trial.database.read() as connection:
        rider = users.named(connection, ["rider"])["rider"]
        assert rides.seconds_in(connection, NOON, rider.id) == 180
    assert audited(town.trial).difference is None


def test_a_ride_buys_no_burst(open_in_memory):
    town = open_in_memory(map={"max_speed_m_s": 7}, quota={"welcome_s": 0, "total": "fixed"})
    for name in ("walker", "rider"):
        town.demand(name, 600)
    town.close()
    town.now += 600
    go_for_a_walk(town, "walker")
    drive(town, "rider")
    assert [town.request(name)["source"] for name in ("walker", "rider")] == ["burst", "denied"]


def test_a_ride_adds_nothing_to_the_cost_of_a_walk(open_in_memory):
    town = open_in_memory(**field_rules(cost={"floor": 1e-9}))
    for name in ("ann", "bob"):
        go_for_a_walk(town, name)
    town.now += 900
    drive(town, "bob")
    quotas = town.close()
    assert quotas["bob"]["cost"] == quotas["ann"]["cost"] > 1e-9


def test_the_audit_notices_a_lost_ride(town):
    drive(town, "ann")
    with town.trial.database.write() as connection:
        connection.execute(schema.rides.delete())
    assert "180 readings stored, but 0 credited" in audited(town.trial).difference


def test_a_download_flags_just_the_ridden_readings(town):
    count = drive(town, "ann", northward((100, 1.4), (60, 12)))["in_vehicle"]
    with town.trial.database.read() as connection:
        ann = users.named(connection, ["ann"])["ann"]
        rows = list(csv.DictReader("".join(csv_of_user(connection, ann)).splitlines()))
        [ride] = directory.records_of(connection, ann.id)["rides"]
    assert 60 <= count == ride["readings"] <= 90
    assert [row["in_vehicle"] for row in rows] == ["0"] * (160 - count) + ["1"] * count


@pytest.mark.both_stores
@pytest.mark.parametrize("how", ["erasure", "retention"])
def test_a_ride_is_forgotten_like_any_reading(town, how):
    drive(town, "ann")
    town.close()
    kept = ("blocks", "rides", "trails")
    assert all(rows_of(town.trial)[table] for table in kept)
    if how == "erasure":
        erase(town.trial, ["ann"])
    else:
        town.close(30)
        review(town.trial, town.now)
    assert not any(rows_of(town.trial)[table] for table in kept)
    assert audited(town.trial).difference is None


def test_an_import_keeps_rides_off_the_map_and_says_so(tmp_path):
    def said(*words):
        app = build_app(["init", "import", "export"])
        return CliRunner().invoke(app, [*words, "--dir", str(tmp_path / "trial")]).stdout

    write_table(file := tmp_path / "drive.csv", readings_along(DRIVE, NOON - 400 * 86_400))
    said("init", "--preset", "field")
    assert "in a vehicle: 180 of those accepted" in said("import", str(file))
    assert json.loads(said("import", str(file), "--user", "bo", "--json"))["in_vehicle"] == 180
    assert len(said("export", "map").splitlines()) == 1
