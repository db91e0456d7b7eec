"""What the kernels of all compartment simulators take and fill."""

from typing import NamedTuple

from epitk.engine.kernel import Code, Floats, Ints, Matrix, kernel

# Columns of `Runs.faults`.
STATUS, WHEN, WHICH, VALUE = range(4)


class Runs(NamedTuple):
    given: Matrix  # the given part of p, a row for each run
    states: Matrix  # compartments to start from; without columns, the model's initial values
    numbers: Ints  # each run's number, which picks its random stream
    times: Floats  # the start, the output times, the end
    out: Matrix  # a row for each output column; a column for each run, or each run and time
    faults: Matrix


@kernel
def record(code: Code, runs: Runs, run: int, row: int, p: Floats, y: Floats, reported: Floats) -> None:
    code.report(runs.times[row], p, y, reported)
    for k in range(code.n_reported):
        runs.out[k, run * len(runs.times) + row] = reported[k]


@kernel
def fail(runs: Runs, run: int, status: int, t: float, which: int, value: float) -> None:
    fault = runs.faults[run]
    fault[STATUS], fault[WHEN], fault[WHICH], fault[VALUE] = status, t, which, value
