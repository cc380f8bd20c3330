"""Flags made from the settings, so that each option is declared once."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from diht.settings import Options
from diht.settings.section import describe, flag, groups, parse

Command = Callable[..., None]


def _parameter(name: str, heading: str) -> inspect.Parameter:
    field = Options.model_fields[name]
    default = field.default
    kind: Any = bool if default is False else list[str] | None if default == () else str | None
    flags = dict.fromkeys([flag(name), "--" + name.replace("_", "-")])
    option = typer.Option(
        *flags,
        metavar=field.title or None,
        help=describe(Options, name),
        show_default=False,
        rich_help_panel=heading,
    )
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if default is False else None,
        annotation=Annotated[kind, option],
    )


def with_options(*without: str) -> Callable[[Command], Command]:
    """Give a command a flag for each option; it gets them as one argument, `options`."""
    names = {
        name: heading
        for heading, group in groups(Options).items()
        for name in group
        if name not in without
    }

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in names}
            given = {name: value for name, value in given.items() if value}
            command(**arguments, options=parse(Options, given, flag))

        own = [
            one for one in inspect.signature(command).parameters.values() if one.name != "options"
        ]
        own = [one.replace(kind=inspect.Parameter.KEYWORD_ONLY) for one in own]
        flags = [_parameter(name, heading) for name, heading in names.items()]
        parameters = [*own[:2], *flags, *own[2:]]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {one.name: one.annotation for one in parameters}
        del wrapper.__wrapped__
        return wrapper

    return decorate


Data = Annotated[
    str,
    typer.Argument(
        metavar="DATA",
        help="A file with A and b, a table with --target, a file of A, a folder with one such file "
        "for each agent, or a built-in problem: sparco902, sparco7, sparco11.",
    ),
]
B = Annotated[str | None, typer.Argument(metavar="[B]", help="A file of b.", show_default=False)]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Out = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="Save the result: .json, .npz, .npy, .mat or .csv."),
]
