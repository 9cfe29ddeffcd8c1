"""GDAL is kept from other files, the network, most of the memory and time, and every Pi."""

import subprocess
import sys
from importlib.metadata import requires

import pytest
from packaging.requirements import Requirement

from hubbub.errors import InputError
from provider.records.streets import confined
from provider.records.streets.request import Request
from tests.support.inputs.street_files import TOWN, write_geojson
from tests.support.servers.overpass import overpass


def read(path):
    return confined.read_streets(Request(path=path, name=path.name))


def test_a_file_that_points_to_another_is_not_followed(tmp_path):
    other, path = write_geojson(tmp_path / "other.geojson"), tmp_path / "a.osm"
    layer = f'<OGRVRTLayer name="other"><SrcDataSource>{other}</SrcDataSource></OGRVRTLayer>'
    path.write_text(f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>")
    with pytest.raises(InputError, match=r"a\.osm is in no format"):
        read(path)


def test_a_projection_given_as_a_link_is_not_fetched(tmp_path):
    with overpass((404, "")) as (url, asked):
        link = {"type": "link", "properties": {"href": url}}
        assert len(read(write_geojson(tmp_path / "a.json", crs=link)).ways.kind) == len(TOWN)
    assert asked == []


@pytest.mark.parametrize(
    ("limit", "says"), [("MOST_S", "takes over 0.01 s"), ("MOST_MEMORY_MB", "needs over 1 MB")]
)
def test_reading_ends_at_its_limits(tmp_path, monkeypatch, limit, says):
    monkeypatch.setattr(confined, limit, 0.01 if limit == "MOST_S" else 1)
    with pytest.raises(InputError, match=rf"{says} to read; set a smaller study\.area"):
        read(write_geojson(tmp_path / "a.json", TOWN * 3000))


def test_a_pi_installs_no_gdal_and_no_command_needs_it_to_start():
    needs = [Requirement(text) for text in requires("hubbub") if text.startswith(("pyog", "pypr"))]
    for machine, kernel, count in (
        ("armv7l", "6.1.21-v7+", 0),
        ("aarch64", "6.6.31+rpt-rpi-v8", 0),
        ("aarch64", "6.8.0-1004-raspi", 0),
        ("aarch64", "6.1.0-21-arm64", 2),
    ):
        system = {"platform_machine": machine, "platform_release": kernel}
        assert sum(need.marker.evaluate(system) for need in needs) == count
    without = "import sys; sys.modules.update(pyogrio=None, pyproj=None); import testbed.__main__"
    done = subprocess.run(
        [sys.executable, "-c", without, "--help"], capture_output=True, check=True
    )
    assert b"streets" in done.stdout
