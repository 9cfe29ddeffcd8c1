"""The running node: sensors on their threads, the outbox and the participant on the event loop."""

import asyncio
import math
import os
import socket
from contextlib import suppress
from threading import Event, Thread
from time import monotonic

from hubbub.client.device_link import LoginRefusedError
from hubbub.client.participant import Participant
from hubbub.errors import HubbubError, InputError
from sensor_node.disk_outbox import DiskOutbox, Stamp
from sensor_node.sensing import Measured, Sensors
from sensor_node.troubles import log

_TICK_S = 0.5
_PATIENCE_S = 5.0
_SUMMARY_EVERY_S = 3600
_CLOSING_S = 4.0
_OFFLINE = "offline"


class Agent:
    """`participant` must have been made with `outbox`."""

    def __init__(
        self,
        sensors: Sensors,
        outbox: DiskOutbox,
        participant: Participant,
        *,
        send_every_s: float,
        demand_s: float | None = None,
    ) -> None:
        self._sensors, self._outbox, self._participant = sensors, outbox, participant
        self._send_every_s, self._demand_s = send_every_s, demand_s
        self._troubles = sensors.troubles
        self._measured = 0
        self._sealed_at = -math.inf
        self._online_at = self._summed_at = monotonic()
        self._joined = self._sound_ended = False
        self._failure: Exception | None = None

    async def run(self) -> None:
        """Until cancelled, or until a sound file has ended and the outbox is empty."""
        stop = Event()
        # A daemon, since a sound driver that hangs must not keep the process from ending.
        sensing = Thread(
            target=self._sense, args=(asyncio.get_running_loop(), stop), name="sound", daemon=True
        )
        try:
            async with self._participant:
                sensing.start()
                while not (self._sound_ended and self._joined and not self._outbox.readings):
                    await asyncio.sleep(_TICK_S)
                    self._tend()
                await self._participant.flush()
        except LoginRefusedError:
            raise HubbubError(
                f"the trial refused {self._participant.user}'s join link, which is mistyped or "
                "revoked: ask for a new one, and give it to `hubbub node --join -`"
            ) from None
        finally:
            stop.set()
            if sensing.is_alive():
                await asyncio.to_thread(sensing.join, _CLOSING_S)
            if self._measured or self._outbox.readings or self._joined:
                log.info("%s", self.summary())

    def summary(self) -> str:
        totals = self._participant.totals
        return ", ".join(
            [
                f"measured: {self._measured}",
                f"stored: {totals.accepted}",
                *([f"stored before: {totals.duplicate}"] if totals.duplicate else []),
                *(f"rejected as {reason}: {count}" for reason, count in totals.rejected.items()),
                f"waiting: {self._outbox.readings}",
                *self._troubles.summary(),
            ]
        )

    def _sense(self, loop: asyncio.AbstractEventLoop, stop: Event) -> None:
        failure = None
        try:
            for measured in self._sensors.measure(stop):
                loop.call_soon_threadsafe(self._keep, measured)
        except Exception as error:
            failure = error
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(self._end_sound, failure)

    def _keep(self, measured: Measured | None) -> None:
        reassure_systemd()
        if measured:
            self._outbox.record(measured.reading)
            self._measured += 1

    def _end_sound(self, failure: Exception | None) -> None:
        self._sound_ended, self._failure = True, failure

    def _tend(self) -> None:
        participant, now = self._participant, monotonic()
        if failure := self._failure or participant.failure:
            raise failure
        status = participant.status
        if participant.connected and participant.knows_clock and status and status.online:
            self._online_at = now
            self._join(status.slot_s)
            self._outbox.set_clock(Stamp(participant.now() - status.speed * now, status.speed))
            # Offline, batches are left to grow, which makes for fewer files and messages.
            if self._sound_ended or now - self._sealed_at >= self._send_every_s / status.speed:
                self._outbox.seal()
                self._sealed_at = now
            participant.check_outbox()
        elif now - self._online_at > _PATIENCE_S:
            why = "no provider answers" if participant.connected else participant.link_trouble
            self._troubles.note(
                _OFFLINE,
                f"cannot reach the trial at {participant.address} ({why}): "
                "readings are kept until it is back",
                count=0,
            )
        if now - self._summed_at >= _SUMMARY_EVERY_S:
            self._summed_at = now
            log.info("%s", self.summary())

    def _join(self, slot_s: int) -> None:
        self._troubles.over(_OFFLINE, "the trial is back")
        if self._joined:
            return
        if self._demand_s is not None:
            if self._demand_s > slot_s:
                raise InputError(
                    f"--demand must be at most this trial's slot of {slot_s} s, "
                    f"got {self._demand_s:g}"
                )
            self._participant.declare(self._demand_s, standing=True)
        self._joined = True
        log.info("joined %s as %s", self._participant.address, self._participant.user)


def reassure_systemd() -> None:
    """Says that the node is alive, so that one which hangs in a sound driver is restarted."""
    if "WATCHDOG_USEC" in os.environ and (name := os.environ.get("NOTIFY_SOCKET")):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(b"WATCHDOG=1", "\0" + name[1:] if name.startswith("@") else name)
