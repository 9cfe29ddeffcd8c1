"""Keep a small trial in today's format: `python -m tests.support.store_a_trial`.

Run it once for each new schema. Beside the store it writes what the commands then said of it.
"""

import gzip
import json
import sys
import tempfile
from pathlib import Path

from hubbub.recordings.fields import Hints
from provider.people.enrolment import Roster
from provider.people.erasure import erase
from provider.records.importing import import_file
from provider.review.steps import review
from provider.store.database import SCHEMA_VERSION
from provider.system.private_files import write_private
from provider.trial.folder import Trial
from tests.support.in_memory import NOON, Counter, reading, walk
from tests.support.lived_trials import LEAVER, live_in, noisy, rows_of
from tests.support.served import hubbub

STORED = Path(__file__).parents[1] / "provider/store/stored"
EXPORTS = ("readings", "ledger", "map")


def write_key(folder):
    write_private(folder / "secrets/key", "0" * 64 + "\n")


def passwords(trial):
    return {login.user: login.password for login in Roster(trial).logins(["ann", "bob"])}


def live(counter):
    """An expired day, then one with an import, a cheat, an erasure, and an open slot."""
    trial = counter.trial
    counter.upload("ann", noisy(walk(counter.now - 200, 100), 1))
    counter.close(48)
    counter.now += 1800
    counter.upload("stuck", walk(counter.now - 1700, 700))
    live_in(counter)
    meter = trial.folder / "meter.csv"
    rows = (f"{counter.now - 900 + 60 * n},45.75,4.85,{50 + n}" for n in range(5))
    meter.write_text("\n".join(["time,lat,lon,laeq_db", *rows]))
    assert import_file(trial, meter, Hints()).accepted == 5
    erase(trial, [LEAVER])
    Roster(trial).overrule(["cy"], known_offset_db=-2.5)
    counter.upload("ann", noisy(walk(counter.now - 50, 40), 9))
    counter.close()
    review(trial, counter.now)
    counter.upload("bob", [reading(counter.now - 1)])
    counter.request("ann")
    sound = {"name": "microphone", "time": int(counter.now * 1e9), "values": {"dBFS": -50}}
    counter.send("cy", "sensor-logger", {"messageId": 0, "sessionId": "s", "payload": [sound]})


def main():
    kept = STORED / SCHEMA_VERSION
    if kept.exists():
        sys.exit(f"{kept} exists, and a stored trial never changes; add a migration first")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        Trial.create(folder, {"store": {"retention_days": 1}})
        write_key(folder)
        with Trial.open(folder) as trial:
            trial.fix_resolution()
            counter = Counter(trial, NOON - 30 * 86_400 + 1800)
            trial.now = lambda: counter.now
            live(counter)
            empty = [table for table, rows in rows_of(trial).items() if not rows]
            assert not empty, f"the trial must use every table: {empty}"
            facts = {"now": counter.now, "passwords": passwords(trial)}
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
