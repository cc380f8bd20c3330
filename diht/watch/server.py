"""The page's server.

    GET  /         the page, which holds no data
    GET  /events   the scene, then each new state, as server-sent events; needs the token
    POST /link     {"a": 1, "b": 2, "up": false}; needs the token and the page's own Origin

A request whose Host is a name that somebody else could point here (DNS rebinding) is refused.
"""

import asyncio
import contextlib
import ipaddress
import json
import secrets
from collections.abc import AsyncIterator
from typing import Protocol
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

from diht.deploy.address import format_address
from diht.errors import InputError
from diht.watch.page import render
from diht.watch.picture import Picture

LOOPBACK = ("127.0.0.1", 0)  # any free port
SEND_EVERY = 0.1
CLOSING = 1.0  # seconds for pages to take the last state
BODY_LIMIT = 1024
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Feed(Protocol):
    picture: Picture

    async def set_link(self, a: int, b: int, up: bool) -> None:
        """Raises InputError or ConnectionError, with a message for the user."""


class Server:
    """Make one with `serve`."""

    def __init__(self, feed: Feed, host: str) -> None:
        self.url = ""
        self.opened = asyncio.Event()  # a page has connected
        self._feed, self._host = feed, host.lower()
        self._token = secrets.token_urlsafe(18)
        self._closing = False

    def _application(self) -> web.Application:
        @web.middleware
        async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
            self._check(request)
            return await handler(request)

        app = web.Application(middlewares=[guard], client_max_size=BODY_LIMIT)
        app.router.add_get("/", self._page)
        app.router.add_get("/events", self._events, allow_head=False)
        app.router.add_post("/link", self._link)
        return app

    def _check(self, request: web.Request) -> None:
        host = request.headers.get("Host", "")
        if not self._is_ours(host):
            raise web.HTTPForbidden(text="Open this page by its IP address, or as localhost.")
        given = request.query.get("token", "").encode(errors="replace")
        if request.path != "/" and not secrets.compare_digest(given, self._token.encode()):
            raise web.HTTPForbidden(text="Open the whole address that diht printed, token and all.")
        if request.method == "POST" and request.headers.get("Origin") != f"http://{host}":
            raise web.HTTPForbidden(text="A change must come from the page itself.")

    def _is_ours(self, host: str) -> bool:
        """On any port, since a container's port may be published under another number."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if name not in ("localhost", self._host):
                ipaddress.ip_address(name)
        except ValueError:
            return False
        return True

    async def _page(self, _: web.Request) -> web.Response:
        return web.Response(body=render(), content_type="text/html", headers=HEADERS)

    async def _events(self, request: web.Request) -> web.StreamResponse:
        response = web.StreamResponse(headers={**HEADERS, "Content-Type": "text/event-stream"})
        picture = self._feed.picture
        with contextlib.suppress(ConnectionError):
            await response.prepare(request)
            await response.write(_event("scene", picture.scene))
            self.opened.set()
            sent = b""
            while True:
                last, state = self._closing, _event("state", picture.state())
                if state != sent:
                    await response.write(sent := state)
                if last:
                    break
                await asyncio.sleep(SEND_EVERY)
            await response.write(_event("closed", None))
        return response

    async def _link(self, request: web.Request) -> web.Response:
        try:
            body = json.loads(await request.read())
        except (ValueError, RecursionError):
            body = None
        match body:
            case {"a": int(a), "b": int(b), "up": bool(up)}:
                link = min(int(a), int(b)), max(int(a), int(b))
            case _:
                raise web.HTTPBadRequest(text='Send JSON such as {"a": 1, "b": 2, "up": false}.')
        if link not in self._feed.picture.links:
            raise web.HTTPBadRequest(text=f"There is no link {a}-{b}.")
        try:
            await self._feed.set_link(*link, up)
        except (InputError, ConnectionError) as error:
            raise web.HTTPConflict(text=str(error)) from None
        return web.Response(status=204, headers=HEADERS)


def _event(name: str, data: object) -> bytes:
    return f"event: {name}\ndata: {json.dumps(data, allow_nan=False)}\n\n".encode()


@contextlib.asynccontextmanager
async def serve(feed: Feed, address: tuple[str, int] = LOOPBACK) -> AsyncIterator[Server]:
    """On the way out, open pages get the last state and keep it."""
    host, port = address
    server = Server(feed, host)
    runner = web.AppRunner(
        server._application(), access_log=None, shutdown_timeout=CLOSING, handler_cancellation=True
    )
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise InputError(
                f"The page cannot listen on {format_address(address)}: {error.strerror or error}. "
                "Give another address with --listen."
            ) from error
        shown = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), runner.addresses[0][1]
        server.url = f"http://{format_address(shown)}/?token={server._token}"
        yield server
    finally:
        server._closing = True
        await runner.cleanup()
