import json
from datetime import UTC, datetime
from pathlib import Path

import pytest

from hubbub.errors import InputError
from sensor_node.gps.log import NmeaLog, read_epochs
from sensor_node.gps.reports import CORRUPT, GpsdDecoder, NmeaDecoder
from sensor_node.troubles import Troubles
from tests.support.inputs.sounds import gga, sentence
from tests.support.recordings import recording

CASES = Path(__file__).parents[1] / "cases"
LOGS = ["gp-320fw-2019-04-07-coldboot", "mt3339", "neo-m8n", "telit-he910"]


def by_gpsd(name):
    """Positions by time of day, read without any of the node's code."""
    places = {}
    for line in recording(f"gps/{name}.gpsd.jsonl").read_text().splitlines():
        report = json.loads(line)
        if report["class"] == "TPV" and report["mode"] >= 2 and {"time", "lat"} <= set(report):
            time = round(datetime.fromisoformat(report["time"]).timestamp() % 86400, 2)
            places[time] = pytest.approx((report["lat"], report["lon"]), abs=1e-8)
    return places


@pytest.mark.parametrize("name", LOGS)
def test_a_log_gives_the_positions_and_times_of_day_that_gpsd_gives(name):
    epochs = read_epochs(recording(f"gps/{name}.nmea"), Troubles())
    ours = {round(epoch.time % 86400, 2): epoch.fix[:2] for epoch in epochs if epoch.fix}
    theirs = by_gpsd(name)
    assert {time: ours.get(time) for time in theirs} == theirs
    # gpsd gives no time until a sentence has a date, and no report for an epoch that is cut short.
    assert set(list(ours)[1:-1]) <= set(theirs)


@pytest.mark.parametrize("name", LOGS)
def test_gpsds_reports_are_decoded(name):
    troubles = Troubles()
    lines = recording(f"gps/{name}.gpsd.jsonl").read_bytes().splitlines()
    reports = [report for line in lines for report in GpsdDecoder(troubles).decode(line)]
    ours = {round(r.time_of_day_s, 2): r.fix[:2] for r in reports if r.fix and r.time_of_day_s}
    assert ours == by_gpsd(name)
    assert not troubles.counts


def test_gpsds_own_error_estimate_counts_only_without_an_hdop():
    decoder = GpsdDecoder(troubles := Troubles())
    lines = [tpv := b'{"class":"TPV","mode":3,"lat":45.7,"lon":4.8,"eph":22.8}', gga(), tpv]
    accuracies = [report.fix.accuracy_m for line in lines for report in decoder.decode(line)]
    assert (accuracies, troubles.counts) == ([22.8, 6], {})


def test_a_week_rollover_is_undone():
    epochs = read_epochs(recording(f"gps/{LOGS[0]}.nmea"), Troubles())
    dates = {datetime.fromtimestamp(epoch.time, UTC).date().isoformat() for epoch in epochs}
    assert dates == {"2019-04-07"}


@pytest.mark.parametrize(
    "line",
    [
        gga().replace(b"4545", b"4546"),
        gga()[:30],
        b"\xb5b\x01\x00",
        sentence("GPGGA,120000"),
        gga(place="9145.0,N,00449.9,E"),
        gga(place="4575.0,N,00449.9,E"),
        gga(place="nan,N,00449.9,E"),
    ],
)
def test_a_corrupt_line_is_skipped_and_counted(line):
    troubles = Troubles()
    assert not list(NmeaDecoder(troubles).decode(line))
    assert troubles.counts == {CORRUPT: 1}


def test_a_sound_sentence_after_a_cut_one_is_kept():
    line = gga()[:20] + gga(place="3351.0000,S,07030.0000,W")
    [report] = NmeaDecoder(Troubles()).decode(line)
    assert report.fix == (-33.85, -70.5, 6)


@pytest.mark.parametrize(
    ("decoder", "line"),
    [
        (NmeaDecoder, gga(quality=0)),
        (NmeaDecoder, gga(quality=6)),
        (NmeaDecoder, gga(place="0000.0,N,00000.0,E")),
        (NmeaDecoder, sentence("GPRMC,120000,V,4545.4,N,00449.9,E,,,010126,,")),
        (NmeaDecoder, sentence("GPRMC,120000,A,4545.4,N,00449.9,E,,,010126,,,E")),
        (GpsdDecoder, b'{"class":"TPV","mode":1,"lat":45.7,"lon":4.8}'),
        (GpsdDecoder, b'{"class":"TPV","mode":3,"status":5,"lat":45.7,"lon":4.8}'),
        (GpsdDecoder, b'{"class":"TPV","mode":3,"status":8,"lat":45.7,"lon":4.8}'),
    ],
)
def test_a_position_without_a_fix_is_no_fix(decoder, line):
    assert [report.fix for report in decoder(Troubles()).decode(line)] == [None]


def test_a_replay_crosses_midnight_and_has_gaps_where_the_log_has(tmp_path):
    dated = sentence("GPRMC,235959,A,4545.4,N,00449.9,E,,,311225,,")
    lines = [gga("", 0), gga("235958"), dated, gga("000000"), gga("000001", 0), gga("000003")]
    (tmp_path / "log").write_bytes(b"".join(lines))
    log = NmeaLog(tmp_path / "log", Troubles())
    new_year = datetime(2026, 1, 1, tzinfo=UTC).timestamp()
    found = [log.at(100 + second) for second in range(7)]
    assert [f and f.recorded_time - new_year for f in found] == [-2, -1, 0, None, None, 3, None]


def test_a_log_with_no_fix_is_bad_input(tmp_path):
    (tmp_path / "log").write_bytes(gga(quality=0))
    with pytest.raises(InputError, match="has no fix"):
        NmeaLog(tmp_path / "log", Troubles())


def rmc(time, date):
    return sentence(f"GPRMC,{time},A,4545.4,N,00449.9,E,,,{date},,")


def times_in(path, troubles=None):
    epochs = read_epochs(path, troubles or Troubles())
    return sorted({f"{datetime.fromtimestamp(epoch.time, UTC):%F %T}" for epoch in epochs})


def test_a_date_that_may_have_rolled_over_is_kept_and_both_are_named(tmp_path, caplog):
    assert times_in(CASES / "rollover-2005.nmea")[0] == "2005-10-25 12:00:00"
    assert "2005-10-25, which was kept; if it was recorded on 2025-06-10" in caplog.text
    for date, warned in (("010103", True), ("010122", False)):
        caplog.clear()
        (tmp_path / "log").write_bytes(rmc("120000", date))
        times_in(tmp_path / "log")
        assert ("rolled over" in caplog.text) == warned


@pytest.mark.parametrize("dates", [("100625", "251005"), ("251005", "100625")])
def test_a_rollover_within_a_log_is_undone(tmp_path, caplog, dates):
    (tmp_path / "log").write_bytes(rmc("120000", dates[0]) + rmc("120001", dates[1]))
    assert times_in(tmp_path / "log") == ["2025-06-10 12:00:00", "2025-06-10 12:00:01"]
    assert not caplog.text


def test_a_log_without_checksums_is_read_with_a_warning(caplog):
    found = times_in(CASES / "no-checksum.nmea", troubles := Troubles())
    assert found == [f"2025-06-10 12:00:0{second}" for second in range(4)]
    assert "without checksums" in caplog.text
    assert not troubles.counts


def test_the_checksums_that_a_log_has_are_still_checked(tmp_path):
    bare = [gga(f"12000{second}").partition(b"*")[0] + b"\r\n" for second in range(3)]
    damaged = rmc("120009", "100625").replace(b"4545", b"4546")
    cut = rmc("120002", "111225").partition(b"5,,*")[0]
    (tmp_path / "log").write_bytes(b"".join([rmc("120000", "100625"), *bare, damaged, cut]))
    found = times_in(tmp_path / "log", troubles := Troubles())
    assert found == [f"2025-06-10 12:00:0{second}" for second in range(3)]
    assert troubles.counts == {CORRUPT: 1}


def test_a_live_receiver_must_send_checksums_and_is_told_so(caplog):
    assert not list(NmeaDecoder(Troubles()).decode(gga().partition(b"*")[0]))
    assert "checksums" in caplog.text


@pytest.mark.parametrize(("root", "encoding"), [("gpx", "utf-8"), ("kml", "utf-16")])
def test_a_track_in_xml_is_named(tmp_path, root, encoding):
    (path := tmp_path / "walk").write_text(f'<?xml version="1.0"?>\n<{root}></{root}>', encoding)
    with pytest.raises(InputError, match="is a GPX or KML track"):
        read_epochs(path, Troubles())
