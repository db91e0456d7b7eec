"""The bootstrap filter (Gordon, Salmond and Smith 1993): an unbiased estimate of a stochastic model's likelihood.

Particles move by the model, are weighed by each row of data, and are resampled. With a swarm it is one pass of
iterated filtering, which goes on past a row that no particle can give.
"""

import math
from typing import NamedTuple, Protocol

from epitk.engine.kernel import Callback, Floats, Matrix, copy, kernel, zeros
from epitk.engine.lanes import LANES, from_lane, lanes, to_all_lanes, to_lane
from epitk.engine.memory import FIRST_HELD
from epitk.engine.random import uniform
from epitk.inference.density import FAILED_ROW, FAILURE_CAUSE, FAILURES
from epitk.inference.likelihoods.interface import Evaluation
from epitk.inference.likelihoods.observations import ObservationCode, Series, restart_before, set_parameters
from epitk.inference.likelihoods.particle_moves import move_particles
from epitk.inference.likelihoods.particles import (
    COLLAPSED,
    FIRST_TERM,
    LOG_WEIGHT,
    NEGATIVE_START,
    NO_FAILURE,
    SIMULATION_FAILED,
    Particles,
    is_lost,
    keep_all,
    own_values_of,
    resample,
    start_particles,
    sum_weights,
    tally_of,
    use_own_in_lanes,
    use_own_values,
)
from epitk.inference.likelihoods.swarm import Swarm, SwarmCode, perturb, put_swarm, take_swarm
from epitk.simulate.jumps.state import Jumps, JumpState, new_jump_state
from epitk.simulate.lags.history import Looks, history_of, seen_size
from epitk.simulate.tally import look_at


class FilterCode(SwarmCode, ObservationCode, Protocol):
    n_data: int  # a row of them, and its time
    n_shown: int

    def weigh(self, t: float, p: Floats, seen: Floats, data: Floats, out: Floats) -> None:
        """`observe`, for lanes."""

    def show(self, t: float, p: Floats, seen: Floats, out: Floats) -> None: ...


class Record(NamedTuple):
    """What a filter tells of each row that it reaches."""

    logliks: Floats  # given the rows before
    effective: Floats  # particles
    shown: Matrix  # by each particle, for the `watcher`
    watcher: Callback  # called once a row has been weighed, if the program shows anything


class FilterRun(NamedTuple):
    jumps: Jumps
    series: Series
    looks: Looks
    given: Floats
    particles: Particles
    swarm: Swarm
    record: Record


@kernel
def _give_up(evaluation: Evaluation, row: int, cause: int) -> float:
    if cause != NEGATIVE_START:  # that is a true zero of the likelihood
        evaluation.notes[FAILURES] += 1
    evaluation.notes[FAILED_ROW] = row
    evaluation.notes[FAILURE_CAUSE] = cause
    return -math.inf


@kernel
def _look_at(code: FilterCode, run: FilterRun, state: JumpState, look: int, k: int, seen: Floats) -> None:
    particle, t = run.particles.after[k], run.looks.times[look]
    if code.has_own_delays or code.n_shown:
        use_own_values(code, particle, t, state.p)
    history = history_of(run.looks, run.particles.histories, k)
    is_row = look_at(code, run.looks, look, state.p, particle, tally_of(code, particle), history, seen)
    if is_row and code.n_shown:
        code.show(t, state.p, seen, run.record.shown[k])


@kernel
def _weigh(code: FilterCode, run: FilterRun, state: JumpState, look: int) -> float:
    """Look at each, and at a row weigh it by the data. Gives the highest of the weights, which are logarithms."""
    particles, row = run.particles, run.looks.rows[look]
    highest = -math.inf
    seen = zeros(seen_size(code))  # by one particle
    # For a particle in each lane:
    p = zeros(code.n_slots, LANES)
    data = zeros(code.n_data, LANES)
    terms = zeros(FIRST_TERM + 2 * code.n_observed, LANES)
    all_seen = zeros(seen_size(code), LANES)
    use_own_values(code, particles.after[0], run.looks.times[look], state.p)
    to_all_lanes(state.p, p)
    to_all_lanes(run.series.observed[max(row, 0)], data)
    for lane in range(LANES):
        data[code.n_data - 1, lane] = run.looks.times[look]
    for first in range(0, len(particles.after), LANES):
        count = min(LANES, len(particles.after) - first)
        for lane in range(count):
            _look_at(code, run, state, look, first + lane, seen)
            to_lane(seen, all_seen, lane)
        if row < 0:
            continue
        use_own_in_lanes(code, particles, first, p, all_seen)
        code.weigh(0.0, lanes(p), lanes(all_seen), lanes(data), lanes(terms))
        for lane in range(count):
            own = particles.terms[first + lane]
            from_lane(terms, lane, own)
            if not math.isfinite(own[LOG_WEIGHT]) or is_lost(code, particles.after[first + lane]):
                own[LOG_WEIGHT] = -math.inf
            highest = max(highest, own[LOG_WEIGHT])
    return highest


@kernel
def _next_row(looks: Looks, look: int) -> int:
    while looks.rows[look] < 0:
        look += 1
    return looks.rows[look]


@kernel
def _take_row(code: FilterCode, run: FilterRun, look: int, highest: float) -> None:
    """Once the particles have been weighed."""
    particles, record, row = run.particles, run.record, run.looks.rows[look]
    if highest == -math.inf:
        record.logliks[row], record.effective[row] = -math.inf, 0.0
        keep_all(code, particles)
    else:
        record.logliks[row], record.effective[row] = sum_weights(particles, highest)
        if code.n_shown:
            record.watcher.call()
        resample(code, particles, run.looks, look)
    if code.n_swarming:
        count = len(run.swarm.samples) // len(record.logliks)
        take_swarm(code, particles, run.swarm.samples, row * count, count)


@kernel
def _leave_last_state(code: FilterCode, particles: Particles, extra: Floats) -> None:
    """Of one particle: its compartments, and then what events have set."""
    particle = particles.before[int(uniform(particles.rng) * len(particles.before))]
    if len(extra):
        copy(particle, extra, code.n_compartments)
        for k in range(code.n_held):
            extra[code.n_compartments + k] = own_values_of(code, particle)[FIRST_HELD + k]


@kernel
def filter_log_likelihood(code: FilterCode, run: FilterRun, evaluation: Evaluation) -> float:
    """With restarts, each look is a row."""
    state = new_jump_state(code)
    particles, looks, restarts = run.particles, run.looks, run.series.restart
    set_parameters(code, run.given, evaluation, state.p)
    put_swarm(code, run.swarm, particles)
    total, has_begun = 0.0, False
    for look in range(len(looks.times)):
        if restarts and not restart_before(run.series, look, state.p):
            continue
        t = looks.times[max(look - 1, 0)]
        if code.n_swarming and (not has_begun or looks.rows[look - 1] >= 0):
            perturb(code, run.swarm, run.swarm.row_step if has_begun else run.swarm.first_step, particles, t)
        if restarts or not has_begun:
            failure = start_particles(code, run.jumps, state, particles, t)
            if failure != NO_FAILURE:
                return _give_up(evaluation, look, failure)
        has_begun = True
        if not move_particles(code, run.jumps, state, particles, t, looks.times[look]):
            return _give_up(evaluation, _next_row(looks, look), SIMULATION_FAILED)
        highest = _weigh(code, run, state, look)
        if code.n_lagged and looks.rows[look] < 0:
            keep_all(code, particles)
            continue
        if highest == -math.inf and not code.n_swarming:
            return _give_up(evaluation, looks.rows[look], COLLAPSED)
        _take_row(code, run, look, highest)
        total += run.record.logliks[looks.rows[look]]
    take_swarm(code, particles, run.swarm.positions, 0, len(run.swarm.positions))
    _leave_last_state(code, particles, evaluation.extra)
    return total
