"""Cells and rows that are numbers, but no measurements: codes for missing, and totals."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diht.files.cells import Cells
from diht.files.kinds import SURELY_COUNTS
from diht.tables.table import Text, spell
from diht.tables.words import counted, fold, quoted, some

NINES = re.compile(r"-?9{3,}(\.9+)?|-99(\.9+)?")
USUAL_CODE = re.compile(r"-?9{2,}(\.9+)?|-\d0*|-?(\d)\2{2,}")  # 99, -1, -200, 8888
DISTINCT_VALUES = 5  # with fewer, a column holds codes, and none of them is far out
SAMPLE_ROWS = 2048
FOLDED_ROWS = 50
MOST_CODES = 5  # that get a warning each

TOTAL = r"(grand |sub-? ?)?totals?|(zwischen|gesamt)?summe|gesamt|sous-total|totaa?l[e]?|sum"
NAMED_TOTAL = re.compile(
    rf"(?:{TOTAL})\b[:( -]*(?:for |of )?(?P<after>.*?)\)?|(?P<before>.+?)[,:( -]+(?:{TOTAL})\)?:?"
)
CENTRE = re.compile(r"(mean|average|median|mittelwert):?")
SUMMARY = re.compile(
    rf"{CENTRE.pattern}|(s\.?[de]\.?|st\.? ?d(\.? ?de?v|ev)?\.?|m(in|ax)(imum)?|n|count):?"
)
LEVEL_SHARE = 0.25  # a word in more of the rows than this is a level, such as a subtotal resection
MOST_CHECKED = 50  # rows that may be totals, and columns of each
ROUNDING = 1e-4  # of the sum of sizes, by which a total may differ from its rounded parts
EXACTLY = 1e-3  # of a total itself, where nothing but its numbers marks it
PROBES = 4  # columns in which a total is looked for, before the others are compared


def far_out_codes(cells: Cells, columns: Sequence[int]) -> list[str]:
    """A warning for each value that repeats far from the rest of its column, such as -200."""
    matrix = cells.numbers.real
    if len(matrix) <= DISTINCT_VALUES:
        return []
    ends = np.array([_reduced(np.fmin, matrix), _reduced(np.fmax, matrix)])
    sample = np.sort(matrix[:: -(-len(matrix) // SAMPLE_ROWS)], axis=0)
    varied = (sample[1:] > sample[:-1]).sum(axis=0) >= DISTINCT_VALUES
    may_be = varied & _may_be_far(sample, ends)
    found: dict[str, list[tuple[int, int]]] = {}
    for j in columns:
        at = cells.at[j]
        for end in ends[may_be[:, at], at].tolist():
            count = int((matrix[:, at] == end).sum())
            code = spell(np.float32(end) if end % 1 and end == float(np.float32(end)) else end)
            # A lone 9999 is suspect too.
            if (count > 1 or NINES.fullmatch(code)) and _is_far(matrix[:, at], end, code):
                found.setdefault(code, []).append((j, count))
    return [_far_out(cells, code, places) for code, places in found.items()][:MOST_CODES]


def _reduced(function: np.ufunc, matrix: NDArray[Any]) -> NDArray[Any]:
    """Down each column. NumPy is slow on short rows, so many are first laid side by side."""
    width = matrix.shape[1]
    if matrix.flags.c_contiguous and (whole := len(matrix) // FOLDED_ROWS * FOLDED_ROWS) and width:
        folded = function.reduce(matrix[:whole].reshape(-1, FOLDED_ROWS * width))
        matrix = np.vstack([folded.reshape(-1, width), matrix[whole:]])
    return np.asarray(function.reduce(matrix))


def _may_be_far(sample: NDArray[Any], ends: NDArray[Any]) -> NDArray[Any]:
    """For both ends of all columns at once, a looser test than `_is_far`, on a sorted sample."""
    filled, at_ends = (~np.isnan(sample)).sum(axis=0), [(sample == end).sum(axis=0) for end in ends]
    far = []
    for end, first, stop in (ends[0], at_ends[0], filled), (ends[1], 0, filled - at_ends[1]):
        places = first + np.outer([0, 0.15, 0.85, 1], stop - first - 1).astype(int)
        least, low, high, most = np.take_along_axis(sample, places.clip(0, len(sample) - 1), 0)
        with np.errstate(over="ignore", invalid="ignore"):
            gap = np.maximum(least - end, end - most)
            far.append((gap > high - low) | ((end < 0) & (least >= 0)))
    return np.array(far)


def _is_far(column: NDArray[Any], value: float, code: str) -> bool:
    rest = column[(column != value) & ~np.isnan(column)]
    gap = np.abs(rest - value).min()
    # Without its tails, so that a second code, or one wild value, hides nothing.
    low, lower, upper, high = np.percentile(rest[:: -(-len(rest) // SAMPLE_ROWS)], [10, 25, 75, 90])
    if value < 0 <= rest.min() and USUAL_CODE.fullmatch(code):
        return bool(gap > (upper - lower) / 2)
    return bool(gap > (high - low) * (1 if USUAL_CODE.fullmatch(code) else 3) > 0)


def _far_out(cells: Cells, code: str, places: list[tuple[int, int]]) -> str:
    header = cells.header
    where = some([f"{header.title(j)} ({count:,})" for j, count in places])
    column = f"{header.name(places[0][0])}=" if header.names and len(places) == 1 else ""
    option = f"{column}{code}" if re.fullmatch(r"[\w.=-]*", column) else quoted(column + code)
    return (
        f"{header.place}: {code} stands far from the other values, in "
        f"{counted(sum(count for _, count in places), 'cell')} of {where}. It was used as it is. "
        f"If it means missing, add --na-value {option}."
    )


def summary_rows(
    cells: Cells,
    columns: Sequence[int],
    texts: list[Text],
    sites: list[Text],
    by_sums: bool,
    declared: Collection[int],
) -> list[str]:
    """A fault for the first row that sums up others, by its label or, if `by_sums`, its numbers."""
    if len(cells.lines) < 2:
        return []
    at = [cells.at[j] for j in columns]
    for row, label, surely in _labelled(cells, declared):
        if surely or _adds_up_some(cells.numbers, at[:MOST_CHECKED], row):
            return [
                f"{cells.line(row)} has {quoted(label)}: it seems to sum up other rows. "
                "Remove such rows, or rename it if it is data."
            ]
    starts = [np.zeros(1, int)] + [_runs(text) for text in [*sites, *texts][:PROBES]]
    for first in starts if by_sums and len(at) > 1 else ():
        if (found := _total(cells.numbers, at, first)) is not None:
            return [
                f"{cells.header.place}, {cells.unit} {cells.lines[found]}: each number is the "
                "total of those above it. Remove the row, or move it up if it is a measurement."
            ]
    return []


def _labelled(cells: Cells, declared: Collection[int]) -> Iterator[tuple[int, str, bool]]:
    """Rows with a word such as Total, and whether that word alone settles it."""
    for j, words in cells.words.items():
        counts = np.bincount(words.codes + 1, minlength=len(words.index) + 1)[1:]
        names = [fold(spelling[:80]) for spelling in words.index]
        groups, checked = {name for name, n in zip(names, counts, strict=True) if n > 1}, 0
        foot = _foot(words.codes, names, counts) if j == 0 and len(cells.at) > 1 else []
        for (spelling, code), name in zip(words.index.items(), names, strict=True):
            last = j == 0 and words.codes[-1] == code and counts[code] == 1
            if total := NAMED_TOTAL.fullmatch(name):
                of = total["before"] or total["after"]
                rare = j not in declared and counts[code] <= max(1, LEVEL_SHARE * len(words.codes))
                surely = (
                    (of in groups and counts[code] == 1)
                    if of
                    else (last or (rare and name.startswith(("sub", "grand"))))
                )
                yield int((words.codes == code).argmax()), spelling, bool(surely)
                if (checked := checked + 1) > MOST_CHECKED:
                    break
            elif foot and code == foot[0]:
                yield len(words.codes) - len(foot), spelling, True


def _foot(codes: NDArray[Any], names: list[str], counts: NDArray[Any]) -> list[int]:
    """The codes of the last rows, if they are called Mean, SD and so on. One Max is a name."""
    foot: list[int] = []
    for code in codes[:-MOST_CHECKED:-1].tolist():
        if code < 0 or counts[code] > 1 or not SUMMARY.fullmatch(names[code]):
            break
        foot.insert(0, code)
    return foot if foot[1:] or (foot and CENTRE.fullmatch(names[foot[0]])) else []


def _adds_up_some(matrix: NDArray[Any], at: list[int], row: int) -> bool:
    """Whether most of the row's numbers are the sums of two or more rows just above or below."""
    at = [i for i in at if np.nan_to_num(matrix[row, i])]
    for others in (matrix[:row][::-1], matrix[row + 1 :]) if at else ():
        agree, rounded = np.zeros(len(others), int), 0
        for i in at:
            column, total = np.nan_to_num(others[:, i]), matrix[row, i]
            slack = np.minimum(ROUNDING * np.abs(column).cumsum(), abs(total) / 100)
            agree += np.abs(column.cumsum() - total) <= slack
            rounded += bool(total == np.round(total) and abs(total) < 100)
        # A few small whole numbers add up by chance.
        if (agree[1:] > len(at) / 2).any() and (len(at) > 2 or not rounded):
            return True
    return False


def _runs(text: Text) -> NDArray[Any]:
    """The rows in which a column of text changes its value."""
    return np.append(0, np.flatnonzero(np.diff(text.codes)) + 1)


def _total(matrix: NDArray[Any], at: list[int], starts: NDArray[Any]) -> int | None:
    """A row whose numbers add up all rows since the last of `starts` before it."""
    # Roughly and in one column first, since that leaves few rows of a long table.
    column = matrix[:, at[0]].copy()
    column[empty := ~np.isfinite(column)] = 0
    above = column[:-1].cumsum()
    above -= np.repeat(np.append(0, above[starts[1:] - 1]), np.diff(starts, append=above.size))
    rows = 1 + np.flatnonzero((np.abs(above - column[1:]) <= np.abs(column[1:])) | empty[1:])
    first = starts[np.searchsorted(starts, rows) - 1]
    rows, first = (one[rows - first >= SURELY_COUNTS] for one in (rows, first))
    for i in at[:PROBES]:
        if rows.size:
            column = np.nan_to_num(matrix[: rows[-1] + 1, i])
            above, sizes = (np.append(0, one.cumsum()) for one in (column, np.abs(column)))
            near = np.abs(above[rows] - above[first] - column[rows]) <= _slack(
                sizes[rows] - sizes[first], column[rows], rows == len(matrix) - 1
            )
            keep = near | np.isnan(matrix[rows, i])
            rows, first = rows[keep], first[keep]
    for row, start in list(zip(rows.tolist(), first.tolist(), strict=True))[::-1][:MOST_CHECKED]:
        filled = [i for i in at if not np.isnan(matrix[row, i])]
        total, parts = matrix[row, filled], np.nan_to_num(matrix[start:row, filled])
        last = row == len(matrix) - 1
        adds_up = np.abs(parts.sum(axis=0) - total) <= _slack(
            np.abs(parts).sum(axis=0), total, last
        )
        # Among the many rows of a table, some add up by chance. A total also stands out.
        stands_out = (np.abs(total) > np.abs(parts).max(axis=0)).sum() >= (2 + len(filled)) / 3
        if adds_up.all() and len(filled) > 1 and (total.all() if last else stands_out):
            return int(row)
    return None


def _slack(sizes: NDArray[Any], total: NDArray[Any], last: Any) -> Any:
    # In a centred column the others add up to minus the last, however many they are.
    return np.minimum(ROUNDING * sizes, np.abs(total) * np.where(last, 0.5, EXACTLY))
