"""The likelihood at given values: the mean of several filters, each from a random stream of its own."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epitk.engine.streams import stream_state
from epitk.errors import EpitkError
from epitk.inference.density import FAILED_ROW
from epitk.inference.likelihoods.interface import new_evaluation
from epitk.inference.likelihoods.particle_filter import ParticleFilter
from epitk.inference.stochastic.collapse import why_collapsed

# The filters are shared out in about so many units of work, each of at most so many.
_MOST_UNITS, _LARGEST_UNIT = 200, 100


class FilterResult(NamedTuple):
    """One filter. From a collapse on, each row's log-likelihood is minus infinity."""

    logliks: np.ndarray
    effective: np.ndarray
    failure: str


@dataclass(frozen=True)
class Score:
    """Several filters at the same values."""

    particles: int
    filters: Sequence[FilterResult]

    @cached_property
    def totals(self) -> np.ndarray:
        return np.array([one.logliks.sum() for one in self.filters])

    @cached_property
    def loglik(self) -> float:
        return float(log_mean_exp(self.totals))

    @cached_property
    def se(self) -> float:
        """By the jackknife."""
        totals, count = self.totals, len(self.filters)
        if np.isfinite(totals).sum() < 2:
            return math.inf if np.isfinite(totals).any() else math.nan
        without_each = [log_mean_exp(np.delete(totals, k)) for k in range(count)]
        return float(np.std(without_each) * math.sqrt(count - 1))

    @property
    def logliks(self) -> np.ndarray:
        """Each row's, given the rows before. They add up to `loglik`."""
        so_far = log_mean_exp(np.cumsum([one.logliks for one in self.filters], axis=1))
        with np.errstate(invalid="ignore"):
            return np.diff(so_far, prepend=0.0)

    @property
    def effective(self) -> np.ndarray:
        """The mean of the filters that reached each row."""
        found = np.array([one.effective for one in self.filters])
        with np.errstate(invalid="ignore"):
            return np.nansum(found, axis=0) / np.isfinite(found).sum(axis=0)

    @property
    def failure(self) -> str:
        """Of the filter that got furthest, among those that gave up."""
        failed = [one for one in self.filters if one.failure]
        return max(failed, key=lambda one: np.isfinite(one.logliks).sum()).failure if failed else ""


def log_mean_exp(values: np.ndarray) -> np.ndarray:
    """Over the first axis."""
    return np.logaddexp.reduce(values, axis=0) - math.log(len(values))


class Trial(NamedTuple):
    values: np.ndarray  # of the estimated parameters
    purpose: tuple[object, ...]  # which, with the seed in front, names its random streams


def run_filters(unit: tuple[ParticleFilter, Sequence[Trial]]) -> list[FilterResult]:
    """One for each trial."""
    pfilter, trials = unit
    run = pfilter.new_run(stream_state(0))  # each trial sets the stream anew
    evaluation = new_evaluation(pfilter, len(trials[0].values), gradient=False)
    kernel = pfilter.bound(run, evaluation)
    logliks, effective = run.record.logliks, run.record.effective
    found = []
    for values, purpose in trials:
        evaluation.values[:] = values
        run.particles.rng[:] = stream_state(*purpose)
        logliks[:] = 0.0
        effective[:] = np.nan
        failure = ""
        if not math.isfinite(kernel.call()):
            failure = why_collapsed(pfilter, run, evaluation)
            row = int(evaluation.notes[FAILED_ROW])
            logliks[row:] = -math.inf
            effective[row] = 0.0
        found.append(FilterResult(logliks.copy(), effective.copy(), failure))
    return found


Mapper = Callable[[Callable, Iterable], Iterator]


def scores(pfilter: ParticleFilter, trials: Sequence[Trial], replicates: int, mapper: Mapper = map) -> Iterator[Score]:
    """`mapper` shares the filters out, which changes none."""
    singles = (Trial(values, (*purpose, k)) for values, purpose in trials for k in range(replicates))
    size = min(max(len(trials) * replicates // _MOST_UNITS, 1), _LARGEST_UNIT)
    units = ((pfilter, chunk) for chunk in iter(lambda: list(itertools.islice(singles, size)), []))
    waiting: list[FilterResult] = []
    for found in mapper(run_filters, units):
        if isinstance(found, EpitkError):
            raise found
        waiting += found
        while len(waiting) >= replicates:
            yield Score(pfilter.particles, waiting[:replicates])
            del waiting[:replicates]


def sharp_score(pfilter: ParticleFilter, trial: Trial, replicates: int, most: int, mapper: Mapper = map) -> Score:
    """With more particles, up to `most`, while the standard error is over a half."""
    while True:
        (score,) = scores(pfilter, [trial], replicates, mapper)
        if score.se <= 0.5 or 4 * pfilter.particles > most:
            return score
        pfilter = replace(pfilter, particles=4 * pfilter.particles)
