"""Files of streets as people have them give the same ways, or one sentence with the cure."""

import gzip
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest

from hubbub.errors import InputError
from provider.records.streets import layers, placing, reading
from provider.records.streets.request import Request
from provider.rules.area import Area
from provider.rules.map.streets import Streets
from tests.support.inputs.street_files import (
    AREA,
    LAT,
    LON,
    READ,
    TOWN,
    line,
    listed,
    moved,
    osm_xml,
    projected,
    write_geojson,
    write_layer,
)

OSM = "© OpenStreetMap contributors"
SHORT = line((0, 0), (1, 0))


@pytest.fixture(autouse=True)
def _small_buffers(monkeypatch):
    """Each reading of a small extract would clear the memory that the largest one may need."""
    monkeypatch.setattr(layers, "_MOST_ROWS", 10_000)
    monkeypatch.setenv("OSM_MAX_TMPFILE_SIZE", "1")


def read(path, area=None, **asked):
    request = Request(path=path, name=path.name, area=area and Area.box(*area), **asked)
    with tempfile.TemporaryDirectory() as scratch:
        return reading.read(request, Path(scratch))


def written(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def retagged(change):
    return [(change(tags), points) for tags, points in TOWN]


def geofabrik(folder):
    def row(tags):
        fclass, tunnel = tags.get("highway") or tags["railway"], "FT"["tunnel" in tags]
        return {"osm_id": "1", "fclass": fclass, "name": tags.get("name"), "tunnel": tunnel}

    (inside := folder / "free").mkdir()
    rows = retagged(row)
    write_layer(inside / "gis_osm_roads_free_1.shp", [*rows[:3], rows[4]])
    write_layer(inside / "gis_osm_railways_free_1.shp", rows[3:4])
    write_layer(inside / "gis_osm_waterways_free_1.shp", [({"fclass": "river"}, SHORT)])
    block = {"type": "Polygon", "coordinates": [TOWN[4][1]]}
    write_layer(inside / "gis_osm_landuse_a_free_1.shp", [({"fclass": "residential"}, block)])
    written(inside / "._gis_osm_roads_free_1.shp", "what macOS adds")
    return Path(shutil.make_archive(folder / "rhône!-free.shp", "zip", folder, "free"))


def osmnx(folder):
    path, node = folder / "graph.gpkg", {"type": "Point", "coordinates": [LON, LAT]}
    write_layer(path, [({"highway": "crossing"}, node)], layer="nodes")
    merged = {"highway": "['service', 'primary']", "name": """["Quai de l'Été", 'Pont']"""}
    rows = [(merged, TOWN[0][1]), *TOWN[1:]]
    rows += [(tags, points[::-1]) for tags, points in rows]
    return write_layer(path, projected(rows, 32631), "EPSG:32631", layer="edges")


def without_its_cpg(folder):
    path = write_layer(folder / "a.shp", encoding="UTF-8")
    path.with_suffix(".cpg").unlink()
    return path


def hstore(tags):
    other = ",".join(f'"{key}"=>"{value}"' for key, value in tags.items() if key != "highway")
    return {"highway": tags.get("highway"), "other_tags": other}


FORMS = {
    "Overpass turbo": lambda at: write_geojson(at / "export (1);x?.geojson"),
    "no ending": lambda at: write_geojson(at / "streets"),
    "gzip": lambda at: written(
        at / "a.json.gz", gzip.compress(write_geojson(at / "a").read_bytes())
    ),
    "nested tags": lambda at: write_geojson(
        at / "a.json", retagged(lambda tags: {"type": "way", "tags": tags})
    ),
    "lists": lambda at: write_geojson(
        at / "a.json", retagged(lambda tags: {key: [value] for key, value in tags.items()})
    ),
    "some lists": lambda at: write_geojson(
        at / "a.json", [({**TOWN[0][0], "highway": ["path", "primary"]}, TOWN[0][1]), *TOWN[1:]]
    ),
    "QGIS in 3-D": lambda at: write_geojson(
        at / "a.geojson",
        [
            (tags, {"type": "MultiLineString", "coordinates": [points]})
            for tags, points in moved(projected(TOWN, 2154), lambda x, y: (x, y, 170))
        ],
        crs={"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::2154"}},
    ),
    "QGIS from an extract": lambda at: write_layer(at / "a.gpkg", retagged(hstore)),
    "capitals": lambda at: write_layer(
        at / "a.shp",
        projected(retagged(lambda tags: {k.upper(): v for k, v in tags.items()}), 3857),
        "EPSG:3857",
        encoding="cp1252",
    ).with_suffix(".dbf"),
    "no .cpg": without_its_cpg,
    "Geofabrik": geofabrik,
    "Geofabrik unzipped": lambda at: geofabrik(at).with_name("free"),
    "OSMnx": osmnx,
    "osm": lambda at: written(at / "map.osm", osm_xml()),
    "JOSM": lambda at: written(at / "map.osm", osm_xml(sign=-1)),
    # `osm_xml()`, as Osmium writes it.
    "pbf": lambda _: Path(__file__).with_name("town.osm.pbf"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_town_gives_the_same_ways(tmp_path, form):
    path = FORMS[form](tmp_path)
    for area in (None, AREA):
        found = read(path, area)
        assert listed(found.ways) == sorted(READ)
        assert found.credit == OSM
        assert len(set(zip(found.ways.lat, found.ways.lon, strict=True))) == 10


@pytest.mark.parametrize(
    ("tags", "kind", "tunnel", "walkable"),
    [
        ({"highway": "Living Street "}, "living_street", False, True),
        ({"highway": "trunk"}, "trunk", False, False),
        ({"highway": "trunk", "SIDEWALK_R": "yes"}, "trunk", False, True),
        ({"highway": "trunk", "sidewalk": "separate"}, "trunk", False, False),
        ({"highway": "primary", "motorroad": "yes"}, "primary", False, False),
        ({"highway": "primary", "tunnel": True}, "primary", True, False),
        ({"highway": "primary", "tunnel": 0}, "primary", False, True),
        ({"highway": "cycleway", "foot": "no"}, "cycleway", False, False),
        ({"highway": "service", "access": "private"}, "service", False, False),
        ({"highway": "service", "access": "no", "foot": "yes"}, "service", False, True),
        ({"highway": "path", "railway": "abandoned"}, "path", False, True),
        ({"railway": "subway", "tunnel": "yes", "foot": "yes"}, "subway", True, False),
        ({"fclass": "track_grade2"}, "track", False, True),
        ({"railway": "monorail", "level_db": 60}, "rail", False, False),
    ],
)
def test_tags_say_what_a_way_is_and_who_may_walk_it(tmp_path, tags, kind, tunnel, walkable):
    found = read(write_geojson(tmp_path / "a.json", [(tags, SHORT), TOWN[0]]))
    assert listed(found.ways) == sorted([(kind, "", tunnel, walkable, SHORT), READ[0]])


def test_a_building_passage_is_at_street_level_and_silent(tmp_path):
    passage = {"highway": "primary", "tunnel": "building_passage"}
    ways = read(write_geojson(tmp_path / "a.json", [(passage, SHORT)])).ways
    assert (ways.tunnel[0], ways.walkable[0]) == (False, True)
    assert Streets(ways).stretch_db.max() == 45


def test_what_is_left_out_is_counted_and_a_square_keeps_its_outline(tmp_path):
    ring = TOWN[4][1]
    square = {"type": "Polygon", "coordinates": [ring]}
    rows = [
        ({"highway": "pedestrian", "area": "yes"}, square),
        ({"highway": "primary", "area": "yes"}, square),
        ({"highway": "tertiary", "railway": "tram"}, SHORT),
        ({"highway": "construction", "level_db": 70}, SHORT),
        ({"railway": "abandoned"}, SHORT),
        ({"railway": "platform"}, SHORT),
        ({"highway": "primary"}, None),
        ({"highway": "primary"}, SHORT[:1]),
        ({"highway": "primary"}, SHORT[:1] * 2),
        ({"highway": "crossing"}, {"type": "Point", "coordinates": SHORT[0]}),
        (None, SHORT),
    ]
    found = read(write_geojson(tmp_path / "a.json", rows))
    assert [(way[0], way[-1]) for way in listed(found.ways)] == [
        ("pedestrian", ring),
        ("tertiary", SHORT),
        ("tram", SHORT),
    ]
    assert found.left_out == {
        "an area, not a way": 1,
        "not in use": 2,
        "class platform": 1,
        "not a line": 4,
        "no class": 1,
    }
    extract = written(tmp_path / "a.osm", osm_xml([TOWN[0], (rows[0][0], ring)]))
    assert read(extract).ways.kind.tolist() == ["primary", "pedestrian"]


def test_a_towns_own_model_is_read_by_its_columns_and_gets_its_own_credit(tmp_path):
    cells = ["65,5", "70 dB(A)", "58.125", "", "NULL"]
    rows = [
        ({"Lden_route": cell, "Nom": f"=<b>\x1b{n}\n\u202e" + "é" * 999, "Cat": "busway"}, points)
        for n, (cell, (_, points)) in enumerate(zip(cells, TOWN, strict=True))
    ]
    path = write_geojson(tmp_path / "a.json", rows)
    found = read(path, level_column="lden_route_2026", name_column="nom")
    assert found.ways.level_db.tolist() == [65.5, 70, 58.125]
    assert (found.ways.kind[0], found.ways.name[0]) == ("road", "=<b>0 " + "é" * 114)
    assert (found.credit, found.left_out) == ("", {"no class": 2})
    found = read(path, class_column="Cat", credit="© Ville de Lyon")
    assert (len(found.ways.kind), found.credit) == (5, "© Ville de Lyon")
    found = read(geofabrik(tmp_path), credit="Geofabrik")
    assert found.credit == f"{OSM}; Geofabrik"
    assert found.left_out == {"in the layer gis_osm_waterways_free_1": 1}


@pytest.mark.parametrize("form", ["a.geojson", "a.gpkg", "a.osm"])
def test_a_country_is_cut_to_the_area_and_half_a_kilometre_round_it(tmp_path, form):
    rows = [
        *TOWN,
        ({"highway": "trunk"}, line((1, -3000), (1, 0), (1, 3000))),
        ({"highway": "primary"}, line((2000, 2000), (2001, 2000))),
    ]
    path = tmp_path / form
    written(path, osm_xml(rows)) if form == "a.osm" else write_layer(path, rows)
    ways = read(path, AREA).ways
    assert len(ways.kind) == 6
    assert (ways.lat.max() - AREA[3]) * 111_195 == pytest.approx(500, abs=2)
    with pytest.raises(InputError, match=r"spans 667 km.*study\.area"):
        read(path)


def test_a_projection_that_the_file_does_not_name_is_given_by_a_flag(tmp_path):
    path = write_layer(tmp_path / "a.shp", projected(TOWN, 2154), "EPSG:2154")
    path.with_suffix(".prj").unlink()
    for area in (None, AREA):
        with pytest.raises(InputError, match=r"has the point \[842\d+.*--crs EPSG"):
            read(path, area)
        assert listed(read(path, area, crs="EPSG:2154").ways) == sorted(READ)


NANTES = moved(TOWN, lambda lon, lat: (lon - 6.4, lat + 1.45))
SWAPPED = moved(TOWN, lambda lon, lat: (lat, lon))


@pytest.mark.parametrize(
    ("rows", "asked", "says"),
    [
        ([], {}, "has no roads"),
        (TOWN[4:], {}, "has paths but no road"),
        ([({"highway": "crossing"}, {"type": "Point", "coordinates": [4, 45]})], {}, "no lines"),
        ([({"nom": "Rue", "cat": 3}, SHORT)], {}, "columns are nom, cat; .*--class-column"),
        ([({"cat": "A road"}, SHORT)], {"class_column": "cat"}, "classes a_road, .*--level-column"),
        (TOWN, {"name_column": "nom"}, "no column 'nom'; give one of highway, "),
        (TOWN, {"layer": "roads"}, "no layer 'roads'; give --layer one of a"),
        (TOWN, {"crs": "Lambert?"}, "cannot be placed by 'Lambert\\?'"),
        (NANTES, {"area": AREA}, "latitude 47.208, longitude -1.5.*51. km from the study's area"),
        (NANTES, {"measured": [(LAT, LON)]}, "51. km from the trial's readings"),
        (SWAPPED, {"area": AREA}, "latitude before longitude"),
        (SWAPPED, {"measured": [(LAT, LON)]}, "latitude before longitude"),
        (moved(SWAPPED, lambda x, y: (x, y + 130)), {}, "latitude before longitude"),
        ([({"name": "Quai", "level_db": 650}, SHORT)], {}, "gives 'Quai' the level '650'"),
        ([({"level_db": "60-65"}, SHORT)], {}, "a way with no name the level '60-65'"),
    ],
)
def test_a_file_that_will_not_do_is_refused_with_the_cure(tmp_path, rows, asked, says):
    with pytest.raises(InputError, match=says):
        read(write_geojson(tmp_path / "a.json", rows), **asked)


def test_an_extract_with_its_ways_before_their_nodes_is_read_unless_it_is_large(tmp_path):
    declaration, root, *parts, end = osm_xml().splitlines()
    parts.sort(key=lambda part: part.startswith("<node"))
    path = written(tmp_path / "a.osm", "\n".join([declaration, root, *parts, end]))
    assert listed(read(path).ways) == sorted(READ)
    with pytest.raises(InputError, match="ways before their nodes; export it as GeoJSON"):
        read(written(path, path.read_text() + " " * 10 * 2**20))
    with pytest.raises(InputError, match="has no roads"):
        read(written(path, osm_xml([({"waterway": "river"}, SHORT)])))


@pytest.mark.parametrize(
    ("answer", "says"),
    [
        (
            osm_xml().replace("</osm>", "<remark> runtime error: Query timed out </remark></osm>"),
            r"Overpass gave up \(runtime error: Query timed out\)",
        ),
        (re.sub("<node .*", "", osm_xml()), "lacks their nodes.*export GeoJSON"),
        ('{"version": 0.6, "osm3s": {},\n"elements": []}', "Overpass's own JSON.*export GeoJSON"),
    ],
    ids=["timed out", "out geom", "out:json"],
)
def test_a_saved_answer_of_overpass_that_will_not_do_says_why(tmp_path, answer, says):
    with pytest.raises(InputError, match=says):
        read(written(tmp_path / "interpreter", answer))


@pytest.mark.parametrize("packing", ["plain", "gzip", "zip"])
def test_a_mistyped_feature_is_not_dropped_unsaid(tmp_path, packing):
    (folder := tmp_path / "town").mkdir()
    path = write_geojson(folder / "a.geojson")
    written(path, path.read_text().replace('"Feature"', '"feature"', 2))
    if packing == "gzip":
        path = written(tmp_path / "a.json.gz", gzip.compress(path.read_bytes()))
    elif packing == "zip":
        path = Path(shutil.make_archive(folder, "zip", folder))
    with pytest.raises(InputError, match=r'lacks "type": "Feature".* in 2 of its features'):
        read(path)


@pytest.mark.parametrize("missing", ["None", "<NA>", "nan", "#N/A"])
def test_a_missing_value_that_became_text_is_no_tag(tmp_path, missing):
    tags = {"highway": "primary", **dict.fromkeys(("name", "tunnel", "foot", "level_db"), missing)}
    ways = read(write_geojson(tmp_path / "a.geojson", [(tags, SHORT)])).ways
    assert (ways.name[0], ways.tunnel[0], ways.walkable[0]) == ("", False, True)
    assert np.isnan(ways.level_db[0])


def test_a_damaged_file_is_refused_and_not_read_in_part(tmp_path):
    for form in ("Overpass turbo", "gzip", "osm", "pbf", "OSMnx", "Geofabrik"):
        path = FORMS[form](tmp_path)
        content = path.read_bytes()
        with pytest.raises(InputError, match="damaged or cut short"):
            read(written(tmp_path / f"cut-{path.name}", content[: len(content) * 9 // 10]))
    path = write_layer(tmp_path / "b.shp")
    for ending in (".shp", ".dbf"):
        content = (part := path.with_suffix(ending)).read_bytes()
        written(part, content[:-100])
        with pytest.raises(InputError, match="damaged or cut short"):
            read(path)
        written(part, content)
    part.unlink()
    with pytest.raises(InputError, match=r"lacks its \.dbf"):
        read(path)


@pytest.mark.parametrize(
    ("module", "limit"),
    [
        (placing, "_MOST_WAYS"),
        (placing, "_MOST_POINTS"),
        (placing, "_MOST_KM"),
        (layers, "_MOST_ROWS"),
    ],
)
def test_more_than_the_map_can_hold_is_refused(tmp_path, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(InputError, match=r"smaller study\.area"):
        read(write_geojson(tmp_path / "a.json"))


def test_a_long_straight_way_gets_points_along_it(tmp_path):
    rows = [({"railway": "rail"}, line((0, 0), (0, 500)))]
    ways = read(write_geojson(tmp_path / "a.json", rows)).ways
    assert np.diff(ways.lat).max() < 0.011
