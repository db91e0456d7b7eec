"""What is fitted for one group, in the forms that the filters need."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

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


class Point(NamedTuple):
    """All that a table says of it, so that one that is read back serves as well."""

    values: np.ndarray
    loglik: float
    se: float


@dataclass(frozen=True, kw_only=True)
class Subject:
    """It holds plain data, so it can be sent to a cluster's workers."""

    space: Space
    filtering: Filtering
    label: str
    plain: ParticleFilter
    swarming: ParticleFilter | None  # if anything is searched for

    def purpose(self, *words: object) -> tuple[object, ...]:
        return self.filtering.seed, "filter", self.label, *words

    def position(self, values: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self.space.unconstrained(values), posinf=FARTHEST, neginf=-FARTHEST)

    def log_prior(self, positions: np.ndarray) -> np.ndarray:
        """The terms that the objective has beside the likelihood."""
        space, weights = self.space, self.filtering.weights
        total = space.log_slopes(positions).sum(axis=-1) if weights.jacobian else np.zeros(positions.shape[:-1])
        if weights.prior:
            known = {**space.values, **dict(zip(space.names, space.natural(positions).T, strict=True))}
            terms = [law.distribution.log_density(symbol(name), *law.arguments) for name, law in space.priors.items()]
            total = total + sum(evaluate(terms, known))
        return np.where(np.isfinite(total), total, -math.inf)

    def height(self, point: Point) -> float:
        return point.loglik + float(self.log_prior(self.position(point.values)))

    def point(self, position: np.ndarray, particles: int, replicates: int, *words: object) -> Point:
        values = self.space.natural(position)
        filtered = replace(self.plain, particles=self.filtering.particles or max(particles, PARTICLES))
        (score,) = scores(filtered, [Trial(values, self.purpose(*words))], replicates)
        return Point(values, score.loglik, score.se)


def subject_of(target: Target, filtering: Filtering, label: str, is_searched: bool) -> Subject:
    data, particles = target.likelihood, filtering.particles or PARTICLES
    if not isinstance(data, OdeLikelihood):
        raise UsageError("a particle filter is for compartment models; a history's likelihood is exact")
    if filtering.process.method != "binomial":
        fixed = {name: value for name, value in target.space.values.items() if name not in target.space.names}
        refuse_noise(data.fitted.model, fixed, filtering.process.method)
    return Subject(
        space=target.space,
        filtering=filtering,
        label=label,
        plain=particle_filter(data, filtering.process, particles),
        swarming=particle_filter(data, filtering.process, particles, target.space.shape) if is_searched else None,
    )
