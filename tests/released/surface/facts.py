"""What a release offers, as sections of one-line facts. A later version must keep every line.

Each release has a file in this folder, which `record.py` writes.
"""

import json
from pathlib import Path

FOLDER = Path(__file__).parent
# Which keys these hold depends on what happened in a run.
_TALLIES = {"rejected", "leases", "leased_s", "fallbacks", "first_lines"}


def keys(document, path=""):
    """The path of every key in a JSON document, as in `slots[].start`."""
    found = set()
    if isinstance(document, list):
        for item in document:
            found |= keys(item, f"{path}[]")
    elif isinstance(document, dict):
        for key, value in document.items():
            found.add(inner := f"{path}.{key}" if path else key)
            if not (key in _TALLIES and isinstance(value, dict)):
                found |= keys(value, inner)
    return found


def releases():
    paths = sorted(FOLDER.glob("*.json"))
    assert paths, f"{FOLDER} holds no record"
    return {path.stem: json.loads(path.read_bytes()) for path in paths}


def lost(offered, wanted=lambda section: True):
    """A line for each recorded fact of the wanted sections that `offered` lacks."""
    return [
        f"{section}: {fact} (released in {release})"
        for release, sections in releases().items()
        for section, facts in sections.items()
        if wanted(section)
        for fact in facts
        if fact not in offered.get(section, ())
    ]


def json_section(command):
    return f"hubbub {command} --json"


def assert_keeps_released_keys(command, document):
    """For a command too slow to run twice: its own test hands in what it printed."""
    __tracebackhide__ = True
    section = json_section(command)
    assert any(section in sections for sections in releases().values()), f"no record of {section}"
    gone = lost({section: keys(document)}, section.__eq__)
    assert not gone, "\n".join(gone)
