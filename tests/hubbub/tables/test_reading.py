import gzip
import re
import tracemalloc

import pytest

from hubbub.errors import InputError
from hubbub.tables.reading import Column, Layout, RowError, open_table

COLUMNS = [Column("user", ("name",)), Column("demand", numeric=True), Column("x", required=False)]
CLEAN = "user,demand\nZoë,1200.5\nBo,3\n"
EUROPEAN = "user;demand\r\nZoë;1200,5\r\nBo;3\r\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **layout):
        path = tmp_path / "t.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with open_table(path, COLUMNS, Layout(**layout)) as table:
            rows = [(table.text(u, "user"), table.number(d, "demand")) for u, d, _ in table.rows()]
        return rows, table.notes

    return read


SAVED = {
    **{e: CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "gzip": gzip.compress(EUROPEAN.encode("utf-16"), mtime=0),
    "semicolons": EUROPEAN,
    "tabs": EUROPEAN.replace(";", "\t"),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "title": 'Trial "A"; user list, May\n\n' + EUROPEAN,
    "headings": " Demand (s) , NAME \n1200.5, Zoë \n3,Bo",
    "empty rows": "user,demand,\n\nZoë,1200.5,\n,,\n  \nBo,3\n",
    "quoted comma": 'user,demand\nZoë,"1200,5"\nBo,3\n',
    "thousands": "user;demand\nZoë;1.200,5\nBo;3\n",
    "spaced thousands": "user;demand\nZoë;1\u202f200,5\nBo;3\n",
    "joined files": "user,demand\nZoë,1200.5\n\ufeffuser,demand\nBo,3\n",
    "name beats alias": "name,user,demand\na,Zoë,1200.5\nb,Bo,3\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_people_save_it_reads_like_the_clean_one(read, form):
    assert read(SAVED[form]) == ([("Zoë", 1200.5), ("Bo", 3)], [])


def test_a_western_code_page_is_read_and_announced_however_late_it_shows(read):
    rows, [note] = read(("user,demand\n" + "a,1\n" * 5000 + "Zoë,2\n").encode("cp1252"))
    assert rows[-1] == ("Zoë", 2)
    assert "row 5002" in note
    assert "--encoding" in note


@pytest.mark.parametrize(("name", "page"), [("Ольга", "cp1251"), ("Łukasz", "cp1250")])
def test_another_code_page_must_be_named(read, name, page):
    content = f"user,demand\n{name},1\n".encode(page)
    with pytest.raises(InputError, match=r"row 2, column user: .*--encoding"):
        read(content)
    assert read(content, encoding=page) == ([(name, 1)], [])


def test_an_ambiguous_number_ends_the_file_until_the_flag_settles_it(read):
    content = "user;demand\na;1.200\n"
    with pytest.raises(InputError, match=r"row 2, column demand: .* 1\.2 or 1200") as caught:
        read(content)
    assert not isinstance(caught.value, RowError)
    assert read(content, decimal="point") == ([("a", 1.2)], [])
    assert read(content, decimal="comma") == ([("a", 1200)], [])


def test_other_rows_settle_an_ambiguous_number(read):
    assert read("user;demand\na;1,200\nb;0,5\n") == ([("a", 1.2), ("b", 0.5)], [])
    rows, [note] = read("user;demand\na;1.200\nb;0,5\n")
    assert rows[0] == ("a", 1200)
    assert "--decimal" in note


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *(
            (
                f'Title\nuser,demand\n"a\nb",1\n\nc,{cell}\n',
                "row 6, column demand: must be a number",
            )
            for cell in ("lots", "", "nan", "inf", "1e999", "1_0", "1.2.3", "1 2")
        ),
        ("user;demand\na;1.200\nb;0,5\nc;0.5\n", "could be 1.2 or 1200"),
        ("user,demand\na,1,5\n", "row 2: has 3 cells but the header names 2"),
        ("user,demand,\na,1,5\n", "row 2: has 3 cells but the header names 2"),
        ('user,demand,x\na,1,"open\nb,2,\n', "row 2: unexpected end of data"),
        ("user,demnad\na,1\n", "is 'demnad' meant to be demand?"),
        ("user,demand,Demand\n", "row 1: columns 2 and 3 are both demand"),
        ("a,1\nb,2\n", "no header found"),
        ("\n", "is empty"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "damaged or cut short"),
        (CLEAN.encode("utf-16")[:-1], "cannot read"),
    ],
)
def test_a_bad_table_is_refused_with_the_place_and_the_rule(read, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content)


def test_a_misshapen_row_can_be_skipped(tmp_path):
    (path := tmp_path / "t.csv").write_text("user,demand\na,1,5\nb,2\n")
    skipped = []
    with open_table(path, COLUMNS) as table:
        assert [(table.line, *row) for row in table.rows(skipped.append)] == [(3, "b", "2", "")]
    assert len(skipped) == 1


def test_rows_are_not_held_in_memory(tmp_path):
    (path := tmp_path / "t.csv").write_text("user,demand\n" + f"{'a' * 200},1.5\n" * 20_000)
    tracemalloc.start()
    try:
        with open_table(path, COLUMNS) as table:
            assert sum(1 for _ in table.rows()) == 20_000
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 3
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *((name, e) for name in ("Ольга", "山田") for e in ("utf-8", "utf-16-le", "utf-16-be")),
        *((start + "😀" * 1100, "utf-16") for start in ("", "a")),
    ],
    ids=range(8),
)
def test_no_script_is_mistaken_for_another_form_of_unicode(read, encoding, name):
    assert read(f"user,demand\n{name},1\n".encode(encoding)) == ([(name, 1)], [])


@pytest.mark.parametrize("junk", [b"\x9d\xfe\x8f\x90" * 20, b"\xe9", b"\0" * 99])
def test_damage_after_a_digit_costs_only_its_row(read, junk):
    with pytest.raises(RowError, match="row 3, column demand"):
        read(b"user,demand\na,60\nb,6" + junk + b"\nc,62\n")
