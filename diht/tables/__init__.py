"""From tables with text and empty cells to one matrix on which all sites agree.

No site sees another's rows. They agree in two steps, each of which combines in any order:

1. `describe` says what may be public about a site's table, and `merge` joins descriptions.
2. `tally` gives a site's counts and sums, which are added up.

From the two, `settle` gives every site the same Encoding, and `encode` applies it. `agree` does
all of this for tables in one process. Nothing here reads a file or knows of a network.
"""

from diht.tables.agreement import Agreed, agree, settle
from diht.tables.dataset import Dataset, encode
from diht.tables.description import Description, check_description, describe, merge, wants_more
from diht.tables.encoding import Encoding
from diht.tables.table import Table
from diht.tables.totals import tally
from diht.tables.words import fold

__all__ = [
    "Agreed",
    "Dataset",
    "Description",
    "Encoding",
    "Table",
    "agree",
    "check_description",
    "describe",
    "encode",
    "fold",
    "merge",
    "settle",
    "tally",
    "wants_more",
]
