"""`hubbub serve`: the loop in its own thread, and the web listeners in the main one."""

import asyncio
import logging
import signal
import threading
from contextlib import ExitStack

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, disable_created_metrics

from provider.serve.loop import ProviderLoop
from provider.serve.metrics import Metrics
from provider.serve.store_metrics import StoreMetrics
from provider.serve.watch import finishing_erasures, watching
from provider.store.engine.locks import Leadership
from provider.trial.folder import Trial
from provider.web.app import build_app, metrics_routes
from provider.web.connections.listening import SocketLimits, listening, tls_context
from provider.web.pages import libraries_warning
from provider.web.translations import read_translations

log = logging.getLogger(__name__)

_ON_THE_LAN = """open to the local network, with a certificate of its own making.
  Run `hubbub user add NAME` in another terminal, and scan the code with a phone on this network.
  The browser will warn that the connection is not private, because no authority signed the
  certificate. Choose Advanced and Proceed (in Safari: Show Details, then visit this website).
  The warning page can show the certificate. Its SHA-256 fingerprint must be
  %s"""


def serve(trial: Trial, *, lan: bool = False, lan_address: str | None = None) -> None:
    """Run until SIGINT or SIGTERM. With `lan`, serve HTTPS on the local network."""
    with trial.serving() as leadership, ExitStack() as stack:
        if lan:
            # cryptography is slow to load, and needed only here.
            from provider.web.connections.lan import on_the_lan

            stack.enter_context(on_the_lan(trial, lan_address))
        asyncio.run(_serve(trial, leadership))


async def _serve(trial: Trial, leadership: Leadership) -> None:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    disable_created_metrics()  # type: ignore[no-untyped-call]
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    counts = Metrics(registry)
    loop = ProviderLoop(trial, leadership, counts)
    http, site = trial.settings.http, trial.site
    socket_limits = SocketLimits.for_devices(trial.settings)
    metrics = web.Application()
    metrics.add_routes(metrics_routes(registry))

    def run() -> None:
        with (
            loop,
            StoreMetrics(trial, registry),
            finishing_erasures(trial),
            watching(trial, counts.problems),
        ):
            log.info("broker at %s, pages at %s", trial.broker_address, site.url)
            if site.pin:
                log.info(_ON_THE_LAN, site.pin)
            elif site.warning and not site.is_local:
                log.warning("%s", site.warning)
            faults = read_translations(trial.folder).faults
            for warning in filter(None, (socket_limits.warning, libraries_warning(), *faults)):
                log.warning("%s", warning)
            log.info("metrics on port %d; stop with Ctrl-C", http.metrics_port)
            loop.run(stop)

    async with (
        listening(
            build_app(
                trial, lambda: not loop.fault, lambda: loop.clocks_disagree, lambda: loop.lost
            ),
            http.host,
            http.port,
            socket_limits=socket_limits,
            tls=tls_context(http, trial.folder),
            host_setting="--address" if site.pin else "http.host",
        ),
        listening(
            metrics,
            http.metrics_host,
            http.metrics_port,
            socket_limits=SocketLimits(),
            host_setting="http.metrics_host",
            port_setting="http.metrics_port",
        ),
    ):
        try:
            await asyncio.to_thread(run)
        finally:
            trial.stopped.set()
