"""Changing `store.url` in the text of a `hubbub.toml`, and leaving the rest as it was written."""

import json
import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress

from hubbub.errors import InputError
from provider.settings.file import FILE_NAME, text_of

STORE_VARIABLE = "HUBBUB_STORE_URL"

_URL_VALUE = re.compile(r"""(?<!\w)url["']?[ \t]*=[ \t]*("(?:[^"\\\n]|\\.)*"|'[^'\n]*')""")
_STORE_HEADING = re.compile(r"^[ \t]*\[[ \t]*store[ \t]*\].*\n", re.MULTILINE)


def with_store_url(data: bytes, url: str) -> str:
    """The first edit that parses to the same settings but for this one."""
    text = text_of(data)
    wanted = tomllib.loads(text)
    wanted.setdefault("store", {})["url"] = url
    for edited in _edits(text if text.endswith("\n") else text + "\n", url):
        with suppress(tomllib.TOMLDecodeError):
            if tomllib.loads(edited) == wanted:
                return edited
    raise InputError(f'cannot find store.url in {FILE_NAME}; write it as url = "..." under [store]')


def _edits(text: str, url: str) -> Iterator[str]:
    value = json.dumps(url, ensure_ascii=False)
    for match in _URL_VALUE.finditer(text):
        yield text[: match.start(1)] + value + text[match.end(1) :]
    for match in _STORE_HEADING.finditer(text):
        yield f"{text[: match.end()]}url = {value}\n{text[match.end() :]}"
    yield f"{text}\n[store]\nurl = {value}\n"
    yield f"store.url = {value}\n{text}"
