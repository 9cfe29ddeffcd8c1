"""No route can miss the guards on a request's body."""

import re

import pytest

from provider.system.network import free_port
from provider.web import app
from tests.support.trials.web_trials import ask, login_of, pages_of


@pytest.mark.parametrize(
    ("body", "headers", "status", "says"),
    [
        (b'{"more":' + b"[" * 8000 + b"]" * 8000 + b"}", {}, 400, "nested"),
        (b'{"name":"\xff"}', {}, 400, "UTF-8"),
        (b"{" * 20_000, {}, 413, "16384"),
        ([b" " * 20_000], {}, 413, "16384"),
        (b"{", {"Content_Length": "100"}, 408, "within"),
    ],
    ids=["deep", "not text", "large", "large and chunked", "stalled"],
)
def test_every_route_refuses_a_bad_body(in_memory, monkeypatch, body, headers, status, says):
    if status == 408:
        monkeypatch.setattr(app, "REQUEST_WITHIN_S", 0.02)
    in_memory.enrol("ada")
    headers = {
        "Authorization": login_of(in_memory, "ada"),
        "Content_Type": "application/json",
        **headers,
    }
    routes = app.build_app(in_memory.trial, bool).router.routes()
    paths = {re.sub("{.*}", "x", it.resource.canonical) for it in routes if it.method == "POST"}
    assert {"/me/calibration", "/me/route", "/join", "/operator/login"} <= paths
    with pages_of(in_memory.trial, free_port()) as url:
        for path in paths:
            answer = ask(url, path, body, **headers)
            assert (path, answer.status, says in answer.text) == (path, status, True)
