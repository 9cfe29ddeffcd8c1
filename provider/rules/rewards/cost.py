"""Cost (the paper's c): the data charge and the battery drain of a user's uploads in one slot."""

import math
from dataclasses import dataclass
from typing import NamedTuple, get_args

import numpy as np

from hubbub.errors import InputError
from hubbub.protocol.messages import Network
from hubbub.units import HOUR_S
from provider.rules.arrays import Floats
from provider.settings.sections import CostSettings

# A cellular radio stays awake this long after a transfer, so a batch within it costs no wake-up.
RADIO_TAIL_S = 10


class Device(NamedTuple):
    sensing_w: float
    wakeup_j: float
    cellular_j_per_kb: float
    wifi_j_per_kb: float


# Estimates. The old phone's 0.9 W is a Nokia N95's GPS and microphone above its idle draw.
DEVICES = {
    "phone": Device(0.45, 12, 0.025, 0.007),
    "old-phone": Device(0.9, 12, 0.025, 0.007),
    "node": Device(0, 0, 0, 0),
}


@dataclass(frozen=True)
class Profile:
    """What the operator says of a user's device and data plan. A participant cannot change it."""

    device: str = "phone"
    network: Network = "cellular"
    believe_network: bool = False
    price_per_mb: float = 0.01
    off_peak_price_per_mb: float | None = None
    off_peak_hours: tuple[int, int] = (23, 7)

    def __post_init__(self) -> None:
        for name, choices in (("device", tuple(DEVICES)), ("network", get_args(Network))):
            if (chosen := getattr(self, name)) not in choices:
                raise InputError(f"{name} must be one of {', '.join(choices)}, got {chosen!r}")
        for price in (self.price_per_mb, self.off_peak_price_per_mb):
            if price is not None and not (math.isfinite(price) and 0 <= price <= 1e9):
                raise InputError(f"a price per MB must be from 0 to 1e9, got {price:g}")
        if not all(0 <= hour <= 24 for hour in self.off_peak_hours):
            raise InputError(f"off-peak hours must be from 0 to 24, got {self.off_peak_hours}")

    def is_off_peak(self, local_hour: int) -> bool:
        first, last = self.off_peak_hours
        return first <= local_hour < last if first <= last else not last <= local_hour < first


@dataclass
class Usage:
    """A user's uploads in one slot, as measured on arrival."""

    wifi_bytes: int = 0
    peak_bytes: int = 0
    off_peak_bytes: int = 0
    wakeups: int = 0
    readings: int = 0
    jumps: int = 0
    forfeited: int = 0

    def add_upload(
        self, size: int, claimed: Network | None, profile: Profile, local_hour: int, idle_s: float
    ) -> None:
        # A lower cost earns more, so a claim to be on Wi-Fi counts only where the operator allows.
        if ((profile.believe_network and claimed) or profile.network) == "wifi":
            self.wifi_bytes += size
            return
        self.wakeups += idle_s > RADIO_TAIL_S
        if profile.is_off_peak(local_hour):
            self.off_peak_bytes += size
        else:
            self.peak_bytes += size


def charges_of(usage: Usage, sensed_s: float, profile: Profile) -> tuple[float, float]:
    """The price of the data, and the battery's drain in Wh."""
    off_peak_price = profile.off_peak_price_per_mb
    if off_peak_price is None:
        off_peak_price = profile.price_per_mb
    charge = (usage.peak_bytes * profile.price_per_mb + usage.off_peak_bytes * off_peak_price) / 1e6
    device = DEVICES[profile.device]
    battery_wh = (
        sensed_s * device.sensing_w
        + usage.wakeups * device.wakeup_j
        + (usage.peak_bytes + usage.off_peak_bytes) / 1000 * device.cellular_j_per_kb
        + usage.wifi_bytes / 1000 * device.wifi_j_per_kb
    ) / HOUR_S
    return charge, battery_wh


def cost_from(data_charge: Floats, battery_wh: Floats, prices: CostSettings) -> Floats:
    price = data_charge + battery_wh * prices.battery_price_per_wh
    return np.maximum(prices.floor, price / prices.unit)
