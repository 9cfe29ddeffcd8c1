"""Receipt times of honest phones, alone and while one user floods.

The flooder is `mosquitto_pub`, repeating one batch at QoS 1 as fast as the broker acknowledges it.
A real one has a machine of its own, so here it gets only the processor time that nothing else
wants.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from benchmarks.inputs import traffic
from benchmarks.inputs.prober import Prober
from hubbub.protocol import topics
from tests.support.servers.brokers import Mosquitto
from tests.support.servers.served import Served, create_trial

PER_S, PHASE_S, ROUNDS, MOST = 100, 12, 5, 2
# Readings in the flooder's batch. 0 is no flood.
SIZES = (0, 60, 1)
# The flooder's burst allowance is served as a backlog would be, and is reported apart.
ONSET_S = 2


def flood(served: Served, port: int, size: int) -> float:
    """Returns the refusals a second."""
    argv = ["chrt", "--idle", "0", "mosquitto_pub", "-h", "127.0.0.1", "-p", str(port), "-q", "1"]
    argv += ["--nodelay", "--repeat", "100000000", "-t", topics.up("flooder", "readings")]
    before = served.metric("refused_messages_total", reason="throttled")
    with subprocess.Popen([*argv, "-m", traffic.backlog(1, 1, size)[0][1].decode()]) as flooder:
        time.sleep(PHASE_S)
        flooder.terminate()
    return (served.metric("refused_messages_total", reason="throttled") - before) / PHASE_S


def main() -> int:
    phases, rates = defaultdict(list), defaultdict(list)
    with tempfile.TemporaryDirectory() as name, Mosquitto(Path(name) / "broker") as broker:
        create_trial(Path(name), broker={"url": broker.url}, clock={"slot_s": 86_400})
        with (
            Served(Path(name)) as served,
            Prober(broker.port, time.time() - 86_400, PER_S) as prober,
        ):
            for number, size in enumerate(SIZES * ROUNDS):
                time.sleep(1 if number else 4)
                began = time.perf_counter()
                if size:
                    rates[size].append(flood(served, broker.port, size))
                else:
                    time.sleep(PHASE_S)
                phases[size].append((began, time.perf_counter()))

    print(f"receipts of {PER_S} honest batches a second; the median of {ROUNDS} rounds")
    p99_ms = {}
    for size, spans in phases.items():
        rounds = [prober.between(began + ONSET_S, ended) for began, ended in spans]
        onset_s = max(prober.between(began, began + ONSET_S)[-1] for began, _ in spans)
        tails = sorted(1000 * times[int(0.99 * len(times))] for times in rounds)
        p99_ms[size] = statistics.median(tails)
        usual_ms = 1000 * statistics.median(map(statistics.median, rounds))
        what = "calm"
        if size:
            what = f"{statistics.median(rates[size]):,.0f} batches of {size} refused a second"
        print(
            f"  {what}: median {usual_ms:.1f} ms, 99th percentile {p99_ms[size]:.1f} ms "
            f"({tails[0]:.1f} to {tails[-1]:.1f}), {p99_ms[size] / p99_ms[0]:.2f} times; "
            f"slowest in a round's first {ONSET_S} s, {1000 * onset_s:.0f} ms"
        )
    print(f"target: at most {MOST} times")
    return 0 if max(p99_ms.values()) <= MOST * p99_ms[0] else 1


if __name__ == "__main__":
    sys.exit(main())
