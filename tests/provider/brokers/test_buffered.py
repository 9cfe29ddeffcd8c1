import paho.mqtt.client as mqtt

from provider.brokers.buffered import BufferedClient


def test_paho_still_has_the_private_methods_that_the_buffers_replace():
    """Without one, paho's packets could land in the middle of ours, but only under load."""
    replaced = {name for name in vars(BufferedClient) if name.startswith("_sock_")}
    assert replaced == {name for name in dir(mqtt.Client) if name.startswith("_sock_")}
