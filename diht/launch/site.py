"""A site that reads its own table, and learns from the others how that becomes A."""

import dataclasses
import hashlib
import json
from typing import Any

import numpy as np

from diht.agent.agent import Agent
from diht.agent.config import AgentConfig
from diht.agent.table_messages import TableRead, pack
from diht.errors import InputError
from diht.files import Dataset
from diht.launch.agents import build_agent, shard_of
from diht.launch.inputs import check_scale
from diht.launch.observer import Observer
from diht.model.shard import Shard
from diht.private.credentials import Credentials
from diht.tables import Agreed, Description, Encoding, Table, agree, describe, tally
from diht.tables.agreement import encode_site, site_notes
from diht.tables.description import NEVER_DATA
from diht.tables.table import Kind, row_blocks
from diht.tables.words import column_keys
from diht.vectors import Array

# With more columns than this, all of them full and in one order, the sums that give the fills
# and compare the sites would cost more bytes than the fit. They are left out.
WIDE = 500
LAYOUT_BYTES = 8


def has_columns(table: Table) -> bool:
    """Whether its columns can be matched with another site's, unlike those of a bare array."""
    return bool(table.titles or table.names or table.encoded)


class Site:
    """`template` is a pending Observer. `observer` is the one for the columns as they are now."""

    def __init__(self, table: Table, template: Observer) -> None:
        self._table, self._template = table, template
        self.observer = template
        self.layout, self.private = b"", template.settings.private
        self.reading: TableRead | None = None
        self._fixed: Agreed | None = None
        self._own_agent = template.config.algorithm.agent is not None
        self.ready = self._is_ready()
        wide = len(table.titles) > WIDE
        self.content = self.ready and (wide or self._own_agent or not table.titles)

    def start(self, credentials: Credentials | None = None) -> Agent:
        """An agent with this site's own reading of its table, or else with a stand-in for it."""
        table = self._table
        if self.ready:
            rows = self._apply(self._alone(), final=self.content)
        elif self._own_agent:
            raise InputError(
                f"{table.place} has text, labels or empty cells, on which the agents of "
                f"{self._template.settings.algorithm} cannot agree. Make shards with diht split."
            )
        else:
            if table.na == "refuse":
                agree([table])
            rows = Dataset(np.zeros((table.rows, 1)), np.ones(table.b.shape), weights=table.weights)
            if table.has_labels and self._template.settings.labels:
                rows = dataclasses.replace(rows, b=table.b)
        observer = self.observer.with_config(facts=self._facts(), salt=self._salt())
        agent = build_agent(observer, rows, credentials)
        agent.hold_table(self)
        return agent

    def describe(self, merged: Description | None) -> Any:
        return {"fixed": self._fixed.to_dict()} if self._fixed else describe(self._table, merged)

    def tally(self, merged: Description) -> Array:
        return tally(self._table, merged, self.private)

    def adopt(self, agreed: Agreed) -> tuple[AgentConfig, Shard]:
        if self._fixed and agreed.encoding.names != self._fixed.encoding.names:
            raise InputError(f"{self._table.place} has other columns or levels than another site.")
        rows = self._apply(self._fixed or agreed, final=True)
        return self.observer.config, shard_of(self.observer, rows)

    def _is_ready(self) -> bool:
        table, b = self._table, self._table.b
        if not table.titles:
            return True
        if table.text or table.empty_cells.any() or not table.numbers.shape[1]:
            return False
        if not table.has_labels or self._template.settings.labels:
            return True
        return b.dtype.kind != "U" and (np.isin(b, (0, 1)).all() or np.isin(b, (-1, 1)).all()) == 1

    def _alone(self) -> Agreed:
        """The columns of a shard stay as they are. Others that cannot change go by name."""
        table = self._table
        if table.encoded:
            self._fixed = Agreed(table.encoded[0])
            return self._fixed
        agreed = (
            agree([table])[1] if table.titles else Agreed(Encoding.of_numbers(table.names or ()))
        )
        # This site's means and labels are not everyone's.
        sources = [dataclasses.replace(one, fills=None) for one in agreed.encoding.sources]
        is_fixed = self._own_agent or not table.titles
        if is_fixed and table.names and self._template.settings.basis is None:
            sources.sort(key=lambda source: source.key)
        encoding = dataclasses.replace(agreed.encoding, sources=tuple(sources), labels=())
        notes = tuple(note for note in agreed.notes if note not in table.notes)
        agreed = Agreed(encoding, agreed.summary, notes)
        self._fixed = agreed if is_fixed else None
        return agreed

    def _apply(self, agreed: Agreed, final: bool) -> Dataset:
        table, encoding, order = self._table, agreed.encoding, None
        if table.encoded:
            rows, notes = encode_site(table, encoding)
            if (
                table.has_labels
                and len(encoding.labels) == 2
                and not self._template.settings.labels
            ):
                rows = dataclasses.replace(rows, b=np.array(encoding.labels)[(rows.b > 0) * 1])
        elif table.titles:
            rows, notes = encode_site(table, encoding)
            notes += site_notes(table, agreed, self.private)
            order = encoding.places_in(encoding.in_order_of(table))
        else:  # a sparse matrix with names
            places = {key: j for j, key in enumerate(column_keys(table.names or ()))}
            order = np.array([places[source.key] for source in encoding.sources])
            rows, notes = Dataset(table.numbers[:, order], table.b, weights=table.weights), []
        check_scale([rows])
        order = None if order is None or (np.diff(order) == 1).all() else order
        agreed = dataclasses.replace(agreed, encoding=rows.encoding or encoding)
        self.observer = observer = self._template.for_encoding(agreed.encoding, order)
        observer.config.check(observer.changing_links)
        keys = [(source.key, source.levels) for source in encoding.sources]
        listed = json.dumps([keys, observer.config.kept]).encode()
        self.layout = hashlib.blake2b(listed, digest_size=LAYOUT_BYTES).digest()
        self.reading = TableRead(pack(agreed.to_dict()), order, (*table.notes, *notes), final)
        return rows

    def _facts(self) -> dict[str, Any]:
        """For the handshake: the columns that every site must have, and those that it may lack."""
        table, settings = self._table, self._template.settings
        keep = sorted(map(str, settings.keep))
        if table.encoded:
            encoding = table.encoded[0]
            sure, spare = [one.name for one in encoding.sources], [n for n, _ in encoding.left_out]
            named = encoding.named
        else:
            described = describe(table)["columns"].values()
            kinds = {at: Kind(kinds[0]) for _, at, kinds, _ in described}
            certain = (Kind.NUMBERS, Kind.CODES)
            sure = [table.titles[at] for at in kinds if kinds[at] in certain]
            spare = [table.titles[at] for at in kinds if kinds[at] not in certain]
            sure, named = sure if table.titles else list(table.names or ()), table.names is not None
            if not named:
                sure, spare = [str(at) for at in kinds if kinds[at] not in NEVER_DATA], []
        facts = {"n": len(sure), "names": None, "labels": settings.labels, "keep": keep}
        if named:
            facts |= {"names": sure if settings.basis else sorted(sure), "spare": sorted(spare)}
        return facts

    def _salt(self) -> bytes:
        """What the fingerprint of the first A would not show."""
        table, digest = self._table, hashlib.sha256()
        if not self.ready:
            digest.update(
                json.dumps([table.titles, [t.spellings for t in table.text.values()]]).encode()
            )
            blocks = (table.numbers[rows] for rows in row_blocks(table.numbers))
            for array in (table.b, *(text.codes for text in table.text.values()), *blocks):
                digest.update(array.tobytes())
        return digest.digest() + self.layout
