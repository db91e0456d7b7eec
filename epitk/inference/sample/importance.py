"""Importance sampling: draws from the prior, weighted by their likelihood, self-normalised and resampled."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from epitk.engine.streams import generator
from epitk.errors import EpitkError, log
from epitk.inference.density import values_at
from epitk.inference.posterior import LIKELIHOOD, POSTERIOR_MODE
from epitk.inference.sample.catalog import DEFAULT
from epitk.inference.sample.convergence import MIN_ESS
from epitk.inference.sample.job import Job
from epitk.inference.sample.options import DirectSampler
from epitk.inference.target import Target
from epitk.tables.frame import Frame

_ROUND = 25_000
MAX_SAMPLES = 500_000
_NEGLIGIBLE = 50  # this far below the best in its logarithm, a weight is under 2e-22


@dataclass(frozen=True, kw_only=True)
class _Task:
    target: Target
    draws: int
    samples: int | None  # by default, as many as it takes for the weights to be worth `draws`
    seed: int
    label: str
    number: int


@dataclass(frozen=True, kw_only=True)
class _Resampled:
    positions: np.ndarray
    lp: np.ndarray
    effective: float
    samples: int


def _effective(weights: np.ndarray) -> float:
    """Kish's sample size: 1 over the sum of the squared weights."""
    return float(1 / (weights @ weights)) if len(weights) else 0.0


def _resample(task: _Task) -> _Resampled:
    space = task.target.space
    rng = generator(task.seed, "importance", task.label, task.number)
    density = task.target.density(LIKELIHOOD, gradient=False)
    positions, values, weights = np.zeros((0, len(space))), np.zeros(0), np.zeros(0)
    tried, most = 0, task.samples or MAX_SAMPLES
    while tried < most and (task.samples or _effective(weights) < task.draws):
        new = space.unconstrained(space.draw(rng, min(_ROUND, most - tried)))
        tried += len(new)
        positions, values = np.vstack([positions, new]), np.r_[values, values_at(density, new)]
        kept = values > values.max() - _NEGLIGIBLE
        positions, values = positions[kept], values[kept]
        weights = np.exp(values - np.logaddexp.reduce(values))
    if not len(weights):
        raise EpitkError(
            f"none of {tried:,} draws from the prior fits at all: {task.target.why_impossible(space.centre())}"
        )
    # Systematic resampling keeps copies side by side, so the usual ESS of a chain sees them.
    picks = np.searchsorted(np.cumsum(weights), (rng.random() + np.arange(task.draws)) / task.draws)
    chosen = positions[np.minimum(picks, len(weights) - 1)]
    lp = values_at(task.target.density(POSTERIOR_MODE, gradient=False), chosen)
    return _Resampled(positions=chosen, lp=lp, effective=_effective(weights), samples=tried)


def _judge(prefix: str, chains: Sequence[_Resampled], draws: int) -> None:
    effective = sum(chain.effective for chain in chains)
    worth = f"{sum(chain.samples for chain in chains):,} prior draws are worth {effective:.0f} from the posterior"
    if effective < min(MIN_ESS, len(chains) * draws / 2):
        fix = f"try --samples {4 * max(chain.samples for chain in chains)}, or use --sampler {DEFAULT}"
        log.warning("%sdo not trust these draws: few weights carry all, and %s; %s", prefix, worth, fix)
    else:
        log.info("%s%s", prefix, worth)


def _draw(job: Job) -> Iterator[Frame]:
    fits, sampling = job.fits, job.sampling
    tasks = (
        _Task(
            target=fits.targets[index],
            draws=sampling.draws,
            samples=sampling.samples,
            seed=job.seed,
            label=fits.groups[index].label,
            number=number,
        )
        for index in job.usable
        for number in job.chains[index]
    )
    chains: list[_Resampled]
    for index, chains in job.by_group(job.usable, job.compute.map(_resample, tasks)):
        _judge(fits.groups[index].prefix, chains, sampling.draws)
        positions = np.vstack([chain.positions for chain in chains])
        yield job.table(index, positions, np.concatenate([chain.lp for chain in chains]), {})


SAMPLER = DirectSampler(takes={"--samples", "--pointwise"}, draw=_draw)
