"""What a kernel is written with. Importing this does not import Numba.

A kernel is a plain function of numbers, arrays and named tuples of those. It may index arrays, take
`len`, `shape` and rows of them, and call other kernels, `math` and the functions below. It may not slice,
allocate or raise, so its machine code needs nothing but the C maths library and loads without Numba.
Nor may an index be negative. With EPITK_CHECK_INDICES=1 every index is checked.
"""

import os
from collections.abc import Callable
from enum import Enum, auto
from typing import Annotated, Any, Protocol, TypeVar

import numpy as np

# The annotations of a kernel's arguments tell the compiler their element type and dimensions.
Floats = Annotated[np.ndarray, "float64", 1]
Matrix = Annotated[np.ndarray, "float64", 2]
Ints = Annotated[np.ndarray, "int64", 1]
Indices = Annotated[np.ndarray, "int32", 1]
Words = Annotated[np.ndarray, "uint64", 1]
WordMatrix = Annotated[np.ndarray, "uint64", 2]

Function = TypeVar("Function", bound=Callable[..., Any])


class Inlining(Enum):
    MACHINE_CODE = auto()
    NEVER = auto()
    SOURCE = auto()


def _marked(function: Function, inlining: Inlining) -> Function:
    function.inlining = inlining  # type: ignore[attr-defined]
    return function


def kernel(function: Function) -> Function:
    """Compiled into each kernel that calls it."""
    return _marked(function, Inlining.MACHINE_CODE)


def cold_kernel(function: Function) -> Function:
    """Compiled once and called, because it is large or seldom runs."""
    return _marked(function, Inlining.NEVER)


def optional_kernel(function: Function) -> Function:
    """Only a program that `needs_optional` calls it. Any other gets a build without it, which takes half the time."""
    function.is_optional = True  # type: ignore[attr-defined]
    return cold_kernel(function)


def workspace(function: Function) -> Function:
    """A constructor that returns arrays from `zeros`. They live until its caller returns."""
    return _marked(function, Inlining.SOURCE)


def is_kernel(value: object) -> bool:
    return isinstance(getattr(value, "inlining", None), Inlining)


def checks_indices() -> bool:
    return os.environ.get("EPITK_CHECK_INDICES", "0") not in ("", "0")


def zeros(*shape: int) -> np.ndarray:
    """Floats that live on the stack until the kernel returns. Never call this in a loop."""
    return np.zeros(shape)


def zero_ints(*shape: int) -> np.ndarray:
    return np.zeros(shape, np.int64)


def zero_words(*shape: int) -> np.ndarray:
    return np.zeros(shape, np.uint64)


def tail(array: np.ndarray, start: int) -> np.ndarray:
    return array[start:]


@kernel
def copy(source: Floats, target: Floats, size: int) -> None:
    for i in range(size):
        target[i] = source[i]


@kernel
def fill(target: Floats, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@kernel
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


class Callback(Protocol):
    """Another kernel with its arguments bound. A sampler calls its log density through one."""

    def call(self) -> float: ...


class Code(Protocol):
    """The generated part of a kernel, which a `Program` supplies. Each kernel extends this with what it needs.

    An `int` is a constant to the compiler, so a branch on one costs nothing. `Ints` is a constant table.
    A method is a *hook*: it takes the time, the parameter vector `p` and what else it reads, and fills all of
    `out`, a matrix row by row. It may not write to a place that it reads, unless that is its only output.
    """

    n_slots: int  # the length of p
    n_given: int  # how many of those the caller gives; the rest are computed from them
