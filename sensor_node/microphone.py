"""A microphone through PortAudio, opened again for as long as it takes whenever it fails."""

import queue
from collections.abc import Iterator
from contextlib import closing
from threading import Event
from time import monotonic
from typing import Any

from hubbub.errors import HubbubError, InputError
from sensor_node.meter import LevelMeter, Samples, Second
from sensor_node.troubles import Troubles

# I2S microphones give rubbish while they wake.
_WARM_UP_S = 0.1
_BLOCKS_PER_S = 4
_QUEUED_BLOCKS = 10 * _BLOCKS_PER_S
_STALL_S = 3.0
_RETRY_S = 2.0
_RATES_HZ = (48_000, 44_100)
_ABSENT = "microphone failures"


def _portaudio() -> Any:
    try:
        import sounddevice
    except OSError:
        raise HubbubError("PortAudio is missing: run `sudo apt install libportaudio2`") from None
    return sounddevice


def list_microphones() -> list[str]:
    devices = _portaudio().query_devices()
    return [f"{each['index']}  {each['name']}" for each in devices if each["max_input_channels"]]


class Microphone:
    """`device` is a number or part of a name. Without it: the default input, or else the first."""

    def __init__(self, device: str | None, troubles: Troubles, channel: int | None = None) -> None:
        self._audio = _portaudio()
        self._device = int(device) if device and device.isdecimal() else device
        self._troubles, self._channel = troubles, channel

    def seconds(self, stop: Event) -> Iterator[Second | None]:
        """None stands for a failed try, so that the caller can tell waiting from hanging."""
        while not stop.is_set():
            try:
                yield from self._listen(stop)
            except InputError:
                raise
            except (self._audio.PortAudioError, ValueError, TimeoutError) as error:
                self._troubles.note(
                    _ABSENT,
                    f"no sound from a microphone ({' '.join(str(error).split())}): plug it in, "
                    "or pick one from `hubbub node --list-microphones` with --microphone",
                )
                yield None
                if not stop.wait(_RETRY_S):
                    # PortAudio lists the devices only as it starts.
                    self._audio._terminate()
                    self._audio._initialize()

    def _choose(self) -> tuple[int, int, int]:
        """The device's number, its channels and its sample rate."""
        try:
            found = self._audio.query_devices(self._device, "input")
        except self._audio.PortAudioError:
            if self._device is not None:
                raise
            inputs = [each for each in self._audio.query_devices() if each["max_input_channels"]]
            if not inputs:
                raise ValueError("there is no input device") from None
            found = inputs[0]
        # Both sides of an I2S pair: asked for one, ALSA may mix the silent one in, at -6 dB.
        channels = min(found["max_input_channels"], max(2, self._channel or 0))
        for rate_hz in _RATES_HZ:
            try:
                self._audio.check_input_settings(found["index"], channels, samplerate=rate_hz)
            except self._audio.PortAudioError:
                continue
            return found["index"], channels, rate_hz
        return found["index"], channels, int(found["default_samplerate"])

    def _listen(self, stop: Event) -> Iterator[Second]:
        device, channels, rate_hz = self._choose()
        meter = LevelMeter(rate_hz, channels, self._channel)
        blocks: queue.Queue[tuple[Samples, float, bool]] = queue.Queue(_QUEUED_BLOCKS)
        lost = False

        def take(block: Samples, _frames: int, _time: object, status: Any) -> None:
            nonlocal lost
            try:
                blocks.put_nowait((block.copy(), monotonic(), lost or status.input_overflow))
                lost = False
            except queue.Full:
                lost = True

        stream = self._audio.InputStream(
            device=device,
            channels=channels,
            samplerate=rate_hz,
            dtype="float32",
            blocksize=rate_hz // _BLOCKS_PER_S,
            latency="high",
            callback=take,
        )
        with closing(stream):
            stream.start()
            to_skip = round(_WARM_UP_S * rate_hz)
            while not stop.is_set():
                try:
                    block, end, after_gap = blocks.get(timeout=_STALL_S)
                except queue.Empty:
                    raise TimeoutError("it has stopped") from None
                self._troubles.over(_ABSENT, "the microphone is back")
                if after_gap:
                    meter.restart()
                    self._troubles.note("audio gaps", "audio was lost: give the node more CPU time")
                yield from meter.feed(block[to_skip:], end)
                to_skip = max(0, to_skip - len(block))
