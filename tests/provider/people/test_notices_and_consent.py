import base64
import csv
import io
import json

import pytest

from hubbub.errors import InputError
from provider.people import notices
from provider.people.enrolment import Roster, find
from provider.people.erasure import erase
from provider.people.own import terms as own_terms
from provider.rules.rewards.cost import Profile
from provider.store import schema
from provider.store.people import consents
from provider.system.network import free_port
from provider.trial.folder import Trial
from tests.support.in_memory import walk
from tests.support.servers.served import hubbub
from tests.support.trials.studies import ARMS, enrol_by_arm
from tests.support.trials.web_trials import ask, by_hand, pages_of


def terms(trial, name):
    with trial.database.read() as connection:
        [user] = find(connection, [name])
    return own_terms.terms_of(trial, user)


def texts(trial, name):
    return [each["text"] for each in terms(trial, name)["notices"]]


@pytest.mark.both_stores
def test_a_notice_reaches_its_audience_and_does_not_name_it(open_in_memory):
    provider = open_in_memory(arms=ARMS)
    trial, arms = provider.trial, enrol_by_arm(provider, 8)
    [free, absent, *_], [paid, *_] = arms["control"], arms["reward"]
    assert not terms(trial, free)["free_map"]
    with by_hand(provider):
        provider.upload(free, [])
        provider.upload(paid, [])
        provider.now += 3 * 86400
        provider.upload(paid, walk(provider.now - 5, 5))
    notices.send(trial, "To all")
    notices.send(trial, "To one", arm="reward")
    assert notices.send(trial, "Come back", quiet_days=2).people == 1
    assert texts(trial, free) == ["Come back", "To all"]
    assert texts(trial, paid) == ["To one", "To all"]
    assert texts(trial, absent) == ["To all"]
    assert [terms(trial, name)["free_map"] for name in (free, paid)] == [True, False]
    told = json.dumps([terms(trial, free), terms(trial, paid), own_terms.public_terms(trial)])
    assert not any(word in told for word in (*ARMS, "arm", "quiet"))
    notices.withdraw(trial, 1)
    assert texts(trial, absent) == []
    erase(trial, [free])
    with trial.database.read() as connection:
        assert not connection.execute(schema.notice_recipients.select()).all()
    for bad in ({"text": " "}, {"text": "a\0"}, {"arm": "x"}, {"quiet_days": 0}, {"quiet_days": 9}):
        with pytest.raises(InputError):
            notices.send(trial, **{"text": "a", **bad})
    audiences = [each["audience"] for each in notices.listing(trial)]
    assert audiences == ["everyone", "arm reward", "those quiet for 2 days"]


def test_each_version_agreed_is_kept_with_its_text_until_an_erasure(tmp_path):
    Trial.create(tmp_path, {"study": {"consent_file": "consent.txt"}})
    wordings, versions = ["First", "Second,\nlonger"], []
    for text in wordings:
        (tmp_path / "consent.txt").write_text(text)
        with Trial.open(tmp_path) as trial, pages_of(trial, free_port()) as url:
            Roster(trial).enrol({"ada": Profile()}, exist_ok=True)
            with trial.database.read() as connection:
                password = trial.keys.user_password(find(connection, ["ada"])[0].salt)
            login = {
                "Authorization": f"Basic {base64.b64encode(f'ada:{password}'.encode()).decode()}"
            }
            before = ask(url, "/me/study", **login).json
            assert before["agreed_version"] == (versions or [None])[-1]
            versions.append(ask(url, "/config.json").json["study"]["consent_version"])
            path = f"/me/consent/{versions[-1]}"
            assert ask(url, path, "").status == ask(url, "/me/study").status == 401
            assert ask(url, "/me/consent/v0", "", **login).status == 400
            assert [ask(url, path, "", **login).status for _ in "ab"] == [200, 200]
            assert ask(url, "/me/study", **login).json["agreed_version"] == versions[-1]
            own = ask(url, "/me/data.json", **login).json["consents"]
    assert [each["text"] for each in own] == wordings
    rows = csv.DictReader(io.StringIO(hubbub("export", "consents", "--dir", tmp_path).stdout))
    assert [(row["version"], row["text"]) for row in rows] == [
        *zip(versions, wordings, strict=True)
    ]
    with Trial.open(tmp_path) as trial:
        erase(trial, ["ada"])
        with trial.database.read() as connection:
            assert (consents.read(connection), len(consents.versions(connection))) == ([], 2)
