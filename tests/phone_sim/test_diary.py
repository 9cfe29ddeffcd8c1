"""The crowd against the SonoRezé campaign's summary figures."""

from collections import Counter

import numpy as np
import pytest

from hubbub.units import DAY_S, HOUR_S
from phone_sim.diary import draw_diary

PEOPLE, CAMPAIGNS, SIX_MONTHS_S = 111, 30, 182 * DAY_S
# Each real figure, and how far from it, as a share, the median campaign may lie.
REAL = {
    "tracks": (1237, 0.15),
    "track_s_10": (20, 0.15),
    "track_s_50": (83, 0.15),
    "track_s_90": (361, 0.15),
    "median_tracks": (3, 0.2),
    "median_s": (270, 0.15),
    "median_days": (2, 0),
    "one_day_only": (0.5, 0.1),
    "after_7_days": (0.4, 0.15),
    "after_30_days": (0.32, 0.15),
    "top_tenth": (0.71, 0.1),
    "sd_ln_s": (2.07, 0.1),
    "lone_hours": (0.82, 0.05),
    "gap_h_25": (18, 0.15),
    "gap_h_50": (46, 0.15),
    "gap_h_75": (168, 0.15),
}


# With this, people join as they did in the campaign: half of them in the first quarter of it.
CAMPAIGN_JOINING_DAYS = 48


def diaries(seed, joining_days=CAMPAIGN_JOINING_DAYS, start=0):
    rng = np.random.default_rng(seed)
    return [draw_diary(rng, start, joining_days) for _ in range(PEOPLE)]


def figures(crowd):
    """A return is a track that begins more than three hours after the one before."""
    tracks = [np.array([o for o in diary.outings if o.start < SIX_MONTHS_S]) for diary in crowd]
    seconds = np.sort([own[:, 1].sum() for own in tracks])
    days = np.array([len(set(own[:, 0] // DAY_S)) for own in tracks])
    span_days = np.array([np.ptp(own[:, 0]) / DAY_S for own in tracks])
    gaps_h = np.concatenate([np.diff(own[:, 0]) for own in tracks]) / HOUR_S
    hours = Counter(
        hour for own in tracks for hour in {*own[:, 0] // HOUR_S, *own[:, :2].sum(1) // HOUR_S}
    )
    return [
        sum(map(len, tracks)),
        *np.percentile(np.concatenate(tracks)[:, 1], [10, 50, 90]),
        *(np.median(each) for each in (list(map(len, tracks)), seconds, days)),
        *(np.mean(each) for each in (days == 1, span_days >= 7, span_days >= 30)),
        seconds[-PEOPLE // 10 + 1 :].sum() / seconds.sum(),
        np.log(seconds).std(),
        np.mean([people == 1 for people in hours.values()]),
        *np.percentile(gaps_h[gaps_h > 3], [25, 50, 75]),
    ]


def test_the_median_campaign_has_the_real_ones_figures():
    fitted = np.median([figures(diaries(seed)) for seed in range(CAMPAIGNS)], axis=0)
    assert dict(zip(REAL, fitted, strict=True)) == {
        name: pytest.approx(real, rel=tolerance) for name, (real, tolerance) in REAL.items()
    }


def test_everyone_joins_in_the_days_given_and_sets_out_by_day():
    start = 5 * DAY_S + 15 * HOUR_S
    crowd = diaries(0, joining_days=2, start=start)
    assert all(start <= diary.joins_at <= start + 2 * DAY_S for diary in crowd)
    hour = np.array([o.start for diary in crowd for o in diary.outings]) / HOUR_S % 24
    assert np.mean((hour >= 7) & (hour < 22)) > 0.98
    assert np.mean(hour >= 19) > 0.05


def test_looks_fall_in_other_hours_than_outings_mostly_soon_after_and_never_after_leaving():
    since_days = []
    for diary in diaries(0):
        measuring = {time // HOUR_S for o in diary.outings for time in (o.start, o.end - 1)}
        for look in diary.looks:
            assert 60 <= look.length_s <= 600
            assert diary.joins_at < look.start < look.end <= diary.leaves_at
            assert not {look.start // HOUR_S, (look.end - 1) // HOUR_S} & measuring
            last = max(o.start for o in diary.outings if o.start < look.start)
            since_days.append(int((look.start - last) // DAY_S))
    by_day = np.bincount(since_days)
    assert by_day[0] > by_day[2] > by_day[6] > 0
