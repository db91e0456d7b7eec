"""Finding the peaks of a log density with no help from the user, and the curvature there."""

from typing import NamedTuple

import numpy as np

from epitk.engine import native
from epitk.errors import EpitkError
from epitk.inference.density import Density, roughly, value_at, values_at
from epitk.inference.differences import curvature_from_values
from epitk.inference.likelihoods.interface import Slopes
from epitk.inference.optimise.bfgs import bfgs
from epitk.inference.optimise.simplex import climb_by_simplex
from epitk.inference.parameters import Space
from epitk.inference.target import Target

# Far from a peak the model is solved to this tolerance, and climbs that then end this near each other are one.
ROUGH, _SAME_PLACE = 1e-5, 0.003
# A coordinate this far from the centre is tried at these distances from that, towards where it is.
_MAY_BE_STUCK, _WAY_BACK = 4, np.linspace(-4, 16, 41)


class Mode(NamedTuple):
    position: np.ndarray
    value: float


class Outset(NamedTuple):
    """What an optimiser has to start from."""

    space: Space
    centre: np.ndarray
    best_tried: np.ndarray
    is_centre_chosen: bool  # by the user, and possible


def climb(
    density: Density, position: np.ndarray, tolerance: float = 1e-9, held: int = -1, inverse: np.ndarray | None = None
) -> Mode:
    """Uphill in every coordinate but `held`. `inverse` is a guess of the inverse negative Hessian."""
    position = np.array(position, float)
    if not len(density.point.gradient):
        position = climb_by_simplex(density, position, held, tolerance)
        return Mode(position, value_at(density, position))
    guess = np.zeros((len(position),) * 2) if inverse is None else inverse.copy()
    return Mode(position, native.run(bfgs, density, position, held, guess, tolerance))


def off_the_bounds(density: Density, centre: np.ndarray, position: np.ndarray, held: int = -1) -> np.ndarray:
    """Near a bound the free scale is flat, and no gradient leads back. So look along the way back instead."""
    for j in np.flatnonzero(np.abs(position - centre) > _MAY_BE_STUCK):
        if j != held:
            line = np.tile(position, (1 + len(_WAY_BACK), 1))  # the first stays where it is
            line[1:, j] = centre[j] + np.sign(position[j] - centre[j]) * _WAY_BACK
            position = line[np.argmax(values_at(density, line))]
    return position


def candidates(space: Space, rng: np.random.Generator, count: int, centre: np.ndarray) -> np.ndarray:
    """`centre`, then points around it at two scales and draws from the priors, in equal shares."""
    spreads = np.resize([1.0, 2.5, 1.0], count)
    points = centre + rng.normal(size=(count, len(space))) * spreads[:, None]
    if space.priors:
        every_third = points[2::3]
        drawn = space.unconstrained(space.draw(rng, len(every_third)))
        # A prior may span hundreds of e-folds, most of which no integrator could follow.
        is_sane = np.isfinite(drawn) & ((np.abs(drawn - centre) < 15) | ~space.is_logarithmic)
        every_third[is_sane] = drawn[is_sane]
    for week, first in space.weeks:  # a walk with a wild step each week is never near a peak
        points[:, week] = centre[week] + (0.0 if first is None else points[:, first] - centre[first])
    points[0] = centre
    return points


def starting_points(
    target: Target, density: Density, rng: np.random.Generator, starts: int, centre: np.ndarray
) -> np.ndarray:
    """The best of many candidates, the centre, and some good ones that lie apart from those."""
    for count in (6 * starts + 6 * len(centre), 3000):  # the second only if none of the first is possible
        points = candidates(target.space, rng, count, centre)
        values = values_at(density, points)
        if np.isfinite(values).any():
            break
    else:
        raise EpitkError(f"found no parameter values that fit at all: {target.why_impossible(centre)}")
    best_first = np.argsort(-values, kind="stable")[: np.isfinite(values).sum()]
    chosen = list(best_first[: (starts + 1) // 2])
    if np.isfinite(values[0]) and 0 not in chosen and len(chosen) < starts:  # the centre
        chosen.append(0)
    good = best_first[: max(len(best_first) // 2, starts)]
    while len(chosen) < min(starts, len(good)):
        distances = np.abs(points[good, None] - points[chosen]).sum(axis=2).min(axis=1)
        chosen.append(good[np.argmax(distances)])
    return points[chosen]


def find_modes(
    target: Target, density: Density, rng: np.random.Generator, starts: int, centre: np.ndarray
) -> list[Mode]:
    """Highest first."""
    is_rough = target.likelihood.slopes == Slopes.EXACT  # differences would magnify the error
    with roughly(density, ROUGH if is_rough else 0.0):
        points = starting_points(target, density, rng, starts, centre)
        if is_rough:
            points = np.array([climb(density, point, ROUGH).position for point in points])
    is_repeat = np.tril(np.abs(points[:, None] - points).max(axis=2) < _SAME_PLACE, -1).any(axis=1)
    return sorted((climb(density, point) for point in points[~is_repeat]), key=lambda mode: -mode.value)


def gradient_at(density: Density, position: np.ndarray) -> np.ndarray:
    is_finite = value_at(density, position) > -np.inf
    return density.point.gradient.copy() if is_finite else np.full(len(position), np.nan)


def _bends(density: Density, position: np.ndarray, j: int, step: float) -> np.ndarray:
    move = np.zeros(len(position))
    move[j] = step
    return (gradient_at(density, position - move) - gradient_at(density, position + move)) / (2 * step)


def curvature(target: Target, density: Density, position: np.ndarray) -> np.ndarray:
    """The negative Hessian, by central differences of the gradient; zero where it cannot be had."""
    slopes = target.likelihood.slopes
    is_smooth = slopes in (Slopes.EXACT, Slopes.SPARED)
    if not is_smooth and target.curvature_steps is None:  # over jumps, only long steps tell the shape
        return curvature_from_values(density, position, drop=0.02 if slopes == Slopes.DIFFERENCES else 2.0)
    matrix = np.zeros((len(position), len(position)))
    share = 1e-4 if slopes == Slopes.EXACT else 5e-3
    for j in range(len(position)):
        step = share * max(1.0, abs(position[j])) if target.curvature_steps is None else target.curvature_steps[j]
        for _ in range(4):
            matrix[j] = _bends(density, position, j, step)
            if abs(matrix[j, j]) * step**2 < 1e-2:  # the step is well within the peak
                break
            step /= 20
    matrix = 0.5 * (matrix + matrix.T)
    return np.where(np.isfinite(matrix), matrix, 0.0)


def across_kinks(density: Density, position: np.ndarray, precision: np.ndarray, free: np.ndarray) -> np.ndarray:
    """`precision`, mended where the top is a corner, as when an event's time lands on a row.

    A short step sees any curvature there, so it is measured over one standard error, which makes two of
    those span the 95% interval as they would on a smooth top.
    """
    precision = precision.copy()
    for j in np.flatnonzero(free).tolist():
        longer = 1e-3 * max(1.0, abs(position[j]))
        is_sharp = precision[j, j] * longer**2 > 1e-4
        is_corner = is_sharp and _bends(density, position, j, longer)[j] < 0.7 * precision[j, j]
        if not is_corner:
            continue
        place_among_free = free[:j].sum()
        for _ in range(8):
            variances = np.diag(laplace_covariance(precision[np.ix_(free, free)]))
            row = _bends(density, position, j, min(np.sqrt(variances[place_among_free]), 1e3 * longer))
            if np.isfinite(row).all():
                precision[j, j] = row[j]
    return precision


def laplace_covariance(precision: np.ndarray) -> np.ndarray:
    """Its inverse, mended where the density is flat or curves the wrong way."""
    diagonal = np.abs(np.diag(precision))
    scale = 1 / np.sqrt(np.where(diagonal > 1e-30, diagonal, 1.0))
    sizes, axes = np.linalg.eigh(precision * np.outer(scale, scale))
    floor = 1e-9 if sizes[0] > 0 else 1e-2
    return (axes / np.maximum(np.abs(sizes), floor)) @ axes.T * np.outer(scale, scale)
