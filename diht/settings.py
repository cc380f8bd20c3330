"""Every option, declared once. Flags, network-file keys and Python keywords come from here."""

import difflib
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from diht.errors import InputError


def _number(*words: str, whole: bool = False, zero: bool = False) -> BeforeValidator:
    """Accepts a number above 0 (or from 0), as text too, or one of `words`."""
    wanted = f"a whole number from {int(not zero)}" if whole else "a number"
    wanted += "" if whole else " from 0" if zero else " above 0"
    wanted = " or ".join([wanted, *words])

    def parse(value: Any) -> Any:
        if value is None:
            return None
        if isinstance(value, str) and value.strip().lower() in words:
            return value.strip().lower()
        number = math.nan
        if isinstance(value, str | numbers.Real) and not isinstance(value, bool):
            try:
                number = float(value)
            except (ValueError, OverflowError):
                number = math.nan
        fits = math.isfinite(number) and (number >= 0 if zero else number > 0)
        if not fits or (whole and not (number.is_integer() and number <= 2**53)):
            raise ValueError(f"it must be {wanted}")
        return int(number) if whole else number

    return BeforeValidator(parse)


def _several(value: Any) -> Any:
    return (value,) if isinstance(value, str) else value


def _option(default: Any, help: str, metavar: str = "") -> Any:
    return Field(default, description=help, title=metavar)


Count = Annotated[int, _number(whole=True)]
Seed = Annotated[int, _number(whole=True, zero=True)]
Positive = Annotated[float, _number()]
Seconds = Annotated[float, _number(zero=True)]
Several = Annotated[tuple[str, ...], BeforeValidator(_several)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class Reading(Section):
    """How to find A and b in a data file."""

    target: str | None = _option(None, "The table's column, or the variable, that is b.", "NAME")
    matrix: str | None = _option(None, "The variable that is A, in an .npz or .mat file.", "NAME")
    ignore: Several = _option((), "Leave this column out. Repeats.", "COLUMN")


class Recovery(Section):
    """What to recover, and how. All agents must agree on these."""

    k: Annotated[int | Literal["auto"] | None, _number("auto", whole=True)] = _option(
        None, "How many entries of x are not zero, or auto.", "K"
    )
    threshold: Positive | None = _option(
        None, "In place of K: keep the entries whose final size is above T.", "T"
    )
    algorithm: str = _option(
        "pursuit", "pursuit, diht, cb-diht, iht, d-admm, subgradient or module:name.", "NAME"
    )
    loss: Any = _option(
        "squares", "squares, logistic, huber, huber:DELTA, quadratic or module:name.", "NAME"
    )
    labels: Annotated[tuple[Any, ...], BeforeValidator(_several)] = _option(
        (), "The logistic loss's negative label, then its positive one. Repeats.", "LABEL"
    )
    intercept: bool = _option(False, "Add a free constant to the model.")
    basis: Any = _option(
        None, "x is sparse in this basis: dct, dct2:33x33, a wavelet or a matrix file.", "NAME"
    )
    lipschitz: Annotated[float | Literal["auto", "safe"], _number("auto", "safe")] = _option(
        "auto", "L of the whole sum, for the step 1/L: auto, safe or a number.", "L"
    )
    consensus_steps: Annotated[
        int | Literal["auto", "paper"], _number("auto", "paper", whole=True)
    ] = _option("auto", "Rounds per iteration of cb-diht: auto, paper or a number.", "S")
    rho: Positive = _option(1.0, "The penalty of d-admm.", "RHO")
    decay: Positive = _option(0.7, "The subgradient method's step is 1/k^A.", "A")
    start: Any = _option(None, "Start from this x.", "FILE")
    tolerance: Seconds = _option(1e-8, "Converged when x changes by less, relative to x.", "T")
    max_iterations: Count = _option(10_000, "Give up after this many updates of x.", "N")
    timeout: Positive | None = _option(None, "Give up after this long.", "SECONDS")
    pace: Seconds = _option(0.0, "The least time per iteration.", "SECONDS")
    truth: Any = _option(None, "The true signal, to report the relative error.", "FILE")
    stop_at_error: Positive | None = _option(None, "Stop once every agent is within E.", "E")
    seed: Seed = _option(0, "For the graph, the schedule and the simulator.", "N")

    @model_validator(mode="after")
    def _one_sparsity(self) -> Self:
        if self.k is not None and self.threshold is not None:
            raise ValueError("give either k or threshold, not both")
        return self


class Timing(Section):
    """How long to wait for whom."""

    quorum: Count | None = _option(
        None, "The fewest agents behind a result; by default, more than half.", "N"
    )
    start_timeout: Positive = _option(
        60.0, "How long to wait for everyone before going on with a quorum.", "SECONDS"
    )
    failure_timeout: Positive = _option(
        3.0, "Silence after which a neighbour counts as lost.", "SECONDS"
    )
    partition_timeout: Positive = _option(
        10.0, "Time out of everyone's reach after which an agent is missing.", "SECONDS"
    )


class Linking(Section):
    """When links are up."""

    links: Any = _option("static", "static, cycle:10, random:0.3 or a schedule file.", "SCHEDULE")
    directed: bool = _option(False, "The schedule treats each direction on its own.")
    round_pace: Seconds = _option(0.0, "The least time per step of the schedule.", "SECONDS")


class Layout(Section):
    """How a run on one machine divides its data."""

    agents: Count | None = _option(None, "How many agents: the graph file's size, else 8.", "P")
    by: Any = _option(None, "Make one agent of each value in this column.", "COLUMN")
    graph: Any = _option(
        "ba", "ba, er:0.25, geo:0.5, line, ring, star, grid, complete or a file.", "GRAPH"
    )
    range: Positive | None = _option(None, "Link coordinates that are this near.", "DISTANCE")
    problem_seed: Seed | None = _option(None, "For a built-in problem; by default, the seed.", "N")


class Running(Section):
    runtime: Literal["tcp", "processes", "sim"] = _option(
        "tcp", "tcp (one process, real sockets), processes or sim.", "NAME"
    )
    fault: Several = _option(
        (), "crash:ID@I, restart:ID@I, cut:A-B@I or restore:A-B@I. Repeats.", "FAULT"
    )


class Options(Running, Timing, Linking, Layout, Reading, Recovery):
    """Everything that `diht run` and `diht.recover` take."""


S = TypeVar("S", bound=Section)


def flag(name: str) -> str:
    return "-k" if name == "k" else "--" + name.replace("_", "-")


def suggest(word: str, known: Any, spell: Callable[[str], str] = repr) -> str:
    """A sentence that names the nearest of `known`, or all of them."""
    if near := difflib.get_close_matches(word.lower().replace("-", "_"), list(known), 1):
        return f"Did you mean {spell(near[0])}?"
    return f"Choose from: {', '.join(map(spell, known))}."


def parse(section: type[S], values: Mapping[str, Any], spell: Callable[[str], str] = str) -> S:
    """Check `values`. `spell` turns a key into the name by which the user knows it."""
    for key in values:
        if key not in section.model_fields:
            raise InputError(f"{spell(key)} is not known. {suggest(key, section.model_fields)}")
    try:
        return section.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
    reason = first["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    if not first["loc"]:
        raise InputError(reason[0].upper() + reason[1:] + ".")
    name = spell(str(first["loc"][0]))
    if first["type"] == "missing":
        raise InputError(f"{name} is missing.")
    raise InputError(f"{name} is {str(first['input'])[:60] or 'empty'}, but {reason}.")
