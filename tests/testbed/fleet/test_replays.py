import math
import shutil
from datetime import UTC

import pytest

from hubbub.errors import InputError
from hubbub.recordings.fields import Hints
from testbed.fleet.replays import Replay
from tests.support.recordings import recording

NOON = 1_505_217_600
METER = "time,laeq\n2017-09-12 12:00,50\n2017-09-12 12:01,51\n2017-09-12 12:02,52\n"


def people(path, notes=None, **hints):
    return Replay(path, Hints(**hints)).people(1, ([] if notes is None else notes).append)


def test_a_device_is_one_person_across_files_and_an_unreadable_cell_stays_a_fault(tmp_path):
    head = "device,time,lat,lon,laeq,accuracy,duration\n"
    (tmp_path / "a.csv").write_text(f"{head}ada,{NOON + 9},45,4,60,,\nbo,{NOON},45,4,61,bad,bad\n")
    (tmp_path / "b.csv").write_text(f"{head}ada,{NOON},45,4,62,5,2\nTotal,,,,62,,\n")
    ada, bo = (each.readings(0, math.inf).messages() for each in people(tmp_path))
    assert [(r.time, r.laeq_db, r.duration_s) for r in ada] == [(NOON, 62, 2), (NOON + 9, 60, None)]
    assert (bo[0].accuracy_m, bo[0].duration_s) == (1e9, 0)


def test_a_meters_table_is_asked_for_what_it_lacks_and_its_rows_last_their_spacing(tmp_path):
    (path := tmp_path / "meter.csv").write_text(METER)
    with pytest.raises(InputError, match="--lat and --lon"):
        people(path)
    with pytest.raises(InputError, match="--time-zone"):
        people(path, lat=45, lon=4)
    [meter] = people(path, notes := [], lat=45, lon=4, zone=UTC)
    assert list(meter.recorded.time - NOON) == [0, 60, 120]
    assert list(meter.recorded.duration_s) == [60] * 3
    assert "each was taken to last 60 s" in notes[0]


def test_a_stray_file_beside_exports_is_named_and_a_broken_export_stops_the_replay(tmp_path):
    shutil.copy(recording("noisecapture/two-dimensional.zip"), tmp_path)
    (tmp_path / "outcome.json").write_text('{"phones": 1}')
    [walker] = people(tmp_path, notes := [])
    assert len(walker.recorded) == 23
    assert "outcome.json" in notes[0]
    (tmp_path / "cut.zip").write_bytes(b"PK")
    with pytest.raises(InputError, match=r"cut\.zip is not a sound zip"):
        people(tmp_path)
