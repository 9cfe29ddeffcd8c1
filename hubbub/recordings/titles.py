"""What a column's title says: which field it holds, and of its weighting, unit and hemisphere."""

import math
import re
from collections.abc import Callable, Mapping
from functools import partial

from hubbub.tables.header import Column, spellings, title_key
from hubbub.units import DAY_S, HOUR_S

# The titles by which each field is known, best first. Cells are handed over in this order.
TITLES = {
    "user": "user user_id sensor_id device_id device uuid sensor participant pk_track",
    "time": "time timestamp datetime leq_utc time_utc timestamp_utc datetime_utc utc time_ms "
    "timestamp_ms epoch unix_time local_time start_time start time_epoch start_datetime "
    "end_time stop_time date end stop",
    "date": "date start_date",
    "lat": "lat latitude y gps_lat gps_latitude",
    "lon": "lon longitude lng long x gps_lon gps_long gps_lng gps_longitude",
    "accuracy": "accuracy accuracy_m horizontal_accuracy",
    "level": "laeq_db laeq noise_laeq laeq_dba leq_mean leq leq_dba leq_db level level_db "
    "level_dba sound_level noise_level noise_db noise dba spl db noise_a noise_dba",
    "duration": "duration duration_s duration_ms duration_min duration_h",
    "fix_time": "fix_time location_utc time_gps_epoch",
    "gain": "gain_db gain_calibration gain",
    "indoor": "indoor indoors off_map tags is_indoor",
    "end": "end_time stop_time end stop end_datetime",
    "end_date": "end_date stop_date",
    "timer": "timer",
    "north_south": "ns lat_ns lat_dir lat_ref lat_hem lat_hemisphere latitude_ref "
    "latitude_direction latitude_hemisphere ns_indicator north_south",
    "east_west": "ew lon_ew lon_dir lon_ref lon_hem lon_hemisphere longitude_ref "
    "longitude_direction longitude_hemisphere ew_indicator east_west long_dir long_ref",
}
HOW_TO_NAME = "name columns with --time-column and --level-column"

# One column may hold both a date and a time, or an end that is also the row's time.
_OF_THE_CLOCK = {"time", "date", "end", "end_date"}
_NUMERIC = ("lat", "lon", "accuracy", "level", "duration", "gain")
_SCALES: dict[str, dict[str, float]] = {
    "duration": {
        **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
        **dict.fromkeys(("ms", "msec", "milliseconds"), 1e-3),
        **dict.fromkeys(("min", "mins", "minute", "minutes"), 60),
        **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), HOUR_S),
        **dict.fromkeys(("day", "days"), DAY_S),
    },
    "accuracy": {"mm": 1e-3, "cm": 1e-2, "km": 1e3, "ft": 0.3048, "feet": 0.3048},
    **{field: dict.fromkeys(("rad", "radians"), math.degrees(1)) for field in ("lat", "lon")},
}
_HEMISPHERES = {"lat": ({"s", "south"}, {"n", "north"}), "lon": ({"w", "west"}, {"e", "east"})}

_SIDES = f"{TITLES['north_south']} {TITLES['east_west']}".split()
_KEYS = {field: [title_key(each) for each in (field, *TITLES[field].split())] for field in TITLES}
_LEVELS = _KEYS["level"][1:]
# Keys of other titles that are plainly a level, such as LAeq_15min and LCeq.
_A_LEVEL = re.compile(r"(?:l[abcz]?eq(?:t|dt|\d+(?:ms|s|sec|m|min|h))?|level|spl)?(?:db)?[abcz]?")
_OF_ONE_ROW = re.compile(r"l(?:a)?eq(?:dt|1s|1sec)(?:dba?)?")
_OTHER_WEIGHTING = re.compile(
    r"(?:\bdb|\bleq|\blevel|\bspl)\W*[bcz]\b|\bl[bcz]eq|[(\[][bcz][)\]]|\b[bcz]\W*weight"
    r"|\bdb\W*(?:lin|fs)\b|\b(?:unweighted|flat)\b"
)
_A_WEIGHTING = re.compile(r"\bla(?:eq)?|\bdb\W*a\b|\ba\b")
_SET_TO_OTHER = re.compile(
    r"(?:\bweight(?:ing)?|bewertung|pond.ration)\W{1,20}(?:db\W?)?(?:[cz]|flat|lin(?:ear)?)\b", re.I
)
_RUNNING = re.compile(r"\b(?:cum\w*|running|total|overall|so far|since)\b")
# Beside a spectrum, "overall" is of all its bands, and not of all the time.
_ALL_BANDS = re.compile(r"(?:overall|broadband)(?:level|leq)?(?:db)?a")
_FREQUENCY = re.compile(r"(?<![\d.,])(\d{1,5}(?:[.,]\d{1,3})?) ?(k?)hz\b")
_RANGE = re.compile(r"(?:\d|hz) ?(?:-|–|to|\.\.) ?\d")
_EXTREME = re.compile(r"(?:max|peak)(?:imum)?\b|[(\[]l?min[)\]]")
_ZONE = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z])\s*([+-][\d:]*)?", re.IGNORECASE)
_DATE_ORDER = re.compile(r"(?<!yy.)(?:(dd\W?mm)|mm\W?dd)\W?yy", re.IGNORECASE)


def column_for(field: str, named: Mapping[str, str]) -> Column:
    """`named` has the user's titles, which a title that is spelt exactly so meets best.

    A column has one role, so one that the user names is no other field's.
    """
    numeric = field in _NUMERIC
    if (title := named.get(field)) is not None:
        return Column(title, numeric=numeric, rank=partial(_rank_as_named, title))
    rank: Callable[[str], int | None] = partial(_rank_as_listed, field)
    if field == "level":
        rank = level_rank
    elif field in _HEMISPHERES:
        rank = partial(_rank_as_degrees, field)
    if taken := [title for other, title in named.items() if not may_share(field, other)]:
        rank = partial(_rank_unless_taken, rank, taken)
    # Columns are told apart by name, and the user's title may be this field's.
    name = f"{field} (another column)" if field in taken else field
    return Column(name, tuple(TITLES[field].split()), field in ("time", "level"), numeric, rank)


def may_share(field: str, other: str) -> bool:
    return {field, other} <= _OF_THE_CLOCK or {field, other} == {"duration", "timer"}


def level_rank(title: str) -> int | None:
    """A level of each row's own span comes first, and one that is no LAeq last."""
    keys = [key for key in spellings(title) if len(key) > 1]
    rank = min((_LEVELS.index(key) for key in keys if key in _LEVELS), default=None)
    if _ALL_BANDS.fullmatch(title_key(title)):
        rank = len(_LEVELS) + 2
    elif any(map(_OF_ONE_ROW.fullmatch, keys)):
        rank = -1 if "laeq" in keys[0] else _LEVELS.index("leqmean")
    elif rank is None and any(map(_A_LEVEL.fullmatch, keys)):
        rank = len(_LEVELS) + ("laeq" not in keys[0])
    return None if rank is None else rank + 1000 * bool(level_fault(title))


def level_fault(title: str, preamble: str = "") -> str | None:
    """Why a column is not each row's LAeq, if its title or the settings above it say so."""
    words = title.lower().replace("_", " ")
    if _OTHER_WEIGHTING.search(words):
        return "is not in dB(A)"
    if _is_one_band(words):
        return "is one frequency band"
    if _RUNNING.search(words) and not _ALL_BANDS.fullmatch(title_key(title)):
        return "is a running total"
    if _EXTREME.search(words):
        return "is an extreme, not a mean"
    if not is_a_weighted(title) and (setting := _SET_TO_OTHER.search(preamble)):
        return f"is not in dB(A), by the setting {setting[0]!r}"
    return None


def is_a_weighted(title: str) -> bool:
    return bool(_A_WEIGHTING.search(title.lower().replace("_", " ")))


def scale(field: str, title: str) -> float | None:
    """What turns the unit that ends a title into seconds, metres or degrees."""
    return _SCALES[field].get("".join(_words(title)[-1:]))


def is_south_or_west(field: str, title: str) -> bool:
    """Not if both sides are named, as in "Latitude (+N, -S)", which only explains the sign."""
    words, (negative, positive) = set(_words(title)), _HEMISPHERES[field]
    explains = words & {*positive, "negative", "neg", "minus"} or re.search(r"[(\[=]\s*-", title)
    return bool(words & negative) and not explains


def is_start(title: str) -> bool:
    return title_key(title).startswith(("start", "begin", "from"))


def is_end(title: str) -> bool:
    return title_key(title).startswith(("end", "stop")) or "end" in _words(title)


def zone_in(title: str) -> str | None:
    """As in "Time (UTC+1)"."""
    return (named := _ZONE.search(title)) and f"UTC{named[1] or ''}"


def date_order_in(title: str) -> str | None:
    return (named := _DATE_ORDER.search(title)) and ("dmy" if named[1] else "mdy")


def _words(title: str) -> list[str]:
    return re.findall(r"[a-z]+", title.lower())


def _is_one_band(words: str) -> bool:
    """A frequency outside the bands is a rate of logging or sampling."""
    if not (said := _FREQUENCY.search(words)) or _RANGE.search(words):
        return False
    return 6 < float(said[1].replace(",", ".")) * (1000 if said[2] else 1) <= 20_000


def _rank_unless_taken(
    rank: Callable[[str], int | None], taken: list[str], title: str
) -> int | None:
    return rank(title) if all(_rank_as_named(each, title) is None for each in taken) else None


def _rank_as_listed(field: str, title: str) -> int | None:
    return min((_KEYS[field].index(k) for k in spellings(title) if k in _KEYS[field]), default=None)


def _rank_as_named(named: str, title: str) -> int | None:
    keys = spellings(title)
    if title_key(named) not in keys:
        return None
    return -1 if title == named.strip() else keys.index(title_key(named))


def _rank_as_degrees(field: str, title: str) -> int | None:
    """A unit or a side may follow without brackets, as in "lon_west" and "Lat °S"."""
    order = _KEYS[field]
    if any(title_key(title) == title_key(side) for side in _SIDES):
        return None
    if (rank := _rank_as_listed(field, title)) is not None:
        return rank
    negative, positive = _HEMISPHERES[field]
    rest = [word for word in _words(title) if word not in {*negative, *positive, "deg", "degrees"}]
    return len(order) if len(key := "".join(rest)) > 1 and key in order else None
