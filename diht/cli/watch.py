"""`diht watch`."""

import asyncio
from typing import Annotated

import typer

from diht.cli.agent import File
from diht.cli.output import say
from diht.deploy.address import parse_listen
from diht.errors import require

Listen = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="Serve the page here. Default: a free loopback port."),
]


def watch(file: File, listen: Listen = None) -> None:
    """Serve a live page of a running network, until interrupted."""
    require("aiohttp", "watch", "The live page")
    from diht.deploy.network_file import load_network
    from diht.deploy.visit import visit
    from diht.watch.remote import RemoteFeed
    from diht.watch.server import LOOPBACK, serve

    network, address = load_network(file), parse_listen(listen) or LOOPBACK

    async def show() -> None:
        async with visit(network) as visitor:
            feed = RemoteFeed(visitor)
            async with serve(feed, address) as server:
                say(f"live page: {server.url}")
                say("Ctrl-C ends the page, and leaves the agents running.")
                await feed.follow()

    asyncio.run(show())
