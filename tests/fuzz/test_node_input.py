"""Whatever a receiver says or a WAV file holds, the node gets sound values or one plain line."""

import math
import struct
from threading import Event

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hubbub.errors import InputError
from hubbub.units import DAY_S
from sensor_node.gps.log import read_epochs
from sensor_node.gps.reports import GpsdDecoder, NmeaDecoder
from sensor_node.troubles import Troubles
from sensor_node.wav import WavFile
from tests.fuzz.damage import as_json, fuzz, spoilt_bytes, spoilt_document, spoilt_json
from tests.support.inputs.sounds import gga, sentence, tone, write_wav

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

BODIES = [
    "GNGGA,120000,4545.4680,N,00449.9200,E,1,08,1.2,170.0,M,48.0,M,,",
    "GPRMC,120001.50,A,4545.4680,N,00449.9200,E,0.1,54.7,211226,,,A",
    "GPGLL,4545.4680,N,00449.9200,E,120002,A,A",
]
FIELDS = st.sampled_from(
    [
        *("", "0", "-1", "nan", "inf", "1e999", "1_0", "9" * 5000, "A", "V", "S", "W", "."),
        *("9000.0", "9000.1", "18000", "0000", "235960.9", "240000", "290200", "010169", "311268"),
    ]
)
# Most damage fails the checksum, so these have a sound one round spoilt fields.
SENTENCES = st.one_of(
    *(
        spoilt_document(body.split(","), FIELDS).map(lambda fields: sentence(",".join(fields)))
        for body in BODIES
    ),
    spoilt_bytes(b"".join(map(sentence, BODIES))),
)
TPV = {"class": "TPV", "mode": 3, "status": 1, "time": "2026-12-21T12:00:00.000Z"}
TPV |= {"lat": 45.7578, "lon": 4.832, "eph": 0, "epx": 3, "epy": 4, "other": [1]}
TIMES = st.sampled_from(
    ["0001-01-01T00:00:00", "9999-12-31T23:59:59-23:59", "2016-12-31T23:59:60Z"]
)


def check_fix(fix):
    if fix:
        assert abs(fix.lat) <= 90
        assert abs(fix.lon) <= 180
        assert fix.accuracy_m is None or 0 < fix.accuracy_m < math.inf


def check_stream(decoder, data, sound):
    for line in data.split(b"\n"):
        for report in decoder.decode(line):
            check_fix(report.fix)
            assert 0 <= (report.time_of_day_s or 0) <= DAY_S + 1
    [report] = decoder.decode(sound)
    assert (*report.fix[:2], report.time_of_day_s) == pytest.approx((45.7578, 4.832, 43_200))


@fuzz(200)
@given(SENTENCES)
def test_spoilt_nmea_gives_a_place_on_earth_or_none(data):
    check_stream(NmeaDecoder(Troubles()), data, gga())


@fuzz(200)
@given(spoilt_json(TPV) | spoilt_document(TPV, TIMES).map(as_json))
def test_spoilt_gpsd_reports_give_a_place_on_earth_or_none(data):
    check_stream(GpsdDecoder(Troubles()), data, as_json(TPV))


@fuzz(60)
@given(st.lists(SENTENCES, max_size=5))
def test_a_spoilt_log_keeps_its_sound_fix(tmp_path, lines):
    path = tmp_path / "walk.nmea"
    path.write_bytes(b"\n".join([gga(), *lines]))
    epochs = read_epochs(path, Troubles())
    assert epochs[0].fix[:2] == pytest.approx((45.7578, 4.832))
    for epoch in epochs:
        check_fix(epoch.fix)
        assert math.isfinite(epoch.time + epoch.elapsed_s)


def check_wav(path):
    try:
        wav = WavFile(path, paced=False)
    except InputError as error:
        refusal = str(error)
    else:
        levels = [second.level_db for second in wav.seconds(Event())]
        assert levels
        assert all(level < math.inf for level in levels)
        return
    assert refusal.startswith(f"{path}: ")
    assert refusal.isprintable()


@fuzz(80)
@given(st.data())
def test_a_spoilt_wav_header_is_measured_or_refused(tmp_path, data):
    path = write_wav(tmp_path / "a.wav", tone(1.1), extensible=data.draw(st.booleans()))
    whole = path.read_bytes()
    path.write_bytes(data.draw(spoilt_bytes(whole[:80])) + whole[80:])
    check_wav(path)


@fuzz(80)
@given(
    coding=st.sampled_from([1, 3, 3, 2, 0xFFFE]),
    channels=st.sampled_from([1, 2, 9, 0, 33]),
    rate_hz=st.sampled_from([44_100, 48_000, 0, 2**32 - 1]),
    width=st.sampled_from([8, 4, 3, 2, 0]),
    spare_bytes=st.sampled_from([0, 0, 1]),
    seed=st.integers(0, 9),
)
def test_any_format_over_random_bytes_is_measured_or_refused(
    tmp_path, coding, channels, rate_hz, width, spare_bytes, seed
):
    frame_bytes = channels * width + spare_bytes
    form = struct.pack("<IHHIIHH", 16, coding, channels, rate_hz, 0, frame_bytes, 8 * width)
    # Odd seeds give floats that are all finite, and some of them vast.
    noise = np.random.default_rng(seed).integers(0, 127 if seed % 2 else 256, 2**20, np.uint8)
    path = tmp_path / "a.wav"
    path.write_bytes(b"RIFF\0\0\0\0WAVEfmt " + form + b"data\0\0\0\0" + noise.tobytes())
    check_wav(path)
