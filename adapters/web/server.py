"""The daemon's HTTP server: metrics, health, and the operator's page. Nothing here can command."""

from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from adapters.errors import InputError
from adapters.web.page import add_routes
from adapters.web.view import SiteView


def application(
    registry: CollectorRegistry,
    unhealthy: Callable[[], str | None],
    unready: Callable[[], str | None],
    view: Callable[[], SiteView],
    documents: Mapping[str, bytes] | None = None,
) -> web.Application:
    """`unhealthy` and `unready` say what is wrong, or give None. `documents` holds the last
    `plan`, `cycle` and `orders` message, each whole."""

    async def metrics(request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(registry), headers={"Content-Type": content_type})

    async def document(request: web.Request) -> web.Response:
        body = (documents or {}).get(request.match_info["name"])
        if body is None:
            raise web.HTTPNotFound(text="there is none yet\n")
        return web.Response(body=body, content_type="application/json")

    app = web.Application()
    app.router.add_get("/{name:plan|cycle|orders}", document)
    app.router.add_get("/metrics", metrics)
    app.router.add_get("/healthz", _probe(unhealthy))
    app.router.add_get("/readyz", _probe(unready))
    add_routes(app, view)
    return app


def _probe(trouble: Callable[[], str | None]) -> Handler:
    async def handle(_: web.Request) -> web.Response:
        why = trouble()
        return web.Response(status=503 if why else 200, text=f"{why or 'ok'}\n")

    return handle


@asynccontextmanager
async def serving(app: web.Application, host: str, port: int) -> AsyncIterator[int]:
    """Serve, and give the port."""
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"cannot serve HTTP on {host}:{port}: {error}; choose another --http-port"
            ) from None
        yield runner.addresses[0][1]
    finally:
        await runner.cleanup()
