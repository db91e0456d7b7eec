"""Data with a row for each stratum, made wide: a row for each time, and a column for each stratum that is observed."""

from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np

from epitk.errors import EpitkError, enumerate_names, log, suggest
from epitk.models.by_stratum import name_in
from epitk.models.model import Model
from epitk.models.strata import Cell, suffix
from epitk.simulate.long_form import observation_strata
from epitk.tables.frame import Column, Frame, as_text, cell, missing, pick, plain_name, sortable
from epitk.tables.groups import GROUP_COLUMNS, group_index, index_rows

_SUMS = ("", "all", "total")
_SUMMED = -1


def _key(label: str) -> str:
    return suffix(label).casefold()


def _labels_in(column: Column) -> set[str]:
    return {_key(label) for label in as_text(column).compact().labels} - set(_SUMS)


def _timing(data: Frame) -> list[str]:
    return [name for name in ("date", "time") if name in data][:1]


def strata_columns(model: Model, data: Frame, by: Sequence[str]) -> dict[str, str]:
    """For each of the model's strata that the data have, its column: the one of that name, or else with its labels."""
    if not model.strata:
        return {}
    found: dict[str, str] = {}
    groups = [name for name in data if name in (*GROUP_COLUMNS, *by)]
    _, distinct_rows = group_index(data, [*groups, *_timing(data)])
    repeats_times = len(distinct_rows) < len(data)
    spare = [name for name in data if name not in (*groups, *model.names, *model.observations, "time", "date")]
    for dimension, labels in model.strata.items():
        known = set(map(_key, labels))
        named = [name for name in data if plain_name(name) == plain_name(dimension) and name not in by]
        if named:
            own = _labels_in(data[named[0]])
            # A column that shares no label with the model, and tells no rows apart, is about something else.
            if own & known or (repeats_times and named[0] not in groups):
                found[dimension] = named[0]
        elif repeats_times:
            labels_of = {name: _labels_in(data[name]) for name in spare if name not in found.values()}
            alike = [name for name, own in labels_of.items() if len(own) > 1 and own <= known]
            if len(alike) == 1:
                log.info("the column `%s` is taken for the stratum `%s`, whose labels it has", alike[0], dimension)
                found[dimension] = alike[0]
    return found


def _label_numbers(data: Frame, column: str, dimension: str, labels: Sequence[str]) -> np.ndarray:
    """For each row, its label's place among the model's, or _SUMMED."""
    text = as_text(data[column]).compact()
    places = dict.fromkeys(_SUMS, _SUMMED) | {_key(label): k for k, label in enumerate(labels)}
    places |= {label: k for k, label in enumerate(labels)}
    for label in text.labels:
        if label not in places and _key(label) not in places:
            raise EpitkError(
                f"{data.source}: `{label}` in the column `{column}` is no {dimension} of the model's"
                f"{suggest(label, labels) or f', which are {enumerate_names(labels)}; rename or merge the labels'}"
            )
    return np.array([places.get(label, places.get(_key(label))) for label in text.labels], int)[text.codes]


class _Widener:
    def __init__(self, model: Model, data: Frame, columns: Mapping[str, str], groups: Sequence[str]) -> None:
        self.model, self.data, self.keys = model, data, [*groups, *_timing(data)]
        self.row_of, self.firsts = group_index(data, self.keys)
        self.numbers = {d: _label_numbers(data, column, d, model.strata[d]) for d, column in columns.items()}
        cells, firsts = index_rows([self.row_of, *self.numbers.values()], len(data))
        if len(firsts) < len(data):
            row = int(np.argmax(firsts[cells] != np.arange(len(data))))
            raise EpitkError(
                f"{data.source} has more than one row for {self._show(row, [*self.keys, *columns.values()])}; "
                "name the column that tells the series apart with --by"
            )

    def _show(self, row: int, names: Sequence[str]) -> str:
        return ", ".join(f"{name} {cell(self.data[name], row)}" for name in names)

    def by_cell(self, dimensions: Sequence[str]) -> list[tuple[Cell, np.ndarray]]:
        """The rows of each cell, told apart by these strata alone."""
        own = {dimension: numbers for dimension, numbers in self.numbers.items() if dimension in dimensions}
        index, firsts = index_rows(own.values(), len(self.data))
        cells = [{d: self.model.strata[d][n[row]] for d, n in own.items() if n[row] != _SUMMED} for row in firsts]
        return [(labels, np.flatnonzero(index == k)) for k, labels in enumerate(cells)]

    def _disagreement(self, name: str, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row of the wide table one of `rows` with a value, or -1; and those of `rows` with another value."""
        values = sortable(self.data[name])
        rows = rows[~missing(self.data[name])[rows]]
        chosen = np.full(len(self.firsts), -1)
        chosen[self.row_of[rows]] = rows
        return chosen, rows[values[rows] != values[chosen[self.row_of[rows]]]]

    def agrees(self, name: str) -> bool:
        return not len(self._disagreement(name, np.arange(len(self.data)))[1])

    def gathered(self, name: str, rows: np.ndarray, fix: str) -> Column:
        """As a column of the wide table."""
        chosen, odd = self._disagreement(name, rows)
        if len(odd):
            where = self._show(odd[0], self.keys)
            raise EpitkError(f"{self.data.source}: `{name}` differs between the strata at {where}, {fix}")
        return pick(self.data[name], chosen)

    def observed(self, name: str, dimensions: Sequence[str]) -> tuple[list[Cell], dict[str, Column]]:
        """The cells in which an observation has any value; its columns, and those of the data that it uses."""
        fix = "but its observation does not; write that with a flow or a compartment that has those strata"
        used = sorted(self.model.uses(self.model.observations[name].arguments).intersection(self.model.columns))
        has_value = ~missing(self.data[name])
        filled = [(labels, rows) for labels, rows in self.by_cell(dimensions) if has_value[rows].any()]
        if not filled:
            raise EpitkError(f"`{name}` has no values to fit")
        columns = {name_in(n, labels): self.gathered(n, rows, fix) for labels, rows in filled for n in (name, *used)}
        return [labels for labels, _ in filled], columns

    def other(self, name: str) -> dict[str, Column]:
        """A parameter by stratum gets a column for each. What the model does not use is kept if the strata agree."""
        model, every_row = self.model, np.arange(len(self.data))
        if self.agrees(name) and name not in model.dimensions:
            return {name: self.gathered(name, every_row, "")}
        if model.flat_names(name)[0] not in (*model.parameters, *model.inputs):
            return {}
        dimensions, columns = model.dimensions.get(name, ()), {}
        for labels, rows in self.by_cell(dimensions):
            column = self.gathered(name, rows, "but the model has one for them all; give it `by`, or rename the column")
            if len(labels) == len(dimensions):
                columns[name_in(name, labels)] = column
            elif not set(dimensions) <= set(self.numbers):
                raise EpitkError(f"the column `{name}` would set a parameter with strata that the data lack; rename it")
        return columns


def _leave_out_sums(name: str, cells: Sequence[Cell], wide: dict[str, Column]) -> None:
    """Where a row sums others that are there too, the same people would count twice."""
    if len({tuple(labels) for labels in cells}) == 1:
        return
    overlaps = False
    for whole, part in permutations(cells, 2):
        if len(whole) <= len(part) and all(part.get(dimension, label) == label for dimension, label in whole.items()):
            column = wide[name_in(name, whole)]
            both = ~missing(column) & ~missing(wide[name_in(name, part)])
            wide[name_in(name, whole)] = pick(column, np.where(both, -1, np.arange(len(both))))
            overlaps |= bool(both.any())
    if overlaps:
        log.warning("some rows of `%s` sum people whom other rows count too; those sums are left out", name)


def widened(
    model: Model, data: Frame, columns: Mapping[str, str], groups: Sequence[str]
) -> tuple[Frame, dict[str, list[Cell]]]:
    """And the cells in which each observation is made. `columns` is from `strata_columns`."""
    widener = _Widener(model, data, columns, groups)
    wide = dict(data.select(widener.keys).take(widener.firsts).columns)
    for name in data:
        if name not in (*widener.keys, *columns.values(), *model.observations, *model.columns):
            wide |= widener.other(name)
    cells = {}
    for name, dimensions in observation_strata(model).items():
        cells[name], own = widener.observed(name, dimensions)
        wide |= own
        _leave_out_sums(name, cells[name], wide)
    for dimension, numbers in widener.numbers.items():
        if absent := [label for k, label in enumerate(model.strata[dimension]) if k not in numbers]:
            log.info("the data have no rows for the %s %s", dimension, enumerate_names(absent))
    return Frame(wide, data.source, data.dialect), cells
