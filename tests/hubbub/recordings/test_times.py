import math
from datetime import UTC, datetime

import pytest

from hubbub.errors import InputError
from hubbub.recordings.times import TimeReader, parse_zone

# 14:30 in Paris.
MOMENT = datetime(2025, 3, 21, 13, 30, tzinfo=UTC).timestamp()


def times(cells, zone="Europe/Paris", order=None):
    reader = TimeReader("a.csv", zone and parse_zone(zone), order)
    pairs = [reader.read(cell, "") for cell in cells]
    return [pair[reader.month_first()] for pair in pairs]


@pytest.mark.parametrize(
    "cell",
    [
        *(f"{MOMENT * scale:.0f}" for scale in (1, 1e3, 1e6, 1e9)),
        f"{MOMENT:.0f},0",
        "2025-03-21T13:30:00Z",
        "2025-03-21 09:30:00.000-04:00",
        "2025-03-21 13:30:00 UTC",
        " 2025-03-21t14:30 ",
        "2025/3/21 14:30",
        "20250321143000",
        "45737.6041667",
        "21/03/2025 14:30:00",
        "21.03.25 14.30.00",
        "21/03/2025 14h30",
        "3/21/2025 2:30:00\u202fPM",
        "21-Mar-2025 14:30",
        "March 21st, 2025 at 2:30 p.m.",
        "Fri, 21 Mar 2025 13:30:00 GMT",
        "Fri Mar 21 2025 15:30:00 GMT+0200",
    ],
)
def test_spellings_of_one_moment_agree(cell):
    assert times([cell]) == [pytest.approx(MOMENT, abs=1e-4)]


@pytest.mark.parametrize(
    "cell",
    ["", "soon", "nan", "14:30", "2025-03-21", "31/02/2025 10:00", "1.74256E+12", "7"],
)
def test_what_names_no_moment_is_no_time(cell):
    assert math.isnan(times([cell])[0])


def test_seconds_since_midnight_are_not_taken_for_a_spreadsheets_days():
    with pytest.raises(InputError, match=r"'45737\.5' is not a date.*--time-column"):
        times(["45737.5", "45738.5", "45739.5"])


def test_midnight_has_three_spellings():
    assert len(set(times(["2025-03-21 24:00", "2025-03-22 00:00", "2025-03-22 12:00 AM"]))) == 1


def test_a_later_row_settles_the_order_of_day_and_month():
    expected = times(["2025-02-01 10:00", "2025-02-13 10:00"])
    assert times(["01/02/2025 10:00", "13/02/2025 10:00"]) == expected
    assert times(["02/01/2025 10:00", "02/13/2025 10:00"]) == expected


@pytest.mark.parametrize("cells", [["01/02/2025 10:00"], ["13/02/2025 10:00", "02/14/2025 10:00"]])
def test_an_order_that_nothing_settles_names_the_flag(cells):
    with pytest.raises(InputError, match=r"a\.csv: .*--date-order dmy"):
        times(cells)


@pytest.mark.parametrize(
    ("order", "date"), [("dmy", "2003-02-01"), ("mdy", "2003-01-02"), ("ymd", "2001-02-03")]
)
def test_the_flag_settles_the_order(order, date):
    assert times(["01/02/03 10:00"], order=order) == times([f"{date} 10:00"])


def test_a_time_with_no_zone_names_the_flag():
    with pytest.raises(InputError, match="--time-zone"):
        times(["2025-03-21 14:30"], zone=None)
    with pytest.raises(InputError, match="--time-zone must be"):
        parse_zone("../Paris")
    assert times(["2025-03-21 14:30"], "+01:00") == times(["2025-03-21 14:30"], "europe/paris")


@pytest.mark.parametrize("step", [1, -1])
def test_the_hour_that_repeats_in_autumn_follows_the_order_of_the_rows(step):
    start = int(datetime(2025, 10, 25, 23, tzinfo=UTC).timestamp())
    truth = list(range(start, start + 4 * 3600, 600))[::step]
    paris = parse_zone("Europe/Paris")
    assert times([f"{datetime.fromtimestamp(t, paris):%F %T}" for t in truth]) == truth


def test_the_hour_that_is_skipped_in_spring_is_no_time():
    assert math.isnan(times(["2025-03-30 02:30"])[0])
