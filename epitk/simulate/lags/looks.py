"""When a run is looked at: its rows, the starts of its windows, and a grid that is fine enough for its delays."""

import math

import numpy as np

from epitk.errors import UsageError
from epitk.simulate.lags.history import FIRST_ARGUMENT, Looks
from epitk.simulate.lags.program import Lags

# A flow that grows at r is out by (r × step)² / 12 after a delay: under 0.1% at this product.
_GROWTH_A_STEP = 0.1
_LEAST_STEPS_A_ROW = 4
# A fast flow elsewhere in a model may not make the grid finer than this.
_NODES_FOR_SPEED = 20_000
MAX_CELLS = 100_000_000


def grid_step(lags: Lags, times: np.ndarray, speed: float, most_a_row: float = math.inf, unit: float = 0.0) -> float:
    """For rows at `times`, in a model whose fastest change per head is `speed`. It is a multiple of any `unit`.

    It divides the usual gap between rows, and a whole day if it can, so that all rows share one set of shares.
    """
    gap = float(np.median(np.diff(times))) if len(times) > 1 else 1.0
    for_speed = max(_GROWTH_A_STEP / max(speed, 1e-300), float(np.ptp(times)) / _NODES_FOR_SPEED, gap / most_a_row)
    wanted = min(lags.steps, default=min(for_speed, gap / _LEAST_STEPS_A_ROW))
    if unit:
        for units in range(int(wanted / unit + 1e-9), 1, -1):  # the most that divide the gap
            if abs(math.remainder(gap / (units * unit), 1)) < 1e-6:
                return unit * units
        return unit
    whole = 1.0 if gap.is_integer() and wanted <= 1 else gap
    return whole / math.ceil(whole / wanted - 1e-9)


def _nearest(times: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return np.searchsorted((times[1:] + times[:-1]) / 2, wanted)


def covers(times: np.ndarray, window: float) -> np.ndarray:
    """Whether each row's window lies within the run, which begins at the first."""
    return times - times[0] >= window * (1 - 1e-9)


def _with_rows(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """In order. Times that differ by rounding alone are one, and a row keeps its own."""
    tolerance = 1e-11 * max(float(np.abs(rows).max()), 1.0)
    others = np.sort(others[np.abs(rows[_nearest(rows, others)] - others) > tolerance])
    return np.sort(np.r_[rows, others[np.diff(others, prepend=-np.inf) > tolerance]])


def looks_at_rows(rows: np.ndarray) -> Looks:
    none, no_room = np.zeros(0, np.int64), np.zeros((0, 0))
    return Looks(
        times=rows,
        rows=np.arange(len(rows)),
        is_read=none,
        window_starts=none,
        nodes=none,
        last_nodes=none,
        phases=np.zeros(0),
        step=1.0,
        shares=no_room,
        cached=no_room,
    )


def plan_looks(lags: Lags, rows: np.ndarray, step: float, runs: int = 1) -> tuple[Looks, np.ndarray]:
    """And room for the histories of that many `runs`. It is all for one thread."""
    if not lags.counts:
        return looks_at_rows(rows), np.zeros((runs * len(rows), 0))
    n_nodes = int(np.ptp(rows) / step + 1e-9) + 1 if lags.laws else 1
    if runs * (n_nodes + 2 * len(rows)) * lags.history_width > MAX_CELLS:
        raise UsageError(f"the delays would keep over {MAX_CELLS:,} numbers; use fewer rows, strata or particles")
    grid = rows[0] + step * np.arange(n_nodes)
    starts = np.column_stack([np.r_[rows[0], rows[:-1]] if w is None else rows - w for w in lags.windows])
    is_within = np.column_stack([covers(rows, window or 0.0) for window in lags.windows])
    times = _with_rows(rows, np.r_[grid, np.maximum(starts[is_within], rows[0])])

    of_rows, nodes = _nearest(times, rows), _nearest(times, grid)
    row_numbers, is_read = np.full(len(times), -1), np.zeros(len(times), np.int64)
    row_numbers[of_rows] = np.arange(len(rows))
    is_read[of_rows] = is_read[_nearest(times, starts[is_within])] = 1
    last_nodes = np.searchsorted(nodes, np.arange(len(times)), side="right") - 1
    counts = [len(law.arguments) for law in lags.laws]
    looks = Looks(
        times=times,
        rows=row_numbers,
        is_read=is_read,
        window_starts=np.where(is_within, _nearest(times, starts), -1).ravel(),
        nodes=nodes,
        last_nodes=last_nodes,
        phases=step * ((times - times[nodes[last_nodes]]) / step).round(8),
        step=step,
        shares=np.zeros((len(counts) + sum(counts) + 1, n_nodes)),
        cached=np.full((len(counts), FIRST_ARGUMENT + max(counts, default=0)), np.nan),
    )
    return looks, np.zeros((runs * len(times), lags.history_width))
