"""Files as people have them, into a trial that may be running."""

import gzip
import json
import random
import time
import zipfile

import pytest

from hubbub.protocol.topics import is_user_name
from hubbub.recordings import sources
from hubbub.recordings.fields import Hints
from hubbub.recordings.sources import find_sources
from hubbub.recordings.times import parse_zone
from provider.people.enrolment import Roster
from provider.records import export_readings, importing
from provider.records.importing import import_file
from tests.support.in_memory import NOON, reading, walk

UTC = parse_zone("UTC")
EARLIER = NOON - 400 * 86400


def on_its_own_clock(in_memory):
    in_memory.trial.now = lambda: in_memory.now
    in_memory.trial.fix_resolution()
    return in_memory


@pytest.fixture
def in_memory(open_in_memory):
    return on_its_own_clock(open_in_memory())


@pytest.fixture
def load(in_memory, tmp_path):
    def load(content, name="a.csv", **hints):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return import_file(in_memory.trial, path, Hints(**hints))

    return load


def table(rows, **shared):
    rows = [row | shared for row in rows]
    return "".join(",".join(map(str, cells)) + "\n" for cells in [rows[0], *map(dict.values, rows)])


def meter(start, levels, step_s=60):
    return table([{"time": start + i * step_s, "laeq": level} for i, level in enumerate(levels)])


def outcome(report):
    assert report.error is None
    return report.accepted, report.duplicate, report.rejected


def stored(in_memory, *columns):
    with in_memory.trial.database.read() as connection:
        rows = list(export_readings.rows(connection))
    return [tuple(row[export_readings.COLUMNS.index(name)] for name in columns) for row in rows]


@pytest.mark.parametrize(
    "content",
    [
        "time,lat,lon,laeq_db\n1742563800,45.75,4.83,61.5\n",
        gzip.compress(b"TIMESTAMP,Latitude,Longitude,Leq\r\n1742563800000,45.75,4.83,61.5"),
        "Relevé\n\nDate;Time;Lat;Lon;LAeq [dB]\n;;;;\n21.03.2025;13:30;45,75;4,83;61,5\n".encode(
            "cp1252"
        ),
        "Time\tY\tX\tLevel\n3/21/2025 1:30 PM\t45.75\t4.83\t61.5 dB(A)\n".encode("utf-16"),
        '{"type":"Feature","geometry":{"type":"Point","coordinates":[4.83,45.75,170]},'
        '"properties":{"Time":"2025-03-21T14:30:00+01:00","LAeq":"61,5"}}\n',
        '{"features":[{"geometry":null,"properties":'
        '{"time":1742563800,"lat":45.75,"lng":4.83,"dba":61.5}}]}'.encode("utf-8-sig"),
    ],
    ids=range(6),
)
def test_a_file_saved_another_way_gives_the_clean_result(load, in_memory, content):
    assert outcome(load(content, zone=UTC)) == (1, 0, {})
    assert stored(in_memory, "time", "lat", "lon", "laeq_db") == [(1742563800, 45.75, 4.83, 61.5)]


def test_sensor_community_rows_are_utc_and_last_since_the_one_before(load, in_memory):
    header = "sensor_id;sensor_type;location;lat;lon;timestamp;noise_LAeq;noise_LA_min;noise_LA01\n"
    rows = [
        f"7;DNMS;3;48.8;9.2;2025-03-21T13:{at};52.1;40;\n" for at in ("30:00", "32:25", "34:50")
    ]
    lone = "8;DNMS;4;48.9;9.2;2025-03-21T13:30:00;60;40;\n"
    assert outcome(load(header + "".join(rows) + lone)) == (4, 0, {})
    assert stored(in_memory, "user", "time", "duration_s") == [
        *(("7", 1742563800 + 145 * step, 145) for step in (-1, 0, 1)),
        ("8", 1742563800 - 150, 150),
    ]


@pytest.mark.parametrize(
    ("content", "duration_s"),
    [
        (meter(EARLIER, [50] * 4) + f"{EARLIER + 9000},50\n", 60),
        (meter(EARLIER, [50] * 4, 0.125), 0.125),
        (meter(EARLIER, [50] * 4, 7200), 900),
        (table(walk(EARLIER, 50)[::10]), 1),
        (f"time,laeq,Duration (min)\n{EARLIER},50,5\n", 300),
        (f"time,laeq,duration\n{EARLIER},50,00:01:30\n", 90),
    ],
    ids=range(6),
)
def test_a_rows_length_comes_from_the_file_or_a_meters_spacing(
    load, in_memory, content, duration_s
):
    load(content, lat=45.7, lon=4.8)
    assert set(stored(in_memory, "duration_s")) == {(duration_s,)}


def test_bad_rows_are_counted_by_reason_with_their_lines(load):
    rows = walk(EARLIER, 30)
    faults = [
        *({"laeq_db": "loud"}, {"lat": "NA"}, {"lat": "north"}, {"time": "soon"}, {"lon": 0.0}),
        *({"time": NOON + 7200}, {"accuracy_m": 51}, {"laeq_db": "61,5"}, *[{"laeq_db": 0}] * 6),
    ]
    for row, fault in zip(rows[3:], faults, strict=False):
        row.update(fault)
    report = load("A title\n" + table(rows))
    assert (report.accepted, report.rejected["bad_level"]) == (16, 7)
    assert report.first_lines == {
        "bad_level": [6, 14, 15, 16, 17],
        "no_fix": [7],
        "bad_position": [8],
        "bad_time": [9],
        "jump": [10],
        "future": [11],
        "poor_fix": [12],
        "malformed": [13],
    }


def test_a_bad_feature_costs_no_other(load):
    def feature(step, level=60, geometry="Point", coordinates=(4.8, 45.7)):
        shape = geometry and {"type": geometry, "coordinates": coordinates}
        return {"geometry": shape, "properties": {"time": EARLIER + step, "laeq": level}}

    line = feature(3, geometry="LineString", coordinates=[[4.8, 45.7], [4.9, 45.8]])
    features = [feature(0), feature(1, float("inf")), feature(2, geometry=None), line, 7]
    report = load(json.dumps({"features": features}))
    assert (report.accepted, report.lines_are) == (1, "feature")
    assert report.first_lines == dict(bad_level=[2], no_fix=[3], bad_position=[4], malformed=[5])  # noqa: C408


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (meter(EARLIER, [50]), "--lat and --lon"),
        ("time,lat,lon,loudness\n", "--level-column"),
        (table([*walk(EARLIER, 9), reading("2025-03-21 10:00")]), "--time-zone"),
        (table([*walk(EARLIER, 9), reading("01/02/2025 10:00Z")]), "--date-order"),
        (gzip.compress(table(walk(EARLIER, 900)).encode())[:-20], "cut short"),
        ('{"features":[{"properties":{"time":1,"laeq":2}},{"prop', "cut short"),
        ('{"features":[{"properties":{"name":"a park"}}]}', "'name'.*--time-column"),
        ("[{}]", "is not GeoJSON"),
    ],
    ids=range(9),
)
def test_a_broken_or_ambiguous_file_is_named_and_stores_nothing(load, in_memory, content, cause):
    with pytest.raises(ValueError, match=rf"a\.csv.*{cause}"):
        raise ValueError(load(content).error)
    assert in_memory.trial.reading_count() == 0


def test_a_gzip_file_past_the_limit_is_refused_unread(load, monkeypatch):
    assert "100 times its size" in load(gzip.compress(b"\n" * 2**20) * 500).error
    monkeypatch.setattr(sources, "MAX_GUNZIPPED_BYTES", 2**20)
    assert "limit of 1 MB" in load(gzip.compress(b"\n" * 2**19) * 3).error


def test_folders_are_searched_and_an_unpacked_export_is_one_recording(tmp_path, in_memory):
    export = tmp_path / "in" / "march" / "export"
    export.mkdir(parents=True)
    point = {"geometry": {"coordinates": [4.8, 45.7]}}
    point["properties"] = {"leq_utc": EARLIER * 1000, "leq_mean": 60}
    (export / "track.geojson").write_text(json.dumps({"features": [point]}))
    (export / "meta.properties").write_text("uuid=phone-1\n")
    with zipfile.ZipFile(tmp_path / "in" / "same.ZIP", "w") as archive:
        for file in export.iterdir():
            archive.write(file, file.name)
    for ignored in ("README.txt", "._same.ZIP"):
        (tmp_path / "in" / ignored).touch()
    (export.parent / "loop").symlink_to(tmp_path / "in")
    found = [*find_sources(tmp_path / "in"), *find_sources(export / "track.geojson")]
    reports = [import_file(in_memory.trial, path, Hints()) for path in found]
    assert [(r.accepted, r.duplicate, *r.users) for r in reports] == [
        (1, 0, "phone-1"),
        *[(0, 1, "phone-1")] * 2,
    ]


def test_rows_in_any_order_are_judged_as_one_track(load, monkeypatch):
    monkeypatch.setattr(importing, "ROWS_PER_TRANSACTION", 20)
    rows = [row | {"user": user} for user in ("ann", "bo") for row in walk(EARLIER, 101)]
    for at in (20, 59, 100):
        rows[at]["lat"] = 48
    random.Random(0).shuffle(rows)
    assert outcome(load(table(rows))) == (199, 0, {"jump": 3})
    assert outcome(load(table(rows[::-1]))) == (0, 199, {"jump": 3})


class TestIdentity:
    def test_any_id_becomes_a_stable_user_without_a_login(self, load, in_memory):
        ids = ["ann", "Zoë K", "Zoe K", "../+/#", "=cmd()", "x" * 200]
        content = table([reading(EARLIER, user=name) for name in ids])
        names = load(content).users
        assert len(names) == len(ids)
        assert "ann" in names
        assert all(map(is_user_name, names))
        assert outcome(load(content, "renamed.csv")) == (0, len(ids), {})
        with in_memory.trial.database.read() as connection:
            assert not Roster(in_memory.trial).accounts(connection).users

    def test_two_walks_at_the_same_times_stay_apart_and_one_that_grew_is_known(self, load):
        assert outcome(load(table(walk(EARLIER, 5)))) == (5, 0, {})
        assert outcome(load(table(walk(EARLIER, 5, 3000)))) == (5, 0, {})
        assert outcome(load(table(walk(EARLIER, 8)), "renamed.csv")) == (3, 5, {})

    def test_meters_side_by_side_stay_apart_and_one_meters_files_join(self, load, in_memory):
        here = {"lat": 45.7, "lon": 4.8}
        for expected in ((3, 0, {}), (0, 3, {})):
            assert outcome(load(meter(EARLIER, [50, 51, 52]), **here)) == expected
            assert outcome(load(meter(EARLIER, [53, 54, 55]), **here)) == expected
            assert outcome(load(meter(EARLIER, [50, 51, 52]), lat=45.8, lon=4.8)) == expected
        assert outcome(load(meter(EARLIER + 120, [55, 56, 57]), **here)) == (2, 1, {})
        assert len(set(stored(in_memory, "user"))) == 3

    def test_an_id_is_the_same_in_any_format_and_code_page(self, load):
        point = reading(EARLIER, user="Zoé")
        document = json.dumps({"features": [{"properties": point}]}, ensure_ascii=False)
        assert outcome(load(table([point]))) == (1, 0, {})
        assert outcome(load(document.encode("cp1252"))) == (0, 1, {})

    def test_the_flag_overrides_the_file(self, load):
        assert load(table(walk(EARLIER, 2), user="ann"), user="bo").users == ["bo"]

    def test_several_devices_with_no_column_for_them_are_pointed_out(self, load):
        report = load(table([reading(EARLIER), reading(EARLIER, 900, laeq_db=70)]))
        assert "row 3" in report.notes[0]
        assert "--user-column" in report.notes[0]

    def test_a_device_with_no_sound_row_is_no_user(self, load, in_memory):
        load(table([reading(EARLIER, user="ann"), reading(EARLIER, laeq_db=0, user="bo")]))
        assert [user["user"] for user in Roster(in_memory.trial).listing()] == ["ann"]


class TestBesideLiveUsers:
    @pytest.mark.parametrize("start", [EARLIER, NOON + 600])
    def test_an_import_is_no_sign_of_life_and_makes_no_jump(self, load, in_memory, start):
        in_memory.upload("ann", walk(NOON, 5))
        seen, in_memory.now = in_memory.now, in_memory.now + 100
        far_away = table(walk(start, 300, 20_000), user="ann")
        assert outcome(load(far_away)) == (300, 0, {})
        assert Roster(in_memory.trial).listing()[0]["last_seen"] == seen
        assert in_memory.upload("ann", [reading(NOON + 901)])["accepted"] == 1
        assert outcome(load(far_away)) == (0, 300, {})

    def test_an_import_earns_nothing_and_takes_nothing_from_others(self, open_in_memory, tmp_path):
        (tmp_path / "a.csv").write_text(table(walk(NOON + 100, 600), user="ann"))
        quotas = []
        for importing_too in (False, True):
            in_memory = on_its_own_clock(open_in_memory())
            if importing_too:
                assert import_file(in_memory.trial, tmp_path / "a.csv", Hints()).accepted == 600
            in_memory.demand("ann", 600)
            in_memory.upload("bo", walk(NOON, 60))
            quotas.append(in_memory.close())
        assert quotas[0] == quotas[1]
        assert quotas[1]["ann"]["quota_s"] == 0

    def test_in_the_field_the_future_begins_now(self, open_in_memory, tmp_path):
        now = round(time.time())
        (tmp_path / "a.csv").write_text(table([reading(now), reading(now + 3600)]))
        report = import_file(open_in_memory().trial, tmp_path / "a.csv", Hints())
        assert outcome(report) == (1, 0, {"future": 1})


def test_a_gain_that_cannot_be_read_gets_a_note(in_memory, tmp_path):
    rows = (
        f"{EARLIER + n},45.75,4.83,60,{gain}" for n, gain in enumerate(("", "3", "high", "n/a"))
    )
    (path := tmp_path / "walk.csv").write_text("\n".join(["time,lat,lon,laeq,gain", *rows]))
    report = import_file(on_its_own_clock(in_memory).trial, path, Hints())
    assert report.accepted == 4
    assert "the gain in row 4 is not a number" in " ".join(report.notes)


@pytest.mark.parametrize(("second", "is_told"), [("Ann", True), ("bob", False)])
def test_names_that_differ_only_in_capitals_are_told_of(load, second, is_told):
    rows = [reading(EARLIER, 0) | {"user": name} for name in ("ann", second)]
    report = load(table(rows))
    assert report.users == sorted(["ann", second])
    assert ("Ann and ann differ only in capitals" in " ".join(report.notes)) == is_told
