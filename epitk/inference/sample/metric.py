"""The covariance that shapes a chain's moves, learnt from a window of its warm-up."""

import numpy as np

_DOUBT = 0.03  # the covariance so far is worth so many draws for each parameter


def _through_shared(covariance: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Two groups vary together only through what they share. Any more that their draws show is noise."""
    if not blocks.any():
        return covariance
    shared = blocks == 0
    pulls = np.linalg.lstsq(covariance[np.ix_(shared, shared)], covariance[shared], rcond=None)[0]
    is_direct = (blocks[:, None] == blocks) | shared | shared[:, None]
    return np.where(is_direct, covariance, covariance[:, shared] @ pulls)


def from_draws(draws: np.ndarray, laplace: np.ndarray, blocks: np.ndarray) -> np.ndarray | None:
    """Shrunk towards the curvature at the mode, which keeps few draws in many dimensions from misleading."""
    shared, *own = np.bincount(blocks)
    count, size = len(draws), shared + max(own, default=0)
    seen = _through_shared(np.atleast_2d(np.cov(draws.T)), blocks)
    # Where the mode's curvature is far wider than the draws, it is wrong and must not swamp them.
    narrow = np.minimum(1, 3 * np.sqrt(np.diag(seen) / np.diag(laplace)))
    if not (narrow > 0).all():
        return None
    worth = 5 + 2 * size  # of the curvature, in draws
    return (count * seen + worth * laplace * np.outer(narrow, narrow)) / (count + worth)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    sizes, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(sizes, 1e-14 * sizes[-1]) ** exponent) @ axes.T


def from_gradients(
    draws: np.ndarray, gradients: np.ndarray, factor: np.ndarray, blocks: np.ndarray
) -> np.ndarray | None:
    """The geometric mean of the draws' covariance and the inverse of their gradients' (as in the sampler nutpie).

    For a normal density the noise of the two cancels, so there may be fewer draws than parameters. Where they say
    nothing, the covariance stays that of `factor`.
    """
    moves = np.linalg.solve(factor, (draws - draws.mean(axis=0)).T).T
    forces = (gradients - gradients.mean(axis=0)) @ factor
    spread, stiffness = moves.std(axis=0), forces.std(axis=0)
    if not ((spread > 0) & (stiffness > 0) & np.isfinite(stiffness)).all():
        return None
    scale = np.sqrt(spread / stiffness)
    doubt = _DOUBT * len(scale) * np.eye(len(scale))
    of_moves, of_forces = (rows.T @ rows + doubt for rows in (moves / scale, forces * scale))
    root, inverse_root = _power(of_forces, 0.5), _power(of_forces, -0.5)
    outer = (factor * scale) @ inverse_root
    return _through_shared(outer @ _power(root @ of_moves @ root, 0.5) @ outer.T, blocks)
