"""Parameter values for a set of rows: the model file's, then a table's columns, then `--set`."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from epitk.errors import EpitkError, UsageError, log, suggest
from epitk.models.amend import ANY_VALUE, option_sources, parameters_named
from epitk.models.delays import delays_in
from epitk.models.expression import Expr, evaluate, evaluate_rows, symbols
from epitk.models.inputs import first_inputs, initial_values_with
from epitk.models.model import RESERVED, Model
from epitk.models.parser import INDEXED_NAME, Source, parse
from epitk.models.strata import flat_name
from epitk.tables.dates import dates, looks_like_date
from epitk.tables.frame import DATE, Column, Frame, Text, cell, is_date, missing, varies
from epitk.tables.numbers import mostly_numbers, numbers
from epitk.tables.times import ISO_DATE, parse_time, to_days

SettingsLike = str | Iterable[str] | Mapping[str, float | str | date] | None
# What each `--set` name stands for: a date, or an expression of numbers and table columns.
Settings = dict[str, tuple[Source, date | Expr]]
_WRITTEN_BY_US = re.compile(
    r"R0|starts(_agreeing)?|search|profile|point|(final|peak|resume|new|proposed|loglik)_.*|.*_(se|lo|hi|week\d+)"
)


def parse_settings(texts: SettingsLike, option: str = "--set") -> Settings:
    settings: Settings = {}
    for source in option_sources(option, texts, "="):
        if not (head := re.match(rf"\s*({INDEXED_NAME})\s*=", source.text)):
            raise source.fault("expected NAME=VALUE, such as beta=0.3")
        text = source.text[head.end() :].strip()
        if re.fullmatch(r"\d+([-/.])\d+\1\d+", text):
            value = parse_time(text if ISO_DATE.fullmatch(text) else f"{text} ", option)
            assert isinstance(value, date)
            settings[flat_name(head[1])] = source, value
        else:
            settings[flat_name(head[1])] = source, parse(source, head.end())
    return settings


def with_set_inputs(model: Model, given: Collection[str]) -> Model:
    """An input or a column of the data that `--set` gives is a constant, like any parameter."""
    fixed = {name: ANY_VALUE for name in (*model.inputs, *model.columns) if name in given}
    inputs = {name: form for name, form in model.inputs.items() if name not in fixed}
    columns = {name: source for name, source in model.columns.items() if name not in fixed}
    compartments = initial_values_with(model, fixed) if first_inputs(model) else model.compartments
    parameters = {**model.parameters, **fixed}
    return replace(model, inputs=inputs, columns=columns, parameters=parameters, compartments=compartments)


def _warn_of_near_names(model: Model, table: Frame, given: Collection[str], ignore: Collection[str]) -> None:
    import difflib

    unset = {name.casefold(): name for name in model.settable if name not in given}
    ours = {*RESERVED, *model.names, *model.columns, *model.members, *model.observations, *ignore}
    for column in table:
        if column in ours or _WRITTEN_BY_US.fullmatch(column):
            continue
        close = difflib.get_close_matches(column.casefold()[:100], unset, n=1, cutoff=0.75)
        close = close or [n for n in unset if n.replace("0", "o") == column.casefold()]
        if close or (column == "population" and "n" in unset):
            name = unset[close[0] if close else "n"]
            log.warning(
                "column `%s` does not set the parameter `%s`; if it should, rename it or pass --set %s=%s",
                column,
                name,
                name,
                column,
            )


def _column_values(table: Frame, name: str) -> np.ndarray:
    column = table[name]
    dated = isinstance(column, Text) and not mostly_numbers(column) and any(map(looks_like_date, column.labels))
    return dates(table, name) if dated or is_date(column) else numbers(table, name)


def _setting_column(source: Source, value: date | Expr, table: Frame | None) -> np.ndarray:
    rows = 1 if table is None else len(table)
    if isinstance(value, date):
        return np.full(rows, value, DATE)
    columns = {}
    for name in symbols(value):
        if table is None or name not in table:
            raise source.fault(f"`{name}` is neither a number nor a column{suggest(name, table or [])}", name)
        columns[name] = numbers(table, name)
    return np.full(rows, evaluate([value], columns)[0], float)


def given_values(
    model: Model, table: Frame | None, settings: Settings, ignore: Collection[str] = ()
) -> dict[str, np.ndarray]:
    """A column of numbers or dates for each parameter that the table or the settings give."""
    given: dict[str, np.ndarray] = {}
    if table is not None:
        stratified = [name for name, flat in model.members.items() if flat and flat[0] in model.parameters]
        table = table.adopt(name for name in [*stratified, *model.settable] if name not in ignore)
        for name in [*stratified, *model.settable]:
            if name in table and name not in ignore:
                given |= dict.fromkeys(model.flat_names(name), _column_values(table, name))
    borrowed: list[str] = []
    for name in sorted(settings, key=lambda name: name not in model.members):
        source, value = settings[name]
        column = _setting_column(source, value, table)
        if isinstance(value, Expr):
            borrowed += symbols(value)
        for flat in parameters_named(model, source, name):
            given[flat], parameter = column, model.parameters[flat]
            if isinstance(value, Expr) and value.op == "number":
                if not (parameter.low <= value.value <= parameter.high and math.isfinite(value.value)):
                    raise source.fault(
                        f"`{name}` must be finite and lie between {parameter.low:g} and {parameter.high:g}"
                    )
    if table is not None:
        _warn_of_near_names(model, table, given, [*ignore, *borrowed])
    return given


def bind(
    model: Model, given: Mapping[str, np.ndarray], origin: np.ndarray | None, rows: int, free: Collection[str] = ()
) -> dict[str, np.ndarray]:
    """Each parameter's value in each row. Dates become times since `origin`, a day number for each row.

    A `free` parameter needs no value.
    """
    values = {}
    for name, parameter in model.parameters.items():
        if name not in given and parameter.value is None and name not in free:
            raise UsageError(f"`{name}` has no value; give one with --set {name}=VALUE or a column named {name}")
        column = (
            given[name]
            if name in given
            else np.full(1, parameter.value, DATE if isinstance(parameter.value, date) else float)
        )
        if is_date(column):
            if origin is None:
                what = f"the date {name[1:]}" if name.startswith("#") else f"`{name}`, which is a date,"
                what = "weekday_effect" if name == "#1970-01-05" else what
                raise UsageError(f"{what} needs a calendar: give --start a date, or use data with dates")
            column = to_days(column) - origin
        values[name] = np.broadcast_to(column, rows)
    return values


def _requirements(model: Model) -> list[tuple[Expr, str]]:
    """What must hold of the parameters that delays and events use, each with its words."""
    delays = delays_in([*model.derived.values(), *model.observed_exprs()])
    rules = [rule for delay in delays for rule in delay.law.requirements()]
    for event in model.events.values():
        if event.every is not None:
            rules.append((event.every > 0, f"the time between repeats of `{event.label}` must be above 0"))
    expanded = model.expand(holds for holds, _ in rules) if rules else []
    return [(holds, words) for holds, (_, words) in zip(expanded, rules, strict=True)]


def check_values(model: Model, values: Mapping[str, np.ndarray], free: Collection[str] = ()) -> dict[int, str]:
    """What is wrong with each row that cannot be run."""
    faults: dict[int, str] = {}
    rows = len(next(iter(values.values()), [0]))
    for name, parameter in model.parameters.items():
        column = values[name]
        wrong = ~((column >= parameter.low) & (column <= parameter.high) & np.isfinite(column))
        for row in np.flatnonzero(wrong) if name not in free else ():
            bounds = f"{column[row]:g}, outside its bounds, {parameter.low:g} to {parameter.high:g}"
            faults.setdefault(int(row), f"`{name}` is {'missing' if np.isnan(column[row]) else bounds}")
    for name, expr in zip(model.compartments, model.expand(model.compartments.values()), strict=True):
        if set(symbols(expr)).isdisjoint(free):
            start = evaluate_rows([expr], values, rows)[:, 0]
            for row in np.flatnonzero(~np.isfinite(start) | ((start < 0) & (name not in model.continuous))):
                faults.setdefault(int(row), f"{name} would start at {start[row]:g}; check {', '.join(symbols(expr))}")
    for holds, rule in _requirements(model):
        if set(symbols(holds)).isdisjoint(free):
            for row in np.flatnonzero(evaluate_rows([holds], values, rows)[:, 0] == 0):
                faults.setdefault(int(row), f"{rule}; check {', '.join(symbols(holds))}")
    return faults


def one_value(column: Column, name: str) -> None:
    """Check that a data column can set a parameter for a whole series."""
    known = column[~missing(column)]
    if not len(known):
        raise EpitkError(f"`{name}` is missing in every row; fill it in, or pass --set {name}=VALUE")
    if varies(known):
        raise EpitkError(
            f"column `{name}` sets that parameter, but it changes (from {cell(known, 0)} to "
            f"{cell(known, -1)}); "
            "rename it, list it under `inputs` in the model, or pass --restart"
        )


def numeric_settings(texts: SettingsLike, option: str) -> dict[str, float]:
    values = {}
    for name, (source, value) in parse_settings(texts, option).items():
        if isinstance(value, date) or value.op != "number":
            raise source.fault("expected a number" + ": the days since the start" * isinstance(value, date))
        values[name] = value.value
    return values
