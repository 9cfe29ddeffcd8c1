"""Inputs that once crashed a parser, stalled it or were misread."""

import json
import math
import struct
import zipfile
from threading import Event

import numpy as np
import pytest

from hubbub.errors import InputError
from hubbub.recordings.noisecapture import read_tracks
from hubbub.tables.reading import Column, open_table
from sensor_node.gps.reports import CORRUPT, GpsdDecoder
from sensor_node.troubles import Troubles
from sensor_node.wav import WavFile
from tests.fuzz.exports import TRACK, zipped
from tests.support.inputs.sounds import tone, write_wav


def test_a_deeply_nested_gpsd_line_is_skipped():
    troubles = Troubles()
    assert list(GpsdDecoder(troubles).decode(b'{"class":"TPV","x":' + b"[" * 60_000)) == []
    assert troubles.counts == {CORRUPT: 1}


def test_a_wav_frame_that_its_channels_do_not_divide_is_refused(tmp_path):
    path = write_wav(tmp_path / "a.wav", np.tile(tone(1.2), (9, 1)).T)
    data = bytearray(path.read_bytes())
    struct.pack_into("<H", data, 32, 19)
    path.write_bytes(data)
    with pytest.raises(InputError, match="header is damaged"):
        WavFile(path, paced=False)


@pytest.mark.parametrize("scale", [1e200, 1.7e308])
def test_a_second_of_vast_samples_has_no_level_and_spoils_no_other(tmp_path, scale):
    path = write_wav(tmp_path / "a.wav", np.r_[tone(1) * scale, tone(1)], bits=64, coding=3)
    levels = [second.level_db for second in WavFile(path, paced=False).seconds(Event())]
    assert levels == pytest.approx([-math.inf, -29.01], abs=0.02)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped(json.dumps(TRACK), inside="é/").replace("é".encode(), b"\xff\xff"), "sound zip"),
        (zipped(json.dumps(TRACK), method=zipfile.ZIP_BZIP2), "not packed with Deflate"),
        (zipped(json.dumps(TRACK), method=zipfile.ZIP_LZMA), "not packed with Deflate"),
    ],
    ids=["name", "bzip2", "lzma"],
)
def test_a_zip_that_cannot_be_unpacked_safely_is_named(tmp_path, content, cause):
    (path := tmp_path / "a.zip").write_bytes(content)
    with pytest.raises(InputError, match=rf"a\.zip.*{cause}"):
        list(read_tracks(path))


def test_any_amount_of_space_may_stand_between_features(tmp_path):
    features = ("," + " " * 600_000).join(map(json.dumps, TRACK["features"]))
    (path := tmp_path / "a.zip").write_bytes(zipped(f'{{"features":[{features}]}}'))
    [track] = read_tracks(path)
    assert len(track.readings) == len(TRACK["features"])


def test_an_overlong_line_is_not_read_as_two_rows(tmp_path):
    (path := tmp_path / "a.csv").write_text("a,b\n1,2" + "," * 2**20 + "3,4\n")
    with (
        pytest.raises(InputError, match="row 2: is past the limit of 1,048,576 characters"),
        open_table(path, [Column("a"), Column("b")]) as table,
    ):
        list(table.rows(skip=lambda _: None))


@pytest.mark.parametrize("spelling", [b'"device-1"', b" 'device-1'\t"])
def test_a_quoted_uuid_names_the_same_device(tmp_path, spelling):
    (path := tmp_path / "a.zip").write_bytes(zipped(json.dumps(TRACK), b"uuid=" + spelling))
    assert [track.recorded_id for track in read_tracks(path)] == ["device-1"]


@pytest.mark.parametrize("above", ["", '"A title with one quote\n'])
def test_a_line_break_in_a_title_is_part_of_the_header(tmp_path, above):
    (path := tmp_path / "a.csv").write_text(above + 'a,"level\n(dB)",b\n1,60,2\n')
    with open_table(path, [Column("level"), Column("b")]) as table:
        assert [(table.line, *row) for row in table.rows()] == [(3 + bool(above), "60", "2")]
