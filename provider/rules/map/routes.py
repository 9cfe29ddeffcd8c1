"""The shortest walk between two places, a quieter one, and a loop through what earns most.

No refusal names a place, since it may be shown or logged.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from hubbub.acoustics.levels import to_energy, to_level
from hubbub.errors import InputError
from provider.rules.area import Area
from provider.rules.arrays import Flags, Floats, Ints, counted, sums
from provider.rules.map.footways import NEAR_M, Foot, Footways, Graph

# Latitude and longitude.
Place = tuple[float, float]
# In the order of an estimate's columns.
Period = Literal["day", "evening", "night", "all"]

METRES_PER_MINUTE = 80
DETOUR = 0.2
LONGEST_M = 10_000
LEAST_SAVED_DB = 0.5
LOOP_M = 10 * METRES_PER_MINUTE
_QUIET_SEARCHES = 6
_LOOPS_TRIED = 60
_SHORTEST_LOOP_M = 100

Reason = Literal["no_streets", "far_from_start", "far_from_end", "no_way", "too_far", "no_time"]
REFUSALS: dict[Reason, str] = {
    "no_streets": "This trial has no streets; its operator can add them with `hubbub streets`.",
    "far_from_start": f"No way that is open to walkers lies within {NEAR_M} m of the start.",
    "far_from_end": f"No way that is open to walkers lies within {NEAR_M} m of the destination.",
    "no_way": "The trial's streets have no way there on foot.",
    "too_far": f"That walk is over {LONGEST_M // 1000} km long; choose a nearer destination.",
    "no_time": "A route needs map time. Open the map, and ask again.",
}


class NoRouteError(InputError):
    def __init__(self, reason: Reason) -> None:
        super().__init__(REFUSALS[reason])
        self.reason = reason


class Walk(NamedTuple):
    """`points` has a row of longitude and latitude for each."""

    length_m: float
    points: Floats

    def document(self, **figures: float) -> dict[str, Any]:
        return {
            "length_m": round(self.length_m, 1),
            "minutes": round(self.length_m / METRES_PER_MINUTE, 1),
            **{name: round(figure, 2) for name, figure in figures.items()},
            "geometry": {"type": "LineString", "coordinates": self.points.tolist()},
        }


class Routes(NamedTuple):
    """Each level is the LAeq of its walk at a steady pace. If `same`, the two are one."""

    shortest: Walk
    shortest_db: float
    quiet: Walk
    quiet_db: float

    @property
    def same(self) -> bool:
        return self.quiet is self.shortest

    def document(self) -> dict[str, Any]:
        extra_m = self.quiet.length_m - self.shortest.length_m
        return {
            "shortest": self.shortest.document(level_db=self.shortest_db),
            "quiet": self.quiet.document(level_db=self.quiet_db),
            "extra_minutes": abs(round(extra_m / METRES_PER_MINUTE, 1)),
            "saved_db": round(self.shortest_db - self.quiet_db, 2),
            "same": self.same,
        }


def between(
    footways: Footways,
    start: Place,
    end: Place,
    levels: Callable[[Ints], Floats],
    detour: float = DETOUR,
) -> Routes:
    """`levels` gives those of some stretches. It is asked once, and only if there is a way."""
    graph, shortest, usable = _shortest(footways, _ends_m(footways, start, end), detour)
    row, stretch, metres = footways.pieces(graph.edges.take(usable))
    # Even a walk of no length has a level.
    metres += 1e-9
    dose, heard_m = np.full((2, graph.size), np.inf)
    dose[usable] = sums(row, metres * to_energy(levels(stretch)))
    heard_m[usable] = sums(row, metres)

    def level_db(path: Ints) -> float:
        edge = path % graph.size
        return float(to_level(dose[edge].sum() / heard_m[edge].sum()))

    quiet = min([shortest, *_quieter(graph, shortest, dose, detour)], key=level_db)
    direct, direct_db = _walk(footways, graph, shortest), level_db(shortest)
    if direct_db - level_db(quiet) < LEAST_SAVED_DB:
        return Routes(direct, direct_db, direct, direct_db)
    return Routes(direct, direct_db, _walk(footways, graph, quiet), level_db(quiet))


def _feet(footways: Footways, place: Place, otherwise: Reason) -> dict[int, Foot]:
    if not (feet := footways.feet(*place)):
        raise NoRouteError(otherwise)
    return feet


def _ends_m(footways: Footways, start: Place, end: Place) -> Floats:
    starts, ends = _feet(footways, start, "far_from_start"), _feet(footways, end, "far_from_end")
    if not (shared := starts.keys() & ends.keys()):
        raise NoRouteError("no_way")
    part = min(shared, key=lambda each: starts[each].rank + ends[each].rank)
    return np.array([starts[part].at_m, ends[part].at_m])


def _shortest(footways: Footways, ends_m: Floats, detour: float) -> tuple[Graph, Ints, Flags]:
    """The graph round the ends, the shortest path, and the edges that the detour can pass."""
    start, end = footways.on_plane(ends_m).tolist()
    straight_m = abs(end - start)
    if straight_m > LONGEST_M:
        raise NoRouteError("too_far")
    # The shortest is not known yet, so its length is guessed, and the guess is raised if need be.
    guess_m = min(1.4 * straight_m + 100, LONGEST_M)
    while True:
        graph = Graph(footways.within(ends_m, guess_m * (1 + detour)), footways.nodes)
        out, back = graph.search(graph.length_m, graph.start, graph.end)
        if (shortest_m := out.total[graph.end]) <= guess_m:
            break
        if guess_m == LONGEST_M:
            raise NoRouteError("too_far")
        guess_m = min(shortest_m + 1, 3 * guess_m, LONGEST_M)
    tail, head = graph.tail, graph.head
    via_m = np.minimum(out.total[tail] + back.total[head], out.total[head] + back.total[tail])
    usable = via_m + graph.length_m <= shortest_m * (1 + detour) + 1e-3
    return graph, graph.path(out, graph.end), usable


def _cheapest(graph: Graph, weights: Floats, source: int, target: int) -> Ints:
    return graph.path(graph.search(weights, source)[0], target)


def _quieter(graph: Graph, shortest: Ints, dose: Floats, detour: float) -> list[Ints]:
    """Walks within the detour that meet less sound in all, by Lagrangian relaxation.

    Each metre is given a price in sound, at first none. While the cheapest walk is too long, the
    next price is that at which it would tie with the best walk that fits.
    """
    length_m = graph.length_m

    def totals(path: Ints) -> tuple[float, float]:
        edge = path % graph.size
        return length_m[edge].sum(), dose[edge].sum()

    fits, too_long, price, found = totals(shortest), None, 0.0, []
    most_m = fits[0] * (1 + detour)
    for _ in range(_QUIET_SEARCHES):
        path = _cheapest(graph, dose + price * length_m, graph.start, graph.end)
        if (new := totals(path)) in (fits, too_long):
            break
        if new[0] <= most_m:
            fits = new
            found.append(path)
        else:
            too_long = new
        if too_long is None:
            break
        price = max(0.0, (fits[1] - too_long[1]) / (too_long[0] - fits[0]))
    return found


def _walk(footways: Footways, graph: Graph, path: Ints) -> Walk:
    from_m, to_m = graph.spans(path)
    return Walk(float(abs(to_m - from_m).sum()), footways.line(from_m, to_m))


def loop(
    footways: Footways,
    start: Place,
    resolution: int,
    worth: Callable[[Ints], Floats],
    area: Area | None = None,
) -> tuple[Walk, float]:
    """About ten minutes, and roughly the bits that they would earn.

    `worth` gives what a minute earns in each of some cells, which are in order. Each loop that is
    tried goes out to a turning point, and comes back by other streets where it can.
    """
    feet = _feet(footways, start, "far_from_start").values()
    graph = _around(footways, min(feet, key=lambda foot: foot.rank).at_m, area)
    length_m = graph.length_m
    out_m = graph.search(length_m, graph.start)[0].total
    furthest_m = out_m[out_m <= LOOP_M / 2].max()
    if furthest_m < _SHORTEST_LOOP_M / 2:
        raise NoRouteError("no_way")
    cells, cell_of_stretch, _ = footways.streets.by_cell(resolution)
    passed, cell = np.unique(cell_of_stretch[footways.pieces(graph.edges)[1]], return_inverse=True)
    per_minute = worth(cells[passed])
    best = per_minute.max() or 1.0
    weights = length_m * (2 - per_minute[cell] / best)

    def bits(path: Ints) -> float:
        edge = path % graph.size
        minutes = sums(cell[edge], length_m[edge], len(passed)) / METRES_PER_MINUTE
        # Further minutes in a cell earn far less than the first.
        return float(per_minute @ minutes.clip(max=1))

    def merit(path: Ints) -> float:
        edge = path % graph.size
        walked_m = length_m[edge].sum()
        fresh = length_m[np.unique(edge)].sum() / walked_m
        fit = np.exp(-((3 * (walked_m / LOOP_M - 1)) ** 4))
        return float((bits(path) / best / walked_m * METRES_PER_MINUTE + 0.01) * fresh**3 * fit)

    outward = graph.search(weights, graph.start)[0]

    def by_way_of(turn: int) -> Ints:
        out, dearer = graph.path(outward, turn), weights.copy()
        dearer[out % graph.size] *= 5
        return np.append(out, _cheapest(graph, dearer, turn, graph.start))

    turns = np.flatnonzero((furthest_m / 2 <= out_m) & (out_m <= furthest_m))
    tried = turns[np.unique(np.linspace(0, len(turns) - 1, _LOOPS_TRIED).astype(np.int64))]
    chosen = max(map(by_way_of, tried.tolist()), key=merit)
    return _walk(footways, graph, chosen), bits(chosen)


def _around(footways: Footways, at_m: float, area: Area | None) -> Graph:
    """What a loop can reach inside the area, cut so that each edge is on one stretch."""
    edges = footways.around(at_m, 0.6 * LOOP_M)
    row, stretch, _ = footways.pieces(edges)
    cuts_m = footways.stretch_from_m[stretch[1:][row[1:] == row[:-1]]]
    edges = edges.cut(cuts_m, footways.nodes + 2 + np.arange(len(cuts_m)))
    if area:
        row, number = counted(np.full(len(edges.tail), 6))
        lon, lat = footways.position(edges.from_m[row] + number / 5 * edges.length_m[row]).T
        edges = edges.take(sums(row, ~area.contains(lat, lon)) == 0)
    return Graph(edges, footways.nodes)
