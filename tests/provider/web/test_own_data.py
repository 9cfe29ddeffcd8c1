import csv
import http.client
import io
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from hubbub.protocol import topics
from provider.people import erasure
from provider.people.enrolment import Login, Roster
from provider.records import export_readings
from provider.store.engine.database import StoreUnavailableError
from provider.system.network import free_port
from provider.web.gate import FREE_GUESSES
from provider.web.own import data as own_data
from tests.support.in_memory import walk
from tests.support.servers.served import Device, Served, create_trial
from tests.support.trials.web_trials import (
    ask,
    basic,
    by_hand,
    login_of,
    pages_of,
    play_a_slot,
    store_away,
)
from tests.support.waiting import wait_until

ROUTES = [("/me/readings.csv", None), ("/me/data.json", None), ("/me/withdraw", b"")]


@pytest.fixture
def url(in_memory):
    play_a_slot(in_memory)
    with pages_of(in_memory.trial, free_port()) as url:
        yield url


def test_a_participant_gets_their_own_readings_whole_and_in_parts(in_memory, url, monkeypatch):
    monkeypatch.setattr(export_readings, "_ROWS_PER_PART", 30)
    answer = ask(url, "/me/readings.csv", Authorization=login_of(in_memory, "ada"))
    rows = list(csv.DictReader(io.StringIO(answer.text)))
    assert len({row["time"] for row in rows}) == len(rows) == 200
    assert {(row["user"], float(row["corrected_db"])) for row in rows} == {("ada", 52.5)}
    assert answer.headers["Transfer-Encoding"] == "chunked"
    assert answer.headers["Cache-Control"] == "no-store"
    nothing_yet = ask(url, "/me/readings.csv", Authorization=login_of(in_memory, "cy"))
    assert nothing_yet.text.splitlines() == [",".join(export_readings.COLUMNS)]


def test_a_download_that_is_cut_short_does_not_pass_for_whole(in_memory, url, monkeypatch):
    def failing(*_):
        yield "user\n"
        raise StoreUnavailableError("gone")

    with monkeypatch.context() as patch:
        patch.setattr(own_data, "csv_of_user", failing)
        with pytest.raises((http.client.IncompleteRead, ConnectionError)):
            ask(url, "/me/readings.csv", Authorization=login_of(in_memory, "ada"))
    assert ask(url, "/me/readings.csv", Authorization=login_of(in_memory, "ada")).status == 200


def test_downloads_are_limited_for_each_user_and_in_all_until_they_end(in_memory, url, monkeypatch):
    begun, may_end = [], threading.Event()

    def slow(connection, user):
        begun.append(user.name)
        assert may_end.wait(60)
        yield from export_readings.csv_of_user(connection, user)

    def download(name):
        return ask(url, "/me/readings.csv", Authorization=login_of(in_memory, name))

    monkeypatch.setattr(own_data, "csv_of_user", slow)
    in_memory.enrol("di")
    in_memory.enrol("ed")
    with ThreadPoolExecutor(own_data.MOST_DOWNLOADS) as browsers:
        try:
            running = [browsers.submit(download, "ada")]
            wait_until(lambda: begun)
            refused = [download("ada")]
            running += [browsers.submit(download, name) for name in ("bob", "cy", "di")]
            wait_until(lambda: len(begun) == 4)
            refused.append(download("ed"))
        finally:
            may_end.set()
    assert {(a.status, a.headers["Retry-After"], a.text) for a in refused} == {
        (
            429,
            "10",
            "a user may run 1 download at a time, and all users together 4; try again in 10 s\n",
        )
    }
    assert [each.result().status for each in running] == [200] * 4
    assert [download(name).status for name in ("ada", "ed")] == [200, 200]


@pytest.mark.both_stores
def test_the_account_holds_their_records_and_nothing_of_others_or_the_pool(in_memory, url):
    with by_hand(in_memory):
        in_memory.request("bob")
        in_memory.request("ada")
    answer = ask(url, "/me/data.json", Authorization=login_of(in_memory, "bob"))
    data = answer.json
    _, entry = in_memory.trial.ledger(in_memory.transactions.slot.start)
    assert [(row["quota_s"], row["used_s"]) for row in data["ledger"]] == [(entry.quota_s, 60)]
    assert [row["readings"] for row in data["uploads"]] == [200]
    assert [row["source"] for row in data["leases"]] == ["quota"]
    assert (data["profile"]["device"], data["standing"]["trust"]) == ("phone", 0.25)
    assert not any(word in answer.text for word in ('"ada"', "salt", "total_s", "granted_s"))


def test_withdrawing_erases_the_caller_alone(in_memory, url):
    ada = login_of(in_memory, "ada")
    assert ask(url, "/me/withdraw", Authorization=ada).status == 405
    assert ask(url, "/me/withdraw", b"", Authorization=ada, Origin="http://a.test").status == 403
    assert in_memory.trial.reading_count() == 400
    assert ask(url, "/me/withdraw", b"", Authorization=ada).json == {"erased": True}
    assert in_memory.trial.reading_count() == 200
    assert [row["user"] for row in Roster(in_memory.trial).listing()] == ["bob", "cy"]
    assert ask(url, "/me/data.json", Authorization=ada).status == 401


def test_what_a_withdrawal_leaves_undone_is_logged_without_the_name(
    in_memory, url, monkeypatch, caplog
):
    # As on a broker whose rules let nobody clear what the device retained.
    left = {topics.up("ada", "demand")}
    monkeypatch.setattr(erasure, "_clear_broker", lambda *_: left)
    assert ask(url, "/me/withdraw", b"", Authorization=login_of(in_memory, "ada")).status == 200
    [note] = [message for message in caplog.messages if "still retains" in message]
    assert "'hubbub/v1/users/+/up/demand'" in note
    assert not any("ada" in message for message in caplog.messages)


def test_someone_enrolled_on_the_page_takes_part_and_withdraws_while_the_provider_runs(tmp_path):
    with Served(create_trial(tmp_path)) as served:
        url, password = served.url, served.trial.keys.operator_password
        cookie = ask(url, "/operator/login", {"password": password}).headers["Set-Cookie"]
        cookie = cookie.partition(";")[0]
        invited = ask(url, "/operator/api/enrol", {"user": "zinnia"}, Cookie=cookie).json
        login = Login(*(invited[name] for name in Login._fields))
        with Device(login) as device:
            batch = {"id": "b", "readings": walk(served.trial.now() - 10, 5)}
            assert device.ask("readings", batch)["accepted"] == 5
        answer = ask(url, "/me/withdraw", b"", Authorization=basic(*login[:2]))
        assert (answer.json, served.trial.reading_count()) == ({"erased": True}, 0)
        log = served.log_file.read_text()
    assert "withdrew" in log
    assert not any(secret in log for secret in (password, cookie, *login[:2]))


@pytest.mark.parametrize(("path", "body"), ROUTES)
def test_every_wrong_login_gets_one_answer_and_then_a_limit(in_memory, url, path, body):
    ada, revoked = login_of(in_memory, "ada"), login_of(in_memory, "bob")
    Roster(in_memory.trial).revoke(["bob"])
    saltless = in_memory.trial.keys.user_password("")
    wrong = [basic("ada", "no"), basic("nobody", saltless), basic("bob", saltless)]
    wrong += [revoked] * (path != "/me/withdraw")
    wrong += [basic("a\0b", ""), "Basic é", "Basic /w==", "Bearer x", ""]
    wrong += [basic("ada", "")] * (FREE_GUESSES - len(wrong))
    answers = [ask(url, path, body, Authorization=header) for header in wrong]
    assert {(a.status, a.text, a.headers["WWW-Authenticate"]) for a in answers} == {
        (401, "wrong name or password; open your join link again\n", None)
    }
    limited = ask(url, path, body, Authorization=ada, X_Forwarded_For="192.0.2.9")
    assert (limited.status, int(limited.headers["Retry-After"]) > 0) == (429, True)
    assert in_memory.trial.reading_count() == 400


def test_a_store_that_is_away_gives_a_plain_503_and_costs_no_tries(in_memory, url):
    ada = login_of(in_memory, "ada")
    with store_away(in_memory.trial):
        answers = [ask(url, path, body, Authorization=ada) for path, body in ROUTES * 4]
    assert {(a.status, a.text) for a in answers} == {
        (503, "the store is away; try again in a moment\n")
    }
    assert ask(url, "/me/data.json", Authorization=ada).status == 200
