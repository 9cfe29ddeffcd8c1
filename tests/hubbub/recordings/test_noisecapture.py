import json
import math
import zipfile
from pathlib import Path

import pytest

from hubbub.errors import InputError
from hubbub.protocol.messages import Reading
from hubbub.recordings import noisecapture
from hubbub.recordings.noisecapture import read_tracks
from tests.support.recordings import recording

META = "#header\nuuid=device-1\nleq_mean=72,94\n"


def feature(time_ms=1505211423478, coordinates=(4.86, 45.74, 222.8), **properties):
    geometry = coordinates and {"type": "Point", "coordinates": coordinates}
    usual = {"leq_mean": 67.5, "accuracy": 17, "location_utc": 1505211415000, "leq_utc": time_ms}
    return {"type": "Feature", "geometry": geometry, "properties": usual | properties}


def geojson(*features):
    return json.dumps({"type": "FeatureCollection", "features": features}, indent=2)


def export(path, track, meta=META, inside=""):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (("meta.properties", meta), ("track.geojson", track)):
            if content is not None:
                archive.writestr(inside + name, content)
    return path


ONE = geojson(feature())
ITS_READING = Reading(
    time=1505211423.478, lat=45.74, lon=4.86, accuracy_m=17, laeq_db=67.5, fix_time=1505211415
)


@pytest.mark.parametrize("inside", ["", "zipped again/"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_feature_becomes_a_reading_in_seconds(tmp_path, encoding, inside):
    meta = META.replace("\n", "\r\n").encode(encoding)
    [track] = read_tracks(export(tmp_path / "a.zip", ONE.encode(encoding), meta, inside))
    assert (track.recorded_id, track.readings) == ("device-1", [ITS_READING])


def test_a_folder_may_hold_zips_and_unpacked_exports(tmp_path):
    zipfile.ZipFile(export(tmp_path / "a.ZIP", ONE)).extractall(tmp_path / "b")
    (tmp_path / "notes.txt").write_text("not a track")
    (tmp_path / "._a.zip").write_text("left by macOS")
    assert [track.readings for track in read_tracks(tmp_path)] == [[ITS_READING]] * 2
    assert [track.readings for track in read_tracks(tmp_path / "b")] == [[ITS_READING]]


def test_bad_rows_are_passed_on_for_the_provider_to_count(tmp_path):
    rows = geojson(
        feature(coordinates=None, accuracy=0, location_utc=0),
        feature(coordinates=(5e15, 7e15)),
        feature(leq_mean=math.nan),
        feature(leq_mean=-math.inf),
        feature(leq_mean="loud"),
        feature(time_ms=None),
    )
    [track] = read_tracks(export(tmp_path / "a.zip", rows))
    unplaced, huge, nan, infinite, word, untimed = track.readings
    assert (unplaced.lat, unplaced.lon, unplaced.accuracy_m, unplaced.fix_time) == (None,) * 4
    assert (huge.lon, huge.lat) == (5e15, 7e15)
    assert infinite.laeq_db == -math.inf
    assert all(map(math.isnan, (nan.laeq_db, word.laeq_db, untimed.time)))


def test_a_long_track_is_read_whole_across_chunks(tmp_path):
    rows = geojson(*(feature(1000 * second) for second in range(5000)))
    [track] = read_tracks(export(tmp_path / "a.zip", rows))
    assert [reading.time for reading in track.readings] == list(range(5000))


@pytest.mark.parametrize(
    ("track", "meta", "cause"),
    [
        (None, META, "has no track.geojson"),
        (ONE, None, "has no meta.properties"),
        (ONE, "uuid=\nversion=1\n", "no uuid="),
        ("", META, "is not GeoJSON"),
        (geojson(feature(), feature())[:-60], META, "cut short or is not JSON at feature 2"),
        (geojson(feature(), 7), META, 'no "properties" in feature 2'),
        ('{"features":' + "[" * 100_000, META, "not JSON at feature 1"),
    ],
    ids=range(7),
)
def test_a_broken_export_is_named_with_the_cause(tmp_path, track, meta, cause):
    with pytest.raises(InputError, match=rf"broken\.zip.*{cause}"):
        list(read_tracks(export(tmp_path / "broken.zip", track, meta)))


def test_what_is_no_export_is_named_with_the_cause(tmp_path):
    with pytest.raises(InputError, match="holds no NoiseCapture export"):
        list(read_tracks(tmp_path))
    with pytest.raises(InputError, match=r"absent\.zip: No such file"):
        list(read_tracks(tmp_path / "absent.zip"))
    cut = export(tmp_path / "cut.zip", ONE)
    cut.write_bytes(cut.read_bytes()[:-30])
    with pytest.raises(InputError, match=r"cut\.zip is not a sound zip"):
        list(read_tracks(tmp_path))


def test_an_archive_past_the_limit_is_refused_before_it_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(noisecapture, "MAX_UNPACKED_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacks to 3 MB and the limit is 1 MB"):
        list(read_tracks(export(tmp_path / "big.zip", " " * 3 * 2**20)))


def test_the_lyon_day_has_its_known_rows():
    tracks = list(read_tracks(recording("lyon-day")))
    readings = [reading for track in tracks for reading in track.readings]
    placed = [reading for reading in readings if reading.lat is not None]
    usable = [r for r in placed if r.accuracy_m <= 50 and abs(r.time - r.fix_time) <= 60]
    assert (len(tracks), len({track.recorded_id for track in tracks})) == (34, 24)
    assert (len(readings), len(readings) - len(placed), len(usable)) == (11_055, 82, 7_419)
    energy = sum(10 ** (reading.laeq_db / 10) for reading in usable) / len(usable)
    assert 10 * math.log10(energy) == pytest.approx(71.54, abs=0.005)


def test_every_odd_export_is_read():
    rows = {Path(t.source).stem: t.readings for t in read_tracks(recording("noisecapture"))}
    assert len(rows) == 6
    assert [reading.lat for reading in rows["no-positions"]] == [None] * 11
    assert [reading.lat > 1e15 for reading in rows["huge-coordinates"]] == [True] * 3
    assert len(rows["decimal-comma"]) == 87
    assert sum(reading.lat is None for reading in rows["decimal-comma"]) == 21
    assert rows["with-gain"][0].laeq_db == 60.07834
    assert rows["recent-version"][0].lon == -1.64550004
    assert rows["two-dimensional"][0].lat == 47.15432337
