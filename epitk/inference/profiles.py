"""Profile-likelihood intervals: how far one parameter can go, the others following, before the fit is too poor."""

import math

import numpy as np

from epitk.engine import native
from epitk.inference.bfgs import bfgs
from epitk.inference.density import Density
from epitk.inference.modes import Mode
from epitk.inference.target import value_at

# On the log scale, this far from the estimate is as good as the bound.
FAR = 30.0


class HigherPeak(Exception):
    def __init__(self, mode: Mode) -> None:
        self.mode = mode


class Profile:
    def __init__(self, density: Density, mode: Mode, covariance: np.ndarray, j: int) -> None:
        self.density, self.mode, self.j = density, mode, j
        self.spread, self.ridge = math.sqrt(covariance[j, j]), covariance[j] / covariance[j, j]
        self.inverse = covariance - np.outer(self.ridge, covariance[j])  # that of the others, with j held
        self.inverse[j] = self.inverse[:, j] = 0

    def _depth(self, known: np.ndarray, coordinate: float) -> tuple[float, np.ndarray]:
        """The root of twice the log-likelihood lost, and where. The search starts along the ridge from `known`."""
        along, straight = known + self.ridge * (coordinate - known[self.j]), known.copy()
        straight[self.j] = along[self.j] = coordinate
        position = max(along, straight, key=lambda point: value_at(self.density, point))
        value = native.run(bfgs, self.density, position, self.j, self.inverse.copy(), 1e-6)
        if value > self.mode.value + 1e-2:
            raise HigherPeak(Mode(position, value))
        return math.sqrt(2 * max(self.mode.value - value, 0)), position

    def end(self, side: int, limit: float, logarithmic: bool) -> float:
        """The coordinate on one side at which the depth is `limit`; infinite if it never is."""
        centre = self.mode.position[self.j]
        inner, inner_depth, known = 0.0, 0.0, self.mode.position
        outer, outer_depth, distance = math.inf, math.inf, min(limit * self.spread, 1.0 if logarithmic else math.inf)
        reach = FAR + abs(centre) if logarithmic else 1e9 * (1 + abs(centre))
        for attempt in range(80):
            depth, position = self._depth(known, centre + side * distance)
            if abs(depth - limit) < 2e-4 or outer - inner < 1e-9 * distance:
                break
            if depth < limit:
                inner, inner_depth, known = distance, depth, position
            else:
                outer, outer_depth = distance, depth
            if inner >= reach:
                return side * math.inf
            if outer == math.inf:  # the depth is nearly linear in the distance
                wider = distance * min(2.0, max(1.001, limit / max(depth, 1e-9)))
                distance = min(wider, distance + 3) if logarithmic else wider
            elif outer_depth == math.inf or attempt % 4 == 3:
                distance = (inner + outer) / 2
            else:
                distance = inner + (outer - inner) * (limit - inner_depth) / (outer_depth - inner_depth)
        return centre + side * distance
