"""Climbing with no gradient: along each axis, for a density may be flat between its jumps, then by a simplex."""

import numpy as np

from epitk.inference.density import Density, value_at, values_at

_NEAR_AND_FAR = np.array([0.003, 0.03, 0.2, 0.7, 2.0, 5.0])
_CLOSELY = np.geomspace(0.004, 3, 40)
_MOST_FRESH_STARTS = 10


def best_along_axes(density: Density, position: np.ndarray, held: int = -1, closely: bool = False) -> np.ndarray:
    """Moves each coordinate in turn to the highest of a few places, near and far."""
    distances = _CLOSELY if closely else _NEAR_AND_FAR
    moves = np.concatenate([[0.0], distances, -distances])
    for j in range(len(position)):
        if j != held:
            line = position[None].repeat(len(moves), axis=0)
            line[:, j] += moves
            values = values_at(density, line)
            position = line[np.argmax(values)] if values.max() > values[0] + 1e-6 else position
    return position


def climb_by_simplex(density: Density, position: np.ndarray, held: int, tolerance: float) -> np.ndarray:
    """A simplex can collapse before the top, so it starts afresh until that gains nothing."""
    from scipy.optimize import minimize

    free = np.arange(len(position)) != held
    tolerance = max(tolerance, 1e-7)
    height = value_at(density, position)

    def loss(moving: np.ndarray) -> float:
        position[free] = moving
        return min(-value_at(density, position), 1e300)

    if not free.any():
        return position
    for _ in range(_MOST_FRESH_STARTS):
        position = best_along_axes(density, position, held, closely=True).copy()
        corners = position[free] + 0.05 * np.eye(free.sum() + 1, free.sum(), -1)  # here, and a step along each axis
        options = {"initial_simplex": corners, "fatol": tolerance, "xatol": np.inf, "adaptive": free.sum() > 2}
        found = minimize(loss, corners[0], method="Nelder-Mead", options=options)
        position[free] = found.x
        if not -found.fun > height + 10 * tolerance:
            break
        height = -found.fun
    return position
