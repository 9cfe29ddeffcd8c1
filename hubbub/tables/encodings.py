"""From a file's bytes to its text: gzip, byte-order marks, UTF-16 and legacy code pages."""

import codecs
import gzip
import io
import re

from hubbub.errors import InputError
from hubbub.tables.archives import ZIP_MARK

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WORKBOOKS = (ZIP_MARK, b"\xd0\xcf\x11\xe0")
_UNDECODED = re.compile("[\udc80-\udcff]")
# What a memory card holds where the power failed before it was written.
_UNWRITTEN = re.compile("[\udcff\0]{4}")
# Western words have an accent here and there; other scripts misread as Western have little else.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[£¥³¹¿¯][a-z]|[a-z][³¹¿]")


def text_of(file: io.BufferedReader, name: str, encoding: str | None) -> io.TextIOWrapper:
    """Bytes that do not decode are kept as surrogates, for `has_stray_bytes` and `as_western`.

    That way a first accent on the millionth row needs no second pass over the file.
    """
    stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
    start = stream.peek(256)[:256]
    if start.startswith(_WORKBOOKS):
        raise InputError(
            f"{name} is a workbook or an archive that cannot be read here; save the sheet as CSV"
        )
    encoding = _marked(start) or encoding or _unmarked(start)
    try:
        return io.TextIOWrapper(stream, encoding, errors="surrogateescape", newline="")
    except LookupError:
        raise InputError(
            f"--encoding must name a text encoding such as utf-8 or cp1250, got {encoding!r}"
        ) from None


def has_stray_bytes(cell: str) -> bool:
    return _UNDECODED.search(cell) is not None


def is_unwritten(cell: str) -> bool:
    return _UNWRITTEN.search(cell) is not None


def as_western(cell: str) -> str | None:
    """A cell that is not UTF-8, read as Windows-1252; None if it looks like another code page."""
    if not _UNDECODED.sub("", cell).isascii():
        return None  # Part of it is UTF-8, so it is damaged or in a multi-byte code page.
    try:
        text = cell.encode("utf-8", "surrogateescape").decode("cp1252")
    except UnicodeError:
        return None
    return None if _NOT_WESTERN.search(text) else text


def _marked(start: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if start.startswith(mark)), None)


def _unmarked(start: bytes) -> str:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
