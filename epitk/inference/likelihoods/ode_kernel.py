"""The log-likelihood along a model's deterministic path, with its gradient by forward sensitivities."""

import math
from typing import NamedTuple, Protocol

from epitk.engine.kernel import Floats, Matrix, copy, fill, kernel, workspace, zeros
from epitk.engine.memory import CULPRITS, memory_of
from epitk.engine.tape import LOOKS_DONE
from epitk.engine.timeline import Inputs
from epitk.inference.density import FAILED_ROW, FAILURE_CAUSE, FAILURES, ROUGHNESS
from epitk.inference.likelihoods.interface import Evaluation
from epitk.inference.likelihoods.observations import (
    FIRST_SLOPE,
    ROW_LOGLIK,
    ObservationCode,
    Series,
    is_possible_start,
    keep_terms,
    new_row_terms,
    restart_before,
    set_parameters,
)
from epitk.simulate.lags.history import Looks, seen_size
from epitk.simulate.ode.integrator import begin, state_at
from epitk.simulate.ode.state import (
    EVENTS_FAILED,
    FINE,
    TAPE_FULL,
    OdeCode,
    OdeState,
    Solver,
    equations,
    loosened,
    new_ode_state,
)
from epitk.simulate.tally import look_at, tally_size

# How `add_rows` ends.
ALL_ADDED, IMPOSSIBLE, PAUSED = range(3)
# Places in `Pass.progress`.
NEXT_LOOK, LAST_ROW, IS_PAUSED, TOTAL = range(4)
PROGRESS_SIZE = 4


class OdeLikelihoodCode(OdeCode, ObservationCode, Protocol):
    pass


class Squares(NamedTuple):
    """For least squares, whose terms are minus half the squared errors."""

    terms: int  # 0 for a likelihood proper
    floor: float  # keeps a perfect fit finite


class Course(NamedTuple):
    """How a run goes and what it is held against. With restarts, each look is a row."""

    solver: Solver
    inputs: Inputs
    series: Series
    looks: Looks
    history: Matrix
    all_seen: Matrix  # room for what each row saw, if the gradient is taken backwards
    squares: Squares
    given: Floats


class Pass(NamedTuple):
    """One pass along the course."""

    ode: OdeState
    tally: Floats
    progress: Floats
    y: Floats
    seen: Floats
    row_terms: Floats


@workspace
def new_pass(code: OdeLikelihoodCode) -> Pass:
    return Pass(
        ode=new_ode_state(code),
        tally=zeros(tally_size(code)),
        progress=zeros(PROGRESS_SIZE),
        y=zeros(equations(code)),
        seen=zeros(seen_size(code)),
        row_terms=new_row_terms(code),
    )


@kernel
def at_best_variance(squares: Squares, total: float, gradient: Floats) -> float:
    """For least squares: from minus half the sum to the normal log-likelihood, at the variance that fits best."""
    if not squares.terms:
        return total
    variance = (squares.floor - 2 * total) / squares.terms
    for j in range(len(gradient)):
        gradient[j] /= variance
    return -0.5 * squares.terms * (math.log(math.tau * variance) + 1)


@kernel
def add_rows(code: OdeLikelihoodCode, course: Course, run: Pass, evaluation: Evaluation) -> int:
    """To the total, from where the pass stands. It pauses if the tape is full."""
    solver = loosened(course.solver, evaluation.notes[ROUGHNESS])
    series, looks, ode, progress = course.series, course.looks, run.ode, run.progress
    times = looks.times
    from_initial_values = zeros(0)  # no compartments to start from
    row = int(progress[LAST_ROW])
    total = progress[TOTAL]
    is_resumed = progress[IS_PAUSED] != 0
    for look in range(int(progress[NEXT_LOOK]), len(times)):
        if series.restart and not restart_before(series, look, ode.p):
            continue
        if code.is_reversed:
            solver.tape[0, LOOKS_DONE] = look
        is_possible = True
        if (series.restart or look == 0) and not is_resumed:
            begin(code, solver, course.inputs, ode, times[max(look - 1, 0)], from_initial_values)
            fill(run.tally, 0.0)
            is_possible = is_possible_start(code, ode.y)
        is_resumed = False
        horizon = times[look if series.restart else len(times) - 1]
        status = state_at(code, solver, course.inputs, ode, times[look], horizon, run.y) if is_possible else FINE
        if code.is_reversed and status == TAPE_FULL:
            progress[NEXT_LOOK] = look
            progress[LAST_ROW] = row
            progress[IS_PAUSED] = 1.0
            progress[TOTAL] = total
            return PAUSED
        if status != FINE:
            evaluation.notes[FAILURES] += 1
            evaluation.notes[FAILURE_CAUSE] = memory_of(code, ode.p)[CULPRITS] if status == EVENTS_FAILED else 0.0
            evaluation.notes[FAILED_ROW] = looks.rows[look] if looks.rows[look] >= 0 else row + 1
            return IMPOSSIBLE
        if not look_at(code, looks, look, ode.p, run.y, run.tally, course.history, run.seen):
            continue
        row = looks.rows[look]
        code.observe(times[look], ode.p, run.seen, series.observed[row], run.row_terms)
        if code.is_reversed:
            copy(run.seen, course.all_seen[row], seen_size(code))
        if len(evaluation.terms):
            keep_terms(code, run.row_terms, evaluation, row)
        if not (is_possible and math.isfinite(run.row_terms[ROW_LOGLIK])):
            evaluation.notes[FAILED_ROW] = row
            return IMPOSSIBLE
        total += run.row_terms[ROW_LOGLIK]
        for j in range(code.n_directions):
            evaluation.gradient[code.varied[j]] += run.row_terms[FIRST_SLOPE + j]
    progress[TOTAL] = total
    return ALL_ADDED


@kernel
def ode_log_likelihood(code: OdeLikelihoodCode, course: Course, evaluation: Evaluation) -> float:
    run = new_pass(code)
    set_parameters(code, course.given, evaluation, run.ode.p)
    fill(evaluation.gradient, 0.0)
    if add_rows(code, course, run, evaluation) == IMPOSSIBLE:
        return -math.inf
    return at_best_variance(course.squares, run.progress[TOTAL], evaluation.gradient)
