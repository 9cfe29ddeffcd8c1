"""`hubbub serve`: the engine in its own thread, and the web listeners in the main one."""

import asyncio
import errno
import logging
import os
import signal
import threading
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, disable_created_metrics

from hubbub.errors import HubbubError
from provider.engine import Engine
from provider.metrics import Metrics
from provider.trial import Trial
from provider.web.health import health_routes, metrics_routes

log = logging.getLogger(__name__)


def serve(trial: Trial) -> None:
    """Run until SIGINT or SIGTERM."""
    with trial.serving():
        asyncio.run(_serve(trial))


async def _serve(trial: Trial) -> None:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    disable_created_metrics()  # type: ignore[no-untyped-call]
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    engine = Engine(trial, Metrics(registry))
    http = trial.settings.http

    def run() -> None:
        with engine:
            log.info("broker at %s, pages at %s", trial.broker_address, trial.page_url)
            log.info("metrics on port %d; stop with Ctrl-C", http.metrics_port)
            engine.run(stop)

    async with (
        _listening(health_routes(lambda: not engine.fault), http.host, http.port, "http."),
        _listening(metrics_routes(registry), http.metrics_host, http.metrics_port, "http.metrics_"),
    ):
        await asyncio.to_thread(run)


@asynccontextmanager
async def _listening(
    routes: Iterable[web.AbstractRouteDef], host: str, port: int, setting: str
) -> AsyncIterator[None]:
    app = web.Application()
    app.add_routes(routes)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except (OSError, UnicodeError) as error:
            number = getattr(error, "errno", None) or 0
            if number == errno.EADDRINUSE:
                raise HubbubError(
                    f"port {port} on {host} is in use; stop the program that has it, "
                    f"or set {setting}port to a free port"
                ) from error
            raise HubbubError(
                f"cannot listen on {host!r}, port {port} "
                f"({os.strerror(number) if number > 0 else error}); set {setting}host to an "
                f"address of this machine and {setting}port to a port from 1024 up"
            ) from error
        yield
    finally:
        await runner.cleanup()
