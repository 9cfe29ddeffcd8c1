"""What is known of one user's quota in one slot. `hubbub explain --json` prints these fields."""

from dataclasses import dataclass, field
from typing import Literal

from provider.explanation.tanks import State
from provider.rules.devices.standing import Discount

Microphone = Literal["calibrated", "partly calibrated", "uncalibrated"]
Change = Literal[
    "demand",
    "best_demand",
    "contribution",
    "enough_contribution",
    "cost",
    "typical",
    "walk",
    "same_walk",
    "no_offers",
]


@dataclass(frozen=True)
class CellEarning:
    """`visitors` includes the user. `freshness` is what lateness left of the bits.

    `known` is the share of a blank map's bits that this map already had.
    """

    h3: str
    lat: float
    lon: float
    measured_in: int
    covered_s: float
    visitors: int
    freshness: float
    known: float
    bits: float


@dataclass(frozen=True)
class DayEarning:
    """What the readings stored on a local day `added`, and the `bits` of it that count now."""

    day: str
    added: float
    bits: float


@dataclass(frozen=True)
class Fading:
    """`days` are newest first, and add up to the contribution.

    `withheld` returns with trust. `forfeited` would count now, had no review found fault with it.
    `bonus` is the part of the contribution that offers gave.
    """

    half_life_s: float
    halved_at: int
    time_zone: str
    days: list[DayEarning]
    withheld: float
    forfeited: float
    bonus: float = 0.0


@dataclass(frozen=True)
class HeldDraw:
    """A draw whose hour reached into the slot. Someone `at_limit` was shown nothing."""

    offer: str
    time: float
    factor: float
    drawn: bool
    at_limit: bool


@dataclass(frozen=True)
class Worth:
    """`cells` is None once readings of the slot have been erased, and is otherwise best first.

    `bits` is the contribution, and `added` the last slot's part of it. If the map `remembers`,
    `blank_bits` is what the slot's readings would have added to one that knew nothing.
    If they were valued against a stale layer of the map, `stale_layer` is that layer's slot.
    Readings from before `earns_from` came but were not paid, if that is set.
    `bonus` is the part of `added` that offers gave, and `by_offer` splits it while `cells` last.
    """

    bits: float
    all_bits: float
    added: float
    all_added: float
    remembers: bool
    blank_bits: float | None
    readings: int
    ridden_s: float
    cells: list[CellEarning] | None
    lone_minute_bits: float
    device_sd_db: float
    microphone: Microphone
    trust: float
    overruled: bool
    discounts: list[Discount]
    stale_layer: int | None
    earns_from: float | None = None
    at_earning_limit: bool = False
    bonus: float = 0.0
    all_bonus: float = 0.0
    by_offer: dict[str, float] = field(default_factory=dict)
    draws: list[HeldDraw] = field(default_factory=list)


@dataclass(frozen=True)
class Expense:
    """The cost, from prices in the currency of the data plans. Bytes are the last slot's."""

    cost: float
    at_floor: bool
    unit: float
    data_charge: float
    battery_wh: float
    battery_charge: float
    cellular_bytes: int
    wifi_bytes: int


@dataclass(frozen=True)
class Share:
    """The quota. `cap_s`, `state`, `ice`, `area` and `level` describe the user's tank.

    `demand_s` is the part of `declared_s` that counted, which `limit_s` bounds. `cap_waived` means
    that a learned cap was set aside, since the slot was scarce. `take_limit_s` is the most that
    anyone could have.
    """

    quota_s: float
    demand_s: float
    declared_s: float
    limit_s: float | None
    cap_waived: bool
    cap_s: float
    sigma_s: float
    sigma_learned: bool
    alpha: float
    equilibrium_s: float
    used_s: float
    burst_s: float
    state: State
    ice: float
    area: float
    level: float | None
    take_limit_s: float | None = None


@dataclass(frozen=True)
class CrowdTotal:
    """The settings by which each person brings time to the total, and what this user brought."""

    s_per_bit: float
    per_person_s: float
    brought_s: float


@dataclass(frozen=True)
class Supply:
    """The slot as a whole. `room_s` is what all the tanks could hold.

    `crowd` is set if people bring the total, and the next three as in the settings, unless off.
    """

    scheme: str
    fallback: str | None
    utility: str
    qos: float
    fixed: bool
    capacity_s: float
    total_s: float
    demand_s: float
    room_s: float
    granted_s: float
    participants: int
    declared_s: float
    crowd: CrowdTotal | None
    cost_share: float | None
    demand_shares: float | None
    short_look_s: float


@dataclass(frozen=True)
class Luck:
    """The user's quota in so many other `draws` of a scheme that takes `rng`."""

    draws: int
    mean_s: float
    least_s: float
    most_s: float
    share_with_none: float


@dataclass(frozen=True)
class Alternative:
    """The quota that these three inputs give, with everyone else's as they were.

    Where `Luck` plays a part, it is the mean over those draws.
    """

    change: Change
    demand_s: float
    contribution: float
    cost: float
    quota_s: float


@dataclass(frozen=True)
class Account:
    """The parts of an explanation that need a ledger entry."""

    earned_in: int
    earned_until: int
    worth: Worth
    spending: Expense
    supply: Supply
    share: Share
    fading: Fading | None
    alternatives: list[Alternative] = field(default_factory=list)
    no_alternatives: str | None = None
    luck: Luck | None = None


@dataclass(frozen=True)
class Explanation:
    """Without a ledger entry there is no `account`, and `no_entry` says why.

    `later_trust` is what the operator has set, if the slot's readings were not valued by that.
    """

    user: str
    slot_start: int
    slot_end: int
    time_zone: str
    quota_s: float
    account: Account | None = None
    no_entry: str | None = None
    arm: str | None = None
    later_trust: float | None = None
