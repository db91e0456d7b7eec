"""Which column of the data is what to the model: observed, used by an observation, a stratum or a group."""

from collections.abc import Sequence
from dataclasses import replace

from epitk.errors import enumerate_names, log
from epitk.inference.setup.estimation import Estimation
from epitk.inference.setup.long_data import strata_columns, widened
from epitk.inference.setup.misreadings import warn_of_strata_as_groups
from epitk.inference.setup.options import FitOptions
from epitk.models.by_stratum import by_stratum
from epitk.models.expression import symbols
from epitk.models.model import InputForm, Model
from epitk.models.observations import require_columns
from epitk.models.parser import Source
from epitk.tables.frame import Frame, missing
from epitk.tables.groups import group_columns, group_index, split_names
from epitk.tables.read import read_frame


def _without_absent_observations(estimation: Estimation, data: Frame) -> Model:
    """With --observe, a series of the model file's that the data lack is dropped; otherwise it is an error."""
    model = estimation.model
    absent = [name for name in model.observations if name not in data and name not in estimation.observed_by_option]
    if absent and estimation.observed_by_option:
        log.warning(
            "the data have no column %s; that observation of the model file is left out", enumerate_names(absent)
        )
        model = replace(
            model, observations={name: law for name, law in model.observations.items() if name not in absent}
        )
    data.require(model.observations)
    return model


def _with_columns(
    estimation: Estimation, model: Model, data: Frame, groups: Sequence[str], by_row: bool, has_inputs: bool
) -> Model:
    """What only observations use, and the data give row by row, is a column of theirs however it was declared.

    An input is read `by_row` in long data. Otherwise it is only if it has gaps, which an input could not have.
    """
    elsewhere = model.uses([*model.driving_exprs(), *model.compartments.values()])
    elsewhere |= {*estimation.settings, *model.priors, *(name for c in model.changes for name in c.parameters)}
    observed = model.uses(model.observed_exprs())
    names = [name for name in data if name in observed and name not in elsewhere and name not in model.observations]

    def varies_in_a_group(name: str) -> bool:
        known = data.take(~missing(data[name]))
        _, of_each_value = group_index(known, [*groups, name])
        _, of_each_group = group_index(known, groups)
        return len(of_each_value) > len(of_each_group)

    inputs = [] if has_inputs else model.tabled_inputs
    found = [name for name in names if name in inputs and (by_row or missing(data[name]).any())]
    found += [name for name in names if name in model.parameters and not model.restart and varies_in_a_group(name)]
    found = [name for name in found if name not in model.held and not model.inputs.get(name, InputForm()).is_linear]
    in_use = symbols(*(expr for law in model.observations.values() for expr in law.template))
    still_used = {name: source for name, source in model.columns.items() if name in in_use}
    return replace(
        model,
        parameters={name: parameter for name, parameter in model.parameters.items() if name not in found},
        inputs={name: form for name, form in model.inputs.items() if name not in found},
        columns=still_used | dict.fromkeys(found, Source("", "")),
    )


def match_data(estimation: Estimation, options: FitOptions) -> tuple[Model, Frame, list[str]]:
    """The model with an observation for each column, the data with a row for each time, and their group columns."""
    model = estimation.model
    data = read_frame(options.data).adopt([*model.observations, *model.tabled_inputs, *model.columns])
    model = _without_absent_observations(estimation, data)
    require_columns(
        model, model.observations.values(), list(data), "declare it, or give it a prior, a value or a column"
    )
    strata = strata_columns(model, data, split_names(options.by))
    groups = [name for name in group_columns(data, options.by) if name not in strata.values()]
    warn_of_strata_as_groups(model, data, groups)
    model = _with_columns(estimation, model, data, groups, by_row=bool(strata), has_inputs=options.inputs is not None)
    data, cells = widened(model, data, strata, groups) if strata else (data, {})
    return by_stratum(model, cells), data, groups
