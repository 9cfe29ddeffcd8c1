"""The phone page: its files, the headers that confine it, and what it may know of the trial."""

import asyncio
import gzip
import hashlib
import re
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from urllib.parse import urlsplit

import msgspec
from aiohttp import web

from provider.people.own import terms
from provider.settings.sections import HttpSettings
from provider.store.engine.database import StoreUnavailableError
from provider.trial.folder import Trial
from provider.web.translations import Lines, read_translations

STATIC = Path(__file__).with_name("static")
_LIBRARIES = ("mqtt.js", "leaflet.js", "leaflet.css", "h3.js")
_CONTENT_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
    ".json": "application/json",
    ".png": "image/png",
    ".webmanifest": "application/manifest+json",
    ".txt": "text/plain",
}
_STORE_PATIENCE_S = 2
_HOST = re.compile(r"(\*\.)?[A-Za-z0-9.-]+(:\d+)?")


def page_routes(trial: Trial, static: Path = STATIC) -> list[web.RouteDef]:
    """`/`, `/config.json` and `/static/…`. Only the files that are there now are ever served."""
    files = {
        f"/static/{path.relative_to(static).as_posix()}": _StaticFile(
            path.read_bytes(), path.suffix
        )
        for path in sorted(static.rglob("*"))
        if path.suffix in _CONTENT_TYPES
    }
    files["/"] = files.pop("/static/phone/index.html")
    # A service worker may only look after pages at or below its own path.
    files["/offline.js"] = files.pop("/static/phone/offline.js")
    # Every language comes in one module, so that the page can choose with no signal.
    languages = msgspec.json.encode(_phone_lines(trial, static))
    files["/static/phone/languages.js"] = _StaticFile(b"export default %b;" % languages, ".js")
    manifest = msgspec.json.encode(_manifest(trial.settings.trial.title))
    files["/static/phone/app.webmanifest"] = _StaticFile(manifest, ".webmanifest")
    http = trial.settings.http
    config = _Config(trial, has_libraries=not libraries_warning(static))
    routes = [web.get(path, partial(file.send, http)) for path, file in files.items()]
    return [*routes, web.get("/config.json", config.send)]


def _phone_lines(trial: Trial, static: Path) -> dict[str, Lines]:
    """Of the groups that the provider writes out itself, only those that the page's files name."""
    page = b"".join(path.read_bytes() for path in (static / "phone").rglob("*.*"))
    return {
        tag: {
            key: line
            for key, line in lines.items()
            if not key.startswith(("site.", "station.")) or f'"{key}"'.encode() in page
        }
        for tag, lines in read_translations(trial.folder).languages.items()
    }


def libraries_warning(static: Path = STATIC) -> str:
    """Empty if all is well. Log it once the start has succeeded, so that a failure stands alone."""
    if all((static / "vendor" / name).is_file() for name in _LIBRARIES):
        return ""
    return (
        "the phone page lacks its browser libraries, so phones cannot join; "
        "reinstall Hubbub on a 64-bit machine that can reach the npm registry"
    )


def page_headers(http: HttpSettings, request: web.Request) -> dict[str, str]:
    """A page may run only our files, and reach only this server and the tile server."""
    # Older Safari does not count a WebSocket to the page's own host as 'self'.
    sockets = f" ws://{request.host} wss://{request.host}" if _HOST.fullmatch(request.host) else ""
    policy = (
        "default-src 'none'",
        "script-src 'self'",
        "style-src 'self'",
        "manifest-src 'self'",
        f"img-src 'self' data:{_tile_origin(http.tiles_url)}",
        f"connect-src 'self'{sockets}",
        "base-uri 'none'",
        "form-action 'none'",
        "frame-ancestors 'none'",
    )
    return {
        "Content-Security-Policy": "; ".join(policy),
        # OpenStreetMap's tiles need a Referer. This one names the site and nothing more.
        "Referrer-Policy": "strict-origin",
        "X-Content-Type-Options": "nosniff",
        "Permissions-Policy": "microphone=(self), geolocation=(self), camera=()",
    }


def _tile_origin(tiles_url: str) -> str:
    try:
        parts = urlsplit(tiles_url.replace("{s}", "*"))
    except ValueError:
        return ""
    if parts.scheme in ("http", "https") and _HOST.fullmatch(parts.netloc):
        return f" {parts.scheme}://{parts.netloc}"
    return ""


def _public_config(trial: Trial, *, varies: bool) -> dict[str, object]:
    """Anyone can read this, so each field is named: a new setting is private until listed here."""
    settings = trial.settings
    return {
        "title": settings.trial.title,
        "contact": settings.trial.contact,
        "tiles_url": settings.http.tiles_url,
        "tiles_credit": settings.http.tiles_credit,
        "slot_s": settings.clock.slot_s,
        "retention_days": settings.store.retention_days,
        "broker_url": trial.device_broker_url,
        "max_accuracy_m": settings.map.max_accuracy_m,
        "min_contributors": settings.map.min_contributors,
        "delay_s": settings.map.delay_s,
        "study": terms.public_terms(trial, varies=varies),
    }


def _manifest(title: str) -> dict[str, object]:
    """What a phone needs to put the page on its home screen."""
    icons = [
        {"src": f"/static/phone/icon-{side}.png", "sizes": f"{side}x{side}", "purpose": purpose}
        for side in (192, 512)
        for purpose in ("any", "maskable")
    ]
    return {
        "name": title.strip() or "Hubbub",
        "start_url": "/",
        "scope": "/",
        "display": "standalone",
        "background_color": "#f6f4f1",
        "theme_color": "#932667",
        "icons": icons,
    }


class _Config:
    """`/config.json`, which changes once if the operator makes the first offer with a chance."""

    def __init__(self, trial: Trial, *, has_libraries: bool) -> None:
        self._trial, self._varies = trial, terms.has_chance_in_settings(trial)
        self._asking: asyncio.Task[None] | None = None
        installed = {"has_libraries": has_libraries}
        self._files = {
            varies: _StaticFile(
                msgspec.json.encode(_public_config(trial, varies=varies) | installed), ".json"
            )
            for varies in (False, True)
        }

    async def send(self, request: web.Request) -> web.Response:
        """The page must open while the store is away. `/me/study` then puts its terms right."""
        if not self._varies:
            if self._asking is None or self._asking.done():
                self._asking = asyncio.create_task(asyncio.to_thread(self._ask_store))
            await asyncio.wait([self._asking], timeout=_STORE_PATIENCE_S)
        return await self._files[self._varies].send(self._trial.settings.http, request)

    def _ask_store(self) -> None:
        with suppress(StoreUnavailableError), self._trial.database.read() as connection:
            self._varies = terms.rewards_vary(connection, self._trial)


class _StaticFile:
    def __init__(self, body: bytes, suffix: str) -> None:
        self._body = body
        self._content_type = _CONTENT_TYPES[suffix]
        self._digest = hashlib.sha256(body).hexdigest()[:20]

    @cached_property
    def _compressed(self) -> bytes:
        return gzip.compress(self._body, mtime=0)

    async def send(self, http: HttpSettings, request: web.Request) -> web.Response:
        # Browsers ask each time, so an upgrade never leaves a phone with a mix of versions.
        headers = {
            "Cache-Control": "no-cache",
            "ETag": f'W/"{self._digest}"',
            "Vary": "Accept-Encoding",
        }
        # What a page loads is held to the page's own policy, which need not come with each file.
        if self._content_type == "text/html" or not request.path.startswith("/static/"):
            headers |= page_headers(http, request)
        if any(tag.value == self._digest for tag in request.if_none_match or ()):
            return web.Response(status=304, headers=headers)
        body = self._body
        if "gzip" in request.headers.get("Accept-Encoding", ""):
            body, headers["Content-Encoding"] = self._compressed, "gzip"
        charset = None if self._content_type == "image/png" else "utf-8"
        return web.Response(
            body=body, headers=headers, content_type=self._content_type, charset=charset
        )
