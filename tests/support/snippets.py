"""Running the Python blocks of a page under docs/."""

import contextlib
import io
import re

from support.pages import blocks


def assert_prints_what_it_says(text, **given):
    """The blocks run in order, and each `print` gives what the comment beside it shows."""
    code = "".join(blocks(text, "python"))
    promised = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, given)
    assert promised and printed.getvalue().splitlines() == promised, printed.getvalue()
