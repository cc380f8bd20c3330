"""`diht.recover`: the whole job in one call."""

import asyncio
from collections.abc import Callable
from typing import Any

from diht.launch.scenario import make_scenario
from diht.result import Result, Update
from diht.result.result import deliver
from diht.run.background import Background
from diht.run.run import Run
from diht.settings import Options
from diht.settings.manual import as_docstring
from diht.settings.section import parse


def recover(
    A: Any,
    b: Any = None,
    *,
    callback: Callable[[Update], object] | None = None,
    history: bool = False,
    **options: Any,
) -> Result:
    """Fit a sparse x to Ax ≈ b, with a network of agents on this machine.

    It prints nothing, changes no argument, and works inside a running event loop.

    Args:
        A: An array, data frame, sparse matrix or linear operator; a list of (A, b) blocks, one
            for each agent; the path of a file or folder; or a built-in problem's name.
        b: One target for each row, or a column of them for each signal. Leave it out where `A`
            brings it, or where `target` names a column.
        callback: Called with an Update after each iteration.
        history: Keep those updates in `result.history`.
        **options: Those of `diht run`, listed below. One that repeats takes a list.

    Returns:
        A Result. Each of its `warnings` is also given as a RecoveryWarning.

    Raises:
        InputError: The data or an option is wrong. It is a ValueError.
        RecoveryError: The run ended without an x.
    """
    return deliver(solve(A, b, parse(Options, options), callback, history))


def solve(
    A: Any,
    b: Any,
    options: Options,
    callback: Callable[[Update], object] | None = None,
    history: bool = False,
) -> Result:
    """`recover`, but the result's status and warnings are left to the caller."""
    return Background(Run(make_scenario(A, b, options), callback, history)).wait()


recover.__doc__ = (recover.__doc__ or "").rstrip() + "\n" + as_docstring()


async def recover_async(
    A: Any,
    b: Any = None,
    *,
    callback: Callable[[Update], object] | None = None,
    history: bool = False,
    **options: Any,
) -> Result:
    """`recover`, without blocking the running loop. Cancelling it ends the network."""
    scenario = await asyncio.to_thread(make_scenario, A, b, parse(Options, options))
    with Background(Run(scenario, callback, history)) as future:
        return deliver(await asyncio.wrap_future(future))
