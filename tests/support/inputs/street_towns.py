"""A main road that runs north from the middle of Lyon, with a lane beside it and two between."""

from math import cos, radians

from provider.review.steps import review
from provider.rules.map.streets import Streets, Way, Ways
from provider.store.map import streets
from tests.support.in_memory import DEGREES_PER_M, LYON

LANE_M = 150


def point(east_m, north_m):
    """Longitude and latitude."""
    lat, lon = LYON
    return lon + east_m * DEGREES_PER_M / cos(radians(lat)), lat + north_m * DEGREES_PER_M


def ladder(main="primary", name="High Street", more=()):
    def way(kind, name, *metres):
        return Way([point(*each) for each in metres], kind, name)

    ways = [
        way(main, name, (0, -200), (0, 0), (0, 1500), (0, 1700)),
        way("residential", "Quiet Lane", (LANE_M, 0), (LANE_M, 1500)),
        way("footway", "", (0, 0), (LANE_M, 0)),
        way("footway", "", (0, 1500), (LANE_M, 1500)),
        *(way(*each) for each in more),
    ]
    return Streets(Ways.of(ways), "© OpenStreetMap contributors")


def give_streets(trial, now, given=None):
    streets.replace(trial.database, given or ladder())
    review(trial, now)
