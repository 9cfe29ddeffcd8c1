"""What must hold of a zip file, be it a workbook or an export, before any of it is unpacked."""

import zipfile
import zlib
from collections.abc import Iterable

from hubbub.errors import InputError

ZIP_MARK = b"PK\x03\x04"
# A damaged name or offset is a ValueError.
UNZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError)
# zipfile unpacks bzip2 and LZMA without bound, whatever size a member declares.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


def check_members(name: str, members: Iterable[zipfile.ZipInfo], limit: int, cure: str) -> None:
    """zipfile never yields more than the size a member declares, so the sum can be trusted."""
    size = 0
    for member in members:
        if member.flag_bits & 1:
            raise InputError(f"{name} is protected by a password; {cure}")
        if member.compress_type not in _METHODS:
            raise InputError(f"{name} is not packed with Deflate; {cure}")
        size += member.file_size
    check_size(name, size, limit, cure)


def check_size(name: str, size: int, limit: int, cure: str) -> None:
    if size > limit:
        raise InputError(
            f"{name} unpacks to {size / 2**20:,.0f} MB and the limit is {limit // 2**20} MB; {cure}"
        )
