"""Which of a file's variables are A and b: by the names given, by usual names, or by shape."""

from __future__ import annotations

from typing import Any

from diht.errors import InputError
from diht.files.arrays import is_numeric, size_of
from diht.files.contents import Variables
from diht.tables.words import NAMES_SHOWN, find_name, quoted

USUAL_PAIRS = (("A", "b"), ("X", "y"), ("Phi", "y"))
USUAL_MATRICES = {"a", "x", "phi"}
USUAL_VECTORS = {"b", "y"}
USUAL_SIGNALS = {"x", "x0", "x_true", "xtrue", "truth"}
NAMES = "names"


def named(found: Variables, name: str, option: str) -> str:
    """The variable that the user means by `name`."""
    names = [*found.arrays, *found.unread]
    name = names[find_name(name, names or [""], found.path, "variable", option)]
    if name in found.unread:
        raise InputError(f"{found.path}: {quoted(name)} is {found.unread[name]}.")
    return name


def choose_pair(
    found: Variables, matrix: str | None, target: str | None, *taken: str | None
) -> tuple[str, str]:
    """The names of A and b. The variables in `taken` are spoken for."""
    arrays = {name: array for name, array in found.arrays.items() if name not in (*taken, NAMES)}
    given_A = matrix and named(found, matrix, "--matrix")
    given_b = target and named(found, target, "--target")
    for name in found.unread:
        if _short(name) in (set() if given_b else USUAL_VECTORS) | (set() if given_A else {"a"}):
            named(found, name, "")  # says why it cannot be read, where a guess would be wrong
    matrices = [given_A] if given_A else [n for n in arrays if _is_matrix(n, arrays[n])]
    others = [name for name in arrays if _short(name) not in USUAL_SIGNALS]  # x fits a square A
    vectors = [given_b] if given_b else [n for n in others if _may_be_b(n, arrays[n])]
    pairs = [(a, b) for a in matrices for b in vectors if a != b]
    usual = [(a, b) for a, b in pairs if (_short(a), _short(b)) in _lowered(USUAL_PAIRS)]
    # A variable with b's usual name is b even where its size is wrong: that is the error to show.
    called_b = [(a, b) for a, b in pairs if _short(b) in USUAL_VECTORS]
    pairs = usual or called_b or pairs
    fitting = [(a, b) for a, b in pairs if _fits(found.arrays[a], found.arrays[b])]
    if len({_short(a) for a, _ in fitting}) == 1:  # such as b beside B
        fitting = [pair for pair in fitting if pair in USUAL_PAIRS] or fitting
    fitting = [(a, b) for a, b in fitting if _short(a) in USUAL_MATRICES] or fitting
    same = {(id(found.arrays[a]), id(found.arrays[b])): (a, b) for a, b in fitting[::-1]}
    fitting = list(same.values())  # one array may have several names
    if len(fitting) == 1 or len(pairs) == 1:
        return (fitting or pairs)[0]
    if fitting:
        options = [
            f"{role} with {option}"
            for side, (role, option) in enumerate([("A", "--matrix"), ("b", "--target")])
            if len({pair[side] for pair in fitting}) > 1
        ]
        raise InputError(
            f"{found.path} has no A and b that their names single out, and several fit by shape: "
            f"it holds {_inventory(found)}. Name {' and '.join(options)}."
        )
    raise InputError(
        f"{found.path} has no matrix A with a b of as many rows: it holds {_inventory(found)}. "
        "Give the file of b after the file of A, or name the variables with --matrix and --target."
    )


def choose_matrix(found: Variables, matrix: str | None) -> str:
    if matrix is not None:
        return named(found, matrix, "--matrix")
    names = [name for name, array in found.arrays.items() if _is_matrix(name, array)]
    usual = [name for name in names if _short(name) in USUAL_MATRICES]
    return _only(found, usual or names, "matrix", "name it with --matrix")


def choose_vector(found: Variables, target: str | None, usual: set[str]) -> str:
    if target is not None:
        return named(found, target, "--target")
    arrays = found.arrays
    names = [name for name in arrays if name != NAMES and _may_be_b(name, arrays[name])]
    names = [name for name in arrays if _short(name) in usual] or [
        name for name in names if max(arrays[name].shape, default=1) > 1
    ]
    way_out = "name it with --target" if usual == USUAL_VECTORS else "call it x"
    return _only(found, names, "vector", way_out)


def _only(found: Variables, names: list[str], kind: str, way_out: str) -> str:
    if len({id(found.arrays[name]) for name in names}) == 1:
        return names[0]
    if len(found.arrays) == 1 and not found.unread:
        return next(iter(found.arrays))  # the loader says what is wrong with it, if anything
    raise InputError(
        f"{found.path} has {'more than one' if names else 'no'} {kind}: it holds "
        f"{_inventory(found)}. Save the {kind} in a file of its own, or {way_out}."
    )


def _short(name: str) -> str:
    return name.rpartition(".")[2].lower()


def _lowered(pairs: tuple[tuple[str, str], ...]) -> set[tuple[str, str]]:
    return {(a.lower(), b.lower()) for a, b in pairs}


def _is_matrix(name: str, array: Any) -> bool:
    """One row or one column counts only under a usual name, and a lower-case x is the signal."""
    usual = _short(name) in USUAL_MATRICES and not name.endswith("x")
    return bool(array.ndim == 2 and is_numeric(array) and (min(array.shape) > 1 or usual))


def _may_be_b(name: str, array: Any) -> bool:
    """Several columns count only under a usual name."""
    is_vector = array.ndim == 1 or (array.ndim == 2 and 1 in array.shape)
    return is_vector or _short(name) in USUAL_VECTORS


def _fits(A: Any, b: Any) -> bool:
    return bool(A.shape) and (b.shape[:1] == A.shape[:1] or b.shape == (1, A.shape[0]))


def _inventory(found: Variables) -> str:
    items = [f"{quoted(name)} ({size_of(array)})" for name, array in found.arrays.items()]
    items += [f"{quoted(name)} ({kind})" for name, kind in found.unread.items()]
    more = f" and {len(items) - NAMES_SHOWN} more" if len(items) > NAMES_SHOWN else ""
    return ", ".join(items[:NAMES_SHOWN]) + more or "nothing"
