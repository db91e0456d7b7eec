"""What the kernels of all simulators take and fill."""

from typing import NamedTuple, Protocol

import numpy as np

from epitk.engine.kernel import Floats, Ints, Matrix, kernel
from epitk.simulate.lags.history import LagCode, Looks

# Columns of `Runs.faults`: what went wrong (0 for nothing), when, in which flow or compartment (or -1), and its value.
STATUS, WHEN, WHICH, VALUE = range(4)
FAULT_COLUMNS = 4
# What a table of outcomes says of each value, after `end_time`.
OUTCOMES = ("final", "peak", "peak_time")
FINAL, PEAK, PEAK_TIME = range(3)
END_TIME = 0  # its row in `Runs.out`
# Rows of a list of events, which has a column for each.
EVENT_TIME, EVENT_KIND, FIRST_REPORTED = range(3)


class ReportCode(LagCode, Protocol):
    """The values that a simulator writes."""

    n_reported: int

    def report(self, t: float, p: Floats, y: Floats, out: Floats) -> None: ...


class Runs(NamedTuple):
    given: Matrix  # the given part of p, a row for each run
    states: Matrix  # compartments to start from; without columns, the model's initial values
    numbers: Ints  # each run's number, which picks its random stream
    times: Floats  # the start, the output times, the end
    looks: Looks
    histories: Matrix  # room for a run in each lane
    out: Matrix  # a row for each output column; a column for each run, or each run and time
    faults: Matrix


class Fault(NamedTuple):
    status: int
    when: float
    which: int
    value: float


def faults_of(runs: Runs) -> dict[int, Fault]:
    """By the run's place in the batch."""
    rows = {int(run): runs.faults[run] for run in np.flatnonzero(runs.faults[:, STATUS])}
    return {run: Fault(int(row[STATUS]), row[WHEN], int(row[WHICH]), row[VALUE]) for run, row in rows.items()}


@kernel
def fail(runs: Runs, run: int, status: int, t: float, which: int, value: float) -> None:
    runs.faults[run, STATUS] = status
    runs.faults[run, WHEN] = t
    runs.faults[run, WHICH] = which
    runs.faults[run, VALUE] = value


@kernel
def write_row(code: ReportCode, runs: Runs, run: int, row: int, p: Floats, seen: Floats, reported: Floats) -> None:
    """One row of a series. `seen` is the state as `tally.py` gives it, and `reported` is room."""
    code.report(runs.times[row], p, seen, reported)
    for k in range(code.n_reported):
        runs.out[k, run * len(runs.times) + row] = reported[k]


@kernel
def outcome_row(value: int, part: int) -> int:
    """Where FINAL, PEAK or PEAK_TIME of a value stands in `Runs.out`."""
    return END_TIME + 1 + 3 * value + part


@kernel
def write_outcomes(runs: Runs, run: int, end: float, final: Floats, peak: Floats, peak_time: Floats) -> None:
    runs.out[END_TIME, run] = end
    for k in range(len(peak)):
        runs.out[outcome_row(k, FINAL), run] = final[k]
        runs.out[outcome_row(k, PEAK), run] = peak[k]
        runs.out[outcome_row(k, PEAK_TIME), run] = peak_time[k]
