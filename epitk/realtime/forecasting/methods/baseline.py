"""No change, as the forecast hubs' baseline has it."""

import numpy as np

from epitk.realtime.forecasting.known import Known
from epitk.realtime.forecasting.method import Method, Task


def _changes(task: Task) -> np.ndarray:
    return np.zeros((*task.weeks.counts.shape, task.horizons))


def _draws(known: Known, rows: int, runs: int, rng: np.random.Generator) -> np.ndarray:
    """The last count as published, and then a random walk of the place's past changes, of either sign."""
    draws = np.zeros((len(known.places), runs, rows))
    for own, counts in zip(draws, known.published, strict=True):
        seen = np.flatnonzero(counts >= 0)
        if not len(seen):
            continue
        changes = np.diff(counts[seen])[np.diff(seen) == 1]
        steps = np.quantile(np.r_[changes, -changes] if len(changes) else [0], (np.arange(runs) + 0.5) / runs)
        stale = len(counts) - 1 - seen[-1]  # the rows since the last count, over which the walk goes too
        shuffled = rng.permuted(np.tile(steps, (stale + rows, 1)), axis=1)  # by row and run
        walks = np.cumsum(shuffled, axis=0)[-rows:]
        own[:] = counts[seen[-1]] + (walks.T - np.median(walks, axis=1))
    return np.maximum(draws, 0)


METHOD = Method(changes=_changes, standing=0.25, draws=_draws)
