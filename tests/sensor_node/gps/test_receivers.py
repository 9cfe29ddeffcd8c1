import os
import pty
import subprocess
import tty
from contextlib import contextmanager
from itertools import count
from threading import Event, Thread
from time import monotonic

import pytest

from provider.system.child_process import tethered
from provider.system.network import free_port
from sensor_node.gps import receivers
from sensor_node.gps.log import read_epochs
from sensor_node.gps.receivers import choose_gps
from sensor_node.gps.reports import Fix, GpsReport
from sensor_node.troubles import Troubles
from tests.support.inputs.sounds import gga
from tests.support.recordings import recording
from tests.support.servers.brokers import system_program
from tests.support.waiting import wait_until


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(receivers, "_RETRY_S", 0.05)
    monkeypatch.setattr(receivers, "_POLL_S", 0.05)


@contextmanager
def following(receiver):
    stop = Event()
    thread = Thread(target=receiver.follow, args=(stop,))
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def plugged_in(path):
    """A serial port at `path`. It gives a function that sends bytes from the receiver's end."""
    ours, theirs = pty.openpty()
    tty.setraw(theirs)
    path.symlink_to(os.ttyname(theirs))
    try:
        yield lambda data: os.write(ours, data)
    finally:
        path.unlink()
        os.close(ours)
        os.close(theirs)


def test_a_fix_goes_stale_even_if_it_is_repeated():
    receiver = choose_gps("gpsd", 9600, Troubles())
    for now in range(100, 110):
        receiver.hear(GpsReport(Fix(45.7, 4.8), time_of_day_s=43_200), now)
        assert bool(receiver.at(now - 1)) == (now < 104)
    receiver.hear(GpsReport(Fix(45.7, 4.8), time_of_day_s=43_210), 110)
    assert receiver.at(109)


def test_a_serial_receiver_recovers_from_a_lost_fix_and_from_being_unplugged(tmp_path):
    port, troubles, ticks = tmp_path / "ttyUSB0", Troubles(), count()

    def fix_after(send, **fields):
        send(gga(f"120000.{next(ticks):03}", **fields))
        return receiver.at(monotonic() - 1)

    receiver = receivers.SerialReceiver(str(port), 9600, troubles)
    with following(receiver):
        with plugged_in(port) as send:
            assert isinstance(choose_gps(str(port), 9600, troubles), receivers.SerialReceiver)
            assert wait_until(lambda: fix_after(send)).fix == pytest.approx((45.7578, 4.832, 6))
            wait_until(lambda: not fix_after(send, quality=0))
            troubles.counts.clear()
        wait_until(lambda: troubles.counts["GPS failures"])
        with plugged_in(port) as send:
            wait_until(lambda: fix_after(send))


def test_follows_a_real_gpsd_that_starts_late(tmp_path):
    log, troubles, port = recording("gps/mt3339.nmea"), Troubles(), free_port()
    gpsd = [system_program("gpsd", "gpsd"), "-N", "-n", "-b", "-S", str(port), tmp_path / "tty"]
    bursts = (b"$GPGGA" + rest for rest in log.read_bytes().split(b"$GPGGA")[1:] * 20)
    receiver, seen = choose_gps(f"gpsd://127.0.0.1:{port}", 9600, troubles), set()

    def enough_seen():
        send(next(bursts))
        if located := receiver.at(monotonic() - 1):
            seen.add(located.fix)
        return len({fix[:2] for fix in seen}) >= 2

    with following(receiver), plugged_in(tmp_path / "tty") as send:
        wait_until(lambda: troubles.counts["GPS failures"])
        # Its own key, so that it leaves the shared memory of a system gpsd alone.
        env = {**os.environ, "GPSD_SHM_KEY": hex(0x48420000 + port)}
        with tethered(list(map(str, gpsd)), env=env, stderr=subprocess.DEVNULL):
            wait_until(enough_seen)
    # The accuracy too is the one that the same sentences give on a serial port.
    logged = [pytest.approx(epoch.fix, abs=1e-8) for epoch in read_epochs(log, troubles)]
    assert all(fix in logged for fix in seen)


@pytest.mark.parametrize(("port", "told"), [("/dev/serial0", True), ("/dev/ttyUSB0", False)])
def test_a_silent_serial0_names_the_port_of_a_pi_5(port, told):
    advice = receivers.SerialReceiver(port, 9600, Troubles())._advice(TimeoutError())
    assert ("/dev/ttyAMA0" in advice) == told
