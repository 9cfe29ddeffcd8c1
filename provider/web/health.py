"""The routes that machines read: liveness, readiness and metrics."""

from collections.abc import Callable

from aiohttp import web
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder


def health_routes(
    is_ready: Callable[[], bool], clocks_disagree: Callable[[], bool]
) -> list[web.RouteDef]:
    async def alive(_: web.Request) -> web.Response:
        return web.Response(text="alive\n")

    async def ready(_: web.Request) -> web.Response:
        # Participants can reach this port, so details go to the log and the metrics alone.
        clocks = "; the machine's clock and the trial's disagree: run `hubbub clock`"
        clocks *= clocks_disagree()
        if is_ready():
            return web.Response(text=f"ready{clocks}\n")
        return web.Response(status=503, text=f"not ready; see the provider's log{clocks}\n")

    return [web.get("/healthz", alive), web.get("/readyz", ready)]


def metrics_routes(registry: CollectorRegistry) -> list[web.RouteDef]:
    async def metrics(request: web.Request) -> web.Response:
        encoder, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encoder(registry), headers={"Content-Type": content_type})

    return [web.get("/metrics", metrics)]
