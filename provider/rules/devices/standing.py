"""What is known of a user's device: how far its microphone is off, and how far it is trusted."""

import math
from typing import Any, Literal, NamedTuple

from msgspec import Struct, structs

from hubbub.errors import InputError
from provider.rules.map.visits import VISIT_S
from provider.settings.sections import ContributionSettings

MAX_OFFSET_DB = 60


class Offset(NamedTuple):
    """How many dB a device reads high. Unless `pinned` to a reference, it is against the crowd."""

    offset_db: float
    sd_db: float
    pinned: bool
    meetings: int


class SideBySide(NamedTuple):
    """An offset that was measured beside a reference at `time`. It holds at that gain alone."""

    offset_db: float
    sd_db: float
    gain_db: float
    time: float


class Gain(NamedTuple):
    """A gain other than 0, the quarters of an hour recorded at it, and the offset in those."""

    gain_db: float
    starts: tuple[int, ...]
    learned: Offset | None


class EarlierPhone(NamedTuple):
    """A phone that another replaced. Its readings are those from the one before up to `until`."""

    replaced_at: int
    until: int
    known_offset_db: float | None
    side_by_side: SideBySide | None
    learned: Offset | None


class Discount(Struct, frozen=True):
    """`factor` multiplies the weight of the readings. `reason` is a sentence for the user."""

    kind: str
    factor: float
    reason: str


class ValuationTerms(NamedTuple):
    """How a user's readings are valued. `discounts` are listed even if they are overruled.

    Visits that start before `earns_from` count for nothing.
    """

    device_sd_db: float
    trust: float = 1.0
    overruled: bool = False
    discounts: tuple[Discount, ...] = ()
    earns_from: float = 0.0


class Standing(NamedTuple):
    """The operator's word comes first, then a side-by-side calibration, then what is learned.

    `learned` is for a gain of 0. A user who has `gains` has an offset `at_gain` for each.
    The offsets are those of the present phone. Trust is the person's, whatever they measure with.
    """

    known_offset_db: float | None = None
    set_trust: float | None = None
    learned: Offset | None = None
    discounts: tuple[Discount, ...] = ()
    side_by_side: SideBySide | None = None
    gains: tuple[Gain, ...] = ()
    earlier_phones: tuple[EarlierPhone, ...] = ()

    @property
    def phone_since(self) -> int:
        """When the present phone replaced another, or 0."""
        return self.earlier_phones[-1].replaced_at if self.earlier_phones else 0

    def phone_at(self, time: float) -> EarlierPhone | None:
        """None is the present one."""
        return next((phone for phone in self.earlier_phones if time < phone.until), None)

    def on_phone(self, phone: EarlierPhone | None) -> "Standing":
        its = phone or self
        return self._replace(
            known_offset_db=its.known_offset_db,
            side_by_side=its.side_by_side,
            learned=its.learned,
            earlier_phones=(),
        )

    def at(self, time: float) -> "Standing":
        """That of the device which measured then. A gain belongs to the last phone that used it."""
        gain_db = self.gain_at(time)
        time = next((gain.starts[-1] for gain in self.gains if gain.gain_db == gain_db), time)
        return self.on_phone(self.phone_at(time)).at_gain(gain_db)

    def gain_at(self, time: float) -> float:
        start = time // VISIT_S * VISIT_S
        return next((gain.gain_db for gain in self.gains if start in gain.starts), 0.0)

    def at_gain(self, gain_db: float) -> "Standing":
        learned = {0.0: self.learned, **{gain.gain_db: gain.learned for gain in self.gains}}
        holds = self.side_by_side and self.side_by_side.gain_db == gain_db
        return self._replace(
            learned=learned.get(gain_db),
            side_by_side=self.side_by_side if holds else None,
            gains=(),
        )

    @property
    def basis(self) -> Literal["known", "side_by_side", "reference", "crowd"] | None:
        if self.known_offset_db is not None:
            return "known"
        if self.side_by_side:
            return "side_by_side"
        if self.learned:
            return "reference" if self.learned.pinned else "crowd"
        return None

    @property
    def measured(self) -> SideBySide | Offset | None:
        return None if self.known_offset_db is not None else self.side_by_side or self.learned

    @property
    def offset_sd_db(self) -> float | None:
        return self.measured.sd_db if self.measured else None

    @property
    def usual(self) -> "Standing":
        """For where one offset must stand for a user: with none at 0, that of their last gain."""
        if self.basis or not self.gains or self.phone_at(self.gains[-1].starts[-1]):
            return self
        return self.at_gain(self.gains[-1].gain_db)

    @property
    def offset_db(self) -> float:
        """What to take from a raw level."""
        if self.known_offset_db is not None:
            return self.known_offset_db
        return self.measured.offset_db if self.measured else 0.0

    @property
    def trust(self) -> float:
        if self.set_trust is not None:
            return self.set_trust
        return math.prod((discount.factor for discount in self.discounts), start=1.0)

    @property
    def is_ruled_out(self) -> bool:
        """A review's 0 leaves their cells on the operator's map, so that they can be judged."""
        return self.set_trust == 0

    @property
    def reviewed_trust(self) -> float:
        """What the reviews make of the device, unless the operator has set them aside."""
        return self.trust if self.set_trust is None else 1.0

    def device_sd_db(self, model: ContributionSettings) -> float:
        if self.known_offset_db is not None:
            return model.calibrated_sd_db
        if self.measured:
            return min(model.device_sd_db, max(model.calibrated_sd_db, self.measured.sd_db))
        return model.device_sd_db

    def terms(self, model: ContributionSettings) -> ValuationTerms:
        # An offset is learned from unreleased visits too, so paying for it would betray them.
        valued = self._replace(learned=None) if model.memory_s else self
        if self.gains:
            valued = valued.at_gain(0)  # Only live readings are valued.
        return ValuationTerms(
            device_sd_db=valued.device_sd_db(model),
            trust=self.trust,
            overruled=self.set_trust is not None,
            discounts=self.discounts,
        )

    def offset_summary(self) -> dict[str, Any]:
        return {
            "offset_db": self.offset_db if self.basis else None,
            "offset_sd_db": self.offset_sd_db,
            "offset_basis": self.basis,
        }

    def summary(self) -> dict[str, Any]:
        return {
            **self.usual.offset_summary(),
            "side_by_side": self.side_by_side and self.side_by_side._asdict(),
            "gains": [
                {"gain_db": gain.gain_db, **self.at(gain.starts[-1]).offset_summary()}
                for gain in self.gains
            ],
            "earlier_phones": [
                {"until": phone.until, **self.on_phone(phone).at_gain(0).offset_summary()}
                for phone in self.earlier_phones
            ],
            "trust": self.trust,
            "trust_overruled": self.set_trust is not None,
            "discounts": [structs.asdict(discount) for discount in self.discounts],
        }


def check_rulings(known_offset_db: float | None = None, set_trust: float | None = None) -> None:
    if known_offset_db is not None and not abs(known_offset_db) <= MAX_OFFSET_DB:
        raise InputError(
            f"an offset must be from -{MAX_OFFSET_DB} to {MAX_OFFSET_DB} dB, "
            f"got {known_offset_db:g}"
        )
    if set_trust is not None and not 0 <= set_trust <= 1:
        raise InputError(f"trust must be from 0 to 1, got {set_trust:g}")
