"""Keep a small trial in today's format: `python -m tests.support.store_a_trial`.

Run it once for each new schema. Beside the store it writes what the commands then said of it.
"""

import gzip
import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.maps.side_by_side import heard, room
from hubbub.recordings.fields import Hints
from provider.people import invites, notices
from provider.people.enrolment import Roster, exclude, find
from provider.people.erasure import begin, erase
from provider.people.own import calibration, walk_marks
from provider.people.side_by_side import calibrate
from provider.records.importing import import_file
from provider.review.steps import review
from provider.rules.readings.walks import WalkSpan
from provider.store.devices import calibration_levels, stations
from provider.store.engine.database import SCHEMA_VERSION
from provider.store.map import streets
from provider.store.people import consents
from provider.system.private_files import write_private
from provider.trial import offering
from provider.trial.folder import Trial
from tests.support.in_memory import LYON, NOON, InMemoryProvider, reading, walk
from tests.support.inputs.journeys import northward, readings_along
from tests.support.inputs.street_towns import ladder
from tests.support.servers.served import hubbub
from tests.support.trials.field_trials import field_rules
from tests.support.trials.lived_trials import LEAVER, live_in, noisy, rows_of
from tests.support.trials.marks import mark
from tests.support.trials.studies import ARMS

STORED = Path(__file__).parents[1] / "provider/store/stored"
EXPORTS = ("readings", "ledger", "map")


def write_key(folder):
    write_private(folder / "secrets/key", "0" * 64 + "\n")


def passwords(trial):
    return {login.user: login.password for login in Roster(trial).logins(["ann", "bob"])}


def live(in_memory):
    """An expired day, then one with an import, a cheat, a ride, erasures, and an open slot."""
    trial = in_memory.trial
    streets.replace(trial.database, ladder())
    in_memory.upload("ann", noisy(walk(in_memory.now - 200, 100), 1))
    in_memory.demand("quiet", 60)
    in_memory.close(48)
    in_memory.now += 1800
    in_memory.upload("stuck", walk(in_memory.now - 1700, 700))
    live_in(in_memory)
    meter = trial.folder / "meter.csv"
    rows = (f"{in_memory.now - 900 + 60 * n},45.75,4.85,{50 + n}" for n in range(5))
    meter.write_text("\n".join(["time,lat,lon,laeq_db", *rows]))
    assert import_file(trial, meter, Hints()).accepted == 5
    erase(trial, [LEAVER])
    _study(in_memory)
    _calibrate(in_memory)
    Roster(trial).overrule(["cy"], known_offset_db=-2.5)
    Roster(trial).reissue(["cy"])
    in_memory.upload("ann", noisy(walk(in_memory.now - 50, 40), 9))
    _offer(in_memory)
    mark(in_memory, "ann", in_memory.now - 50, in_memory.now - 45)
    ride = readings_along(northward((40, 1.4), (60, 12)), in_memory.now - 100)
    assert in_memory.upload("dee", ride)["in_vehicle"]
    in_memory.close()
    review(trial, in_memory.now)
    with trial.database.read() as connection:
        ann, bob = (find(connection, [name])[0] for name in ("ann", "bob"))
    walk_marks.tag(trial, ann, WalkSpan(in_memory.now - 7200, in_memory.now), ["road"], 25)
    calibration.tell_of_phone(trial, bob, b'{"since": %d, "is_new": true}' % (in_memory.now - 1))
    in_memory.upload("bob", [reading(in_memory.now - 1)])
    assert in_memory.upload("dee", [reading(in_memory.now - 1, laeq_db=200)])["rejected"]
    in_memory.request("ann")
    in_memory.request("ann", done=True)
    sound = {"name": "microphone", "time": int(in_memory.now * 1e9), "values": {"dBFS": -50}}
    in_memory.send("cy", "sensor-logger", {"messageId": 0, "sessionId": "s", "payload": [sound]})
    in_memory.enrol("leaving")
    with trial.database.read() as connection:
        leaving = find(connection, ["leaving"])
    begin(trial, leaving)


def _offer(in_memory):
    offering.make(in_memory.trial, "triple", {"factor": 3, "chance": 0.99, "hours": "0-24"})
    assert in_memory.send("eve", "offers", {"id": "o"})["offers"]
    in_memory.upload("eve", noisy(walk(in_memory.now, 3, north_m=900), 5))


def _study(in_memory):
    trial = in_memory.trial
    invites.make(trial, places=5)
    exclude(trial, ["ann"], "A member of the team.")
    notices.send(trial, "We miss you.", quiet_days=1)
    with trial.database.write() as connection:
        consents.add_version(connection, consents.Version("v1", "I agree.", "{}"))
        consents.add(connection, find(connection, ["ann"])[0].id, "v1", in_memory.now)


def _calibrate(in_memory):
    """A phone lies beside a node. An imported namesake changes gain, and goes indoors."""
    trial, rng, began = in_memory.trial, np.random.default_rng(0), in_memory.now - 100
    sound_db = room(rng)
    in_memory.enrol("node", device="node")
    Roster(trial).overrule(["node"], known_offset_db=0)
    time, _, laeq_db = heard(sound_db, rng, offset_db=0)
    in_memory.upload(
        "node", [reading(began + at, laeq_db=db) for at, db in zip(time, laeq_db, strict=True)]
    )
    own = heard(sound_db, rng, offset_db=4)
    with trial.database.write() as connection:
        take = calibration_levels.Take(
            own._replace(time=own.time + began), calibration_levels.WAITING
        )
        calibration_levels.put(connection, find(connection, ["ann"])[0].id, take)
    calibrate(trial, "node")
    with trial.database.write() as connection:
        stations.set_public(connection, "node", is_public=True)
    place = "{},{}".format(*LYON)
    rows = (
        f"zed,{began - 900 * (3 - part) + n},{place},{55 + n % 7},{6 * part},{part // 2}"
        for part in range(3)
        for n in range(60)
    )
    track = trial.folder / "track.csv"
    track.write_text("\n".join(["user,time,lat,lon,laeq_db,gain_db,indoor", *rows]))
    assert import_file(trial, track, Hints()).accepted == 180
    in_memory.enrol("zed")


def main():
    kept = STORED / SCHEMA_VERSION
    if kept.exists():
        sys.exit(f"{kept} exists, and a stored trial never changes; add a migration first")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        Trial.create(folder, field_rules(store={"retention_days": 1}, arms=ARMS, study={"seed": 1}))
        write_key(folder)
        with Trial.open(folder) as trial:
            trial.fix_resolution()
            in_memory = InMemoryProvider(trial, NOON - 30 * 86_400 + 1800)
            trial.now = lambda: in_memory.now
            live(in_memory)
            empty = [table for table, rows in rows_of(trial).items() if not rows]
            assert not empty, f"the trial must use every table: make `live`, above, fill {empty}"
            facts = {"now": in_memory.now, "passwords": passwords(trial)}
        files = {"hubbub.db": (folder / "hubbub.db").read_bytes()}
        for what in EXPORTS:
            files[f"{what}.csv"] = hubbub("export", what, "--dir", folder).stdout.encode()
        kept.mkdir()
        for file, data in files.items():
            (kept / f"{file}.gz").write_bytes(gzip.compress(data, mtime=0))
        (kept / "hubbub.toml").write_text((folder / "hubbub.toml").read_text())
        (kept / "facts.json").write_text(json.dumps(facts, indent=2) + "\n")


if __name__ == "__main__":
    main()
