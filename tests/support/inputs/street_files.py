"""A few invented streets in Lyon, written as the programs that people use would write them."""

import json

import numpy as np
import pyogrio.raw
import pyproj
import shapely

LON, LAT = 4.832, 45.7578
AREA = [LON - 0.004, LAT - 0.004, LON + 0.004, LAT + 0.004]


def line(*steps):
    """Thousandths of a degree east and north of the middle."""
    return [[round(LON + east / 1000, 7), round(LAT + north / 1000, 7)] for east, north in steps]


TOWN = [
    ({"highway": "primary", "name": "Quai de l'Été"}, line((-2, 0), (0, 0), (2, 0))),
    ({"highway": "residential", "name": "Rue Basse", "tunnel": "yes"}, line((0, 0), (0, 2))),
    ({"highway": "motorway"}, line((-2, -2), (2, -2))),
    ({"railway": "tram"}, line((-2, 1), (2, 1))),
    ({"highway": "footway"}, line((2, 0), (3, 0), (3, 1), (2, 0))),
]
# Each way's class, name, whether it is a tunnel and walkable, and its points.
READ = [
    ("primary", "Quai de l'Été", False, True, TOWN[0][1]),
    ("residential", "Rue Basse", True, True, TOWN[1][1]),
    ("motorway", "", False, False, TOWN[2][1]),
    ("tram", "", False, False, TOWN[3][1]),
    ("footway", "", False, True, TOWN[4][1]),
]


def listed(ways):
    points = np.split(np.column_stack([ways.lon, ways.lat]).round(7), ways.first[1:-1])
    columns = ways.kind, ways.name, ways.tunnel, ways.walkable, (each.tolist() for each in points)
    return sorted(zip(*columns, strict=True))


def moved(rows, move):
    return [(tags, [list(move(*point)) for point in points]) for tags, points in rows]


def projected(rows, crs):
    return moved(rows, pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform)


def write_geojson(path, rows=TOWN, **members):
    """A row's second part is a line's points, or a whole geometry."""
    features = [
        {"type": "Feature", "properties": tags, "geometry": _geometry(shape)}
        for tags, shape in rows
    ]
    document = {"type": "FeatureCollection", **members, "features": features}
    path.write_text(json.dumps(document, ensure_ascii=False), encoding="utf-8")
    return path


def write_layer(path, rows=TOWN, crs="EPSG:4326", **options):
    """A shapefile or a layer of a GeoPackage, by the path's ending."""
    titles = list(dict.fromkeys(title for tags, _ in rows for title in tags))
    shapes = shapely.from_geojson([json.dumps(_geometry(shape)) for _, shape in rows])
    columns = [np.array([tags.get(title) for tags, _ in rows], object) for title in titles]
    options |= {"crs": crs, "geometry_type": shapes[0].geom_type}
    pyogrio.raw.write(str(path), shapely.to_wkb(shapes), columns, titles, **options)
    return path


def osm_xml(rows=TOWN, sign=1):
    """With a `sign` of -1 the ids are as in an editor's unsent work."""
    points = dict.fromkeys(tuple(point) for _, its in rows for point in its)
    ids = {point: sign * number for number, point in enumerate(points, 1)}
    parts = [f'<node id="{n}" lat="{lat}" lon="{lon}"/>' for (lon, lat), n in ids.items()]
    for number, (tags, its) in enumerate(rows, 1):
        parts += [f'<way id="{number}">', *(f'<nd ref="{ids[tuple(point)]}"/>' for point in its)]
        parts += [*(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items()), "</way>"]
    return "\n".join(
        ['<?xml version="1.0" encoding="UTF-8"?>\n<osm version="0.6">', *parts, "</osm>\n"]
    )


def _geometry(shape):
    return {"type": "LineString", "coordinates": shape} if isinstance(shape, list) else shape
