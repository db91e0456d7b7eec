"""The search for the maximum: from each of several starts, and then once more from the best of them."""

import math
from typing import NamedTuple

import numpy as np

from epitk.engine.streams import generator
from epitk.inference.stochastic.iterated import FIRST_PARTICLES, FIRST_WIDTH, Climb, Pass
from epitk.inference.stochastic.subject import Point, Subject

_EXPLORING = 0.6  # the share of a search's passes
_MOST_POLISHES = 3


class Searched(NamedTuple):
    point: Point
    passes: list[Pass]


class Summit(NamedTuple):
    point: Point
    covariance: np.ndarray  # on the free scale, as iterated filtering has learnt it
    particles: int  # that it needed
    is_level: bool  # whether a further search gained nothing


def agree(subject: Subject, higher: Point, lower: Point) -> bool:
    """Whether two points are as high as each other, for all that the filters and a likelihood ratio can tell."""
    margin = 1 + 2 * min(math.hypot(higher.se, lower.se), 2)
    return subject.height(higher) - subject.height(lower) <= margin


def _climb_from(subject: Subject, position: np.ndarray, width: float, *words: object) -> Climb:
    covariance = np.diag((width * subject.units) ** 2)
    return Climb(subject, position, covariance, np.arange(len(position)), FIRST_PARTICLES, subject.purpose(*words))


def _finish(climb: Climb, passes: int) -> np.ndarray:
    exploring = int(_EXPLORING * passes)
    climb.explore_with_care(exploring)
    climb.add_particles()
    return climb.settle(passes - exploring)


def _glance(subject: Subject, position: np.ndarray, *words: object) -> float:
    climb = _climb_from(subject, position, FIRST_WIDTH, "glance", *words)
    climb.explore(1)
    return climb.passes[0].loglik


def _outset(subject: Subject, number: int) -> np.ndarray:
    """The first is the centre. The others lie as far from it as they can without falling far below it."""
    centre = subject.centre()
    if number == 1:
        return centre
    rng, at_centre = generator(*subject.purpose("outset", number)), _glance(subject, centre, number)
    for k, spread in enumerate(0.6 ** np.arange(7)):
        position = centre + spread * subject.units * rng.normal(size=len(centre))
        if _glance(subject, position, number, k) > at_centre - max(30, 0.015 * abs(at_centre)):
            break
    return position


def search_from(unit: tuple[Subject, int]) -> Searched:
    """The start of that number."""
    subject, number = unit
    filtering = subject.filtering
    climb = _climb_from(subject, _outset(subject, number), FIRST_WIDTH, "search", number)
    position = _finish(climb, filtering.iterations)
    return Searched(subject.point(position, climb.particles, filtering.replicates, "end", number), climb.passes)


def polish(unit: tuple[Subject, Point]) -> Summit:
    """From the best end of a search, and again for as long as that gains."""
    subject, best = unit
    filtering = subject.filtering
    for attempt in range(_MOST_POLISHES):
        climb = _climb_from(subject, subject.position(best.values), FIRST_WIDTH / 3, "polish", attempt)
        position = _finish(climb, -(-2 * filtering.iterations // 3))
        found = subject.point(position, climb.particles, filtering.replicates, "polished", attempt)
        is_level = agree(subject, found, best)
        # The best of several is partly luck, so it keeps its place only by more than the error.
        if not subject.height(found) < subject.height(best) - math.hypot(found.se, best.se):
            best = found
        if is_level:
            break
    return Summit(best, climb.covariance, climb.particles, is_level)
