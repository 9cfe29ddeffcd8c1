"""The order in which newcomers get their arms: permuted blocks of varying size, from a seed.

Every draw is an HMAC, so the order is the same on any machine and version, and the arms given so
far tell nothing of the seed.
"""

import hmac
from collections.abc import Iterator, Mapping
from itertools import count

# A block holds each arm's weight this many times over, or fewer.
MOST_ROUNDS = 3


def arms_in_order(
    seed: str, weights: Mapping[str, int], design: int, first: int = 0
) -> Iterator[str]:
    """Without end, from the place numbered `first`. Each `design` has an order of its own."""
    one_round = [arm for arm, weight in sorted(weights.items()) for _ in range(weight)]

    def draw(*numbers: int) -> int:
        message = ".".join(map(str, (design, *numbers))).encode()
        return int.from_bytes(hmac.digest(seed.encode(), message, "sha256"))

    for number in count():
        block = one_round * (1 + draw(number) % MOST_ROUNDS)
        if first < len(block):
            drawn = sorted((draw(number, place), arm) for place, arm in enumerate(block))
            yield from (arm for _, arm in drawn[first:])
        first = max(0, first - len(block))
