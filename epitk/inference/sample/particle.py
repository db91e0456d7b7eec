"""Particle MCMC: Metropolis on a filter's likelihood. It starts at the stochastic mode, and sizes the filter."""

import contextlib
import math
from dataclasses import replace

import numpy as np

from epitk.engine.lanes import LANES
from epitk.engine.streams import generator
from epitk.errors import EpitkError
from epitk.inference.likelihoods.particle_filter import ParticleFilter, more_particles
from epitk.inference.posterior import POSTERIOR
from epitk.inference.sample import metropolis
from epitk.inference.sample.options import Refined, Sampling, StartTask
from epitk.inference.sample.start import Start, find_start
from epitk.inference.stochastic.iterated import FIRST_WIDTH, Climb
from epitk.inference.stochastic.options import Filtering
from epitk.inference.stochastic.problem import FilterProblem, filter_problem
from epitk.inference.stochastic.replicates import Trial, scores

FIRST_PARTICLES, MAX_PARTICLES = 5 * LANES, 20_000
# Metropolis is most efficient when the log-likelihood's variance is near the first (Doucet and others 2015).
_BEST_VARIANCE, _STICKY_VARIANCE = 1.0, 3.0
_POINTS, _REPEATS = 24, 5  # that measure it
_SWARM, _EXPLORING, _SETTLING = 500, 20, 9  # the particles of the search for a mode, and its passes
_WIDEST = 1.0  # a prior keeps the swarm from straying, so it may learn a wider posterior than a fit would
_MOST_NARROWINGS = 3
_RIVAL = 5.0  # another mode that is within this of the highest gets chains too


def _around(problem: FilterProblem, mode: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    steps = generator(*problem.purpose("around")).normal(size=(_POINTS, len(mode)))
    return mode + steps @ np.linalg.cholesky(covariance).T


def _spread_of_heights(problem: FilterProblem, positions: np.ndarray, attempt: int) -> float:
    """From the median up to the ninth decile."""
    trials = [
        Trial(one, problem.purpose("depth", attempt, k)) for k, one in enumerate(problem.space.natural(positions))
    ]
    found = scores(replace(problem.plain, particles=_SWARM), trials, 1)
    heights = np.sort([score.loglik for score in found] + problem.log_prior(positions)).tolist()
    return heights[9 * len(heights) // 10] - heights[len(heights) // 2]


def _narrowed(problem: FilterProblem, mode: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Until its points lie no deeper than a normal's would. A swarm is too wide if drifting parameters fit better."""
    usual = 0.9 * math.sqrt(len(mode))  # that spread, for a normal density
    of_chance = _spread_of_heights(problem, np.tile(mode, (_POINTS, 1)), 0)
    for attempt in range(1, _MOST_NARROWINGS + 1):
        spread = _spread_of_heights(problem, _around(problem, mode, covariance), attempt)
        if not spread > 1.5 * usual + 3 * of_chance:
            break
        covariance = covariance * max(usual / (spread - of_chance), 0.2)
    return covariance


def _modes(task: StartTask, problem: FilterProblem) -> Start:
    """By iterated filtering, from the deterministic model's modes and from the model's own values."""
    outsets = [(problem.centre(), np.diag((FIRST_WIDTH * problem.units) ** 2))]
    with contextlib.suppress(EpitkError):  # data that the equations rule out may well come about by chance
        _, start = find_start(task.target, generator(task.seed, "start", task.label), {}, may_warp=False)
        outsets += [(mode, start.covariance) for mode in start.modes]
    ends = []
    for k, (position, covariance) in enumerate(outsets):
        climb = Climb(
            problem, position, covariance, particles=_SWARM, purpose=problem.purpose("mode", k), widest=_WIDEST
        )
        climb.explore_with_care(_EXPLORING)
        climb.add_particles()
        mode = climb.settle(_SETTLING)
        ends.append((climb.height_at(mode), mode, climb.covariance))
    (highest, best, covariance), *others = sorted(ends, key=lambda end: -end[0])
    rivals = [mode for height, mode, _ in others if height > highest - _RIVAL]
    return Start([best, *rivals], _narrowed(problem, best, covariance), doubts=[])


def _variance(problem: FilterProblem, pfilter: ParticleFilter, values: np.ndarray) -> tuple[float, str]:
    """The mean of that at the likelier two thirds of `values`, and why the filters failed if all did."""
    trials = [Trial(one, problem.purpose("size", pfilter.particles, k)) for k, one in enumerate(values)]
    found = sorted(scores(pfilter, trials, _REPEATS), key=lambda score: -score.loglik)[: 2 * len(values) // 3]
    with np.errstate(invalid="ignore"):
        variances = np.sort(np.nan_to_num([score.totals.var(ddof=1) for score in found], nan=np.inf, posinf=np.inf))
    # Now and then a filter all but collapses, which only costs that proposal.
    without_worst = variances[:-2]
    best = found[0]
    return float(without_worst.mean()), best.failure if best.loglik == -np.inf else ""


def _sized(task: StartTask, problem: FilterProblem, start: Start) -> tuple[ParticleFilter, float]:
    """The variance falls as one over the number of particles, so a few trials around the mode find the size."""
    values = problem.space.natural(_around(problem, start.modes[0], start.covariance))
    pfilter = replace(problem.plain, particles=task.sampling.particles or FIRST_PARTICLES)
    while True:
        variance, failure = _variance(problem, pfilter, values)
        is_last = task.sampling.particles or pfilter.particles == MAX_PARTICLES
        if failure and (is_last or "collapsed" not in failure):
            raise EpitkError(failure)
        if is_last or variance < 1.3 * _BEST_VARIANCE:
            return pfilter, variance
        growth = np.clip(variance / _BEST_VARIANCE, 1.5, 4)
        pfilter = replace(pfilter, particles=min(MAX_PARTICLES, LANES * round(pfilter.particles * growth / LANES)))


def _with_filter(task: StartTask) -> Refined:
    assert task.sampling.process
    filtering = Filtering(process=task.sampling.process, weights=POSTERIOR, seed=task.seed, init=task.init)
    problem = filter_problem(task.target, filtering, task.label, is_searched=True)
    start = _modes(task, problem)
    pfilter, variance = _sized(task, problem, start)
    carried = {"resume_time": pfilter.deterministic.series.times[-1], **task.target.carried}
    target = replace(task.target, likelihood=pfilter, carried=carried)
    start = replace(start, doubts=target.doubts(start.modes[0]))
    if task.init:
        start = replace(start, modes=[problem.space.moved_to(start.modes[0], task.init)], is_chosen=True)

    how_many = f"{pfilter.particles} particles"
    remark = f"with {how_many}" if task.sampling.particles else f"chose {how_many}, with which"
    remark += f" the log-likelihood has a variance of {variance:.2g}"
    will_stick = not variance < _STICKY_VARIANCE
    if will_stick:
        remark += (
            f"; chains will stick, so {more_particles(pfilter.particles)}, or allow more noise in the observations"
        )
    return Refined(target, start, remark, is_doubtful=will_stick)


def _arguments(sampling: Sampling, size: int) -> tuple[bool, float]:
    """Leaps are seldom accepted among many parameters."""
    are_moves_laid_down = sampling.scale or sampling.one_at_a_time
    share_of_leaps = 0.0 if are_moves_laid_down else min(0.8, 4 / size)
    return sampling.one_at_a_time, share_of_leaps


SAMPLER = replace(
    metropolis.SAMPLER,
    # A filter gives no exact terms, and the noise of many groups' filters would add up.
    takes={*metropolis.SAMPLER.takes, "--particles"} - {"--pointwise", "--share"},
    arguments=_arguments,
    # A noisy likelihood caps the acceptance rate, so tuning to a rate would shrink the step to nothing.
    acceptance=lambda size: 0.0,
    thin=lambda size: max(size + 2, 3 * size - 6),
    default_mixes_better=False,
    refine=_with_filter,
)
