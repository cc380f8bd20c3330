"""Holds an actor's coroutines to its state, on a real loop that it may share with others.

Whatever wakes a coroutine, it goes on only when its actor may: not while that is frozen, nor while
a peer cannot take more. The tasks that it starts are held in the same way, and end with the actor.
"""

import asyncio
import threading
import types
from collections.abc import Awaitable, Callable, Coroutine, Generator
from typing import Any, Protocol


class Keeper(Protocol):
    def turn(self) -> Awaitable[None] | None:
        """What a coroutine must wait for before its next step, if anything."""

    def adopt(self, task: "asyncio.Task[Any]") -> None: ...


class _Stepping(threading.local):
    keeper: Keeper | None = None  # whose coroutine is running on this thread


_stepping = _Stepping()


def call_as(keeper: Keeper | None, function: Callable[..., Any], *arguments: Any) -> Any:
    """Tasks that are created during the call belong to `keeper`, or to nobody."""
    outer, _stepping.keeper = _stepping.keeper, keeper
    try:
        return function(*arguments)
    finally:
        _stepping.keeper = outer


@types.coroutine
def held(keeper: Keeper, coroutine: Coroutine[Any, Any, Any]) -> Generator[Any, None, Any]:
    """As `await coroutine`, with each step in its keeper's turn."""
    error: BaseException | None = None
    while True:
        try:
            awaited = call_as(keeper, coroutine.send if error is None else coroutine.throw, error)
        except StopIteration as returned:
            return returned.value
        error = None
        try:
            yield awaited
        except GeneratorExit:
            coroutine.close()
            raise
        except BaseException as thrown:
            error = thrown
        while turn := keeper.turn():
            try:
                yield from turn.__await__()
                break
            except asyncio.CancelledError as cancelled:
                error = cancelled


class _Factory:
    """Makes tasks as the loop did before. It changes only those that an actor starts."""

    def __init__(self, previous: Any) -> None:
        self._make = previous or (lambda loop, work, **rest: asyncio.Task(work, loop=loop, **rest))

    def __call__(self, loop: Any, coroutine: Any, **options: Any) -> Any:
        if (keeper := _stepping.keeper) is None or not asyncio.iscoroutine(coroutine):
            return self._make(loop, coroutine, **options)

        async def in_turn() -> Any:
            return await held(keeper, coroutine)

        task = self._make(loop, in_turn(), **options)
        task.add_done_callback(lambda _: coroutine.close())  # if it was cancelled before it began
        keeper.adopt(task)
        return task


def watched(loop: asyncio.AbstractEventLoop) -> asyncio.AbstractEventLoop:
    """`loop`, on which actors' tasks are from now on told from the others."""
    if not isinstance(previous := loop.get_task_factory(), _Factory):
        loop.set_task_factory(_Factory(previous))
    return loop
