import struct
from threading import Event

import numpy as np
import pytest

from hubbub.acoustics.levels import energy_mean
from hubbub.errors import HubbubError, InputError
from sensor_node.meter import MEMS_DBFS, measure_sensitivity, sound_level_db
from sensor_node.wav import WavFile
from tests.support.inputs.sounds import tone, write_wav
from tests.support.recordings import recording


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sound.wav"


def seconds(path, **options):
    return list(WavFile(path, paced=False, **options).seconds(Event()))


def levels(path, **options):
    return [sound_level_db(second, MEMS_DBFS) for second in seconds(path, **options)]


def test_speech_gives_its_listed_level():
    heard = [second.level_db for second in seconds(recording("speech.wav"))]
    assert energy_mean(heard) == pytest.approx(-33.76, abs=0.1)


@pytest.mark.parametrize("extensible", [False, True])
@pytest.mark.parametrize(("bits", "coding"), [(16, 1), (24, 1), (32, 1), (32, 3), (64, 3)])
def test_minus_26_dbfs_is_94_db_in_every_format(path, bits, coding, extensible):
    write_wav(path, tone(2.5), bits=bits, coding=coding, extensible=extensible)
    assert levels(path) == pytest.approx([94, 94], abs=0.02)


@pytest.mark.parametrize("other", [0, 1e-4, 1])
@pytest.mark.parametrize("side", [1, -1])
def test_a_silent_channel_costs_no_level(path, side, other):
    write_wav(path, np.c_[tone(1), -other * tone(1)][:, ::side], bits=32)
    assert levels(path) == pytest.approx([94], abs=0.02)


def test_a_channel_can_be_chosen(path):
    write_wav(path, np.c_[tone(1), tone(1, dbfs=-56)], bits=24)
    assert levels(path, channel=2) == pytest.approx([64], abs=0.02)
    with pytest.raises(InputError, match="from 1 to 2"):
        levels(path, channel=3)


def test_a_dc_offset_is_not_heard_even_in_the_first_second(path):
    write_wav(path, tone(2, dbfs=-85) - 0.06, bits=32)
    assert levels(path) == pytest.approx([35, 35], abs=0.05)


@pytest.mark.parametrize("fault", [0, 0.05, np.nan, np.inf])
def test_a_dead_second_has_no_level_and_spoils_no_other(path, fault):
    write_wav(path, np.r_[tone(1), np.full(48_000, fault), tone(1)], bits=32, coding=3)
    assert levels(path) == pytest.approx([94, -np.inf, 94], abs=0.02)


def test_a_recording_that_was_cut_off_gives_what_is_there(path):
    path.write_bytes(write_wav(path, tone(3)).read_bytes()[:-1001])
    assert len(levels(path)) == 2


@pytest.mark.parametrize("kind", [b"RIFF", b"RF64"])
def test_a_recording_whose_sizes_were_never_filled_in_is_read_whole(path, kind):
    """libsndfile finds no sound in these, which is why the header is not left to it."""
    data = bytearray(write_wav(path, tone(2)).read_bytes())
    struct.pack_into("<4sI", data, 0, kind, 0)
    struct.pack_into("<I", data, data.index(b"data") + 4, 0)
    path.write_bytes(data)
    assert levels(path) == pytest.approx([94, 94], abs=0.02)


def test_24_bits_at_the_top_of_32_give_their_level(path):
    """libsndfile takes these for samples of three bytes, and hears 24 dB too much."""
    data = bytearray(write_wav(path, tone(1), bits=32).read_bytes())
    struct.pack_into("<H", data, 34, 24)
    path.write_bytes(data)
    assert levels(path) == pytest.approx([94], abs=0.02)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bits": 8}, "8-bit PCM"),
        ({"bits": 8, "coding": 7}, "µ-law"),
        ({"rate_hz": 16_000}, "16000 Hz"),
        ({"rate_hz": 96_000}, "less than the one second"),
    ],
)
def test_an_unsupported_wav_is_named(path, options, cause):
    with pytest.raises(InputError, match=f"sound.wav: .*{cause}"):
        levels(write_wav(path, tone(1), **options))


def test_a_header_cut_anywhere_is_bad_input(path):
    whole = write_wav(path, tone(1), extensible=True).read_bytes()
    for length in range(90):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError):
            levels(path)


@pytest.mark.parametrize(
    ("sound", "cause"),
    [
        (0 * tone(2), "silent"),
        (np.clip(tone(2, dbfs=6), -1, 1), "clips"),
        (np.r_[tone(1), tone(1, dbfs=-30)], "moved by 4.0 dB"),
        (tone(2, dbfs=-90), "not believable"),
    ],
)
def test_calibration_refuses_a_sound_that_cannot_be_the_reference(path, sound, cause):
    with pytest.raises(HubbubError, match=cause):
        measure_sensitivity(seconds(write_wav(path, sound, bits=24)), 94)


def narrow_wav(path, samples, bits, container, layout):
    """Samples of `bits` in wider containers, under a plain header."""
    whole = np.round(samples * (2 ** (bits - 1) - 1)).astype(np.int64)
    whole = {"top": whole << container - bits, "extended": whole, "padded": whole % 2**bits}[layout]
    data = bytearray(
        write_wav(path, whole / (2 ** (container - 1) - 1), bits=container).read_bytes()
    )
    struct.pack_into("<H", data, 34, bits)
    path.write_bytes(data)


@pytest.mark.parametrize("layout", ["top", "extended", "padded"])
@pytest.mark.parametrize(("bits", "container"), [(24, 32), (20, 24), (20, 32)])
@pytest.mark.parametrize("dbfs", [-26, -76])
def test_narrow_samples_read_true_wherever_they_lie(path, bits, container, layout, dbfs):
    narrow_wav(path, tone(1, dbfs), bits, container, layout)
    assert levels(path) == pytest.approx([120 + dbfs], abs=0.05)


def test_a_silent_start_does_not_hide_where_samples_lie(path):
    narrow_wav(path, np.r_[np.zeros(6 * 48_000), tone(2)], 24, 32, "extended")
    assert levels(path)[-1] == pytest.approx(94, abs=0.02)


@pytest.mark.parametrize(("dbfs", "warnings"), [(-26, 0), (-76, 1)])
def test_samples_that_could_lie_either_way_get_a_warning(path, caplog, dbfs, warnings):
    narrow_wav(path, tone(1, dbfs), 24, 32, "top")
    levels(path)
    assert caplog.text.count("48 dB too low") == warnings


@pytest.mark.parametrize("kind", [b"RF64", b"BW64"])
def test_what_follows_the_sound_in_a_long_format_file_is_not_heard(path, kind):
    head, _, sound = write_wav(path, tone(1)).read_bytes()[12:].partition(b"data")
    sizes = struct.pack("<4sIQQQI", b"ds64", 28, 0, len(sound) - 4, 48_000, 0)
    notes = struct.pack("<4sI", b"iXML", 200_000) + b"<a/>" * 50_000
    unknown = b"\xff" * 4
    path.write_bytes(
        kind + unknown + b"WAVE" + sizes + head + b"data" + unknown + sound[4:] + notes
    )
    assert levels(path) == pytest.approx([94], abs=0.02)


def test_a_field_recorders_32_khz_is_read(path):
    write_wav(path, tone(1, rate_hz=32_000), rate_hz=32_000)
    assert levels(path) == pytest.approx([94], abs=0.02)
