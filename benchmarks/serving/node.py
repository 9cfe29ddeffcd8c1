"""The node's CPU and memory, against a real `hubbub serve`.

First `hubbub node` runs in real time, on a stereo WAV and a serial receiver. Then the same parts go
through a day as fast as they can, offline for its first half, in a process that holds nothing else.
"""

import argparse
import asyncio
import json
import os
import pty
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from threading import Event

import numpy as np
import psutil

from hubbub.client.participant import Participant
from hubbub.protocol.join import JoinLink
from hubbub.units import DAY_S
from sensor_node.agent import Agent
from sensor_node.disk_outbox import DiskOutbox
from sensor_node.gps.receivers import SerialReceiver
from sensor_node.gps.reports import NmeaDecoder
from sensor_node.meter import MEMS_DBFS, LevelMeter, Second
from sensor_node.sensing import Sensors
from sensor_node.troubles import Troubles
from tests.support.inputs.sounds import gga, sentence, write_wav

MOST_CORE_SHARE = 0.03
MOST_MB = 150
MOST_GROWTH = 1.05
RATE_HZ = 48_000


def i2s_noise(seconds: int) -> np.ndarray:
    live = np.random.default_rng(1).normal(-0.05, 0.002, seconds * RATE_HZ)
    return np.c_[live, np.zeros_like(live)].astype(np.float32)


def nmea_burst(second: int) -> bytes:
    satellites = sentence("GPGSV,3,1,12,09,88,089,31,07,60,281,44,23,55,123,33,10,44,274,32")
    return gga(time.strftime("%H%M%S", time.gmtime(second))) + 6 * satellites


def in_real_time(link: str, folder: Path, seconds: int) -> tuple[float, float]:
    """The share of a core once started, and the megabytes in use."""
    wav = write_wav(folder / "noise.wav", i2s_noise(seconds + 30), bits=32)
    receiver, port = pty.openpty()
    options = [
        "--join",
        link,
        "--state",
        folder / "live",
        "--audio",
        wav,
        "--gps",
        os.ttyname(port),
    ]
    with psutil.Popen(
        [sys.executable, "-m", "testbed", "node", *options], stderr=subprocess.PIPE
    ) as node:
        try:
            while b"joined" not in (line := node.stderr.readline()):
                assert line, "the node ended before it joined"
            began, cpu_before_s = time.monotonic(), sum(node.cpu_times()[:2])
            for second in range(seconds):
                os.write(receiver, nmea_burst(second))
                time.sleep(1)
            share = (sum(node.cpu_times()[:2]) - cpu_before_s) / (time.monotonic() - began)
            return share, node.memory_info().rss / 1e6
        finally:
            node.terminate()
            print("  its log ends:", node.stderr.read().decode().splitlines()[-1:])


class FastDay(SerialReceiver):
    """The sound and the receiver of yesterday, with a note of the memory in use each hour."""

    def __init__(self, troubles: Troubles) -> None:
        super().__init__("", 9600, troubles)
        self.hourly_mb: list[float] = []

    def follow(self, stop: Event) -> None:
        pass

    def seconds(self, stop: Event) -> Iterator[Second]:
        meter, decoder, noise = LevelMeter(RATE_HZ, 2), NmeaDecoder(self._troubles), i2s_noise(1)
        began = time.monotonic() - DAY_S
        for second in range(1, DAY_S + 1):
            for line in nmea_burst(second).splitlines():
                for report in decoder.decode(line):
                    self.hear(report, began + second)
            yield from meter.feed(noise * (1 + second % 7), began + second)
            if second % 3600 == 0:
                self.hourly_mb.append(psutil.Process().memory_info().rss / 1e6)


async def live_a_day(link: JoinLink, folder: Path) -> None:
    troubles = Troubles()
    day = FastDay(troubles)
    with DiskOutbox(folder, most_readings=14 * DAY_S, boot="day", troubles=troubles) as outbox:
        participant = Participant(link.relay, link.user, link.password, outbox=outbox)
        participant.go_offline()
        agent = Agent(Sensors(day, day, MEMS_DBFS, troubles), outbox, participant, send_every_s=1)
        running = asyncio.create_task(agent.run())
        while len(day.hourly_mb) < 12 and not running.done():
            await asyncio.sleep(0.1)
        participant.go_online()
        await running
    print(json.dumps({"hourly_mb": day.hourly_mb, "stored": participant.totals.accepted}))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60, help="how long to run in real time")
    parser.add_argument("--day", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.day:
        asyncio.run(live_a_day(JoinLink.parse(options.day[0]), Path(options.day[1])))
        return 0

    from tests.support.servers.served import Served, create_trial

    with tempfile.TemporaryDirectory() as name, Served(create_trial(Path(name, "trial"))) as served:
        share, live_mb = in_real_time(served.enrol("live").join_url, Path(name), options.seconds)
        print(
            f"In real time: {share:.2%} of a core (target: under 3%), {live_mb:.0f} MB", flush=True
        )
        command = [
            sys.executable,
            "-m",
            "benchmarks.serving.node",
            "--day",
            served.enrol("day").join_url,
        ]
        day = json.loads(subprocess.check_output([*command, f"{name}/day"]))
    hourly_mb = day["hourly_mb"]
    growth = max(hourly_mb) / hourly_mb[0]
    print(
        f"A simulated day: {day['stored']:,} of {DAY_S:,} readings stored; {hourly_mb[0]:.1f} MB "
        f"after an hour, {hourly_mb[-1]:.1f} at the end, {max(hourly_mb):.1f} at most "
        f"(target: under {MOST_MB}, and within 5% of the first)"
    )
    small = max(live_mb, *hourly_mb) < MOST_MB and growth < MOST_GROWTH
    return 0 if share < MOST_CORE_SHARE and small and day["stored"] == DAY_S else 1


if __name__ == "__main__":
    sys.exit(main())
