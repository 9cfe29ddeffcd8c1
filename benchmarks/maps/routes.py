"""Time quiet routes against networkx, and find how many decibels they save.

`python -m benchmarks.maps.routes` uses the city of `benchmarks.maps.streets`. Given a table of
readings and a file of streets, it uses that town.

Trips join seeded junctions that are 0.7 to 2 km apart in a straight line. networkx gets the same
graph, and a bidirectional Dijkstra for each of the weights that the route tried. Our time for the
searches includes cutting out the part of the graph that they need. A whole route is all that the
provider's thread does for `/me/route`, with the participant's levels and the JSON.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import msgspec
import networkx as nx
import numpy as np

from benchmarks.maps.streets import city
from provider.noisemap.operator_map import street_levels
from provider.noisemap.routing import Router
from provider.people.enrolment import Roster
from provider.rules.arrays import sums
from provider.rules.map import routes
from provider.rules.map.estimate import ALL_HOURS
from provider.rules.map.footways import Footways
from provider.rules.map.streets import Streets, Way, Ways
from provider.rules.rewards.cost import Profile
from provider.store.people import users
from provider.trial.folder import Trial
from tests.support.inputs.street_towns import give_streets
from tests.support.servers.served import hubbub_json

TRIPS, MOST_RATIO, MOST_MS = 100, 0.25, 200
TRIP_M, LONG_TRIP_M = (700, 2000), (6000, 7000)


def timed(work: Callable[..., Any], *given: Any, **named: Any) -> tuple[float, Any]:
    """Milliseconds of this thread's CPU time, and the result."""
    began = time.thread_time()
    result = work(*given, **named)
    return 1000 * (time.thread_time() - began), result


class Town:
    def __init__(self, streets: Streets, level_db: Any) -> None:
        self.footways, self.level_db = Footways(streets), level_db
        edges = self.footways.edges
        row, stretch, metres = self.footways.pieces(edges)
        dose = sums(row, metres * 10 ** (level_db[stretch] / 10))
        self.graph = nx.Graph()
        # Of two edges between the same nodes, networkx keeps the last.
        longest_first = np.argsort(-edges.length_m)
        columns = (edges.tail, edges.head, edges.length_m, dose)
        for a, b, m, its in zip(*(c[longest_first].tolist() for c in columns), strict=True):
            self.graph.add_edge(a, b, m=m, dose=its)
        self.at_m = np.empty(self.footways.nodes)
        self.at_m[edges.tail], self.at_m[edges.head] = edges.from_m, edges.to_m

    def trips(self, count: int, least_m: float, most_m: float) -> list[list[int]]:
        nodes = sorted(max(nx.connected_components(self.graph), key=len))
        pairs = np.random.default_rng(0).choice(nodes, (100_000, 2))
        points = self.footways.on_plane(self.at_m)
        apart_m = abs(points[pairs[:, 0]] - points[pairs[:, 1]])
        return pairs[(least_m <= apart_m) & (apart_m <= most_m)][:count].tolist()

    def places(self, trip: list[int]) -> Any:
        return self.footways.position(self.at_m[trip])[:, ::-1].tolist()

    def race(self, trip: list[int]) -> tuple[float, float, float, float]:
        """Our searches' time, networkx's for them all and for the shortest, and the dB saved."""
        with patch.object(routes, "_cheapest", wraps=routes._cheapest) as cheapest:
            found = routes.between(self.footways, *self.places(trip), self.level_db.take)
        dose, *priced = (call.args[1] for call in cheapest.call_args_list)
        usable, length_m = np.isfinite(dose), cheapest.call_args.args[0].length_m
        ends_m = routes._ends_m(self.footways, *self.places(trip))

        def ours() -> None:
            graph, shortest, _ = routes._shortest(self.footways, ends_m, routes.DETOUR)
            routes._quieter(graph, shortest, dose, routes.DETOUR)

        ours_ms, _ = timed(ours)
        first_ms, (expected_m, _) = timed(nx.bidirectional_dijkstra, self.graph, *trip, "m")
        if abs(found.shortest.length_m - expected_m) > 0.01:
            raise RuntimeError(f"networkx finds {expected_m} m, not {found.shortest.length_m}")
        all_ms = first_ms
        for weights in (dose, *priced):
            price = float((weights[usable] - dose[usable]).sum() / length_m[usable].sum())

            def weight(a: int, b: int, edge: Any, price: float = price) -> Any:
                return edge["dose"] + price * edge["m"]

            all_ms += timed(nx.bidirectional_dijkstra, self.graph, *trip, weight)[0]
        return ours_ms, all_ms, first_ms, found.shortest_db - found.quiet_db


def measure(trial: Trial, is_city: bool) -> bool:
    Roster(trial).enrol({"walker": Profile()})
    with trial.database.read() as connection:
        levels = street_levels(connection, trial.settings)
        user = users.named(connection, ["walker"])["walker"]
    town = Town(levels.streets, levels.level_db[:, ALL_HOURS])
    trips, router = town.trips(TRIPS, *TRIP_M), Router(trial.database, trial.settings)
    print(f"{len(levels.streets.ways.kind):,} ways, {town.footways.nodes:,} junctions and ends")

    raced = np.array([town.race(trip) for trip in trips])
    (ours_ms, all_ms, first_ms), saved_db = raced[:, :3].mean(axis=0), raced[:, 3]
    print(f"Searches: {ours_ms:.2f} ms, and networkx {all_ms:.2f} ms", end=", ")
    print(f"a ratio of {ours_ms / all_ms:.2f} (target: under {MOST_RATIO})")
    print(f"For the shortest walk alone, networkx takes {first_ms:.2f} ms")
    low, median, high = np.percentile(saved_db, (25, 50, 75))
    print(f"Saved: {median:.1f} dB at the median, quartiles {low:.1f} and {high:.1f}", end=", ")
    print(f"at most {saved_db.max():.1f}; the shortest is as good in {(saved_db == 0).sum()}")

    def whole(trip: list[int]) -> None:
        found = router.route(user, *town.places(trip), "all", time.time(), has_time=True)
        msgspec.json.encode(found)

    def loop(trip: list[int]) -> Any:
        return router.loop(user, town.places(trip)[0], None, time.time())

    print(f"The first route, which builds the graph: {timed(whole, trips[0])[0]:.0f} ms")
    slowest_ms = 0.0
    for span_m, count in ((TRIP_M, TRIPS), (LONG_TRIP_M, 20))[: 1 + is_city]:
        took_ms = [timed(whole, trip)[0] for trip in town.trips(count, *span_m)]
        slowest_ms = max(slowest_ms, *took_ms)
        print(
            f"A whole route of {span_m[0]} to {span_m[1]} m: {np.median(took_ms):.0f} ms", end=" "
        )
        print(f"at the median, and at most {max(took_ms):.0f} (target: under {MOST_MS})")
    took_ms, loops = zip(*(timed(loop, trip) for trip in trips[:30]), strict=True)
    minutes = [each["minutes"] for each in loops]
    print(f"A loop: {np.median(took_ms):.0f} ms, for {min(minutes)} to {max(minutes)} minutes")
    return ours_ms / all_ms < MOST_RATIO and slowest_ms < MOST_MS


def main(files: list[str]) -> int:
    if len(files) not in (0, 2):
        raise SystemExit("give a table of readings and a file of streets, or neither")
    with tempfile.TemporaryDirectory() as name:
        Trial.create(folder := Path(name))
        for command, file in zip(("import", "streets"), files, strict=False):
            hubbub_json(command, Path(file).resolve(), "--dir", folder)
        with Trial.open(folder) as trial:
            if not files:
                ways = Ways.of(Way(points, tags["highway"]) for tags, points in city())
                give_streets(trial, time.time(), Streets(ways))
            return 0 if measure(trial, is_city=not files) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
