import json

import pytest

from hubbub.errors import InputError
from hubbub.tables.reading import Layout
from testbed.report.analysis import analyse
from testbed.report.tables import read_days
from tests.support.browsers.browser import chromium, fresh_page
from tests.support.servers.served import hubbub, hubbub_json, one_line_error

HEADER = "user,arm,day,measured_s\n"
ROWS = [
    (f"zoé{n}", arm, day, 1000.25 * (n + 1) * (day <= n % 4))
    for n, arm in enumerate(["control", "récompense"] * 6)
    for day in range(4)
]


def text(rows):
    return HEADER + "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8"):
        (tmp_path / "days.csv").write_bytes(content.encode(encoding))
        return read_days(tmp_path / "days.csv", Layout())

    return read


def test_a_spreadsheets_save_gives_the_clean_files_report(read):
    lines = [
        f"{s:,.2f}".replace(",", " ").replace(".", ",") + f";{d};{a};{u};" for u, a, d, s in ROWS
    ]
    saved = ["My study;;;;", "Measured (s);Day;Arm;User;", *lines[::-1], ";;;;", "9;;;Total;"]
    assert analyse(read("\r\n".join(saved), "cp1252").days) == analyse(read(text(ROWS)).days)


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        ([row for row in ROWS if row[3]], "leaves out days without measuring"),
        ([row for row in ROWS if row[3] or row[2] == 3], "missing days between rows"),
        (ROWS + ROWS[:2], "2 rows repeated another"),
        ([(user, arm, day + 1, s) for user, arm, day, s in ROWS], "day 1 is taken"),
    ],
)
def test_what_has_one_meaning_is_read_so_with_a_note(read, rows, note):
    table = read(text(rows))
    assert analyse(table.days) == analyse(read(text(ROWS)).days)
    assert note in table.notes[0]


def test_people_without_an_arm_are_outside(read):
    table = read(text([("pi", "", 0, 86400), *ROWS]))
    assert table.outside == 1
    assert analyse(table.days) == analyse(read(text(ROWS)).days)
    assert "nobody in any arm" in analyse(read(text([("pi", "", 0, 5)])).days).answer[0]


@pytest.mark.parametrize(
    ("row", "error"),
    [
        (("zoé0", "control", 0, 7), "rows 2 and 50: both are day 0 of 'zoé0'"),
        (("zoé0", "other", 9, 7), "row 50, column arm: .* is in 'control' in row 2"),
        (("zoé0", "", 9, 7), "row 50, column arm: must not change"),
        (("new", "control", 0, -1), "row 50, column measured_s: must be seconds, from 0"),
        (("new", "control", 0, "lots"), "must be a number, got 'lots'"),
        (("new", "control", 0, "NA"), "and 0 if nothing was measured, got 'NA'"),
        (("new", "control", "NA", 1), "column day: must be a number, got 'NA'"),
        (("new", "control", 0, ""), "and 0 if nothing was measured, got an empty cell"),
        (("new", "control", 0.5, 1), "column day: must be a whole number"),
        (("new", "control", 46000, 1), "column day: must be a whole number"),
        (("new", "control", 2, 1), "'new' has no row for their first day"),
        (("", "control", 0, 1), "column user: must be a name"),
    ],
)
def test_a_bad_row_is_named(read, row, error):
    with pytest.raises(InputError, match=error):
        read(text([*ROWS, row]))


def test_the_command_writes_a_page_on_which_names_stay_text(tmp_path):
    name = "_<script>$\\x$ 中</script>"
    days, out = tmp_path / "days.csv", tmp_path / "report.html"
    days.write_text(text(ROWS).replace("récompense", name))
    done = hubbub("report", "--days", days, "--out", out, "--json")
    assert "Warning" not in done.stderr
    report = json.loads(done.stdout)
    first = report["effects"][0]
    assert (first["outcome"], first["arm"], first["against"]) == ("measured", name, "control")
    assert first["low"] < first["estimate"] < first["high"]
    with chromium() as browser, fresh_page(browser) as page:
        page.goto(out.as_uri())
        assert name in report["answer"][0] == page.locator(".answer").inner_text()
        assert page.locator("script").count() == 0
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 2
    assert "would overwrite" in one_line_error(hubbub("report", "--days", days, "--out", days), 2)


def test_power_takes_its_spread_from_a_pilot_without_arms(tmp_path):
    (tmp_path / "pilot.csv").write_text(text((user, "", day, s) for user, _, day, s in ROWS))
    said = hubbub_json("power", "--people", 50, "--effect", 2, "--pilot", tmp_path / "pilot.csv")
    assert said["power"] > 0.8
    assert said["people_needed"] < 50


@pytest.mark.parametrize("missing", ["NA", "#N/A", "nan", "NULL", "."])
def test_a_missing_value_is_an_empty_cell_and_not_an_arm(read, missing):
    table = read(text([*ROWS, ("late", missing, 0, 50), [missing] * 4]))
    assert (list(table.schemes), table.outside) == (["control", "récompense"], 1)
    assert table.days.measured_s.tolist() == read(text(ROWS)).days.measured_s.tolist()
    assert f"{missing!r} was read as no arm" in table.notes[0]
