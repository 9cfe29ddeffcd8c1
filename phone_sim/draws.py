"""Random numbers addressed by a counter, such as the hour, instead of drawn in sequence.

The draw for a moment is the same whenever it is asked for, so timing cannot change a run.
"""

import hashlib
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phone_sim.person import Floats


@lru_cache(maxsize=2**16)
def stream_key(owner: str, purpose: str) -> int:
    return int.from_bytes(hashlib.blake2b(f"{owner}/{purpose}".encode(), digest_size=8).digest())


def _bits(owner: str, purpose: str, counter: ArrayLike) -> NDArray[np.uint64]:
    """SplitMix64, which can start at any place in its sequence."""
    bits = np.atleast_1d(counter).astype(np.int64).view(np.uint64)
    bits *= np.uint64(0x9E3779B97F4A7C15)
    bits += np.uint64(stream_key(owner, purpose))
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    bits ^= bits >> np.uint64(31)
    return bits


def uniform(owner: str, purpose: str, counter: ArrayLike) -> Floats:
    """One value in [0, 1) for each whole number in `counter`."""
    return (_bits(owner, purpose, counter) >> np.uint64(11)).astype(np.float64) * 2.0**-53


def normal(owner: str, purpose: str, counter: ArrayLike) -> Floats:
    """One standard normal value for each whole number in `counter` (Box–Muller)."""
    bits = _bits(owner, purpose, counter)
    radius = np.sqrt(-2 * np.log(((bits >> np.uint64(32)).astype(np.float64) + 1) * 2.0**-32))
    # Single precision makes the cosine several times faster.
    angle = bits.astype(np.uint32).astype(np.float32) * np.float32(2 * np.pi * 2.0**-32)
    return np.asarray(radius * np.cos(angle), dtype=np.float64)
