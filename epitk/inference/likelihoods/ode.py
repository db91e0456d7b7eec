"""The likelihood of one group's data under a compartment model's differential equations."""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epitk.engine import native
from epitk.engine.dynamics import Dynamics
from epitk.engine.kernel import Callback
from epitk.engine.program import Program
from epitk.engine.timeline import Inputs
from epitk.inference.density import FAILED_ROW, FAILURE_CAUSE, FAILURES
from epitk.inference.likelihoods.interface import Evaluation, Likelihood, Slopes, new_evaluation
from epitk.inference.likelihoods.observations import Series, observation_parts
from epitk.inference.likelihoods.ode_kernel import Course, Squares, ode_log_likelihood
from epitk.inference.likelihoods.slopes import judge_slopes
from epitk.models.expression import Expr
from epitk.models.model import Model
from epitk.simulate.event_checks import deterministic_doubts, event_doubts, why_events_failed
from epitk.simulate.lags.looks import grid_step, plan_looks
from epitk.simulate.lags.program import Lags
from epitk.simulate.ode.options import Integration
from epitk.simulate.ode.program import ode_program
from epitk.simulate.ode.scale import scale_doubts
from epitk.tables.times import Axis

# A run may take so many steps, and so many more for each row. A step in an input costs a tenth of a row.
_SPARE_STEPS, _STEPS_A_ROW = 10_000, 50
_RTOL_OF_DIFFERENCES = 1e-10  # for they magnify the solver's error
# The grid of the delays is chosen before the rates are known, and checked against a finer one after.
_MOST_NODES_A_ROW, _GRID_TOLERANCE = 32, 0.005
_FEWEST_RISES = 10  # of a series that never falls, for that to be no chance
_FAR_OFF = 0.2  # as a share of a count, beyond its Poisson noise
# Each parameter adds to the cost of forward sensitivities. With more than this, the reverse pass costs less.
MOST_FORWARD = 5
# The arguments of distributions that say how widely data scatter, and those that mix this with their centre.
_OF_SPREAD, _OF_BOTH = ("size", "sd", "sdlog", "scale", "df", "shape", "a"), ("rate", "b")


class FittedModel:
    """A model and which of its parameters are estimated: the generated code that the groups of a fit share.

    `model` has a parameter for each week of its walks, and these come last in `estimated`. The code is made from the
    `rolled` model, which has not. Without `wants_gradient` no code for one is made, and what asks gets differences.
    """

    def __init__(
        self, model: Model, rolled: Model, estimated: Sequence[str], *, is_step_fixed: bool, wants_gradient: bool
    ) -> None:
        self.model, self.estimated, self._rolled = model, estimated, rolled
        self._unwalked = [name for name in estimated if name in rolled.parameters]
        self._walks = rolled.walks if len(self._unwalked) < len(estimated) else ()
        self.slopes, self.why_inexact = judge_slopes(model, estimated, is_step_fixed)
        if self.slopes == Slopes.EXACT and not wants_gradient:
            self.slopes = Slopes.SPARED
        self._moving = None if is_step_fixed else [*estimated, *model.compartments]
        self._code: dict[bool, tuple[Program, Lags]] = {}
        self.program, self.lags = self.code(self.slopes == Slopes.EXACT)  # a model that is too large fails here
        self.dynamics = self.lags.dynamics

    def code(self, gradient: bool) -> tuple[Program, Lags]:
        if gradient not in self._code:
            model = self._rolled
            used = model.uses([*model.compartments.values(), *model.driving_exprs(), *model.observed_exprs()])
            varied = [name for name in self._unwalked if name in used] if gradient else []
            backwards = gradient and (len(varied) > MOST_FORWARD or bool(self._walks))
            dynamics = Dynamics(
                model,
                model.observed_flows(),
                varied=varied,
                moving=self._moving,
                backwards=backwards,
                walks=self._walks,
            )
            lags = Lags(dynamics)
            self._code[gradient] = ode_program(dynamics, observation_parts(lags, self._unwalked)), lags
        return self._code[gradient]

    def weeks_of(self, estimated: np.ndarray) -> np.ndarray:
        """The part of a vector that belongs to the walks, as in `Inputs`. It is no copy."""
        return estimated[len(self._unwalked) :].reshape(len(self._walks), -1 if self._walks else 0)


@dataclass(frozen=True, kw_only=True)
class OdeLikelihood(Likelihood):
    fitted: FittedModel
    series: Series
    axis: Axis  # the rows' times as the user knows them
    added_rows: int  # how many at the top are not the data's
    squares: Squares
    inputs: Inputs
    given: np.ndarray  # the given part of p
    integration: Integration
    speed: float  # the fastest change per head at the model's own values, if it has delays
    fineness: int = 1  # how many times finer the grid of the delays is than that asks

    def grid_step(self, unit: float = 0.0) -> float:
        if not self.fitted.lags.laws:
            return 1.0
        return grid_step(self.fitted.lags, self.series.times, self.speed, _MOST_NODES_A_ROW, unit) / self.fineness

    def bind(self, evaluation: Evaluation, rng: np.ndarray | None) -> Callback:
        program, lags = self.fitted.code(gradient=len(evaluation.gradient) > 0)
        integration, times = self.integration, self.series.times
        if self.slopes == Slopes.DIFFERENCES:
            integration = replace(integration, rtol=min(integration.rtol, _RTOL_OF_DIFFERENCES))
        looks, history = plan_looks(lags, times, self.grid_step())
        fixed_steps = int(np.ptp(times) / integration.dt) if integration.dt else 0
        inputs = self.inputs._replace(weeks=self.fitted.weeks_of(evaluation.values))
        stops = len(looks.times) + (len(inputs.times) + inputs.weeks.size) // 10
        solver = integration.solver(program, max_steps=_SPARE_STEPS + _STEPS_A_ROW * stops + fixed_steps)
        course = Course(
            solver=solver,
            inputs=inputs,
            series=self.series,
            looks=looks,
            history=history,
            all_seen=np.zeros((0, 0)),
            squares=self.squares,
            given=self.given,
        )
        if not lags.dynamics.is_reversed:
            return native.Bound(ode_log_likelihood, program, course, evaluation)
        from epitk.inference.likelihoods.ode_reverse import reverse_log_likelihood
        from epitk.inference.likelihoods.ode_room import new_room, new_tape

        all_seen = np.zeros((len(times), len(lags.seen)))
        course = course._replace(solver=solver._replace(tape=new_tape(program.sizes)), all_seen=all_seen)
        room = new_room(program.sizes, history, self.fitted.weeks_of(evaluation.gradient))
        return native.Bound(reverse_log_likelihood, program, course, room, evaluation)

    def fingerprint(self) -> bytes:
        series = self.series
        arrays = [series.times, series.observed, series.restart_values, *self.inputs, self.given]
        windows = list(self.fitted.lags.windows), self.grid_step()
        text = f"{self.fitted.program.digest} {self.integration} {series.restart} {windows}"
        return hashlib.sha256(text.encode() + b"".join(array.tobytes() for array in arrays)).digest()

    @property
    def slopes(self) -> Slopes:
        return self.fitted.slopes

    @property
    def may_be_rough(self) -> bool:
        return self.slopes == Slopes.EXACT and not self.integration.fixed and self.integration.rtol == Integration.rtol

    @property
    def dispersions(self) -> Collection[str]:
        model = self.fitted.model
        elsewhere = [*model.compartments.values(), *model.driving_exprs()]
        spreads: list[Expr] = []
        for law in model.observations.values():
            for label, argument in zip(law.distribution.arguments, law.arguments, strict=True):
                if label in _OF_SPREAD:
                    spreads.append(argument)
                elif label not in _OF_BOTH:
                    elsewhere.append(argument)
        return model.uses(spreads) - model.uses(elsewhere)

    @property
    def data(self) -> np.ndarray:
        return self.series.observed[:, : len(self.fitted.model.observations)]

    def datum_name(self, row: int, column: int) -> str:
        return f"{list(self.fitted.model.observations)[column]}_{row - self.added_rows + 1}"

    def show(self, row: int) -> str:
        return self.axis.show(self.axis.values[row])

    def why_inexact(self) -> str:
        return self.fitted.why_inexact

    def why_failed(self, row: int, cause: int) -> str:
        if not cause:
            return super().why_failed(row, cause)
        return why_events_failed(self.fitted.model, cause, f"or before {self.show(row)}")

    def why_impossible(self, evaluation: Evaluation) -> str:
        row = int(evaluation.notes[FAILED_ROW])
        if evaluation.notes[FAILURES] and evaluation.notes[FAILURE_CAUSE]:
            return self.why_failed(row, int(evaluation.notes[FAILURE_CAUSE]))
        if evaluation.notes[FAILURES]:
            return f"the equations cannot be solved up to {self.show(row)}; try the model with epi-solve"
        for k, name in enumerate(self.fitted.model.observations):
            if np.isfinite(self.data[row, k]) and not np.isfinite(evaluation.terms[row, k]):
                return (
                    f"`{name}` is {self.data[row, k]:g} at {self.show(row)}, where the model expects "
                    f"{evaluation.means[row, k]:.4g} and rules that out; check the initial values and --start"
                )
        return "an initial value is negative, or a prior or gradient is not finite; check the parameters' values"

    def long_step(self, values: Mapping[str, float], method: str, dt: float) -> list[str]:
        """Over all the rows or, if each restarts, over the last."""
        from epitk.simulate.setup import Setup
        from epitk.simulate.step_check import Run, long_step

        model, times = self.fitted.model, self.series.times
        begin = times[max(len(times) - 2, 0) if model.restart else 0]
        setup = Setup(model=model, origin=None, begin=begin, end=times[-1], anchor=begin, inputs=self.inputs)
        columns = {name: np.array([values[name]]) for name in model.parameters}
        warning = long_step(Run(setup, columns, states=np.zeros((1, 0))), method, dt)
        return [warning] if warning else []

    def _means(self, values: Mapping[str, float]) -> np.ndarray:
        evaluation = new_evaluation(self, len(self.fitted.estimated), gradient=True, pointwise=True)
        evaluation.values[:] = [values[name] for name in self.fitted.estimated]
        self.bind(evaluation, None).call()
        return np.where(np.isnan(self.data), 0.0, evaluation.means)

    def _coarse_grid(self, values: Mapping[str, float]) -> list[str]:
        """The error falls with the square of the step. Counts under a hundredth of their peak are passed over."""
        if not self.fitted.lags.laws:
            return []
        coarse, fine = self._means(values), replace(self, fineness=4)._means(values)
        error = float((np.abs(coarse - fine) / np.maximum(fine, 0.01 * fine.max(axis=0) + 1e-300)).max())
        if not error > _GRID_TOLERANCE:
            return []
        step = float(f"{self.grid_step() * (_GRID_TOLERANCE / error) ** 0.5 / 2:.1g}")
        return [
            f"the delayed counts are off by up to {error:.1%}; give a finer grid, as in delayed(FLOW, LAW, {step:g})"
        ]

    def _missed_totals(self, values: Mapping[str, float]) -> list[str]:
        """While an outbreak grows, its total has the shape of new counts. Only the misfit tells them apart."""
        model, found = self.fitted.model, []
        for k, law in enumerate(model.observations.values()):
            is_counted = self.data[:, k] > 0
            counts = self.data[is_counted, k]
            rises = np.diff(counts)
            if model.counts_flows(law) and (rises >= 0).all() and (rises > 0).sum() >= _FEWEST_RISES:
                ratios = self._means(values)[is_counted, k] / counts
                if np.median(np.abs(ratios - 1) - 2 / np.sqrt(counts)) > _FAR_OFF:
                    found.append(
                        f"`{law.column}` never falls, and the model is far from it; if it is a running total, "
                        "fit its new counts, which epi-clean gives"
                    )
        return found

    def event_doubts(self, values: Mapping[str, float]) -> list[str]:
        model = self.fitted.model
        return [] if model.restart else event_doubts(model, values, self.series.times[0], self.inputs)

    def doubts(self, values: Mapping[str, float]) -> list[str]:
        dt = self.integration.dt
        of_the_step = [] if dt is None else self.long_step(values, self.integration.method, dt)
        of_events = [*self.event_doubts(values), *deterministic_doubts(self.fitted.model)]
        of_scale = scale_doubts(self.fitted.model, values, self.integration)
        return [*of_the_step, *of_events, *of_scale, *self._missed_totals(values), *self._coarse_grid(values)]
