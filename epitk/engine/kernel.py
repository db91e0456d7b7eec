"""What a kernel is written with. Importing this does not import Numba.

A kernel is a plain function of numbers, arrays and named tuples of those. It may index arrays, take
`len`, `shape` and rows of them, and call other kernels, `math` and the functions below. It may not slice,
allocate or raise, so its machine code needs nothing but the C maths library and loads without Numba.
"""

from collections.abc import Callable
from typing import Annotated, Any, Protocol, TypeVar

import numpy as np

# The annotations of a kernel's arguments tell the compiler their element type and dimensions.
Floats = Annotated[np.ndarray, "float64", 1]
Matrix = Annotated[np.ndarray, "float64", 2]
Ints = Annotated[np.ndarray, "int64", 1]
Indices = Annotated[np.ndarray, "int32", 1]
Words = Annotated[np.ndarray, "uint64", 1]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compiled into each kernel that calls it."""
    function.inline = True  # type: ignore[attr-defined]
    return function


def cold_kernel(function: Function) -> Function:
    """Compiled once and called, because it is large or seldom runs."""
    function.inline = False  # type: ignore[attr-defined]
    return function


def zeros(*shape: int) -> np.ndarray:
    """Floats that live on the stack until the kernel returns. Never call this in a loop."""
    return np.zeros(shape)


def zero_words(*shape: int) -> np.ndarray:
    return np.zeros(shape, np.uint64)


def tail(array: np.ndarray, start: int) -> np.ndarray:
    return array[start:]


@kernel
def copy(source: Floats, target: Floats, size: int) -> None:
    for i in range(size):
        target[i] = source[i]


class Callback(Protocol):
    """Another kernel with its arguments bound. A sampler calls its log density through one."""

    def call(self) -> float: ...


class Code(Protocol):
    """The generated part: a model's sizes, tables and expressions. A program holds those that its kernel uses.

    Each function takes the time, the parameter vector `p` and what else it reads, and fills `out`.
    """

    n_slots: int  # the length of p
    n_given: int  # how many of those the caller gives; `prepare` computes the rest
    n_inputs: int
    n_compartments: int
    n_flows: int
    n_states: int  # compartments, then the running counts of the flows that are needed
    n_estimated: int  # these parameters follow the inputs in p
    n_directions: int  # n_estimated when sensitivities are carried, otherwise 0
    n_timed: int  # expressions that depend on t itself
    n_reported: int
    n_observed: int
    method: int  # of stochastic simulation; as a constant, it lets the others be compiled away
    tracks_peaks: int
    has_lanes: int
    sources: Ints  # the compartment that each flow leaves, or -1
    targets: Ints
    last_exits: Ints  # the last flow out of each compartment, or -1
    influential: Ints  # whether any rate depends on each compartment
    counted: Ints  # where in the state each flow is counted, or -1

    def prepare(self, t: float, p: Floats, out: Floats) -> None: ...
    def initial(self, t: float, p: Floats, out: Floats) -> None: ...
    def rates(self, t: float, p: Floats, y: Floats, out: Floats) -> None: ...
    def derivative(self, t: float, p: Floats, y: Floats, out: Floats) -> None: ...
    def timed_bounds(self, t: float, p: Floats, y: Floats, until: Floats, out: Floats) -> None: ...
    def rate_bounds(self, t: float, p: Floats, low: Floats, high: Floats, until: Floats, out: Floats) -> None: ...
    def report(self, t: float, p: Floats, y: Floats, out: Floats) -> None: ...
    def trend(self, t: float, p: Floats, y: Floats, slope: Floats, out: Floats) -> None: ...
    def prior(self, t: float, p: Floats, position: Floats, out: Floats) -> None: ...
    def likelihood(self, t: float, p: Floats, y: Floats, observed: Floats, out: Floats) -> None: ...
