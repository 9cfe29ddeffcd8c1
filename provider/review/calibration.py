"""Learn every device's offset from the stored visits, and put the result in place of the last."""

from collections.abc import Iterable

from provider.rules.calibration import Levels, learn, thin
from provider.rules.gains import Devices
from provider.rules.standing import Offset
from provider.settings.sections import Settings
from provider.store import gains, meetings, standings
from provider.store.database import Database

# The fit's memory and time grow with its visits, so the devices share this many between them.
MOST_VISITS = 400_000
LEAST_PER_DEVICE = 20


def calibrate(database: Database, settings: Settings, now: float) -> None:
    """No transaction is open during the fit. A visit counts whatever its age, so `now` is idle."""
    learned = _learned(database, settings) if settings.review.calibration else {}
    with database.write() as connection:
        # Someone may have been erased meanwhile.
        present = meetings.user_ids(connection)
        kept = {(user, gain): its for (user, gain), its in learned.items() if user in present}
        standings.replace_offsets(
            connection, {user: kept[user, 0] for user, gain in kept if not gain}
        )
        gains.replace_offsets(
            connection, {(user, gain): kept[user, gain] for user, gain in kept if gain}
        )


def _learned(database: Database, settings: Settings) -> dict[tuple[int, float], Offset]:
    """By user and gain."""
    with database.read() as connection:
        devices = Devices(standings.everyone(connection))
        per_device = MOST_VISITS // max(1, len(meetings.user_ids(connection)))
        pieces = (
            piece._replace(user=devices.of(piece.user, piece.start))
            for piece in meetings.in_shared_cells(connection)
        )
        visits = _gathered(pieces, max(per_device, LEAST_PER_DEVICE))
    learned = learn(visits, devices.standings, settings.contribution) if visits else {}
    return {devices.gains.get(device, (device, 0.0)): its for device, its in learned.items()}


def _gathered(pieces: Iterable[Levels], per_device: int) -> Levels | None:
    held: list[Levels] = []
    fresh, thinned = 0, False
    for piece in pieces:
        held.append(piece)
        fresh += len(piece.user)
        if fresh > MOST_VISITS:
            held, fresh, thinned = [thin(Levels.joined(*held), per_device)], 0, True
    if not held:
        return None
    visits = Levels.joined(*held)
    return thin(visits, per_device) if thinned else visits
