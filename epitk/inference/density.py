"""A log density on the unconstrained scale: all that a sampler or an optimiser knows of a model."""

import math
from typing import NamedTuple

from epitk.engine.kernel import Callback, Code, Floats, Matrix, copy, kernel
from epitk.engine.timeline import FIRST_INPUT

# Places in `Point.notes`: the last log-likelihood, how many evaluations failed, and where the last one did.
LOG_LIKELIHOOD, FAILURES, FAILED_ROW = range(3)


class Weights(NamedTuple):
    """Which terms make up the density."""

    prior: bool
    jacobian: bool


POSTERIOR, POSTERIOR_MODE, LIKELIHOOD = Weights(True, True), Weights(True, False), Weights(False, False)


class Point(NamedTuple):
    """What a density's kernel reads and writes."""

    position: Floats
    gradient: Floats  # empty if the density has none
    extra: Floats  # whatever must stay with an accepted point, such as a filter's last state
    notes: Floats


class Density(NamedTuple):
    kernel: Callback
    point: Point


@kernel
def log_density(density: Density, position: Floats) -> float:
    """Minus infinity wherever it cannot be computed. The gradient is left in `density.point`."""
    copy(position, density.point.position, len(position))
    value = density.kernel.call()
    return value if math.isfinite(value) else -math.inf


@kernel
def scan(density: Density, positions: Matrix, out: Floats) -> float:
    for k in range(len(positions)):
        out[k] = log_density(density, positions[k])
    return 0.0


@kernel
def set_parameters(code: Code, given: Floats, point: Point, p: Floats, prior: Matrix) -> None:
    """Fill p, and `prior` with a row for each estimated parameter, as `Space.hook` lays it out."""
    copy(given, p, code.n_given)
    code.prior(0.0, p, point.position, prior[0])
    for j in range(code.n_estimated):
        p[FIRST_INPUT + code.n_inputs + j] = prior[j, 0]


@kernel
def add_prior(code: Code, weights: Weights, prior: Matrix, likelihood: Floats, point: Point) -> float:
    """`likelihood` is the log-likelihood and then its gradient, both on the natural scale."""
    total = point.notes[LOG_LIKELIHOOD] = likelihood[0]
    for j in range(code.n_estimated):
        total += (prior[j, 2] if weights.prior else 0.0) + (prior[j, 4] if weights.jacobian else 0.0)
    for j in range(len(point.gradient)):
        slope = likelihood[1 + j] + (prior[j, 3] if weights.prior else 0.0)
        point.gradient[j] = slope * prior[j, 1] + (prior[j, 5] if weights.jacobian else 0.0)
        total += 0.0 * point.gradient[j]
    return total
