"""The phone page when its person has refused a permission."""

import pytest

from tests.support.browsers.browser import chromium
from tests.support.browsers.volunteer import volunteer_at
from tests.support.servers.served import Served, create_trial


@pytest.fixture(scope="module")
def browser():
    with chromium(whole=True) as browser:
        yield browser


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Served(create_trial(tmp_path_factory.mktemp("trial"), http={"tiles_url": ""})) as served:
        yield served


@pytest.mark.parametrize(
    ("allowed", "sentence"),
    [("geolocation", "The microphone is blocked, so"), ("microphone", "Location is blocked, so")],
)
def test_a_denied_permission_gets_a_sentence(browser, served, allowed, sentence):
    with volunteer_at(browser, [allowed]) as person:
        person.join(served.enrol(allowed).join_url)
        person.press("Start measuring")
        person.sees(sentence)
        person.sees("Start measuring")
