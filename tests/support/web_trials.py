"""The provider's web routes in this process, on a small trial with one closed slot."""

import asyncio
import http.client
import json
import threading
import time
from contextlib import AsyncExitStack, closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from hubbub.clock import Clock
from provider.rules.standing import Discount, Offset
from provider.store import schema, standings, state, users
from provider.web.app import build_app
from provider.web.listening import Door, listening
from tests.support.in_memory import walk


@contextmanager
def by_hand(counter):
    """Inside, the counter's time is the trial's. Afterwards the clock runs on from there."""

    def set_clock(wall):
        with counter.trial.database.write() as connection:
            state.set_clock(connection, Clock(counter.now, wall, 1))

    set_clock(counter.now)
    counter.desk.clock = Clock(counter.now, counter.now, 1)
    yield
    set_clock(time.time())


def play_a_slot(counter, reason="The level has not moved."):
    """Ada and Bob earn quota, Bob is then discounted for `reason`, and Cy has never been seen."""
    with by_hand(counter):
        for name, north_m, level in (("ada", 0, 55), ("bob", 2000, 75)):
            counter.upload(name, walk(counter.now - 200, 200, north_m, laeq_db=level))
            counter.demand(name, 900)
        counter.enrol("cy")
        counter.close()
    with counter.trial.database.write() as connection:
        known = users.named(connection, ["ada", "bob"])
        discounts = standings.encode_discounts([Discount("stuck", 0.25, reason)])
        row = {"user_id": known["bob"].id, "discounts": discounts, "memory": b""}
        connection.execute(schema.trust.insert(), row)
        standings.replace_offsets(connection, {known["ada"].id: Offset(2.5, 1.0, False, 4)})


@contextmanager
def pages_of(trial, port):
    """Serves from a thread of its own, so that a blocking client can call. Gives the address."""
    loop, stack = asyncio.new_event_loop(), AsyncExitStack()
    server = listening(build_app(trial, lambda: True), "127.0.0.1", port, door=Door())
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
