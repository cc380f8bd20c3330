"""The code blocks and tables of the pages under docs/."""

import re
import shlex
import textwrap
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def page(name, heading=None):
    """The whole text, or what stands between `heading` and the next one."""
    text = (ROOT / "docs" / name).read_text(encoding="utf-8")
    return re.split(r"\n#+ ", text.split(f"# {heading}\n")[1])[0] if heading else text


def blocks(text, language):
    return list(map(textwrap.dedent, re.findall(rf"```{language}\n(.*?) *```", text, re.DOTALL)))


def commands(text):
    """The words of each shell line. A closing & is left out."""
    lines = "".join(blocks(text, "sh")).splitlines()
    return [shlex.split(line.removesuffix("&"), comments=True) for line in lines]


def rows(text):
    """The cells of each table row that begins with code."""
    return [line[2:-2].split(" | ") for line in text.splitlines() if line.startswith("| `")]
