"""A model's flow diagram. Strata and stages are folded back into the compartments that they repeat."""

import itertools

import numpy as np

from epitk.models.model import Model
from epitk.plots.scene import BLACK, PALETTE, Mark, Panel, Scene

_HALF_BOX = (0.33, 0.27)  # across and up, where layers stand 2 apart


def _folded(model: Model) -> tuple[list[str], dict[tuple[str | None, str | None], list[str]], set[str]]:
    """The compartments, the names of the flows from each to each, and the infected. None is the outside."""
    edges: dict[tuple[str | None, str | None], list[str]] = {}
    outside: list[str | None] = [None]
    for name, flow in model.flows.items():
        taken, made = map(model.base_of, flow.taken), map(model.base_of, flow.made)
        for source, target in itertools.product([*taken] or outside, [*made] or outside):
            if source != target and model.base_of(name) not in edges.setdefault((source, target), []):
                edges[source, target].append(model.base_of(name))
    nodes = list(dict.fromkeys(map(model.base_of, model.compartments)))
    return nodes, edges, set(map(model.base_of, model.infected))


def _places(nodes: list[str], edges: list[tuple[str | None, str | None]]) -> dict[str, np.ndarray]:
    """Each compartment stands right of the earlier ones that feed it."""
    layer: dict[str, int] = {}
    for node in nodes:
        layer[node] = max((layer[a] + 1 for a, b in edges if b == node and a in layer), default=0)
    places = {}
    for node in nodes:
        stack = [other for other in nodes if layer[other] == layer[node]]
        places[node] = np.array([2.0 * layer[node], 1.1 * ((len(stack) - 1) / 2 - stack.index(node))])
    return places


def _outside(place: np.ndarray, places: dict[str, np.ndarray], side: int) -> np.ndarray:
    """Where a birth comes from, above, or an exit goes, below; aslant if another box is in the way."""
    blocked = any(x == place[0] and side * (y - place[1]) > 0 for x, y in places.values())
    return place + side * np.array([-1.1, 0.5] if blocked else [0, 0.95])


def diagram(model: Model) -> Scene:
    nodes, edges, infected = _folded(model)
    places = _places(nodes, list(edges))
    steps = np.linspace(0, 1, 41)[:, None]  # along an arrow
    marks = []
    for (source, target), names in edges.items():
        start = places[source] if source else _outside(places[str(target)], places, 1)
        end = places[target] if target else _outside(start, places, -1)
        # An arrow that goes back, or past other boxes, bends around them.
        reach = end[0] - start[0]
        side = 1 if reach < 0 else -1
        left, right = sorted([start[0], end[0]])
        between = [side * (y - (start[1] + end[1]) / 2) for x, y in places.values() if left < x < right]
        bend = 0 if 0 <= reach <= 2 else side * (0.5 + 0.22 * abs(reach) + 2 * max([0, *between]))
        path = (1 - steps) * start + steps * end + 2 * steps * (1 - steps) * [0, bend]
        outside = [(np.abs(path - places[node]) > _HALF_BOX).any(axis=1) for node in (source, target) if node]
        path = path[np.all(outside, axis=0)]
        marks.append(Mark("arrow", path[:, 0], path[:, 1], BLACK, ", ".join(names)))
    marks += [Mark("box", places[n][:1], places[n][1:], PALETTE[n in infected], n) for n in nodes]
    return Scene([Panel(model.description or model.name, marks=marks, bare=True)])
