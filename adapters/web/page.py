"""The routes of the operator's page."""

import asyncio
import uuid
from collections.abc import Callable

from aiohttp import web

from adapters.web.assets import POLICY, STATIC, assets
from adapters.web.content import cycle_content
from adapters.web.diagrams import diagrams
from adapters.web.parts import to_json
from adapters.web.status import status
from adapters.web.view import SiteView

_HEADERS = {
    "Content-Security-Policy": f"{POLICY}; script-src 'self'; connect-src 'self'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
# Stated here, since a host's own table of types may be wrong and the browser is told not to guess.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}

_Builder = Callable[[SiteView], dict[str, object]]


def add_routes(app: web.Application, view: Callable[[], SiteView]) -> None:
    """Serve the page at `/`, and what it loads under `/page/`."""
    files, cycle = assets(), _LastCycle()

    async def file(request: web.Request) -> web.FileResponse:
        name = request.match_info.get("name")
        path = files.get(name) if name else STATIC / "page.html"
        if path is None:
            raise web.HTTPNotFound
        kind = {"Content-Type": f"{_TYPES[path.suffix]}; charset=utf-8"}
        return web.FileResponse(path, headers=_HEADERS | kind)

    async def send_status(_: web.Request) -> web.Response:
        now = view()
        text = to_json(status(now) | {"revision": cycle.revision(now)})
        return web.json_response(text=text, headers=_HEADERS)

    async def send_cycle(_: web.Request) -> web.Response:
        return web.json_response(text=await cycle.json(view(), cycle_content), headers=_HEADERS)

    async def send_diagrams(_: web.Request) -> web.Response:
        return web.json_response(text=await cycle.json(view(), diagrams), headers=_HEADERS)

    app.router.add_get("/", file)
    app.router.add_get("/page/status.json", send_status)
    app.router.add_get("/page/cycle.json", send_cycle)
    app.router.add_get("/page/diagrams.json", send_diagrams)
    app.router.add_get("/page/{name}", file)


class _LastCycle:
    """Builds a cycle's content when first asked, once for all browsers and off the event loop."""

    def __init__(self) -> None:
        self._sources: tuple[object, ...] = (None, None, None)
        self._revision = ""
        self._built: dict[_Builder, asyncio.Future[str]] = {}

    def revision(self, view: SiteView) -> str:
        """A name for the cycle, which no other has, not even after a restart."""
        sources = view.case, view.snapshot, view.plan
        if any(new is not old for new, old in zip(sources, self._sources, strict=True)):
            self._sources, self._revision, self._built = sources, uuid.uuid4().hex, {}
        return self._revision

    async def json(self, view: SiteView, build: _Builder) -> str:
        revision = self.revision(view)
        if build not in self._built:
            self._built[build] = asyncio.ensure_future(
                asyncio.to_thread(lambda: to_json(build(view) | {"revision": revision}))
            )
        # One browser hanging up must not cancel what the others wait for.
        return await asyncio.shield(self._built[build])
