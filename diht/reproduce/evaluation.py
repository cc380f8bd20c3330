"""One evaluation from end to end: run what is missing, then print and write the results."""

import csv
import io
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from diht.errors import InputError
from diht.files import csv_cell, write_atomically
from diht.reproduce import plots, tables, workers
from diht.reproduce.cache import Cache
from diht.reproduce.grid import Run
from diht.reproduce.outcome import Outcome


def evaluate(
    runs: Sequence[Run], out: Path, *, cap: int | None, jobs: int | None, cached: bool
) -> None:
    cache = Cache(out / "runs")
    caps = {run: 0 if cached else cap or run.default_cap for run in runs}
    done = {run: outcome for run in runs if (outcome := cache.load(run, caps[run]))}
    if cached and not done:
        raise InputError(f"{out} holds none of these runs. Leave out --cached, or change --out.")
    if not cached:
        _make_folder(out / "runs")
        missing = {run: caps[run] for run in runs if run not in done}
        _note(f"{len(runs)} runs, of which {len(done)} are already in {out}.")
        for run, outcome in _with_progress(missing, jobs or workers.cores()):
            cache.save(run, caps[run], outcome)
            done[run] = outcome
    if not done:
        raise InputError("Every run was refused, for the reasons above.")
    _report({run: done[run] for run in runs if run in done}, out)


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {folder}: {error.strerror}. Change --out.") from error


def _note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _with_progress(caps: dict[Run, int], jobs: int) -> Iterator[tuple[Run, Outcome]]:
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("Running", total=len(caps))
        for number, (run, outcome) in enumerate(workers.perform_all(caps, jobs), 1):
            bar.advance(task)
            if isinstance(outcome, InputError):
                news = f"refused: {outcome}"
            else:
                yield run, outcome
                news = f"{outcome.status} after {outcome.spent.iterations:,} iterations"
            _note(f"[{number}/{len(caps)}] {run}: {news}")


def _report(outcomes: tables.Outcomes, out: Path) -> None:
    found = list(tables.tables(outcomes))
    print(*(table.plain() for table in found), tables.LEGEND, sep="\n\n", flush=True)
    write_atomically(out / "tables.md", "\n".join(table.markdown() for table in found).encode())
    _write_csv(out / "tables.csv", tables.cell_rows(outcomes))
    _write_csv(out / "runs.csv", tables.run_rows(outcomes))
    _write_csv(out / "curves.csv", tables.curve_rows(outcomes))
    written = ["tables.md", "tables.csv", "runs.csv", "curves.csv"]
    try:
        written += [path.name for path in plots.draw(outcomes, out)]
    except InputError as no_matplotlib:
        _note(f"warning: {no_matplotlib}")
    _note(f"Wrote to {out}: {', '.join(written)}.")


def _write_csv(path: Path, rows: Iterable[tables.Row]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [csv_cell(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    write_atomically(path, text.getvalue().encode())
