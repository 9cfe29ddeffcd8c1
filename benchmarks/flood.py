"""Receipt times of honest phones, alone and while one user floods.

Run `python -m benchmarks.flood`. It exits 1 if the target is missed. The flooder is
`mosquitto_pub`, repeating one batch at QoS 1 as fast as the broker acknowledges it.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import traffic
from benchmarks.prober import Prober
from hubbub.protocol import topics
from tests.support.brokers import Mosquitto
from tests.support.served import Served, create_trial

PER_S, PHASE_S, MOST = 100, 20, 2
# The flooder's burst allowance is served as a backlog would be, and is spent within this.
ONSET_S = 3


def flood(port: int, payload: bytes, name: str) -> subprocess.Popen[bytes]:
    argv = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(port), "-q", "1", "--nodelay"]
    argv += ["-t", topics.up(name, "readings"), "-m", payload.decode(), "--repeat", "100000000"]
    return subprocess.Popen(argv)


def main() -> int:
    phases = {}
    with tempfile.TemporaryDirectory() as name, Mosquitto(Path(name) / "broker") as broker:
        create_trial(Path(name), broker={"url": broker.url}, clock={"slot_s": 86_400})
        with (
            Served(Path(name)) as served,
            Prober(broker.port, time.time() - 86_400, PER_S) as prober,
        ):
            time.sleep(3)
            for size in (0, 1, 60):
                began, refused = time.perf_counter(), 0.0
                if size:
                    before = served.metric("refused_messages_total", reason="throttled")
                    payload = traffic.backlog(1, 1, size)[0][1]
                    with flood(broker.port, payload, f"flooder{size}") as flooder:
                        time.sleep(PHASE_S)
                        flooder.terminate()
                    refused = served.metric("refused_messages_total", reason="throttled") - before
                else:
                    time.sleep(PHASE_S)
                phases[size] = (began, time.perf_counter(), refused / PHASE_S)
                time.sleep(1)

    def p99_ms(start: float, end: float) -> float:
        times = prober.between(start, end)
        return 1000 * times[int(0.99 * len(times))]

    calm_ms = p99_ms(*phases.pop(0)[:2])
    print(f"{PER_S} honest batches a second, 99th percentile: {calm_ms:.1f} ms")
    worst = 0.0
    for size, (began, ended, refused_per_s) in phases.items():
        lasting_ms, whole_ms = p99_ms(began + ONSET_S, ended), p99_ms(began, ended)
        worst = max(worst, lasting_ms / calm_ms)
        print(
            f"a flood of {refused_per_s:,.0f} batches of {size} a second: {lasting_ms:.1f} ms, "
            f"{lasting_ms / calm_ms:.2f} times; with its first {ONSET_S} s, {whole_ms:.1f} ms"
        )
    print(f"target: at most {MOST} times")
    return 0 if worst <= MOST else 1


if __name__ == "__main__":
    sys.exit(main())
