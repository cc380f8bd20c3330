"""The options as text, for `help(diht.recover)` and for docs/options.md.

`python -m diht.settings.manual` prints that page.
"""

import textwrap

from diht.settings import Options
from diht.settings.section import describe, flag, groups

WIDTH = 92
OPENING = """\
# Options

These are the options of `diht run`. A Python keyword or a [network-file](network-file.md) key has
the same name, with underscores: `--max-iterations` is `max_iterations`. An option that "repeats"
takes a list there. `make docs` writes this page from the options' declarations.
"""


def as_docstring() -> str:
    """Indented to stand at the end of a function's docstring."""
    lines = []
    for heading, names in groups(Options).items():
        lines += ["", f"{heading}:"]
        for name in names:
            entry = f"{name}: {describe(Options, name)}"
            lines += textwrap.wrap(entry, WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8)
    return textwrap.indent("\n".join(lines), " " * 4)


def as_page() -> str:
    lines = [OPENING.rstrip()]
    for heading, names in groups(Options).items():
        lines += ["", f"## {heading}", "", "| Option | Meaning |", "|---|---|"]
        for name in names:
            usage = f"{flag(name)} {Options.model_fields[name].title}".strip()
            lines.append(f"| `{usage}` | {describe(Options, name)} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(as_page(), end="")
