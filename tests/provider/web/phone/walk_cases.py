"""Readings that the server and the phone page must part into the same walks.

Each case has its readings as (time, seconds), the spans that the page told of, and the walks as
(start, end, seconds measured). Times are seconds after `BEGAN`.
"""

BEGAN = 1_800_000_000
HOUR = 3600


def steady(start, end, seconds=1):
    return [(time, seconds) for time in range(start, end, seconds)]


CASES = {
    "a pause of two minutes is none": (
        [(0, 1), (121, 1), (243, 1)],
        [],
        [(0, 122, 2), (243, 244, 1)],
    ),
    "long readings allow a long pause": (
        [(0, 600), (1200, 600), (2401, 600)],
        [],
        [(0, 1800, 1200), (2401, 3001, 600)],
    ),
    "overlapping readings count once": (
        [(0, 300), (10, 1), (299.5, 1), (400, 1)],
        [],
        [(0, 401, 301.5)],
    ),
    "six hours end a walk, off the hour too": (
        steady(600, 14 * HOUR, 300),
        [],
        [
            (600, 6 * HOUR + 600, 6 * HOUR),
            (6 * HOUR + 600, 12 * HOUR + 600, 6 * HOUR),
            (12 * HOUR + 600, 14 * HOUR, 2 * HOUR - 600),
        ],
    ),
    "a told walk may last longer": (
        steady(0, 8 * HOUR, 300),
        [(0, 8 * HOUR)],
        [(0, 8 * HOUR, 8 * HOUR)],
    ),
    "a test and then a walk": (
        steady(0, 10) + steady(15, 54),
        [(0, 10), (15, 54)],
        [(0, 10, 10), (15, 54, 39)],
    ),
    "told walks may touch": (steady(0, 20), [(0, 10), (10, 20)], [(0, 10, 10), (10, 20, 10)]),
    "a pause in a told walk": (
        [(0, 1), (2 * HOUR, 1)],
        [(0, 2 * HOUR + 1)],
        [(0, 2 * HOUR + 1, 2)],
    ),
    "others around a told walk": (
        [(0, 8), (5, 1), (9, 1), (20, 1)],
        [(5, 9.5)],
        [(0, 5, 8), (5, 9.5, 2), (20, 21, 1)],
    ),
    "a told walk with no readings yet": ([(0, 8), (20, 1)], [(5, 10)], [(0, 5, 8), (20, 21, 1)]),
}
