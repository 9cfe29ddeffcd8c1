"""The real `hubbub` command, and a real `hubbub serve` on free ports."""

import json
import os
import subprocess
import sys
import urllib.error
import urllib.request
from contextlib import ExitStack

from prometheus_client.parser import text_string_to_metric_families

from provider.people.enrolment import Roster
from provider.rules.rewards.cost import Profile
from provider.system.child_process import tethered
from provider.system.network import free_port
from provider.trial.folder import Trial
from tests.support.quick_stores import copy_empty_store
from tests.support.servers.plain_client import PlainClient
from tests.support.servers.warm_starts import warm_starts
from tests.support.waiting import wait_until

HUBBUB = [sys.executable, "-m", "testbed"]


def hubbub(*arguments, env=None, **options):
    arguments, env = [*map(str, arguments)], {**os.environ, **(env or {})}
    if warm_starts.suits(env) and options.keys() <= {"cwd"}:
        return warm_starts.run(arguments, env, **options)
    return subprocess.run(
        [*HUBBUB, *arguments], capture_output=True, text=True, check=False, env=env, **options
    )


def started(arguments, log):
    """The command runs for the length of a `with` block."""
    if warm_starts.suits(os.environ):
        return warm_starts.started(arguments, os.environ, stdout=log, stderr=log)
    return tethered([*HUBBUB, *arguments], stdout=log, stderr=log)


def hubbub_json(*arguments, **options):
    done = hubbub(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def one_line_error(done, status):
    """The message of a command that must have failed plainly, with this exit status."""
    assert done.returncode == status, done.stderr
    assert len(done.stderr.strip().splitlines()) == 1, done.stderr
    return done.stderr


def get(url):
    """The status and the text of a response, or status 0 if nothing listens."""
    try:
        with urllib.request.urlopen(url, timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


def create_trial(folder, **sections):
    """A trial on free ports. Keyword arguments are sections of its settings."""
    ports = {
        "broker": {"port": free_port()},
        "http": {"port": free_port(), "metrics_port": free_port()},
    }
    Trial.create(
        folder,
        {name: {**ports.get(name, {}), **sections.get(name, {})} for name in {*ports, *sections}},
    )
    return folder


class Served:
    """`hubbub serve` on an existing trial folder. `trial` is open for the test's own use."""

    def __init__(self, folder):
        self.folder = folder
        self.log_file = folder / "serve.log"
        self._open = ExitStack()
        self._running = ExitStack()

    def __enter__(self):
        copy_empty_store(self.folder)
        self.trial = self._open.enter_context(Trial.open(self.folder))
        self._open.enter_context(self._running)
        self.url = f"http://127.0.0.1:{self.trial.settings.http.port}"
        self.start()
        return self

    def __exit__(self, *exception):
        self._open.close()

    def start(self):
        with self.log_file.open("ab") as log:
            self.process = self._running.enter_context(
                started(["serve", "--dir", str(self.folder)], log)
            )
        wait_until(lambda: self.process.poll() is not None or self.is_ready())
        assert self.process.poll() is None, self.log_file.read_text()

    def stop(self):
        self._running.close()

    def kill(self):
        self.process.kill()
        self.stop()

    def is_ready(self):
        return get(f"{self.url}/readyz")[0] == 200

    def enrol(self, name, **profile):
        return Roster(self.trial).enrol({name: Profile(**profile)})[0]

    def next_slot(self):
        """Skip the clock to the next slot, and return that slot once it is open."""
        end = self.trial.slots()[-1].end
        self.trial.skip_clock(end)
        return wait_until(lambda: (slot := self.trial.slots()[-1]).start >= end and slot)

    def scrape(self):
        return get(f"http://127.0.0.1:{self.trial.settings.http.metrics_port}/metrics")[1]

    def metric(self, name, **labels):
        for family in text_string_to_metric_families(self.scrape()):
            for sample in family.samples:
                if sample.name == f"hubbub_{name}" and sample.labels == labels:
                    return sample.value
        raise AssertionError(f"no series hubbub_{name} {labels}")


class Device(PlainClient):
    """One user's plain MQTT client, subscribed to everything that is theirs."""

    def __init__(self, login):
        super().__init__(int(login.broker_url.rpartition(":")[2]), login.user, login.password)
        self._prefix = f"hubbub/v1/users/{login.user}"

    def __enter__(self):
        super().__enter__()
        self.subscribe(f"{self._prefix}/down/#")
        return self

    def send(self, kind, body, **options):
        payload = body if isinstance(body, bytes) else json.dumps(body)
        self.publish(f"{self._prefix}/up/{kind}", payload, **options)

    def heard(self, kind, **fields):
        topic = f"{self._prefix}/down/{kind}"
        bodies = [json.loads(m.payload) for m in self.messages if m.topic == topic and m.payload]
        return [body for body in bodies if fields.items() <= body.items()]

    def hear(self, kind, **fields):
        return wait_until(lambda: self.heard(kind, **fields))[-1]

    def ask(self, kind, body):
        """Send a batch or a map request, and return its answer."""
        reply = "receipt" if kind == "readings" else kind
        before = len(self.heard(reply, id=body["id"]))
        self.send(kind, body)
        return wait_until(lambda: self.heard(reply, id=body["id"])[before:])[0]
