"""Vector lanes: one value for each of several runs, computed with one instruction.

In a kernel, arithmetic, comparisons and bit operations work on lanes as they do on NumPy arrays, and
a hook that is given lanes computes in lanes. It is not told their times, which differ.
"""

from typing import Any

import numpy as np

from epitk.engine.kernel import Floats, Matrix, kernel

LANES = 8
ALL_LANES = (1 << LANES) - 1


class _OfLanes(np.ndarray):
    """An element that is read is a value, as in machine code: `total += ...` does not write back to it."""

    def __getitem__(self, index: Any) -> Any:
        picked = super().__getitem__(index)
        return np.array(picked) if picked.ndim == 1 else picked

    def __setitem__(self, index: Any, value: Any) -> None:
        self.view(np.ndarray)[index] = value  # NumPy's own would write to what `__getitem__` gives


def lanes(matrix: np.ndarray) -> np.ndarray:
    """A matrix with `LANES` columns, as a vector whose elements are whole rows."""
    return matrix.view(_OfLanes)


def zero_lanes(*shape: int) -> np.ndarray:
    """Like `zeros`, with lanes for elements."""
    return lanes(np.zeros((*shape, LANES)))


def select(mask: Any, a: Any, b: Any) -> Any:
    """Also for single values, so that one kernel can serve a run alone and runs in lanes."""
    if isinstance(mask, np.ndarray):
        return np.where(mask, a, b)
    return a if mask else b


def square_root(value: Any) -> Any:
    """For lanes or a single value."""
    return np.sqrt(value)


@kernel
def larger(a: Any, b: Any) -> Any:
    return select(a > b, a, b)


@kernel
def smaller(a: Any, b: Any) -> Any:
    return select(a < b, a, b)


@kernel
def to_lane(values: Floats, matrix: Matrix, lane: int) -> None:
    for i in range(len(values)):
        matrix[i, lane] = values[i]


@kernel
def to_all_lanes(values: Floats, matrix: Matrix) -> None:
    for i in range(len(values)):
        for lane in range(LANES):
            matrix[i, lane] = values[i]


@kernel
def from_lane(matrix: Matrix, lane: int, values: Floats) -> None:
    for i in range(len(values)):
        values[i] = matrix[i, lane]


def lane_bits(mask: Any) -> int:
    """A bit for each lane, the first lane's lowest."""
    return int(np.packbits(mask, bitorder="little")[0])


@kernel
def has_lane(bits: int, lane: int) -> bool:
    return (bits >> lane) & 1 == 1


def to_bits(value: Any) -> Any:
    return np.asarray(value, np.float64).view(np.uint64)[()]


def from_bits(word: Any) -> Any:
    return np.asarray(word, np.uint64).view(np.float64)[()]
