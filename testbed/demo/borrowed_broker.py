"""Using someone else's broker: keep clear of a running trial, and leave nothing behind."""

import asyncio
import contextlib
import secrets
from collections.abc import Iterable

import aiomqtt
import msgspec

from hubbub.errors import HubbubError
from hubbub.protocol import topics
from hubbub.protocol.address import BrokerAddress
from hubbub.protocol.messages import Batch, Status, encode

_TIMEOUT_S = 5.0
_RETAINED_S, _ANSWER_S = 0.5, 2.0
_SCOUT = "demo-scout"


async def check_vacant(address: BrokerAddress) -> None:
    """Two providers would take each other's readings. A retained status can be stale, so ask."""
    try:
        async with _client(address, f"{_SCOUT}-{secrets.token_hex(8)}") as client:
            await client.subscribe([(topics.STATUS, 0), (topics.down(_SCOUT, "#"), 0)])
            taken = await _provider_answers(client)
    except aiomqtt.MqttError as error:
        raise HubbubError(
            f"cannot use the broker at {address} ({error}); check that it runs, and the address "
            "and the login in --broker"
        ) from None
    if taken:
        raise HubbubError(
            f"a trial is already running on the broker at {address}; give another --broker, "
            "or leave the flag out"
        )


async def _provider_answers(client: aiomqtt.Client) -> bool:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_RETAINED_S) as patience:
            async for message in client.messages:
                if message.topic.value != topics.STATUS:
                    return True
                if _says_online(bytes(message.payload)):
                    patience.reschedule(asyncio.get_running_loop().time() + _ANSWER_S)
                    ping = encode(Batch(id=_SCOUT, readings=[]))
                    await client.publish(topics.up(_SCOUT, "readings"), ping, qos=1)
    return False


def _says_online(payload: bytes) -> bool:
    try:
        return msgspec.json.decode(payload, type=Status).online
    except (msgspec.DecodeError, UnicodeDecodeError):
        return False


async def tidy(address: BrokerAddress, provider_id: str, users: Iterable[str]) -> bool:
    """Drop a stopped provider's session and its retained messages. False if the broker is away."""
    try:
        # A clean session under the provider's id replaces the persistent one, and then ends.
        async with _client(address, provider_id) as client:
            for topic in (*(topics.down(user, "quota") for user in users), topics.STATUS):
                await client.publish(topic, b"", qos=1, retain=True)
    except aiomqtt.MqttError:
        return False
    return True


def _client(address: BrokerAddress, identifier: str) -> aiomqtt.Client:
    return aiomqtt.Client(
        address.host,
        address.port,
        username=address.username,
        password=address.password,
        identifier=identifier,
        clean_session=True,
        transport=address.transport,
        websocket_path=address.path or None,
        tls_params=aiomqtt.TLSParameters() if address.tls else None,
        timeout=_TIMEOUT_S,
    )
