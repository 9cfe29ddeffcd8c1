"""Three NATS nodes on loopback, run from the files in broker_config/ as docs/scaling.md says."""

import re
import secrets
from contextlib import ExitStack
from importlib.resources import files
from pathlib import Path

from provider.brokers.nats import _server_program
from provider.system.child_process import tethered
from provider.system.network import free_port
from tests.support.servers.brokers import LOOPBACK
from tests.support.servers.served import get
from tests.support.waiting import wait_until

_SHIPPED = files("broker_config") / "nats"


class Node:
    def __init__(self, folder, host):
        self.folder, self.host = folder, host
        self.port, self.route_port, self._monitor_port = free_port(), free_port(), free_port()
        self._running = ExitStack()

    def start(self):
        self.stop()
        argv = ["sh", str(_SHIPPED / "follow-users.sh"), _server_program()]
        argv += ["--config", "cluster.conf", "--http_port", str(self._monitor_port)]
        with (self.folder / "nats.log").open("ab") as log, self.host.inside():
            self._process = self._running.enter_context(
                tethered(argv, cwd=self.folder, stdout=log, stderr=log, grace_s=0)
            )

    def stop(self):
        self._running.close()

    def kill(self):
        self._process.kill()
        self.stop()

    def is_current(self):
        """Whether it has a leader and has caught up, so that another node may be lost."""
        assert self._process.poll() is None, (self.folder / "nats.log").read_text()
        with self.host.inside():
            return get(f"http://127.0.0.1:{self._monitor_port}/healthz")[0] == 200


class Cluster:
    """Have Hubbub write `users_file` before entering. The nodes share it through links."""

    def __init__(self, folder, hosts=(LOOPBACK,) * 3):
        self.users_file = Path(folder) / "users.conf"
        self.nodes = [Node(Path(folder) / f"nats{n}", host) for n, host in enumerate(hosts, 1)]
        self.url = ",".join(f"mqtt://{node.host.address}:{node.port}" for node in self.nodes)

    def __enter__(self):
        with ExitStack() as running:
            text = (_SHIPPED / "node.conf.example").read_text()
            text = text.replace("CHANGE-ME", secrets.token_hex(16))
            for number, node in enumerate(self.nodes, 1):
                text = text.replace(
                    f"10.0.0.{number}:6222", f"{node.host.address}:{node.route_port}"
                )
            for node in self.nodes:
                self._configure(node, text)
                running.callback(node.stop)
                node.start()
            self.wait_until_current()
            self._running = running.pop_all()
        return self

    def __exit__(self, *exception):
        self._running.close()

    def wait_until_current(self):
        for node in self.nodes:
            wait_until(node.is_current, timeout_s=90)

    def _configure(self, node, text):
        own = {
            "NODE_NAME": f'"{node.folder.name}"',
            "MQTT_HOST": f'"{node.host.address}"',
            "MQTT_PORT": node.port,
            "ROUTE_LISTEN": f'"{node.host.address}:{node.route_port}"',
        }
        for name, value in own.items():
            text = re.sub(f"(?m)^{name}: .*", f"{name}: {value}", text)
        node.folder.mkdir(parents=True)
        (node.folder / "node.conf").write_text(text)
        (node.folder / "cluster.conf").write_bytes((_SHIPPED / "cluster.conf").read_bytes())
        (node.folder / "users.conf").symlink_to(self.users_file)
