"""The runs of a sweep as parameter sets and their outcomes. The design is read from the values themselves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epitk.errors import EpitkError, log
from epitk.tables.frame import Frame, cell_text
from epitk.tables.groups import Group, group_index
from epitk.tables.numbers import numbers


@dataclass(frozen=True)
class Runs:
    points: np.ndarray  # by set and parameter
    outcomes: np.ndarray  # by set, repeat of that set, and cell. A cell is a variable at a time
    times: Frame  # a row for each


@dataclass(frozen=True)
class Design:
    samples: int  # the sets in a block
    order: np.ndarray  # the block of each parameter


def check_run_numbers(groups: Sequence[Group]) -> None:
    """A gap in a group's runs is a loss, unless the groups take turns. Those that start alike are numbered apart."""
    numbered = [np.unique(numbers(group.rows, "run")) for group in groups]
    if (lowest := min(runs[0] for runs in numbered)) > 1:
        log.warning("the runs start at %s; unless one scenario was picked out, a shard is missing", cell_text(lowest))
    for group, runs in zip(groups, numbered, strict=True):
        if (np.diff(runs) == 1).all():
            continue
        every = np.unique(np.concatenate([runs, *(other for other in numbered if other[0] != runs[0])]))
        if (gaps := np.flatnonzero(np.diff(every) != 1)).size:
            first, last = (cell_text(run) for run in (every[gaps[0]] + 1, every[gaps[0] + 1] - 1))
            raise EpitkError(
                f"{group.prefix}runs {first} to {last} are not in the input; is a shard missing, or did they fail?"
            )


def read_runs(rows: Frame, parameters: Sequence[str], variables: Sequence[str], times: Sequence[str]) -> Runs:
    """Rows without a `run` are one each, in their order."""
    numbered = numbers(rows, "run") if "run" in rows else np.arange(len(rows))
    runs, first, run = np.unique(numbered, return_index=True, return_inverse=True)
    time, moments = group_index(rows, times)
    if (np.bincount(run * len(moments) + time, minlength=len(runs) * len(moments)) != 1).any():
        raise EpitkError(
            "each run must have one row, or one for each of the same times; is a shard repeated or cut off? "
            "Give --shard to the simulator, not to epi-sweep: each call numbers its runs from 1"
        )
    outcomes = np.empty((len(runs), len(moments), len(variables)))
    outcomes[run, time] = np.column_stack([numbers(rows, name) for name in variables])
    points = np.column_stack([numbers(rows, name)[first] for name in parameters])
    if not np.isfinite(points).all():
        raise EpitkError(f"`{parameters[int(np.isfinite(points).all(axis=0).argmin())]}` is missing in some runs")
    # Each set is run as often as any other, so a new one begins only at a multiple of that.
    edges = np.flatnonzero(np.r_[True, np.diff(points, axis=0).any(axis=1), True])
    repeats = int(np.gcd.reduce(edges))
    return Runs(
        points=points[::repeats],
        outcomes=outcomes.reshape(len(runs) // repeats, repeats, -1),
        times=rows.select(times).take(moments),
    )


def _order(blocks: np.ndarray) -> np.ndarray | None:
    """The block in which each parameter alone is taken from the last block, if each has just one."""
    first, last, count = blocks[0], blocks[-1], blocks.shape[2]
    order: dict[int, int] = {}
    for k in range(1, len(blocks) - 1):
        changed = np.flatnonzero((blocks[k] != first).any(axis=0)).tolist()
        if len(changed) > 1 or any(j in order or (blocks[k, :, j] != last[:, j]).any() for j in changed):
            return None
        order |= dict.fromkeys(changed, k)
    return np.array([order[j] for j in range(count)]) if len(order) == count else None


def saltelli_design(points: np.ndarray) -> Design | None:
    """If the sets are blocks A, then A with one parameter from B for each, then B.

    The block of a parameter that is not among `points` looks like A. Pairs of such blocks can look like the blocks of
    a design with fewer parameters, so the shortest blocks that fit are the true ones.
    """
    size, count = points.shape
    lengths = np.arange(1, size // (count + 2) + 1)
    for samples in lengths[size % lengths == 0].tolist():
        if (order := _order(points.reshape(-1, samples, count))) is not None:
            return Design(samples, order)
    return None
