"""The one piece that turns any likelihood into a density: it adds the transform to the free scale, and the prior."""

import math
from typing import NamedTuple, Protocol

from epitk.engine.kernel import Callback, Code, Floats, Ints, Matrix, copy, kernel, tail, zeros
from epitk.inference.density import LOG_LIKELIHOOD, Point
from epitk.inference.likelihoods.interface import Evaluation

# What the hook `transform` gives for a parameter x, whose coordinate on the free scale is z.
_VALUE = 0  # x
_STRETCH = 1  # dx/dz
_LOG_STRETCH = 2  # the logarithm of the Jacobian
_LOG_STRETCH_SLOPE = 3  # with respect to z
_COLUMNS = 4
# How the logarithm of a parameter is had, which a prior may want.
NO_LOG, LOG_OF_VALUE, LOG_IS_FREE = range(3)


class Weights(NamedTuple):
    """Which terms the density has beside the likelihood."""

    prior: bool
    jacobian: bool


POSTERIOR = Weights(prior=True, jacobian=True)
POSTERIOR_MODE = Weights(prior=True, jacobian=False)
LIKELIHOOD = Weights(prior=False, jacobian=False)


class PriorCode(Code, Protocol):
    """Both hooks are `Cases`, and neither reads p."""

    most_inputs: int

    def transform(self, kind: float, p: Floats, bounds: Floats, z: Floats, out: Floats) -> None: ...
    def log_prior(self, form: float, p: Floats, inputs: Floats, out: Floats) -> None:
        """One parameter's, and its slope along each input."""


class Prior(NamedTuple):
    """What is *known* is each parameter, then each one's logarithm, and then the numbers in `fixed`."""

    kinds: Ints  # of each parameter's transform
    logs: Ints
    is_integrated: Ints  # then its Jacobian counts as part of its prior
    forms: Ints  # of each prior
    starts: Ints  # prior k has the inputs from starts[k] up to starts[k + 1]
    sources: Ints  # where each input is among what is known
    bounds: Matrix
    fixed: Floats


@kernel
def _log_prior(code: PriorCode, prior: Prior, table: Matrix, position: Floats, slopes: Floats) -> float:
    """`slopes` are along all that is known."""
    n = len(position)
    known, inputs, out = zeros(len(slopes)), zeros(code.most_inputs), zeros(1 + code.most_inputs)
    for j in range(n):
        known[j] = table[j, _VALUE]
        known[n + j] = math.log(known[j]) if prior.logs[j] == LOG_OF_VALUE else position[j]
    copy(prior.fixed, tail(known, 2 * n), len(prior.fixed))
    total = 0.0
    for k in range(len(prior.forms)):
        sources = tail(prior.sources, prior.starts[k])
        count = prior.starts[k + 1] - prior.starts[k]
        for i in range(count):
            inputs[i] = known[sources[i]]
        code.log_prior(prior.forms[k], prior.fixed, inputs, out)
        total += out[0]
        for i in range(count):
            slopes[sources[i]] += out[1 + i]
    return total


@kernel
def log_posterior(
    code: PriorCode, prior: Prior, weights: Weights, likelihood: Callback, evaluation: Evaluation, point: Point
) -> float:
    n = len(point.position)
    table = zeros(n, _COLUMNS)  # a row for each parameter, from `transform`
    slopes = zeros(2 * n + len(prior.fixed))  # of the log prior, along all that is known
    for j in range(n):
        code.transform(prior.kinds[j], prior.fixed, prior.bounds[j], tail(point.position, j), table[j])
        evaluation.values[j] = table[j, _VALUE]
    total = likelihood.call()
    if total == -math.inf:
        return total
    point.notes[LOG_LIKELIHOOD] = total
    if weights.prior:
        total += _log_prior(code, prior, table, point.position, slopes)
    for j in range(n):
        is_stretched = weights.prior if prior.is_integrated[j] else weights.jacobian
        total += table[j, _LOG_STRETCH] if is_stretched else 0.0
        if len(point.gradient):
            along_value = evaluation.gradient[j] + slopes[j]
            along_free = table[j, _LOG_STRETCH_SLOPE] if is_stretched else 0.0
            if prior.logs[j] == LOG_IS_FREE:
                along_free += slopes[n + j]
            elif slopes[n + j] != 0:
                along_value += slopes[n + j] / table[j, _VALUE]
            point.gradient[j] = along_value * table[j, _STRETCH] + along_free
            if not math.isfinite(point.gradient[j]):  # then the point is of no use to whoever asked for a gradient
                total = -math.inf
    return total
