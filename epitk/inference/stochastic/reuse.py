"""`--reuse`: the tables of starts and profiles that other calls have written, such as the shards of an array job."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from epitk.errors import EpitkError, UsageError
from epitk.inference.stochastic.problem import FilterProblem, ScoredPoint
from epitk.tables.frame import Frame, as_text
from epitk.tables.groups import Group, row_keys
from epitk.tables.numbers import numbers

StartKey = tuple[int, int]  # a group, and the number of a search
SideKey = tuple[int, int, int]  # a group, a parameter's place, and -1 or 1


@dataclass
class Reused:
    starts: dict[StartKey, ScoredPoint] = field(default_factory=dict)
    sides: dict[SideKey, list[ScoredPoint]] = field(default_factory=dict)


def rows_of(table: Frame, group: Group) -> np.ndarray:
    """Those that are the group's, by whichever of its columns the table has."""
    if not (keys := [name for name in group.names if name in table]):
        return np.arange(len(table))
    (own,) = row_keys(group.rows.take([0]), keys)
    return np.flatnonzero([key == own for key in row_keys(table, keys)])


def _points(rows: Frame, problem: FilterProblem) -> list[ScoredPoint]:
    values = np.column_stack([numbers(rows, name) for name in problem.space.names])
    points = list(map(ScoredPoint, values, numbers(rows, "loglik").tolist(), numbers(rows, "loglik_se").tolist()))
    best = max(points, key=lambda point: point.loglik, default=None)
    if best and math.isfinite(best.loglik):
        again = problem.point(problem.position(best.values), "reused")
        if not abs(again.loglik - best.loglik) <= 1 + 5 * math.hypot(again.se, best.se):
            raise EpitkError(
                f"--reuse: {rows.source} has a loglik of {best.loglik:.1f} at values where this fit finds "
                f"{again.loglik:.1f}, so it is from another model, other data or other options"
            )
    return points


def _add_sides(reused: Reused, index: int, problem: FilterProblem, rows: Frame) -> None:
    names = list(problem.space.names)
    order = numbers(rows, "point")  # from the maximum, with a sign for the side
    points = _points(rows, problem)
    profiled = as_text(rows["profile"]).tolist()
    sides: dict[SideKey, dict[float, ScoredPoint]] = {}
    for name, number, point in zip(profiled, order, points, strict=True):
        if name not in names:
            raise UsageError(f"--reuse: {rows.source} has a profile of `{name}`, which is not estimated here")
        sides.setdefault((index, names.index(name), 1 if number > 0 else -1), {})[abs(number)] = point
    reused.sides |= {key: [found[number] for number in sorted(found)] for key, found in sides.items()}


def read_reused(tables: Sequence[Frame], groups: Sequence[Group], problems: Mapping[int, FilterProblem]) -> Reused:
    reused = Reused()
    for table in tables:
        if "iteration" in table or ("search" in table) == ("profile" in table):
            raise UsageError(
                f"--reuse takes what --emit starts or --emit profiles wrote, and {table.source} is neither"
            )
        for index, problem in problems.items():
            table.require(groups[index].names)
            rows = table.take(rows_of(table, groups[index]))
            if "profile" in table:
                _add_sides(reused, index, problem, rows)
            else:
                keys = [(index, int(number)) for number in numbers(rows, "search")]
                reused.starts |= dict(zip(keys, _points(rows, problem), strict=True))
    return reused
