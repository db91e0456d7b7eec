"""One step of a Hamiltonian trajectory, which is cut into shorter ones where the density bends too sharply for it.

The step is halved until the energy holds. That is a fair move only if the way back would choose the same length, which
is checked (as in the sampler WALNUTS). Momenta live in whitened coordinates.
"""

import math
from typing import NamedTuple

from epitk.engine.kernel import Floats, Matrix, cold_kernel, copy, dot, kernel, workspace, zeros
from epitk.inference.density import FAILURES, Density, log_density
from epitk.inference.sample.chain import Chain, add_shaped, whiten

# The rows of a state. The last holds one number.
POSITION, MOMENTUM, FORCE, GRADIENT, HEIGHT = range(5)
STATE_ROWS = 5
# How a step ends.
WHOLE, HALVED, ONE_WAY, DIVERGED = range(4)
# How a try at one length ends. A wall is where the density stops, on a path that was going well.
_HOLDS, _ERRS, _WALL = range(3)
_GOING_WELL = 3  # parts of a step that have held
_MOST_ERROR, _HOPELESS = 3.0, 1000.0  # in the energy
_MOST_HALVINGS = 10


class Room(NamedTuple):
    trial: Matrix
    back: Matrix


@workspace
def new_room(n: int) -> Room:
    return Room(zeros(STATE_ROWS, n), zeros(STATE_ROWS, n))


@kernel
def copy_state(source: Matrix, target: Matrix) -> None:
    for row in range(STATE_ROWS):
        copy(source[row], target[row], source.shape[1])


@kernel
def log_weight(state: Matrix) -> float:
    """Minus the energy."""
    return state[HEIGHT, 0] - 0.5 * dot(state[MOMENTUM], state[MOMENTUM])


@kernel
def _push(momentum: Floats, force: Floats, time: float) -> None:
    for i in range(len(momentum)):
        momentum[i] += time * force[i]


@cold_kernel
def _try_substeps(density: Density, chain: Chain, start: Matrix, end: Matrix, step: float, halvings: int) -> int:
    """Cover `step` in 2^halvings equal parts."""
    copy_state(start, end)
    short = step / (1 << halvings)
    weight = log_weight(start)
    error = 0.0
    for done in range(1 << halvings):
        _push(end[MOMENTUM], end[FORCE], 0.5 * short)
        add_shaped(chain, end[MOMENTUM], short, end[POSITION])
        end[HEIGHT, 0] = log_density(density, end[POSITION])
        if end[HEIGHT, 0] == -math.inf:
            return _WALL if done >= _GOING_WELL and error <= _MOST_ERROR else _ERRS
        whiten(chain, density.point.gradient, end[FORCE])
        _push(end[MOMENTUM], end[FORCE], 0.5 * short)
        error = abs(log_weight(end) - weight)
        if not error < _HOPELESS:
            return _ERRS
    copy(density.point.gradient, end[GRADIENT], end.shape[1])
    return _HOLDS if error <= _MOST_ERROR else _ERRS


@kernel
def leapfrog(density: Density, chain: Chain, room: Room, state: Matrix, step: float) -> int:
    """Move `state` on, unless this gives ONE_WAY or DIVERGED."""
    notes, halvings = density.point.notes, 0
    failures = notes[FAILURES]  # a point that only too long a step reaches was never proposed
    while True:
        tried = _try_substeps(density, chain, state, room.trial, step, halvings)
        if tried == _HOLDS:
            break
        if tried == _WALL or halvings == _MOST_HALVINGS:
            return DIVERGED
        notes[FAILURES] = failures
        halvings += 1
    outcome = HALVED if halvings else WHOLE
    for fewer in range(halvings):
        if _try_substeps(density, chain, room.trial, room.back, -step, fewer) != _ERRS:
            outcome = ONE_WAY
            break
    notes[FAILURES] = failures
    if outcome != ONE_WAY:
        copy_state(room.trial, state)
    return outcome
