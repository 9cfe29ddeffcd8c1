import base64

import pytest

from provider.people.enrolment import find
from provider.people.own import terms
from provider.store.readings import blocks
from provider.system.network import free_port
from provider.trial import offering
from tests.support.in_memory import walk
from tests.support.trials.offers import TRIPLE, open_page, with_offers
from tests.support.trials.web_trials import ask, pages_of


def reword(provider, text):
    provider.trial.consent_text = text
    provider.restart()


def agree(trial, name):
    with trial.database.read() as connection:
        [user] = find(connection, [name])
    terms.agree(trial, user, terms.terms_of(trial, user)["consent_version"])
    return user


@pytest.mark.both_stores
def test_only_those_who_agreed_to_other_terms_must_wait(in_memory):
    trial, readings = in_memory.trial, walk(in_memory.now - 9, 9)
    in_memory.enrol("ada")
    reword(in_memory, "First")
    ada = agree(trial, "ada")
    reword(in_memory, "Second")

    sent = [
        ("ada", "readings", {"id": "b", "readings": readings}),
        ("ada", "demand", {"demand_s": 60}),
        ("ada", "sensor-logger", {"payload": []}),
    ]
    errors = [body for _, _, body in in_memory.send_all(sent)]
    assert [each.get("reason") for each in errors] == ["consent_needed"] * 3
    assert errors[0]["id"] == "b"
    assert in_memory.request("ada")["source"] == "welcome"
    assert all(each["retry_at"] > in_memory.now for each in errors)
    # A released page asks for the terms only once its ping is answered.
    assert in_memory.upload("ada", [])["accepted"] == 0
    assert in_memory.upload("node", readings)["accepted"] == 9
    with trial.database.read() as connection:
        assert blocks.count(connection) == 9
    assert terms.terms_of(trial, ada)["agreed_terms"]["text"] == "First"

    secret = f"ada:{trial.keys.user_password(ada.salt)}".encode()
    login = {"Authorization": f"Basic {base64.b64encode(secret).decode()}"}
    with pages_of(trial, free_port()) as url:
        for path in ("walk", "mark", "calibration", "route", "loop"):
            assert ask(url, f"/me/{path}", "{}", **login).status == 409
        for path in ("readings.csv", "data.json", "walks", "calibration"):
            assert ask(url, f"/me/{path}", **login).status == 200
        assert ask(url, "/me/delete", '{"spans": [[1, 2]]}', **login).json == {"deleted": 0}
        for spans in ("[]", "[[2, 1]]", "[[1]]", "[[1, 1e99]]", str([[1, 2]] * 401)):
            assert ask(url, "/me/delete", f'{{"spans": {spans}}}', **login).status == 400

    agree(trial, "ada")
    assert in_memory.upload("ada", readings)["accepted"] == 9
    assert terms.terms_of(trial, ada)["agreed_terms"] is None


def test_only_the_first_offer_with_a_chance_changes_the_terms(open_in_memory):
    provider = with_offers(open_in_memory, {})
    trial = provider.trial
    provider.enrol("ada")
    ada = agree(trial, "ada")
    offering.make(trial, "task", {"factor": 2})
    assert not terms.must_agree_again(trial, ada)

    offering.make(trial, "triple", TRIPLE)
    assert open_page(provider, "ada")["reason"] == "consent_needed"
    agree(trial, "ada")
    offering.end(trial, "triple")
    assert not terms.must_agree_again(trial, ada)
    offering.make(trial, "another", TRIPLE)
    assert "held_until" in open_page(provider, "ada")
