"""Recovery from data that a Dask cluster holds: one agent on each worker with rows of A.

Dask only starts, watches and ends the agents. They talk over their own TCP links.
"""

from diht.errors import require

require("distributed", "dask", "diht.dask")

from diht.dask.run import recover  # noqa: E402

__all__ = ["recover"]
