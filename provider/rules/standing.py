"""What is known of a user's device: how far its microphone is off, and how far it is trusted."""

import math
from typing import Any, NamedTuple

from msgspec import Struct, structs

from hubbub.errors import InputError
from provider.settings.sections import ContributionSettings

MAX_OFFSET_DB = 60


class Offset(NamedTuple):
    """How many dB a device reads high. Unless `pinned` to a reference, it is against the crowd."""

    offset_db: float
    sd_db: float
    pinned: bool
    meetings: int


class Discount(Struct, frozen=True):
    """`factor` multiplies the weight of the readings. `reason` is a sentence for the user."""

    kind: str
    factor: float
    reason: str


class ValuationTerms(NamedTuple):
    """How a user's readings are valued. `discounts` are listed even if they are overruled."""

    device_sd_db: float
    trust: float = 1.0
    overruled: bool = False
    discounts: tuple[Discount, ...] = ()


class Standing(NamedTuple):
    """The operator's word comes before what is learned."""

    known_offset_db: float | None = None
    set_trust: float | None = None
    learned: Offset | None = None
    discounts: tuple[Discount, ...] = ()

    @property
    def offset_db(self) -> float:
        """What to take from a raw level."""
        if self.known_offset_db is not None:
            return self.known_offset_db
        return self.learned.offset_db if self.learned else 0.0

    @property
    def trust(self) -> float:
        if self.set_trust is not None:
            return self.set_trust
        return math.prod((discount.factor for discount in self.discounts), start=1.0)

    @property
    def reviewed_trust(self) -> float:
        """What the reviews make of the device, unless the operator has set them aside."""
        return self.trust if self.set_trust is None else 1.0

    def device_sd_db(self, model: ContributionSettings) -> float:
        if self.known_offset_db is not None:
            return model.calibrated_sd_db
        if self.learned:
            return min(model.device_sd_db, max(model.calibrated_sd_db, self.learned.sd_db))
        return model.device_sd_db

    def terms(self, model: ContributionSettings) -> ValuationTerms:
        # An offset is learned from unreleased visits too, so paying for it would betray them.
        valued = self._replace(learned=None) if model.memory_s else self
        return ValuationTerms(
            device_sd_db=valued.device_sd_db(model),
            trust=self.trust,
            overruled=self.set_trust is not None,
            discounts=self.discounts,
        )

    def summary(self) -> dict[str, Any]:
        basis, sd_db = None, None
        if self.known_offset_db is not None:
            basis = "known"
        elif self.learned:
            basis, sd_db = "reference" if self.learned.pinned else "crowd", self.learned.sd_db
        return {
            "offset_db": self.offset_db if basis else None,
            "offset_sd_db": sd_db,
            "offset_basis": basis,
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
