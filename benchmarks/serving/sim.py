"""Whether `hubbub sim` holds 5,000 phones connected to the embedded broker, on a real-time clock.

It exits 1 if fewer are ever connected. It starts a few more than that, because phones in dead spots
disconnect.
"""

import json
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from tests.support.in_memory import NOON
from tests.support.servers.served import HUBBUB, Served, create_trial

PHONES, LEAST, HOLD_S, PATIENCE_S = 5100, 5000, 60, 240


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        folder = create_trial(Path(name), clock={"start": NOON})
        argv = [*HUBBUB, "sim", "--dir", name, "--phones", str(PHONES), "--json"]
        with Served(folder) as served, subprocess.Popen(argv, stdout=subprocess.PIPE) as child:
            sim, provider = psutil.Process(child.pid), psutil.Process(served.process.pid)

            def connected() -> int:
                return sum(each.status == "ESTABLISHED" for each in sim.net_connections())

            began = time.monotonic()
            while connected() < LEAST and time.monotonic() < began + PATIENCE_S:
                time.sleep(1)
            print(f"connected in {time.monotonic() - began:.0f} s")
            broker = next(each for each in provider.children() if "nats" in each.name())
            parts = {"simulator": sim, "provider": provider, "broker": broker}
            for process in parts.values():
                process.cpu_percent()
            fewest = PHONES
            for _ in range(HOLD_S // 3):
                time.sleep(3)
                fewest = min(fewest, connected())
            for part, process in parts.items():
                mb = process.memory_info().rss / 2**20
                print(f"{part}: {process.cpu_percent():.0f}% of a core, {mb:.0f} MB")
            child.send_signal(signal.SIGINT)
            totals = json.loads(child.communicate()[0])
    print(f"{totals['accepted']:,} of {totals['sent']:,} readings accepted")
    print(f"fewest connected over {HOLD_S} s: {fewest:,} (target: {LEAST:,})")
    return 0 if fewest >= LEAST and totals["accepted"] else 1


if __name__ == "__main__":
    sys.exit(main())
