"""What people heard on their walks and how pleasant it was, where enough of them said so."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from statistics import fmean
from typing import NamedTuple

# NoiseCapture's names. Its other tags tell of the conditions: test, indoor, rain and wind.
SOURCES = (
    *("road", "rail", "air_traffic", "marine_traffic"),
    *("chatting", "children", "footsteps", "music"),
    *("animals", "vegetation", "water"),
    *("works", "alarms", "industrial"),
)
# What was heard on a track with one of these says nothing of the street.
NOT_OF_THE_STREET = frozenset({"indoor", "test"})


class TaggedWalk(NamedTuple):
    """`pleasantness` runs from 0 to 100. An import's `tags` may be any words."""

    user_id: int
    start_ms: int
    end_ms: int
    tags: tuple[str, ...]
    pleasantness: float | None

    @property
    def tells_of_the_street(self) -> bool:
        says_something = self.pleasantness is not None or not set(SOURCES).isdisjoint(self.tags)
        return says_something and NOT_OF_THE_STREET.isdisjoint(self.tags)

    def as_told(self) -> dict[str, object]:
        return {"tags": self.tags, "pleasantness": self.pleasantness}


class Heard(NamedTuple):
    """Of the `people` who said anything, how many named each source, the most named first.

    `pleasantness` is the mean of each rater's own mean.
    """

    people: int
    sources: dict[str, int]
    pleasantness: float | None
    raters: int


class HeardMap(NamedTuple):
    town: Heard | None
    cells: dict[int, Heard]


def heard_map(placed: Iterable[tuple[TaggedWalk, Collection[int]]], least_people: int) -> HeardMap:
    """Each walk comes with its cells, and its tags hold for all of them."""
    everywhere: list[TaggedWalk] = []
    by_cell: defaultdict[int, list[TaggedWalk]] = defaultdict(list)
    for walk, cells in placed:
        if cells:
            everywhere.append(walk)
        for cell in cells:
            by_cell[cell].append(walk)
    found = {cell: _agreed(by_cell[cell], least_people) for cell in sorted(by_cell)}
    return HeardMap(
        _agreed(everywhere, least_people), {cell: its for cell, its in found.items() if its}
    )


def _agreed(walks: list[TaggedWalk], least_people: int) -> Heard | None:
    """A person counts once, however often they came."""
    named = Counter(tag for _, tag in {(w.user_id, tag) for w in walks for tag in w.tags})
    ranked = sorted(SOURCES, key=lambda source: -named[source])
    sources = {source: named[source] for source in ranked if named[source] >= least_people}
    ratings: defaultdict[int, list[float]] = defaultdict(list)
    for walk in walks:
        if walk.pleasantness is not None:
            ratings[walk.user_id].append(walk.pleasantness)
    people = len({walk.user_id for walk in walks})
    if len(ratings) >= least_people:
        return Heard(people, sources, round(fmean(map(fmean, ratings.values())), 1), len(ratings))
    return Heard(people, sources, None, 0) if sources else None
