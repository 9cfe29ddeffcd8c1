"""The noise map in memory, kept as each cell's running sums."""

import math

import h3.api.basic_int as h3

from hubbub.protocol.messages import Cell
from provider.rules.arrays import Floats, Ints


class LiveMap:
    def __init__(self) -> None:
        self._energy: dict[int, float] = {}
        self._cells: dict[int, Cell] = {}
        self._centres: dict[int, tuple[float, float]] = {}

    def add(self, cell: Ints, energy: Floats, seconds: Floats) -> None:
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
