"""Text in whatever encoding it was saved."""

from __future__ import annotations

import codecs
import re
import warnings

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
DECLARED = re.compile(rb"""<\?xml[^>]*encoding=["']([\w-]+)""")


def read_text(path: PathLike) -> str:
    """A small text file, without its byte-order mark and with "\\n" at each line's end."""
    return text_of(Source(path), limits.SMALL_TEXT_BYTES)


def text_of(source: Source, limit: int) -> str:
    data = source.read(limit)
    encoding = _encoding(data)
    if encoding == "utf-8" and b"\0" in data:
        raise InputError(
            f"{source.path} is not text, or is damaged: it holds zero bytes. "
            "Check that it is the right file, and save it again."
        )
    with reading(source.path, "text file"):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            if encoding != "utf-8":
                raise
            text = _legacy(source, data, error.start)
    return _tidy(text)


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


def _legacy(source: Source, data: bytes, offset: int) -> str:
    if declared := DECLARED.match(data):
        return data.decode(declared[1].decode())
    line = data.count(b"\n", 0, offset) + 1
    warnings.warn(
        f"{source.path} is not UTF-8 (line {line}), so it was read as Windows-1252. "
        "If names look wrong, save it as UTF-8.",
        RecoveryWarning,
        stacklevel=2,
    )
    # What is valid UTF-8 stays so: a file that two programs wrote to holds both.
    return data.decode(errors="surrogateescape").translate(LEGACY)


def _tidy(text: str) -> str:
    # DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
