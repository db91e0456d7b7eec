"""The best fit of one target, with its standard errors, its intervals and what is doubtful about it."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from epitk.engine.streams import generator
from epitk.errors import EpitkError, enumerate_names
from epitk.inference.density import LIKELIHOOD, LOG_LIKELIHOOD, Density, Weights
from epitk.inference.evolution import evolve
from epitk.inference.modes import (
    Mode,
    candidates,
    climb,
    curvature,
    find_modes,
    laplace_covariance,
    off_the_bounds,
    starting_points,
)
from epitk.inference.profiles import FAR, HigherPeak, Profile
from epitk.inference.random_search import random_search
from epitk.inference.space import Space
from epitk.inference.target import Target, value_at, values_at

OPTIMIZERS = ("bfgs", "global", "random-search")


@dataclass(frozen=True)
class FitTask:
    target: Target
    weights: Weights
    optimizer: str
    starts: int
    init: Mapping[str, float]
    level: float
    intervals: bool
    seed: int
    label: str


@dataclass(frozen=True)
class Optimum:
    values: np.ndarray
    errors: np.ndarray
    ends: np.ndarray  # the lower ends, then the upper
    loglik: float
    rmse: float
    converged: bool
    doubts: list[str]


def _search(task: FitTask, density: Density) -> Mode:
    space, rng = task.target.space, generator(task.seed, "fit", task.label)
    centre = space.centre()
    if task.init:
        centre = space.unconstrained(
            np.array([task.init.get(n, v) for n, v in zip(space.names, space.natural(centre), strict=True)])
        )
        if not np.isfinite(centre).all():
            raise EpitkError("--init: choose values strictly inside the bounds")
    if task.optimizer == "bfgs":
        alone = task.starts == 1 and task.init and np.isfinite(value_at(density, centre))
        return climb(density, centre) if alone else find_modes(task.target, density, rng, task.starts, centre)[0]
    (first,) = starting_points(task.target, density, rng, 1, centre)
    if task.optimizer == "global":
        found = evolve(density, np.vstack([first, candidates(space, rng, 30 * len(space), centre)]), rng)
    else:
        found = random_search(density, centre if task.init and np.isfinite(value_at(density, centre)) else first, rng)
    return climb(density, found)


def _on_bounds(space: Space, density: Density, mode: Mode) -> np.ndarray:
    """-1 or 1 where the fit is no worse at the lower or upper end of the free scale, and it is not flat throughout."""
    sides = np.zeros(len(space), int)
    for j, (_, has_low, has_high) in enumerate(space.shape):
        for side in [-1, 1][: has_low + has_high]:
            moved = mode.position.copy()
            moved[j] = side * max(FAR, abs(moved[j]) + 1)
            sides[j] += side * (value_at(density, moved) > mode.value - 1e-5)
        if sides[j] and not (has_low and has_high):
            moved[j] = FAR / 3
            sides[j] *= value_at(density, moved) < mode.value - 1e-5
    return sides


def _unidentified(precision: np.ndarray) -> np.ndarray:
    """The parameters that take part in a direction along which the fit does not curve."""
    scale = np.sqrt(np.abs(np.diag(precision)))
    flat = scale < 1e-4
    sizes, axes = np.linalg.eigh(precision / np.outer(scale + flat, scale + flat))
    return flat | (np.abs(axes[:, sizes < 1e-7]) > 0.1).any(axis=1)


def _assess(task: FitTask, density: Density, mode: Mode) -> Optimum:
    space, doubts = task.target.space, []
    names, sides = np.array(space.names), _on_bounds(space, density, mode)
    free, covariance, vague = sides == 0, np.eye(len(space)), np.zeros(len(space), bool)
    if free.any():
        precision = curvature(density, mode.position)[np.ix_(free, free)]
        covariance[np.ix_(free, free)], vague[free] = laplace_covariance(precision), _unidentified(precision)
    value_at(density, mode.position)
    slope, loglik = density.point.gradient * free, float(density.point.notes[LOG_LIKELIHOOD])
    converged = bool(slope @ covariance @ slope < 1e-2)
    ends, open_ended = np.full((2, len(space)), np.nan), np.zeros(len(space), bool)
    limit = NormalDist().inv_cdf((1 + task.level) / 2)
    for j, (_, has_low, has_high) in enumerate(space.shape if task.intervals else ()):
        profile = Profile(density, mode, covariance, j, space.centre())
        ends[:, j] = [
            side * np.inf if side == sides[j] else profile.end(side, limit, has_low or has_high) for side in (-1, 1)
        ]
        open_ended[j] = (
            np.isnan(ends[:, j]).any()
            or np.isinf(ends[:, j]).all()
            or (np.isinf(ends[1, j]) and not (has_low and has_high))
        )
    with np.errstate(all="ignore"):
        values = space.natural(np.where(free, mode.position, sides * np.inf))
        errors = np.sqrt(np.diag(covariance)) * np.exp(space.log_slopes(mode.position))
    if not free.all():
        doubts.append(
            f"{enumerate_names(f'`{n}` = {v:g}' for n, v in zip(names[~free], values[~free], strict=True))} "
            "sits on a bound, so it has no standard error"
        )
    if (vague | open_ended).any():
        doubts.append(
            f"{enumerate_names(f'`{name}`' for name in names[vague | open_ended])}: not identified by these data, "
            "for very different values fit as well; fix one with --set, or observe more"
        )
    if not converged:
        doubts.append("the search did not converge; try more --starts, or --optimizer global")
    bounds, falling = space.natural(ends), np.isinf(space.low) & np.isfinite(space.high)
    rmse = float(task.target.rmse(mode.position[None])[0])
    return Optimum(
        values,
        np.where(free & ~vague, errors, np.nan),
        np.where(falling, bounds[::-1], bounds),
        loglik,
        rmse,
        converged,
        doubts,
    )


def find_optimum(task: FitTask) -> Optimum:
    density = task.target.density(task.weights, gradient=True)
    mode = _search(task, density)
    freed = off_the_bounds(density, task.target.space.centre(), mode.position)
    mode = mode if (freed == mode.position).all() else climb(density, freed)
    for _ in range(20):
        try:
            return _assess(task, density, mode)
        except HigherPeak as higher:
            mode = climb(density, higher.mode.position)
    raise EpitkError("the fit keeps improving as a parameter moves away; bound it with --estimate NAME=LOW..HIGH")


def score_candidates(unit: tuple[Target, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The log-likelihood and the rmse at each position."""
    target, positions = unit
    return values_at(target.density(LIKELIHOOD, gradient=False), positions), target.rmse(positions)
