"""Files that we write: whole or not at all."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from diht.errors import InputError
from diht.files.source import PathLike

FORMULA_STARTS = tuple("=+-@＝＋－＠")


def write_atomically(path: PathLike, data: bytes) -> None:
    """Replace the file in one step: a reader sees the old bytes or the new, never a part."""
    with replacing(path) as file:
        file.write(data)


def check_writable(path: PathLike) -> None:
    """Fail now, not after the run, if `path` cannot be written. Leaves nothing behind."""
    with _writing(path) as target:
        if not _is_stream(target):
            draft = _draft(target.resolve())
            draft.touch(exist_ok=False)
            draft.unlink()


def csv_cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula. Quoting is left to `csv.writer`."""
    risky = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(FORMULA_STARTS)
    return f"'{text}" if risky else text


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once the block ends without an error."""
    with _writing(path) as target:
        if _is_stream(target):
            with target.open("wb") as file:
                yield file
            return
        target = target.resolve()  # a symbolic link stays a link
        draft = _draft(target)
        try:
            with draft.open("xb") as file:
                if target.exists():
                    draft.chmod(stat.S_IMODE(target.stat().st_mode))
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def _writing(path: PathLike) -> Iterator[Path]:
    target = Path(os.path.expanduser(path))
    try:
        if target.is_dir() or os.fspath(path).endswith(os.sep):
            raise InputError(f"Cannot write {path}: it is a folder. Give a file's name.")
        if not target.parent.is_dir():
            raise InputError(
                f"Cannot write {path}: the folder {target.parent} does not exist. Create it first."
            )
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, "it is read-only")
        yield target
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error


def _is_stream(target: Path) -> bool:
    """Such as /dev/stdout, which must be written to and never replaced."""
    return target.exists() and not target.is_file()


def _draft(target: Path) -> Path:
    return target.with_name(f".diht-{os.urandom(6).hex()}.part")
