"""Lengths of time in seconds, and that of a degree of latitude."""

MINUTE_S, HOUR_S, DAY_S, WEEK_S = 60, 3600, 86_400, 604_800
METRES_PER_DEGREE = 111_195
