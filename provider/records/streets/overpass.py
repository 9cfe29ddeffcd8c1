"""Asking an Overpass server for the ways of an area.

Its manual (https://dev.overpass-api.de/overpass-doc/en/preface/commons.html) asks for modest use.
So this sends one query, which says who asks and how much time and memory it may take. The server
answers 429 if this address has no free slot, and 504 if it is too busy for a query of that size.
"""

import re
import time
from collections.abc import Callable
from http.client import HTTPException
from importlib.metadata import version
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import Request, urlopen

import shapely

from hubbub.errors import HubbubError, InputError
from provider.records.streets import placing
from provider.records.streets.tags import RAILWAYS, clean_text
from provider.rules.area import Area

# The server's own defaults, which it is the likeliest to have room for.
_TIMEOUT_S, _MAXSIZE = 180, 512 * 2**20
# Half of what the manual allows in a day.
MOST_BYTES = 500 * 2**20
END_BYTES = 4096
_TRIES, _PAUSE_S, _LONGEST_PAUSE_S = 3, 30, 300
_CURE = "try later, name another server with --overpass, or give a file"


def fetch(area: Area | None, url: str, to: Path, say: Callable[[str], None]) -> None:
    """Write OpenStreetMap XML. Only the box round the area is sent, and nothing of any person."""
    if area is None:
        raise InputError("--fetch needs the study's area; set study.area in hubbub.toml")
    if not re.fullmatch(r"https?://[!-~]+", url):
        raise InputError(f"--overpass must be an http:// or https:// address, got {url!r}")
    body = urlencode({"data": _query(area)}).encode()
    agent = f"Hubbub/{version('hubbub')} (noise-sensing testbed; the streets of one study area)"
    for tries_left in reversed(range(_TRIES)):
        try:
            _download(Request(url, body, {"User-Agent": agent}), to)
            return
        except HTTPError as error:
            error.close()
            asked = error.headers.get("Retry-After", "")
            pause_s = int(asked) if re.fullmatch(r"[0-9]{1,9}", asked) else _PAUSE_S
            if error.code not in (429, 504) or not tries_left or pause_s > _LONGEST_PAUSE_S:
                raise HubbubError(f"{url} answered with status {error.code}; {_CURE}") from None
            say(f"The server is busy ({error.code}). Asking again in {pause_s} s.")
            time.sleep(pause_s)
        except (OSError, HTTPException, ValueError) as error:
            cause = clean_text(str(getattr(error, "reason", error)))
            raise HubbubError(f"no answer from {url} ({cause}); {_CURE}") from None


def why_unfinished(end: bytes) -> str | None:
    """A query that runs out of time or memory has had its 200 already, and ends with a remark."""
    remark = re.search(r"<remark>\s*(runtime error[^<]*)", end.decode(errors="replace"))
    return clean_text(remark[1]) if remark else None


def _query(area: Area) -> str:
    parts = shapely.get_parts(placing.surroundings(area))
    if (span_km := placing.span_km(shapely.get_coordinates(parts))) > placing.WIDEST_KM:
        raise InputError(
            f"study.area spans {span_km:,.0f} km, and streets may span {placing.WIDEST_KM}; "
            "make it smaller"
        )
    # A box on each side of the 180th meridian, if the area lies across it.
    is_east = shapely.bounds(parts)[:, 0] > 0
    is_across = shapely.total_bounds(parts)[0] < -179 and is_east.any()
    ways = ""
    for side in (parts[is_east], parts[~is_east]) if is_across else (parts,):
        west, south, east, north = shapely.total_bounds(side).clip((-180, -90) * 2, (180, 90) * 2)
        box = f"({south:.5f},{west:.5f},{north:.5f},{east:.5f})"
        ways += f'way[highway]{box};way[railway~"^({"|".join(sorted(RAILWAYS))})$"]{box};'
    # The nodes come first, and without their tags.
    limits = f"[out:xml][timeout:{_TIMEOUT_S}][maxsize:{_MAXSIZE}]"
    return f"{limits};({ways})->.ways;node(w.ways);out skel;.ways out body;"


def _download(request: Request, to: Path) -> None:
    end, deadline = b"", time.monotonic() + 4 * _TIMEOUT_S
    # A query may wait for a slot before its own time starts.
    with urlopen(request, timeout=_TIMEOUT_S + 60) as answer, to.open("wb") as file:
        while chunk := answer.read1(2**20):
            file.write(chunk)
            end = (end + chunk)[-END_BYTES:]
            if file.tell() > MOST_BYTES or time.monotonic() > deadline:
                raise HubbubError(f"the server's answer is too long; {placing.SMALLER}")
    if why := why_unfinished(end):
        raise HubbubError(f"the server gave up ({why}); {_CURE}")
    if not end.rstrip().endswith(b"</osm>"):
        raise HubbubError(f"the server's answer is cut short, or is not Overpass's; {_CURE}")
