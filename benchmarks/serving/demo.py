"""Time the default demo, and measure its provider's peak memory."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import msgspec
import psutil

from testbed.demo.outcome import SlotOutcome

MOST_WALL_S = 120
MOST_PROVIDER_MEGABYTES = 300
LEAST_PHONES, LEAST_SLOTS = 50, 6
SAMPLE_EVERY_S = 0.1


def role(process: psutil.Process) -> str | None:
    words = process.cmdline()
    if words and "nats-server" in words[0]:
        return "broker"
    return "provider" if "serve" in words else "phones and view" if "demo" in words else None


def main() -> int:
    megabytes: dict[str, float] = {}
    cpu_s: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        picture = Path(folder) / "demo.png"
        began = time.monotonic()
        demo = psutil.Popen(
            [sys.executable, "-m", "testbed", "demo", "--json", "--out", str(picture)],
            stdin=subprocess.DEVNULL,
            stdout=output,
        )
        while demo.poll() is None:
            for process in (demo, *demo.children(recursive=True)):
                with contextlib.suppress(psutil.NoSuchProcess):
                    if name := role(process):
                        resident = process.memory_info().rss / 1e6
                        megabytes[name] = max(megabytes.get(name, 0), resident)
                        cpu_s[name] = max(cpu_s.get(name, 0), sum(process.cpu_times()[:2]))
            time.sleep(SAMPLE_EVERY_S)
        wall_s = time.monotonic() - began
        if demo.returncode:
            return 1
        output.seek(0)
        outcome = json.load(output)

    print(
        f"{outcome['phones']} phones, {len(outcome['slots'])} slots, "
        f"{outcome['readings_sent']:,} readings: {wall_s:.0f} s (target: under {MOST_WALL_S})"
    )
    for name, peak in megabytes.items():
        target = f" (target: under {MOST_PROVIDER_MEGABYTES})" if name == "provider" else ""
        print(f"{name}: {cpu_s[name]:.1f} s of CPU, {peak:.0f} MB at most{target}")
    slots = msgspec.convert(outcome["slots"], list[SlotOutcome])
    scarce, bursting = sum(slot.scarce for slot in slots), sum(slot.burst_s > 0 for slot in slots)
    print(
        f"slots: {scarce} scarce, {len(slots) - scarce} spare, {bursting} with bursts "
        "(target: some of each)"
    )
    met = (
        outcome["phones"] >= LEAST_PHONES
        and len(outcome["slots"]) >= LEAST_SLOTS
        and 0 < scarce < len(slots)
        and bursting > 0
        and wall_s < MOST_WALL_S
        and megabytes["provider"] < MOST_PROVIDER_MEGABYTES
    )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
