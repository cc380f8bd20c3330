"""Matrix Market files, sparse or dense."""

from __future__ import annotations

import io

from diht.files import limits
from diht.files.contents import Variables
from diht.files.source import Source
from diht.files.text import text_of


def read_market(source: Source) -> Variables:
    from scipy.io import mminfo, mmread

    # SciPy's reader takes only UTF-8, and may run past a last line that has no end.
    data = (text_of(source, limits.TEXT_BYTES).strip() + "\n").encode()
    rows, columns, entries, *_ = mminfo(io.BytesIO(data))
    limits.check_sides(source.path, (rows, columns))
    if entries > len(data):
        raise ValueError(f"it is too small for its {entries:,} entries")
    return Variables(source.path, {source.path.name: mmread(io.BytesIO(data))})
