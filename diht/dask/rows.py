"""A worker's blocks of rows, checked, as one table."""

from dataclasses import replace
from typing import Any

import numpy as np

from diht.errors import InputError
from diht.files import Dataset
from diht.launch.inputs import check_scale, read_table
from diht.model.rows import stack
from diht.settings import Options
from diht.tables import Table
from diht.tables.words import some

Blocks = dict[int, Any]  # by number
OTHER_COLUMNS = "its columns differ from those of the blocks before it."


def join(A: Blocks, b: Blocks, weights: Blocks | None, options: Options, labelled: bool) -> Table:
    numbers = [number for number, block in A.items() if block.shape[0]]
    b = {n: _aligned(A[n], b[n], n, "b") for n in numbers if n in b}
    weights = weights and {n: _aligned(A[n], weights[n], n, "weights") for n in numbers}

    def read(chosen: list[int]) -> Table:
        own_A, own_b = (concatenate([one[n] for n in chosen]) if one else None for one in (A, b))
        change = {"weights": concatenate([weights[n] for n in chosen])} if weights else {}
        try:
            return read_table(own_A, own_b, options.model_copy(update=change), labelled)
        except InputError as error:
            blocks = f"block{'s' * (len(chosen) > 1)} {some([str(n + 1) for n in chosen])}"
            raise InputError(f"Row {blocks}: {error}") from None

    if hasattr(A[numbers[0]], "iloc"):
        for number in numbers:
            if not A[number].columns.equals(A[numbers[0]].columns):
                raise InputError(f"Row block {number + 1}: {OTHER_COLUMNS}")
        return replace(read(numbers), place=f"The worker with row block {numbers[0] + 1}")
    parts = [read([number]) for number in numbers]
    for number, part in zip(numbers, parts, strict=True):
        if part.numbers.shape[1] != parts[0].numbers.shape[1]:
            raise InputError(f"Row block {number + 1}: {OTHER_COLUMNS}")
    check_scale([Dataset(part.numbers, part.b) for part in parts])
    if len(parts) == 1:
        return parts[0]
    return replace(
        parts[0],
        numbers=stack([part.numbers for part in parts]),
        b=np.concatenate([part.b for part in parts]),
        weights=np.concatenate([np.asarray(part.weights) for part in parts]) if weights else None,
    )


def _aligned(block: Any, other: Any, number: int, what: str) -> Any:
    """Where both have an index, it says which row is which."""
    if not (hasattr(block, "iloc") and hasattr(other, "iloc")) or other.index.equals(block.index):
        return other
    if other.index.is_unique and block.index.is_unique and block.index.isin(other.index).all():
        return other.loc[block.index]
    raise InputError(
        f"Row block {number + 1}: A and {what} have different indices, so their rows cannot be "
        f"matched. Keep both in one data frame, or pass {what} as an array to go by position."
    )


def concatenate(blocks: list[Any]) -> Any:
    if len(blocks) == 1:
        return blocks[0]
    if hasattr(blocks[0], "iloc"):
        from dask.dataframe.dispatch import concat

        return concat(blocks)  # which joins the levels of categories
    return (np.ma if any(map(np.ma.is_masked, blocks)) else np).concatenate(blocks)
