"""One more person joins a trial that already has 10,000 logins, or 100,000, on each broker.

A join is timed from its request until the broker has the login. Meanwhile someone sends a reading
50 ms after each receipt, and must keep their connection.
"""

import json
import sys
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from statistics import median

from benchmarks.serving.close import LARGE, MOST_RECEIPT_S, SMALL
from benchmarks.serving.hall import time_receipts, trial_on
from provider.people import invites
from provider.people.enrolment import Roster
from provider.rules.rewards.cost import Profile
from tests.support.servers.served import Device, Served

JOINS = 5


def join_s(served: Served, token: str, number: int) -> float:
    body = json.dumps({"invite": token, "nonce": f"{number:016}"}).encode()
    request = urllib.request.Request(
        f"{served.url}/join", body, {"Content-Type": "application/json"}
    )
    began = time.perf_counter()
    with urllib.request.urlopen(request) as answer:
        login = json.load(answer)
    took_s = time.perf_counter() - began
    accepted = Roster(served.trial).logins([login["user"]])[0]
    with Device(accepted):
        return took_s


def measure(broker: str, people: int) -> bool:
    with trial_on(broker) as served:
        served.stop()
        Roster(served.trial).enrol({f"p{number}": Profile() for number in range(people)})
        served.start()
        token, stop = invites.make(served.trial, places=JOINS).token, threading.Event()
        with Device(served.enrol("ada")) as ada, ThreadPoolExecutor(1) as pool:
            timing = pool.submit(time_receipts, ada, served, stop)
            try:
                joins_s = [join_s(served, token, number) for number in range(JOINS)]
            finally:
                stop.set()
            slowest_s, dropped = max(timing.result()), ada.dropped
    print(
        f"{broker}, {people:,} logins: a join takes {median(joins_s):.2f} s, and the slowest "
        f"receipt {slowest_s:.2f} s (target: under {MOST_RECEIPT_S})",
        flush=True,
    )
    return slowest_s < MOST_RECEIPT_S and not dropped


def main() -> int:
    met = [measure(broker, people) for broker in ("NATS", "Mosquitto") for people in (SMALL, LARGE)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
