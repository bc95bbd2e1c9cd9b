"""The operator's page: its routes."""

from collections.abc import Callable

from aiohttp import web

from adapters.web.view import SiteView


def add_routes(app: web.Application, view: Callable[[], SiteView]) -> None:
    """Serve the page at `/`, and what it loads under `/page/`."""

    async def index(_: web.Request) -> web.Response:
        now = view()
        return web.Response(text=f"{now.site}: {now.mode}")

    app.router.add_get("/", index)
