"""How hard to fuzz, and ways to spoil a sound document or file.

Random bytes stop at a parser's first check, so each input starts sound and is spoilt a little.
"""

import copy
import json
import math
import os

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st

_TIMES = int(os.environ.get("FUZZ_TIMES", "1"))

EDGES = [
    *(0, -0.0, -1, 0.0004, 5e-324, 1e-200, 90, -90, 180, -180, 900, 901, 2**31, 2**53, 2**64),
    *(1e8, 1e11, 1e19, 1.7e308, -1.7e308, 10**400, math.nan, math.inf, -math.inf),
]
WORDS = ["", " ", "\0", "\ud800", "\udc80", "é", "\x1b[2J", "a\nb", '"', "\\", "[" * 40, "x" * 129]
VALUES = st.one_of(
    st.sampled_from([*EDGES, *WORDS, None, True, [], {}, [[]], [1, 2], {"id": "x"}]),
    st.floats(),
    st.text(max_size=6),
)
_PIECES = [
    *(bytes([byte]) for byte in b'\0\xff\x80\r\n"\\,;.:-[]{}$* 9e'),
    *(b"\xef\xbb\xbf", b"\xff\xfe", b"\xff" * 4, bytes(4), b"9" * 400, b"[" * 20_000),
]
_EDITS = st.tuples(
    st.floats(0, 1),
    st.sampled_from([0, 1, None, 7, 10**9]),
    st.one_of(st.sampled_from(_PIECES), st.binary(max_size=3)),
)


def fuzz(examples):
    """The same inputs on every run, or with FUZZ_TIMES=N, N times as many new ones."""
    return settings(
        max_examples=examples * _TIMES,
        derandomize=_TIMES == 1,
        print_blob=True,
        # An input is a few edits from a sound one, so shrinking it is not worth the wait.
        phases=[Phase.explicit, Phase.generate],
        suppress_health_check=list(HealthCheck),
    )


@st.composite
def spoilt_bytes(draw, data):
    """With a few pieces put in, written over or cut out."""
    for share, cut, piece in draw(st.lists(_EDITS, min_size=1, max_size=3)):
        at = int(share * len(data))
        data = data[:at] + piece + data[at + (len(piece) if cut is None else cut) :]
    return data


@st.composite
def spoilt_document(draw, document, values=VALUES):
    """With a few members, at any depth, replaced, dropped or repeated."""
    document = copy.deepcopy(document)
    for _ in range(draw(st.integers(1, 4))):
        if not (places := list(_places(document))):
            break
        holder, key = places[draw(st.integers(0, len(places) - 1))]
        match draw(st.integers(0, 7)):
            case 6:
                del holder[key]
            case 7 if isinstance(holder, list):
                holder.append(copy.deepcopy(holder[key]))
            case _:
                holder[key] = copy.deepcopy(draw(values))
    return document


def spoilt_json(document, values=VALUES):
    spoilt = spoilt_document(document, values).map(as_json)
    return st.one_of(spoilt, spoilt.map(bytes), spoilt_bytes(as_json(document)))


def as_json(document):
    return json.dumps(document).encode()


def _places(holder):
    for key in list(holder) if isinstance(holder, dict) else range(len(holder)):
        if isinstance(holder[key], dict | list):
            yield from _places(holder[key])
        yield holder, key
