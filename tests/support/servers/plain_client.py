"""A blocking MQTT client that knows nothing of Hubbub, for trying what a broker allows."""

import secrets
import socket

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.support.waiting import wait_until


class LoginRefusedError(Exception):
    pass


class PlainClient:
    """With a `session` id it is persistent and acknowledges only when told, like the provider."""

    def __init__(self, port, user=None, password=None, *, session=None, will=None):
        self.messages = []
        self.dropped = False
        self._port = port
        self._logins = []
        self._grants = {}
        self.paho = Client(
            CallbackAPIVersion.VERSION2,
            client_id=session or secrets.token_hex(8),
            clean_session=session is None,
            manual_ack=session is not None,
            reconnect_on_failure=False,
        )
        self.paho.max_inflight_messages_set(100)
        if user is not None:
            self.paho.username_pw_set(user, password)
        if will is not None:
            self.paho.will_set(*will, qos=1, retain=True)
        self.paho.on_connect = lambda _c, _u, _f, reason, _p: self._logins.append(reason)
        self.paho.on_subscribe = lambda _c, _u, mid, codes, _p: self._grants.update({mid: codes})
        self.paho.on_message = lambda _c, _u, message: self.messages.append(message)
        self.paho.on_disconnect = lambda *_: setattr(self, "dropped", True)

    def __enter__(self):
        self.paho.connect("127.0.0.1", self._port)
        self.paho.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.paho.loop_start()
        wait_until(lambda: self._logins or self.dropped)
        if not self._logins or self._logins[0].is_failure:
            self.close()
            raise LoginRefusedError(self._logins)
        return self

    def __exit__(self, *exception):
        self.close()

    def close(self):
        self.paho.disconnect()
        self.paho.loop_stop()

    def vanish(self):
        """Hang up without a word, so that the broker sends the last will."""
        self.paho.socket().shutdown(socket.SHUT_RDWR)

    def subscribe(self, topic, qos=0):
        """Whether the broker granted it. Mosquitto grants anything, and filters on delivery."""
        _, mid = self.paho.subscribe(topic, qos)
        wait_until(lambda: mid in self._grants or self.dropped)
        return mid in self._grants and not self._grants[mid][0].is_failure

    def publish(self, topic, payload, qos=1, retain=False):
        sent = self.paho.publish(topic, payload, qos, retain)
        wait_until(lambda: self.dropped or sent.is_published())

    def payloads(self):
        return [message.payload for message in self.messages]

    def wait_for(self, payload):
        wait_until(lambda: payload in self.payloads())
