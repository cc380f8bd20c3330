"""TOML as people type it: reading it with advice on mistakes, and writing values."""

import json
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from diht.errors import InputError
from diht.files import read_text

# Ours have two at most. tomllib's time and memory grow with the square of a key's parts.
KEY_PARTS = 16
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]|\\.?|"(?!""))*+(?:"{3,5})?|"(?:[^"\\\n]|\\[^\n])*+"?|#[^\n]*'''
    r"""|'''(?:[^']|'(?!''))*+(?:'{3,5})?|'[^'\n]*+'?""",
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"\.(?:[\w \t-]*+\.){{{KEY_PARTS - 1}}}")


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    bare = _STRING_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    if deep := _DEEP_KEY.search(bare):
        line = bare.count("\n", 0, deep.start()) + 1
        raise InputError(
            f"{path}, line {line}: a dotted key is too long: the limit is {KEY_PARTS} parts. "
            "Is it the right file?"
        )
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error!s:.200}.{_hint(text, error)}") from None


def format_value(value: Any) -> str:
    """JSON's numbers, lists and strings are TOML's too, but for one control character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def _hint(text: str, error: Exception) -> str:
    """The line that the parser stopped at, and the likely cause."""
    if not (place := re.search(r"at line (\d+), column (\d+)", str(error))):
        return ""
    line = text.split("\n")[int(place[1]) - 1]
    char, advice = line[int(place[2]) - 1 :][:1], ""
    if line.lstrip().startswith("```"):
        advice = "Remove the code fence"
    elif unicodedata.category(char or " ") in ("Zs", "Cf", "Pi", "Pf", "Pd") and not char.isascii():
        advice = f"Retype its {unicodedata.name(char).lower()} as a plain character"
    elif "\\" in line:
        advice = "Write a Windows path in 'single quotes'"
    elif re.fullmatch(r"[^=]+=\s*(True|False|TRUE|FALSE)\s*", line):
        advice = "Write true and false in lower case"
    elif re.fullmatch(r"""[^=]+=\s*[^\s"'][^"']*""", line):
        advice = 'Text needs "quotes"'
    return f" The line is: {line.strip()[:80]}" + f"\n{advice}." * bool(advice)
