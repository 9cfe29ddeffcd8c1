"""`hubbub user add` from a file, called in this process."""

import json

import pytest
from typer.testing import CliRunner

from hubbub.errors import InputError
from hubbub.recordings.fields import Hints
from provider.people.enrolment import Roster
from provider.records.importing import import_file
from testbed.cli import build_app
from tests.support.inputs.workbooks import workbook


@pytest.fixture
def add(in_memory, tmp_path):
    def add(content, *flags, by=("--from",)):
        path = tmp_path / "names.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        words = ["user", "add", *by, str(path), *flags, "--dir", str(in_memory.trial.folder)]
        return CliRunner().invoke(build_app(["user"]), [*words, "--json"])

    return add


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("p001\r\np002\r\np003\r\n".encode("utf-8-sig"), "no header, so 'p001'"),
        ('sep=;\n"p001";;\n;;\np002 ;;\np003;;\n'.encode("utf-16"), "no header"),
        ("Name\np001\np002\np003", ""),
        ("Wave 1;\nName;Code\nZoé;p001\nAl;p002\nBo;p003\n".encode("cp1252"), "not read: 'Name'"),
        (workbook(people=[["p001"], ["p002"], ["p003"]]), "no header"),
    ],
    ids=range(5),
)
def test_a_list_of_names_is_enrolled_however_it_was_saved(add, content, note):
    done = add(content, by=())
    assert [login["user"] for login in json.loads(done.stdout)] == ["p001", "p002", "p003"]
    assert note in done.stderr
    assert bool(note) == bool(done.stderr)


@pytest.mark.parametrize(
    ("flags", "users"), [((), ["p001", "p001-imported"]), (("--same-person",), ["p001"])]
)
def test_an_imported_namesake_is_kept_apart_with_a_note(add, in_memory, tmp_path, flags, users):
    (tmp_path / "walk.csv").write_text("user,time,lat,lon,laeq\np001,1742563800,45.7,4.8,60\n")
    import_file(in_memory.trial, tmp_path / "walk.csv", Hints())
    assert ("stays apart, as p001-imported" in add("p001\n", *flags).stderr) == (not flags)
    assert [row["user"] for row in Roster(in_memory.trial).listing()] == users


def test_columns_override_the_flags_where_they_are_filled_in(add, in_memory):
    header = "User;Device;Believe network;Price per MB (EUR);Off-peak hours\n"
    add(header + "ann;Old-phone;TRUE;0,5;1-6\nbo;;;;\n", "--price-per-mb", "2")
    fields = ("user", "device", "believe_network", "price_per_mb", "off_peak_hours")
    assert [tuple(map(row.get, fields)) for row in Roster(in_memory.trial).listing()] == [
        ("ann", "old-phone", True, 0.5, (1, 6)),
        ("bo", "phone", False, 2, (23, 7)),
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("ann\nBo Li\n", "row 2, column user: a user name is .* 'Bo Li'"),
        ("ann\nbo\nann\n", "row 3, column user: is in row 1 too"),
        ("user,price_per_mb\nann,1\nTotal,1\n", "row 3, column user: looks like a row of totals"),
        ("ann\ncy\n", "row 2: cy is already enrolled"),
        ("user,device\nann,\nbo,toaster\n", "row 3: device must be one of"),
        ("user,device\nann,\n,node\n", "row 3, column user"),
        ("user,believe_network\nann,maybe\n", "row 2, column believe_network: must be yes or no"),
        ("user,off_peak_hours\nann,06-Jan\n", "row 2: off_peak_hours must be two hours"),
        ("ann,phone\nbo,node\n", "no header found"),
        ("user\n", "has no names"),
        ("", "is empty"),
    ],
)
def test_a_bad_row_is_named_and_nobody_is_added(add, in_memory, content, cause):
    in_memory.enrol("cy")
    with pytest.raises(InputError, match=rf"names\.csv.*{cause}"):
        raise add(content).exception
    assert [row["user"] for row in Roster(in_memory.trial).listing()] == ["cy"]


QUALTRICS = 'ResponseId,Q1\nResponse ID,"Your\ncode"\n"{""ImportId"":""_recordId""}",x\n'


@pytest.mark.parametrize(
    ("content", "flags", "note"),
    [
        ('"user"\n"101"\nNA\n"102"\n', (), "passed over 1 row"),
        ("user,device\n101,#N/A\nNULL,NULL\n102,node\n", (), "the first being row 3"),
        ("record_id,name,email\n101,Alba,a@example.org\n102,Bruno,\n", (), "below 'record_id'"),
        ("name,Badge\nAlba,101\nBruno,102\n", ("--user-column", "badge"), "below 'Badge'"),
        (QUALTRICS + "R_1,101\nR_2,102\n", ("--user-column", "Q1"), "below 'Q1'"),
        ("Respondent ID,Name\n,Open-Ended Response\n101,Alba\n102,Bruno\n", (), "not read"),
    ],
    ids=range(6),
)
def test_only_the_codes_in_an_export_are_enrolled(add, content, flags, note):
    done = add(content, *flags)
    assert [login["user"] for login in json.loads(done.stdout)] == ["101", "102"]
    assert note in " ".join(done.stderr.split())
