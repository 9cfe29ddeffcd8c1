import json
import logging

import pytest

from hubbub.recordings.fields import Hints
from provider.people.enrolment import Roster
from provider.people.erasure import erase
from provider.records.importing import import_file
from provider.rules.rewards.cost import Profile
from provider.system.network import free_port
from provider.trial.folder import Trial
from provider.web.gate import FREE_GUESSES
from provider.web.operator import sessions
from provider.web.operator.routes import operator_routes
from testbed.commands.operator import operator as operator_command
from tests.support.in_memory import NOON
from tests.support.trials.web_trials import ask, pages_of, play_a_slot, store_away


class Operator:
    def __init__(self, trial, url):
        self.trial, self.url = trial, url
        self.set_cookie = self.log_in().headers["Set-Cookie"]
        self.cookie = self.set_cookie.partition(";")[0]

    def log_in(self, password=None, **headers):
        body = {"password": password or self.trial.keys.operator_password}
        return ask(self.url, "/operator/login", body, **headers)

    def ask(self, name, body=None, **headers):
        return ask(self.url, f"/operator/api/{name}", body, **{"Cookie": self.cookie, **headers})

    def names(self, **wanted):
        return [person["name"] for person in self.ask("people", wanted).json["people"]]


@pytest.fixture
def operator(in_memory):
    play_a_slot(in_memory)
    with pages_of(in_memory.trial, free_port()) as url:
        yield Operator(in_memory.trial, url)


def test_every_answer_needs_a_session_and_every_change_our_own_page(operator):
    private = [route for route in operator_routes(operator.trial) if "/api/" in route.path]
    assert len(private) > 10
    for route in private:
        body = {"user": "ada"} if route.method == "POST" else None
        assert ask(operator.url, route.path, body).status == 401
        if body:
            name = route.path.rpartition("/")[2]
            assert operator.ask(name, body, Sec_Fetch_Site="same-site").status == 403
            assert operator.ask(name, body, Content_Type="text/plain").status == 415
    assert operator.log_in(Origin="http://other.test").status == 403
    assert operator.names(group="revoked") == []


def test_the_cookie_is_hidden_from_scripts_and_other_sites_and_secure_on_https(operator):
    assert {"HttpOnly", "SameSite=Strict", "Path=/operator"} <= set(operator.set_cookie.split("; "))
    assert "Secure" not in operator.set_cookie
    assert "; Secure" in operator.log_in(X_Forwarded_Proto="https").headers["Set-Cookie"]


def test_a_session_works_on_another_provider_until_the_password_changes(operator, capsys):
    before = Roster(operator.trial).logins(["ada"]), operator.trial.keys.operator_password
    with Trial.open(operator.trial.folder) as twin, pages_of(twin, free_port()) as url:
        assert ask(url, "/operator/api/overview", Cookie=operator.cookie).status == 200
    operator_command(new_password=True, folder=operator.trial.folder, as_json=True)
    shown = json.loads(capsys.readouterr().out)
    assert operator.ask("overview").status == operator.log_in(before[1]).status == 401
    assert operator.log_in(shown["password"]).status == 204
    assert shown["login_url"] == f"{operator.trial.page_url}/operator#password={shown['password']}"
    assert Roster(operator.trial).logins(["ada"]) == before[0]
    assert (operator.trial.folder / "secrets/operator-salt").stat().st_mode & 0o777 == 0o600


def test_a_session_expires_and_cannot_be_stretched(operator, monkeypatch):
    monkeypatch.setattr(sessions, "SESSION_S", 0)
    expired = operator.log_in().headers["Set-Cookie"].partition(";")[0]
    assert operator.ask("overview", Cookie=expired).status == 401
    name = expired.partition("=")[0]
    forged = [expired.replace("=", "=9"), f"{name}=.", f"{name}=\xff.\xff", f"{name}=x"]
    statuses = [operator.ask("overview", Cookie=cookie).status for cookie in forged * 3]
    assert statuses == [401] * FREE_GUESSES + [429] * 2


def test_wrong_passwords_are_limited_unlogged_and_end_no_session(operator, caplog):
    caplog.set_level(logging.INFO)
    assert operator.log_in().status == 204
    assert {operator.log_in("hunter2").status for _ in range(FREE_GUESSES)} == {401}
    assert operator.log_in().status == 429
    assert operator.ask("overview").status == 200
    assert "logged in" in caplog.text
    assert not any(s in caplog.text for s in ("hunter2", operator.trial.keys.operator_password))


@pytest.mark.both_stores
def test_people_are_searched_grouped_ordered_and_paged(operator):
    roster = Roster(operator.trial)
    roster.enrol({f"P_{number:02}": Profile() for number in range(30)} | {"pa": Profile()})
    roster.revoke(["cy"])
    assert operator.names(search=" p_2") == [f"P_2{digit}" for digit in range(10)]
    assert len(operator.names(search="p_", page=99)) == 5
    assert operator.names(search="%") == operator.names(search="' OR 1=1 --") == []
    assert operator.names(group="discounted") == ["bob"]
    assert operator.names(group="revoked") == ["cy"]
    for order in ("quota", "last_seen"):
        assert sorted(operator.names(order=order)[:2]) == ["ada", "bob"]
    counts = {"all": 34, "active": 2, "silent": 0, "never": 31, "discounted": 1, "revoked": 1}
    assert operator.ask("overview").json["people"].items() >= counts.items()
    operator.trial.skip_clock(NOON + 3 * 86_400)
    assert operator.names(group="silent") == []
    operator.trial.skip_clock(NOON + 8 * 86_400)
    assert operator.names(group="silent") == ["ada", "bob"]


def test_an_erased_person_is_not_listed_and_their_slot_still_draws(operator):
    erase(operator.trial, ["ada"])
    assert operator.names() == ["bob", "cy"]
    assert operator.names(group="revoked") == operator.names(search=".") == []
    counts = operator.ask("overview").json["people"]
    assert (counts["all"], counts["revoked"]) == (2, 0)
    assert "2 users asked" in operator.ask(f"tanks.svg?start={NOON + 3600}").text


def test_a_slot_without_an_entry_points_to_the_nearest_and_names_no_flag(operator):
    [section] = operator.ask("explanation", {"user": "ada", "slot": int(NOON)}).json["sections"]
    [words] = section["paragraphs"]
    assert words.endswith("Their nearest entry is in the slot from 2026-12-21T13:00:00Z")
    assert "--" not in words


def test_a_ruling_changes_only_what_it_names_and_null_undoes_it(operator):
    def rule(**fields):
        person = operator.ask("overrule", {"user": "bob", **fields}).json
        return person["trust"], person["offset_db"]

    assert rule(set_trust=1) == (1, None)
    assert rule(known_offset_db=-3) == (1, -3)
    assert rule(set_trust=None) == (0.25, -3)


def test_the_map_is_corrected_and_keeps_to_its_period(operator):
    def levels(query):
        return {cell["laeq_db"] for cell in operator.ask(f"map?{query}").json["cells"]}

    assert levels("") == levels("last_s=7200") == levels(f"since={NOON}") == {52.5, 75}
    assert levels("last_s=600") == levels(f"until={NOON}") == set()


def test_bad_input_is_refused_with_its_cause(operator):
    for name, body, cause in [
        ("enrol", {"user": "<b>a/#"}, "a user name is 1 to 64"),
        ("enrol", {"user": "ada"}, "already enrolled"),
        ("enrol", {"user": "di", "profile": {"price_per_mb": -1}}, "price per MB"),
        ("revoke", {"user": "nobody\0"}, "no user is named"),
        ("revoke", {}, "user"),
        ("revoke", b'{"user": "\xff"}', "UTF-8"),
        ("revoke", b"{", "truncated"),
        ("overrule", {"user": "bob", "set_trust": 2}, "from 0 to 1"),
        ("overrule", {"user": "bob", "trust": 1}, "unknown field"),
        ("overrule", {"user": "bob"}, "give set_trust"),
        ("people", {"order": "salt"}, "order"),
        ("people", {"search": "\0"}, "printable"),
        ("explanation", {"user": "ada", "slot": 10**30}, "no slot holds"),
        ("slots?page=0", None, "page"),
        ("map?since=nan", None, "since"),
        ("map?since=9&until=3", None, "must end after"),
        ("map?live=true&last_s=9", None, "not both"),
        ("map?most=1", None, "most"),
        ("map?north=nan", None, "north"),
        ("days?page=x", None, "page"),
        ("slots?arm=other", None, "no arm is named"),
        ("people", {"arm": "\0"}, "printable"),
        (f"tanks.svg?start={10**30}", None, "start"),
        ("tanks.svg?start=1", None, "no slot starts"),
    ]:
        answer = operator.ask(name, body, Content_Type="application/json")
        assert (answer.status, answer.headers.get_content_type()) == (400, "text/plain"), body
        assert cause in answer.text
    assert operator.names() == ["ada", "bob", "cy"]


def test_a_store_that_is_away_gives_a_plain_503(operator):
    with store_away(operator.trial):
        answers = [operator.ask(name) for name in ("overview", "map", "slots", "days", "coverage")]
        answers += [operator.ask(name, {"user": "ada"}) for name in ("explanation", "revoke")]
    assert {(a.status, a.text) for a in answers} == {
        (503, "the store is away; try again in a moment\n")
    }
    assert operator.ask("map").json["cells"]


def test_enrolling_under_an_imported_devices_name_says_what_became_of_it(in_memory, tmp_path):
    table = tmp_path / "meter.csv"
    table.write_text(f"user,time,lat,lon,laeq_db\nmeter,{NOON},45.75,4.85,50\n")
    assert import_file(in_memory.trial, table, Hints()).accepted == 1
    with pages_of(in_memory.trial, free_port()) as url:
        operator = Operator(in_memory.trial, url)
        warning = operator.ask("enrol", {"user": "meter"}).json["warning"]
        assert "stays apart, as meter-imported. The join link" in warning
        assert "imported" not in operator.ask("enrol", {"user": "zoe"}).json["warning"]
