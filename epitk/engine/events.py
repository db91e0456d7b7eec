"""What happens when time stops in a model with events or switches, for every engine.

A stop has causes, which are taken one by one: tests that have flipped, then the changes and inputs, then timed events.
Each may set off conditions. Its time τ may depend on the parameters. So the sensitivities s become the derivatives
along that moving time, s + f τ', go through what happens, and are turned back with the new rates f.
"""

from typing import NamedTuple

from epitk.engine.kernel import (
    Floats,
    Matrix,
    Words,
    cold_kernel,
    copy,
    kernel,
    optional_kernel,
    tail,
    workspace,
    zeros,
)
from epitk.engine.memory import (
    CROWDED_STOPS,
    CULPRITS,
    HAS_BEGUN,
    IMPOSSIBLE,
    LAST_STOP,
    NOT_APART,
    PAST,
    MemoryCode,
    bit_of,
    held_of,
    held_size,
    locks_of,
    memory_of,
    refusal,
    were_true_of,
)
from epitk.engine.random import uniform
from epitk.engine.tape import CAUSE, DETAIL, FIRED, SHIFTED, TIMED, keep_moment

# Places in what the hook `fire` is told.
WHICH, ROUNDING, FIRST_TIMING = range(3)
# So many rounds of conditions at one moment, or so many stops that are this close together, will never end.
_ENDLESS, _CROWDED = 200, 1e-7


class _Stop(NamedTuple):
    t: float
    p: Floats
    y: Floats
    rng: Words
    firing: Floats
    waiting: Floats  # the tests that have flipped and are still to be taken
    timings: Matrix
    cause: Floats  # one number: the row of `timings` that goes for what happens now, or -1
    tape: Matrix


@workspace
def _new_stop(code: MemoryCode, t: float, p: Floats, y: Floats, rng: Words, tape: Matrix) -> _Stop:
    cause = zeros(1)
    cause[0] = -1.0
    return _Stop(
        t=t,
        p=p,
        y=y,
        rng=rng,
        firing=zeros(FIRST_TIMING + code.n_directions),
        waiting=zeros(code.n_tests),
        timings=zeros(code.n_tests + code.n_events, code.n_directions),
        cause=cause,
        tape=tape,
    )


@kernel
def _keep(code: MemoryCode, stop: _Stop, kind: int, detail: float) -> None:
    if code.is_reversed:
        record = keep_moment(code, stop.tape, kind, stop.t, stop.p, stop.y)
        record[DETAIL], record[CAUSE] = detail, stop.cause[0]


@kernel
def _find_timings(code: MemoryCode, stop: _Stop) -> None:
    code.timings(stop.t, stop.p, stop.y, stop.timings)
    _keep(code, stop, TIMED, 0.0)


@cold_kernel
def _shift(code: MemoryCode, stop: _Stop, cause: int, sign: float) -> None:
    """Add f τ' to the sensitivities before a cause is taken, with a `sign` of 1; and take it off after, with -1."""
    stop.cause[0] = cause
    copy(stop.timings[cause], tail(stop.firing, FIRST_TIMING), code.n_directions)
    _keep(code, stop, SHIFTED, sign)
    if code.n_directions:
        drift = zeros(code.n_states)
        code.drift(stop.t, stop.p, stop.y, drift)
        for j in range(code.n_directions):
            for i in range(code.n_states):
                stop.y[(1 + j) * code.n_states + i] += sign * drift[i] * stop.firing[FIRST_TIMING + j]


@cold_kernel
def _fire(code: MemoryCode, stop: _Stop, event: int, gone_before: int) -> bool:
    """False if it is refused. `gone_before` has a bit for each event that has fired since this one was set off."""
    memory, size = memory_of(code, stop.p), code.n_states * (1 + code.n_directions)
    if gone_before & code.rivals[event]:
        memory[CULPRITS] = refusal(code.labels[event], NOT_APART)
        return False
    after = zeros(1 + size + held_size(code))  # whether it can be done, the state, and what is held
    stop.firing[WHICH] = event
    if code.whole_people:
        stop.firing[ROUNDING] = uniform(stop.rng)
    code.fire(stop.t, stop.p, stop.y, stop.firing, after)
    if not after[0]:
        memory[CULPRITS] = refusal(code.labels[event], IMPOSSIBLE)
        return False
    _keep(code, stop, FIRED, event)
    copy(tail(after, 1), stop.y, size)
    copy(tail(after, 1 + size), held_of(code, stop.p), held_size(code))
    memory[CULPRITS] = int(memory[CULPRITS]) | bit_of(code.labels[event])
    return True


@kernel
def _relock(code: MemoryCode, stop: _Stop, found: Floats) -> bool:
    """Whether any lock changed. A test that holds another needs one more round."""
    code.tests(stop.t, stop.p, stop.y, found)
    locks, has_changed = locks_of(code, stop.p), False
    for k in range(code.n_tests):
        if found[k] != locks[k] and not stop.waiting[k]:
            locks[k] = found[k]
            has_changed = True
    return has_changed


@cold_kernel
def _follow(code: MemoryCode, stop: _Stop, is_locked: bool) -> bool:
    """Fire each condition that has become true, and then those that this makes true. False if that fails."""
    found, triggers, were_true = zeros(code.n_tests), zeros(code.n_events), were_true_of(code, stop.p)
    # The first round is due at this moment whatever has fired in it; the later ones are set off by the round before.
    gone_before = int(memory_of(code, stop.p)[CULPRITS]) if is_locked else 0
    for attempt in range(_ENDLESS):
        is_first_look = is_locked and attempt == 0
        if not is_first_look and _relock(code, stop, found):
            continue
        code.triggers(stop.t, stop.p, triggers)
        has_fired = False
        for event in range(code.n_events):
            if not code.is_timed[event]:
                if triggers[event] and not were_true[event]:
                    if not _fire(code, stop, event, gone_before):
                        return False
                    gone_before |= bit_of(code.labels[event])
                    has_fired = True
                were_true[event] = triggers[event]
        if not (has_fired or is_first_look):
            return True
        gone_before = 0
    return False


@cold_kernel
def _find_due(code: MemoryCode, stop: _Stop, due: Floats) -> None:
    """The conditions that become true if all tests flip at once, which they do not. The locks are left as they were."""
    locks, were_true = locks_of(code, stop.p), were_true_of(code, stop.p)
    before, found = zeros(code.n_tests), zeros(code.n_tests)
    copy(locks, before, code.n_tests)
    for _ in range(code.n_tests):
        if not _relock(code, stop, found):
            break
    code.triggers(stop.t, stop.p, due)
    copy(before, locks, code.n_tests)
    for event in range(code.n_events):
        if code.is_timed[event] or were_true[event]:
            due[event] = 0.0


@cold_kernel
def _is_any_forestalled(code: MemoryCode, memory: Floats, due: Floats) -> bool:
    """Whether a `due` event has not fired, since one that it must be apart from went first and undid its condition."""
    fired = int(memory[CULPRITS])
    for event in range(code.n_events):
        if due[event] and fired & code.rivals[event] and not fired & bit_of(code.labels[event]):
            memory[CULPRITS] = refusal(code.labels[event], NOT_APART)
            return True
    return False


@optional_kernel
def cross_thresholds(code: MemoryCode, t: float, p: Floats, y: Floats, rng: Words, tape: Matrix) -> bool:
    """Take the tests that have flipped within the segment that ends now. False if the events fail."""
    memory = memory_of(code, p)
    # People move one by one, so in a large population a threshold may well be crossed again at once.
    gap = 0.0 if code.whole_people else _CROWDED * max(abs(t), 1.0)
    if memory[HAS_BEGUN] and t - memory[LAST_STOP] <= gap:
        memory[CROWDED_STOPS] += 1
    else:
        memory[CROWDED_STOPS] = memory[CULPRITS] = 0.0
    memory[LAST_STOP] = t
    if not memory[HAS_BEGUN]:
        return True

    stop, found, locks = _new_stop(code, t, p, y, rng, tape), zeros(code.n_tests), locks_of(code, p)
    due = zeros(code.n_events)
    if code.has_rivals:
        _find_due(code, stop, due)
    code.tests(t, p, y, found)
    _find_timings(code, stop)
    for k in range(code.n_tests):
        stop.waiting[k] = found[k] != locks[k]
    for k in range(code.n_tests):
        if stop.waiting[k]:
            stop.waiting[k] = 0.0
            _shift(code, stop, k, 1.0)
            locks[k] = found[k]
            if not _follow(code, stop, True):
                return False
            _shift(code, stop, k, -1.0)
    if code.has_rivals and _is_any_forestalled(code, memory, due):
        return False
    return memory[CROWDED_STOPS] < _ENDLESS


@optional_kernel
def fire_due_events(code: MemoryCode, t: float, p: Floats, y: Floats, rng: Words, tape: Matrix) -> bool:
    """Once the changes and inputs of the new segment are in force. False if the events fail."""
    stop, triggers, memory = _new_stop(code, t, p, y, rng, tape), zeros(code.n_events), memory_of(code, p)
    memory[HAS_BEGUN] = 1.0
    memory[PAST] = max(memory[PAST], t - 1e-14 * max(abs(t), 1.0))
    if not _follow(code, stop, False):
        return False
    code.triggers(t, p, triggers)
    for event in range(code.n_events):
        if code.is_timed[event] and triggers[event] <= t:
            _find_timings(code, stop)
            _shift(code, stop, code.n_tests + event, 1.0)
            if not (_fire(code, stop, event, int(memory[CULPRITS])) and _follow(code, stop, False)):
                return False
            _shift(code, stop, code.n_tests + event, -1.0)
            code.triggers(t, p, triggers)  # it may have set a later one's time
    memory[PAST] = t
    return True
