"""Text in whatever encoding it was saved."""

from __future__ import annotations

import codecs
import io
import re
import warnings
from collections.abc import Iterator

import numpy as np

from diht.errors import InputError, RecoveryWarning
from diht.files import limits
from diht.files.source import PathLike, Source, reading

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
LEGACY = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="ignore") or chr(byte)
    for byte in range(0x80, 0x100)
}
UNDECODED = re.compile("[\udc80-\udcff]")
DOS_END = "\x1a"  # Ctrl-Z
PIECE_LETTERS = 1 << 20
DECLARED = re.compile(rb"""<\?xml[^>]*encoding=["']([\w-]+)""")


def read_text(path: PathLike) -> str:
    """A small text file, without its byte-order mark and with "\\n" at each line's end."""
    return text_of(Source(path), limits.SMALL_TEXT_BYTES)


def text_of(source: Source, limit: int) -> str:
    limits.check_bytes(source.path, source.size, limit)
    if declared := DECLARED.match(source.head):
        data = source.read(limit)
        with reading(source.path, "text file"):
            try:
                return _tidy(data.decode())
            except UnicodeDecodeError:
                return _tidy(data.decode(declared[1].decode()))
    return "".join(pieces_of(source, limit))


def pieces_of(source: Source, limit: int, quiet: bool = False, least: int = 0) -> Iterator[str]:
    """The text in pieces of whole lines. It is `quiet` about what an earlier reading has said."""
    limits.check_bytes(source.path, source.size, limit)
    encoding, started = _encoding(source.head), False
    errors = "surrogateescape" if encoding == "utf-8" else "strict"
    with (
        reading(source.path, "text file"),
        io.TextIOWrapper(source.stream(), encoding, errors) as file,
    ):
        while piece := file.read(max(least, PIECE_LETTERS)):
            piece += file.readline(limits.LINE_BYTES + 1)
            _refuse_binary(source, piece)
            limits.check_bytes(f"{source.path}, unpacked,", file.buffer.tell(), limit)
            if not piece.endswith("\n") and file.read(1):
                limits.check_bytes(f"A line of {source.path}", len(piece), limits.LINE_BYTES)
            if not piece.isascii() and UNDECODED.search(piece):
                if not quiet:
                    _warn_of_legacy(source)
                # What is valid UTF-8 stays so: a file that two programs wrote to holds both.
                piece, quiet = piece.translate(LEGACY), True
            yield (piece if started else piece.lstrip("\ufeff")).rstrip(DOS_END)
            started = True


def count_lines(text: str) -> int:
    """As `text.count("\\n")`, in a third of its time."""
    return int(np.count_nonzero(np.frombuffer(text.encode(errors="replace"), np.uint8) == 10))


def preview(source: Source) -> str:
    """The start of the text, good enough to tell one format from another."""
    return _tidy(source.head.decode(_encoding(source.head), errors="replace"))


def _encoding(data: bytes) -> str:
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each digit and Latin letter.
    even, odd = data[0:4096:2], data[1:4096:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 20:
            return encoding
    return "utf-8"


def _refuse_binary(source: Source, text: str) -> None:
    if "\0" in text:
        raise InputError(
            f"{source.path} is not text, or is damaged: it holds zero bytes. "
            "Check that it is the right file, and save it again."
        )


def _warn_of_legacy(source: Source) -> None:
    with io.TextIOWrapper(source.stream(), "utf-8", "surrogateescape") as file:
        line = next(i for i, text in enumerate(file, 1) if UNDECODED.search(text))
    warnings.warn(
        f"{source.path} is not UTF-8 (line {line}), so it was read as Windows-1252. "
        "If names look wrong, save it as UTF-8.",
        RecoveryWarning,
        stacklevel=2,
    )


def _tidy(text: str) -> str:
    return text.lstrip("\ufeff").rstrip(DOS_END).replace("\r\n", "\n").replace("\r", "\n")
