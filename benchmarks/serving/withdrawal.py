"""The slowest receipt while one person withdraws from a large store, and while it is rewritten.

The store is on SQLite, and is filled with blocks of random bytes, which nothing here reads. The
leaver walked for an hour.
"""

import base64
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

from benchmarks.inputs import traffic
from benchmarks.inputs.prober import Prober
from provider.people.erasure import erase
from tests.support.servers.brokers import Mosquitto
from tests.support.servers.served import Served, create_trial

STORE_MB, BLOCK_BYTES, PER_S, MOST = 600, 10_000, 10, 0.25

_FILL = f"""
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {10**7 // BLOCK_BYTES})
INSERT INTO blocks (user_id, hour, slot, readings, data)
SELECT 1000000 + i, ?, 0, 0, randomblob({BLOCK_BYTES}) FROM n
"""


def withdraw(served: Served, user: str, password: str) -> None:
    headers = {"Authorization": f"Basic {base64.b64encode(f'{user}:{password}'.encode()).decode()}"}
    urllib.request.urlopen(
        urllib.request.Request(f"{served.url}/me/withdraw", b"", headers)
    ).close()


def main() -> int:
    with tempfile.TemporaryDirectory() as name, Mosquitto(Path(name) / "broker") as broker:
        create_trial(Path(name), broker={"url": broker.url}, clock={"slot_s": 86_400})
        with Served(Path(name)) as served:
            trial, walk = served.trial, traffic.backlog(1, 60, 60)
            leaver = walk[0][0].split("/")[3]
            password = served.enrol(leaver).password
            traffic.publish(broker.port, walk)
            for hour in range(STORE_MB // 10):
                with trial.database.write() as connection:
                    connection.exec_driver_sql(_FILL, (hour,))
            print(f"a store of {trial.database.size_bytes() / 1e6:.0f} MB; the slowest receipt")
            phases = {
                "calm": lambda: time.sleep(3),
                "a withdrawal": lambda: withdraw(served, leaver, password),
                "a rewrite": lambda: erase(trial, []),
            }
            spans = {}
            with Prober(broker.port, time.time() - 86_400, PER_S, people=20) as prober:
                for what, act in phases.items():
                    time.sleep(3)
                    began = time.perf_counter()
                    act()
                    spans[what] = began, time.perf_counter() + 1
                time.sleep(1)
    slowest = {what: prober.between(*span)[-1] for what, span in spans.items()}
    for what, took_s in slowest.items():
        print(f"  {what}: {1000 * took_s:,.0f} ms")
    ratio = slowest["a withdrawal"] / slowest["a rewrite"]
    print(f"a withdrawal over a rewrite: {ratio:.2f} (target: at most {MOST})")
    return 0 if ratio <= MOST else 1


if __name__ == "__main__":
    sys.exit(main())
