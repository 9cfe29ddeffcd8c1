"""The message types. Times are Unix seconds on the trial clock; unknown fields are ignored."""

from typing import Literal

import msgspec

Network = Literal["cellular", "wifi"]
Source = Literal["quota", "burst", "welcome", "denied"]

MAX_DURATION_S = 900
MAX_BATCH_READINGS = 10_000
MAX_MESSAGE_BYTES = 2 * 2**20

encode = msgspec.json.Encoder().encode


class Reading(msgspec.Struct, kw_only=True, omit_defaults=True, gc=False):
    """An A-weighted level over the `duration_s` (1 if absent) that starts at `time`."""

    time: float
    lat: float | None = None
    lon: float | None = None
    accuracy_m: float | None = None
    laeq_db: float | None
    duration_s: float | None = None
    fix_time: float | None = None


class Batch(msgspec.Struct, kw_only=True, omit_defaults=True):
    """`up/readings`. With no readings it is a ping, whose receipt gives the trial clock."""

    id: str
    network: Network | None = None
    readings: list[Reading]


class Receipt(msgspec.Struct, kw_only=True, omit_defaults=True):
    """`down/receipt`, sent once the batch is committed. `notes` explains some of the reasons.

    `in_vehicle` counts those of the accepted readings that earn nothing and stay off the map.
    """

    id: str
    now: float
    accepted: int
    duplicate: int
    rejected: dict[str, int]
    in_vehicle: int = 0
    notes: dict[str, str] = {}


class Demand(msgspec.Struct, kw_only=True):
    """`up/demand`: map time wanted in the next slot, or in every slot if `standing`.

    It does not replace one that was chosen after `chosen_at`. A device's default has 0 there.
    """

    demand_s: float
    standing: bool = False
    chosen_at: float | msgspec.UnsetType = msgspec.UNSET


class Quota(msgspec.Struct, kw_only=True):
    """`down/quota`, retained: the time guaranteed in a slot, and the inputs that gave it.

    `added` is the bits of the slot just closed, and `declared_s` the demand before any limit.
    `equilibrium_gain_s` is what asking for `equilibrium_s` would have gained.
    `at_take_limit` and `at_earning_limit` say that `quota_s`, or `added`, is the most allowed.
    `bonus` is the part of `added` that offers gave, and is absent if they gave none.
    """

    slot_start: int
    slot_end: int
    scheme: str
    quota_s: float
    demand_s: float
    sigma_s: float
    alpha: float
    contribution: float
    cost: float
    qos: float
    total_s: float
    equilibrium_s: float
    equilibrium_gain_s: float = 0.0
    added: float = 0.0
    declared_s: float = 0.0
    half_life_s: float = 0.0
    at_take_limit: bool = False
    at_earning_limit: bool = False
    bonus: float | msgspec.UnsetType = msgspec.UNSET


class ServiceRequest(msgspec.Struct, kw_only=True, omit_defaults=True):
    """`up/service`: a look at the map, within `bbox` (west, south, east, north) if given.

    With `streets`, the reply has their levels too. `done` is no look: it ends the running lease,
    or with `lease` only the one that was bought by the request with that id.
    """

    id: str
    bbox: tuple[float, float, float, float] | None = None
    streets: bool = False
    done: bool = False
    lease: str | None = None


class Cell(msgspec.Struct, kw_only=True, gc=False):
    """A hexagon of the map. Fields up to `basis` are as measured, and the rest are estimated.

    A period with no readings is null, and so is `lden_db` if any period is among `thin_periods`.
    `basis` says whether the levels are pinned to reference devices or relative to the crowd.
    `period_db` and `period_sd_db` are for day, evening and night.
    """

    h3: str
    laeq_db: float
    seconds: float
    contributors: int = 0
    uncertainty_db: float | None = None
    l10_db: float | None = None
    l50_db: float | None = None
    l90_db: float | None = None
    lday_db: float | None = None
    levening_db: float | None = None
    lnight_db: float | None = None
    lden_db: float | None = None
    basis: Literal["reference", "mixed", "crowd", "raw"] = "crowd"
    level_db: float | None = None
    level_sd_db: float | None = None
    period_db: list[float] | None = None
    period_sd_db: list[float] | None = None
    thin_periods: tuple[str, ...] = ()


class Hint(msgspec.Struct, kw_only=True, gc=False):
    """A cell that is worth a visit, with its centre and what a minute there would earn now."""

    h3: str
    lat: float
    lon: float
    bits: float


class StreetsReply(msgspec.Struct, kw_only=True):
    """The estimate along some stretches of the streets that have this `version`.

    The first three lists have an entry for each stretch: its number, its place in the other lists,
    and how much louder it is than that place. Those have day, evening, night and all hours.
    """

    version: int
    stretch: list[int]
    place: list[int]
    louder_db: list[float]
    level_db: list[list[float]]
    sd_db: list[list[float]]
    measured: list[list[int]]
    h3: list[str]


class ServiceReply(msgspec.Struct, kw_only=True, omit_defaults=True):
    """`down/service`. `remaining_s` is the guaranteed quota left, `welcome_s` the welcome grant.

    A denial has no cells; `reason` and `detail` say why, and `retry_at` when to ask again.
    Nor has a look at an empty map that was free, or the answer to `done`, with its `refunded_s`.
    `free` means that the map costs this user nothing: the source is then "quota", though none goes.
    `truncated` means that the box held too many cells, and those far from its centre are left out.
    """

    id: str
    now: float
    source: Source
    charged_s: float
    until: float
    remaining_s: float
    welcome_s: float
    cells: list[Cell]
    hints: list[Hint] = []
    streets: StreetsReply | None = None
    refunded_s: float | None = None
    free: bool = False
    truncated: bool = False
    reason: str | None = None
    detail: str | None = None
    retry_at: float | None = None


class OffersRequest(msgspec.Struct, kw_only=True, omit_defaults=True):
    """`up/offers`, sent as a person opens the app. Without `draw` it only looks."""

    id: str
    draw: bool = True


class HeldOffer(msgspec.Struct, kw_only=True, omit_defaults=True):
    """Points count `factor` times in each of `windows`, from its first time up to its second.

    `by_chance` means that the person was drawn. `hours` are the daily ones in local time, and
    `area` is the coordinates of a GeoJSON MultiPolygon.
    """

    name: str
    factor: float
    by_chance: bool
    windows: list[tuple[float, float]]
    hours: str
    ends: float | None = None
    area: list[list[list[list[float]]]] | None = None


class OffersReply(msgspec.Struct, kw_only=True, omit_defaults=True):
    """`down/offers`: what this person may be promised. A draw that was lost leaves no entry.

    `at_limit` means that more points would buy them no more time, so `offers` is empty.
    `held_until` is when the last of their draws lapses, whether it was won or lost.
    """

    id: str
    now: float
    offers: list[HeldOffer]
    at_limit: bool = False
    held_until: float | None = None


class Error(msgspec.Struct, kw_only=True, omit_defaults=True):
    """`down/error`. With `retry_at` the message was sound: keep it and send it again then."""

    topic: str
    reason: str
    detail: str
    id: str | None = None
    retry_at: float | None = None


class Status(msgspec.Struct, kw_only=True):
    """`hubbub/v1/status`, retained. Sent again whenever the trial clock skips ahead."""

    online: bool
    slot_s: int
    speed: float
