import asyncio

import pytest

from hubbub.errors import HubbubError
from hubbub.protocol import topics
from hubbub.protocol.address import BrokerAddress
from testbed.demo.borrowed_broker import check_vacant
from tests.support.servers.brokers import Mosquitto
from tests.support.servers.plain_client import PlainClient


def test_a_broker_whose_provider_answers_is_refused(tmp_path):
    def answer(client, _, message):
        client.publish(topics.down(topics.split_up(message.topic)[0], "receipt"), "{}")

    with Mosquitto(tmp_path) as broker, PlainClient(broker.port) as provider:
        provider.paho.on_message = answer
        provider.subscribe(topics.EVERY_UP)
        provider.publish(topics.STATUS, '{"online":true,"slot_s":3600,"speed":1}', retain=True)
        with pytest.raises(HubbubError, match="a trial is already running"):
            asyncio.run(check_vacant(BrokerAddress.parse(broker.url)))
