"""A station's figures from readings whose answers are known."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from provider.rules.devices.standing import Offset, Standing
from provider.rules.readings.tracks import Track
from provider.rules.stations.figures import DAY_COLUMNS, figures_of
from provider.rules.stations.hours import places_of, sum_hours
from provider.web.station_plots import render
from provider.web.translations import built_in

PARIS = "Europe/Paris"


def at(text, zone=PARIS):
    return int(datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(zone)).timestamp())


def track(times, level=50.0, length_s=60, north_m=0.0):
    ones = np.ones(len(times))
    return Track(
        time_ms=np.asarray(times) * 1000,
        lat=ones * 45.76 + north_m / 111_195,
        lon=ones * 4.83,
        accuracy_m=ones * 5,
        laeq_db=ones * level,
        duration_ms=np.full(len(times), length_s * 1000),
    )


def figures(readings, zone=PARIS, **standing):
    return figures_of(sum_hours(readings), Standing(**standing), zone)


def days(found):
    return {row[0]: dict(zip(DAY_COLUMNS, row, strict=True)) for row in found.days.rows()}


@pytest.mark.parametrize("zone", [PARIS, "Asia/Kathmandu", "America/St_Johns"])
def test_a_dates_night_is_the_one_that_begins_on_it(zone):
    times = at("2025-06-02 07:00", zone) + 60 * np.arange(1440)
    found = figures(track(times, np.repeat([60, 55, 50], [720, 240, 480])), zone)
    assert list(found.days.rows()) == [("2025-06-02", 60, 55, 50, 60, 1, 1, 1, 50, 0)]
    assert found.usual_day_db == pytest.approx([50] * 7 + [60] * 12 + [55] * 4 + [50])
    assert found.usual_week_db[0, 23] == found.usual_week_db[1, 6] == pytest.approx(50)
    assert found.background_db.tolist() == [60, 55, 50]
    assert found.hours.coverage.tolist() == [1] * 24


@pytest.mark.parametrize(("month", "day", "hours"), [("2025-03", 29, 7), ("2025-10", 25, 9)])
def test_a_night_when_the_clocks_change_has_its_own_length(month, day, hours):
    times = np.arange(at(f"{month}-{day} 23:00"), at(f"{month}-{day + 1} 07:00"), 60)
    whole = figures(track(times))
    assert whole.days.coverage.tolist() == [[0, 0, 1]]
    assert len(whole.hours.start) == hours
    assert figures(track(times[60:])).days.coverage[0, 2] == pytest.approx(1 - 1 / hours)


def test_a_gap_lowers_the_coverage_and_not_the_level_and_an_empty_period_has_no_lden():
    morning = at("2025-06-02 07:00") + 60 * np.arange(360)
    found = figures(track(np.append(morning, morning + 3 * 86_400)))
    assert list(days(found)) == ["2025-06-02", "2025-06-05"]
    assert next(found.days.rows())[1:] == (50, None, None, None, 0.5, 0, 0, 50, None)
    assert found.coverage == pytest.approx([12 / 42, 0, 0])


@pytest.mark.parametrize(
    ("night", "half_minutes"), [("2025-06-02", 240), ("2025-03-29", 210), ("2025-10-25", 270)]
)
def test_a_period_under_half_covered_has_no_level_and_its_date_no_lden(night, half_minutes):
    times = at(f"{night} 07:00") + 60 * np.arange(16 * 60 + half_minutes)
    half, less = figures(track(times)), figures(track(times[:-1]))
    assert next(half.days.rows())[1:8] == (50, 50, 50, 56.4, 1, 1, 0.5)
    assert next(less.days.rows())[1:5] == (50, 50, None, None)
    assert half.lden_db == pytest.approx(56.4, abs=0.01)
    assert np.isnan([less.period_db[2], less.lden_db]).all()


def test_thin_days_add_up_to_a_level_over_all_days():
    morning = at("2025-06-02 07:00") + 60 * np.arange(180)
    found = figures(track(np.append(morning, morning + 86_400)))
    assert [row["lday_db"] for row in days(found).values()] == [None, None]
    assert found.period_db[0] == pytest.approx(50)


def test_readings_that_overlap_cover_a_second_once():
    found = figures(track(at("2025-06-02 08:00") + 30 * np.arange(59)))
    assert found.measured_s == 1800


def test_an_event_counts_once_across_a_short_lull_or_the_hour_and_only_at_night():
    level = np.full(3 * 3600, 40.0)
    # In the evening; two rises 5 s apart; one across midnight; one too slight; one alone.
    for second, db in ((100, 70), (4000, 55), (4008, 55), (7199, 60), (8000, 49), (9000, 50)):
        level[second : second + 3] = db
    found = figures(track(at("2025-06-02 22:00") + np.arange(len(level)), level, length_s=1))
    assert found.days.night_events.tolist() == [3]


def test_a_calibration_corrects_every_level_and_a_learned_offset_does_not():
    readings = track(at("2025-06-02 07:00") + 60 * np.arange(360))
    known = figures(readings, known_offset_db=3)
    assert known.is_calibrated
    assert (known.period_db[0], known.background_db[0]) == pytest.approx((47, 47))
    learned = figures(readings, learned=Offset(offset_db=3, sd_db=1, pinned=False, meetings=5))
    assert not learned.is_calibrated
    assert learned.period_db[0] == pytest.approx(50)


def test_only_time_at_a_fixed_place_makes_a_station():
    def places(minutes, north_m, is_node=False):
        readings = track(at("2025-06-02 07:00") + 60 * np.arange(minutes), north_m=north_m)
        return places_of(sum_hours(readings), is_node=is_node).tolist()

    assert places(120, np.random.default_rng(0).normal(0, 12, 120)) == [0, 0]
    assert places(120, 80.0 * np.arange(120), is_node=True) == [-1, -1]
    assert (places(5, 0), places(5, 0, is_node=True)) == ([-1], [0])
    drift_m = np.arange(720) // 60 % 2 * 15
    assert places(660, drift_m[:660]) == [-1] * 11
    assert places(660, drift_m[:660], is_node=True) == [0] * 11
    assert places(720, drift_m) == [0] * 12
    assert places(180, np.repeat([0, 500, 1000], 60)) == [-1] * 3
    assert places(49 * 60, np.repeat([0, 300, 900], [1440, 60, 1440])) == [0] * 24 + [-1] + [1] * 24


@pytest.mark.parametrize("minutes", [1, 3000])
def test_the_plots_hold_no_unknown_number_and_their_words_stay_text(minutes):
    found = figures(track(at("2025-06-02 07:00") + 60 * np.arange(minutes)))
    html = render(found, built_in("fr") | {"station.daily": '<img src="x">'})
    assert "<img" not in html
    assert "nan" not in html
    assert "Mesures du 02/06/2025" in html
