"""Runs one chain: a warm-up in windows that learn the posterior's shape, and then the draws."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epitk.engine import native
from epitk.engine.streams import generator, stream_state
from epitk.errors import EpitkError
from epitk.inference.density import (
    FAILED_ROW,
    FAILURE_CAUSE,
    FAILURES,
    ROUGHNESS,
    Density,
    roughly,
    value_at,
    values_at,
)
from epitk.inference.posterior import POSTERIOR
from epitk.inference.sample.chain import (
    FIRST_LOG_STEP,
    LOG_DENSITY,
    MEAN_LOG_STEP,
    MEAN_SHORTFALL,
    ROUNDS,
    SOLVER_ERROR,
    STATE_SIZE,
    STATS_COLUMNS,
    STEP,
    VALUE,
    Chain,
    Pace,
    Trace,
)
from epitk.inference.sample.metric import from_draws, from_gradients
from epitk.inference.sample.options import ChainSampler, Sampling
from epitk.inference.sample.start import Start, first_point
from epitk.inference.target import Target

# Places in `Progress.counts`. The last three are of proposals that could not be computed, after the warm-up.
ROWS_DONE, REJECTED, LAST_FAILED_ROW, LAST_CAUSE = range(4)
_COUNTS_SIZE = 4
# The draws are made in blocks of about this long, so that a checkpoint can be taken. Their length changes no draw.
_BLOCK_SECONDS = 0.3


@dataclass
class Progress:
    """All that a chain has done. Saved and restored, it goes on as if it had never stopped."""

    chain: Chain
    trace: Trace  # the warm-up first
    counts: np.ndarray


@dataclass(frozen=True, kw_only=True)
class ChainTask:
    target: Target
    start: Start
    sampler: ChainSampler
    sampling: Sampling
    seed: int
    label: str
    number: int  # from 1
    resume: Progress | None = None
    save: Callable[[Progress], None] | None = None

    @property
    def moving_at_once(self) -> int:
        return 1 if self.sampling.one_at_a_time else len(self.target.space)


def _restart_tuning(chain: Chain) -> None:
    chain.state[[FIRST_LOG_STEP, MEAN_LOG_STEP]] = math.log(chain.state[STEP])
    chain.state[[ROUNDS, MEAN_SHORTFALL]] = 0


def _first_value(task: ChainTask, density: Density, position: np.ndarray) -> float:
    for _ in range(50):  # a noisy density may be zero by bad luck
        if np.isfinite(value := value_at(density, position)):
            return value
    raise EpitkError(task.target.why_impossible(task.start.plain_position(position)))


def _new_progress(task: ChainTask, rng: np.ndarray, density: Density) -> Progress:
    sampling, size = task.sampling, len(task.target.space)
    scatter = generator(task.seed, "first point", task.label, task.number)
    position = first_point(task.start, density, task.number, scatter)
    state = np.zeros(STATE_SIZE)
    state[VALUE] = _first_value(task, density, position)
    state[STEP] = sampling.scale or task.sampler.first_step(task.moving_at_once)
    chain = Chain(
        position=position.copy(),
        gradient=density.point.gradient.copy(),
        extra=density.point.extra.copy(),
        proposal=position.copy(),
        state=state,
        factor=np.eye(size) if sampling.scale else _mirrored_factor(task.start.covariance),
        rng=rng,
        centre=task.start.modes[0].copy(),
    )
    _restart_tuning(chain)
    rows = sampling.warmup + sampling.draws
    trace = Trace(
        positions=np.zeros((rows, size)),
        gradients=np.zeros((rows, len(chain.gradient))),
        proposals=np.zeros((rows, size)),
        extras=np.zeros((rows, len(chain.extra))),
        stats=np.zeros((rows, STATS_COLUMNS)),
    )
    return Progress(chain, trace, counts=np.zeros(_COUNTS_SIZE, np.int64))


def _windows(sampling: Sampling) -> dict[int, int]:
    """The start of each stretch whose draws set the covariance, by its end. Each is twice as long as the last."""
    if sampling.scale or sampling.warmup < 100:
        return {}
    edges = [sampling.warmup * percent // 100 for percent in (10, 20, 40, 85)]
    return dict(zip(edges[1:], edges, strict=False))


def _mirrored_factor(covariance: np.ndarray) -> np.ndarray:
    lower = np.linalg.cholesky(covariance + 1e-12 * np.diag(np.diag(covariance)))
    return lower + np.tril(lower, -1).T


def _reshape(task: ChainTask, chain: Chain, window: Trace) -> None:
    chain.centre[:] = window.positions.mean(axis=0)
    if len(chain.gradient):
        covariance = from_gradients(window.positions, window.gradients, np.tril(chain.factor), task.target.blocks)
    else:
        covariance = from_draws(window.positions, task.start.covariance, task.target.blocks)
    if covariance is not None:
        with contextlib.suppress(np.linalg.LinAlgError):
            chain.factor[:] = _mirrored_factor(covariance)


def _check_exactly(density: Density, trace: Trace) -> None:
    """Draws that were made at a looser tolerance get their density at the full one."""
    with roughly(density, 0.0):
        exact = values_at(density, trace.positions)
    trace.stats[:, SOLVER_ERROR] = trace.stats[:, LOG_DENSITY] - exact
    trace.stats[:, LOG_DENSITY] = exact


def _warm_up_pace(task: ChainTask) -> Pace:
    sampling, sampler = task.sampling, task.sampler
    thin = sampling.thin or (1 if sampling.proposals else sampler.thin(len(task.target.space)))
    if sampling.scale:
        return Pace(thin, acceptance=0.0)
    return Pace(thin, acceptance=sampling.target_accept or sampler.acceptance(task.moving_at_once))


def run_chain(task: ChainTask) -> Progress:
    sampling, sampler = task.sampling, task.sampler
    rng = task.resume.chain.rng if task.resume else stream_state(task.seed, "chain", task.label, task.number)
    density = task.start.warped(task.target.density(POSTERIOR, sampler.needs_gradient, rng))
    density.point.notes[ROUGHNESS] = task.start.roughness
    progress = task.resume or _new_progress(task, rng, density)
    chain, counts, notes = progress.chain, progress.counts, density.point.notes
    windows, warm_up_pace = _windows(sampling), _warm_up_pace(task)
    rows = sampling.warmup + sampling.draws
    block = 1
    while (done := int(counts[ROWS_DONE])) < rows:
        stop = min(edge for edge in (done + block, *windows, sampling.warmup, rows) if edge > done)
        is_warming_up = done < sampling.warmup
        pace = warm_up_pace if is_warming_up else warm_up_pace._replace(acceptance=0.0)
        trace = Trace(*(matrix[done:stop] for matrix in progress.trace))
        notes[FAILURES] = 0
        began = time.monotonic()
        native.run(sampler.kernel, density, chain, trace, pace, *sampler.arguments(sampling, len(chain.position)))
        rows_a_second = (stop - done) / (time.monotonic() - began + 1e-9)
        block = min(4 * block, max(1, int(_BLOCK_SECONDS * rows_a_second)))

        if pace.acceptance and (stop in windows or stop == sampling.warmup):
            chain.state[STEP] = math.exp(chain.state[MEAN_LOG_STEP])
            _restart_tuning(chain)
        if stop in windows:
            _reshape(task, chain, Trace(*(matrix[windows[stop] : stop] for matrix in progress.trace)))
        if notes[FAILURES] and not is_warming_up:
            counts[REJECTED] += notes[FAILURES]
            counts[LAST_FAILED_ROW] = notes[FAILED_ROW]
            counts[LAST_CAUSE] = notes[FAILURE_CAUSE]
        if task.start.roughness and not is_warming_up:
            _check_exactly(density, trace)
        counts[ROWS_DONE] = stop
        if task.save:
            task.save(progress)
    return progress
