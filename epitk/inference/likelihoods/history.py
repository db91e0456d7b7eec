"""The likelihood of the automaton's lambda and mu: a product of Bernoulli terms, with its analytic gradient."""

import hashlib
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epitk.engine import native
from epitk.engine.kernel import Callback, Matrix, kernel
from epitk.inference.likelihoods.interface import Evaluation, Likelihood

# Columns of `Trials.succeeded`, and then of `Trials.unrecorded`.
SIZE, COUNT, NEIGHBOURS = range(3)


class Trials(NamedTuple):
    """Those of one rate. Each has a size x, and fails with probability exp(-rate x)."""

    failed: float  # the sum of the sizes of those that failed
    succeeded: Matrix  # each size, and how many had it
    # Where intensities were not recorded: the size at full intensity, how many were infected, and the neighbours
    # that each had. Those who escaped are a count of 0, with all their neighbours together.
    unrecorded: Matrix


class Rate(NamedTuple):
    place: int  # among the estimated parameters, or -1
    fixed: float  # its value if it is not estimated


@kernel
def _log_escape(x: float) -> tuple[float, float]:
    """One neighbour, of an intensity drawn from U(0, 1), is escaped with probability (1 - exp(-x)) / x.

    Gives the logarithm of that, and its derivative. Near 0 both are series.
    """
    if x < 1e-4:
        return x * (x / 24 - 0.5), x / 12 - 0.5
    return math.log(-math.expm1(-x) / x), 1 / math.expm1(x) - 1 / x


@kernel
def _log_likelihood(trials: Trials, rate: Rate, evaluation: Evaluation) -> float:
    value = evaluation.values[rate.place] if rate.place >= 0 else rate.fixed
    total = -value * trials.failed
    slope = -trials.failed
    for k in range(len(trials.succeeded)):
        size, count = trials.succeeded[k, SIZE], trials.succeeded[k, COUNT]
        chance = -math.expm1(-value * size)
        total += count * math.log(chance)
        slope += count * size * (1 - chance) / chance
    for k in range(len(trials.unrecorded)):
        row = trials.unrecorded[k]
        size, infected, neighbours = row[SIZE], row[COUNT], row[NEIGHBOURS]
        of_one, slope_of_one = _log_escape(value * size)
        escape = neighbours * of_one
        escape_slope = neighbours * size * slope_of_one
        if infected:
            total += infected * math.log(-math.expm1(escape))
            slope += -infected * escape_slope / math.expm1(-escape)
        else:
            total += escape
            slope += escape_slope
    if rate.place >= 0 and len(evaluation.gradient):
        evaluation.gradient[rate.place] = slope
    return total


@kernel
def history_log_likelihood(
    infections: Trials, infection_rate: Rate, recoveries: Trials, recovery_rate: Rate, evaluation: Evaluation
) -> float:
    of_infections = _log_likelihood(infections, infection_rate, evaluation)
    return of_infections + _log_likelihood(recoveries, recovery_rate, evaluation)


@dataclass(frozen=True, kw_only=True)
class HistoryLikelihood(Likelihood):
    infections: Trials
    infection_rate: Rate
    recoveries: Trials
    recovery_rate: Rate

    def bind(self, evaluation: Evaluation, rng: np.ndarray | None) -> Callback:
        return native.Bound(
            history_log_likelihood,
            self.infections,
            self.infection_rate,
            self.recoveries,
            self.recovery_rate,
            evaluation,
        )

    def fingerprint(self) -> bytes:
        parts = (*self.infections, *self.infection_rate, *self.recoveries, *self.recovery_rate)
        return hashlib.sha256(b"".join(np.asarray(part).tobytes() for part in parts)).digest()
