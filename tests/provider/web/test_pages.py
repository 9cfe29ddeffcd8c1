import re
import shutil

import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer

from provider.trial.folder import Trial
from provider.web.pages import STATIC, page_routes


@pytest.fixture
def client_of(tmp_path):
    def make(static=STATIC, **sections):
        Trial.create(tmp_path, sections)
        app = web.Application()
        with Trial.open(tmp_path) as trial:
            app.add_routes(page_routes(trial, static))
        return TestClient(TestServer(app))

    return make


async def test_files_are_compressed_and_not_sent_twice(client_of):
    async with client_of() as client:
        first = await client.get("/static/phone/main.js")
        assert first.headers["Content-Encoding"] == "gzip"
        assert first.content_type == "text/javascript"
        assert await first.read() == (STATIC / "phone/main.js").read_bytes()
        seen = {"If-None-Match": first.headers["ETag"]}
        assert (await client.get("/static/phone/main.js", headers=seen)).status == 304
        other = await client.get("/", headers={**seen, "Accept-Encoding": "identity"})
        assert other.status == 200
        assert "Content-Encoding" not in other.headers


async def test_only_the_pages_files_are_served(client_of):
    async with client_of() as client:
        for path in ("/static/", "/static/%2e%2e/pages.py", "/static/vendor/lock.sha256"):
            assert (await client.get(path)).status == 404


@pytest.mark.parametrize(
    ("tiles_url", "allowed"),
    [
        ("", ""),
        ("https://{s}.tiles.example:8443/{z}/{x}/{y}.png?key=k", " https://*.tiles.example:8443"),
        ("https://tiles.example; script-src */{z}/{x}/{y}.png", ""),
    ],
)
async def test_the_policy_lets_in_the_tile_server_alone(client_of, tiles_url, allowed):
    async with client_of(http={"tiles_url": tiles_url}) as client:
        policy = (await client.get("/")).headers["Content-Security-Policy"]
    rules = dict(rule.split(" ", 1) for rule in policy.split("; "))
    assert rules["img-src"] == f"'self' data:{allowed}"
    assert (rules["default-src"], rules["script-src"]) == ("'none'", "'self'")


async def test_the_config_holds_no_password(client_of):
    broker = {"url": "mqtt://provider:sesame@127.0.0.1:1884"}
    async with client_of(broker=broker, trial={"title": "Rue Calme"}) as client:
        response = await client.get("/config.json")
        assert (await response.json())["title"] == "Rue Calme"
        assert "sesame" not in await response.text()


async def test_without_the_libraries_the_page_is_still_served(client_of, tmp_path):
    bare = shutil.copytree(STATIC, tmp_path / "bare", ignore=shutil.ignore_patterns("vendor"))
    async with client_of(bare) as client:
        assert (await client.get("/")).status == 200
        assert (await (await client.get("/config.json")).json())["has_libraries"] is False


def test_our_scripts_never_write_html_but_the_providers_own_station_panel():
    writes = re.compile(r"HTML\s*(\+?=[^=]|:)|insertAdjacentHTML|DOMParser")
    ours = [path for path in STATIC.rglob("*.js") if path.parent.name != "vendor"]
    found = sorted(path.name for path in ours for _ in writes.finditer(path.read_text()))
    assert found == ["station-view.js", "stations-view.js"]
