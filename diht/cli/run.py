"""`diht run`."""

import asyncio
import os

import typer

from diht.cli.flags import B, Data, Json, Out, with_options
from diht.cli.output import present, progress_bar
from diht.errors import InputError
from diht.files import check_writable
from diht.settings import Options


def check_output(path: str | None, *inputs: object) -> None:
    """Before the run: `path` can be written, and is none of the files that are read."""
    if path is None:
        return
    check_writable(path)
    for given in inputs:
        named = isinstance(given, str | os.PathLike) and os.path.exists(given)
        if named and os.path.exists(path) and os.path.samefile(path, str(given)):
            raise InputError(f"{path} is an input of this run. Write the result elsewhere.")


@with_options()
def run(
    data: Data, b: B = None, out: Out = None, as_json: Json = False, *, options: Options
) -> None:
    """Start a network on this machine and recover x."""
    from diht.run.plan import make_plan
    from diht.run.run import Run

    inputs = data, b, options.graph, options.links, options.truth, options.basis
    check_output(out, *inputs)
    plan = make_plan(data, b, options)
    with progress_bar(options.tolerance) as show:
        result = asyncio.run(Run(plan, show).execute())
    present(result, options, as_json, out)
    raise typer.Exit(result.exit_status)
