"""The provider's web routes in this process, on a small trial with one closed slot."""

import asyncio
import base64
import http.client
import json
import threading
import time
from contextlib import AsyncExitStack, closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from hubbub.clock import Clock
from provider.people.enrolment import Roster
from provider.rules.devices.standing import Discount, Offset
from provider.store import schema
from provider.store.devices import device_corrections
from provider.store.ledger import state
from provider.store.people import users
from provider.web.app import build_app
from provider.web.connections.listening import SocketLimits, listening
from tests.support.in_memory import walk


@contextmanager
def by_hand(in_memory):
    """Inside, the provider's time is the trial's. Afterwards the clock runs on from there."""

    def set_clock(wall):
        with in_memory.trial.database.write() as connection:
            state.set_clock(connection, Clock(in_memory.now, wall, 1))

    set_clock(in_memory.now)
    in_memory.transactions.clock = Clock(in_memory.now, in_memory.now, 1)
    yield
    set_clock(time.time())


def play_a_slot(in_memory, reason="The level has not moved."):
    """Ada and Bob earn quota, Bob is then discounted for `reason`, and Cy has never been seen."""
    with by_hand(in_memory):
        for name, north_m, level in (("ada", 0, 55), ("bob", 2000, 75)):
            in_memory.upload(name, walk(in_memory.now - 200, 200, north_m, laeq_db=level))
            in_memory.demand(name, 900)
        in_memory.enrol("cy")
        in_memory.close()
    with in_memory.trial.database.write() as connection:
        known = users.named(connection, ["ada", "bob"])
        discounts = device_corrections.encode_discounts([Discount("stuck", 0.25, reason)])
        row = {"user_id": known["bob"].id, "discounts": discounts, "memory": b""}
        connection.execute(schema.trust.insert(), row)
        device_corrections.replace_offsets(
            connection, {known["ada"].id: Offset(2.5, 1.0, False, 4)}
        )


@contextmanager
def pages_of(trial, port):
    """Serves from a thread of its own, so that a blocking client can call. Gives the address."""
    loop, stack = asyncio.new_event_loop(), AsyncExitStack()
    server = listening(
        build_app(trial, lambda: True), "127.0.0.1", port, socket_limits=SocketLimits()
    )
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        asyncio.run_coroutine_threadsafe(stack.enter_async_context(server), loop).result()
        yield f"http://127.0.0.1:{port}"
    finally:
        for last_step in (stack.aclose(), loop.shutdown_default_executor()):
            asyncio.run_coroutine_threadsafe(last_step, loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    text: str

    @property
    def json(self):
        assert self.status == 200, self.text
        return json.loads(self.text)


def ask(url, path, body=None, **headers):
    """A GET, or with a body a POST. Header names are written with _ for -."""
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    if isinstance(body, dict):
        body, headers = json.dumps(body), {"Content-Type": "application/json", **headers}
    with closing(http.client.HTTPConnection(url.removeprefix("http://"), timeout=60)) as line:
        line.request("GET" if body is None else "POST", path, body, headers)
        response = line.getresponse()
        return Answer(response.status, response.headers, response.read().decode())


@contextmanager
def store_away(trial):
    """The store's file cannot be opened inside the block."""
    path = Path(trial.database.url.database)
    trial.database.close()
    kept = path.rename(path.with_name("away"))
    path.mkdir()
    try:
        yield
    finally:
        path.rmdir()
        kept.rename(path)


def basic(name, password):
    return "Basic " + base64.b64encode(f"{name}:{password}".encode()).decode()


def login_of(in_memory, name):
    return basic(name, Roster(in_memory.trial).logins([name])[0].password)
