"""The first moment at which a locked test flips along a path. Interval bounds let no brief flip go unseen."""

import math
from typing import Any, NamedTuple

from epitk.engine.kernel import Floats, Matrix, kernel, optional_kernel, zeros
from epitk.engine.lanes import larger, smaller
from epitk.engine.memory import LAST_STOP, MemoryCode, memory_of

PATH_TERMS = 5
# Bounds can be too wide to settle anything. After this many tries, a stretch of this share is judged by its end.
_PATIENCE, _COARSE = 600, 1 / 64
# Just past a threshold, rounding can take a sum back over it. So nothing flips for this share of the time after a stop.
_BLIND = 1e-10


class Path(NamedTuple):
    """With a the share of the way from `start` to `end`, and b = 1 - a: d0 + a (d1 + b (d2 + a (d3 + b d4)))."""

    terms: Matrix
    start: float
    end: float


@kernel
def _value(terms: Any, a: float, i: int) -> Any:
    b = 1 - a
    return terms[0, i] + a * (terms[1, i] + b * (terms[2, i] + a * (terms[3, i] + b * terms[4, i])))


@kernel
def _share(path: Path, t: float) -> float:
    return (t - path.start) / (path.end - path.start)


@kernel
def path_at(path: Path, t: float, out: Floats, size: int) -> None:
    a = _share(path, t)
    for i in range(size):
        out[i] = _value(path.terms, a, i)


@kernel
def enclose(code: MemoryCode, terms: Any, first: float, last: float, low: Any, high: Any) -> None:
    """Bounds on each compartment between two shares of the way: the chord, and as far as the path can bend from it."""
    for i in range(code.n_compartments):
        one_end, other_end = _value(terms, first, i), _value(terms, last, i)
        bend = 2 * abs(terms[2, i]) + 4 * abs(terms[3, i]) + 2 * abs(terms[4, i])
        margin = bend * ((last - first) ** 2 / 8)
        low[i] = smaller(one_end, other_end) - margin
        high[i] = larger(one_end, other_end) + margin


@optional_kernel
def first_flip(code: MemoryCode, p: Floats, path: Path) -> float:
    """To the last bit; or infinity. Stretches are halved until the bounds clear them, and then grow again."""
    low, high = zeros(code.n_compartments), zeros(code.n_compartments)
    until, answer = zeros(1), zeros(1)  # hooks take and give arrays
    length = path.end - path.start
    last_stop = memory_of(code, p)[LAST_STOP]
    t = max(path.start, last_stop + _BLIND * max(abs(last_stop), 1.0))  # nothing flips before this
    end = path.end
    width = length  # of the stretch that is tried next
    found = math.inf
    tries = 0
    while t < end:
        ahead = min(t + width, end)
        until[0] = ahead
        width = ahead - t
        enclose(code, path.terms, _share(path, t), _share(path, ahead), low, high)
        code.may_flip(t, p, low, high, until, answer)
        tries += 1
        if answer[0]:
            path_at(path, ahead, low, code.n_compartments)  # as room for the state
            code.flips(ahead, p, low, answer)
            if answer[0]:
                found = end = ahead
            finest = length * (_COARSE if tries > _PATIENCE and not answer[0] else 1e-18)
            if width > finest and t < t + width / 2 < ahead:
                width /= 2
                continue
        t = ahead
        width *= 2
    return found
