import pytest
from aiohttp import web
from aiohttp.test_utils import make_mocked_request

from provider.settings.file import build
from provider.web import gate
from provider.web.gate import FREE_GUESSES, GUESS_EVERY_S, Gate, refuse_other_sites, same_secret

PROXIED = build({"http": {"trusted_proxies": 1, "public_url": "https://noise.test"}})


def status_of(logins, address, right=False):
    request = make_mocked_request("POST", "/", {"X-Forwarded-For": address})
    try:
        logins.judge(request, right=right, refusal="no")
    except web.HTTPException as refusal:
        return refusal.status
    return 200


def test_guesses_run_out_for_one_address_and_come_back_one_at_a_time():
    now = 1000.0
    logins = Gate(PROXIED, lambda: now)
    for _ in range(FREE_GUESSES):
        assert status_of(logins, "192.0.2.1", right=True) == 200
        assert status_of(logins, "192.0.2.1") == 401
    assert status_of(logins, "192.0.2.1") == status_of(logins, "192.0.2.1", right=True) == 429
    assert status_of(logins, "192.0.2.2", right=True) == 200
    now += GUESS_EVERY_S
    assert [status_of(logins, "192.0.2.1") for _ in range(2)] == [401, 429]
    now += 1e6
    assert [status_of(logins, "192.0.2.1") for _ in range(20)].count(401) == FREE_GUESSES


def test_only_so_many_addresses_are_remembered(monkeypatch):
    monkeypatch.setattr(gate, "MOST_ADDRESSES", 20)
    logins = Gate(PROXIED)
    for last in range(50):
        status_of(logins, f"192.0.2.{last}")
    assert len(logins) == 20


@pytest.mark.parametrize("given", ["", "secre", "secrets", "sécret", "\udc80"])
def test_any_other_text_is_not_the_secret(given):
    assert same_secret("secret", "secret")
    assert not same_secret(given, "secret")


@pytest.mark.parametrize(
    ("headers", "allowed"),
    [
        ({}, True),
        ({"Sec-Fetch-Site": "same-origin"}, True),
        ({"Origin": "http://inner.test:8080"}, True),
        ({"Origin": "https://noise.test"}, True),
        ({"Sec-Fetch-Site": "same-site", "Origin": "http://inner.test:8080"}, False),
        ({"Sec-Fetch-Site": "cross-site"}, False),
        ({"Origin": "http://inner.test:9090"}, False),
        ({"Origin": "https://noise.test.other.test"}, False),
        ({"Origin": "null"}, False),
    ],
)
def test_a_change_must_come_from_the_trials_own_pages(headers, allowed):
    request = make_mocked_request("POST", "/", {"Host": "inner.test:8080", **headers})
    if allowed:
        refuse_other_sites(request, PROXIED)
    else:
        with pytest.raises(web.HTTPForbidden):
            refuse_other_sites(request, PROXIED)
