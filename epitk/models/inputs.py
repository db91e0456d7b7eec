"""The `inputs` of a model file: a list of names, or a section that says how each runs between and beyond its rows."""

import math
from collections.abc import Collection
from dataclasses import replace
from datetime import date
from typing import Any

from epitk.errors import suggest
from epitk.models.entries import Entry
from epitk.models.expression import Expr, substitute, symbol
from epitk.models.model import InputForm, Model, Parameter
from epitk.tables.times import day_number

_BETWEEN_ROWS = ("step", "linear")


def _numbers(entry: Entry, key: str) -> tuple[float, ...]:
    listed = entry.get(key, [])
    if not isinstance(listed, list) or not all(type(x) in (int, float) and math.isfinite(x) for x in listed):
        or_dates = ", or of dates" if key == "times" else ""
        raise entry.fault(key, f"expected a list of numbers, such as {key} = [0, 7.5]{or_dates}")
    return tuple(map(float, listed))


def _form(entry: Entry) -> InputForm:
    entry.check_keys(("interpolate", "period", "times", "values"))
    between = entry.get("interpolate", "step")
    if between not in _BETWEEN_ROWS:
        hint = suggest(str(between), _BETWEEN_ROWS) or '; write "step" or "linear"'
        raise entry.fault("interpolate", f"there is no such way to interpolate{hint}")
    period = entry.get("period")
    if period is not None and not (type(period) in (int, float) and 0 < period < math.inf):
        raise entry.fault("period", "expected a number above 0, such as period = 365")
    days = entry.get("times")
    is_dated = isinstance(days, list) and {type(day) for day in days} == {date}
    times = tuple(map(day_number, days)) if is_dated else _numbers(entry, "times")
    values = _numbers(entry, "values")
    if len(times) != len(values):
        raise entry.fault("values" if values else "times", f"{len(times)} times have {len(values)} values; pair them")
    if any(later <= earlier for earlier, later in zip(times, times[1:], strict=False)):
        raise entry.fault("times", "each time must come after the one before it; sort them")
    return InputForm(is_linear=between == "linear", period=period, times=times, is_dated=is_dated, values=values)


def read_input_forms(file: str, inputs: list[str] | dict[str, Any]) -> dict[str, InputForm]:
    if isinstance(inputs, list):
        return dict.fromkeys(inputs, InputForm())
    example = '{} or { interpolate = "linear", period = 365 }'
    return {name: _form(Entry.of(f"{file}: inputs.{name}", entry, example)) for name, entry in inputs.items()}


def with_first_inputs(model: Model) -> Model:
    """In an initial value, an input stands for its value at the start. That is a parameter, which each run fills in."""
    used = model.uses(model.compartments.values())
    stand_ins = {name: symbol(f"#first {name}") for name in model.inputs if name in used}
    if not stand_ins:
        return model
    values = substitute(model.expand(model.compartments.values()), stand_ins)
    return replace(
        model,
        compartments=dict(zip(model.compartments, values, strict=True)),
        parameters={**model.parameters, **{one.value: Parameter(1.0, -math.inf) for one in stand_ins.values()}},
    )


def first_inputs(model: Model) -> dict[str, str]:
    """The parameter that stands for each."""
    return {name: f"#first {name}" for name in model.inputs if f"#first {name}" in model.parameters}


def initial_values_with(model: Model, inputs: Collection[str]) -> dict[str, Expr]:
    """With these inputs under their own names again."""
    back = {stand_in: symbol(name) for name, stand_in in first_inputs(model).items() if name in inputs}
    return dict(zip(model.compartments, substitute(list(model.compartments.values()), back), strict=True))
