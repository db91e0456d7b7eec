"""Time falls into segments, within which no change starts or ends and no input steps."""

from typing import NamedTuple

from epitk.engine.kernel import Code, Floats, Matrix, kernel

# The first slots of p: when this segment began, when the next change comes, and the inputs' values.
SEGMENT, NEXT_CHANGE, FIRST_INPUT = 0, 1, 2


class Inputs(NamedTuple):
    """Row k of `values` holds from `times[k]`. The last time is infinity."""

    times: Floats
    values: Matrix


@kernel
def enter_segment(code: Code, inputs: Inputs, t: float, p: Floats) -> float:
    """Set p for the segment that holds `t`, and give that segment's end."""
    row, after = 0, len(inputs.times) - 1
    while after - row > 1:
        middle = (row + after) >> 1
        if inputs.times[middle] <= t:
            row = middle
        else:
            after = middle
    for k in range(code.n_inputs):
        p[FIRST_INPUT + k] = inputs.values[row, k]
    p[SEGMENT] = t
    code.prepare(t, p, p)
    return min(p[NEXT_CHANGE], inputs.times[after])
