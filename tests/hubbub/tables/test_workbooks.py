import io
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest
from openpyxl.chart import LineChart

from hubbub.errors import InputError
from hubbub.tables import workbooks
from hubbub.tables.reading import Column, Layout, open_table
from tests.support.inputs.workbooks import SHEET, packed, parts_of, workbook

COLUMNS = [Column("user"), Column("demand", numeric=True)]
HEADER = ["User", "Demand\n(s)"]


@pytest.fixture
def read(tmp_path):
    def read(content, **layout):
        (path := tmp_path / "t.xlsx").write_bytes(content)
        with open_table(path, COLUMNS, Layout(**layout)) as table:
            rows = [(table.line, user, table.number(d, "demand")) for user, d in table.rows()]
        return rows, table.notes

    return read


@pytest.mark.parametrize("decimal", [None, "comma"])
def test_rows_keep_their_numbers_and_numbers_their_value(read, decimal):
    content = workbook(List=[["May"], [], HEADER, ['Zoë "Z",\nK', 1.234], [], [7.0, 1e21]])
    assert read(content, decimal=decimal) == ([(4, 'Zoë "Z", K', 1.234), (6, "7", 1e21)], [])


def test_dates_and_spans_are_spelt_as_text_readers_expect(read):
    spelt = {
        date(2025, 3, 21): "2025-03-21",
        datetime.fromisoformat("2025-03-21"): "2025-03-21 00:00:00",
        time(14, 30, 5): "14:30:05",
        timedelta(hours=25, seconds=3): "25:00:03.000",
    }
    rows, _ = read(workbook(List=[HEADER, *([value, 1] for value in spelt)]))
    assert [row[1] for row in rows] == list(spelt.values())


def test_the_front_sheet_is_read_if_it_has_the_header_and_others_are_named(read):
    sheets = {"About": [["Notes"]], "May": [HEADER, ["a", 1]], "June": [HEADER, ["b", 2]]}
    for front, user, other in ((0, "a", "June"), (2, "b", "May")):
        [row], [note] = read(workbook(front, **sheets))
        assert row[1] == user
        assert f"not {other!r}" in note


def test_a_false_size_hides_no_row(read):
    parts = parts_of(workbook(List=[HEADER, ["a", 1], ["b", 2]]))
    assert b"A1:B3" in parts[SHEET]
    parts[SHEET] = parts[SHEET].replace(b"A1:B3", b"A1:A1")
    assert len(read(packed(parts))[0]) == 2


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b'<row r="2"', b'<row r="999999999"', "1,000 rows"),
        (b'r="B2"', b'r="XFD2"', "9,000 cells"),
        (b"</sheetData>", b"", "not a sound .xlsx"),
        (b"<v>1</v>", b"<v>one</v>", "not a sound .xlsx"),
    ],
)
def test_a_sheet_that_is_damaged_or_mostly_gaps_is_refused(read, monkeypatch, old, new, cause):
    monkeypatch.setattr(workbooks, "MAX_ROWS", 1000)
    monkeypatch.setattr(workbooks, "MAX_CELLS", 9000)
    parts = parts_of(workbook(List=[HEADER, ["a", 1]]))
    with pytest.raises(InputError, match=rf"t\.xlsx.*{cause}"):
        read(packed(parts | {SHEET: parts[SHEET].replace(old, new)}))


def test_another_kind_of_workbook_is_named(read):
    with pytest.raises(InputError, match=r"not \.xlsx; save the sheet as CSV"):
        read(packed({"content.xml": "<a/>"}))


@pytest.mark.parametrize("on_its_own_sheet", [False, True])
def test_a_chart_of_any_size_is_passed_over(read, on_its_own_sheet):
    book = openpyxl.load_workbook(io.BytesIO(workbook(List=[HEADER, ["a", 1]])))
    (book.create_chartsheet(index=0) if on_its_own_sheet else book.active).add_chart(LineChart())
    book.save(saved := io.BytesIO())
    parts = parts_of(saved.getvalue())
    parts["xl/charts/chart1.xml"] += b" " * 2 * workbooks.MAX_HELD_BYTES
    assert read(packed(parts)) == ([(2, "a", 1)], [])


@pytest.mark.parametrize(
    ("part", "home", "tag"),
    [
        ("xl/styles.xml", "xl/styles.xml", b"row"),
        (SHEET, "xl/media/sheet.bin", b"other"),
        (SHEET, SHEET, b"si"),
    ],
)
def test_the_limit_holds_whatever_a_part_or_its_padding_is_called(
    read, monkeypatch, part, home, tag
):
    monkeypatch.setattr(workbooks, "MAX_HELD_BYTES", 100_000)
    parts = parts_of(workbook(List=[HEADER, ["a", 1]]))
    head, _, end = parts.pop(part).rpartition(b"</")
    parts = {name: data.replace(part.encode(), home.encode()) for name, data in parts.items()}
    parts[home] = head + b"<%s>%s</%s>" % (tag, b"<a/>" * 100, tag) * 500 + b"</" + end
    with pytest.raises(InputError, match="past a workbook's limit"):
        read(packed(parts))
