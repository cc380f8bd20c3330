"""A file's bytes: opened, unpacked within a limit, and with every failure an InputError."""

from __future__ import annotations

import importlib
import io
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from diht.errors import InputError
from diht.files import limits

PathLike = str | os.PathLike[str]

PACKERS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh\d1AY&SY", "lzma": rb"\xfd7zXZ\x00"}
PACKED_SUFFIXES = (".gz", ".bz2", ".xz")
HEAD_BYTES = 1 << 16


@contextmanager
def reading(path: PathLike, kind: str = "file") -> Iterator[None]:
    """Parsers fail on damaged files with exceptions of every type: turn them all into ours."""
    try:
        yield
    except (InputError, Warning):
        raise
    except FileNotFoundError as error:
        raise InputError(f"{path} does not exist. Check the path.") from error
    except MemoryError as error:
        raise InputError(f"{path} does not fit in memory. {limits.WAY_OUT}") from error
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from error
        cause = " ".join(str(error).split())[:160].rstrip(".") or type(error).__name__
        raise InputError(
            f"{path} is not a readable {kind} ({cause}). "
            "It may be damaged or cut short: save or copy it again."
        ) from error


class Source:
    """An ordinary file, which may be packed. `head` and `suffix` are those of what is inside."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(os.path.expanduser(path))
        self.suffix = self.path.suffix.lower()
        if self.suffix in PACKED_SUFFIXES:
            self.suffix = Path(self.path.stem).suffix.lower()
        with reading(self.path):
            status = self.path.stat()
            if not stat.S_ISREG(status.st_mode):
                kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
                raise InputError(f"{self.path} is {kind}. Give the path of an ordinary file.")
            self.size = status.st_size
            with self.path.open("rb") as file:
                start = file.read(16)
            self.packer = next((p for p, mark in PACKERS.items() if re.match(mark, start)), None)
            with self.stream() as file:
                self.head = file.read(HEAD_BYTES)

    def open(self, limit: int) -> IO[bytes]:
        """The unpacked bytes, as a file that can seek."""
        limits.check_bytes(self.path, self.size, limit)
        if self.packer is None:
            return self.stream()
        what = f"{self.path}, unpacked,"
        if self.packer == "gzip":  # its last four bytes state a size, which saves the count
            self._refuse_stated_size(what, limit)
        # Counting first means that a file which unpacks without end takes no memory.
        with self.stream() as file:
            while file.read(limits.MIB):
                limits.check_bytes(what, file.tell(), limit)
        with self.stream() as file:
            return io.BytesIO(file.read())

    def read(self, limit: int) -> bytes:
        with reading(self.path), self.open(limit) as file:
            return file.read()

    def _refuse_stated_size(self, what: str, limit: int) -> None:
        # In a file that was cut short those bytes mean nothing, so they count only in a file
        # that packs so well that the size is believable.
        with self.path.open("rb") as file:
            file.seek(-4, os.SEEK_END)
            stated = int.from_bytes(file.read(), "little")
        if 500 * self.size < stated < 1032 * self.size:
            limits.check_bytes(what, stated, limit)

    def stream(self) -> IO[bytes]:
        """The unpacked bytes, for a reader that counts them itself."""
        if self.packer is None:
            return self.path.open("rb")
        stream: IO[bytes] = importlib.import_module(self.packer).open(self.path, "rb")
        return stream
