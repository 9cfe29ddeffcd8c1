"""`hubbub calibrate`, the page's route that feeds it, and imported gains and indoor tags."""

import base64
import json
import zipfile
from time import time as wall_time
from unittest.mock import ANY

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks.maps.side_by_side import heard, room
from hubbub.clock import Clock
from provider.people.enrolment import Roster
from provider.people.erasure import erase
from provider.review.steps import review
from provider.store.devices import calibration_levels, device_corrections
from provider.store.ledger import state
from provider.system.network import free_port
from testbed.cli import build_app
from tests.support.in_memory import reading, really
from tests.support.trials.web_trials import ask, pages_of


def run(trial, *arguments):
    words = [*map(str, arguments), "--dir", str(trial.folder)]
    return CliRunner().invoke(build_app(["calibrate", "import", "export", "user"]), words)


def calibrate(trial, *arguments):
    devices = json.loads(run(trial, "calibrate", *arguments, "--json").stdout)["devices"]
    return {each["user"]: each for each in devices}


def exported(trial, what):
    document = json.loads(run(trial, "export", what, "--format", "geojson").stdout)
    return [feature["properties"] for feature in document["features"]]


class Room:
    """A node that reads 2 dB high, and people who hand in what they heard beside it."""

    def __init__(self, provider, url):
        self.provider, self.trial, self.url = provider, provider.trial, url
        self.rng = np.random.default_rng(0)
        self.sound_db, self.began = room(self.rng), provider.now - 100
        self.send("node", offset_db=2, noise_sd_db=0.2)
        Roster(self.trial).overrule(["node"], known_offset_db=2)

    def send(self, name, **device):
        time, _, laeq_db = heard(self.sound_db, self.rng, **device)
        rows = zip(time, laeq_db, strict=True)
        self.provider.upload(name, [reading(self.began + at, laeq_db=db) for at, db in rows])

    def ask(self, name, path="/me/calibration", body=None):
        self.provider.enrol(name)
        login = f"{name}:{Roster(self.trial).logins([name])[0].password}"
        return ask(
            self.url, path, body, Authorization=f"Basic {base64.b64encode(login.encode()).decode()}"
        )

    def hand_in(self, name, sound_db=None, **device):
        time, _, laeq_db = heard(
            self.sound_db if sound_db is None else sound_db, self.rng, **device
        )
        levels = np.column_stack([self.trial.now() - self.began - time, laeq_db]).tolist()
        return json.loads(self.ask(name, body=json.dumps({"levels": levels}).encode()).text)

    def status(self, name):
        return json.loads(self.ask(name).text)


@pytest.fixture
def scene(in_memory):
    with in_memory.trial.database.write() as connection:
        state.set_clock(connection, Clock(in_memory.now, wall_time(), 1))
    with pages_of(in_memory.trial, free_port()) as url:
        yield Room(in_memory, url)


@pytest.mark.both_stores
def test_phones_with_no_position_get_an_offset_or_a_reason_and_pass_it_on(scene):
    trial = scene.trial
    assert scene.hand_in("ann", offset_db=-11)["take"] == "waiting"
    assert scene.hand_in("bob", room(scene.rng))["take"] == "waiting"
    assert scene.hand_in("cy", seconds=20)["take"] == "short"
    assert scene.status("ann")["offset_basis"] is None

    found = calibrate(trial, "--reference", "node")
    assert found["ann"]["offset_db"] == pytest.approx(-11, abs=0.5)
    assert (found["bob"]["reason"], scene.status("bob")["take"]) == ("other_sound", "other_sound")
    ann = scene.status("ann")
    assert (ann["take"], ann["offset_basis"]) == ("matched", "side_by_side")
    assert "side by side" in run(trial, "user", "list").stdout
    assert exported(trial, "map") == []

    # Elsewhere, with no node.
    elsewhere = room(scene.rng)
    scene.hand_in("ann", elsewhere, offset_db=-11)
    scene.hand_in("bob", elsewhere, offset_db=14)
    bob = calibrate(trial, "bob", "--reference", "ann")["bob"]
    assert bob["offset_db"] == pytest.approx(14, abs=1)
    assert bob["offset_sd_db"] > 1.3 * ann["offset_sd_db"]
    assert scene.status("ann") == {**ann, "take": "reference"}

    scene.provider.upload("bob", [reading(scene.provider.now, north_m=900, laeq_db=74)])
    [cell] = exported(trial, "map")
    assert (cell["laeq_db"], cell["basis"]) == (pytest.approx(74 - bob["offset_db"]), "reference")
    own = json.loads(scene.ask("bob", "/me/data.json").text)
    assert len(own["calibration_take"]["laeq_db"]) == 90
    assert own["standing"]["offset_db"] == bob["offset_db"]

    run(trial, "calibrate", "--forget", "bob")
    assert scene.status("bob")["offset_basis"] is None
    erase(trial, ["ann"])
    with trial.database.read() as connection:
        assert len(calibration_levels.read(connection)) == 2


def test_a_device_with_no_page_is_matched_by_its_readings_and_then_earns_more(scene):
    scene.send("pi", offset_db=5, ahead_s=1)
    assert calibrate(scene.trial, "pi", "--reference", "node")["pi"]["reason"] == "nothing"
    pi = calibrate(scene.trial, "pi", "--reference", "node", "--since", int(scene.began))["pi"]
    assert pi["offset_db"] == pytest.approx(5, abs=0.5)
    assert exported(scene.trial, "map") == []
    scene.provider.demand("pi", 60)
    scene.provider.close()
    with scene.trial.database.read() as connection:
        slot = state.read(connection).open_slot - scene.trial.settings.clock.slot_s
        terms = device_corrections.at_close(connection, slot)
    assert [each.device_sd_db for each in terms.values()] == [2, 2]


def test_a_volunteer_cannot_be_or_name_a_reference(scene):
    scene.hand_in("ann")
    claim = {"levels": [[1, 60]], "reference": "bob", "offset_db": 0, "outcome": "matched"}
    assert json.loads(scene.ask("bob", body=json.dumps(claim).encode()).text)["take"] == "short"
    assert "bob is no reference" in str(
        run(scene.trial, "calibrate", "--reference", "bob").exception
    )
    for bad in (b"", b'{"levels": [[-5, 60]]}', b'{"levels": [[1, 900]]}'):
        assert scene.ask("ann", body=bad).status == 400
    assert scene.status("ann") == {
        "offset_db": None,
        "offset_sd_db": None,
        "offset_basis": None,
        "take": "waiting",
        "phone_since": 0,
        "has_measured": ANY,
    }


def test_a_take_does_not_outlast_retention(open_in_memory):
    provider = open_in_memory(store={"retention_days": 1})
    sound = heard(room(rng := np.random.default_rng(0)), rng)
    with provider.trial.database.write() as connection:
        calibration_levels.put(
            connection,
            1,
            calibration_levels.Take(sound._replace(time=sound.time + provider.now), "waiting"),
        )
    review(provider.trial, really(provider.trial, provider.now + 3 * 86_400))
    with provider.trial.database.read() as connection:
        assert calibration_levels.read(connection) == {}


def rows_of(day, level_db):
    """Twenty cells, for a minute each."""
    return [
        reading(1_742_563_800 + day * 86_400 + 200 * cell + second, 200 * cell, laeq_db=level_db)
        for cell in range(20)
        for second in range(60)
    ]


def write_zip(path, user, rows, gain, tags):
    features = [
        {
            "geometry": {"coordinates": [row["lon"], row["lat"]]},
            "properties": {"leq_utc": row["time"] * 1000, "leq_mean": row["laeq_db"]},
        }
        for row in rows
    ]
    with zipfile.ZipFile(path.with_suffix(".zip"), "w") as archive:
        archive.writestr("meta.properties", f"uuid={user}\ngain_calibration={gain}\ntags={tags}\n")
        archive.writestr(
            "track.geojson", json.dumps({"type": "FeatureCollection", "features": features})
        )


def write_table(path, user, rows, gain, tags):
    lines = (
        f"{user};{row['time']};{row['lat']};{row['lon']};{row['laeq_db']};"
        f"{gain.replace(',', '.')};{'indoor' in tags}\n"
        for row in rows
    )
    path.with_suffix(".csv").write_text(
        "user;time;lat;lon;laeq;Gain (dB);Indoor\n" + "".join(lines)
    )


@pytest.mark.parametrize("write", [write_zip, write_table])
def test_a_new_gain_gets_a_new_offset_and_an_indoor_track_counts_nowhere(
    write, open_in_memory, tmp_path
):
    (files := tmp_path / "files").mkdir()
    write(files / "a", "meter", rows_of(0, 60), "0.00", "")
    write(files / "b", "ann", rows_of(1, 70), "", "road")
    write(files / "c", "ann", rows_of(2, 55), "-15,00", "")
    write(files / "d", "ann", rows_of(3, 100), "-15,00", "test,indoor")
    trial, copy = open_in_memory().trial, open_in_memory().trial
    assert json.loads(run(trial, "import", files, "--json").stdout)["indoors"] == 1200
    run(trial, "export", "readings", "--out", tmp_path / "all.csv")
    run(copy, "import", tmp_path / "all.csv")
    for each in (trial, copy):
        Roster(each).overrule(["meter"], known_offset_db=0)
        review(each)
        ann = next(row for row in Roster(each).listing() if row["user"] == "ann")
        assert ann["offset_db"] == pytest.approx(10, abs=0.5)
        assert ann["gains"][0]["offset_db"] == pytest.approx(-5, abs=0.5)
        cells = exported(each, "map")
        assert {(round(cell["laeq_db"]), cell["contributors"]) for cell in cells} == {(60, 2)}
    shown = [row for row in exported(trial, "readings") if not row["off_map"]]
    assert {round(row["corrected_db"]) for row in shown} == {60}
