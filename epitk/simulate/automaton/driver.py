"""Runs of the automaton, step by step, and what is kept of each step."""

import math

from epitk.engine.kernel import Floats, Matrix, Words, copy, fill, kernel, tail, zeros
from epitk.engine.random import start_stream
from epitk.engine.timeline import Inputs, enter_segment
from epitk.simulate.automaton.state import (
    END,
    FIRST_MOVE,
    FIRST_STATE,
    N_MOVES,
    N_STATES,
    NO_NODE,
    OUTCOMES,
    ROWS_LOGGED,
    RUN,
    SERIES,
    STEP,
    THIS_RUN,
    THIS_STEP,
    TO_THE_END,
    AutomatonCode,
    Graph,
    I,
    Outbreak,
    People,
    Rules,
    log_event,
    new_outbreak,
)
from epitk.simulate.automaton.step import seed_outbreak, take_step
from epitk.simulate.runs import END_TIME, FINAL, PEAK, PEAK_TIME, Runs, fail, outcome_row

BAD_VALUE, ENDLESS = 1, 2
MAX_STEPS = 5_000_000


@kernel
def _note_outcomes(runs: Runs, outbreak: Outbreak, t: float) -> None:
    run = outbreak.cursor[THIS_RUN]
    runs.out[END_TIME, run] = t
    for state in range(N_STATES):
        count = outbreak.counts[state]
        runs.out[outcome_row(state, FINAL), run] = count
        if outbreak.cursor[THIS_STEP] == 0 or count > runs.out[outcome_row(state, PEAK), run]:
            runs.out[outcome_row(state, PEAK), run] = count
            runs.out[outcome_row(state, PEAK_TIME), run] = t


@kernel
def _log_counts(outbreak: Outbreak) -> None:
    row = outbreak.log[outbreak.cursor[ROWS_LOGGED]]
    row[RUN] = outbreak.cursor[THIS_RUN]
    row[STEP] = outbreak.cursor[THIS_STEP]
    copy(outbreak.counts, tail(row, FIRST_STATE), N_STATES)
    copy(outbreak.moves, tail(row, FIRST_MOVE), N_MOVES)
    fill(outbreak.moves, 0.0)
    outbreak.cursor[ROWS_LOGGED] += 1


@kernel
def _is_over(rules: Rules, people: People, outbreak: Outbreak) -> bool:
    """With nobody ill, a run goes on only to a set end, and only if it has rows to write or immunity to lose."""
    if outbreak.cursor[THIS_STEP] == rules.steps:
        return True
    has_more_to_tell = rules.steps != TO_THE_END and (rules.emit == SERIES or len(people.immune) > 0)
    return outbreak.counts[I] == 0 and not has_more_to_tell


@kernel
def _bad_value(values: Floats) -> int:
    """One that is negative or not finite, or -1."""
    bad = -1
    for k in range(len(values)):
        if not 0 <= values[k] < math.inf:
            bad = k
    return bad


@kernel
def automaton_runs(
    code: AutomatonCode, graph: Graph, rules: Rules, people: People, inputs: Inputs, runs: Runs, key: Words, log: Matrix
) -> float:
    """Gives the number of rows logged, which may be more than the log could hold."""
    outbreak, p, no_tape = new_outbreak(rules, log), zeros(code.n_slots), zeros(0, 0)
    for run in range(len(runs.given)):
        outbreak.cursor[THIS_RUN] = run
        outbreak.cursor[THIS_STEP] = 0
        copy(runs.given[run], p, code.n_given)
        start_stream(outbreak.rng, key, runs.numbers[run])
        seed_outbreak(graph, rules, people, outbreak)
        segment_end = -math.inf
        while True:
            step = outbreak.cursor[THIS_STEP]
            t = runs.times[0] + step * rules.dt
            if rules.emit == OUTCOMES:
                _note_outcomes(runs, outbreak, t)
            elif rules.emit == SERIES and (step % rules.every == 0 or step == rules.steps):
                _log_counts(outbreak)
            if _is_over(rules, people, outbreak):
                break
            just_after = t + 1e-9 * rules.dt  # so that rounding cannot put a change off by a step
            if just_after >= segment_end:
                segment_end = enter_segment(code, inputs, just_after, p, outbreak.counts, outbreak.rng, no_tape)
            code.rule_values(t, p, outbreak.counts, outbreak.values)
            bad = _bad_value(outbreak.values)
            if bad >= 0:
                fail(runs, run, BAD_VALUE, t, bad, outbreak.values[bad])
                break
            if step >= MAX_STEPS:
                fail(runs, run, ENDLESS, t, -1, 0.0)
                break
            outbreak.cursor[THIS_STEP] += 1
            take_step(graph, rules, people, outbreak)
        log_event(outbreak, END, NO_NODE, count=0, exposure=0.0, neighbours=0)
    return outbreak.cursor[ROWS_LOGGED]
