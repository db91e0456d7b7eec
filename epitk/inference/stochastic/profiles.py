"""One side of a parameter's profile: points outward from the maximum, each with a search over the rest."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epitk.inference.stochastic.intervals import cutoff
from epitk.inference.stochastic.iterated import Climb
from epitk.inference.stochastic.problem import FilterProblem, ScoredPoint
from epitk.inference.stochastic.search import Summit

_MOST_STEPS, _MOST_FILLED = 24, 6
_FARTHEST = 8.0  # in the parameter's unit
# The wanted distance between points, and the most, in standard errors.
_SPACING, _WIDEST_GAP = 0.35, 0.7


class Side(NamedTuple):
    problem: FilterProblem
    summit: Summit
    place: int  # of the parameter
    sign: int


class _Walk:
    def __init__(self, side: Side) -> None:
        self.side, self.problem = side, side.problem
        j, whole = side.place, side.summit.covariance
        self.origin = side.problem.position(side.summit.point.values)
        self.free = np.delete(np.arange(len(self.origin)), j)
        self.width = math.sqrt(whole[j, j])  # the parameter's standard error
        self.direction = side.sign * whole[j] / whole[j, j]  # how all follow it, near the top
        with_j_held = whole - np.outer(whole[j], whole[j]) / whole[j, j]
        self.covariance = with_j_held[np.ix_(self.free, self.free)]
        # From a maximum at a bound, the way back to where the search began is all level.
        way_back = max(side.sign * (side.problem.centre() - self.origin)[j], 0.0)
        self.farthest = way_back + _FARTHEST * side.problem.units[j]
        self.found: dict[float, ScoredPoint] = {}  # by distance from the maximum

    def add(self, distance: float, guess: np.ndarray) -> None:
        problem, (_, summit, j, sign) = self.problem, self.side
        words = problem.space.names[j], sign, len(self.found)
        if len(self.free):
            passes = math.ceil(problem.filtering.iterations / 10)
            climb = Climb(
                problem,
                guess,
                self.covariance,
                free=self.free,
                particles=summit.particles,
                purpose=problem.purpose("profile", *words),
            )
            climb.explore(passes)
            guess = np.where(np.arange(len(guess)) == j, guess, climb.settle(2 * passes))
            self.covariance = climb.covariance
        replicates = max(problem.filtering.replicates // (2 if len(self.free) else 1), 2)
        self.found[distance] = problem.point(guess, "point", *words, particles=summit.particles, replicates=replicates)

    def position(self, distance: float) -> np.ndarray:
        return self.problem.position(self.found[distance].values)

    def depths(self) -> tuple[np.ndarray, np.ndarray]:
        """The distances in order, and how far each point lies below the highest."""
        distances = np.sort(list(self.found))
        heights = np.array([self.problem.height(self.found[distance]) for distance in distances])
        return distances, np.nan_to_num(heights.max() - heights, nan=np.inf, posinf=np.inf)

    def last_depth(self) -> float:
        _, depths = self.depths()
        return depths[-1]

    @property
    def noise(self) -> float:
        return float(np.median([min(point.se, 2.0) if point.se >= 0 else 2.0 for point in self.found.values()]))

    @property
    def reach(self) -> float:
        """The depth to go to."""
        return cutoff(self.problem.filtering.level) + 1 + 2 * self.noise

    def has_ended(self) -> bool:
        distances, depths = self.depths()
        if len(distances) > _MOST_STEPS or distances[-1] > self.farthest:
            return True
        return len(depths) > 1 and bool(depths[-2:].min() > self.reach or depths[-1] > 2 * self.reach)

    def go_out(self) -> None:
        distance, step, direction = 0.0, _SPACING * self.width, self.direction
        self.add(0.0, self.origin)
        while not self.has_ended():
            guess = self.position(distance) + step * direction
            distance += step
            self.add(distance, guess)
            depth = self.last_depth()
            if distance > self.width:
                direction = (self.position(distance) - self.origin) / distance
            if depth > max(0.5, 3 * self.noise):
                step = float(np.clip(_SPACING * distance / math.sqrt(2 * depth), step / 2, 2 * step))
            elif len(self.found) > 2:
                step *= 1.4

    def fill_in(self) -> None:
        """Where the profile has fallen faster than the steps allowed for."""
        for _ in range(_MOST_FILLED):
            distances, depths = self.depths()
            errors = np.sqrt(2 * np.minimum(depths, 2 * self.reach))
            matters = (np.diff(depths.clip(0, 1e9)) > 3 * self.noise) & (depths[:-1] < self.reach)
            gaps = np.where(matters, np.diff(errors), 0.0)
            if gaps.max() <= _WIDEST_GAP:
                return
            widest = gaps.argmax()
            inner, outer = distances[widest], distances[widest + 1]
            self.add((inner + outer) / 2, (self.position(inner) + self.position(outer)) / 2)


def walk_side(side: Side) -> list[ScoredPoint]:
    """In order from the maximum."""
    walk = _Walk(side)
    walk.go_out()
    walk.fill_in()
    return [walk.found[distance] for distance in sorted(walk.found)]


def is_whole(side: Side, points: Sequence[ScoredPoint]) -> bool:
    """Whether points from elsewhere go far enough for this level. Those that were filled in may have hidden the end."""
    walk = _Walk(side)
    walk.found = {abs(side.problem.position(one.values) - walk.origin)[side.place]: one for one in points}
    return walk.has_ended() or walk.last_depth() > walk.reach - 0.5
