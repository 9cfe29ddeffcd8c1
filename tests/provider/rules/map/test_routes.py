"""Routes and loops on streets alone, and against networkx."""

import networkx as nx
import numpy as np
import pytest

from provider.rules.area import Area
from provider.rules.map import routes
from provider.rules.map.footways import Footways
from provider.rules.map.places import CellCentres
from provider.rules.map.streets import Streets, Way, Ways
from tests.support.inputs.street_graphs import graph_of_points, reze
from tests.support.inputs.street_towns import LANE_M, ladder, point


def place(east_m, north_m):
    return point(east_m, north_m)[::-1]


def way(*metres, kind="footway", **more):
    return Way([point(*each) for each in metres], kind, **more)


def town(*ways):
    return Footways(Streets(Ways.of(ways)))


def find(footways, start, end, **options):
    return routes.between(footways, start, end, footways.streets.stretch_db.take, **options)


def in_metres(footways, walk):
    streets, (lon, lat) = footways.streets, walk.points.T
    return streets.in_metres(lat, lon) - streets.in_metres(*np.array([place(0, 0)]).T)


def drawn_m(footways, walk):
    return np.hypot(*np.diff(in_metres(footways, walk), axis=0).T).sum()


def random_town(seed):
    """Bent ways through two or three crossings, some doubled, closed, or leading back."""
    random = np.random.default_rng(seed)
    crossings, ways = random.uniform(0, 1500, (60, 2)), []
    for _ in range(130):
        points = [crossings[random.integers(60)]]
        for _ in range(random.integers(1, 3)):
            to = crossings[random.choice(np.argsort(np.hypot(*(crossings - points[-1]).T))[:6])]
            points += [(points[-1] + to) / 2 + random.normal(0, 30, 2), to]
        kind = random.choice(["footway", "residential", "primary"])
        ways.append(way(*points, kind=kind, walkable=random.random() > 0.1))
    return Streets(Ways.of(ways))


@pytest.mark.parametrize("seed", [0, 1, 2, 3, "reze"])
def test_the_shortest_agrees_with_networkx_and_the_quiet_one_keeps_its_word(seed):
    streets = reze() if seed == "reze" else random_town(seed)
    footways, graph = Footways(streets), graph_of_points(streets)
    nodes, quieter = sorted(max(nx.connected_components(graph), key=len)), 0
    for a, b in np.random.default_rng(0).integers(len(nodes), size=(30, 2)):
        found = find(footways, nodes[a], nodes[b])
        expected_m, _ = nx.bidirectional_dijkstra(graph, nodes[a], nodes[b])
        assert found.shortest.length_m == pytest.approx(expected_m, abs=0.01)
        assert found.quiet.length_m <= 1.2 * expected_m + 0.01
        assert found.same or found.quiet_db <= found.shortest_db - 0.5
        for walk in (found.shortest, found.quiet):
            assert drawn_m(footways, walk) == pytest.approx(walk.length_m, rel=2e-3, abs=0.2)
            assert walk.points[[0, -1], ::-1] == pytest.approx(
                np.array([nodes[a], nodes[b]]), abs=1e-6
            )
        quieter += not found.same
    assert quieter


def test_the_lane_is_offered_only_if_the_detour_allows_it():
    footways, ends = Footways(ladder()), (place(0, -100), place(0, 1600))
    found = find(footways, *ends)
    assert (found.shortest.length_m, found.quiet.length_m) == pytest.approx((1700, 2000), abs=1)
    assert in_metres(footways, found.quiet)[:, 0].max() == pytest.approx(LANE_M, abs=1)
    assert found.shortest_db == pytest.approx(62, abs=0.5)
    assert found.document()["extra_minutes"] in (3.7, 3.8)
    assert find(footways, *ends, detour=0.17).same


def test_a_level_is_the_energy_mean_and_a_small_saving_is_not_worth_a_detour():
    footways = Footways(ladder())
    stretches, ends = footways.streets.stretches, (place(0, 0), place(0, 1500))
    level_db = np.where(stretches.middle_lat > place(0, 1350)[0], 70.0, 50.0)
    found = routes.between(footways, *ends, level_db.take, detour=0)
    assert found.shortest_db == pytest.approx(10 * np.log10(0.1 * 1e7 + 0.9 * 1e5), abs=0.05)
    footways = town(way((0, 0), (0, 900)), way((0, 0), (20, 450), (0, 900)))
    for saved_db, same in ((0.4, True), (0.6, False)):
        level_db = 60 - saved_db * footways.streets.stretches.way
        assert routes.between(footways, place(0, 0), place(0, 900), level_db.take).same == same


@pytest.mark.parametrize(("first", "last"), [(400, 430), (430, 400), (400, 400)])
def test_a_walk_begins_beside_its_start_even_in_the_middle_of_a_street(first, last):
    footways = Footways(ladder())
    found = find(footways, place(-20, first), place(30, last))
    assert found.shortest.length_m == pytest.approx(abs(last - first), abs=0.01)
    expected = np.array([(0, first), (0, last)])
    assert in_metres(footways, found.shortest) == pytest.approx(expected, abs=0.2)
    assert found.shortest_db == pytest.approx(62, abs=0.5)


def test_a_stray_path_is_passed_over_and_a_bridge_joins_nothing():
    road, yard = way((0, -1500), (0, 1500)), way((60, 0), (60, 40))
    found = find(town(road, yard), place(60, 20), place(0, 520))
    assert found.shortest.length_m == pytest.approx(500, abs=0.1)
    with pytest.raises(routes.NoRouteError, match="no way there"):
        find(town(road, way((-1500, 0), (1500, 0))), place(0, 500), place(500, 0))


def test_a_long_way_round_is_found():
    footways = town(way((0, 0), (0, 4000), (300, 4000), (300, 0)))
    assert find(footways, place(0, 0), place(300, 0)).shortest.length_m == pytest.approx(8300, 1e-3)


@pytest.mark.parametrize(
    ("start", "end", "reason"),
    [
        ((-210, 0), (0, 900), "far_from_start"),
        ((0, 0), (0, 12_300), "far_from_end"),
        ((0, 0), (2000, 100), "far_from_end"),
        ((0, 0), (0, 10_100), "too_far"),
        ((0, 0), (500, 0), "too_far"),
        ((0, 0), (900, 0), "no_way"),
    ],
)
def test_a_refusal_has_its_reason_and_asks_for_no_level(start, end, reason):
    footways = town(
        way((0, 0), (0, 12_000), (500, 12_000), (500, 0)),
        way((900, 0), (900, 100)),
        way((2000, 0), (2000, 900), kind="motorway", walkable=False),
    )
    with pytest.raises(routes.NoRouteError) as refusal:
        routes.between(footways, place(*start), place(*end), None)
    assert refusal.value.reason == reason


def test_streets_with_no_way_for_walkers_are_far_from_everywhere():
    with pytest.raises(routes.NoRouteError, match="of the start"):
        find(town(way((0, 0), (0, 900), walkable=False)), place(0, 0), place(0, 900))


def test_a_route_crosses_the_antimeridian():
    footways = town(Way([(179.999, -16.8), (-179.999, -16.8), (-179.99, -16.8)], "road"))
    found = find(footways, (-16.8, 179.9995), (-16.8, -179.995)).shortest
    assert found.points[:, 0].tolist() == [179.9995, -179.999, -179.995]


@pytest.mark.parametrize("side", [-1, 1])
def test_a_loop_goes_round_what_earns_most_but_keeps_to_the_area(side):
    steps = range(-600, 601, 100)
    footways = town(
        *(way(*((a, b) for b in steps)) for a in steps),
        *(way(*((b, a) for b in steps)) for a in steps),
    )

    def worth(cells):
        return 1.0 * (side * (CellCentres.of(cells).lon - point(0, 0)[0]) > 0)

    walk, bits = routes.loop(footways, place(0, 10), 10, worth)
    points = in_metres(footways, walk)
    assert 700 <= walk.length_m <= 1000
    assert points[[0, -1]] == pytest.approx(np.array([(0, 10), (0, 10)]), abs=0.2)
    assert len(np.unique(walk.points, axis=0)) >= len(points) - 2
    assert (side * points[:, 0]).mean() > 50
    assert 3 < bits <= walk.length_m / routes.METRES_PER_MINUTE

    west, east = sorted([point(side * 10, 0)[0], point(-side * 700, 0)[0]])
    walk, fewer = routes.loop(footways, place(0, 10), 10, worth, Area.box(west, 45, east, 46))
    assert (side * in_metres(footways, walk)[:, 0]).max() < 10
    assert fewer < bits
    with pytest.raises(routes.NoRouteError, match="no way"):
        routes.loop(footways, place(side * 300, 0), 10, worth, Area.box(west, 45, east, 46))


def test_a_loop_on_a_lone_road_goes_there_and_back_even_if_nothing_earns():
    walk, bits = routes.loop(Footways(ladder()), place(0, 720), 10, lambda cells: 0.0 * cells)
    assert (walk.length_m, bits) == (pytest.approx(800, abs=100), 0)


def test_a_loop_may_go_part_of_the_way_along_a_long_street():
    footways = town(way((0, 0), (30, 0)), way((0, 3000), (0, 0)))
    walk, _ = routes.loop(footways, place(20, 0), 10, lambda cells: np.ones(len(cells)))
    assert walk.length_m == pytest.approx(800, abs=100)
