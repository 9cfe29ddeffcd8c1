"""The order in which newcomers get their arms: permuted blocks of varying size, from a seed.

Every draw is an HMAC, so the order is the same on any machine and version, and the arms given so
far tell nothing of the seed.
"""

import hmac
from collections.abc import Iterator, Mapping
from functools import lru_cache, partial
from itertools import count

# A block holds each arm's weight this many times over, or fewer.
MOST_ROUNDS = 3
_BLOCKS_SKIPPED = 64


def arms_in_order(
    seed: str, weights: Mapping[str, int], design: int, first: int = 0
) -> Iterator[str]:
    """Without end, from the place numbered `first`. Each `design` has an order of its own."""
    one_round = [arm for arm, weight in sorted(weights.items()) for _ in range(weight)]
    draw, skipped = partial(_draw, seed, design), 0
    while first and first >= (places := len(one_round) * _rounds_from(seed, design, skipped)):
        first, skipped = first - places, skipped + _BLOCKS_SKIPPED
    for number in count(skipped):
        block = one_round * _rounds(seed, design, number)
        if first < len(block):
            drawn = sorted((draw(number, place), arm) for place, arm in enumerate(block))
            yield from (arm for _, arm in drawn[first:])
        first = max(0, first - len(block))


def _draw(seed: str, *numbers: int) -> int:
    message = ".".join(map(str, numbers)).encode()
    return int.from_bytes(hmac.digest(seed.encode(), message, "sha256"))


def _rounds(seed: str, design: int, block: int) -> int:
    return 1 + _draw(seed, design, block) % MOST_ROUNDS


@lru_cache(maxsize=4096)
def _rounds_from(seed: str, design: int, block: int) -> int:
    """Remembered, or each newcomer to a large trial would wait for every earlier draw."""
    return sum(_rounds(seed, design, each) for each in range(block, block + _BLOCKS_SKIPPED))
