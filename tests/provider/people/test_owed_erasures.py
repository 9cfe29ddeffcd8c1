import gzip
import os
from contextlib import contextmanager

import pytest
from prometheus_client import CollectorRegistry

from hubbub.errors import HubbubError, InputError
from provider.doctor.storage import check_erasures
from provider.people import erasure, leftovers
from provider.people.enrolment import Roster
from provider.records.backup import back_up
from provider.review.steps import review
from provider.serve import watch
from provider.serve.store_metrics import StoreMetrics
from provider.store import schema
from provider.store.engine import scrubbing
from provider.store.people import forgetting, users
from provider.system.network import free_port
from provider.web.operator import overview
from tests.provider.people.test_erasure import id_of, tables_with
from tests.support.in_memory import walk
from tests.support.trials.lived_trials import audited, rows_of, traces_in
from tests.support.trials.web_trials import ask, basic, login_of, pages_of
from tests.support.waiting import wait_until

CUTS = [
    (Roster, "revoke"),
    (forgetting, "drop_slot_of"),
    (forgetting, "drop_details"),
    (erasure, "_publish_map"),
    (forgetting, "drop_name"),
    (erasure, "_what_remains"),
    (erasure, "_wipe_embedded_broker"),
    (scrubbing, "scrub"),
    (erasure, "_note_done"),
]


class KilledError(Exception):
    """Nothing in an erasure catches it."""


@contextmanager
def cut_before(owner, step, error=KilledError):
    def cut(*_):
        raise error("cut")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, step, cut)
        yield


def shown(trial):
    """Whether the doctor, the operator's page and the metric each tell of an unfinished erasure."""
    registry = CollectorRegistry()
    StoreMetrics(trial, registry).read(0)
    problems = overview.summary(trial, None, lambda: True)["problems"]
    return [
        "1 erasure is begun" in check_erasures(trial).detail,
        any("1 erasure is begun" in problem.what for problem in problems),
        registry.get_sample_value("hubbub_owed_erasures") == 1,
    ]


@pytest.mark.both_stores
def test_wherever_it_is_cut_it_is_shown_and_a_provider_finishes_it(in_memory, monkeypatch):
    trial, names = in_memory.trial, [f"leaver-{step}" for _, step in CUTS]
    monkeypatch.setattr(watch, "_ERASURES_EVERY_S", 0.02)
    # One real rewrite, at the end, is enough.
    real_scrub, rewrites = scrubbing.scrub, []
    monkeypatch.setattr(scrubbing, "scrub", rewrites.append)
    for name in names:
        in_memory.upload(name, walk(in_memory.now - 40, 20))
    in_memory.close()
    for name, cut in zip(names, CUTS, strict=True):
        leaver = id_of(trial, name)
        with cut_before(*cut), pytest.raises(KilledError):
            erasure.erase(trial, [name])
        assert shown(trial) == [True] * 3, cut
        with pytest.raises(InputError, match=r"being erased|no user is named"):
            Roster(trial).reissue([name])
        rewrites.clear()
        with watch.finishing_erasures(trial):
            wait_until(lambda: check_erasures(trial).status == "ok")
        assert rewrites, cut
        assert tables_with(trial, leaver) <= {"quotas", "leases"}, cut
    assert (shown(trial), trial.reading_count()) == ([False] * 3, 0)
    assert "leaver-" not in str(rows_of(trial))
    real_scrub(trial.database)
    assert traces_in(trial.folder, [b"leaver-"]) == set()
    assert audited(trial).difference is None


def test_every_table_of_people_is_erased_or_is_the_ledger():
    theirs = {table for table in schema.metadata.tables.values() if "user_id" in table.c}
    left = theirs - {*forgetting._BY_USER, *forgetting._BY_SLOT_AND_USER}
    by_their_own_step = {"blocks", "fingerprints", "erasures", "draws"}
    kept = {"quotas", "leases", "assignments"}
    assert {table.name for table in left} == by_their_own_step | kept


def test_a_retry_is_told_the_truth_and_a_stranger_nothing(in_memory):
    trial = in_memory.trial
    for name in ("ada", "bob"):
        in_memory.enrol(name)
        in_memory.upload(name, walk(in_memory.now - 40, 20))
    ada, bob = login_of(in_memory, "ada"), login_of(in_memory, "bob")
    Roster(trial).revoke(["bob"])
    with pages_of(trial, free_port()) as url:

        def withdraw(login):
            answer = ask(url, "/me/withdraw", b"", Authorization=login)
            return answer.status, answer.text

        for cut in (CUTS[0], CUTS[4], CUTS[6]):
            with cut_before(*cut, HubbubError):
                assert withdraw(ada)[0] == 503
        assert withdraw(ada) == withdraw(ada) == (200, '{"erased": true}')
        assert trial.reading_count() == 20
        strangers = {withdraw(basic(name, "guess")) for name in ("ada", "bob", "nobody")}
        assert [status for status, _ in strangers] == [401]

        in_memory.enrol("ada")
        assert withdraw(ada)[0] == 200
        with trial.database.read() as connection:
            assert users.revoked(connection) == {"erased.1", "bob"}
        assert ask(url, "/me/study", Authorization=bob).status == 401
        assert (withdraw(bob)[0], trial.reading_count()) == (200, 0)


def test_the_files_that_still_hold_them_are_named(in_memory, monkeypatch):
    trial, folder = in_memory.trial, in_memory.trial.folder
    monkeypatch.setattr(leftovers, "_PART_BYTES", 7)
    back_up(trial, folder / "before.db")
    in_memory.upload("p1", walk(in_memory.now - 40, 20))
    (folder / "old").mkdir()
    back_up(trial, folder / "old/monday ?.db")
    (folder / "cards.html").write_text("<h2>Trial: p1</h2>")
    (folder / ".readings.csv.x8").write_text("user\np1")
    (folder / "readings.csv.gz").write_bytes(gzip.compress(b"user,time\np1,5\n"))
    (folder / "others.csv").write_text("p10,5\nxp1,5\n" * 99)
    (folder / "cut.gz").write_bytes(gzip.compress(b"p2" * 99)[:-9])
    os.mkfifo(folder / "pipe")
    holding, unread = erasure.erase(trial, ["p1"])
    assert "'.readings.csv.x8', 'cards.html', 'readings.csv.gz', 'old/monday ?.db'. " in holding
    assert holding.count("'") == 9
    assert unread.endswith("check them: 'cut.gz'.")
    monkeypatch.setattr(leftovers, "PATIENCE_S", 0)
    assert leftovers.notes_on(trial, ["p1"]) == [
        "The search of the trial's folder stopped after 0 s."
    ]


@pytest.mark.both_stores
def test_a_later_review_does_not_count_an_erased_persons_days_again(in_memory):
    for name in ("ada", "bo"):
        assert in_memory.request(name)["charged_s"]
    erasure.erase(in_memory.trial, ["ada"])
    in_memory.close()
    review(in_memory.trial, in_memory.now)
    assert [row[0] for row in rows_of(in_memory.trial)["person_days"]] == [2]
