"""`--replay`: recordings, read as `hubbub import` reads them, as one person for each device."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hubbub.errors import InputError
from hubbub.recordings import devices
from hubbub.recordings.fields import Hints
from hubbub.recordings.sources import find_sources, read_source
from hubbub.recordings.staging import Piece, open_stage
from phone_sim.replay import RecordedPerson, recorded_people
from provider.records.importing import ROWS_PER_TRANSACTION
from provider.rules.formatting import printable


@dataclass(frozen=True)
class Replay:
    path: Path
    hints: Hints

    @property
    def name(self) -> str:
        return printable(self.path.resolve().name)

    def people(self, seed: int, note: Callable[[str], None]) -> list[RecordedPerson]:
        """At least one of them has a dated reading. `note` is told what had to be assumed."""
        people = recorded_people(self._pieces(lambda text: note(printable(f"Note: {text}"))), seed)
        if not any(len(person.recorded) for person in people):
            raise InputError(
                f"--replay {self.path} holds no reading dated between the year 2000 and today"
            )
        return people

    def _pieces(self, note: Callable[[str], None]) -> Iterator[tuple[str, Piece]]:
        sources = find_sources(self.path, self.hints, note)
        has_exports = any(map(_is_export, sources))
        for source in sources:
            try:
                yield from _read(source, self.hints, note)
            except InputError as error:
                # A folder of NoiseCapture exports may hold other files, such as a run's results.
                if _is_export(source) or not has_exports:
                    raise InputError(printable(str(error))) from None
                note(f"left out, because {error}")


def _is_export(source: Path) -> bool:
    return source.suffix.lower() == ".zip" or os.path.isdir(source)  # noqa: PTH112


def _read(source: Path, hints: Hints, note: Callable[[str], None]) -> Iterator[tuple[str, Piece]]:
    with open_stage() as stage:
        read_source(source, hints, stage, lambda _: None)
        current, recorded_id = None, ""
        for device, piece in stage.pieces(ROWS_PER_TRANSACTION):
            if device != current and np.isnan(piece.time).all():
                # Not a device, but a row of totals or units.
                note(f"{source}: {stage.lines_are} {piece.line[0]:.0f} is left out: it has no time")
                continue
            if device != current:
                current = device
                recorded_id = device or devices.name_from_content(piece)
            yield recorded_id, piece
    for text in stage.notes:
        note(f"{source}: {text}")
