"""Runs the Markov chains of every group: finds their starts, shares them out, keeps a checkpoint, judges the draws."""

import functools
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from epitk.engine.kernel_ir import build_ahead
from epitk.engine.streams import generator
from epitk.errors import EpitkError, log
from epitk.inference.density import scan
from epitk.inference.optimise.bfgs import bfgs
from epitk.inference.posterior import log_posterior
from epitk.inference.sample.chain import ACCEPTED, LOG_DENSITY, Trace
from epitk.inference.sample.checkpoint import Checkpoint
from epitk.inference.sample.convergence import judge
from epitk.inference.sample.job import Job, Proposals
from epitk.inference.sample.options import ChainSampler, Refined, StartTask
from epitk.inference.sample.run_chain import LAST_CAUSE, LAST_FAILED_ROW, REJECTED, ChainTask, Progress, run_chain
from epitk.inference.sample.start import Start, find_start
from epitk.inference.target import Target
from epitk.tables.frame import Column, Frame


def _prepare(task: StartTask) -> Refined:
    if task.sampler.refine:
        return task.sampler.refine(task)
    may_warp = not (task.sampling.scale or task.sampling.one_at_a_time)  # moves that the user has laid down
    target, start = find_start(task.target, generator(task.seed, "start", task.label), task.init, may_warp)
    mode = start.plain_position(start.modes[0])
    return Refined(target, replace(start, doubts=[*start.doubts, *target.doubts(mode)]), remark="", is_doubtful=False)


def _starts(job: Job, sampler: ChainSampler, init: Mapping[str, float]) -> dict[int, Start]:
    """For each group that has one. A target that the sampler refines takes the place of the first."""
    fits, starts = job.fits, {}
    tasks = (
        StartTask(
            target=fits.targets[index],
            sampler=sampler,
            sampling=job.sampling,
            init=init,
            seed=job.seed,
            label=fits.groups[index].label,
        )
        for index in job.usable
    )
    for index, result in zip(job.usable, job.compute.map(_prepare, tasks), strict=True):
        group = fits.groups[index]
        if isinstance(result, EpitkError):
            fits.failures.add(group, result)
            continue
        fits.targets[index], starts[index] = result.target, result.start
        for doubt in starts[index].doubts:
            log.warning("%s%s", group.prefix, doubt)
        if result.remark:
            log.log(logging.WARNING if result.is_doubtful else logging.INFO, "%s%s", group.prefix, result.remark)
    return starts


def _run(
    job: Job, sampler: ChainSampler, starts: Mapping[int, Start], checkpoint: Checkpoint | None
) -> Iterator[Progress | EpitkError]:
    """On a cluster, a chain is saved only when it comes back."""
    chains = [(index, number) for index in starts for number in job.chains[index]]
    is_local = not job.compute.cluster
    tasks = (
        ChainTask(
            target=job.fits.targets[index],
            start=starts[index],
            sampler=sampler,
            sampling=job.sampling,
            seed=job.seed,
            label=job.fits.groups[index].label,
            number=number,
            resume=checkpoint.load(unit) if checkpoint else None,
            save=functools.partial(checkpoint.save, unit) if checkpoint and is_local else None,
        )
        for unit, (index, number) in enumerate(chains)
    )
    for unit, result in enumerate(job.compute.map(run_chain, tasks)):
        if checkpoint and not is_local and isinstance(result, Progress):
            checkpoint.save(unit, result)
        yield result


def _warn_of_rejections(prefix: str, target: Target, chains: Sequence[Progress]) -> None:
    counts = [chain.counts for chain in chains if chain.counts[REJECTED]]
    if not counts:
        return
    rejected = sum(int(own[REJECTED]) for own in counts)
    worst = max(counts, key=lambda own: own[REJECTED])
    reason = target.likelihood.why_failed(int(worst[LAST_FAILED_ROW]), int(worst[LAST_CAUSE]))
    is_rare = rejected < 0.1 * sum(len(chain.trace.positions) for chain in chains)
    is_chance = all(target.likelihood.is_chance(int(own[LAST_CAUSE])) for own in counts)
    level = logging.INFO if is_rare and is_chance else logging.WARNING
    log.log(level, "%s%d proposals were rejected because %s", prefix, rejected, reason)


def _on_free_scale(target: Target, start: Start, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the chains' coordinates; and the logarithm of the Jacobian at each position."""
    plain, of_warp = start.plain(positions)
    centred, of_chart = target.centred(plain)
    return centred, of_warp + of_chart


def _table(job: Job, sampler: ChainSampler, index: int, start: Start, chains: Sequence[Progress]) -> Frame:
    target, prefix, sampling = job.fits.targets[index], job.fits.groups[index].prefix, job.sampling
    space = target.space
    _warn_of_rejections(prefix, target, chains)
    each_matrix = zip(*(chain.trace for chain in chains), strict=True)
    kept = Trace(*(np.concatenate([matrix[sampling.warmup :] for matrix in matrices]) for matrices in each_matrix))
    positions, log_jacobian = _on_free_scale(target, start, kept.positions)
    by_chain = (len(chains), sampling.draws, -1)
    values = space.natural(positions).reshape(by_chain)
    judge(space.names, values, kept.stats.reshape(by_chain), sampler, sampling).tell(prefix)

    extras: dict[str, Column] = dict(zip(target.likelihood.extra_names, kept.extras.T, strict=True))
    proposals = None
    if sampling.proposals:
        proposals = Proposals(_on_free_scale(target, start, kept.proposals)[0], kept.stats[:, ACCEPTED])
    lp = kept.stats[:, LOG_DENSITY] - log_jacobian - space.log_slopes(positions).sum(axis=1)  # on the natural scale
    return job.table(index, positions, lp, extras, proposals)


def draw_by_chains(
    job: Job, sampler: ChainSampler, init: Mapping[str, float], checkpoint: Checkpoint | None
) -> Iterator[Frame]:
    fits = job.fits
    build_ahead(log_posterior, scan, bfgs, sampler.kernel)
    if checkpoint:
        options = repr((sampler.kernel.__name__, job.sampling, job.chains, init)).encode()
        groups = [fits.targets[index].fingerprint() + fits.groups[index].label.encode() for index in job.usable]
        checkpoint.claim(job.seed, [options, *groups])
    starts = _starts(job, sampler, init)
    chains: list[Progress]
    for index, chains in job.by_group(list(starts), _run(job, sampler, starts, checkpoint)):
        yield _table(job, sampler, index, starts[index], chains)
    if checkpoint:
        checkpoint.write()
