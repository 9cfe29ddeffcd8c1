import json
import os
import sys
from ctypes.util import find_library
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from subprocess import PIPE
from threading import Event
from types import SimpleNamespace

import numpy as np
import pytest

from provider.system.child_process import tethered
from sensor_node import microphone
from sensor_node.meter import MEMS_DBFS, sound_level_db
from sensor_node.troubles import Troubles
from tests.support.inputs.sounds import tone
from tests.support.servers.served import HUBBUB


class FakePortAudio:
    """Like the real one, it sees a new device only when restarted. Each take ends in a stall."""

    class PortAudioError(Exception):
        pass

    def __init__(self, takes, overflow_at=None):
        self._takes, self._overflow_at = iter(takes), overflow_at
        self.open_streams = 0
        self._initialize()

    def _terminate(self):
        assert self.open_streams == 0

    def _initialize(self):
        self._take = next(self._takes)

    def query_devices(self, device=None, kind=None):
        if kind:
            raise self.PortAudioError("Error querying device -1")
        return [] if self._take is None else [{"index": 0, "max_input_channels": 2}]

    def check_input_settings(self, device, channels, samplerate):
        if samplerate != 44_100:
            raise self.PortAudioError("Invalid sample rate")

    def InputStream(self, *, blocksize, callback, channels, **_):  # noqa: N802
        def start():
            frames = np.c_[0 * self._take, self._take].astype(np.float32)[:, :channels]
            for index, first in enumerate(range(0, len(frames), blocksize)):
                status = SimpleNamespace(input_overflow=index == self._overflow_at)
                callback(frames[first : first + blocksize], blocksize, None, status)

        def close():
            self.open_streams -= 1

        self.open_streams += 1
        return SimpleNamespace(start=start, close=close)


@pytest.fixture
def listen(monkeypatch):
    monkeypatch.setattr(microphone, "_RETRY_S", 0)
    monkeypatch.setattr(microphone, "_STALL_S", 0.01)

    def levels(count, *takes, **options):
        monkeypatch.setitem(sys.modules, "sounddevice", FakePortAudio(takes, **options))
        seconds = microphone.Microphone(None, Troubles()).seconds(Event())
        return [s and round(sound_level_db(s, MEMS_DBFS), 1) for s in islice(seconds, count)]

    return levels


def sound(seconds, dbfs=-26):
    return tone(seconds, dbfs, rate_hz=44_100)


def test_the_first_tenth_of_a_second_is_dropped(listen):
    assert listen(1, np.r_[sound(0.1, dbfs=0), sound(1)]) == [94]


def test_it_recovers_from_being_unplugged_and_says_so_once(listen, caplog):
    heard = listen(5, None, sound(1.5), None, sound(1.5, dbfs=-46))
    assert heard == [None, 94, None, None, 74]
    assert caplog.text.count("plug it in") == 1


def test_a_second_with_lost_samples_is_given_up(listen):
    assert listen(1, np.r_[sound(0.5), sound(1, dbfs=-46)], overflow_at=2) == [74]


def test_the_real_portaudio_reads_an_i2s_stream_through_alsa(tmp_path):
    if sys.platform != "linux" or not find_library("portaudio"):
        pytest.skip("PortAudio with ALSA is not installed (Debian package libportaudio2)")
    with_offset = tone(30) - 0.05
    (np.c_[with_offset, 0 * with_offset] * 2**31).astype("<i4").tofile(tmp_path / "i2s.raw")
    (tmp_path / ".asoundrc").write_text(
        'pcm.source { type file; slave.pcm { type null }; file "/dev/null"; format raw; '
        f'infile "{tmp_path}/i2s.raw" }}\n'
        "pcm.recorded { type plug; slave { pcm source; format S32_LE; channels 2; rate 48000 } }\n"
    )
    command = [*HUBBUB, "node", "--print", "--microphone", "recorded", "--state", str(tmp_path)]
    with tethered(command, env=os.environ | {"HOME": str(tmp_path)}, stdout=PIPE) as node:
        assert json.loads(node.stdout.readline())["laeq_db"] == pytest.approx(94, abs=0.05)
        node.kill()
        node.stdout.close()


def test_sounddevice_still_has_the_private_calls_that_list_devices_anew():
    """The stand-in above has them whatever a release does. An import would start PortAudio."""
    lines = Path(find_spec("sounddevice").origin).read_text(encoding="utf-8").splitlines()
    assert {"def _terminate():", "def _initialize():"} <= set(lines)
