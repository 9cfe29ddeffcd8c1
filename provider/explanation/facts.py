"""What is known of one user's quota in one slot. `hubbub explain --json` prints these fields."""

from dataclasses import dataclass, field
from typing import Literal

from provider.explanation.tanks import State
from provider.rules.standing import Discount

Microphone = Literal["calibrated", "partly calibrated", "uncalibrated"]
Change = Literal["demand", "best_demand", "contribution", "enough_contribution", "cost", "typical"]


@dataclass(frozen=True)
class CellEarning:
    """`visitors` includes the user. `freshness` is what lateness left of the bits."""

    h3: str
    lat: float
    lon: float
    measured_in: int
    covered_s: float
    visitors: int
    freshness: float
    bits: float


@dataclass(frozen=True)
class Worth:
    """`cells` is None once readings of the slot have been erased, and is otherwise best first."""

    bits: float
    all_bits: float
    readings: int
    cells: list[CellEarning] | None
    lone_minute_bits: float
    device_sd_db: float
    microphone: Microphone
    trust: float
    overruled: bool
    discounts: list[Discount]


@dataclass(frozen=True)
class Expense:
    """The cost, from prices in the currency of the data plans."""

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
    """The quota. `cap_s`, `state`, `ice`, `area` and `level` describe the user's tank."""

    quota_s: float
    demand_s: float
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


@dataclass(frozen=True)
class Supply:
    """The slot as a whole. `room_s` is what all the tanks could hold."""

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


@dataclass(frozen=True)
class Alternative:
    """The quota that these three inputs give, with everyone else's as they were."""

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
    alternatives: list[Alternative] = field(default_factory=list)
    no_alternatives: str | None = None


@dataclass(frozen=True)
class Explanation:
    """Without a ledger entry there is no `account`, and `no_entry` says why."""

    user: str
    slot_start: int
    slot_end: int
    quota_s: float
    account: Account | None = None
    no_entry: str | None = None
