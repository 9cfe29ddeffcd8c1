"""Learn every device's offset from the stored visits, and put the result in place of the last."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from provider.rules.devices.calibration import gathered, learn
from provider.rules.devices.gains import Devices
from provider.rules.devices.standing import Offset
from provider.rules.map import release
from provider.settings.sections import Settings
from provider.store.devices import device_corrections, earlier_phones, gains
from provider.store.engine.database import Database

_Key = TypeVar("_Key")


def calibrate(database: Database, settings: Settings, now: float) -> None:
    """No transaction is open during the fit."""
    devices, learned = (
        _learned(database, settings, now) if settings.review.calibration else (Devices({}), {})
    )
    with database.write() as connection:
        # Someone may have been erased meanwhile, or changed phones, which asks for another review.
        phones = earlier_phones.read(connection).items()
        had = {(user, phone.replaced_at) for user, its in phones for phone in its}
        changed = {user for user, _ in had ^ set(devices.phones.values())}
        present = set(device_corrections.user_ids(connection)) - changed

        def of(keys: Mapping[int, tuple[int, _Key]]) -> dict[tuple[int, _Key], Offset]:
            return {
                key: learned[device]
                for device, key in keys.items()
                if device in learned and key[0] in present
            }

        device_corrections.replace_offsets(
            connection, {user: its for user, its in learned.items() if user in present}
        )
        gains.replace_offsets(connection, of(devices.gains))
        earlier_phones.replace_offsets(connection, of(devices.phones))


def _learned(
    database: Database, settings: Settings, now: float
) -> tuple[Devices, dict[int, Offset]]:
    with database.read() as connection:
        devices = Devices(device_corrections.everyone(connection))
        due_before = now - release.due(np.zeros(1, np.int64), settings.map).item()
        pieces = device_corrections.linking_visits(connection, min(due_before, 2**40))
        visits = gathered(pieces, devices, len(device_corrections.user_ids(connection)))
    return devices, learn(visits, devices.standings, settings.contribution)
