"""NoiseCapture's tags and ratings, through `hubbub import` and `hubbub export heard`."""

import json
import zipfile
from collections import Counter

import pytest

from hubbub.recordings.noisecapture import read_tracks
from tests.support.recordings import recording
from tests.testbed.test_import_export import START, exported, succeed


def track(folder, name, meta, *, start=START, has_fix=True):
    place = {"coordinates": [4.832, 45.7578]} if has_fix else None
    features = [
        {"geometry": place, "properties": {"leq_utc": (start + n) * 1000, "leq_mean": 60 + n}}
        for n in range(3)
    ]
    with zipfile.ZipFile(path := folder / f"{name}.zip", "w") as archive:
        archive.writestr("meta.properties", f"uuid=ann\r\n{meta}\r\n")
        archive.writestr("track.geojson", json.dumps({"features": features}))
    return path


def test_the_lyon_day_keeps_every_tracks_tags_and_its_eleven_ratings(tmp_path):
    given = Counter()
    for path in recording("lyon-day").glob("*.zip"):
        lines = zipfile.ZipFile(path).read("meta.properties").decode().splitlines()
        said = dict(line.split("=", 1) for line in lines if "=" in line)
        if said["tags"] or "pleasantness" in said:
            rating = str(float(said["pleasantness"])) if "pleasantness" in said else ""
            given[" ".join(sorted(said["tags"].split(","))), rating] += 1
    succeed(tmp_path, "import", recording("lyon-day"))
    rows = exported(tmp_path, "heard")
    assert Counter((row["tags"], row["pleasantness"]) for row in rows) == given
    assert sum(bool(row["pleasantness"]) for row in rows) == 11
    assert all(float(row["map_s"]) == 0 for row in rows if "indoor" in row["tags"])


def test_a_repeat_adds_nothing_and_the_last_undo_takes_them_back(tmp_path):
    lost = track(tmp_path, "a", "tags=rail", start=START - 600, has_fix=False)
    files = lost, track(tmp_path, "b", "tags=road,Silent\r\npleasantness=0")
    assert "tracks with tags: 1, with a rating: 1" in succeed(
        tmp_path, "import", *files, "--dry-run"
    )
    assert not exported(tmp_path, "heard")
    succeed(tmp_path, "import", *files)
    rows = exported(tmp_path, "heard")
    assert [(row["user"], row["tags"], row["pleasantness"], row["lat"]) for row in rows] == [
        ("ann", "rail", "", ""),
        ("ann", "road silent", "0.0", "45.7578"),
    ]
    shapes = json.loads(succeed(tmp_path, "export", "heard", "--format", "geojson"))
    assert [bool(each["geometry"]) for each in shapes["features"]] == [False, True]
    for step in (files, ("--undo", 2)):
        succeed(tmp_path, "import", *step)
        assert exported(tmp_path, "heard") == rows
    succeed(tmp_path, "import", "--undo", 1)
    assert not exported(tmp_path, "heard")


@pytest.mark.parametrize(
    ("written", "rating", "is_told"),
    [("62,5", 62.5, False), ("", None, False), ("NaN", None, True), ("101", None, True)],
)
def test_a_rating_that_cannot_be_read_is_named(tmp_path, written, rating, is_told):
    [read] = read_tracks(track(tmp_path, "a", f"pleasantness={written}\r\ntags=road"))
    assert (read.tags, read.pleasantness, bool(read.not_kept)) == (("road",), rating, is_told)
