"""The density of the shared parameters alone, with the groups' own integrated out by Laplace's method.

That is the joint density at the groups' tops, less half the logarithm of the determinant of their curvature there. It
is computed in the chart, where the curvature is near 1 whatever the scales, even as a prior's width falls to 0.
"""

import math
from typing import NamedTuple

import numpy as np

from epitk.engine import native
from epitk.inference.density import Density, Point, value_at
from epitk.inference.optimise.modes import curvature
from epitk.inference.posterior import Weights
from epitk.inference.sharing.joint import JointTarget

_STEP = 0.05  # for the curvature, in the chart's units
_NUDGE = 0.01  # for the slope of its determinant, in a shared parameter's scale
_NEAR = 0.03  # within this much of that scale, the logarithm of the determinant is taken to be a line
_HOPELESS = 10.0  # this far below the best, a climb does not need that slope
_FLATTEST = 0.01  # a direction that bends less, such as one that runs into a bound, counts as bending this much
_AT_THE_TOP = 1e-9
_MOST_STEPS = 60


class Bend(NamedTuple):
    """How all groups' densities curve at a position."""

    covariances: np.ndarray  # the inverse of each group's curvature, padded to the size of the largest
    log_determinant: float  # of all the curvatures


class _Tangent(NamedTuple):
    shared: np.ndarray
    bend: Bend
    slopes: np.ndarray  # of the logarithm of the determinant


class Marginal:
    """For one thread."""

    def __init__(self, target: JointTarget, weights: Weights, near: np.ndarray) -> None:
        self.shared, self.joint = target.shared, target.density(weights, gradient=True)
        sizes = np.diff(target.edges)
        self._is_real = np.arange(sizes.max()) < sizes[:, None]  # a row for each group
        self._last, self._best = near.copy(), -math.inf
        self._tangent: _Tangent | None = None
        bends = np.abs(np.diag(curvature(target, self.joint, near)))[: self.shared]
        is_logarithmic = target.space.is_logarithmic[: self.shared]
        # About as far as each can move at no great loss.
        self.scales = 1 / np.sqrt(np.maximum(bends, np.where(is_logarithmic | (bends == 0), 1.0, 0.0)))

    def density(self, is_exact: bool) -> Density:
        """Otherwise it is off by up to about 0.001, and far quicker for the many climbs of a profile."""
        point = Point(np.zeros(self.shared), np.zeros(self.shared), self.joint.point.extra, self.joint.point.notes)
        return Density(native.InPython(lambda: self._evaluate(point, 0.0 if is_exact else _NEAR)), point)

    def _own_slopes(self, position: np.ndarray) -> np.ndarray:
        """A row for each group; NaN where the density cannot be computed."""
        slopes = np.zeros(self._is_real.shape)
        is_possible = value_at(self.joint, position) > -math.inf
        slopes[self._is_real] = self.joint.point.gradient[self.shared :] if is_possible else np.nan
        return slopes

    def _in_whole(self, by_group: np.ndarray) -> np.ndarray:
        return np.r_[np.zeros(self.shared), by_group[self._is_real]]

    def _bend(self, position: np.ndarray) -> Bend | None:
        """The groups are independent, so one step of them all measures a row of each one's curvature."""
        width = self._is_real.shape[1]
        rows = []
        for axis in np.eye(width):
            step = self._in_whole(np.broadcast_to(_STEP * axis, self._is_real.shape))
            rows.append((self._own_slopes(position - step) - self._own_slopes(position + step)) / (2 * _STEP))
        padding = np.where(self._is_real[:, None], 0.0, np.eye(width))  # which leaves each determinant as it is
        curvatures = np.stack(rows, axis=1) + padding
        if not np.isfinite(curvatures).all():
            return None
        sizes, axes = np.linalg.eigh((curvatures + curvatures.transpose(0, 2, 1)) / 2)
        sizes = np.maximum(np.abs(sizes), _FLATTEST)
        return Bend((axes / sizes[:, None]) @ axes.transpose(0, 2, 1), float(np.log(sizes).sum()))

    def _newton_step(self, position: np.ndarray, bend: Bend) -> tuple[np.ndarray, float]:
        """And twice the gain that it promises."""
        slopes = self._own_slopes(position)
        steps = np.einsum("gij,gj->gi", bend.covariances, slopes)
        return self._in_whole(steps), float((steps * slopes).sum())

    def top(self, shared: np.ndarray, known: Bend | None = None) -> tuple[np.ndarray, Bend | None]:
        """The position at which each group is at its highest, given `shared`."""
        guesses = (np.r_[shared, own] for own in (self._last[self.shared :], np.zeros(len(self._last) - self.shared)))
        position = max(guesses, key=lambda guess: value_at(self.joint, guess))
        height = value_at(self.joint, position)
        for _ in range(_MOST_STEPS):
            if height == -math.inf or not (bend := known or self._bend(position)):
                return position, None
            step, promise = self._newton_step(position, bend)
            while promise > _AT_THE_TOP and not (reached := value_at(self.joint, position + step)) > height:
                step, promise = step / 4, promise / 4
            if not promise > _AT_THE_TOP:
                break
            position, height = position + step, reached
        self._last = position
        return position, bend

    def followed(self, top: np.ndarray, bend: Bend, k: int, distance: float) -> np.ndarray:
        """Where `top` goes, to first order, as shared parameter k moves."""
        moved = top.copy()
        moved[k] += distance
        return moved + self._newton_step(moved, bend)[0] - self._newton_step(top, bend)[0]

    def _tangent_at(self, top: np.ndarray, bend: Bend) -> _Tangent:
        slopes = np.zeros(self.shared)
        for k, nudge in enumerate(_NUDGE * self.scales):
            nearby = self._bend(self.followed(top, bend, k, nudge))
            slopes[k] = (nearby.log_determinant - bend.log_determinant) / nudge if nearby else 0.0
        return _Tangent(top[: self.shared], bend, slopes)

    def _evaluate(self, point: Point, near: float) -> float:
        """A line search ends in tiny steps. On a tangent they are cheap, and see no rounding in the determinant."""
        tangent = self._tangent
        if tangent and (np.abs(point.position - tangent.shared) > near * self.scales).any():
            tangent = None
        top, bend = self.top(point.position, tangent.bend if tangent else None)
        if not bend:
            return -math.inf
        height = value_at(self.joint, top)
        point.gradient[:] = self.joint.point.gradient[: self.shared]  # at a top, the groups' own moves add nothing
        value = height - 0.5 * bend.log_determinant
        if value < self._best - _HOPELESS and not tangent:
            return value
        self._best = max(self._best, value)
        self._tangent = tangent or self._tangent_at(top, bend)
        point.gradient[:] -= 0.5 * self._tangent.slopes
        return value - 0.5 * float(self._tangent.slopes @ (point.position - self._tangent.shared))
