"""The search for the maximum: from each of several starts, and then once more from the best of them."""

import math
from typing import NamedTuple

import numpy as np

from epitk.engine.streams import generator
from epitk.inference.stochastic.iterated import FIRST_PARTICLES, FIRST_WIDTH, Climb, PassSummary
from epitk.inference.stochastic.problem import FilterProblem, ScoredPoint

_EXPLORING = 0.6  # the share of a search's passes
_MOST_POLISHES = 3


class Searched(NamedTuple):
    point: ScoredPoint
    passes: list[PassSummary]


class Summit(NamedTuple):
    point: ScoredPoint
    covariance: np.ndarray  # on the free scale, as iterated filtering has learnt it
    particles: int  # that it needed
    is_level: bool  # whether a further search gained nothing


def agree(problem: FilterProblem, higher: ScoredPoint, lower: ScoredPoint) -> bool:
    """Whether two points are as high as each other, for all that the filters and a likelihood ratio can tell."""
    margin = 1 + 2 * min(math.hypot(higher.se, lower.se), 2)
    return problem.height(higher) - problem.height(lower) <= margin


def _climb_from(problem: FilterProblem, position: np.ndarray, width: float, *words: object) -> Climb:
    covariance = np.diag((width * problem.units) ** 2)
    return Climb(problem, position, covariance, particles=FIRST_PARTICLES, purpose=problem.purpose(*words))


def _finish(climb: Climb, passes: int) -> np.ndarray:
    exploring = int(_EXPLORING * passes)
    climb.explore_with_care(exploring)
    climb.add_particles()
    return climb.settle(passes - exploring)


def _rough_loglik(problem: FilterProblem, position: np.ndarray, *words: object) -> float:
    climb = _climb_from(problem, position, FIRST_WIDTH, "glance", *words)
    climb.explore(1)
    return climb.passes[0].loglik


def _outset(problem: FilterProblem, number: int) -> np.ndarray:
    """The first is the centre. The others lie as far from it as they can without falling far below it."""
    centre = problem.centre()
    if number == 1:
        return centre
    rng = generator(*problem.purpose("outset", number))
    at_centre = _rough_loglik(problem, centre, number)
    for k, spread in enumerate(0.6 ** np.arange(7)):
        position = centre + spread * problem.units * rng.normal(size=len(centre))
        if _rough_loglik(problem, position, number, k) > at_centre - max(30, 0.015 * abs(at_centre)):
            break
    return position


def search_from(unit: tuple[FilterProblem, int]) -> Searched:
    """The start of that number."""
    problem, number = unit
    filtering = problem.filtering
    climb = _climb_from(problem, _outset(problem, number), FIRST_WIDTH, "search", number)
    position = _finish(climb, filtering.iterations)
    return Searched(problem.point(position, "end", number, particles=climb.particles), climb.passes)


def polish(unit: tuple[FilterProblem, ScoredPoint]) -> Summit:
    """From the best end of a search, and again for as long as that gains."""
    problem, best = unit
    filtering = problem.filtering
    for attempt in range(_MOST_POLISHES):
        climb = _climb_from(problem, problem.position(best.values), FIRST_WIDTH / 3, "polish", attempt)
        position = _finish(climb, math.ceil(2 * filtering.iterations / 3))
        found = problem.point(position, "polished", attempt, particles=climb.particles)
        is_level = agree(problem, found, best)
        # The best of several is partly luck, so it keeps its place only by more than the error.
        if not problem.height(found) < problem.height(best) - math.hypot(found.se, best.se):
            best = found
        if is_level:
            break
    return Summit(best, climb.covariance, climb.particles, is_level)
