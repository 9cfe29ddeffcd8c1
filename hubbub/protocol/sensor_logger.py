"""What the Sensor Logger app's numbers mean, in its messages and in its exports alike."""

import math

# The level taken for 0 dBFS, from Android's rule that 90 dB gives an RMS of 2,500 in 16 bits.
FULL_SCALE_DB = 112
# The app reports -160 or -120 dBFS when it has measured nothing.
NO_MEASUREMENT_DBFS = -120
_NOTHING_MEASURED = (-160, -120)
# Still a `bad_level`, but its energy cannot overflow.
ABSURD_DBFS = 1000
# 16 bits hold nothing quieter. Lower levels fit a library that gives 20·ln(peak) on Android.
_QUIETEST_DBFS = -96
# A second's worth, so that a microphone that is still starting raises no alarm.
STEEP_SAMPLES = 9
STEEP_FAULT = (
    f"Sensor Logger sent levels under {_QUIETEST_DBFS} dBFS, so its scale is probably "
    "2.3 times too steep, which no offset corrects"
)
# Well under the 30 s by which the app's first fix can be stale.
MAX_FIX_GAP_S = 10


def is_measured(dbfs: float) -> bool:
    return NO_MEASUREMENT_DBFS < dbfs < math.inf


def is_too_quiet(dbfs: float) -> bool:
    return -math.inf < dbfs < _QUIETEST_DBFS and dbfs not in _NOTHING_MEASURED


def is_fix(lat: float, lon: float, accuracy_m: float | None) -> bool:
    """A report of no fix must not hide a good one beside it."""
    return bool(lat or lon) and (accuracy_m is None or accuracy_m >= 0)
