"""What one review hands to the next about a user: a few sums, with no place and no name.

Evidence fades as new readings come, not as time passes, so waiting clears nobody.
"""

from typing import TypeVar

import msgspec
from msgspec import Struct, structs

from hubbub.units import HOUR_S
from provider.rules.devices.standing import Discount
from provider.rules.readings.tracks import Track
from provider.rules.trust import agreement, copies, stuck, texture, travel
from provider.settings.sections import ReviewSettings

# Raise it when a field changes its meaning. The next review then starts afresh.
VERSION = 1
HALF_LIFE_S = 2 * HOUR_S
HALF_LIFE_CELLS = 200

Sums = TypeVar("Sums", bound=Struct)


class Memory(Struct, frozen=True, array_like=True):
    """`slot` is the latest whose readings are counted here."""

    version: int = VERSION
    slot: int = -1
    spell: stuck.Spell = stuck.Spell()
    steps: texture.Steps = texture.Steps()
    moves: travel.Moves = travel.Moves()
    repeats: copies.Repeats = copies.Repeats()
    comparison: agreement.Agreement = agreement.Agreement()

    def with_track(self, slot: int, track: Track, jumps: int, rules: ReviewSettings) -> "Memory":
        """After the readings stored in a slot, as far as they can be judged by themselves."""
        moves = travel.measure(track, jumps)
        if rules.recurring_leaps and moves.leaps:
            moves = structs.replace(moves, leaping_outings=1.0)
        kept = 0.5 ** (moves.seconds / HALF_LIFE_S)
        return structs.replace(
            self,
            slot=slot,
            spell=stuck.extend(self.spell, track) if len(track.time_ms) else self.spell,
            steps=_added(self.steps, kept, texture.measure(track)),
            moves=_added(self.moves, kept, moves),
            repeats=_added(self.repeats, kept, copies.Repeats(moves.seconds)),
        )

    def with_repeats(self, own_s: float, others_s: float) -> "Memory":
        found = copies.Repeats(0, own_s, others_s)
        return structs.replace(self, repeats=_added(self.repeats, 1, found))

    def with_comparison(self, new: agreement.Agreement) -> "Memory":
        kept = 0.5 ** (new.cells / HALF_LIFE_CELLS)
        return structs.replace(self, comparison=_added(self.comparison, kept, new))

    def discounts(self) -> list[Discount]:
        # A dead microphone disagrees with everyone, and its owner needs only the one reason.
        if dead := stuck.discount(self.spell):
            return [dead]
        found = (
            texture.discount(self.steps),
            travel.discount(self.moves),
            copies.discount(self.repeats),
            agreement.discount(self.comparison),
        )
        return [each for each in found if each]

    def encode(self) -> bytes:
        return msgspec.msgpack.encode(self)


def decode(packed: bytes) -> Memory | None:
    """None for what another version wrote."""
    try:
        memory = msgspec.msgpack.decode(packed, type=Memory)
    except msgspec.DecodeError:
        return None
    return memory if memory.version == VERSION else None


def _added(old: Sums, kept: float, new: Sums) -> Sums:
    pairs = zip(structs.astuple(old), structs.astuple(new), strict=True)
    return type(old)(*(kept * before + more for before, more in pairs))
