"""A second look at the columns that no field claimed, since some change what a row means.

Their titles are too various, or too loosely used, to go by alone. So a column of units, indoors,
lengths or stations is used only where its cells bear that out, and every other one is named.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache

from hubbub.errors import InputError
from hubbub.recordings import titles
from hubbub.recordings.fields import Hints, Translator, between, loose_number
from hubbub.recordings.staging import Row, StagedReadings, quoted
from hubbub.recordings.titles import TITLES
from hubbub.tables.cells import is_blank
from hubbub.tables.header import spellings

ROWS_SAMPLED = 200

_AT = {field: at for at, field in enumerate(TITLES)}
_DECIBELS = re.compile(r"db\W{0,2}(?:[abcz]|lin|fs|spl)?\W?")
_UNIT = re.compile(r"(?:level|value)?(?:units?|unité|einheit|uom)")
_WEIGHTING = re.compile(r"(?:freq(?:uency)?)?weight(?:ing)?")
_NOT_A = re.compile(r"[bcz]|flat|lin(?:ear)?")
_INDOORS = ("indoor", "indoors")
_EXPOSURES = (*_INDOORS, "outdoor", "outdoors")
_EXPOSURE = re.compile(r"exposure|environment")
_LENGTH = re.compile(
    r"(?:meas(?:urement|uring)?|integration|elapsed|run)(?:time|period|duration|length)[a-z]{0,7}"
)
_STATION = re.compile(r"(?:site|station|location|monitor|meter|box)(?:id|name|code|no|number)?")
# A longer one is as likely a time of day.
_LONGEST_LENGTH_S = 3600


class RowReader:
    """A `Translator` that heeds the other columns too.

    A row's cells are those of `Hints.wanted`, and then one for each of `all_titles`. Those may be
    left off unless `reads_others`. `text` makes a cell fit to be a device's id.
    """

    def __init__(
        self,
        source: str,
        found: Mapping[str, str],
        hints: Hints,
        number: Callable[[str, str], float],
        text: Callable[[str], str],
        all_titles: Sequence[str],
        sample: Sequence[Sequence[str]],
        preamble: str = "",
    ) -> None:
        def translator(
            also: Mapping[str, str], number: Callable[[str, str], float] = number
        ) -> Translator:
            return Translator(source, found, hints, number, preamble, also)

        self._source, self._hints, self._text, self._sample = source, hints, text, sample
        self.titles = translator({}).titles
        self._all = dict(enumerate(all_titles, len(TITLES)))
        self._unread = {at: t for at, t in self._all.items() if t not in self.titles.values()}
        self._units = self._unit_columns()
        self._exposures = sorted(
            {*self._titled(_EXPOSURE), *self._holding(_EXPOSURES.__contains__)}
        )
        self._station = None if hints.user or "user" in self.titles else self._station_column()
        self._lengths = list(self._length_columns())
        self._length = next(
            (
                (field, at)
                for field, at in self._lengths
                if self._fits(translator({field: self._all[at]}, loose_number), field, at)
            ),
            None,
        )
        self._translator = translator(
            {self._length[0]: self._all[self._length[1]]} if self._length else {}
        )
        self.reads_others = bool(self._units or self._exposures or self._station or self._length)
        self.row = self._row if self.reads_others else self._translator.row
        self._first_foreign, self._has_a_level = "", False

    def conclude(self, stage: StagedReadings) -> None:
        """Once every row is staged, tell the stage how they were read, and what was not."""
        if self._first_foreign and not self._has_a_level:
            raise InputError(
                f"{self._source}: its level {self.titles['level']!r} is not in dB(A), since "
                f"{self._first_foreign}, and the map needs each row's LAeq; name a column that "
                "holds that with --level-column, or delete the column of units if it is wrong"
            )
        if self._first_foreign:
            stage.notes.append(
                f"{self._first_foreign}; rows that are not in dB(A) are rejected as bad_level"
            )
        self._translator.conclude(stage, list(self._unread.values()))
        for field, places in (("unit", self._units), ("indoor", self._exposures)):
            if places:
                stage.how.columns.setdefault(field, self._all[places[0]])
        if self._station:
            self._settle_stations(stage, self._all[self._station])
        doubtful = [self._all[at] for field, at in self._lengths if field == "duration"]
        if doubtful and not self._length:
            stage.notes.append(
                f"{quoted(doubtful[0])} was not taken as each row's length; if it is, name it "
                "with --duration-column"
            )
        used = {*stage.how.columns.values(), *map(self._all.get, self._units + self._exposures)}
        stage.how.not_kept += [quoted(t) for t in self._unread.values() if t and t not in used]
        if self.titles.get("indoor", "").lower() == "tags":
            stage.how.not_kept.append("tags other than indoor")

    def _row(self, line: int, device: str, cells: Sequence[str]) -> Row:
        own = self._with(cells, *self._length) if self._length else list(cells)
        for at in self._units:
            if _is_foreign(cells[at][:40], self._all[at]):
                own[_AT["level"]] = ""
                self._first_foreign = self._first_foreign or (
                    f"{quoted(self._all[at])} says {quoted(cells[at].strip())} in row {line}"
                )
        self._has_a_level |= bool(own[_AT["level"]])
        if any(cells[at].strip().lower() in _INDOORS for at in self._exposures):
            own[_AT["indoor"]] = "indoor"
        if self._station:
            device = self._text(cells[self._station].strip())
        return self._translator.row(line, device, own)

    @staticmethod
    def _with(cells: Sequence[str], field: str, at: int) -> list[str]:
        return [*cells[: _AT[field]], cells[at], *cells[_AT[field] + 1 :]]

    def _cells(self, at: int) -> set[str]:
        return {cells[at].strip().lower() for cells in self._sample if at < len(cells)}

    def _titled(self, pattern: re.Pattern[str]) -> list[int]:
        return [at for at, title in self._unread.items() if _is_titled(pattern, title)]

    def _holding(self, test: Callable[[str], object]) -> list[int]:
        return [at for at in self._unread if any(map(test, self._cells(at)))]

    def _unit_columns(self) -> list[int]:
        """The level's own is the next after it. Its title's word outweighs any further off."""
        title = self.titles["level"]
        level = next(at for at, each in self._all.items() if each == title)
        own = {level + 1, *self._titled(_UNIT)}
        units = [at for at in self._holding(_DECIBELS.fullmatch) if at in own]
        if titles.is_a_weighted(title):
            return [at for at in units if at == level + 1]
        nearest = (
            min(places, key=lambda at: (at < level, abs(at - level)))
            for places in (units, self._titled(_WEIGHTING))
            if places
        )
        return sorted(set(nearest))

    def _station_column(self) -> int | None:
        """A column that differs in every row describes the rows, and names no station."""
        places = [at for at in self._titled(_STATION) if len(self._cells(at)) < ROWS_SAMPLED]
        return max(places, key=lambda at: len(self._cells(at)), default=None)

    def _settle_stations(self, stage: StagedReadings, title: str) -> None:
        """One meter may have been carried from site to site, and then it is one device."""
        if stage.devices_stand_apart():
            stage.how.columns["user"] = title
            return
        if stage.merge_devices() > 1:
            stage.notes.append(
                f"{quoted(title)} names several places, which were taken as one device's; if "
                "each has a meter of its own, name that column with --user-column"
            )

    def _length_columns(self) -> Iterator[tuple[str, int]]:
        hints = self._hints
        if hints.duration_s or {"duration", "end"} & self.titles.keys():
            return
        yield from (("duration", at) for at in self._titled(_LENGTH))
        if hints.stamped_at != "end" and not titles.is_end(self.titles["time"]):
            yield from (("end", at) for at, title in self._unread.items() if titles.is_end(title))

    def _fits(self, trial: Translator, field: str, at: int) -> bool:
        """Rows' own lengths do not run over one another, as a total or the time so far would."""
        has_unit = field == "duration" and titles.scale(field, self._all[at])
        if not has_unit and not any(":" in cell for cell in self._cells(at)):
            return False
        by_device: dict[str, list[Row]] = {}
        try:
            for cells in self._sample:
                device = cells[self._station or _AT["user"]]
                row = trial.row(0, device, self._with(cells, field, at))
                by_device.setdefault(device, []).append(row)
        except InputError:
            return False
        longest_s = _LONGEST_LENGTH_S if field == "duration" else math.inf
        fits = [
            0 < (row[8] or 0) <= min(gap_s * 1.25, longest_s)
            for rows in by_device.values()
            # The last row is measured against the one before it.
            for row, beside in zip(rows, rows[1:] + rows[-2:-1], strict=False)
            if (gap_s := abs(between(row[2:4], beside[2:4]))) > 0
        ]
        return sum(fits) > len(fits) / 2


def _is_titled(pattern: re.Pattern[str], title: str) -> bool:
    return any(map(pattern.fullmatch, spellings(title[:200])))


@lru_cache(maxsize=256)
def _is_foreign(unit: str, title: str) -> bool:
    """A table with a row for each quantity has degrees and percentages among its decibels."""
    unit = unit.strip().lower()
    if _is_titled(_WEIGHTING, title):
        return bool(_NOT_A.fullmatch(unit) or titles.level_fault(unit))
    may_be_level = "db" in unit or "decibel" in unit or is_blank(unit)
    return bool(titles.level_fault(unit)) or (not may_be_level and _is_titled(_UNIT, title))
