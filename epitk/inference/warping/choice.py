"""Chooses among warps by how nearly normal each makes the density.

Large counts can tie the weeks of a walk to a curve, along which a parameter such as a reporting rate is nearly free.
If the plain warp leaves such a ridge, others are tried that take that parameter as one more scale.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epitk.inference.density import Density, restricted, value_at
from epitk.inference.optimise.modes import curvature, laplace_covariance
from epitk.inference.warping.roles import Block
from epitk.inference.warping.survey import Anchor, Survey, Top
from epitk.inference.warping.warp import Warp

_POWERS, _TRIAL_DRAWS = (0.25, 0.5, 0.75, 1.0), 8
_MOST_LOOSE, _MOST_RIDGES = 8, 2
# Misfits: one that ends the search, and that of a draw which has no density.
_GOOD_ENOUGH, _IMPOSSIBLE = -1.5, 50


class Warped(NamedTuple):
    """A warp, and the normal that the density is like in it."""

    warp: Warp
    mode: np.ndarray
    covariance: np.ndarray
    misfit: float


def _misfit(density: Density, mode: np.ndarray, covariance: np.ndarray, noise: np.ndarray) -> float:
    """How far the gradient is from a normal density's, at draws from that. At 0 it is off by as much as its size."""
    factor, logs = np.linalg.cholesky(covariance), []
    for draw in (*noise[:, : len(mode)], *-noise[:, : len(mode)]):
        is_possible = value_at(density, mode + factor @ draw) > -np.inf
        logs.append(
            np.log(((density.point.gradient @ factor + draw) ** 2).mean() + 0.01) if is_possible else _IMPOSSIBLE
        )
    return float(np.mean(logs))


def _of_block(density: Density, top: Top, block: Block, covariance: np.ndarray, noise: np.ndarray) -> float:
    return _misfit(restricted(density, top.position, block.latent), top.position[block.latent], covariance, noise)


def _best_bends(survey: Survey, top: Top, noise: np.ndarray) -> Warp:
    warp = Warp.about(top.position)
    for block, covariance in zip(survey.blocks, top.covariances, strict=True):
        for places in block.bendable:
            choices = [warp, *(warp.bent(places, power) for power in _POWERS)]
            misfits = [_of_block(one.density(survey.density), top, block, covariance, noise) for one in choices]
            warp = choices[int(np.argmin(misfits))]
    return warp


def _with_another_scale(survey: Survey, top: Top, noise: np.ndarray) -> Survey:
    """In each block, the loose parameter that leaves the rest most nearly normal when it is held."""
    blocks = list(survey.blocks)
    for k, (block, covariance) in enumerate(zip(survey.blocks, top.covariances, strict=True)):
        misfits, precision = {}, np.linalg.inv(covariance)
        for place in block.loose if len(block.loose) <= _MOST_LOOSE else ():
            is_kept = block.latent != place
            narrower = np.linalg.inv(precision[np.ix_(is_kept, is_kept)])
            misfits[place] = _of_block(survey.density, top, block.given(place), narrower, noise)
        blocks[k] = block.given(min(misfits, key=misfits.__getitem__)) if misfits else block
    return replace(survey, blocks=blocks)


def _judged(survey: Survey, anchor: Anchor, bends: Warp, noise: np.ndarray) -> Warped:
    warp = survey.warp(anchor, bends)
    density, mode = warp.density(survey.density), warp.warped(anchor.top.position)
    precision = curvature(survey.target, density, mode)
    for scale, spread in anchor.spreads.items():
        precision[scale], precision[:, scale] = 0.0, 0.0
        precision[scale, scale] = spread**-2
    covariance = laplace_covariance(precision)
    return Warped(warp, mode, covariance, _misfit(density, mode, covariance, noise))


def _candidates(survey: Survey, anchor: Anchor, noise: np.ndarray) -> Iterator[Warped]:
    yield _judged(survey, anchor, _best_bends(survey, anchor.top, noise), noise)
    for _ in range(_MOST_RIDGES):
        if (wider := _with_another_scale(survey, anchor.top, noise)).scales == survey.scales:
            return
        survey, anchor = wider, wider.anchor(anchor.top.position)
        bendable = np.concatenate([np.zeros(0, int), *(places for block in survey.blocks for places in block.bendable)])
        for power in (0.0, 1.0):  # one that suits the top alone may not suit the whole ridge
            yield _judged(survey, anchor, Warp.about(anchor.top.position).bent(bendable, power), noise)


def best_warp(survey: Survey, anchor: Anchor, rng: np.random.Generator) -> Warped:
    tried = []
    for candidate in _candidates(survey, anchor, rng.normal(size=(_TRIAL_DRAWS, len(anchor.top.position)))):
        tried.append(candidate)
        if candidate.misfit < _GOOD_ENOUGH:
            break
    return min(tried, key=lambda candidate: candidate.misfit)
