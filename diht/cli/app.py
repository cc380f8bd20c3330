"""The commands, and how each kind of failure leaves the process."""

import logging
import signal
import sys
import warnings
from typing import Annotated, Any, NoReturn

import typer

from diht import __version__
from diht.cli import agent, deploy, predict, reproduce, run, sites, status, watch
from diht.cli.help import GroupedCommand
from diht.cli.output import say
from diht.cli.streams import protect_streams
from diht.errors import InputError, RecoveryWarning
from diht_actors import ActorError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    *(
        run.run,
        predict.predict,
        sites.init,
        sites.check,
        deploy.split,
        agent.agent,
        deploy.controller,
    ),
    *(deploy.links, status.status, deploy.certs, watch.watch, reproduce.reproduce),
):
    # Unless it is given, the list of commands cuts it short.
    summary = (command.__doc__ or "").partition("\n")[0]
    app.command(cls=GroupedCommand, short_help=summary)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"diht {__version__}")
        raise typer.Exit


@app.callback()
def _diht(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Recover a sparse signal from measurements that stay on their own machines."""


def _terminate(*_: object) -> NoReturn:
    say("stopped by SIGTERM")
    sys.exit(128 + signal.SIGTERM)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    say(f"warning: {message}")


def run_command_line() -> int:
    signal.signal(signal.SIGTERM, _terminate)
    protect_streams()
    warnings.showwarning = _show_warning
    warnings.simplefilter("always", RecoveryWarning)
    logging.basicConfig(format="%(message)s")
    try:
        app(prog_name="diht")
    except InputError as error:
        say(f"error: {error}")
        return 2
    except ActorError as error:
        say(f"error: {error}")
        return 4
    except MemoryError as error:
        say(f"error: out of memory. {error}")
        return 4
    return 0
