"""What the automaton's kernel works on, and what it logs."""

from typing import NamedTuple, Protocol

import numpy as np

from epitk.engine.dynamics import ModelCode
from epitk.engine.kernel import Floats, Indices, Ints, Matrix, Words, kernel, workspace, zero_ints, zero_words, zeros
from epitk.engine.random import STREAM_WORDS

STATES = ["S", "I", "R", "D"]
S, I, R, D = range(4)
N_STATES = 4
# What a row of the history says. The first five are moves, each from one state to another.
EVENTS = ["seed", "infection", "recovery", "death", "waning", "escape", "end"]
SEED, INFECTION, RECOVERY, DEATH, WANING, ESCAPE, END = range(7)
STATE_BEFORE = np.array([S, S, I, I, R])
STATE_AFTER = np.array([I, I, R, D, S])
N_MOVES = 5

# What is kept of a run.
OUTCOMES, SERIES, HISTORY = range(3)
# Columns of the log. Every row starts with its run and step. Then, in a history:
RUN, STEP, EVENT, NODE, COUNT, EXPOSURE, NEIGHBOURS, CONTACT_THEN = range(8)
HISTORY_COLUMNS = 8
NO_NODE = -1  # for a row that is about nobody, or about several
# In a series: how many are in each state, and how many made each move since the row before.
FIRST_STATE = 2
FIRST_MOVE = FIRST_STATE + N_STATES
SERIES_COLUMNS = FIRST_MOVE + N_MOVES

# The values of the rule, in the order of `RULE_PARAMETERS`.
LAMBDA, MU, CONTACT, OMEGA, DEATH_AFTER = range(5)
N_VALUES = 5
# Places in `Outbreak.cursor`.
THIS_RUN, THIS_STEP, ROWS_LOGGED = range(3)


TO_THE_END = -1  # of the outbreak, as a number of steps


class AutomatonCode(ModelCode, Protocol):
    def rule_values(self, t: float, p: Floats, y: Floats, out: Floats) -> None: ...


class Graph(NamedTuple):
    size: int
    width: int  # of a grid; 0 for a network
    neighbours: int
    wrap: bool
    starts: Ints  # a network's: node n's contacts are targets[starts[n]:starts[n + 1]]
    targets: Indices
    weights: Floats  # empty if all are 1


class Rules(NamedTuple):
    dt: float
    steps: int  # or TO_THE_END
    every: int  # steps between the rows of a series
    random_intensities: bool
    first: Ints  # the first cases
    random_first: int  # and how many more are chosen at random
    emit: int


class People(NamedTuple):
    """Lists of nodes, too large for the stack.

    `marks` is never cleared. It holds the present run's mark for those who are not susceptible in it. For those
    exposed in the present step it is -1 less their place in `exposed`. All others are susceptible.
    """

    marks: Indices
    ill: Indices
    missed: Indices  # the chances to recover that each of the ill has missed
    exposed: Indices
    exposures: Floats
    sources: Indices  # how many infected neighbours each of the exposed has
    immune: Indices  # empty unless immunity wanes


def new_people(size: int, wanes: bool) -> People:
    """Only the pages that an outbreak reaches are ever taken from the system."""
    return People(
        marks=np.zeros(size, np.int32),
        ill=np.empty(size, np.int32),
        missed=np.empty(size, np.int32),
        exposed=np.empty(size, np.int32),
        exposures=np.empty(size),
        sources=np.empty(size, np.int32),
        immune=np.empty(size if wanes else 0, np.int32),
    )


class Outbreak(NamedTuple):
    rng: Words
    counts: Floats  # in each state
    moves: Floats  # of each kind, since the last row
    values: Floats
    cursor: Ints
    keeps_history: bool
    log: Matrix


@workspace
def new_outbreak(rules: Rules, log: Matrix) -> Outbreak:
    return Outbreak(
        rng=zero_words(STREAM_WORDS),
        counts=zeros(N_STATES),
        moves=zeros(N_MOVES),
        values=zeros(N_VALUES),
        cursor=zero_ints(3),
        keeps_history=rules.emit == HISTORY,
        log=log,
    )


@kernel
def run_mark(outbreak: Outbreak) -> int:
    return outbreak.cursor[THIS_RUN] + 1


@kernel
def log_event(outbreak: Outbreak, event: int, node: int, count: int, exposure: float, neighbours: int) -> None:
    """Rows that the log has no room for are still counted, so that the caller can try again."""
    if not outbreak.keeps_history:
        return
    if outbreak.cursor[ROWS_LOGGED] < len(outbreak.log):
        row = outbreak.log[outbreak.cursor[ROWS_LOGGED]]
        row[RUN] = outbreak.cursor[THIS_RUN]
        row[STEP] = outbreak.cursor[THIS_STEP]
        row[EVENT] = event
        row[NODE] = node
        row[COUNT] = count
        row[EXPOSURE] = exposure
        row[NEIGHBOURS] = neighbours
        row[CONTACT_THEN] = outbreak.values[CONTACT]
    outbreak.cursor[ROWS_LOGGED] += 1


@kernel
def move(outbreak: Outbreak, event: int, node: int, exposure: float, neighbours: int) -> None:
    outbreak.counts[STATE_BEFORE[event]] -= 1
    outbreak.counts[STATE_AFTER[event]] += 1
    outbreak.moves[event] += 1
    log_event(outbreak, event, node, 1, exposure, neighbours)
