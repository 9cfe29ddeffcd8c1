"""The noise map in memory, kept as each cell's running sums."""

import math

import h3.api.basic_int as h3
from sqlalchemy import Connection

from hubbub.protocol.messages import Cell, ServiceReply, encode
from provider.rules.arrays import Floats, Ints
from provider.rules.visits import Visits
from provider.settings.sections import Settings
from provider.store import sums


class LiveMap:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._slot: int | None = None
        self._energy: dict[int, float] = {}
        self._cells: dict[int, Cell] = {}
        self._centres: dict[int, tuple[float, float]] = {}

    def refresh(self, connection: Connection, slot: int, now: float) -> None:
        """Called before a group of messages with a map request in it is stored."""
        if slot != self._slot:
            self._slot, self._energy, self._cells, self._centres = slot, {}, {}, {}
            self.add_sums(*sums.cell_totals(connection, since=now - self._settings.map.window_s))

    def add(self, visits: Visits, slot: int, now: float) -> None:
        """Called with what this provider has just committed."""
        self.add_sums(visits.cell, visits.energy, visits.seconds)

    def encode(
        self, reply: ServiceReply, user_id: int, bbox: tuple[float, float, float, float] | None
    ) -> bytes:
        reply.cells = self.cells(bbox)
        return encode(reply)

    def add_sums(self, cell: Ints, energy: Floats, seconds: Floats) -> None:
        for key, more_energy, more_s in zip(
            cell.tolist(), energy.tolist(), seconds.tolist(), strict=True
        ):
            if key not in self._cells:
                self._energy[key], self._centres[key] = 0, h3.cell_to_latlng(key)
                self._cells[key] = Cell(h3=h3.int_to_str(key), laeq_db=0, seconds=0)
            self._energy[key] += more_energy
            shown = self._cells[key]
            shown.seconds += more_s
            shown.laeq_db = round(10 * math.log10(self._energy[key] / shown.seconds), 1)

    def cells(self, bbox: tuple[float, float, float, float] | None = None) -> list[Cell]:
        if bbox is None:
            return list(self._cells.values())
        west, south, east, north = bbox
        width = east - west if west <= east else east - west + 360
        return [
            self._cells[key]
            for key, (lat, lon) in self._centres.items()
            if south <= lat <= north and (lon - west) % 360 <= width
        ]
