"""A log density on the unconstrained scale: all that a sampler or an optimiser knows of a model."""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epitk.engine import native
from epitk.engine.kernel import Callback, Floats, Ints, Matrix, copy, kernel

# Places in `Point.notes`.
LOG_LIKELIHOOD = 0  # of the last point that had one
FAILURES = 1  # how many points could not be computed
FAILED_ROW = 2  # the row of data at which the last point was found impossible
FAILURE_CAUSE = 3  # in the likelihood's own terms
ROUGHNESS = 4  # from the caller: a relative error that will do, if the density can save time by it
NOTES_SIZE = 5


class Point(NamedTuple):
    """What a density's kernel reads and writes."""

    position: Floats
    gradient: Floats  # empty if the density has none
    extra: Floats  # whatever must stay with an accepted point, such as a filter's last state
    notes: Floats


class Density(NamedTuple):
    kernel: Callback
    point: Point


@kernel
def log_density(density: Density, position: Floats) -> float:
    """Minus infinity wherever it cannot be computed. The gradient is left in `density.point`."""
    copy(position, density.point.position, len(position))
    value = density.kernel.call()
    return value if math.isfinite(value) else -math.inf


@kernel
def scan(density: Density, positions: Matrix, out: Floats) -> float:
    for k in range(len(positions)):
        out[k] = log_density(density, positions[k])
    return 0.0


@kernel
def on_a_slice(whole: Density, position: Floats, places: Ints, point: Point) -> float:
    for j in range(len(places)):
        position[places[j]] = point.position[j]
    value = log_density(whole, position)
    for j in range(len(point.gradient)):
        point.gradient[j] = whole.point.gradient[places[j]]
    return value


def restricted(whole: Density, position: np.ndarray, places: np.ndarray) -> Density:
    """As a function of the coordinates at `places`, with the rest held as in `position`."""
    gradient = np.zeros(len(places) if len(whole.point.gradient) else 0)
    point = Point(np.zeros(len(places)), gradient, whole.point.extra, whole.point.notes)
    return Density(native.Bound(on_a_slice, whole, position.copy(), places, point), point)


@contextlib.contextmanager
def roughly(density: Density, roughness: float) -> Iterator[None]:
    before = density.point.notes[ROUGHNESS]
    density.point.notes[ROUGHNESS] = roughness
    try:
        yield
    finally:
        density.point.notes[ROUGHNESS] = before


def values_at(density: Density, positions: np.ndarray) -> np.ndarray:
    values = np.empty(len(positions))
    native.run(scan, density, np.ascontiguousarray(positions), values)
    return values


def value_at(density: Density, position: np.ndarray) -> float:
    """`log_density`, for callers in Python."""
    density.point.position[:] = position
    value = density.kernel.call()
    return value if math.isfinite(value) else -math.inf


def loosest(density: Density, positions: np.ndarray, within: float) -> float:
    """The most roughness that keeps the density `within` so much of its exact value at all `positions`."""
    with roughly(density, 0.0):
        exact = values_at(density, positions)
    positions, exact = positions[np.isfinite(exact)], exact[np.isfinite(exact)]
    if not len(positions):
        return 0.0
    for roughness in (1e-4, 1e-5, 1e-6, 1e-7):
        with roughly(density, roughness):
            if (np.abs(values_at(density, positions) - exact) < within).all():
                return roughness
    return 0.0
