"""A compose project run as local processes, with its own commands, environment and files.

Only places change: a mount becomes a private folder, and each host and port a free port on
loopback. Two things stand in for what images do: a volume is made for the services' user, and
PostgreSQL's first start is done with `initdb`. Grafana is left out, since Debian has none.
"""

import graphlib
import os
import re
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

from provider.system.child_process import tethered
from provider.system.network import free_port
from tests.deploy.compose import PROGRAMS
from tests.support.servers.brokers import system_program
from tests.support.servers.postgres import postgres_programs
from tests.support.waiting import wait_until

_UID = 10001
_ENTRYPOINTS = {"prometheus": ["prometheus"]}
_PACKAGES = {"mosquitto": "mosquitto", "prometheus": "prometheus", "caddy": "caddy"}
# Caddy is to ask no authority for a certificate, and to listen on loopback alone.
_LOCAL_CADDY = "\tadmin off\n\tlocal_certs\n\tdefault_bind 127.0.0.1\n"


class LocalStack:
    def __init__(self, project):
        self._services = {name: s for name, s in project["services"].items() if name != "grafana"}
        self._running = ExitStack()
        self.processes = {}
        self._ports = {
            (name, int(port)): free_port()
            for name, service in self._services.items()
            for port in [*service.get("expose", []), *_targets(service)]
        }
        system_program("mosquitto_sub", "mosquitto-clients")
        programs = [system_program(name, name) for name in _PACKAGES if name in self._services]
        programs += [system_program(name, name) for name in ("wget", "flock")]
        folders = [PROGRAMS, *(Path(program).parent for program in programs), os.defpath]
        if "postgres" in self._services:
            folders.insert(1, postgres_programs())
        self._path = os.pathsep.join(map(str, folders))
        self._as_user = []
        if os.geteuid() == 0:
            self._as_user = ["setpriv", f"--reuid={_UID}", f"--regid={_UID}", "--clear-groups"]

    def __enter__(self):
        with ExitStack() as running:
            self.folder = Path(running.enter_context(tempfile.TemporaryDirectory(prefix="stack-")))
            self.folder.chmod(0o755)
            self._running = running
            self._up()
            self._running = running.pop_all()
        return self

    def __exit__(self, *exception):
        self._running.close()

    def port(self, service, port):
        return self._ports[service, port]

    def volume(self, name):
        path = self.folder / "volumes" / name
        if not path.exists():
            path.mkdir(mode=0o700, parents=True)
            if self._as_user:
                os.chown(path, _UID, _UID)
        return path

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def run(self, name, *argv, **options):
        """As `docker compose exec` would."""
        argv = [*self._user_of(name), *(self._moved(name, word) for word in argv)]
        return subprocess.run(
            argv, **self._setting(name), capture_output=True, text=True, **options
        )

    def is_healthy(self, name):
        assert self.processes[name].poll() is None, f"{name} ended:\n{self.log(name)}"
        kind, *words = self._services[name]["healthcheck"]["test"]
        argv = ["sh", "-c", *words] if kind == "CMD-SHELL" else words
        return self.run(name, *argv).returncode == 0

    def start(self, name):
        service = self._services[name]
        words = [*(service["entrypoint"] or _ENTRYPOINTS.get(name, [])), *service["command"]]
        argv = [*self._user_of(name), *(self._moved(name, word) for word in words)]
        if name == "postgres":
            self._first_start_of_postgres(service["environment"])
            argv += ["-k", ""]
        with (self.folder / f"{name}.log").open("ab") as log:
            started = tethered(argv, **self._setting(name), stdout=log, stderr=log, grace_s=3)
            self.processes[name] = self._running.enter_context(started)

    def _up(self):
        order = graphlib.TopologicalSorter(
            {name: service.get("depends_on", {}) for name, service in self._services.items()}
        )
        order.prepare()
        while order.is_active():
            ready = order.get_ready()
            for name in ready:
                self._mount(name)
                self.start(name)
            for name in ready:
                if self._services[name]["restart"] == "no":
                    assert self.processes[name].wait() == 0, self.log(name)
                elif "healthcheck" in self._services[name]:
                    self._await_health(name)
                order.done(name)

    def _await_health(self, name):
        try:
            wait_until(lambda: self.is_healthy(name), 150)
        except AssertionError as error:
            error.add_note(f"The log of {name}:\n{self.log(name)}")
            raise

    def _mount(self, name):
        for mount in self._services[name]["volumes"]:
            if mount["type"] != "bind":
                continue
            source, target = Path(mount["source"]), self._place(name, mount)
            for file in [source] if source.is_file() else source.iterdir():
                text = self._moved(name, file.read_text(), ports=file.name != "alerts.yml")
                if file.name == "Caddyfile":
                    assert "\tadmin off\n\tskip_install_trust\n" in text
                    text = text.replace("\tadmin off\n", _LOCAL_CADDY)
                copy = target / file.relative_to(source)
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_text(text)

    def _place(self, name, mount):
        if mount["type"] == "volume":
            return self.volume(mount["source"])
        return self.folder / name / mount["target"].lstrip("/")

    def _moved(self, name, text, ports=True):
        """`text` with the service's paths, hosts and ports changed to this stack's."""
        places = {m["target"]: self._place(name, m) for m in self._services[name]["volumes"]}
        # A folder that exists only because files are mounted in it.
        places["/stack/listeners"] = self.folder / name / "stack/listeners"
        targets = "|".join(map(re.escape, sorted(places, key=len, reverse=True)))
        text = re.sub(rf"(?<![\w/.-])({targets})(?![\w.-])", lambda m: str(places[m[1]]), text)
        if not ports:
            return text

        def local(found):
            host, port = found[1], int(found[2])
            if host in (None, "localhost", "127.0.0.1", "0.0.0.0"):
                owners = [name, *(owner for owner, known in self._ports if known == port)]
                own = next(self._ports[o, port] for o in owners if (o, port) in self._ports)
                return f"{host}:{own}" if host else str(own)
            # A service that this variant lacks answers nowhere.
            return f"127.0.0.1:{self._ports.get((host, port)) or free_port()}"

        text = re.sub("^https://localhost$", "https://localhost:443", text)
        known = "|".join(str(port) for _, port in self._ports)
        text = re.sub(rf"(?<![\w.-])(?:([\w.]+):)?({known})(?![\w.-])", local, text)
        return text.replace("0.0.0.0", "127.0.0.1")

    def _setting(self, name):
        service = self._services[name]
        given = {k: self._moved(name, v) for k, v in service.get("environment", {}).items()}
        return {
            "cwd": self._moved(name, service.get("working_dir", "/")),
            "env": {"PATH": self._path, "HOME": str(self.volume(f"tmp-{name}")), **given},
        }

    def _user_of(self, name):
        if name == "postgres" and self._as_user:
            # initdb needs a user with a name, which the image fakes.
            return ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups"]
        if "build" in self._services[name] and self._as_user:
            # Python may be in root's home. The service can still write only what it owns.
            return [
                *self._as_user,
                "--inh-caps=+dac_read_search",
                "--ambient-caps=+dac_read_search",
            ]
        return self._as_user

    def _first_start_of_postgres(self, environment):
        if self._as_user:
            subprocess.run(["chown", "-R", "postgres", self.volume("postgres")], check=True)
        login = ["-U", environment["POSTGRES_USER"], "--pwfile"]
        login.append(environment["POSTGRES_PASSWORD_FILE"])
        self.run(
            "postgres", "initdb", *login, "-A", "scram-sha-256", "-E", "UTF8", "-N", check=True
        )
        create = f"CREATE DATABASE {environment['POSTGRES_DB']}"
        self.run("postgres", "postgres", "--single", "-F", "postgres", input=create, check=True)


def _targets(service):
    return [port["target"] for port in service.get("ports", [])]
