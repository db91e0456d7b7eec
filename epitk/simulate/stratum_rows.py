"""A table of parameters with a row for each stratum, such as an age pyramid, is one parameter set and not several."""

from collections.abc import Sequence

import numpy as np

from epitk.errors import EpitkError, enumerate_names
from epitk.models.by_stratum import name_in
from epitk.models.expression import Expr, evaluate, symbols
from epitk.models.model import Model
from epitk.models.values import Settings
from epitk.tables.frame import Frame, varies
from epitk.tables.groups import group_rows, row_keys
from epitk.tables.numbers import numbers


def _by_stratum(table: Frame, model: Model, settings: Settings, dimensions: Sequence[str]) -> dict[str, np.ndarray]:
    """Each row's value of the parameters that have these strata, and that a column gives."""
    found: dict[str, np.ndarray] = {}
    for name, own in model.dimensions.items():
        if model.flat_names(name)[0] not in model.parameters or not set(dimensions) <= set(own):
            continue
        if name not in settings:
            if name in table:
                found[name] = numbers(table, name)
            continue
        _, value = settings[name]
        if isinstance(value, Expr) and (needed := symbols(value)):
            if all(column in table for column in needed):
                found[name] = np.asarray(evaluate([value], {column: numbers(table, column) for column in needed})[0])
    return found


def join_strata(table: Frame, model: Model, settings: Settings, groups: Sequence[str]) -> tuple[Frame, Settings]:
    """One row for each of the `groups`, with columns such as `N_child`, and the settings that are still to apply."""
    dimensions = [name for name in model.strata if name in table and name not in groups]
    values = _by_stratum(table, model, settings, dimensions) if dimensions else {}
    # Several rows of one stratum are draws or a sweep, and each is a parameter set.
    if not values or len(group_rows(table, [*groups, *dimensions])) < len(table):
        return table, settings
    strata, labels = model.template_strata(), row_keys(table, dimensions)
    wanted = [tuple(cell[name] for name in dimensions) for cell in strata.cells(dimensions)]
    advice = f"or pass --by {','.join(dimensions)} to run each row with its value in all strata"
    parts = group_rows(table, groups)
    for rows in parts:
        if sorted(found := [labels[row] for row in rows]) != sorted(wanted):
            raise EpitkError(
                f"{table.source} sets `{next(iter(values))}` by stratum, so it needs one row for each of "
                f"{enumerate_names(map('/'.join, wanted))}, and has {enumerate_names(map('/'.join, found))}; "
                f"give it the model's labels, {advice}"
            )
    left = {name: setting for name, setting in settings.items() if name not in values}
    differing = [name for name in table if any(varies(table[name][rows]) for rows in parts)]
    borrowed = [column for _, value in left.values() if isinstance(value, Expr) for column in symbols(value)]
    for name in differing:
        if name in borrowed or (name in (*model.settable, *model.members) and name not in (*values, *settings)):
            raise EpitkError(
                f"{table.source}: `{name}` differs by stratum, but what it sets does not; make it one value, {advice}"
            )
    row_of = [{labels[row]: row for row in rows} for rows in parts]  # in each group, by the labels
    columns = {}
    for name, column in values.items():
        for cell in strata.cells(model.dimensions[name]):
            own_labels = tuple(cell[dimension] for dimension in dimensions)
            columns[name_in(name, cell)] = column[[rows[own_labels] for rows in row_of]]
    first_rows = table.without([*differing, *values]).take([rows[0] for rows in parts])
    return first_rows.assign(columns), left
