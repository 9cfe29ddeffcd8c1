"""A user is one device for each phone that they have had, and each gain of a recording app.

The present phone at a gain of 0, which is that of all live readings, keeps the user's id. The
others get negative numbers, which mean nothing outside one `Devices`.
"""

from collections.abc import Mapping

import numpy as np

from provider.rules.arrays import Floats, Ints
from provider.rules.devices.standing import Offset, Standing
from provider.rules.map.visits import VISIT_S

# A user and a time in seconds make one sorted key.
_TIME_BITS = 36


class Devices:
    """`standings` has every device's.

    A negative number is in `gains` with its user and gain, or in `phones` with its user and the
    time at which it was replaced.
    """

    def __init__(self, standings: Mapping[int, Standing]) -> None:
        self._users = standings
        self.standings = dict(standings)
        self.gains: dict[int, tuple[int, float]] = {}
        self.phones: dict[int, tuple[int, int]] = {}
        numbers, ends = {}, []
        for user, standing in standings.items():
            for gain in standing.gains:
                number = -1 - len(self.gains) - len(self.phones)
                self.gains[number] = user, gain.gain_db
                self.standings[number] = standing.at(gain.starts[-1])
                numbers.update({user << 32 | start // VISIT_S: number for start in gain.starts})
            for phone in standing.earlier_phones:
                number = -1 - len(self.gains) - len(self.phones)
                self.phones[number] = user, phone.replaced_at
                self.standings[number] = standing.on_phone(phone).at_gain(0)
                ends.append((user << _TIME_BITS | phone.until, number))
            if standing.gains:
                self.standings[user] = standing.at_gain(0)
        self._keys = np.array([*sorted(numbers), np.iinfo(np.int64).max])
        self._numbers = np.array([numbers.get(key, 0) for key in self._keys.tolist()])
        self._ends, self._ended = np.array([*sorted(ends), (np.iinfo(np.int64).max, 0)]).T

    def users(self, learned: Mapping[int, Offset]) -> dict[int, Standing]:
        """Each user's standing, with these offsets by device in place of what was learned."""
        number = {gain: device for device, gain in self.gains.items()}
        phone = {its: learned.get(device) for device, its in self.phones.items()}
        found = {user: Standing(learned=its) for user, its in learned.items() if user >= 0}
        for user, its in self._users.items():
            gains = (g._replace(learned=learned.get(number[user, g.gain_db])) for g in its.gains)
            phones = (p._replace(learned=phone[user, p.replaced_at]) for p in its.earlier_phones)
            found[user] = its._replace(
                learned=learned.get(user), gains=tuple(gains), earlier_phones=tuple(phones)
            )
        return found

    def of(self, user: Ints, time: Ints) -> Ints:
        """The device that each user was at each time, in seconds."""
        device = user
        if self.phones:
            row = np.searchsorted(self._ends, user << _TIME_BITS | time, side="right")
            device = np.where(self._ends[row] >> _TIME_BITS == user, self._ended[row], user)
        if not self.gains:
            return device
        key = user << 32 | time // VISIT_S
        row = np.searchsorted(self._keys, key)
        return np.where(self._keys[row] == key, self._numbers[row], device)


def gains_and_offsets(
    standing: Standing, time: Ints, *, only_known: bool = False
) -> tuple[Floats, Floats]:
    """One user's, at each of these times in seconds. `only_known` keeps the operator's alone."""
    # Nothing changes between the start of a quarter of an hour or of a phone and the next.
    changes = np.array([0, *(phone.until for phone in standing.earlier_phones)])
    since = np.maximum(
        time // VISIT_S * VISIT_S, changes[np.searchsorted(changes[1:], time, "right")]
    )
    starts, row = np.unique(since, return_inverse=True)
    gains = [standing.gain_at(start) for start in starts.tolist()]
    devices = map(standing.at, starts.tolist())
    offsets = [its.offset_db * (its.basis == "known" or not only_known) for its in devices]
    return np.array(gains)[row], np.array(offsets)[row]
