"""Convergence diagnostics of Markov chains, after Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

Each function takes an array of chains by draws.
"""

import functools
import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np


class Diagnosis(NamedTuple):
    mcse: float
    ess_bulk: float
    ess_tail: float
    rhat: float


def _split(chains: np.ndarray) -> np.ndarray:
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


@functools.lru_cache(4)
def _normal_scores(count: int) -> np.ndarray:
    """For each rank from 1 in halves, since tied values share their mean rank."""
    quantile = NormalDist().inv_cdf
    return np.array([quantile((twice / 2 - 3 / 8) / (count + 1 / 4)) for twice in range(2, 2 * count + 1)])


def _rank_normalised(chains: np.ndarray) -> np.ndarray:
    _, place, ties = np.unique(chains.ravel(), return_inverse=True, return_counts=True)
    twice_mean_rank = 2 * np.cumsum(ties) - ties + 1
    return _normal_scores(chains.size)[twice_mean_rank - 2][place].reshape(chains.shape)


def _rhat(chains: np.ndarray) -> float:
    n, within = chains.shape[1], chains.var(axis=1, ddof=1).mean()
    return math.sqrt((n - 1) / n + chains.mean(axis=1).var(ddof=1) / within) if within > 0 else math.inf


def effective_size(chains: np.ndarray) -> float:
    """The autocorrelations are summed by Geyer's initial monotone sequence."""
    n = chains.shape[1]
    if np.ptp(chains) == 0:
        return float(chains.size)
    spectrum = np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 1 << (2 * n).bit_length())
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :n].mean(axis=0) / n
    within = covariance[0] * n / (n - 1)
    overall = covariance[0] + chains.mean(axis=1).var(ddof=1)
    rho = 1 - (within - covariance) / overall
    rho[0] = 1
    pairs = rho[: 2 * max(1, (n - 1) // 2)].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else len(pairs) - 1
    leftover = rho[2 * last] if pairs[last] >= 0 else max(rho[2 * last], 0)
    autocorrelation_time = -1 + 2 * np.minimum.accumulate(pairs[:last]).sum() + leftover
    return chains.size / max(autocorrelation_time, 1 / math.log10(chains.size))


def batch_means_error(chains: np.ndarray) -> float:
    """The standard error of the mean, from batches of floor(sqrt(n)) draws within each chain."""
    size = math.isqrt(chains.shape[1])
    means = chains[:, : chains.shape[1] // size * size].reshape(-1, size).mean(axis=1)
    return means.std(ddof=1) / math.sqrt(len(means)) if len(means) > 1 else math.nan


def diagnose(chains: np.ndarray) -> Diagnosis:
    if chains.shape[1] < 4 or not np.isfinite(chains).all() or np.ptp(chains) == 0:
        return Diagnosis(math.nan, math.nan, math.nan, math.nan)
    halves = _split(chains)
    ranked, folded = _rank_normalised(halves), _rank_normalised(np.abs(halves - np.median(halves)))
    tail = min(effective_size(1.0 * (halves <= edge)) for edge in np.quantile(chains, [0.05, 0.95]))
    with np.errstate(all="ignore"):
        mcse = chains.std(ddof=1) / math.sqrt(effective_size(halves / np.abs(halves).max()))
    rhat = max(_rhat(ranked), _rhat(folded) if np.ptp(folded) else 0)
    return Diagnosis(mcse=mcse, ess_bulk=effective_size(ranked), ess_tail=tail, rhat=rhat)
