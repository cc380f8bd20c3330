"""Mistakes in a call that would otherwise show much later, or never."""

import inspect
import math


def check_seconds(name: str, seconds: float) -> None:
    try:
        is_nan = math.isnan(seconds)
    except TypeError:
        raise TypeError(f"{name} must be a number of seconds, not {seconds!r}") from None
    if is_nan:
        raise ValueError(f"{name} must be a number of seconds, not NaN")


def check_failure_timeout(seconds: float) -> None:
    check_seconds("failure_timeout", seconds)
    if seconds <= 0:
        raise ValueError(f"failure_timeout must be above 0, but is {seconds}")


def check_plain(role: str, function: object) -> None:
    """For a function that is called outside any actor, where nothing would await it."""
    if inspect.iscoroutinefunction(function):
        raise TypeError(f"{role} must not be async. Only an actor's own hooks and callbacks may be")
