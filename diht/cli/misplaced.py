"""The options of `diht run` that another command does not take, and why."""

from diht.settings import Layout, Options, Running
from diht.settings.section import flag

_SIMULATED = dict.fromkeys(Running.model_fields, "the agents are processes that you start")
_DIVIDED = dict.fromkeys(
    Layout.model_fields.keys() - {"graph", "range"}, "each site brings its rows"
)
UNFIT = {"split": _SIMULATED, "init": _SIMULATED | _DIVIDED}
READ_THE_FILE = ("agent", "check", "controller")


def explain(command: str, given: str) -> str | None:
    """Why the command lacks this flag. None if `diht run` lacks it too."""
    from diht.deploy.network_file import home_of

    name = given.lstrip("-").replace("-", "_")
    if name not in Options.model_fields:
        return None
    if command in READ_THE_FILE and (home := home_of(name)):
        return (
            f"`diht {command}` takes {flag(name)} from the network file. Set {name} under {home} "
            "there, or give the flag to `diht init` or `diht split`."
        )
    if reason := UNFIT.get("init" if command in READ_THE_FILE else command, {}).get(name):
        return f"{flag(name)} is for `diht run`: here, {reason}. Leave it out."
    return None
