"""A trial that any release stored opens whole, and carries on."""

import csv
import gzip
import json
import shutil

import pytest

from provider.review.steps import review
from provider.store.database import SCHEMA_VERSION
from provider.trial.folder import Trial
from tests.support.in_memory import InMemoryProvider, reading
from tests.support.lived_trials import audited
from tests.support.served import hubbub
from tests.support.store_a_trial import EXPORTS, STORED, passwords, write_key

VERSIONS = sorted(path.name for path in STORED.iterdir())


@pytest.fixture(params=VERSIONS)
def folder(request, tmp_path):
    shutil.copytree(STORED / request.param, tmp_path, dirs_exist_ok=True)
    for path in tmp_path.glob("*.gz"):
        path.with_suffix("").write_bytes(gzip.decompress(path.read_bytes()))
    write_key(tmp_path)
    return tmp_path


def test_todays_format_has_a_stored_trial():
    assert SCHEMA_VERSION in VERSIONS, "run `python -m tests.support.store_a_trial`"


@pytest.mark.parametrize("what", EXPORTS)
def test_it_exports_what_it_did_when_it_was_stored(folder, what):
    then = list(csv.DictReader((folder / f"{what}.csv").read_text().splitlines()))
    now = csv.DictReader(hubbub("export", what, "--dir", folder).stdout.splitlines())
    assert [{name: row[name] for name in then[0]} for row in now] == then


def test_it_audits_keeps_its_logins_and_carries_on(folder):
    facts = json.loads((folder / "facts.json").read_text())
    with Trial.open(folder) as trial:
        assert audited(trial).difference is None
        assert passwords(trial) == facts["passwords"]
        in_memory = InMemoryProvider(trial, facts["now"])
        receipt = in_memory.upload("bob", [reading(in_memory.now - 1), reading(in_memory.now)])
        assert (receipt["duplicate"], receipt["accepted"]) == (1, 1)
        assert in_memory.request("ann", "new")["charged_s"] == 0  # her lease still runs
        assert in_memory.close()["bob"]["contribution"] > 0
        review(trial, in_memory.now)
        assert audited(trial).difference is None
