"""Iterated filtering (IF2: Ionides and others 2015), with steps that find their own size and shape.

Each pass filters the data with a swarm of parameters that take random steps, and starts from the swarm of the pass
before. If the steps of a pass add up to a covariance of pace² C, where C is the inverse of the log-likelihood's
curvature, the swarm settles at a covariance of pace × C. So the swarm tells C, and the steps follow it along any ridge.
Then C is held and the pace is lowered, and the estimate is the swarm's mean over the last passes.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epitk.engine.streams import generator, stream_state
from epitk.inference.likelihoods.interface import new_evaluation
from epitk.inference.likelihoods.swarm import Swarm
from epitk.inference.stochastic.problem import FARTHEST, FilterProblem

FIRST_PARTICLES, _MOST_PARTICLES = 1000, 4000
_PACE, _LAST_PACE = 1.5, 0.25
_LEARNING = 0.2  # the share of C that each pass renews
# In each parameter's unit: the first guess of its standard error, and the most that the steps may assume.
FIRST_WIDTH, _WIDEST = 0.15, 0.4
# Long steps favour a level plain over a slightly higher hill. So while they are long, each unit by which a swarm has
# strayed beyond its leash costs this much log-likelihood.
_LEASH, _PULL = 2.5, 0.5
_SAMPLES = 3000  # positions that are noted in a pass
_WORST_DATUM = -100.0  # in a pass, a row that is impossible, or less likely than this for each datum, counts as that
_MOST_TRIES = 3  # of a filter that loses the data
_JUDGED_EVERY = 10  # passes


class PassSummary(NamedTuple):
    mean: np.ndarray  # of the swarm, over all rows
    loglik: float  # of the model with its moving parameters


def _acts_at_the_start(problem: FilterProblem) -> np.ndarray:
    """For each parameter, whether it does so only, or is in the law of a delay, which holds for a whole run."""
    model = problem.plain.deterministic.fitted.model
    running = model.uses([*model.driving_exprs(), *model.observed_exprs()])
    running -= {*model.held, *problem.plain.lags.parameters}
    return np.array([name not in running and not model.restart for name in problem.space.names])


class Climb:
    """One search, in the parameters that are `free`, or in all. `covariance` is the guess of C, for those alone."""

    def __init__(
        self,
        problem: FilterProblem,
        position: np.ndarray,
        covariance: np.ndarray,
        *,
        particles: int,
        purpose: tuple[object, ...],
        free: np.ndarray | None = None,
        widest: float = _WIDEST,
    ) -> None:
        if free is None:
            free = np.arange(len(position))
        self.problem, self.free = problem, free
        self.passes: list[PassSummary] = []
        self.noise = 0.0  # the variance of the last passes' log-likelihoods, as their weights tell it
        self._stream, self._rng = stream_state(*purpose), generator(*purpose, "swarm")
        self._is_early = _acts_at_the_start(problem)[free]
        self._widest = widest * problem.units[free]
        self._pace = _PACE
        self._outset = position
        self.covariance = self._narrowed(covariance)
        positions = np.tile(position, (problem.filtering.particles or particles, 1))
        factor = np.linalg.cholesky(self.covariance)
        positions[:, free] += self._rng.normal(size=(len(positions), len(free))) @ factor.T
        self._bind(positions)

    @property
    def particles(self) -> int:
        return len(self._swarm.positions)

    def _bind(self, positions: np.ndarray) -> None:
        assert self.problem.swarming
        space, size = self.problem.space, positions.shape[1]
        pfilter = replace(self.problem.swarming, particles=len(positions))
        rows = len(pfilter.deterministic.series.times)
        samples_a_row = min(math.ceil(_SAMPLES / rows), len(positions))
        self._swarm = Swarm(
            positions=positions,
            bounds=np.r_[space.low, space.high],
            first_step=np.zeros((size, size)),
            row_step=np.zeros((size, size)),
            samples=np.zeros((rows * samples_a_row, size)),
        )
        self._run = pfilter.new_run(self._stream, self._swarm)
        self._kernel = pfilter.bound(self._run, new_evaluation(pfilter, size, gradient=False))

    def _set_steps(self) -> None:
        """Parameters that act only at the start move only then, and take the others' share of that move with them."""
        order = np.argsort(~self._is_early, kind="stable")
        early, places = int(self._is_early.sum()), self.free[order]
        factor = self._pace * np.linalg.cholesky(self.covariance[np.ix_(order, order)])
        steps = max(len(self._run.series.times) - 1, 1)
        self._swarm.row_step[np.ix_(places, places[early:])] = factor[:, early:] / math.sqrt(steps)
        self._swarm.first_step[:] = self._swarm.row_step
        self._swarm.first_step[np.ix_(places, places[:early])] = factor[:, :early]

    def _strayed(self) -> np.ndarray:
        """Of each particle. A parameter with two bounds may always go as far as the middle, and a leash beyond."""
        space, positions = self.problem.space, self._swarm.positions
        middle = np.where(np.isfinite(space.low) & np.isfinite(space.high), 0.0, self._outset)
        within = positions.clip(np.minimum(middle, self._outset), np.maximum(middle, self._outset))
        return np.maximum(np.abs(positions - within) / self.problem.units - _LEASH, 0).sum(axis=1)

    def _weigh(self, pull: float) -> None:
        """Resample the swarm by the terms that the filter does not know: the prior and the leash."""
        positions = self._swarm.positions
        logs = self.problem.log_prior(positions)
        if pull:
            logs = logs - pull * self._strayed()
        if np.isfinite(logs).any() and logs.any():
            sums = np.cumsum(np.exp(logs - logs.max()))
            marks = (np.arange(len(sums)) + self._rng.random()) / len(sums) * sums[-1]
            positions[:] = positions[np.minimum(np.searchsorted(sums, marks), len(sums) - 1)]

    def _loglik(self) -> float:
        worst = _WORST_DATUM * self.problem.plain.data_in_each_row
        return float(np.maximum(self._run.record.logliks, worst).sum())

    def height_at(self, position: np.ndarray) -> float:
        """By one filter in which nothing moves."""
        swarm, kept = self._swarm, self._swarm.positions.copy()
        swarm.positions[:], swarm.first_step[:], swarm.row_step[:] = position, 0.0, 0.0
        self._kernel.call()
        swarm.positions[:] = kept
        return self._loglik() + float(self.problem.log_prior(position))

    def _has_lost_the_data(self, loglik: float) -> bool:
        """Whether a pass is so far below the last ones that its swarm says nothing of the parameters."""
        recent = [one.loglik for one in self.passes[-5:]]
        if not recent:
            return False
        wobble = np.median(np.abs(np.diff(recent, prepend=recent[0])))
        return bool(loglik < np.median(recent) - 50 - 5 * wobble)

    def _pass(self, pull: float = 0.0) -> np.ndarray:
        """Gives the positions that were noted."""
        swarm, record = self._swarm, self._run.record
        self._set_steps()
        self._weigh(pull)
        before = swarm.positions.copy()
        for _ in range(_MOST_TRIES):
            swarm.positions[:], swarm.samples[:] = before, np.nan
            self._kernel.call()
            if not self._has_lost_the_data(self._loglik()):
                break
        is_logit = np.isfinite(self.problem.space.low) & np.isfinite(self.problem.space.high)
        swarm.positions[:, is_logit] = swarm.positions[:, is_logit].clip(-FARTHEST, FARTHEST)
        samples = swarm.samples[~np.isnan(swarm.samples[:, 0])]
        effective = record.effective[record.effective > 0]
        variance = 2 * float((1 / effective - 1 / self.particles).sum())
        self.noise += 0.3 * (variance - self.noise)  # a running mean
        self.passes.append(PassSummary(samples.mean(axis=0), self._loglik()))
        return samples

    def _narrowed(self, covariance: np.ndarray) -> np.ndarray:
        widest = np.outer(self._widest, self._widest)
        sizes, axes = np.linalg.eigh(covariance / widest)
        return (axes * sizes.clip(1e-12 * min(sizes[-1], 1.0) + 1e-24, 1.0)) @ axes.T * widest

    def explore(self, passes: int) -> None:
        """At full pace, while C is learnt. A swarm's way from where it began a pass counts too, as in CMA-ES."""
        for _ in range(passes):
            began = self._swarm.positions.mean(axis=0)
            moves = (self._pass(_PULL) - began)[:, self.free]
            found = moves.T @ moves / len(moves) / self._pace
            self.covariance = self._narrowed(self.covariance + _LEARNING * (found - self.covariance))

    def explore_with_care(self, passes: int) -> None:
        """With long steps, parameters that drift through the data can fit where no constant ones do, and lead astray.

        So now and then the swarm is judged, by its own likelihood and by that at its mean. If either has fallen, it
        goes back and takes shorter steps.
        """
        best_positions, best_covariance = self._swarm.positions.copy(), self.covariance
        highest = self.height_at(self._outset)
        of_swarm = -math.inf  # its own log-likelihood, when it was highest
        for done in range(0, passes, _JUDGED_EVERY):
            self.explore(min(_JUDGED_EVERY, passes - done))
            lately = float(np.median([one.loglik for one in self.passes[-_JUDGED_EVERY // 2 :]]))
            margin = 5 + len(self.free) + 2 * math.sqrt(min(self.noise, 25))
            # A filter that is far below the swarm's own likelihood is losing the data, and is as uncertain.
            least = highest - margin - 0.5 * max(lately - highest, 0)
            tries = (self.height_at(one.mean) for one in reversed(self.passes[-_MOST_TRIES:]))
            height = next((height for height in tries if height > least), -math.inf)
            if height < least or lately < of_swarm - margin:
                self._widest = 0.6 * self._widest
                self._swarm.positions[:] = best_positions
                self.covariance = self._narrowed(best_covariance)
            elif height > highest:
                best_positions, best_covariance = self._swarm.positions.copy(), self.covariance
                highest, of_swarm = height, lately

    def add_particles(self) -> None:
        """Chance moves a swarm as much as the data do, unless the log-likelihood's variance is near 1."""
        wanted = int(min(self.particles * self.noise, _MOST_PARTICLES))
        if wanted > self.particles and not self.problem.filtering.particles:
            self._bind(self._swarm.positions[np.arange(wanted) % self.particles])

    def settle(self, passes: int) -> np.ndarray:
        """Gives the estimate. The swarm is drawn in as it cools, or its mean would lie beside a curved ridge."""
        positions = self._swarm.positions
        cooling = math.ceil(2 * passes / 3)
        ratio = (_LAST_PACE / _PACE) ** (1 / max(cooling, 1))
        for done in range(passes):
            if done < cooling:
                self._pace *= ratio
                middle = positions[:, self.free].mean(axis=0)
                positions[:, self.free] = middle + math.sqrt(ratio) * (positions[:, self.free] - middle)
            self._pass()
        return np.mean([one.mean for one in self.passes[-max(passes // 3, 1) :]], axis=0)
