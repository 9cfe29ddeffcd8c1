import json
from datetime import UTC, date, datetime

import h3.api.basic_int as h3
import numpy as np
import pytest

from hubbub.errors import InputError
from provider.records.backup import back_up, restore
from provider.rules.area import Area
from provider.rules.map import coverage as covering
from provider.rules.study import study_terms
from provider.settings import file
from provider.settings.study import survey_link
from provider.trial.folder import Trial
from provider.trial.study_files import read_area


def square(west, south, side):
    east, north = west + side, south + side
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def feature(kind, coordinates):
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}}


DRAWING = {
    "type": "FeatureCollection",
    "features": [
        feature("Polygon", [square(0, 40, 3), square(1, 41, 1)]),
        feature("MultiPolygon", [[square(2.5, 40, 2)], [square(10, 40, 1)]]),
        feature("Point", [20, 40]),
    ],
}


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *(("starts", each) for each in ("01/03/2027", "2027-02-30", 2027, "20270301")),
        ("ends", "2026-12-31"),
        *(("area", each) for each in ([1, 2, 3], [5, 45, 4, 46], [4, 45, 5, 95], "Lyon", True)),
        *(("consent_file", each) for each in ("../a.txt", "/a.txt", "secrets/a.txt", "a.docx")),
        *(("exit_survey", each) for each in ("javascript:go()", "a.org", "https://{user}/", 1)),
    ],
)
def test_an_invalid_term_names_its_setting(key, value):
    with pytest.raises(InputError, match=f"study.{key} must"):
        file.build({"study": {"starts": "2027-01-01", key: value}})


def test_dates_are_local_and_an_end_includes_its_day():
    study = {"starts": date(2027, 3, 27), "ends": "2027-04-30", "follow_up_days": 2}
    settings = file.build({"study": study, "clock": {"time_zone": "Europe/Paris"}})

    def utc(*parts):
        return datetime(2027, *parts, tzinfo=UTC).timestamp()

    assert study_terms.starts_at(settings) == utc(3, 26, 23)
    assert study_terms.ends_at(settings) == utc(4, 30, 22)
    # Contact before the start counts from it, and summer time begins on the second day.
    assert study_terms.follow_up_ends_at(settings, utc(3, 1)) == utc(3, 28, 22)
    assert study_terms.follow_up_ends_at(settings, utc(4, 30, 12)) == utc(4, 30, 22)


def test_a_survey_link_carries_the_pseudonym():
    assert survey_link("https://a.org/s?l=fr#p", "u1") == "https://a.org/s?l=fr&user=u1#p"
    assert survey_link("https://a.org/s?id={user}", "u1") == "https://a.org/s?id=u1"


def test_a_drawing_and_a_consent_text_come_back_from_a_backup(tmp_path):
    study = {"area": "maps/Rezé centre.geojson", "consent_file": "consent.txt"}
    Trial.create(tmp_path, {"study": study})
    (tmp_path / "maps").mkdir()
    (tmp_path / study["area"]).write_text(json.dumps(DRAWING))
    (tmp_path / "consent.txt").write_text("Étude \r\n\r\nOui\r\n", encoding="utf-16")
    with Trial.open(tmp_path) as trial:
        back_up(trial, tmp_path / "copy")
    restore(tmp_path / "copy", tmp_path / "new")
    with Trial.open(tmp_path / "new") as trial:
        assert trial.consent_text == "Étude\n\nOui"
        lon = np.array([0.5, 1.5, 2.7, 4, 7, 10.5, np.nan])
        assert trial.area.contains(np.array([41.5] * 5 + [40.5] * 2), lon).tolist() == [
            *(True, False, True, True, False, True, False)
        ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<kml>", "is not JSON"),
        ("[1]", "is not GeoJSON"),
        (json.dumps(feature("Polygon", square(0, 40, 1))), "is not GeoJSON"),
        (json.dumps(feature("Point", [4, 45])), "holds no polygon"),
        (json.dumps(feature("Polygon", [square(4, 45, 0)])), "holds no polygon"),
        (json.dumps(feature("Polygon", [square(842000, 6519000, 900)])), "WGS 84"),
    ],
)
def test_a_bad_drawing_names_its_setting_and_the_cause(tmp_path, text, cause):
    Trial.create(tmp_path, {"study": {"area": "a.json"}})
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(InputError, match=f"study.area: a.json .*{cause}"), Trial.open(tmp_path):
        pass


@pytest.mark.parametrize("box", [(4.82, 45.75, 4.85, 45.77), (179.99, -16.8, -179.99, -16.78)])
def test_coverage_is_a_share_of_the_cells_that_the_area_touches(box, monkeypatch):
    west, south, east, north = box
    across = (np.linspace(west, west + (east - west) % 360, 200) + 180) % 360 - 180
    walked = [h3.latlng_to_cell(y, x, 10) for y in np.linspace(south, north, 200) for x in across]
    sydney = h3.latlng_to_cell(-33.9, 151.2, 10)
    found = covering.coverage([*walked, sydney], Area.box(*box), 10)
    assert found.measured == len(set(walked))
    assert found.share == pytest.approx(1, abs=0.01)
    monkeypatch.setattr(covering, "_MOST_LISTED", 0)
    assert covering.cell_count(Area.box(*box), 10) == pytest.approx(found.area_cells, rel=0.1)
    assert covering.coverage([], Area.box(*box), 10).share == 0


@pytest.mark.parametrize("shape", ["trace", "star"])
def test_a_tangled_outline_is_refused_before_it_is_mended(shape, monkeypatch):
    monkeypatch.setattr("shapely.make_valid", None)
    points = np.random.default_rng(0).normal(0, 1e-4, (20_000, 2)).cumsum(axis=0)
    if shape == "star":
        turn = np.linspace(0, 2 * np.pi, 20_000)
        points = np.column_stack([np.cos(turn), np.sin(turn)]) * ([[1], [9]] * 10_000)
    with pytest.raises(InputError, match="draw a simple one"):
        Area([[points.tolist()]])


def test_a_detailed_outline_that_crosses_itself_a_little_is_taken():
    turn = np.linspace(0, 2 * np.pi, 20_000)
    assert (
        len(Area([[np.column_stack([np.sin(turn + 1), np.sin(2 * turn + 2)]).tolist()]]).parts) == 2
    )


FIJI = [[179.9, -16.9], [-179.9, -16.9], [-179.9, -16.7], [179.9, -16.7], [179.9, -16.9]]
LAKE = [[-179.98, -16.85], [-179.96, -16.85], [-179.96, -16.75], [-179.98, -16.75]]
INNER = feature("Polygon", [square(4.82, -16.81, 0.02)])


@pytest.mark.parametrize(
    ("features", "inside", "outside"),
    [
        ([feature("Polygon", [FIJI])], [179.95, -179.95], [-49.2, 179.8]),
        ([feature("Polygon", [FIJI, LAKE])], [179.95, -179.95], [-179.97]),
        ([feature("Polygon", [square(179.9, -16.9, 0.2)])], [179.95, -179.95], [0]),
        ([feature("Polygon", [square(-355.2, -16.9, 0.2)])], [4.9], [5.1]),
        ([feature("Polygon", [[[-180, -20], [180, -20], [180, 0], [-180, 0]]])], [0, 179], []),
        ([feature("LineString", square(4.7, -16.9, 0.2)), INNER], [4.75, 4.83], [5]),
        ([feature("MultiLineString", [square(4.7, -16.9, 0.2)])], [4.75], [5]),
        ([feature("LineString", square(4.7, -16.9, 0.2)[:4]), INNER], [4.83], [4.75]),
    ],
)
def test_an_outline_is_read_as_it_was_drawn(tmp_path, features, inside, outside):
    (tmp_path / "a.json").write_text(json.dumps(DRAWING | {"features": features}))
    area = read_area(tmp_path, file.build({"study": {"area": "a.json"}}).study)
    lon = np.array(inside + outside)
    assert lon[area.contains(np.full(len(lon), -16.8), lon)].tolist() == inside
