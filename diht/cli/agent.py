"""`diht agent`."""

import asyncio
import contextlib
import dataclasses
import faulthandler
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from diht.cli.flags import Json, Out
from diht.cli.output import present, say
from diht.cli.run import check_output, say_what_was_read
from diht.deploy.address import parse_listen, same_machine
from diht.errors import InputError
from diht.result import Result

if TYPE_CHECKING:
    from diht.deploy.network_file import NetworkFile

File = Annotated[Path, typer.Argument(metavar="FILE", help="The network file.")]
Id = Annotated[str, typer.Option("--id", metavar="ID", help="Which agent this is: its id or name.")]
DataFile = Annotated[
    Path | None, typer.Option("--data", metavar="FILE", help="Its data, whatever the file says.")
]
Listen = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Listen here, whatever the file says.")
]
PROGRESS_EVERY = 2.0
BAD_INPUT, NO_RESULT, TERMINATED = 2, 4, 143
# Seconds past `timeout`: for the agent to end by itself and tell its neighbours; and then for
# its result to be saved and printed.
GRACE = 2.0


class _Presenter:
    """Saves and prints one result, on a thread: a slow disk or reader must not stop the links."""

    def __init__(self, show: Callable[[Result], None]) -> None:
        self.status: int | None = None  # from the moment that there is a result
        self._show = show
        self._once, self._shown = threading.Lock(), threading.Event()

    def begin(self, make: Callable[[], Result]) -> None:
        if self._once.acquire(blocking=False):
            self.status = NO_RESULT
            threading.Thread(target=self._work, args=(make,), daemon=True).start()

    def wait(self, seconds: float | None = None) -> None:
        if self.status is not None:
            self._shown.wait(seconds)

    def _work(self, make: Callable[[], Result]) -> None:
        try:
            result = make()
            self.status = result.exit_status
            self._show(result)
        except InputError as error:
            self.status = BAD_INPUT
            say(f"error: {error}")
        finally:
            self._shown.set()


@contextlib.contextmanager
def _deadline(timeout: float | None, last_words: Callable[[], int]) -> Iterator[None]:
    """End the process, with the status that `last_words` gives, if the block outlasts `timeout`.

    A loss that never returns cannot be interrupted, nor can a write to a pipe that nobody reads.
    """
    if timeout is None or timeout > threading.TIMEOUT_MAX / 2:
        yield
        return
    timer = threading.Timer(timeout + GRACE, lambda: os._exit(last_words()))
    timer.daemon = True
    timer.start()
    # Compiled code that keeps the interpreter's lock stops that timer too, but not this one.
    with contextlib.suppress(OSError):  # raised where the log is no real file
        faulthandler.dump_traceback_later(timeout + 3 * GRACE, exit=True, file=sys.stderr.fileno())
    try:
        yield
    finally:
        timer.cancel()
        faulthandler.cancel_dump_traceback_later()


def agent(
    file: File,
    which: Id,
    data: DataFile = None,
    listen: Listen = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Run one agent."""
    from diht import blas
    from diht.agent.outcome import Decided, Iterated, Notice
    from diht.agent.table_messages import TableRead
    from diht.deploy.network_file import load_network, naming_keys
    from diht.deploy.serve import load_agent, make_node, serve_until_sigterm
    from diht.launch.recorder import Recorder

    network, address = load_network(file), parse_listen(listen)
    network.place(id := network.find(which))
    own, recovery = network.agents[id], network.recovery
    inputs = [network.locate(name) for name in (own.data, own.b, recovery.basis) if name]
    check_output(out, file, data, recovery.truth, *inputs)
    network.credentials(id, address)

    def still_loading() -> int:
        say(f"error: timeout: agent {id} has not loaded its data within {recovery.timeout:g} s.")
        return NO_RESULT

    with _deadline(recovery.timeout, still_loading), naming_keys():
        member, observer = load_agent(network, id, data)
    recorder, shown = Recorder(observer, network.names), 0.0
    said: set[str] = set()
    presenter = _Presenter(lambda result: present(result, recovery, as_json, out, said))

    def conclude() -> Result:
        result = recorder.result(node.traffic)
        if recorder.decisions:
            return result
        cause = f"{result.cause}, since this agent's own computation has not returned"
        return dataclasses.replace(result, cause=cause, leader=member.leader, epoch=member.epoch)

    def on_event(_: int, event: object) -> None:
        nonlocal shown
        if member.leader is not None:
            recorder.begin()
        recorder.record(id, event)
        if isinstance(event, Notice):
            say(f"agent {id}: {network.with_names(event.text)}")
        elif isinstance(event, TableRead) and event.final:
            say_what_was_read(recorder.summary, [one for one in recorder.notes if one not in said])
            said.update(recorder.notes)
        elif isinstance(event, Iterated) and time.perf_counter() > shown + PROGRESS_EVERY:
            shown = time.perf_counter()
            say(f"agent {id}: iteration {event.iteration}")
        elif isinstance(event, Decided):
            # Shown at once, since the agent may linger for its neighbours' sake.
            loop.call_soon_threadsafe(presenter.begin, conclude)

    def overdue() -> int:
        presenter.begin(conclude)
        presenter.wait(GRACE)
        return presenter.status or 0

    node = make_node(network, id, member, address, on_event)
    threads = blas.fair_share(_sharing_its_machine(network, id))
    with _deadline(recovery.timeout, overdue), blas.limited(threads), asyncio.Runner() as runner:
        loop = runner.get_loop()
        try:
            terminated = runner.run(serve_until_sigterm(node))
        except KeyboardInterrupt:
            if presenter.status is None:  # otherwise only the lingering is cut short
                raise
            presenter.wait(GRACE)
        else:
            if terminated:
                say(f"agent {id}: stopped by SIGTERM")
            presenter.wait(GRACE if terminated else None)
    raise typer.Exit(TERMINATED if presenter.status is None else presenter.status)


def _sharing_its_machine(network: "NetworkFile", id: int) -> int:
    """How many agents do, with this one."""
    if (own := network.agents[id].address) is None:
        return 1
    hosts = [entry.address[0] for entry in network.agents.values() if entry.address]
    return sum(same_machine(host, own[0]) for host in hosts)
