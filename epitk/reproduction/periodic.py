"""R0 under rates that repeat (Bacaër and Guernaoui 2006; Wang and Zhao 2008).

It is the number by which all infections must be divided for one period to leave the infected as many as it found them.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from epitk.errors import EpitkError

# From times to F and V at each; the second argument is added to `t` where a rate names it.
Matrices = Callable[[np.ndarray, float], tuple[np.ndarray, np.ndarray]]

_GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_SEARCHED = 65_536  # times in a period at which jumps and sharp bends are looked for
_FEWEST_STEPS, _MOST_STEPS = 256, 20_000
_MOST_CELLS = 4_000_000
_WIDENING = 0.3


def _exponentials(A: np.ndarray) -> np.ndarray:
    """Of a stack of matrices at once, which SciPy's `expm` takes one by one."""
    halvings = max(0, math.ceil(math.log2(np.abs(A).sum(axis=2).max() * 8 + 1e-300)))
    small, eye = A / 2**halvings, np.eye(A.shape[1])
    result = eye
    for k in range(7, 0, -1):  # Taylor's series, by Horner's rule
        result = eye + small @ result / k
    for _ in range(halvings):
        result = result @ result
    return result


def _log_radius(A: np.ndarray, widths: np.ndarray) -> float:
    """Of the matrix that x' = A(t) x multiplies by, from A at two Gauss points of each step (Magnus, fourth order)."""
    early, late = A[0::2] * widths[:, None, None], A[1::2] * widths[:, None, None]
    exponents = (early + late) / 2 + (late @ early - early @ late) * math.sqrt(3) / 12
    shifts = np.diagonal(exponents, axis1=1, axis2=2).max(axis=1)
    steps, scale = _exponentials(exponents - shifts[:, None, None] * np.eye(A.shape[1])), shifts.sum()
    while len(steps) > 1:  # multiply them in pairs, with their sizes kept apart so that none overflows
        sizes = np.abs(steps).max(axis=(1, 2))
        steps = steps / sizes[:, None, None]
        scale += np.log(sizes).sum()
        paired = len(steps) // 2 * 2
        steps = np.concatenate([steps[1:paired:2] @ steps[0:paired:2], steps[paired:]])
    return float(scale + np.log(np.abs(np.linalg.eigvals(steps[0])).max()))


def sharp_times(waves: Callable[[np.ndarray], np.ndarray], start: float, period: float) -> np.ndarray:
    """Close times wherever one of the `waves`, a column each, bends too fast for an ordinary step."""
    grid = np.linspace(start, start + period, _SEARCHED + 1)
    values = waves(grid)
    bends = np.flatnonzero((np.abs(np.diff(values, 2, axis=0)) > 1e-6 * np.abs(values).mean(axis=0)).any(axis=1))
    return grid[np.union1d(bends // 8, bends // 8 + 1) * 8]


def jump_times(outcomes: Callable[[np.ndarray], np.ndarray], start: float, period: float) -> np.ndarray:
    """Where any of the switches, a column each of `outcomes`, flips."""
    grid = np.linspace(start, start + period, _SEARCHED + 1)
    found = outcomes(grid)
    cells, which = np.nonzero(found[1:] != found[:-1])
    low, high = grid[cells], grid[cells + 1]
    for _ in range(25 if len(cells) else 0):
        middle = (low + high) / 2
        is_before = outcomes(middle)[np.arange(len(cells)), which] == found[cells, which]
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return high


class Cycle:
    """F and V over one period, in steps that end at every jump."""

    def __init__(self, matrices: Matrices, start: float, period: float, jumps: Sequence[float] | np.ndarray) -> None:
        self.period, steps = period, _FEWEST_STEPS
        for _ in range(2):  # the first pass finds how fast the rates are
            edges = np.union1d(np.linspace(start, start + period, steps + 1), np.clip(jumps, start, start + period))
            self.widths = np.diff(edges)
            times = (edges[:-1, None] + self.widths[:, None] * _GAUSS).ravel()
            self.F, self.V = matrices(times, 0.0)
            fastest = np.nan_to_num(np.abs(self.F) + np.abs(self.V), posinf=0).sum(axis=1).max()
            affordable = min(_MOST_STEPS, _MOST_CELLS // self.F[0].size)
            steps = int(max(_FEWEST_STEPS, min(2 * fastest * period, affordable)))
        now, later = np.stack([self.F, self.V]), np.stack(matrices(times, period))
        with np.errstate(all="ignore"):
            self.mismatch = float(np.nan_to_num(np.abs(later - now).sum(axis=1) / np.abs(now).sum(axis=1)).max())
        if self.mismatch > 0.02:
            raise EpitkError(f"--period {period:g}: the rates do not repeat after that time; give their own period")

    def growth_rate(self) -> float:
        is_defined = np.isfinite(self.F).all() and np.isfinite(self.V).all()
        return _log_radius(self.F - self.V, self.widths) / self.period if is_defined else math.nan

    def radius(self, F: np.ndarray, V: np.ndarray) -> float:
        """NaN where infection lasts for ever without F."""
        from scipy.optimize import brentq

        if not (np.isfinite(F).all() and np.isfinite(V).all() and _log_radius(-V, self.widths) < -1e-12):
            return math.nan

        def excess(log_number: float) -> float:
            return _log_radius(F / math.exp(log_number) - V, self.widths)

        mean_F, mean_V = (np.average(M, axis=0, weights=np.repeat(self.widths, 2)) for M in (F, V))
        averaged = np.abs(np.linalg.eigvals(mean_F @ np.linalg.pinv(mean_V))).max()
        if not averaged > 0:
            return 0.0
        low = high = math.log(averaged)  # a bracket is widened from there
        while excess(high + _WIDENING) > 0:
            low = high = high + _WIDENING
        high += _WIDENING
        low -= _WIDENING
        while excess(low) < 0:
            if low < math.log(averaged) - 12:
                return 0.0
            low -= _WIDENING
        return math.exp(brentq(excess, low, high, xtol=1e-10))
