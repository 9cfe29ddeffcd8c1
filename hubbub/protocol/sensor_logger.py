"""What the Sensor Logger app's numbers mean, in its messages and in its exports alike."""

import math
from bisect import bisect_left
from collections.abc import Sequence

# The level taken for 0 dBFS, from Android's rule that 90 dB gives an RMS of 2,500 in 16 bits.
FULL_SCALE_DB = 112
# The app reports -160 or -120 dBFS when it has measured nothing.
NO_MEASUREMENT_DBFS = -120
_NOTHING_MEASURED = (-160, -120)
# Still a `bad_level`, but its energy cannot overflow.
_ABSURD_DBFS = 1000
# 16 bits hold nothing quieter. Lower levels fit a library that gives 20·ln(peak) on Android.
_QUIETEST_DBFS = -96
# A second's worth, so that a microphone that is still starting raises no alarm.
STEEP_SAMPLES = 9
STEEP_FAULT = (
    f"Sensor Logger sent levels under {_QUIETEST_DBFS} dBFS, so its scale is probably "
    "2.3 times too steep, which no offset corrects"
)
# Well under the 30 s by which the app's first fix can be stale.
_MAX_FIX_GAP_S = 10


def is_measured(dbfs: float) -> bool:
    return NO_MEASUREMENT_DBFS < dbfs < math.inf


def is_too_quiet(dbfs: float) -> bool:
    return -math.inf < dbfs < _QUIETEST_DBFS and dbfs not in _NOTHING_MEASURED


def is_fix(lat: float, lon: float, accuracy_m: float | None) -> bool:
    """A report of no fix must not hide a good one beside it."""
    return bool(lat or lon) and (accuracy_m is None or accuracy_m >= 0)


def sample_energy(dbfs: float) -> float:
    return float(10 ** (min(dbfs, _ABSURD_DBFS) / 10))


def second_level_db(energy: float, samples: int) -> float:
    """From the sum of the `sample_energy` of a second's samples."""
    return 10 * math.log10(energy / samples) + FULL_SCALE_DB


def nearest_fix(times: Sequence[float], start: float) -> int | None:
    """Which of these sorted times gives the second from `start` its place, if any is near."""
    middle = start + 0.5
    after = bisect_left(times, middle)
    beside = range(max(0, after - 1), min(after + 1, len(times)))
    fix = min(beside, key=lambda fix: abs(times[fix] - middle), default=None)
    return fix if fix is not None and abs(times[fix] - middle) <= _MAX_FIX_GAP_S else None
