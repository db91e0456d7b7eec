"""From a compartment model, data and the options of a fit to a target for each group."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epitk.engine.event_program import RESUMED
from epitk.engine.inputs import InputSeries, first_values, read_inputs
from epitk.engine.timeline import Inputs
from epitk.errors import EpitkError, UsageError, enumerate_names, log
from epitk.inference.likelihoods.observations import Series
from epitk.inference.likelihoods.ode import FittedModel, OdeLikelihood
from epitk.inference.likelihoods.ode_kernel import Squares
from epitk.inference.parameters import Space, make_space
from epitk.inference.priors import PriorProgram, prior_program
from epitk.inference.setup.estimation import apply_options, choose_estimated
from epitk.inference.setup.matching import match_data
from epitk.inference.setup.misreadings import check_recoveries
from epitk.inference.setup.observed import Observed, check_coverage, read_observed
from epitk.inference.setup.options import FitOptions
from epitk.inference.setup.running_totals import check_totals
from epitk.inference.target import Target
from epitk.models.delays import delays_in
from epitk.models.inputs import first_inputs
from epitk.models.model import Model
from epitk.models.noise import is_noisy
from epitk.models.switches import warn_of_instants
from epitk.models.values import bind, check_values, given_values, one_value
from epitk.models.walks import check_fit, check_length, unroll_walks
from epitk.simulate.speeds import speeds
from epitk.tables.frame import Frame, missing, varies
from epitk.tables.groups import Group, split_groups
from epitk.tables.times import Axis, in_time_order, to_dates


@dataclass(frozen=True)
class _Given:
    """The parameters that one group's data and the settings give."""

    fixed: Mapping[str, np.ndarray]  # one value each
    per_row: Mapping[str, np.ndarray]  # in a model that restarts

    @property
    def complete_rows(self) -> np.ndarray:
        """Those that a run can start from. Without restarts it is the first."""
        if not self.per_row:
            return np.array([0])
        return np.flatnonzero(np.isfinite(list(self.per_row.values())).all(axis=0))

    def at_last_start(self, name: str) -> Any:
        return self.fixed[name][0] if name in self.fixed else self.per_row[name][self.complete_rows[-1]]


def _given_column(name: str) -> str:
    """Where a parameter's values are kept beside the data, so that they are split and sorted with the rows."""
    return f"#{name}"


def _split_given(model: Model, rows: Frame, names: Sequence[str], only_at_start: Collection[str]) -> _Given:
    fixed, per_row = {}, {}
    for name in names:
        column = np.asarray(rows[_given_column(name)])
        if model.restart and column.dtype.kind == "f" and varies(column):
            per_row[name] = column
        elif name in only_at_start and varies(column):
            fixed[name] = column[:1]
        else:
            one_value(column, name)
            fixed[name] = column[~missing(column)][:1]
    return _Given(fixed, per_row)


def _checked_values(
    model: Model, given: _Given, estimated: Sequence[str], observed: Observed, axis: Axis
) -> dict[str, float]:
    """Of all parameters. Those that each row gives are as at the last start."""
    origin = None if observed.origin is None else np.array(observed.origin)
    starts = len(axis.values) if given.per_row else 1
    values = bind(model, {**given.fixed, **given.per_row}, origin, starts, estimated)
    complete = given.complete_rows
    for row, fault in check_values(model, values, estimated).items():
        if row in complete:
            raise EpitkError(f"at {axis.show(axis.values[row])}, {fault}" if given.per_row else fault)
    if not len(complete) or np.isnan(observed.values).all():
        raise EpitkError(f"no row gives all of {enumerate_names(given.per_row)}")
    return {name: float(column[complete[-1]]) for name, column in values.items()}


def _check_restart(model: Model, given: Collection[str]) -> None:
    """A restart forgets all but what the data say."""
    if model.uses(model.compartments.values()).isdisjoint(given) and not first_inputs(model):
        raise UsageError("a restart needs data columns named like the parameters in the initial values")
    remembered = {
        "stages": model.part_of,
        "an input in an initial value": first_inputs(model),
        "what an event has set": model.held,
        "a delay": delays_in(model.expand(model.observed_exprs())),
        "a count `over` several rows": [law for law in model.observations.values() if law.window],
    }
    for what, found in remembered.items():
        if found:
            raise UsageError(f"a restart from each row of data cannot carry {what}; pass --no-restart")


def _warn_of_noise(model: Model, given: Mapping[str, np.ndarray], estimated: Collection[str]) -> None:
    values = {name: entry.value for name, entry in model.parameters.items() if isinstance(entry.value, float)}
    if is_noisy(model, {name: value for name, value in {**values, **given}.items() if name not in estimated}):
        log.warning(
            "`white_noise` is 1 in the differential equations, so this fit leaves it out; "
            "--method binomial honours it, in epi-mcmc with --sampler particle"
        )


def _warn_of_unchosen_walks(model: Model, chosen: Collection[str]) -> None:
    for name in model.walks:
        if name not in chosen:
            log.warning(
                "the walk of `%s` starts from the model's value; give it a --prior, or choose it with --set", name
            )


def _speed(model: Model, space: Space, begin: float, inputs: Inputs) -> float:
    columns = {name: np.array([value]) for name, value in space.all_values(space.centre()).items()}
    return float(speeds(model, columns, 1, begin, inputs)[0])


class CompartmentProblem:
    """What all groups of a fit share. `target` adds one group's data."""

    def __init__(self, model: Model, options: FitOptions) -> None:
        self.options = options
        estimation = apply_options(model, options)
        if not estimation.model.observations:
            raise UsageError(
                "nothing links the model to the data; pass --observe 'cases ~ poisson(infection)' or the like"
            )
        model, data, keys = match_data(estimation, options)
        self.model, self.estimation = model, replace(estimation, model=model)

        # An observed column is no parameter's value, unless it gives the state to start from.
        in_initial_values = model.uses(model.compartments.values())
        ignored = [name for name in model.observations if name not in in_initial_values]
        given = given_values(model, data, estimation.settings, ignored)
        self.given = list(given)
        self._only_at_start = in_initial_values - model.uses([*model.driving_exprs(), *model.observed_exprs()])
        self.estimated = choose_estimated(self.estimation, given, options.may_be_given)
        _warn_of_unchosen_walks(model, chosen=[*self.estimated, *given])
        if model.restart:
            _check_restart(model, given)
        if not options.is_stochastic:
            _warn_of_noise(model, given, self.estimated)

        data = data.assign({_given_column(name): column for name, column in given.items()})
        warn_of_instants(model)
        # Groups that are fitted together may each have only some of the series, such as a survey in one of them.
        filled = (law for name, law in model.observations.items() if not missing(data[name]).all())
        self._spared = [law.column for law in filled] if options.share else []
        self.groups = split_groups(data, keys)
        self.input_series = None if options.inputs is None else InputSeries(options.inputs)
        if self.input_series:
            data.require(self.input_series.keys)
        self._code: dict[object, tuple[FittedModel, PriorProgram]] = {}

    def _code_for(self, model: Model, space: Space) -> tuple[FittedModel, PriorProgram]:
        if space.shape not in self._code:
            fitted = FittedModel(
                model,
                self.model,
                space.names,
                is_step_fixed=self.options.integration.fixed,
                wants_gradient=self.options.wants_gradient,
            )
            self._code[space.shape] = fitted, prior_program(space)
        return self._code[space.shape]

    def _carried(self, given: _Given, observed: Observed) -> dict[str, Any]:
        axis = observed.axis
        carried = {name: given.at_last_start(name) for name in self.given}
        carried["start"] = observed.times[0] if observed.origin is None else to_dates(np.array(observed.origin))[()]
        carried[f"reference_{axis.name}"] = axis.column(axis.values[-1:])[0]
        if self.model.restart:
            carried["resume_time"] = observed.times[given.complete_rows[-1] if given.per_row else -1]
        return carried | dict(self.estimation.carried)

    def _likelihood(
        self, fitted: FittedModel, space: Space, inputs: Inputs, given: _Given, observed: Observed
    ) -> OdeLikelihood:
        series = Series(
            times=observed.times,
            observed=np.column_stack([observed.values, observed.columns]),
            restart=fitted.model.restart,
            restart_slots=np.array([fitted.dynamics.slots.index(name) for name in given.per_row], np.int64),
            restart_values=np.column_stack([np.zeros((len(observed.times), 0)), *given.per_row.values()]),
        )
        squares = Squares(
            terms=int(np.isfinite(observed.values).sum()) if self.estimation.is_least_squares else 0,
            floor=1e-14 * float(np.nansum(observed.values**2)) + 1e-300,
        )
        return OdeLikelihood(
            fitted=fitted,
            series=series,
            axis=observed.axis,
            added_rows=observed.added,
            squares=squares,
            inputs=inputs,
            given=fitted.dynamics.given({**space.values, RESUMED: fitted.model.restart}, 1)[0],
            speed=_speed(fitted.model, space, observed.times[0], inputs) if fitted.lags.laws else 0.0,
            integration=self.options.integration,
        )

    def target(self, group: Group) -> Target:
        model = self.model
        rows, axis = in_time_order(group.rows)
        group = Group(group.names, rows)
        check_recoveries(model, group, axis)
        observed = read_observed(model, group, axis, self.options.start)

        check_length(model, observed.times[-1], "fit fewer rows, as epi-clean --start chooses them")
        unrolled = unroll_walks(model, observed.times[-1])
        weeks = [name for name in unrolled.parameters if name not in model.parameters]
        estimated = [*self.estimated, *weeks]

        given = _split_given(unrolled, rows, self.given, self._only_at_start)
        check_coverage(unrolled, observed, given.per_row, self._spared)
        begin, end = observed.times[[0, -1]]
        input_rows = self.input_series.of(rows) if self.input_series else rows
        inputs = read_inputs(model, input_rows, observed.origin, begin, end)
        given = replace(given, fixed={**given.fixed, **first_values(model, inputs, begin)})
        values = _checked_values(unrolled, given, estimated, observed, axis)
        fixed = {name: values[name] for name in model.parameters if name not in self.estimated}
        check_fit(model, observed.times[0], fixed, group.prefix)
        space = make_space(unrolled, estimated, values)
        at_centre = space.all_values(space.centre())
        check_totals(model, group, observed.values, at_centre, given.per_row, is_stochastic=self.options.is_stochastic)
        fitted, prior = self._code_for(unrolled, space)
        likelihood = self._likelihood(fitted, space, inputs, given, observed)
        return Target(space=space, prior=prior, likelihood=likelihood, carried=self._carried(given, observed))
