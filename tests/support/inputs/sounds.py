"""Sounds of a known level, WAV files that hold them, and NMEA sentences."""

import struct
from functools import reduce
from operator import xor

import numpy as np


def tone(seconds, dbfs=-26, hz=1000, rate_hz=48_000):
    """At -26 dBFS and 1 kHz, what a MEMS microphone gives for 94 dB."""
    return 10 ** (dbfs / 20) * np.sin(2 * np.pi * hz * np.arange(seconds * rate_hz) / rate_hz)


def write_wav(path, samples, rate_hz=48_000, bits=16, coding=1, extensible=False):
    """`coding` is the format tag: 1 for PCM and 3 for float."""
    frames = np.reshape(samples, (len(samples), -1))
    width, channels = bits // 8, frames.shape[1]
    if coding == 3:
        data = frames.astype(f"<f{width}").tobytes()
    else:
        whole = np.round(frames * (2 ** (bits - 1) - 1)).astype("<i4")
        data = whole.reshape(-1, 1).view(np.uint8)[:, :width].tobytes()
    sizes = (channels, rate_hz, rate_hz * channels * width, channels * width, bits)
    form = struct.pack("<HHIIHH", 0xFFFE if extensible else coding, *sizes)
    if extensible:
        form += struct.pack("<HHIH14x", 22, bits, 0, coding)
    body = b"WAVE"
    for name, chunk in ((b"fmt ", form), (b"LIST", b"odd"), (b"data", data)):
        body += name + struct.pack("<I", len(chunk)) + chunk + b"\0" * (len(chunk) % 2)
    path.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    return path


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n".encode()


def gga(time="120000", quality=1, place="4545.4680,N,00449.9200,E"):
    return sentence(f"GNGGA,{time},{place},{quality},08,1.2,170.0,M,48.0,M,,")
