import json
import sys

import pytest

from hubbub import incentives
from testbed.cli import main

HEADER = "user,demand,contribution,cost"
TABLE = f"{HEADER}\nZoë,1800,2,1\n=Bo,1200,4,1\n[red]Cy,600,8,0.5\n"


@pytest.fixture
def allocate(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])

    def allocate(table, *flags, encoding="utf-8"):
        (tmp_path / "t.csv").write_text(table, encoding)
        command = ["hubbub", "allocate", "t.csv", "--total", "1800", "--qos", "0.8", *flags]
        monkeypatch.setattr(sys, "argv", command)
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return allocate


def quotas(outcome):
    status, out, _ = outcome
    assert status == 0
    return [user["quota"] for user in json.loads(out)["users"]]


@pytest.mark.parametrize(
    ("scheme", "expected"),
    [
        ("ea", [600, 600, 600]),
        ("da", [900, 600, 300]),
        ("idf", [3600 / 7, 4800 / 7, 600]),
        ("itf", [0, 1200, 600]),
        ("ne", [1800 * 13 / 111, 1800 * 26 / 111, 1800 * 72 / 111]),
    ],
)
def test_each_scheme_gives_the_quotas_worked_out_by_hand(allocate, scheme, expected):
    assert quotas(allocate(TABLE, "--scheme", scheme, "--json")) == pytest.approx(expected)


def test_sigma_and_alpha_come_from_the_row_or_else_the_flags(allocate):
    table = f"{HEADER},sigma,alpha\na,400,1,1,50,10%\nb,400,1,1,,\n"
    expected = incentives.itf_ccp(
        demand=[400, 400],
        sigma=[50, 80],
        alpha=[0.1, 0.2],
        contribution=[1, 1],
        cost=[1, 1],
        total=1800,
        qos=0.8,
    )
    outcome = allocate(table, "--spread", "0.2", "--alpha", "0.2", "--json")
    assert quotas(outcome) == pytest.approx(expected)


def test_a_european_spreadsheet_gives_the_clean_result(allocate):
    saved = "Quotas\n\n" + TABLE.replace(",", ";").replace(".", ",").replace("user", "User")
    assert allocate(saved, encoding="cp1252")[:2] == allocate(TABLE)[:2]


def test_names_stay_text_and_the_output_reads_back(allocate):
    _, first, _ = allocate(TABLE)
    assert "\n'=Bo," in first
    assert allocate(first) == (0, first, "t.csv: columns not used: 'quota'\n")
    _, shown, _ = allocate(TABLE.replace("Zoë", "\x1b[2J"), "--format", "table")
    assert "[red]Cy" in shown
    assert "\x1b" not in shown


def test_a_researchers_scheme_plugs_in_and_is_checked(allocate, tmp_path):
    (tmp_path / "allocate_trial_schemes.py").write_text(
        "def tenth(demand):\n    print('noise')\n    return demand / 10\n"
        "def greedy(demand):\n    return demand\n"
    )
    outcome = allocate(TABLE, "--scheme", "allocate_trial_schemes:tenth", "--json")
    assert quotas(outcome) == [180, 120, 60]
    status, _, error = allocate(TABLE, "--scheme", "allocate_trial_schemes:greedy")
    assert status == 1
    assert "above the total" in error


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        (TABLE + "d,-1,1,1", [], "row 5, column demand: must be from 0"),
        (TABLE + "d,1,1,0", [], "row 5, column cost: must be above 0"),
        (TABLE + "Zoë,1,1,1", [], "row 5, column user: must not repeat the name in row 2"),
        (TABLE + "Total,3600,14,2.5", [], "row 5, column user: this row sums"),
        (f"{HEADER},alpha\na,1,1,1,5", [], "row 2, column alpha: must be above 0 and below 1"),
        (HEADER, [], "no rows"),
        (TABLE, ["--scheme", "ift"], "did you mean"),
        (TABLE, ["--total", "nan"], "--total must be"),
        (TABLE, ["--out", "t.csv"], "would overwrite"),
        (TABLE, ["--encoding", "klingon"], "--encoding must name"),
    ],
)
def test_bad_input_exits_2_and_names_the_cause(allocate, table, flags, message):
    status, out, error = allocate(table, *flags)
    assert (status, out) == (2, "")
    assert message in error


def test_a_scheme_is_given_the_seed_the_slot_and_the_last_quotas(allocate, tmp_path):
    (tmp_path / "told.py").write_text(
        "def share(rng, slot_start, last_quota):\n"
        "    return last_quota + slot_start + rng.random()\n"
    )
    table = f"{HEADER},last_quota\na,400,1,1,50\nb,400,1,1,\n"
    flags = ("--scheme", "told:share", "--slot-start", "7", "--json", "--seed")
    first, again, other = (quotas(allocate(table, *flags, seed)) for seed in "112")
    assert [int(quota) for quota in first] == [57, 7]
    assert first == again != other
