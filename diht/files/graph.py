"""Graphs that users bring: edge lists, GML, GraphML, coordinates, and networkx objects."""

from __future__ import annotations

import math
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from diht.errors import InputError, RecoveryWarning
from diht.files.contents import Row, Sheet
from diht.files.coordinates import COORDINATE_NAMES, link_within, read_places
from diht.files.delimited import split
from diht.files.kinds import ROW_NUMBER_NAME
from diht.files.layout import counts_rows
from diht.files.numerals import is_number, parse
from diht.files.source import reading
from diht.files.text import read_text
from diht.tables.words import fold, quoted

GML_START = re.compile(r"^\s*graph\s*\[", re.MULTILINE)
ATTRIBUTES = re.compile(r"[ \t]+(\{.*\}|#.*)[ \t]*$", re.MULTILINE)  # networkx's, or a remark
FIRST_ENDS = {"from", "source", "src", "start", "tail", "origin", "fbus", "parent"}
SECOND_ENDS = {"to", "target", "dst", "dest", "destination", "end", "head", "tbus", "child"}
END_PAIRS = re.compile(r"u v|i j|(node|agent|id|vertex|site|bus) ?(1 \1 ?2|a \1 ?b)")
ARROW = re.compile(r"<?[-–—=]+>?|[→↔]")
POSITION_KEYS = (("x", "y"), ("longitude", "latitude"), ("lon", "lat"))


@dataclass(frozen=True)
class GivenGraph:
    """A graph with its own names for nodes. It may have loops and parallel edges."""

    nodes: list[Hashable]
    edges: list[tuple[Hashable, Hashable]]
    labels: dict[Hashable, str] = field(default_factory=dict)
    positions: dict[Hashable, tuple[float, float]] = field(default_factory=dict)
    way_to_connect: str = "Add links between the parts."


def read_graph(path: Path, reach: float | None) -> GivenGraph:
    text = read_text(path)
    if text.lstrip().startswith("<"):
        return _from_library(_parse_graphml(path, text), str(path), reach)
    if GML_START.search(text):
        return _from_library(_parse_gml(path, text), str(path), reach)
    sheet = split(path, ATTRIBUTES.sub("", unicodedata.normalize("NFC", text)))
    if not sheet.rows:
        raise InputError(f"{path} is empty. A graph file lists one link on each line, as in: 1 2")
    if reach is None:
        return _edge_list(sheet)
    places = read_places(sheet)
    nodes: list[Hashable] = list(_node_names(places.ids))
    return GivenGraph(
        nodes,
        [(nodes[a], nodes[b]) for a, b in link_within(places, reach)],
        dict(zip(nodes, places.labels, strict=True)),
        dict(zip(nodes, places.points, strict=True)),
        f"Raise --range above {reach:g}.",
    )


def from_networkx(graph: Any, reach: float | None) -> GivenGraph:
    if not (hasattr(graph, "is_directed") and hasattr(graph, "edges")):
        raise InputError(
            f"graph is a {type(graph).__name__}, but it must be a kind such as 'ring', "
            "a file's path or a networkx graph."
        )
    return _from_library(graph, "The graph", reach)


def _from_library(graph: Any, name: str, reach: float | None) -> GivenGraph:
    if reach is not None:
        raise InputError(f"{name} has links of its own, and --range is for a file of coordinates.")
    edges = list(graph.edges())
    if graph.is_directed() and any(not graph.has_edge(b, a) for a, b in edges):
        warnings.warn(
            f"{name} has one-way edges, but each was read as a link that works both ways.",
            RecoveryWarning,
            stacklevel=2,
        )
    labels, positions = {}, {}
    for node, attributes in graph.nodes(data=True):
        known = {str(key).lower(): value for key, value in attributes.items()}
        if (label := known.get("label", known.get("name", ""))) != "":
            labels[node] = str(label)
        if (position := _position(known)) is not None:
            positions[node] = position
    return GivenGraph(list(graph), edges, labels, positions)


def _position(known: dict[str, Any]) -> tuple[float, float] | None:
    pairs: list[Any] = [(known.get(x), known.get(y)) for x, y in POSITION_KEYS]
    for pair in [known.get("pos", ()), *pairs]:
        try:
            x, y = map(float, pair)
        except (TypeError, ValueError):
            continue
        if math.isfinite(x + y):
            return x, y
    return None


def _parse_gml(path: Path, text: str) -> Any:
    import networkx as nx

    # Real files repeat labels and edges without saying so, and are not ASCII as GML demands.
    text = GML_START.sub(r"\g<0> multigraph 1 ", text, count=1)
    with reading(path, "GML file"):
        return nx.parse_gml(text.encode("ascii", "xmlcharrefreplace").decode(), label=None)


def _parse_graphml(path: Path, text: str) -> Any:
    import networkx as nx

    if "<!ENTITY" in text:
        raise InputError(f"{path} defines XML entities, which can grow without end. Remove them.")
    with reading(path, "GraphML file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about ports and key types, which we do not use
        return nx.parse_graphml(text.strip(), force_multigraph=True)


def _node_names(cells: list[str]) -> list[str] | list[int]:
    """Whole numbers if all are, so that 1, 01 and 1.0 are one node."""
    if all(re.fullmatch(r"[-+]?\d{1,30}", cell) for cell in cells):
        return [int(cell) for cell in cells]
    values = [parse(cell) for cell in cells]
    whole = [int(value) for value in values if isinstance(value, float) and value.is_integer()]
    return whole if len(whole) == len(cells) else cells


def _edge_list(sheet: Sheet) -> GivenGraph:
    sheet = replace(sheet, rows=[(line, _without_arrow(cells)) for line, cells in sheet.rows])
    rows, (first, second) = _below_header(sheet)
    if not rows:
        raise InputError(f"{sheet.place} has no links. It needs one on each line, as in: 1 2")
    _refuse_matrix(sheet, rows)
    _refuse_row_numbers(sheet, rows, first)
    if len(rows) == len(sheet.rows):
        _refuse_neighbor_lists(sheet)
    usual = sorted(len(cells) for _, cells in rows)[len(rows) // 2]
    cells_of_ends = []
    for line, cells in rows:
        ends = [cells[j] for j in (first, second) if j < len(cells) and cells[j]]
        # A name with a blank in it would otherwise pass for two nodes and a weight.
        spaced = sheet.separator == " " and len(cells) > 2 and not is_number(cells[2])
        if len(ends) < 2 or (spaced and (len(cells) != usual or not is_number(cells[0]))):
            raise InputError(
                f"{sheet.place}, line {line}: {quoted(' '.join(cells))} is not one link. "
                "Give two nodes on each line, and put a name with blanks in quotation marks."
            )
        cells_of_ends += ends
    names: list[Hashable] = list(_node_names(cells_of_ends))
    values = (parse(name) or parse(name, ",") for name in names if isinstance(name, str))
    if any(isinstance(value, float) and not value.is_integer() for value in values):
        raise _needs_range(sheet)
    way_out = "Add links between the parts."
    if not {*names[:2]} & {*names[2:]} and isinstance(names[0], str):
        way_out += f" If line {rows[0][0]} is a header, call its columns from and to."
    elif usual > 2:
        way_out += " If the lines are coordinates, give --range."
    edges = list(zip(names[::2], names[1::2], strict=True))
    nodes = list(dict.fromkeys(names))
    alike, count = Counter(fold(str(node)) for node in nodes).most_common(1)[0]
    if count > 1:
        warnings.warn(
            f"{sheet.place} spells {quoted(alike)} in {count} ways, and each is a node of its own.",
            RecoveryWarning,
            stacklevel=2,
        )
    others = set(names[2:])
    if edges[0] == (len(others), len(edges) - 1) and len(others) < len(nodes):
        warnings.warn(
            f"{sheet.place}, line {rows[0][0]} was read as a link. If it gives the numbers of "
            "nodes and links, remove it.",
            RecoveryWarning,
            stacklevel=2,
        )
    return GivenGraph(nodes, edges, way_to_connect=way_out)


def _without_arrow(cells: list[str]) -> list[str]:
    """As in 1 -- 2, or 1 -> 2."""
    return [cells[0], *cells[2:]] if len(cells) > 2 and ARROW.fullmatch(cells[1]) else cells


def _below_header(sheet: Sheet) -> tuple[list[Row], tuple[int, int]]:
    """The rows of links, and the two columns that hold their ends."""
    rows = sheet.rows
    if rows[0][1] == ["", "0", "1"]:  # pandas, from a list of pairs
        return rows[1:], (1, 2)
    uses = Counter(cell for _, cells in rows for cell in cells[:2] if cell)
    for at, (_, cells) in enumerate(rows[:20]):
        words = [re.sub(r"[_.]", " ", fold(cell)) for cell in cells]
        heads = [word.partition(" ")[0] for word in words]
        first = [j for j, head in enumerate(heads) if head in FIRST_ENDS]
        second = [j for j, head in enumerate(heads) if head in SECOND_ENDS]
        # Nodes may be called "source" and "target" too, but then they stand on other lines.
        recurs = any(uses[cell] > 1 for cell in cells[:2])
        if first and second and not recurs:
            return rows[at + 1 :], (first[0], second[0])
        if not recurs and END_PAIRS.fullmatch(" ".join(words[:2])):
            return rows[at + 1 :], (0, 1)
        if not recurs and sum(word in COORDINATE_NAMES for word in words) > 1 and len(words) > 2:
            raise _needs_range(sheet)
    numbered = [len(cells) > 1 and all(map(is_number, cells[:2])) for _, cells in rows]
    start = numbered.index(True) if any(numbered) else 0
    above = [cells for _, cells in rows[:start]]
    if all(numbered[start:]) and not any(is_number(c[0]) or is_number(c[-1]) for c in above):
        skip = int(bool(above) and not above[-1][0])  # pandas' row numbers
        return rows[start:], (skip, skip + 1)
    return rows, (0, 1)


def _refuse_matrix(sheet: Sheet, rows: list[Row]) -> None:
    size = len(rows)
    if size < 3 or not all(len(cells) == size and all(map(is_number, cells)) for _, cells in rows):
        return
    table = [tuple(map(parse, cells)) for _, cells in rows]
    hollow = all(values[i] == 0 for i, values in enumerate(table))
    binary = all(value in (0, 1) for values in table for value in values)
    if hollow or binary or table == list(zip(*table, strict=True)):
        raise InputError(
            f"{sheet.place} looks like an adjacency matrix. List one link on each line, as in: 1 2"
        )


def _refuse_neighbor_lists(sheet: Sheet) -> None:
    """A node's further neighbours would otherwise pass for weights."""
    lists = {cells[0]: set(filter(None, cells[1:])) for _, cells in sheet.rows}
    further = {cell for _, cells in sheet.rows for cell in cells[2:] if cell}
    nodes = {cell for _, cells in sheet.rows for cell in cells[:2]}
    if len(lists) < len(sheet.rows) or not further or not further <= nodes:
        return
    if any(node in peers for node, peers in lists.items()):
        return
    uneven = len({sum(map(bool, cells)) for _, cells in sheet.rows}) > 1
    if uneven or all(node in lists.get(peer, ()) for node in lists for peer in lists[node]):
        raise InputError(
            f"{sheet.place} seems to list each node's neighbours. "
            "List one link on each line, as in: 1 2"
        )


def _refuse_row_numbers(sheet: Sheet, rows: list[Row], first: int) -> None:
    """`first` is the column that would be read as one end of each link."""
    if first or len(rows) == len(sheet.rows) or any(len(cells) < 3 for _, cells in rows):
        return
    header = sheet.rows[-len(rows) - 1][1]
    unnamed = len(header) == len(rows[0][1]) - 1  # R's write.table
    name = fold(header[0])
    names_an_end = re.split("[ _.]", name)[0] in FIRST_ENDS  # source_id
    suspect = unnamed or (ROW_NUMBER_NAME.fullmatch(name) and not names_an_end)
    if suspect and counts_rows([cells[0] for _, cells in rows]):
        raise InputError(
            f"{sheet.place}: the first column may number the lines, or be one end of each link. "
            "Give every column a name, and call the two ends from and to."
        )


def _needs_range(sheet: Sheet) -> InputError:
    return InputError(
        f"{sheet.place} holds coordinates, not links. Say how far an agent can reach with --range."
    )
