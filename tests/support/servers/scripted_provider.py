"""A stand-in for the provider on a real broker, which a test can make slow, silent or wrong."""

import asyncio
import json
import socket
import time
from collections import defaultdict

import aiomqtt

from hubbub.protocol import topics
from hubbub.protocol.address import BrokerAddress

START = 1_797_840_000  # 08:00 UTC


async def eventually(condition, timeout_s=20):
    async with asyncio.timeout(timeout_s):
        while not condition():
            await asyncio.sleep(0.005)


class ScriptedProvider:
    """Answers pings always, and batches and map requests unless their kind is in `silent`."""

    def __init__(self, url, speed=1):
        self.address = BrokerAddress.parse(url)
        self.speed = speed
        self.silent = set()
        self.heard = defaultdict(list)
        self.stored = defaultdict(dict)
        self.source = "quota"
        self.map_is_empty = False
        self.hints = []
        self._anchor = (START, time.monotonic())

    def now(self):
        return self._anchor[0] + (time.monotonic() - self._anchor[1]) * self.speed

    async def __aenter__(self):
        self._client = aiomqtt.Client(
            self.address.host,
            self.address.port,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        await self._client.__aenter__()
        await self._client.subscribe(topics.EVERY_UP)
        self._task = asyncio.create_task(self._answer())
        await self.announce()
        return self

    async def __aexit__(self, *exception):
        # aiomqtt's waits can swallow a cancellation on Python 3.11.
        while self._task.cancel():
            await asyncio.wait([self._task], timeout=0.1)
        await self._client.__aexit__(None, None, None)

    async def announce(self, online=True):
        status = {"online": online, "slot_s": 3600, "speed": self.speed}
        await self._client.publish(topics.STATUS, json.dumps(status), qos=1, retain=True)

    async def skip(self, seconds):
        self._anchor = (self._anchor[0] + seconds, self._anchor[1])
        await self.announce()

    async def tell(self, user, kind, message, retain=False):
        payload = message if isinstance(message, bytes) else json.dumps(message)
        await self._client.publish(topics.down(user, kind), payload, retain=retain)

    async def receipt(self, user, batch):
        before = len(self.stored[user])
        self.stored[user].update({reading["time"]: reading for reading in batch["readings"]})
        accepted = len(self.stored[user]) - before
        counts = {"accepted": accepted, "duplicate": len(batch["readings"]) - accepted}
        await self.tell(
            user, "receipt", {"id": batch["id"], "now": self.now(), "rejected": {}, **counts}
        )

    async def serve(self, user, request):
        now, denied = self.now(), self.source == "denied"
        lease_s = 0 if denied else 60
        reply = {"id": request["id"], "now": now, "source": self.source, "charged_s": lease_s}
        reply |= {"until": now + lease_s, "remaining_s": 0, "welcome_s": 0, "cells": []}
        reply["hints"] = self.hints
        reply["retry_at"] = now + 3600 if denied else None
        if self.map_is_empty:
            reply |= {"charged_s": 0, "until": now, "reason": "empty_map", "retry_at": now + 60}
        await self.tell(user, "service", reply)

    async def _answer(self):
        async for message in self._client.messages:
            user, kind = topics.split_up(message.topic.value)
            body = json.loads(message.payload)
            kind = "ping" if body.get("readings") == [] else kind
            self.heard[kind].append(body | {"user": user, "at": self.now()})
            if kind in self.silent:
                continue
            if kind in ("ping", "readings"):
                await self.receipt(user, body)
            elif kind == "service":
                await self.serve(user, body)
