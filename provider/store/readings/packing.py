"""The bytes of a block: the stored format of readings. Changing it needs a migration.

A block is plain or compressed. A plain one is records of 20 bytes, and is what ingest writes. A
compressed one is four bytes of 0xFF, which start no record, and then a zlib stream. That holds the
records as five 32-bit words each, every word less the same word of the record before, laid out
with the first bytes of all records, then the second bytes, and so on.
"""

import zlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

RECORD = np.dtype(
    [
        ("offset_ms", "<u4"),
        ("lat_x1e7", "<i4"),
        ("lon_x1e7", "<i4"),
        ("accuracy_dm", "<u2"),
        ("decibels_x100", "<u2"),
        ("duration_ms", "<u4"),
    ]
)
Records = NDArray[np.void]

_COMPRESSED = b"\xff\xff\xff\xff"
_WORDS = RECORD.itemsize // 4


def records_of(blocks: Sequence[bytes]) -> tuple[Records, list[int]]:
    """The records of these blocks, one after another, and how many each held."""
    plain = [_expanded(data) if data[:4] == _COMPRESSED else data for data in blocks]
    return np.frombuffer(b"".join(plain), RECORD), [len(data) // RECORD.itemsize for data in plain]


def compressed(records: Records) -> bytes:
    """In order of time, and plain if that is no longer."""
    records = records[np.argsort(records["offset_ms"])]
    steps = records.view("<u4").reshape(-1, _WORDS).copy()
    steps[1:] -= steps[:-1].copy()
    planes = steps.view(np.uint8).reshape(-1, RECORD.itemsize).T
    return min(records.tobytes(), _COMPRESSED + zlib.compress(planes.tobytes()), key=len)


def _expanded(data: bytes) -> bytes:
    planes = np.frombuffer(zlib.decompress(data[4:]), np.uint8).reshape(RECORD.itemsize, -1)
    steps = np.ascontiguousarray(planes.T).view("<u4")
    return bytes(np.cumsum(steps, axis=0, dtype="<u4").tobytes())
