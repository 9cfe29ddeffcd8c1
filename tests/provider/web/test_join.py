"""Invites, and `/join`."""

import json
import re
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from hubbub.errors import HubbubError, InputError
from provider.brokers.accounts import Accounts
from provider.people import erasure, invites
from provider.people.enrolment import Login, Roster
from provider.people.invites import Applicant
from provider.rules.local_days import start_of
from provider.rules.rewards.cost import Profile
from provider.store.ledger import state
from provider.system.network import free_port
from provider.trial.folder import Trial
from provider.web.gate import FREE_GUESSES
from provider.web.printing import qr_svg
from testbed.commands import invite as command
from tests.support.servers.brokers import Mosquitto
from tests.support.servers.following import following
from tests.support.servers.plain_client import PlainClient
from tests.support.servers.served import Device, Served, create_trial, hubbub_json
from tests.support.trials.studies import ARMS, arms_of
from tests.support.trials.web_trials import ask, basic, pages_of, store_away

NONCE = "0123456789abcdef"
# 21 December 2026, at 06:00 in Paris.
CLOCK = {"start": 1_797_829_200, "time_zone": "Europe/Paris"}


@pytest.fixture
def trial(tmp_path, new_store):
    create_trial(tmp_path, arms=ARMS, clock=CLOCK, store={"url": new_store()})
    with Trial.open(tmp_path) as trial:
        yield trial


@pytest.fixture
def url(trial):
    with pages_of(trial, free_port()) as url:
        yield url


def join(url, invite, **more):
    return ask(url, "/join", {"invite": invite.token, **more})


def at_once(work, things):
    with ThreadPoolExecutor(len(things)) as pool:
        return list(pool.map(work, things))


@pytest.mark.both_stores
def test_a_rush_at_three_providers_fills_an_invite_exactly(trial):
    invite = invites.make(trial, places=20)
    with ExitStack() as stack:
        trials = [stack.enter_context(Trial.open(trial.folder)) for _ in range(3)]
        urls = [stack.enter_context(pages_of(each, free_port())) for each in trials]
        answers = at_once(lambda url: join(url, invite), urls * 15)
        names = {answer.json["user"] for answer in answers if answer.status == 200}
        assert {answer.status for answer in answers} <= {200, 409, 429}
        assert len(names) == 20 == invites.numbered(trial, invite.id).taken
        assert names == arms_of(trial).keys()
        assert all(re.fullmatch(r"[a-z]+-[a-z]+-\d{3}", name) for name in names)
        assert min(Counter(arms_of(trial).values())[arm] for arm in ARMS) >= 7
        assert not any(arm in answer.text for answer in answers for arm in ARMS)

        other = invites.make(trial, places=5)
        again = at_once(lambda url: join(url, other, nonce=NONCE).json["user"], urls * 3)
        assert len(set(again)) == 1 == invites.numbered(trial, other.id).taken


def test_a_nonce_finds_its_account_again_until_that_is_revoked_or_erased(trial, url):
    invite = invites.make(trial, places=1)
    first = join(url, invite, nonce=NONCE)
    invites.withdraw(trial, invite.id)
    assert join(url, invite, nonce=NONCE).json == first.json
    cookie = first.headers["Set-Cookie"].partition(";")[0]
    forgetful = {"invite": invite.token, "nonce": NONCE[::-1]}
    assert ask(url, "/join", forgetful, Cookie=cookie).json == first.json
    assert ask(url, "/join", {"invite": invite.token}, Cookie=cookie).status == 410

    held = {"invite": invite.token, **first.json}
    assert ask(url, "/join/check", held | {"password": "wrong"}).status == 410
    Roster(trial).revoke([first.json["user"]])
    assert join(url, invite, nonce=NONCE).status == 403
    assert ask(url, "/join/check", held).json == {"returning": True}
    erasure.erase(trial, [first.json["user"]])
    assert join(url, invite, nonce=NONCE).status == 410
    assert ask(url, "/join/check", held).status == 410


@pytest.mark.both_stores
def test_after_a_reissue_a_poster_enrols_nobody_again(trial, url):
    invite = invites.make(trial, places=5)
    first = join(url, invite, nonce=NONCE)
    for _ in range(2):
        Roster(trial).reissue([first.json["user"]])
    cookie = first.headers["Set-Cookie"].partition(";")[0]
    forgetful = {"invite": invite.token, "nonce": NONCE[::-1]}
    for answer in (
        ask(url, "/join", forgetful, Cookie=cookie),
        join(url, invite, nonce=NONCE),
        ask(url, "/join/check", forgetful | first.json),
    ):
        assert (answer.status, "your new link" in answer.text) == (403, True)
    assert len(arms_of(trial)) == 1
    erasure.erase(trial, [first.json["user"]])
    assert ask(url, "/join", forgetful, Cookie=cookie).status == 200


def test_trying_a_link_tells_only_its_holder_anything_and_guesses_are_limited(trial, url):
    roster = Roster(trial)
    logins = roster.enrol(dict.fromkeys(["good", "revoked", "reissued", "erased"], Profile()))
    roster.revoke(["revoked"])
    roster.reissue(["reissued"])
    erasure.erase(trial, ["erased"])

    def state(user, password):
        answer = ask(url, "/join/link", {"user": user, "password": password})
        return answer.json["state"] if answer.status == 200 else answer.status

    for _ in range(FREE_GUESSES):
        assert [state(*login[:2]) for login in logins[:3]] == ["good", "revoked", "reissued"]
    assert state(*logins[3][:2]) == "unknown"
    names = ["good", "revoked", "reissued", "erased", "nobody", "\0"]
    assert {state(name, trial.keys.user_password("")) for name in names} == {"unknown"}
    guess = {"invite": invites.make(trial, places=1).token, "user": "good", "password": "x"}
    assert [ask(url, "/join/check", guess).status for _ in range(4)] == [200, 200, 200, 429]
    assert state(*logins[0][:2]) == 429
    assert ask(url, "/me/study", Authorization=basic(*logins[0][:2])).status == 200


def test_each_refusal_is_one_sentence_and_a_limited_address_can_still_join(trial, url):
    full, withdrawn, spare = (invites.make(trial, places=1) for _ in range(3))
    ending = invites.make(trial, places=9, ends="2026-12-22")
    assert join(url, full).json
    invites.withdraw(trial, withdrawn.id)
    midnight = start_of(20_810, "Europe/Paris")
    trial.start_clock(time.time())
    trial.skip_clock(midnight - 60)
    assert join(url, ending).json
    trial.skip_clock(midnight)
    guessed = spare._replace(token="é\x00" * 8)
    for invite, status, word in (
        (full, 409, "full"),
        (withdrawn, 410, "withdrawn"),
        (ending, 410, "ended"),
        (guessed, 404, "not known"),
    ):
        answer = join(url, invite)
        assert answer.status == status
        assert re.fullmatch(f"This [^.]*{word}[^.]*\\.\n", answer.text)
    statuses = [join(url, guessed).status for _ in range(FREE_GUESSES)]
    assert statuses == [404] * (FREE_GUESSES - 4) + [429] * 4
    late = join(url, full)
    assert (late.status, "full" in late.text, late.headers["Retry-After"]) == (429, True, "30")
    assert join(url, spare._replace(token=f" {spare.token.upper()}\n")).json
    assert len(arms_of(trial)) == 3


def test_bad_requests_and_an_absent_store_take_no_place(trial, url):
    invite = invites.make(trial, places=1)
    for body in ("", "[]", "{}", '{"invite": 5}', "[" * 9000, '{"invite": "\\ud800"}', b"\xff"):
        assert ask(url, "/join", body).status == 400
    for nonce in ("short", f"{NONCE}\n", f"{NONCE}; Path=/", "n" * 129):
        assert join(url, invite, nonce=nonce).status == 400
    body = {"invite": invite.token}
    assert ask(url, "/join", body, Origin="https://elsewhere.test").status == 403
    assert ask(url, "/join/check", body).json == {"returning": False}
    with store_away(trial):
        assert join(url, invite).status == 503
    assert join(url, invite).json


def test_nobody_joins_once_the_study_has_ended(tmp_path):
    with Trial.open(create_trial(tmp_path, clock=CLOCK, study={"ends": "2026-12-21"})) as trial:
        invite = invites.make(trial, places=1, ends="2027-01-01")
        assert str(invite.ends) == "2026-12-21"
        trial.start_clock(time.time())
        trial.skip_clock(CLOCK["start"] + 86_400)
        assert invites.join(trial, [Applicant(invite.token)]) == ["ended"]
        with pytest.raises(InputError, match="the study has ended"):
            invites.make(trial, places=1)


def test_a_test_invites_people_are_in_no_arm(trial):
    invites.join(trial, [Applicant(invites.make(trial, places=1, test=True).token)])
    assert [(row["test"], row["arm"]) for row in Roster(trial).listing()] == [(True, None)]


@pytest.mark.parametrize("broker", ["nats", "mosquitto"])
def test_a_crowds_logins_work_at_once_after_few_reloads_and_drop_nobody(tmp_path, broker):
    with ExitStack() as stack:
        settings = {}
        if broker == "mosquitto":
            server = stack.enter_context(Mosquitto(tmp_path / "broker", Accounts("unused", {})))
            server.stop()
            stack.enter_context(following(server))
            settings = {"url": server.url, "password_file": str(server.password_file)}
        served = stack.enter_context(Served(create_trial(tmp_path / "trial", broker=settings)))
        earlier = stack.enter_context(Device(served.enrol("ada")))
        invite = invites.make(served.trial, places=30)

        def take_part(_):
            with Device(Login(**join(served.url, invite).json)) as device:
                return device.ask("readings", {"id": "ping", "readings": []})

        assert all(at_once(take_part, range(30)))
        assert earlier.ask("readings", {"id": "ping", "readings": []})
        assert not earlier.dropped
        with served.trial.database.read() as connection:
            assert state.read(connection).accounts_version < 15


def test_a_broker_with_its_own_accounts_will_do_only_if_it_takes_any_login(tmp_path):
    with Mosquitto(tmp_path / "lax") as lax:
        folder = create_trial(tmp_path / "one", broker={"url": lax.url})
        with Trial.open(folder) as trial:
            [login] = invites.join(trial, [Applicant(invites.make(trial, places=1).token)])
        with PlainClient(lax.port, login.user, login.password) as client:
            assert client.subscribe("hubbub/v1/status")
    with (
        Mosquitto(tmp_path / "strict", Accounts("unused", {})) as strict,
        Trial.open(create_trial(tmp_path / "other", broker={"url": strict.url})) as trial,
    ):
        with pytest.raises(InputError, match="keeps its own accounts"):
            invites.make(trial, places=1)
        strict.stop()
        invite = invites.make(trial, places=1)
        strict.start()
        assert invites.join(trial, [Applicant(invite.token)]) == ["own_accounts"]
        assert invites.numbered(trial, invite.id).taken == 0


@pytest.mark.parametrize(
    ("wanted", "words"),
    [
        ({"places": 0}, "places must be from 1"),
        ({"places": 10**30}, "places must be from 1"),
        ({"places": 1, "ends": "31/01/2027"}, "ends must be a date"),
        ({"places": 1, "ends": "2026-12-20"}, r"today \(2026-12-21"),
    ],
)
def test_a_bad_invite_is_not_made(trial, wanted, words):
    with pytest.raises(InputError, match=words):
        invites.make(trial, **wanted)
    assert invites.listing(trial) == []


def test_the_command_writes_a_poster_that_keeps_text_as_text(tmp_path, capsys):
    create_trial(tmp_path, clock=CLOCK, trial={"title": "<b>Lyon</b>", "contact": "A & <i>"})
    poster = tmp_path / "poster.html"
    flags = ("--places", 1200, "--ends", "2027-03-01", "--poster", poster, "--dir", tmp_path)
    made, page = hubbub_json("invite", *flags), poster.read_text()
    assert made["url"].endswith(f"/#invite={made['token']}")
    assert qr_svg(made["url"]) in page
    assert "1,200 places. Join by 1 March 2027." in page
    assert not re.search("<[bi]>", page)
    assert made["token"].encode() not in (tmp_path / "hubbub.db").read_bytes()

    command.withdraw(1, tmp_path)
    capsys.readouterr()
    command.show_all(tmp_path, as_json=True)
    assert json.loads(capsys.readouterr().out) == [made | {"state": "withdrawn"}]
    with pytest.raises(InputError, match="invite 1 is withdrawn"):
        command.show(1, poster, tmp_path)
    with pytest.raises(InputError, match="there is no invite 2"):
        command.withdraw(2, tmp_path)


def test_a_provider_that_stops_does_not_wait_for_its_own_broker_to_take_a_login(trial):
    with trial.serving(), ThreadPoolExecutor(1) as pool:
        enrolling = pool.submit(Roster(trial).enrol, {"ann": Profile()})
        trial.stopped.set()
        with pytest.raises(HubbubError, match="the provider has stopped"):
            enrolling.result()
