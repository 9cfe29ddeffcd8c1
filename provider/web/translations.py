"""The phone page's lines: ours, and those that a trial adds or rewords in its `languages` folder.

A fault never stops a trial. It is told in one sentence, and the page keeps the line that it had.
"""

import difflib
import re
import tomllib
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from hubbub.lists import some
from hubbub.tables.encodings import decoded

FOLDER = "languages"
BUILT_IN = Path(__file__).with_name(FOLDER)

# A text, or a text for each plural form.
Line = str | dict[str, str]
Lines = dict[str, Line]

_TAG = re.compile(r"[a-z]{2,3}(-[a-z0-9]{2,8})*")
_PLACEHOLDER = re.compile(r"\{[^{}]*\}|[{}]")
_FORMS = ("zero", "one", "two", "few", "many", "other")


class Translations(NamedTuple):
    """`languages` holds each language's own lines, by its tag in lower case."""

    languages: dict[str, Lines]
    faults: list[str]


class _UnusableError(Exception):
    """Its message says what is wrong and what to do."""


def read_translations(trial_folder: Path) -> Translations:
    languages = {path.stem: dict(built_in(path.stem)) for path in sorted(BUILT_IN.glob("*.toml"))}
    faults: list[str] = []
    folder = trial_folder / FOLDER
    if folder.is_file():
        faults.append(f"{folder} is a file; make it a folder, with a file such as de.toml in it")
    # By stem, so that pt is read before pt-BR.
    for path in sorted(folder.glob("[!.]*[!~]"), key=lambda path: path.stem.lower()):
        try:
            faults += [f"{path}: {fault}" for fault in _add(path, languages)]
        except _UnusableError as fault:
            faults.append(f"{path} is not used: {fault}")
    return Translations(languages=languages, faults=faults)


@cache
def built_in(tag: str) -> Lines:
    text = (BUILT_IN / f"{tag}.toml").read_text(encoding="utf-8")
    return {
        f"{group}.{name}": line
        for group, lines in tomllib.loads(text).items()
        for name, line in lines.items()
    }


def _add(path: Path, languages: dict[str, Lines]) -> Iterator[str]:
    """Takes the file's sound lines, and tells of the rest."""
    tag = path.stem.lower().replace("_", "-")
    if path.suffix.lower() != ".toml" or not _TAG.fullmatch(tag):
        raise _UnusableError("name it by its language's code, such as de.toml or pt-BR.toml")
    english, given = built_in("en"), dict(_entries(_parsed(path)))
    sound: Lines = {}
    for key, line in given.items():
        try:
            sound[key] = checked(key, line)
        except _UnusableError as fault:
            yield str(fault)
    if not given:
        raise _UnusableError(f"it has no lines; copy some from {BUILT_IN / 'en.toml'}")
    if sound:
        languages.setdefault(tag, {}).update(sound)
    known = given.keys() | languages.get(tag, {}) | languages.get(tag.split("-")[0], {}).keys()
    if missing := [key for key in english if key not in known]:
        yield (
            f"the page uses English for {some(missing)}; "
            f"copy what is missing from {BUILT_IN / 'en.toml'} and translate it"
        )


def _parsed(path: Path) -> dict[str, object]:
    try:
        return tomllib.loads(decoded(path.read_bytes()))
    except OSError as error:
        raise _UnusableError(f"it cannot be read ({error.strerror}); make it readable") from None
    except UnicodeError:
        raise _UnusableError("it is not UTF-8 text; save it as UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise _UnusableError(f'{error}; write each line once, as name = "text"') from None


def _entries(groups: dict[str, object]) -> Iterator[tuple[str, object]]:
    for group, lines in groups.items():
        if isinstance(lines, dict):
            yield from ((f"{group}.{name}", line) for name, line in lines.items())
        else:
            yield group, lines


def checked(key: str, line: object) -> Line:
    """The line, if it can stand in for the English one."""
    english = built_in("en")
    if key not in english:
        name = key.rpartition(".")[2]
        groups = [f"[{each.split('.')[0]}]" for each in english if each.endswith(f".{name}")]
        mend = f"put it under {' or '.join(groups)}" if groups else _mend(key, english)
        raise _UnusableError(f"the page has no line {key!r}; {mend}")
    model = english[key]
    wanted = set(_PLACEHOLDER.findall(model if isinstance(model, str) else model["other"]))
    if not isinstance(line, dict):
        return _text(key, line, wanted, needed=wanted)
    if "{count}" not in wanted:
        raise _UnusableError(f"{key} has no plural forms; give it one text in quotes")
    if "other" not in line or not line.keys() <= set(_FORMS):
        raise _UnusableError(f"{key} needs the form `other`; use only {', '.join(_FORMS)}")
    # "One day" needs no figure.
    return {
        form: _text(f"{key}.{form}", text, wanted, wanted - {"{count}" if form != "other" else ""})
        for form, text in line.items()
    }


def _text(key: str, text: object, allowed: set[str], needed: set[str]) -> str:
    if not isinstance(text, str) or not text.strip():
        raise _UnusableError(f"{key} has no text; give it one in quotes, or remove the line")
    found = set(_PLACEHOLDER.findall(text))
    if unknown := sorted(found - allowed):
        raise _UnusableError(f"{key} cannot fill {unknown[0]!r}; {_mend(unknown[0], allowed)}")
    if lacking := sorted(needed - found):
        raise _UnusableError(f"{key} lacks {' and '.join(lacking)}; put that in its text")
    return text


def _mend(wrong: str, choices: Iterable[str]) -> str:
    near = difflib.get_close_matches(wrong, sorted(choices), n=1)
    return f"write {near[0]} if you meant that, or remove it" if near else "remove it"
