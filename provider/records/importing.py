"""Recordings into the store, by the same checks as live readings. They earn nothing.

A file is read whole before any of it is stored. It then goes in a few thousand rows to a
transaction, so that a running provider is never kept waiting for long.
"""

import dataclasses
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from sqlalchemy import Connection

from hubbub.errors import InputError
from hubbub.recordings import devices
from hubbub.recordings.fields import Hints
from hubbub.recordings.sources import Progress, read_source
from hubbub.recordings.staging import Piece, StagedReadings, open_stage
from provider.ingest.readings import store_readings
from provider.rules import validation
from provider.rules.arrays import Floats, Ints
from provider.rules.tracks import Tail
from provider.rules.validation import OUTCOMES, Columns, Limits, Verdict
from provider.store import asides, blocks, gains, history, users
from provider.store.forgetting import earliest_kept
from provider.store.users import User
from provider.trial.folder import Trial

ROWS_PER_TRANSACTION = 5000
# Each device, and each quarter of an hour that a meter spans, costs a transaction some writes.
_DEVICES_PER_TRANSACTION = 200
_LINES_SHOWN = 5


@dataclass
class ImportReport:
    """What became of one file. With an `error`, nothing of it was stored.

    `first_lines` has each reason's first rows, or features where `lines_are` says so.
    """

    file: str
    accepted: int = 0
    in_vehicle: int = 0
    indoors: int = 0
    duplicate: int = 0
    rejected: dict[str, int] = field(default_factory=dict)
    first_lines: dict[str, list[int]] = field(default_factory=dict)
    lines_are: str = "row"
    users: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    error: str | None = None

    def count(self, verdicts: Ints, lines: Floats) -> None:
        self.accepted += int(np.sum(verdicts == Verdict.ACCEPTED))
        self.duplicate += int(np.sum(verdicts == Verdict.DUPLICATE))
        for verdict in np.unique(verdicts[verdicts > Verdict.DUPLICATE]):
            reason, its = OUTCOMES[verdict], np.sort(lines[verdicts == verdict])
            self.rejected[reason] = self.rejected.get(reason, 0) + len(its)
            first = [*self.first_lines.get(reason, ()), *map(int, its[:_LINES_SHOWN])]
            self.first_lines[reason] = sorted(first)[:_LINES_SHOWN]


def import_file(
    trial: Trial, path: Path, hints: Hints, progress: Progress = lambda _: None
) -> ImportReport:
    """Import one of `find_sources`. Afterwards a review brings the map and offsets up to date."""
    trial.fix_resolution()
    with open_stage() as stage:
        try:
            read_source(path, hints, stage, lambda share: progress(share / 2))
        except InputError as error:
            return ImportReport(str(path), error=str(error))
        job = _Job(trial, stage, hints)
        report = ImportReport(str(path), lines_are=stage.lines_are)
        done = 0
        for batch in job.batches():
            verdicts, lines = job.store(batch)
            report.count(verdicts, lines)
            done += len(lines)
            progress((1 + done / stage.count) / 2)
    report.in_vehicle, report.indoors = job.in_vehicle, job.indoors
    report.users = sorted(job.users)
    report.notes = [*stage.notes, *job.notes.values()] if stage.count else ["has no rows"]
    return report


class _Job:
    def __init__(self, trial: Trial, stage: StagedReadings, hints: Hints) -> None:
        self.users: set[str] = set()
        self.notes: dict[str, str] = {}
        self.in_vehicle = self.indoors = 0
        self._trial, self._stage, self._hints = trial, stage, hints
        self._now = trial.now()
        live = Limits.live(self._now, trial.settings.clock.speed, trial.settings.map.max_accuracy_m)
        self._limits = dataclasses.replace(
            live, earliest=earliest_kept(trial.settings, self._now), area=trial.area
        )

    def batches(self) -> Iterator[list[tuple[str, Piece]]]:
        batch: list[tuple[str, Piece]] = []
        current, name, row_s, size = None, "", 1.0, 0
        for device, piece in self._stage.pieces(ROWS_PER_TRANSACTION):
            if device != current:
                current, row_s = device, devices.row_s(piece, self._stage, self._hints, self.notes)
                name = devices.user_name(device) if device else self._name_for(piece)
            if not device or self._hints.user:
                self._look_for_several_devices(piece)
            piece.duration_s[np.isnan(piece.duration_s)] = row_s
            batch.append((name, piece))
            size += len(piece.line)
            if size >= ROWS_PER_TRANSACTION or len(batch) >= _DEVICES_PER_TRANSACTION:
                yield batch
                batch, size = [], 0
        if batch:
            yield batch

    def store(self, batch: list[tuple[str, Piece]]) -> tuple[Ints, Floats]:
        """Each row's verdict and line."""
        lines, *fields, gain_db, indoor = np.concatenate([piece for _, piece in batch], axis=1)
        readings = Columns(*fields)
        owner = np.repeat(np.arange(len(batch)), [len(piece.line) for _, piece in batch])
        # A device with no sound row does not become a user.
        verdicts = validation.check(readings, self._limits)
        sound = verdicts == Verdict.ACCEPTED
        names = sorted({batch[index][0] for index in np.unique(owner[sound])})
        if not names:
            return verdicts, lines
        with self._trial.database.write() as connection:
            known = history.users_for(connection, names)
            ids = np.array([known[name].id if name in known else 0 for name, _ in batch])
            before = blocks.read_tails(connection, [user.id for user in known.values()])
            stored = store_readings(
                connection,
                ids[owner[sound]],
                Columns._make(column[sound] for column in readings),
                limits=self._limits,
                slot=history.IMPORTED,
                now=self._now,
                settings=self._trial.settings,
            )
            _spare_live_tracks(connection, list(known.values()), before)
            verdicts[sound] = stored.verdicts
            # Duplicates too, so that importing a file again adds its tags to what is stored.
            kept, user_id = verdicts <= Verdict.DUPLICATE, ids[owner]
            gains.add(connection, user_id[kept], readings.time[kept], gain_db[kept])
            inside = kept & (indoor > 0)
            time_ms = np.rint(readings.time[inside] * 1000).astype(np.int64)
            where = readings.lat[inside], readings.lon[inside], self._trial.settings.map.resolution
            asides.add(connection, user_id[inside], time_ms, *where)
        self.indoors += int(np.sum(inside & (verdicts == Verdict.ACCEPTED)))
        self.in_vehicle += len(stored.ridden)
        self.users.update(names)
        return verdicts, lines

    def _name_for(self, first: Piece) -> str:
        """Two meters may stand side by side: the second is told apart by its other levels."""
        stem = devices.name_from_content(first)
        names = itertools.chain([stem], (f"{stem}-{n}" for n in itertools.count(2)))
        return next(name for name in names if not self._is_another_device(name))

    def _is_another_device(self, name: str) -> bool:
        with self._trial.database.read() as connection:
            user = users.named(connection, [name]).get(name)
            if user is None:
                return False
            for device, piece in self._stage.pieces(ROWS_PER_TRANSACTION):
                if device:
                    break
                sound = validation.check(Columns(*piece[1:-2]), self._limits) == Verdict.ACCEPTED
                time_ms = np.rint(piece.time[sound] * 1000).astype(np.int64)
                stored = blocks.near(connection, user.id, time_ms)
                _, mine, theirs = np.intersect1d(time_ms, stored.time_ms, return_indices=True)
                if len(mine):
                    # One meter's files may differ by rounding to a tenth of a decibel.
                    apart_db = np.abs(piece.laeq_db[sound][mine] - stored.laeq_db[theirs])
                    return bool(np.mean(apart_db > 0.06) > 0.5)
        return False

    def _look_for_several_devices(self, piece: Piece) -> None:
        with np.errstate(invalid="ignore"):
            clash = (np.diff(piece.time) == 0) & (np.abs(np.diff(piece.laeq_db)) > 0)
        if clash.any():
            self.notes.setdefault(
                "clash",
                f"{self._stage.lines_are} {piece.line[1:][clash][0]:.0f} has another's time but "
                "not its level, so counts as a duplicate; if the file holds several devices, "
                "name their column with --user-column",
            )


def _spare_live_tracks(
    connection: Connection, owners: list[User], before: dict[int, tuple[Tail, float]]
) -> None:
    """A recording is no sign of life, and no witness to where a live device is now.

    A tail must still end at the newest stored reading, since that is how repeats are found.
    """
    after = blocks.read_tails(connection, [user.id for user in owners])
    kept = {}
    for user in owners:
        old, seen = before.get(user.id, (Tail(), 0.0))
        new, _ = after[user.id]
        if user.salt or seen:
            ends = Tail(new.last_ms, new.last_lat, new.last_lon)
            tail = ends if new.last_ms > old.last_ms else old
            new = tail._replace(covered_until_ms=new.covered_until_ms)
        kept[user.id] = new, seen
    history.set_tails(connection, kept)
