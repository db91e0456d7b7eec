"""The usual summary: a row of means, quantiles and diagnostics for each group, time and variable."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from epitk.errors import EpitkError, enumerate_names, log
from epitk.models.amend import Texts, option_sources
from epitk.models.expression import Expr, evaluate, symbols
from epitk.models.parser import NAME, parse
from epitk.summary.column_roles import ColumnRoles
from epitk.summary.diagnostics import Diagnosis, batch_means_error, diagnose
from epitk.summary.hubverse import quantile_name
from epitk.summary.quantiles import COUNT, MEAN, SD, Cells
from epitk.summary.strata import data_strata
from epitk.tables.frame import Column, Frame, Text, cell_text, concat, is_date, sortable
from epitk.tables.groups import GROUP_COLUMNS, REFERENCES, group_columns, group_index, row_keys, split_names
from epitk.tables.numbers import mostly_numbers, numbers

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
_INDEX = ("run", "chain", "draw", "time", "date", *REFERENCES)


def _conditions(texts: Texts, example: Frame) -> dict[str, Expr]:
    conditions = {}
    for source in option_sources("--probability", texts, ": "):
        named = re.match(rf"\s*({NAME})\s*(:|=(?!=)(?=.*[<>=]))", source.text)
        expr = parse(source, named.end() if named else 0)
        source.check_names([expr], list(example), f"; the columns are {enumerate_names(example)}")
        conditions[named[1] if named else source.text.strip()] = expr
    return conditions


def _holds(condition: Expr, chunk: Frame) -> np.ndarray:
    columns = {name: numbers(chunk, name) for name in symbols(condition)}
    known = ~np.isnan([np.zeros(len(chunk)), *columns.values()]).any(axis=0)
    return np.where(known, evaluate([condition], columns)[0] != 0, np.nan)


class _Keys:
    """Numbers the cells of a table in the order that they first come, across its chunks."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._numbers: dict[tuple[str, ...], int] = {}
        self._rows: list[Frame] = []

    def number(self, chunk: Frame) -> np.ndarray:
        index, firsts = group_index(chunk, self.names)
        known_before, heads = len(self._numbers), chunk.take(firsts)
        found = np.array([self._numbers.setdefault(key, len(self._numbers)) for key in row_keys(heads, self.names)])
        if (is_new := found >= known_before).any():
            # The column "#" keeps the rows of a table that has no keys.
            self._rows.append(heads.select(self.names).take(is_new).assign({"#": found[is_new]}))
        return found[index]

    def table(self) -> Frame:
        return concat(self._rows)


def _chains(cells: Cells, cell: int, label: str) -> np.ndarray:
    """The places of a cell's rows, as chains by draws."""
    chain, draw = (cells.values(name, cell, cell + 1) for name in ("chain", "draw"))
    order = np.lexsort((draw, chain))
    ids, lengths = np.unique(chain, return_counts=True)
    is_repeated = (np.diff(chain[order]) == 0) & (np.diff(draw[order]) == 0)
    if is_repeated.any():
        row = order[np.argmax(is_repeated)]
        raise EpitkError(
            f"{label}draw {draw[row]:g} of chain {chain[row]:g} comes twice: "
            "a shard is repeated, or a column that tells fits apart needs --by"
        )
    if ids.max() - min(ids.min(), 1) + 1 > len(ids):
        log.warning(
            "%sonly chains %s are in the input; is a shard missing?", label, enumerate_names(map(cell_text, ids))
        )
    if lengths.min() < lengths.max():
        log.warning(
            "%sthe chains differ in length; the diagnostics use the first %d draws of each", label, lengths.min()
        )
    starts = np.cumsum(lengths) - lengths
    return order[starts[:, None] + np.arange(lengths.min())]


def _diagnostics(cells: Cells, keys: Frame, names: Sequence[str], variables: Sequence[str], mcse: str) -> np.ndarray:
    found = np.empty((len(keys), len(variables), len(Diagnosis._fields)))
    for cell, key in enumerate(row_keys(keys, names)):
        places = _chains(cells, cell, ", ".join(key) + ": " * bool(key))
        for k, name in enumerate(variables):
            chains = cells.values(name, cell, cell + 1)[places]
            diagnosis = diagnose(chains)
            found[cell, k] = diagnosis._replace(mcse=batch_means_error(chains)) if mcse == "batch-means" else diagnosis
    return found.reshape(-1, len(Diagnosis._fields))


def _variables(roles: ColumnRoles, left_out: Sequence[str]) -> list[str]:
    def numeric(name: str) -> bool:
        column = roles.example[name]
        return name not in roles.textual or (isinstance(column, Text) and mostly_numbers(column))

    return [n for n in roles.example if n not in left_out and not n.startswith(("proposed_", "loglik_")) and numeric(n)]


def _warn_of_pooled_strata(roles: ColumnRoles, groups: Sequence[str]) -> None:
    """Data, unlike runs, are summarised over all their times and strata. Their first chunk is evidence enough."""
    if "run" not in roles.example and (pooled := data_strata(next(iter(roles)), groups)):
        log.warning("the rows of every %s are pooled; --by keeps them apart", enumerate_names(pooled))


def _groups(roles: ColumnRoles, by: str | Sequence[str]) -> list[str]:
    """The columns whose values are summarised apart, once the rows have passed their checks."""
    example = roles.example
    references = [name for name in REFERENCES if name in example and "run" in example]
    groups = [*group_columns(example, by), *roles.strata, *references]
    if taken := [name for name in roles.strata if name in ("variable", "mean", "sd")]:
        raise EpitkError(f"`{taken[0]}` names both a stratum and a column of the summary; rename the stratum")
    if {"run", "time", "event"} <= set(example) and "event" not in groups:
        raise EpitkError(
            f"{example.source} lists events, each at a time of its own; summarise --emit series or outcomes"
        )
    roles.check_runs(grouped=any(name in roles.varies for name in groups if name not in roles.strata))
    _warn_of_pooled_strata(roles, groups)
    return groups


def _times(example: Frame, groups: Sequence[str]) -> list[str]:
    """Only runs are summarised time by time."""
    if "run" not in example or ("date" in example and "time" not in example and not is_date(example["date"])):
        return []
    return [name for name in ("time", "date") if name in example and name not in groups]


def _is_telling(statistics: np.ndarray, varies: bool, over_time: bool) -> bool:
    """Over time a value varies even if every run has the same. Otherwise a group's own constants do not count."""
    if over_time:
        return varies and bool(statistics[:, COUNT].any())
    return bool((statistics[statistics[:, COUNT] > 1, SD] != 0).any())


def _tell_of_missing(name: str, counts: np.ndarray, sizes: np.ndarray) -> None:
    if ((counts > 0) & (counts < sizes)).any():
        absent = int((sizes - counts).sum())
        log.info("`%s` is missing in %d of %d rows; its summary is of the rest", name, absent, sizes.sum())


def _stacked(keys: Frame, found: Mapping[str, np.ndarray], probabilities: np.ndarray) -> dict[str, Column]:
    """A row for each cell and, within that, each variable."""
    rows = np.repeat(np.arange(len(keys)), len(found))
    variable = Text(np.tile(np.arange(len(found), dtype=np.int32), len(keys)), list(found))
    values = np.stack([statistics[:, MEAN:] for statistics in found.values()], axis=1).reshape(len(rows), -1)
    names = ["mean", "sd", *map(quantile_name, probabilities)]
    return {**keys.without(["#"]).take(rows).columns, "variable": variable, **dict(zip(names, values.T, strict=True))}


def summary_frame(
    chunks: Iterator[Frame],
    by: str | Sequence[str],
    columns: Sequence[str],
    probabilities: np.ndarray,
    probability: Texts,
    mcse: str,
    pool: bool,
) -> Frame:
    roles = ColumnRoles(chunks, [*GROUP_COLUMNS, *split_names(by)])
    example = roles.example
    groups = _groups(roles, by)
    parameters = roles.parameters([*groups, *_INDEX])
    swept = parameters if parameters and not pool and roles.is_sweep(parameters) else []
    if swept:
        log.info("summarising each value of %s apart; epi-summary --pool takes them together", enumerate_names(swept))
    times = _times(example, groups)
    is_draws = "chain" in example and "draw" in example and "run" not in example and "chain" not in groups
    conditions = _conditions(probability, example)
    example.require(columns)
    keys = _Keys([*groups, *swept, *times])
    variables = list(columns) or _variables(roles, [*keys.names, *_INDEX, *(parameters if times else [])])

    cells = Cells()
    for chunk in roles:
        values = {name: numbers(chunk, name) for name in [*variables, *(["chain", "draw"] if is_draws else [])]}
        cells.add(keys.number(chunk), values | {name: _holds(expr, chunk) for name, expr in conditions.items()})
    table = keys.table()
    series, first_of_series = group_index(table, [*groups, *swept])
    if times and (cells.sizes != cells.sizes[first_of_series][series]).any():
        log.warning("the runs do not all have the same times; each time's summary is of those that have it")

    found = {name: cells.statistics(name, probabilities) for name in [*variables, *conditions]}
    if not columns:
        telling = [name for name in variables if _is_telling(found[name], name in roles.varies, bool(times))]
        variables = telling if telling or conditions else variables
    found = {name: found[name] for name in [*variables, *conditions]}
    if not found:
        raise EpitkError(f"{example.source} has no columns of numbers to summarise")
    for name, statistics in found.items():
        _tell_of_missing(name, statistics[:, COUNT], cells.sizes)

    result = _stacked(table, found, probabilities)
    if is_draws:
        diagnostics = _diagnostics(cells, table, keys.names, list(found), mcse)
        result |= dict(zip(Diagnosis._fields, diagnostics.T, strict=True))
    cells_in_order = np.lexsort([*(sortable(table[name]) for name in times), series])
    rows_of_cell = np.arange(len(table) * len(found)).reshape(len(table), -1)
    return Frame(result).take(rows_of_cell[cells_in_order].ravel())
