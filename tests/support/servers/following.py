"""Mosquitto as it is deployed: under the script that has it follow its password file."""

from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

from provider.system.child_process import tethered
from tests.support.servers.brokers import system_program
from tests.support.waiting import wait_until


@contextmanager
def following(broker):
    """Run a stopped test broker again, under the shipped script."""
    system_program("flock", "util-linux")
    script = files("broker_config") / "mosquitto/follow-passwords.sh"
    argv = ["sh", script, broker.password_file, system_program("mosquitto", "mosquitto")]
    folder = broker.password_file.parent
    with (
        broker.log_file.open("ab") as log,
        tethered([*argv, "-c", "site.conf"], cwd=folder, stdout=log, stderr=log) as process,
    ):
        notice = Path(f"{broker.password_file}.loaded")
        wait_until(lambda: notice.exists() and notice.read_text())
        yield process
