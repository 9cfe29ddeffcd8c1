import aiomqtt

from hubbub.client.device_link import DeviceLink


def test_aiomqtt_still_has_every_private_callback_that_the_link_replaces():
    """One that a release renamed would never be called, and some would be missed in silence."""
    replaced = {name for name in vars(DeviceLink) if name.startswith("_on_")}
    assert replaced
    assert replaced <= set(dir(aiomqtt.Client))
