"""`diht run`."""

import asyncio
import contextlib
import functools
import os
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

import typer

from diht.cli.flags import B, Data, Json, Out, with_options
from diht.cli.output import present, progress_bar, say
from diht.errors import InputError, require
from diht.files import check_writable, write_atomically
from diht.result import Result
from diht.settings import Options
from diht.settings.section import flag

if TYPE_CHECKING:
    from diht.watch.local import LocalFeed

Watch = Annotated[bool, typer.Option("--watch", help="Show the run on a live page, slowed down.")]
ReportFile = Annotated[
    str | None, typer.Option(metavar="FILE.html", help="Save the page's last picture as one file.")
]
# Seconds for the page to be opened before the run starts without it.
WAIT_AT_TERMINAL, WAIT_IN_SCRIPT = 60, 3


def check_output(path: str | None, *inputs: object) -> None:
    """Before the run: `path` can be written, and is none of the files that are read."""
    if path is None:
        return
    check_writable(path)
    for given in inputs:
        named = isinstance(given, str | os.PathLike) and os.path.exists(given)
        if named and os.path.exists(path) and os.path.samefile(path, str(given)):
            raise InputError(f"{path} is an input of this run. Write the result elsewhere.")


def say_what_was_read(summary: str, notes: Iterable[str]) -> None:
    for line in [summary] * bool(summary) + [f"warning: {note}" for note in notes]:
        say(line)


def _slowed(options: Options) -> Options:
    from diht.watch.local import watchable_pace

    pace = watchable_pace(options)
    for name, seconds in pace.items():
        say(f"slowed to {flag(name)} {seconds:g} for the page; --pace 0 runs at full speed")
    return options.model_copy(update=pace)


async def _watched(feed: "LocalFeed") -> Result:
    from diht.watch.server import serve

    async with serve(feed) as server:
        patience = WAIT_AT_TERMINAL if sys.stderr.isatty() else WAIT_IN_SCRIPT
        say(f"live page: {server.url}")
        say(f"The run starts when the page is opened, or in {patience} s.")
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(server.opened.wait(), patience)
        return await feed.execute()


@with_options()
def run(
    data: Data,
    b: B = None,
    out: Out = None,
    as_json: Json = False,
    watch: Watch = False,
    report: ReportFile = None,
    *,
    options: Options,
) -> None:
    """Start a network on this machine and recover x."""
    from diht.launch.scenario import make_scenario
    from diht.run.background import Background, Work
    from diht.run.run import Run

    inputs = data, b, options.graph, options.links, options.truth, options.basis
    check_output(out, *inputs)
    if report is not None and not report.lower().endswith((".html", ".htm")):
        raise InputError(f"--report is {report or 'empty'}, but its name must end in .html.")
    check_output(report, *inputs)
    if watch:
        require("aiohttp", "watch", "The live page")
        options = _slowed(options)
    scenario = make_scenario(data, b, options)
    say_what_was_read(scenario.summary, scenario.observer.notes)
    with progress_bar(options.tolerance) as show:
        job = Run(scenario, show)
        work: Work = job.execute
        if watch or report:
            from diht.watch.local import LocalFeed

            feed = LocalFeed(job, os.path.basename(data), live=watch)
            work = functools.partial(_watched, feed) if watch else feed.execute
        result = Background(job, work).wait() if options.timeout else asyncio.run(work())
    present(result, options, as_json, out, said=scenario.observer.notes)
    if report:
        from diht.watch.page import render

        write_atomically(report, render(feed.picture))
    raise typer.Exit(result.exit_status)
