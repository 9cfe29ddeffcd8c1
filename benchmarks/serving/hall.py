"""A lecture hall of 300 joins from one poster, all at once and from one address.

Each person opens a browser's six sockets, checks the invite, joins, connects through `/mqtt` with
no second try, and must still be connected at the end. One in ten first mistypes the link. Meanwhile
someone who joined earlier sends a reading 50 ms after each receipt, and must keep their connection.
"""

import asyncio
import json
import resource
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, ExitStack, contextmanager
from pathlib import Path
from statistics import median

import aiohttp

from provider.brokers.accounts import Accounts
from provider.brokers.nats import _connect_packet
from provider.people import invites
from provider.store.ledger import state
from tests.support.in_memory import reading
from tests.support.servers.brokers import Mosquitto
from tests.support.servers.following import following
from tests.support.servers.served import Device, Served, create_trial
from tests.support.trials.studies import ARMS

PEOPLE = 300
BROWSER_SOCKETS = 6
MOST_S = 120
# After this long without a receipt, a device sends its batch again.
MOST_RECEIPT_S = 5
_ACCEPTED = b"\x20\x02\x00\x00"


@contextmanager
def trial_on(broker: str) -> Iterator[Served]:
    with ExitStack() as stack:
        folder, settings = Path(stack.enter_context(tempfile.TemporaryDirectory())), {}
        if broker == "Mosquitto":
            server = stack.enter_context(Mosquitto(folder / "broker", Accounts("unused", {})))
            server.stop()
            stack.enter_context(following(server))
            settings = {"url": server.url, "password_file": str(server.password_file)}
        yield stack.enter_context(Served(create_trial(folder, broker=settings, arms=ARMS)))


async def fill_hall(url: str, token: str) -> int:
    """How many people are connected at the end."""

    async def person(number: int) -> aiohttp.ClientWebSocketResponse:
        session = await sessions.enter_async_context(aiohttp.ClientSession(url))

        async def load(path: str) -> None:
            async with session.get(path, raise_for_status=True) as file:
                await file.read()

        await asyncio.gather(*(load("/config.json") for _ in range(BROWSER_SOCKETS)))
        if number % 10 == 0:
            async with session.post("/join/check", json={"invite": token[1:]}) as slip:
                assert slip.status in (404, 429)
        for path in ("/join/check", "/join"):
            wanted = {"invite": token, "nonce": f"{number:016}"}
            async with session.post(path, json=wanted, raise_for_status=True) as answer:
                login = json.loads(await answer.text())
        socket = await session.ws_connect("/mqtt", protocols=["mqtt"])
        await socket.send_bytes(_connect_packet(f"hall{number}", login["user"], login["password"]))
        assert await socket.receive_bytes() == _ACCEPTED
        return socket

    async def is_connected(socket: aiohttp.ClientWebSocketResponse) -> bool:
        await socket.send_bytes(b"\xc0\x00")
        return bool((await socket.receive()).data == b"\xd0\x00")

    async with AsyncExitStack() as sessions:
        sockets = await asyncio.gather(*map(person, range(PEOPLE)))
        return sum(await asyncio.gather(*map(is_connected, sockets)))


def time_receipts(device: Device, served: Served, stop: threading.Event) -> list[float]:
    times: list[float] = []
    while not stop.wait(0.05):
        batch = {"id": f"{time.time()}", "readings": [reading(served.trial.now() - 1, 0)]}
        began = time.perf_counter()
        device.ask("readings", batch)
        times.append(time.perf_counter() - began)
    return times


def main() -> int:
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(8192, most_files), most_files))
    missed = False
    for broker in ("NATS", "Mosquitto"):
        with trial_on(broker) as served, Device(served.enrol("ada")) as ada:
            token, stop = invites.make(served.trial, places=PEOPLE).token, threading.Event()
            with ThreadPoolExecutor(1) as pool:
                timing, began = pool.submit(time_receipts, ada, served, stop), time.perf_counter()
                try:
                    connected = asyncio.run(fill_hall(served.url, token))
                finally:
                    stop.set()
                took_s, receipts = time.perf_counter() - began, timing.result()
            with served.trial.database.read() as connection:
                reloads = state.read(connection).accounts_version - 1
            print(
                f"{broker}: {connected} of {PEOPLE} connected in {took_s:.1f} s (target {MOST_S}), "
                f"after {reloads} reloads. Receipts took {median(receipts):.3f} s at the median "
                f"and {max(receipts):.2f} s at most (target {MOST_RECEIPT_S})."
            )
            missed |= connected < PEOPLE or ada.dropped
            missed |= took_s > MOST_S or max(receipts) > MOST_RECEIPT_S
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
