"""Fetching keeps to the service's limits, and takes no part of an answer for the whole."""

import re

import pytest

from hubbub.errors import HubbubError, InputError
from provider.records.streets import overpass as fetching
from provider.rules.area import Area
from tests.support.inputs.street_files import AREA, osm_xml
from tests.support.servers.overpass import overpass

REMARK = '<remark> runtime error: Query timed out in "query" at line 1. </remark>\n</osm>'


def fetch(url, folder, area=AREA):
    said = []
    fetching.fetch(area and Area.box(*area), url, folder / "a.osm", said.append)
    return said


def test_a_busy_server_is_asked_again_by_a_query_that_declares_its_needs(tmp_path):
    with overpass((429, ""), (504, ""), (200, osm_xml())) as (url, asked):
        said = fetch(url, tmp_path)
    assert said == [f"The server is busy ({code}). Asking again in 0 s." for code in (429, 504)]
    assert (tmp_path / "a.osm").read_text() == osm_xml()
    ((agent, query),) = set(asked)
    assert agent.startswith("Hubbub/")
    assert "[timeout:180][maxsize:536870912]" in query
    assert "way[highway](45.74930,4.82155,45.76630,4.84245)" in query


@pytest.mark.parametrize(
    ("answer", "tries", "says"),
    [
        ((429, ""), 3, "status 429; try later"),
        ((400, ""), 1, "status 400"),
        ((200, osm_xml().replace("</osm>", REMARK)), 1, "gave up .runtime error: Query timed out"),
        ((200, osm_xml()[:-40]), 1, "cut short"),
        ((200, "<html>Log in to the Wi-Fi</html>"), 1, "is not Overpass's"),
        ((200, " " * 5000 + osm_xml()), 1, "too long"),
    ],
)
def test_a_refusal_or_a_partial_answer_is_a_failure(tmp_path, monkeypatch, answer, tries, says):
    monkeypatch.setattr(fetching, "MOST_BYTES", 5000)
    with overpass(answer) as (url, asked), pytest.raises(HubbubError, match=says):
        fetch(url, tmp_path)
    assert len(asked) == tries


def test_nothing_is_asked_without_an_area_of_a_towns_size(tmp_path):
    with overpass((200, osm_xml())) as (url, asked):
        for area, says in ((None, "set study.area"), ([0, 44, 5, 46], "streets may span 100")):
            with pytest.raises(InputError, match=says):
                fetch(url, tmp_path, area)
        with pytest.raises(InputError, match="must be an http"):
            fetch(url.removeprefix("http://"), tmp_path)
        assert asked == []
        fetch(url, tmp_path, [179.9, -16.9, -179.9, -16.8])
    boxes = re.findall(r"highway\]\([-.\d]+,([-.\d]+),[-.\d]+,([-.\d]+)\)", asked[0][1])
    assert boxes == [("179.89530", "180.00000"), ("-180.00000", "-179.89530")]
