"""From a model, a parameter table and the options to what is to be run: blocks of rows that share a setup."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epitk.engine.event_program import RESUMED
from epitk.engine.inputs import first_values
from epitk.errors import EpitkError, log
from epitk.models.delays import delays_in
from epitk.models.model import Model
from epitk.models.observations import require_columns
from epitk.models.switches import warn_of_instants
from epitk.models.values import bind, check_values, given_values, parse_settings, with_set_inputs
from epitk.simulate.event_checks import event_doubts
from epitk.simulate.options import RunOptions
from epitk.simulate.parameter_table import (
    CARRIED,
    ROW_KEEPER,
    amended_model,
    in_each_input_group,
    input_series,
    overruled_columns,
    read_parameters,
    resumed_states,
    with_columns_given,
)
from epitk.simulate.setup import Setup, Setups
from epitk.simulate.speeds import speeds
from epitk.simulate.stratum_rows import join_strata
from epitk.tables.frame import Frame, varies
from epitk.tables.groups import Failures, Group, group_columns, group_index, group_rows, split_names
from epitk.tables.numbers import numbers

GIVE_COLUMN = "declare it, or give it with --set or as a column of --inputs"


@dataclass(frozen=True)
class Block:
    setup: Setup
    rows: np.ndarray
    values: Mapping[str, np.ndarray]  # a walk's later weeks are NaN until they are drawn
    states: np.ndarray  # compartments to go on from; no columns for the initial values


class Scenarios:
    """`span` is how long a run lasts when there is no `until`."""

    def __init__(self, model: Model, options: RunOptions, span: float) -> None:
        self.options = options
        self.settings = parse_settings(options.set)
        self.model = with_set_inputs(model, self.settings)

        table = read_parameters(options.params)
        apart = [*group_columns(table), *(name for name in split_names(options.by) if name in table)]
        table, self.settings = join_strata(table, self.model, self.settings, apart)
        overruled = overruled_columns(table, self.model, options)
        series = input_series(self.model, options.inputs)
        self.original = in_each_input_group(table, series) if series else table
        self.table = self.original.without(overruled).assign({ROW_KEEPER: np.zeros(len(self.original))})
        self._series = series
        self._setups = Setups(self.table, options, span, series)
        self.references = self._setups.references

        self.groups = group_columns(self.table, options.by)
        self.group_of, first_rows = group_index(self.table, self.groups)
        self.failures = Failures(len(first_rows))
        self.failed = np.zeros(len(first_rows), bool)

        self.given: dict[str, np.ndarray] = {}  # each parameter that the table or --set gives
        self._said: set[str] = set()
        all_rows = np.arange(len(self.table))
        self.blocks = [block for rows in self._split(all_rows, CARRIED) for block in self._blocks(rows)]

    @property
    def has_walks(self) -> bool:
        return any(block.setup.model.walks for block in self.blocks)

    def group(self, row: int) -> Group:
        return Group(self.groups, self.table.take([row]))

    def fail(self, row: int, error: EpitkError) -> None:
        self.failures.add(self.group(row), error)
        self.failed[self.group_of[row]] = True

    def varying(self) -> Frame:
        """The parameters that differ between rows, in the table's order. One column for all strata stays one."""
        stratified = [name for name in self.table if name in self.model.members and name not in self.settings]
        column_of = {flat: name for name in stratified for flat in self.model.members[name] if flat not in self.table}
        columns = {column_of.get(name, name): column for name, column in self.given.items() if varies(column)}
        in_table = {name: columns[name] for name in self.table if name in columns}
        return Frame({**in_table, **columns})

    def _split(self, rows: np.ndarray, names: Sequence[str]) -> list[np.ndarray]:
        """`rows`, by their values in those of the columns `names` that the table has."""
        present = [name for name in names if name in self.table]
        if not present:
            return [rows]
        return [rows[part] for part in group_rows(self.table.select(present).take(rows), present)]

    def _given_values(self, model: Model) -> dict[str, np.ndarray]:
        table = None if self.options.params is None else self.table
        given = given_values(model, table, self.settings)
        if not given and table is not None and {*CARRIED, "start"}.isdisjoint(table):
            log.warning("no column of %s names a parameter of %s, so every row is the same", table.source, model.name)
        return {name: np.broadcast_to(column, len(self.table)) for name, column in given.items()}

    def _blocks(self, rows: np.ndarray) -> Iterator[Block]:
        """`rows` carry the same options, and so have the same model."""
        model = amended_model(self.model, self.table, rows[0], self.options, self.settings)
        model = with_columns_given(model, list(self.table), self._series)
        asked_for = [law for law in model.observations.values() if law.source.place == "--observe"]
        require_columns(model, asked_for, (), GIVE_COLUMN)
        warn_of_instants(model)
        given = self._given_values(model)
        self.given |= given
        unrolled: dict[int, Model] = {}
        for part in self._split(rows, self._setups.columns):
            try:
                setup = self._setups.of(model, part[0], unrolled)
            except EpitkError as error:
                _, one_of_each_group = np.unique(self.group_of[part], return_index=True)
                for row in part[one_of_each_group]:
                    self.fail(row, error)
                continue
            weeks = [name for name in setup.model.parameters if name not in model.parameters]
            values = self._values(setup, part, given, weeks)
            if delays_in([*model.derived.values(), *model.observed_exprs()]):
                fastest = speeds(setup.model, values, len(part), setup.begin, setup.inputs)
                setup = replace(setup, speed=float(fastest.max()))
            if not setup.is_resumed:
                self.warn(event_doubts(setup.model, values, setup.begin, setup.inputs))
            yield Block(setup, part, values, resumed_states(model, self.table, part))

    def warn(self, doubts: Sequence[str]) -> None:
        """Of each only once."""
        for doubt in doubts:
            if doubt not in self._said:
                log.warning("%s", doubt)
        self._said.update(doubts)

    def _values(
        self, setup: Setup, rows: np.ndarray, given: Mapping[str, np.ndarray], weeks: Sequence[str]
    ) -> dict[str, np.ndarray]:
        """Every parameter's, checked. `weeks` are those of the walks, which need not be given."""
        own = {name: column[rows] for name, column in given.items()}
        for name in weeks:
            own[name] = numbers(self.table, name)[rows] if name in self.table else np.full(len(rows), math.nan)
        own |= first_values(setup.model, setup.inputs, setup.begin)
        origin = None if setup.origin is None else np.array(setup.origin)
        values = bind(setup.model, own, origin, len(rows))
        if setup.is_resumed and setup.model.events:
            values[RESUMED] = np.ones(len(rows))
            as_set = {flat for name in self.settings for flat in setup.model.flat_names(name)}
            kept = [name for name in setup.model.held if f"resume_{name}" in self.table and name not in as_set]
            values |= {name: numbers(self.table, f"resume_{name}")[rows] for name in kept}
        for place, fault in check_values(setup.model, values, weeks).items():
            row = rows[place]
            if not self.failed[self.group_of[row]]:
                where = "" if self.options.params is None else f"{self.table.source}, row {row + 1}: "
                self.fail(row, EpitkError(where + fault))
        return values
