"""Everything that is served on `http.port`, and the routes that machines read."""

import asyncio
from collections.abc import Callable

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from provider.doctor.problems import Found
from provider.rules.readings.decoding import MessageError, check_nesting
from provider.trial.folder import Trial
from provider.web.connections.listening import REQUEST_WITHIN_S
from provider.web.connections.relay import Relay
from provider.web.join import join_routes
from provider.web.operator.routes import operator_routes
from provider.web.own.data import own_data_routes
from provider.web.pages import page_routes
from provider.web.street_shapes import street_routes

MAX_REQUEST_BYTES = 16_384
RELAY = web.AppKey("relay", Relay)

# A route that needs more, as a page with scripts does, sets the header itself.
_SAFE_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    # Tile servers ask for a Referer. This one holds the site's origin and nothing more.
    "Referrer-Policy": "strict-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cache-Control": "no-store",
}


def build_app(
    trial: Trial,
    is_ready: Callable[[], bool],
    clocks_disagree: Callable[[], bool] = bool,
    lost: Callable[[], Found] = dict,
) -> web.Application:
    app = web.Application(client_max_size=MAX_REQUEST_BYTES, middlewares=[_bounded_bodies])
    app[RELAY] = relay = Relay(trial.broker_addresses, trial.settings)
    app.router.add_get("/mqtt", relay.handle, allow_head=False)
    app.add_routes(health_routes(is_ready, clocks_disagree))
    app.add_routes(page_routes(trial))
    app.add_routes(street_routes(trial))
    app.add_routes(join_routes(trial))
    app.add_routes(own_data_routes(trial))
    app.add_routes(operator_routes(trial, is_ready, lost))
    app.on_response_prepare.append(_add_safe_headers)
    app.on_shutdown.append(relay.shut_down)
    return app


@web.middleware
async def _bounded_bodies(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Every body is read and checked here, so `request.read()` is safe in any route."""
    if (size := request.content_length or 0) > MAX_REQUEST_BYTES:
        text = f"a request may be {MAX_REQUEST_BYTES} bytes, got {size}\n"
        raise web.HTTPRequestEntityTooLarge(MAX_REQUEST_BYTES, size, text=text)
    if request.body_exists:
        try:
            async with asyncio.timeout(REQUEST_WITHIN_S):
                body = await request.read()
            body.decode()
            check_nesting(body)
        except (TimeoutError, ConnectionError):
            text = f"a request's body must come within {REQUEST_WITHIN_S:g} s; try again\n"
            raise web.HTTPRequestTimeout(text=text) from None
        except (UnicodeDecodeError, web.RequestPayloadError):
            raise web.HTTPBadRequest(text="a request's body must be JSON in UTF-8\n") from None
        except MessageError as error:
            raise web.HTTPBadRequest(text=f"{error}\n") from None
    return await handler(request)


async def _add_safe_headers(_: web.Request, response: web.StreamResponse) -> None:
    for name, value in _SAFE_HEADERS.items():
        response.headers.setdefault(name, value)
    response.headers["Server"] = "Hubbub"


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
