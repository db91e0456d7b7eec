"""Draws of the renewal model's paths, by the shared NUTS in the shared warp."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from epitk.engine.compute import Compute
from epitk.engine.streams import generator
from epitk.errors import EpitkError, positive
from epitk.inference.posterior import POSTERIOR
from epitk.inference.sample.chain import DIVERGENT
from epitk.inference.sample.convergence import Verdict, judge
from epitk.inference.sample.nuts import SAMPLER
from epitk.inference.sample.options import Sampling
from epitk.inference.sample.run_chain import ChainTask, run_chain
from epitk.inference.sample.start import Start
from epitk.inference.target import Target
from epitk.inference.warping.choice import best_warp
from epitk.inference.warping.roles import Block
from epitk.inference.warping.survey import Survey
from epitk.realtime.renewal.model import SCALES, Renewal
from epitk.realtime.renewal.paths import Paths

_DRAWS, _WARMUP = 500, 200
_THINS = (1, 3, 9)  # iterations for each draw, try after try
_DAYS_JUDGED = 12


def _start(target: Target, position: np.ndarray, rng: np.random.Generator) -> Start:
    """The roughness and the offspring, which follow the scatter in `SCALES`, are the widths of the knots' prior."""
    latent, scales = np.split(np.arange(len(position)), [-len(SCALES)])
    block = Block(latent, scales.tolist(), bendable=[], widths=scales[1:].tolist(), loose=[])
    survey = Survey(target, target.density(POSTERIOR, gradient=True), [block])
    warp, mode, covariance, _ = best_warp(survey, survey.anchor(position), rng)
    return Start([mode], covariance, [], warp)


def _judged(paths: Paths, days: int, stats: np.ndarray, sampling: Sampling) -> Verdict:
    """On what is written: R and the infections, on days from the first to the last."""
    some = np.unique(np.linspace(0, days - 1, _DAYS_JUDGED).astype(int))
    draws = np.hstack([paths.r[:, some], paths.infections[:, some]]).reshape(*stats.shape[:2], -1)
    return judge(["R"] * len(some) + ["infections"] * len(some), draws, stats, SAMPLER, sampling)


@dataclass(frozen=True)
class Chains:
    count: int
    sampling: Sampling
    may_lengthen: bool  # unless the user has said how to sample
    seed: int
    compute: Compute

    @staticmethod
    def of(
        count: int, *, draws: int | None, warmup: int | None, target_accept: float | None, seed: int, compute: Compute
    ) -> "Chains":
        sampling = Sampling(
            draws=_DRAWS if draws is None else draws,
            warmup=_WARMUP if warmup is None else warmup,
            thin=1,
            target_accept=target_accept,
            max_depth=10,
            scale=None,
            one_at_a_time=False,
            proposals=False,
            pointwise=False,
            samples=None,
            particles=None,
            process=None,
        )
        is_default = draws is None and warmup is None and target_accept is None
        return Chains(int(positive("--chains", count)), sampling, may_lengthen=is_default, seed=seed, compute=compute)

    def _run(self, target: Target, start: Start, sampling: Sampling, label: str) -> tuple[np.ndarray, np.ndarray]:
        """A row for each draw, chain after chain, as the kernel takes them; and chains by draws of their statistics."""
        tasks = (
            ChainTask(
                target=target, start=start, sampler=SAMPLER, sampling=sampling, seed=self.seed, label=label, number=k
            )
            for k in range(1, self.count + 1)
        )
        positions, stats = [], []
        for chain in self.compute.map(run_chain, tasks):
            if isinstance(chain, EpitkError):
                raise chain
            positions.append(chain.trace.positions[sampling.warmup :])
            stats.append(chain.trace.stats[sampling.warmup :])
        return target.space.natural(start.plain(np.concatenate(positions))[0]), np.array(stats)

    def draw(self, model: Renewal, label: str, paths_of: Callable[[np.ndarray], Paths]) -> tuple[Paths, Verdict]:
        """Chains that cannot be trusted are run again, for longer and if need be in smaller steps."""
        target, position = model.target()
        start = _start(target, position, generator(self.seed, "start", label))
        sampling = self.sampling
        for thin in _THINS if self.may_lengthen else _THINS[:1]:
            sampling = replace(sampling, thin=thin)
            values, stats = self._run(target, start, sampling, label)
            paths = paths_of(values)
            verdict = _judged(paths, model.counts.days, stats, sampling)
            if not verdict.problems:
                break
            if stats[..., DIVERGENT].any():
                sampling = replace(sampling, target_accept=0.99 if sampling.target_accept else 0.95)
        return paths, verdict
