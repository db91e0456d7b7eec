"""Who is in contact with whom: a grid, or a network from a table."""

import re
from dataclasses import dataclass

import numpy as np

from epitk.errors import EpitkError, UsageError, log, suggest
from epitk.simulate.automaton.state import Graph
from epitk.tables.frame import Column, Frame, Text, cell, cell_text, join_columns, missing
from epitk.tables.numbers import numbers

MAX_NODES = 400_000_000
_ENDS = [("source", "target"), ("from", "to")]


@dataclass(frozen=True)
class Contacts:
    graph: Graph
    names: Column | None = None  # of a table's nodes; others are numbered from 1, a grid's row by row

    def label(self, nodes: np.ndarray) -> Column:
        return nodes + 1 if self.names is None else self.names[nodes]

    def find(self, text: str) -> int:
        """The node that `--first` names."""
        graph = self.graph
        height = graph.size // graph.width if graph.width else 0
        if graph.width and (place := re.fullmatch(r"\s*([0-9]{1,9})\s*,\s*([0-9]{1,9})\s*", text)):
            row, column = int(place[1]), int(place[2])
            if 1 <= row <= height and 1 <= column <= graph.width:
                return (row - 1) * graph.width + column - 1
        elif graph.width and text in ("centre", "center"):
            return height // 2 * graph.width + graph.width // 2
        elif self.names is None:
            if re.fullmatch(r"[0-9]{1,9}", text) and 1 <= int(text) <= graph.size:
                return int(text) - 1
        else:
            labels = self.names.labels if isinstance(self.names, Text) else list(map(cell_text, self.names.tolist()))
            if text in labels:
                return labels.index(text)
            raise UsageError(f"--first: the network has no node `{text}`{suggest(text, labels[:20_000])}")
        form = "ROW,COLUMN from 1,1, or centre" if graph.width else f"a number from 1 to {graph.size}"
        raise UsageError(f"--first: there is no node `{text}`; give {form}")


def grid_contacts(shape: str, neighbours: int, wrap: bool) -> Contacts:
    if not (sides := re.fullmatch(r"([1-9][0-9]{0,15})[xX×]([1-9][0-9]{0,15})", shape.strip())):
        raise UsageError(f"--grid takes ROWSxCOLUMNS, such as 100x100, not `{shape}`")
    rows, width = int(sides[1]), int(sides[2])
    if rows * width > MAX_NODES:
        raise UsageError(f"--grid {shape} is over the limit of {MAX_NODES:,} cells")
    if neighbours not in (4, 8) or (wrap and min(rows, width) < 3):
        raise UsageError("--neighbours is 4 or 8, and --wrap needs at least 3 rows and columns")
    graph = Graph(
        size=rows * width,
        width=width,
        neighbours=neighbours,
        wrap=wrap,
        starts=np.zeros(0, np.int64),
        targets=np.zeros(0, np.int32),
        weights=np.zeros(0),
    )
    return Contacts(graph)


def edge_keys(size: int, near: np.ndarray, far: np.ndarray, directed: bool) -> np.ndarray:
    """One number for each edge, equal where two are the same edge."""
    if not directed:
        near, far = np.minimum(near, far), np.maximum(near, far)
    return near.astype(np.int64) * size + far


def network_graph(size: int, near: np.ndarray, far: np.ndarray, weights: np.ndarray | None, directed: bool) -> Graph:
    """Each node's contacts side by side, in the order of their numbers."""
    keys = edge_keys(size, near, far, directed=True)
    if not directed:
        keys = np.r_[keys, edge_keys(size, far, near, directed=True)]
    if weights is None:
        keys.sort()
    else:
        order = np.argsort(keys)
        keys = keys[order]
        weights = weights.take(order, mode="wrap")  # an edge's way back has its weight too
    return Graph(
        size=size,
        width=0,
        neighbours=0,
        wrap=False,
        starts=np.searchsorted(keys, np.arange(size + 1) * size).astype(np.int64),
        targets=(keys % size).astype(np.int32),
        weights=np.zeros(0) if weights is None else weights,
    )


def _end_columns(table: Frame) -> tuple[Column, Column]:
    first_two = tuple(name for name in table if name != "weight")[:2]
    ends = next((pair for pair in _ENDS if set(pair) <= set(table)), first_two)
    if len(ends) < 2 or missing(table[ends[0]]).any():
        raise EpitkError(
            f"{table.source}: an edge list has the columns source, target and optionally weight, and no empty source"
        )
    if unused := [name for name in table if name not in (*ends, "weight")]:
        log.warning("%s: the column `%s` is not used; weights go in a column named `weight`", table.source, unused[0])
    return table[ends[0]], table[ends[1]]


def _numbered(nodes: Column, source: str) -> tuple[Column, np.ndarray]:
    """The distinct names, and each node's place among them."""
    if not isinstance(nodes, Text):
        names = np.unique(nodes)
        return names, np.searchsorted(names, nodes).astype(np.int32)
    nodes = nodes.compact()
    if len({label.casefold() for label in nodes.labels}) < len(nodes.labels):
        log.warning("%s: some names differ only in case, and are taken as different nodes", source)
    return Text(np.arange(len(nodes.labels), dtype=np.int32), nodes.labels), nodes.codes


def _weights(table: Frame, is_edge: np.ndarray) -> np.ndarray | None:
    if "weight" not in table:
        return None
    weights = numbers(table, "weight")
    if (wrong := is_edge & ~(np.isfinite(weights) & (weights >= 0))).any():
        raise EpitkError(f"{table.source}, row {np.argmax(wrong) + 1}: a weight must be a number of 0 or more")
    return weights[is_edge]


def _repeats(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges that repeat another, and for each the one that it repeats."""
    order = np.argsort(keys)
    same_as_next = np.flatnonzero(np.diff(keys[order]) == 0)
    return order[same_as_next + 1], order[same_as_next]


def table_contacts(table: Frame, directed: bool) -> Contacts:
    """A row is an edge. One with an empty second cell names a node that may have none."""
    table = table.adopt([*_ENDS[0], *_ENDS[1], "weight"])
    sources, targets = _end_columns(table)
    is_edge = ~missing(targets)
    names, nodes = _numbered(join_columns([sources, targets[is_edge]]), table.source)
    near, far = nodes[: len(table)][is_edge], nodes[len(table) :]
    weights = _weights(table, is_edge)
    repeats, originals = _repeats(edge_keys(len(names), near, far, directed))
    if weights is not None and (odd := repeats[weights[repeats] != weights[originals]]).size:
        raise EpitkError(
            f"{table.source}: the edge {cell(names, near[odd[0]])} - {cell(names, far[odd[0]])} has two weights; "
            "give one, or pass --directed if each way has its own"
        )
    kept = near != far
    kept[repeats] = False
    if not kept.all():
        log.info("%s: left out %d rows that repeat an edge or join a node to itself", table.source, (~kept).sum())
    graph = network_graph(len(names), near[kept], far[kept], None if weights is None else weights[kept], directed)
    return Contacts(graph, names)
