"""The page's routes, without a browser."""

import asyncio
import threading
from dataclasses import replace
from datetime import timedelta

from aiohttp import web
from aiohttp.test_utils import TestClient as Client
from aiohttp.test_utils import TestServer as Server

from adapters.web import page
from tests.support.page import START, day_ahead, view_of


def serve(views, visit):
    """Run `visit(client)` against routes that show the last of `views`."""

    async def main():
        app = web.Application()
        page.add_routes(app, lambda: views[-1])
        async with Client(Server(app)) as client:
            await visit(client)

    asyncio.run(asyncio.wait_for(main(), 60))


def test_charts_are_built_once_a_cycle_while_the_loop_keeps_answering(monkeypatch):
    views, built, build = [view_of(*day_ahead())], [], page.cycle_content
    may_finish = threading.Event()

    def slowly(view):
        built.append(view)
        assert may_finish.wait(30)
        return build(view)

    async def visit(client):
        async def get(name):
            return await (await client.get(f"/page/{name}.json")).json()

        first = (await get("status"))["revision"]
        assert not built
        waiting = asyncio.gather(*(get("cycle") for _ in range(5)))
        while not built:
            await asyncio.sleep(0.01)
        views.append(replace(views[0], now=START + timedelta(minutes=5)))
        assert (await get("status"))["revision"] == first
        may_finish.set()
        assert {cycle["revision"] for cycle in [*await waiting, await get("cycle")]} == {first}
        assert len(built) == 1

        views.append(view_of(*day_ahead()))
        assert (await get("cycle"))["revision"] != first
        assert len(built) == 2

    monkeypatch.setattr(page, "cycle_content", slowly)
    serve(views, visit)


def test_the_page_is_read_only_and_serves_only_its_own_files():
    async def visit(client):
        policy = (await client.get("/")).headers["Content-Security-Policy"]
        assert {"default-src 'none'", "script-src 'self'"} <= set(policy.split("; "))
        assert (await client.get("/page/live.js")).content_type == "text/javascript"
        for path in ("/", "/page/status.json", "/page/cycle.json"):
            assert (await client.post(path)).status == 405
        for path in ("/page/report.html", "/page/..%2Fpage.py"):
            assert (await client.get(path)).status == 404

    serve([view_of(*day_ahead())], visit)
