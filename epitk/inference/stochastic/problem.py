"""What is fitted for one group, in the forms that the filters need."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from epitk.engine.streams import generator
from epitk.errors import UsageError
from epitk.inference.likelihoods.ode import OdeLikelihood
from epitk.inference.likelihoods.particle_filter import ParticleFilter, particle_filter
from epitk.inference.parameters import Space
from epitk.inference.stochastic.options import PARTICLES, Filtering
from epitk.inference.stochastic.replicates import Trial, scores
from epitk.inference.target import Target
from epitk.models.expression import evaluate, symbol
from epitk.models.noise import refuse_noise

# On the free scale: beyond this a logit rounds to its bound.
FARTHEST = 30.0
_MOST_TENFOLDS = 6


class ScoredPoint(NamedTuple):
    """All that a table says of it, so that one that is read back serves as well."""

    values: np.ndarray
    loglik: float
    se: float


@dataclass(frozen=True, kw_only=True)
class FilterProblem:
    """One group's parameters and filters. It holds plain data, so it can be sent to a cluster's workers."""

    space: Space
    filtering: Filtering
    label: str
    plain: ParticleFilter  # whose particles all have the same parameters
    swarming: ParticleFilter | None  # if anything is searched for
    units: np.ndarray  # a large change in each parameter, on its free scale

    def purpose(self, *words: object) -> tuple[object, ...]:
        """What names a random stream of this group."""
        return self.filtering.seed, "filter", self.label, *words

    def position(self, values: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self.space.unconstrained(values), posinf=FARTHEST, neginf=-FARTHEST)

    def centre(self) -> np.ndarray:
        """The user's values, else the model's own, else the middle of the prior."""
        space = self.space
        is_given = np.isfinite([space.values[name] for name in space.names])
        centre = np.where(is_given, space.centre(), space.typical(generator(*self.purpose("centre"))))
        return space.moved_to(centre, self.filtering.init) if self.filtering.init else centre

    def log_prior(self, positions: np.ndarray) -> np.ndarray:
        """The terms that the objective has beside the likelihood."""
        space, weights = self.space, self.filtering.weights
        total = space.log_slopes(positions).sum(axis=-1) if weights.jacobian else np.zeros(positions.shape[:-1])
        if weights.prior:
            known = {**space.values, **dict(zip(space.names, space.natural(positions).T, strict=True))}
            terms = [law.distribution.log_density(symbol(name), *law.arguments) for name, law in space.priors.items()]
            total = total + sum(evaluate(terms, known))
        return np.where(np.isfinite(total), total, -math.inf)

    def height(self, point: ScoredPoint) -> float:
        return point.loglik + float(self.log_prior(self.position(point.values)))

    def point(self, position: np.ndarray, *words: object, particles: int = 0, replicates: int = 0) -> ScoredPoint:
        """By filters of at least so many `particles`, unless the user has fixed them. `words` name the streams."""
        values = self.space.natural(position)
        pfilter = replace(self.plain, particles=self.filtering.particles or max(particles, PARTICLES))
        (score,) = scores(pfilter, [Trial(values, self.purpose(*words))], replicates or self.filtering.replicates)
        return ScoredPoint(values, score.loglik, score.se)


def _units(problem: FilterProblem) -> np.ndarray:
    """Without a bound, a parameter has no scale but its size, which may be far too small to tell on the likelihood."""
    space, centre = problem.space, problem.centre()
    units = np.where(space.is_logarithmic | (centre == 0), 1.0, np.abs(centre))
    if space.is_logarithmic.all():
        return units
    middle = problem.point(centre, "unit", replicates=2)
    for j in np.flatnonzero(~space.is_logarithmic):
        for tenfold in range(_MOST_TENFOLDS):
            step = np.eye(len(space))[j] * units[j]
            sides = (problem.point(centre + sign * step, "unit", j, tenfold, sign, replicates=2) for sign in (-1, 1))
            if not all(abs(problem.height(side) - problem.height(middle)) < 3 + 4 * middle.se for side in sides):
                break
            units[j] *= 10
    return units


def filter_problem(target: Target, filtering: Filtering, label: str, is_searched: bool) -> FilterProblem:
    deterministic = target.likelihood
    particles = filtering.particles or PARTICLES
    if not isinstance(deterministic, OdeLikelihood):
        raise UsageError("a particle filter is for compartment models; a history's likelihood is exact")
    if filtering.process.method != "binomial":
        fixed = {name: value for name, value in target.space.values.items() if name not in target.space.names}
        refuse_noise(deterministic.fitted.model, fixed, filtering.process.method)
    problem = FilterProblem(
        space=target.space,
        filtering=filtering,
        label=label,
        plain=particle_filter(deterministic, filtering.process, particles),
        swarming=particle_filter(deterministic, filtering.process, particles, target.space.shape)
        if is_searched
        else None,
        units=np.ones(len(target.space)),
    )
    return replace(problem, units=_units(problem)) if is_searched else problem
