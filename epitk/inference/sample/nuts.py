"""The No-U-Turn sampler with multinomial sampling (Hoffman and Gelman 2014; Betancourt 2017).

Momenta live in whitened coordinates, which makes the metric dense. The tree is built without recursion:
finished subtrees wait on a stack and merge as the leaf count carries, like the digits of a binary counter.
"""

import math
from typing import NamedTuple

from epitk.engine.kernel import Floats, Matrix, copy, kernel, tail, workspace, zeros
from epitk.engine.random import normal, uniform
from epitk.inference.density import Density
from epitk.inference.sample.chain import (
    DIVERGENT,
    MOVED,
    STEP,
    TOO_DEEP,
    VALUE,
    Chain,
    Pace,
    Trace,
    finish_iteration,
    whiten,
)
from epitk.inference.sample.leapfrog import (
    DIVERGED,
    FORCE,
    GRADIENT,
    HEIGHT,
    MOMENTUM,
    ONE_WAY,
    POSITION,
    STATE_ROWS,
    WHOLE,
    Room,
    copy_state,
    leapfrog,
    log_weight,
    new_room,
)
from epitk.inference.sample.options import CHAIN_OPTIONS, ChainSampler

# A tree is three rows: its first momentum, its last, and their sum.
_FIRST, _LAST, _SUM = range(3)
_ROWS = 3
# Places in `_Trajectory.sums`.
_FIRST_WEIGHT = 0  # as a logarithm: minus the energy at the start
_LEAVES = 1
_CHANCES = 2  # that each leaf would have had under Metropolis's rule, or 0 if its step was too long
_NEW_WEIGHT = 3  # of the half that is being built, as a logarithm
_NEW_VALUE = 4  # of the leaf chosen in that half
_SUMS_SIZE = 5


class _Trajectory(NamedTuple):
    backward: Matrix
    forward: Matrix
    trees: Matrix  # the whole so far, and above it the finished subtrees of the new half
    new_gradient: Floats  # of the chosen leaf, whose position is `Chain.proposal`
    sums: Floats
    room: Room


@workspace
def _new_trajectory(n: int, max_depth: int) -> _Trajectory:
    return _Trajectory(
        backward=zeros(STATE_ROWS, n),
        forward=zeros(STATE_ROWS, n),
        trees=zeros(_ROWS * (max_depth + 1), n),
        new_gradient=zeros(n),
        sums=zeros(_SUMS_SIZE),
        room=new_room(n),
    )


@kernel
def _tree(path: _Trajectory, level: int) -> Matrix:
    return tail(path.trees, _ROWS * level)


@kernel
def _make_leaf(tree: Matrix, momentum: Floats) -> None:
    for row in range(_ROWS):
        copy(momentum, tree[row], len(momentum))


@kernel
def _goes_on(part: Floats, other_part: Floats, first: Floats, last: Floats) -> bool:
    """Whether the momenta at both ends of a stretch still point along their sum, which comes in two parts."""
    along_first = along_last = 0.0
    for i in range(len(first)):
        total = part[i] + other_part[i]
        along_first += total * first[i]
        along_last += total * last[i]
    return along_first > 0 and along_last > 0


@kernel
def _merge(old: Matrix, new: Matrix) -> bool:
    """Join `new` onto `old`. False on a U-turn in the whole, or in either half with its neighbouring leaf."""
    goes_on = (
        _goes_on(old[_SUM], new[_SUM], old[_FIRST], new[_LAST])
        and _goes_on(old[_SUM], new[_FIRST], old[_FIRST], new[_FIRST])
        and _goes_on(old[_LAST], new[_SUM], old[_LAST], new[_LAST])
    )
    for i in range(old.shape[1]):
        old[_SUM, i] += new[_SUM, i]
        old[_LAST, i] = new[_LAST, i]
    return goes_on


@kernel
def _log_sum(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


@kernel
def _begin(chain: Chain, path: _Trajectory) -> None:
    n = len(chain.position)
    copy(chain.position, path.forward[POSITION], n)
    whiten(chain, chain.gradient, path.forward[FORCE])
    for i in range(n):
        path.forward[MOMENTUM, i] = normal(chain.rng)
    path.forward[HEIGHT, 0] = chain.state[VALUE]
    copy_state(path.forward, path.backward)
    _make_leaf(_tree(path, 0), path.forward[MOMENTUM])
    path.sums[_FIRST_WEIGHT] = log_weight(path.forward)
    path.sums[_LEAVES] = path.sums[_CHANCES] = 0.0


@kernel
def _build_half(
    density: Density, chain: Chain, path: _Trajectory, end: Matrix, step: float, depth: int, stats: Floats
) -> bool:
    """2^depth leaves on from `end`, as the tree at level 1. False if they turn, or a step cannot be taken."""
    sums = path.sums
    sums[_NEW_WEIGHT] = -math.inf
    level = 0
    for leaf in range(1 << depth):
        outcome = leapfrog(density, chain, path.room, end, step)
        sums[_LEAVES] += 1
        if outcome == DIVERGED:
            stats[DIVERGENT] += 1
        if outcome == DIVERGED or outcome == ONE_WAY:
            return False
        weight = log_weight(end) - sums[_FIRST_WEIGHT]
        sums[_CHANCES] += math.exp(min(weight, 0.0)) if outcome == WHOLE else 0.0
        sums[_NEW_WEIGHT] = _log_sum(sums[_NEW_WEIGHT], weight)
        if uniform(chain.rng) < math.exp(weight - sums[_NEW_WEIGHT]):
            sums[_NEW_VALUE] = end[HEIGHT, 0]
            copy(end[POSITION], chain.proposal, len(chain.position))
            copy(end[GRADIENT], path.new_gradient, len(chain.position))
        level += 1
        _make_leaf(_tree(path, level), end[MOMENTUM])
        carry = leaf
        while carry & 1:
            carry >>= 1
            level -= 1
            if not _merge(_tree(path, level), _tree(path, level + 1)):
                return False
    return True


@kernel
def _transition(density: Density, chain: Chain, path: _Trajectory, max_depth: int, stats: Floats) -> None:
    """Double the trajectory, each time in a random direction, until it turns."""
    n = len(chain.position)
    _begin(chain, path)
    whole = _tree(path, 0)
    weight = 0.0
    chain.state[MOVED] = 0.0
    for depth in range(max_depth):
        if uniform(chain.rng) < 0.5:
            end, other_end, step = path.forward, path.backward, chain.state[STEP]
        else:
            end, other_end, step = path.backward, path.forward, -chain.state[STEP]
        copy(other_end[MOMENTUM], whole[_FIRST], n)
        copy(end[MOMENTUM], whole[_LAST], n)
        if not _build_half(density, chain, path, end, step, depth, stats):
            return
        if uniform(chain.rng) < math.exp(min(path.sums[_NEW_WEIGHT] - weight, 0.0)):  # favours the newer half
            chain.state[VALUE] = path.sums[_NEW_VALUE]
            chain.state[MOVED] = 1.0
            copy(chain.proposal, chain.position, n)
            copy(path.new_gradient, chain.gradient, n)
        weight = _log_sum(weight, path.sums[_NEW_WEIGHT])
        if not _merge(whole, _tree(path, 1)):
            return
    stats[TOO_DEEP] += 1


@kernel
def nuts(density: Density, chain: Chain, trace: Trace, pace: Pace, max_depth: int) -> float:
    path = _new_trajectory(len(chain.position), max_depth)
    for iteration in range(len(trace.positions) * pace.thin):
        row = iteration // pace.thin
        _transition(density, chain, path, max_depth, trace.stats[row])
        finish_iteration(chain, trace, pace, row, path.sums[_CHANCES] / path.sums[_LEAVES])
    return 0.0


SAMPLER = ChainSampler(
    takes=CHAIN_OPTIONS,
    kernel=nuts,
    arguments=lambda sampling, size: (sampling.max_depth,),
    needs_gradient=True,
    first_step=lambda size: size**-0.25,
    acceptance=lambda size: 0.8,
    thin=lambda size: 1,
)
