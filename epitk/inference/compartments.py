"""A compartment model and one group's data as a target, through the model's differential equations."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epitk.engine import native
from epitk.engine.dynamics import Dynamics
from epitk.engine.program import Hook, Program
from epitk.engine.timeline import Inputs
from epitk.inference.density import FAILED_ROW, FAILURES, LIKELIHOOD, Density, Weights
from epitk.inference.likelihood import Series, ode_density
from epitk.inference.series import Observed
from epitk.inference.space import Space
from epitk.inference.target import Target, value_at
from epitk.models.amend import ANY_VALUE
from epitk.models.calculus import chain, partials
from epitk.models.expression import ZERO, apply, substitute, symbol, total, where
from epitk.models.model import Model
from epitk.simulate.solver import Integration

_MAX_STEPS = 10_000


def estimated_first(model: Model, space: Space) -> Model:
    """The kernels expect the estimated parameters first in p, and their bounds in it too."""
    first = {name: model.parameters[name] for name in space.names}
    return replace(model, parameters={**first, **model.parameters, **dict.fromkeys(space.bounds(), ANY_VALUE)})


def likelihood_hook(dynamics: Dynamics) -> Hook:
    """One row's log-likelihood and its gradient, then each observation's term, then each one's mean."""
    laws = list(dynamics.model.observations.values())
    data = [f"#observed {k}" for k in range(len(laws))]
    terms, means, slopes = [], [], [ZERO] * len(dynamics.varied)
    for name, law in zip(data, laws, strict=True):
        args, present = dynamics.current(law.arguments), apply("==", symbol(name), symbol(name))
        # The chain rule goes through the distribution's few arguments, not through its long formula.
        places = [f"#argument {k}" for k in range(len(args))]
        formula = law.distribution.log_density(symbol(name), *map(symbol, places))
        (outer,) = partials([formula], places)
        term, *factors = substitute([formula, *outer.values()], dict(zip(places, args, strict=True)))
        inner = dict(zip(places, partials(args, dynamics.seeds), strict=True))
        for j in range(len(slopes)):
            slope = total(f * chain(inner[place], dynamics.seeds, j) for place, f in zip(outer, factors, strict=True))
            slopes[j] += where(present, slope, 0)
        terms.append(where(present, term, 0))
        means.append(law.distribution.mean(*args))
    return Hook([total(terms), *slopes, *terms, *means], [dynamics.vector, data])


class Compiled:
    """The generated code that the groups of a fit share."""

    def __init__(self, model: Model, space: Space) -> None:
        self.model, self.space = estimated_first(model, space), space
        self.dynamics, program = self._build(gradient=True)
        self._programs = {True: program}

    def _build(self, gradient: bool) -> tuple[Dynamics, Program]:
        dynamics = Dynamics(self.model, self.model.observed_flows(), self.space.names if gradient else ())
        hooks = {"prior": self.space.hook(dynamics.argument), "likelihood": likelihood_hook(dynamics)}
        sizes = {"n_estimated": len(self.space), "n_observed": len(self.model.observations)}
        return dynamics, dynamics.ode_program(hooks, sizes)

    def program(self, gradient: bool) -> Program:
        if gradient not in self._programs:
            self._programs[gradient] = self._build(gradient)[1]
        return self._programs[gradient]


@dataclass(frozen=True)
class OdeTarget(Target):
    compiled: Compiled
    observed: Observed
    series: Series
    inputs: Inputs
    given: np.ndarray
    integration: Integration

    def _density(self, weights: Weights, gradient: bool, series: Series) -> Density:
        program, point, dt = self.compiled.program(gradient), self.point(gradient), self.integration.dt
        steps = _MAX_STEPS + 50 * len(series.times) + (int(np.ptp(series.times) / dt) if dt else 0)
        solver = self.integration.solver(program, steps)
        return Density(
            native.Bound(ode_density, program, solver, self.inputs, series, self.given, weights, point), point
        )

    def density(self, weights: Weights, gradient: bool, rng: np.ndarray | None = None) -> Density:
        return self._density(weights, gradient, self.series)

    def fingerprint(self) -> bytes:
        series = self.series
        arrays = [series.times, series.observed, series.restarts, *self.inputs, self.given]
        text = f"{self.compiled.program(True).digest} {self.integration} {series.restart}"
        return hashlib.sha256(text.encode() + b"".join(array.tobytes() for array in arrays)).digest()

    def _terms(self, positions: Sequence[np.ndarray] | np.ndarray) -> tuple[np.ndarray, np.ndarray, Density]:
        """Each position's log-likelihoods and means, by row and observation."""
        rows, columns = self.series.observed.shape
        room = np.empty((rows, 2 * columns))
        density = self._density(LIKELIHOOD, True, self.series._replace(pointwise=room))
        found = np.empty((len(positions), rows, 2 * columns))
        for k, position in enumerate(positions):
            room[:] = np.nan
            value_at(density, position)
            found[k] = room
        return found[..., :columns], found[..., columns:], density

    def pointwise(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        terms, names = self._terms(positions)[0], list(self.compiled.model.observations)
        return {
            f"loglik_{names[k]}_{row - self.observed.added + 1}": terms[:, row, k]
            for k, row in np.argwhere(~np.isnan(self.series.observed.T))
        }

    def rmse(self, positions: np.ndarray) -> np.ndarray:
        known = ~np.isnan(self.series.observed)
        parts = np.array_split(positions, 1 + len(positions) * known.size // 1_000_000)
        with np.errstate(over="ignore"):
            squares = [((self._terms(part)[1] - self.series.observed)[:, known] ** 2).mean(axis=1) for part in parts]
        return np.sqrt(np.concatenate(squares))

    def why_impossible(self, position: np.ndarray) -> str:
        (terms,), (means,), density = self._terms([position])
        row = int(density.point.notes[FAILED_ROW])
        if density.point.notes[FAILURES]:
            return f"the equations cannot be solved up to {self.observed.show(row)}; try the model with epi-solve"
        for k, name in enumerate(self.compiled.model.observations):
            if not np.isfinite(terms[row, k]) and np.isfinite(value := self.series.observed[row, k]):
                return (
                    f"`{name}` is {value:g} at {self.observed.show(row)}, "
                    f"where the model expects {means[row, k]:.4g} "
                    "and rules that out; check the initial values and --start"
                )
        return "an initial value is negative, or a prior or gradient is not finite; check the parameters' values"
