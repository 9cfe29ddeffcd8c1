"""Recordings into the store, by the same checks as live readings. They earn nothing.

A file is read whole before any of it is stored. It then goes in a few thousand rows to a
transaction, so that a running provider is never kept waiting for long.
"""

import dataclasses
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sqlalchemy import Connection

from hubbub.errors import InputError
from hubbub.recordings import devices
from hubbub.recordings.fields import Hints
from hubbub.recordings.sources import Progress, read_source
from hubbub.recordings.staging import Piece, StagedReadings, open_stage
from provider.ingest.readings import store_readings
from provider.records.import_report import (
    DIFFERENT,
    SAME_LEVEL_DB,
    Differences,
    ImportReport,
    Rejections,
    capitals_note,
    clash_note,
    rollover_note,
)
from provider.records.import_run import ImportRun, Owner, store_tags
from provider.rules.arrays import Floats, Ints, opens_run, runs
from provider.rules.readings import validation
from provider.rules.readings.tracks import Tail, Track
from provider.rules.readings.validation import Columns, Limits, Verdict
from provider.store.devices.gains import MOST_GAIN_DB
from provider.store.imports import import_runs
from provider.store.people.forgetting import earliest_kept
from provider.store.people.users import User
from provider.store.readings import blocks, excluded_visits
from provider.trial.folder import Trial

ROWS_PER_TRANSACTION = 5000
# Each device, and each quarter of an hour that a meter spans, costs a transaction some writes.
_DEVICES_PER_TRANSACTION = 200


def import_file(
    trial: Trial,
    path: Path,
    hints: Hints,
    progress: Progress = lambda _: None,
    run: ImportRun | None = None,
) -> ImportReport:
    """Import one of `find_sources`. Afterwards a review brings the map and offsets up to date.

    With no `run`, the file is an import of its own.
    """
    run = run or ImportRun(trial)
    with open_stage() as stage:
        try:
            read_source(path, hints, stage, lambda share: progress(share / 2))
        except InputError as error:
            return ImportReport(str(path), error=str(error))
        job, done = _Job(trial, run, path, stage, hints), 0
        for batch in job.batches():
            done += job.store(batch)
            progress((1 + done / stage.count) / 2)
    return job.finish()


class _Job:
    def __init__(
        self, trial: Trial, run: ImportRun, path: Path, stage: StagedReadings, hints: Hints
    ) -> None:
        self._trial, self._run, self._stage, self._hints = trial, run, stage, hints
        self._report = ImportReport(str(path), lines_are=stage.lines_are, read_as=stage.how)
        # A name on the disk need not be text.
        self._file = path.absolute().name.encode(errors="backslashreplace").decode()
        self._file_number = run.files = run.files + 1
        self._users: set[str] = set()
        self._notes: dict[str, str] = {}
        self._now = trial.now()
        live = Limits.live(self._now, trial.settings.clock.speed, trial.settings.map.max_accuracy_m)
        self._limits = dataclasses.replace(
            live, earliest=earliest_kept(trial.settings, self._now), area=trial.area
        )
        self._rejections, self._differences = Rejections(self._limits), Differences()
        self._last_row = (0, 0)

    def batches(self) -> Iterator[list[tuple[str, Piece]]]:
        batch: list[tuple[str, Piece]] = []
        current, name, size, before = None, "", 0, np.nan
        for device, piece in self._stage.pieces(ROWS_PER_TRANSACTION):
            if device != current:
                current, before = device, np.nan
                name = devices.user_name(device) if device else self._name_for(piece)
            if not device or self._hints.user:
                self._note("clash", clash_note(piece, self._stage.lines_are))
            self._note("rollover", rollover_note(piece, before, self._stage.lines_are))
            before = piece.time[-1]
            piece.duration_s[np.isnan(piece.duration_s)] = 1
            batch.append((name, piece))
            size += len(piece.line)
            if size >= ROWS_PER_TRANSACTION or len(batch) >= _DEVICES_PER_TRANSACTION:
                yield batch
                batch, size = [], 0
        if batch:
            yield batch

    def store(self, batch: list[tuple[str, Piece]]) -> int:
        """Returns the number of rows."""
        rows = Piece(*np.concatenate([piece for _, piece in batch], axis=1))
        readings = _readings(rows)
        part = np.repeat(np.arange(len(batch)), [len(piece.line) for _, piece in batch])
        # A device with no sound row does not become a user.
        verdicts = validation.check(readings, self._limits)
        sound = verdicts == Verdict.ACCEPTED
        if names := sorted({batch[index][0] for index in np.unique(part[sound])}):
            self._run.listed()
            with self._run.write() as connection:
                owners = self._run.owners(connection, names)
                ids = np.array([owners[name].user.id if name in owners else 0 for name, _ in batch])
                its = Piece._make(column[sound] for column in rows)
                verdicts[sound] = self._add(connection, owners, ids[part[sound]], its)
            self._note_owners(owners, set(ids[part[verdicts == Verdict.ACCEPTED]].tolist()))
        self._report.count(verdicts, rows.line, readings)
        self._rejections.see(verdicts, rows.line, readings)
        return len(verdicts)

    def finish(self) -> ImportReport:
        report, stage = self._report, self._stage
        report.users = sorted(self._users)
        self._note("capitals", capitals_note(report.users))
        if report.different:
            own_slot = import_runs.slot_of(self._run.listed())
            self._note("different", self._differences.note(own_slot, stage.lines_are))
        report.notes = [*stage.notes, *self._notes.values()] if stage.count else ["has no rows"]
        self._rejections.explain(report)
        if not report.error:
            self._run.listed()
            kept = store_tags(self._run, stage.tagged, self._limits)
            report.tagged = sum(bool(walk.tags) for walk in kept)
            report.rated = sum(walk.pleasantness is not None for walk in kept)
        return report

    def _add(
        self, connection: Connection, owners: dict[str, Owner], user_id: Ints, rows: Piece
    ) -> Ints:
        """Store sound rows, which are in order of user and time, and return their verdicts."""
        import_id, people = self._run.listed(), [owner.user for owner in owners.values()]
        before = blocks.read_tails(connection, [user.id for user in people])
        stored = store_readings(
            connection,
            user_id,
            _readings(rows),
            limits=self._limits,
            slot=import_runs.slot_of(import_id),
            now=self._now,
            settings=self._trial.settings,
        )
        _spare_live_tracks(connection, people, before)
        verdicts, track = stored.verdicts, Track.of(_readings(rows), np.arange(len(user_id)))
        self._mark_differences(connection, user_id, track, rows.line, verdicts)
        accepted = verdicts == Verdict.ACCEPTED
        self._run.count_in(connection, int(accepted.sum()))

        # Duplicates too, so that importing a file again adds its tags to what is stored.
        kept = accepted | (verdicts == Verdict.DUPLICATE)
        import_runs.add_gains(
            connection, import_id, user_id[kept], rows.time[kept], rows.gain_db[kept]
        )
        if len(unread := rows.line[kept & (np.abs(rows.gain_db) > MOST_GAIN_DB)]):
            self._note(
                "gain",
                f"the gain in row {int(unread.min())} is not a number from -{MOST_GAIN_DB} to "
                f"{MOST_GAIN_DB} dB; such rows count as having none",
            )
        inside, resolution = kept & (rows.indoor > 0), self._trial.settings.map.resolution
        named = excluded_visits.rows_for(user_id[inside], *track.take(inside)[:3], resolution)
        import_runs.add_asides(connection, import_id, named)
        self._report.indoors += int(np.sum(inside & accepted))
        self._report.in_vehicle += len(stored.ridden)

        repeats = ~accepted & (verdicts <= Verdict.DUPLICATE)
        parts = [
            import_runs.Part(
                user_id=user.id,
                repeats=int(repeats[user_id == user.id].sum()),
                last_ms=int(track.time_ms[user_id == user.id].max()),
                made_user=is_new,
            )
            for user, is_new in {each.user.id: each for each in owners.values()}.values()
        ]
        import_runs.add_parts(connection, import_id, self._file_number, self._file, parts)
        return verdicts

    def _mark_differences(
        self, connection: Connection, user_id: Ints, track: Track, lines: Floats, verdicts: Ints
    ) -> None:
        """Of a file's own rows with one time, the first is compared, and the rest repeat it."""
        first = opens_run(user_id, track.time_ms)
        first[0] = (user_id[0], track.time_ms[0]) != self._last_row
        self._last_row = (user_id[-1], track.time_ms[-1])
        repeats = np.flatnonzero(first & (verdicts == Verdict.DUPLICATE))
        for start, stop in zip(*runs(user_id[repeats]), strict=True):
            its = repeats[start:stop]
            found = self._differences.find(
                connection, int(user_id[its[0]]), track.take(its), lines[its].astype(np.int64)
            )
            verdicts[its[found]] = DIFFERENT

    def _note_owners(self, owners: dict[str, Owner], gainers: set[int]) -> None:
        for name, (user, _) in owners.items():
            self._users.add(user.name)
            if self._run.same_person is not None:
                continue
            if user.name != name:
                self._note(
                    "apart",
                    f"{name}'s rows went to {user.name}, which is kept apart from the participant "
                    "of that name; --same-person gives them to the participant",
                )
            elif user.id in gainers and not user.is_only_imported:
                self._note(
                    "participant",
                    f"{name} is a participant, who can download the rows that bear their name; if "
                    "those are somebody else's, undo this import and give --not-same-person",
                )

    def _note(self, kind: str, text: str | None) -> None:
        if text:
            self._notes.setdefault(kind, text)

    def _name_for(self, first: Piece) -> str:
        """Two meters may stand side by side: the second is told apart by its other levels."""
        stem = devices.name_from_content(first)
        names = itertools.chain([stem], (f"{stem}-{n}" for n in itertools.count(2)))
        return next(name for name in names if not self._is_another_device(name))

    def _is_another_device(self, name: str) -> bool:
        with self._run.read() as connection:
            user = self._run.known(connection, [name]).get(name)
            if user is None:
                return False
            for device, piece in self._stage.pieces(ROWS_PER_TRANSACTION):
                if device:
                    break
                sound = validation.check(_readings(piece), self._limits) == Verdict.ACCEPTED
                time_ms = np.rint(piece.time[sound] * 1000).astype(np.int64)
                stored = blocks.near(connection, user.id, time_ms)
                _, mine, theirs = np.intersect1d(time_ms, stored.time_ms, return_indices=True)
                if len(mine):
                    apart_db = np.abs(piece.laeq_db[sound][mine] - stored.laeq_db[theirs])
                    return bool(np.mean(apart_db > SAME_LEVEL_DB) > 0.5)
        return False


def _readings(piece: Piece) -> Columns:
    return Columns._make(getattr(piece, name) for name in Columns._fields)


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
    blocks.set_tails(connection, kept)
