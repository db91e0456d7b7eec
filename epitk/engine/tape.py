"""What a run has done, in order, so that a gradient can be taken backwards through it.

A tape is a matrix. Its first row says how it stands, and each further row is a record. Only a program that
`is_reversed` writes one; any other is given a matrix without rows.
"""

from collections.abc import Mapping

from epitk.engine.kernel import Floats, Matrix, copy, kernel, tail
from epitk.engine.memory import MemoryCode

# Places in the first row.
USED = 0  # records
LOOKS_DONE = 1  # kept up by whoever looks at the run
ROOM = 2  # with so many records the tape counts as full; the rest is for the stops that cannot wait
HAS_OVERFLOWED = 3
# The kinds of record. All but the last three keep the moment before.
BEGAN, LEFT_SEGMENT, TIMED, SHIFTED, FIRED, WALKED, PREPARED, STEPPED = range(8)
# Places in a record.
KIND, LOOK, WHEN, DETAIL, CAUSE, BODY = range(6)


def spare_records(sizes: Mapping[str, int]) -> int:
    """Enough for three stops, at each of which every test flips and every event fires several times."""
    return 3 * (4 + 2 * sizes["n_tests"] + 8 * sizes["n_events"])


def moment_size(sizes: Mapping[str, int]) -> int:
    return sizes["n_head"] + sizes["n_slots"] - sizes["n_given"] + sizes["n_states"]


@kernel
def is_full(tape: Matrix) -> bool:
    return tape[0, USED] >= tape[0, ROOM]


@kernel
def new_record(tape: Matrix, kind: int, t: float) -> Floats:
    if tape[0, USED] + 1 < len(tape):
        tape[0, USED] += 1
    else:
        tape[0, HAS_OVERFLOWED] = 1.0
    record = tape[int(tape[0, USED])]
    record[KIND] = kind
    record[LOOK] = tape[0, LOOKS_DONE]
    record[WHEN] = t
    return record


@kernel
def keep_moment(code: MemoryCode, tape: Matrix, kind: int, t: float, p: Floats, y: Floats) -> Floats:
    """A record with the state, and all of p that changes in a run."""
    record = new_record(tape, kind, t)
    copy(y, tail(record, BODY), code.n_states)
    copy(p, tail(record, BODY + code.n_states), code.n_head)
    copy(tail(p, code.n_given), tail(record, BODY + code.n_states + code.n_head), code.n_slots - code.n_given)
    return record


@kernel
def restore_moment(code: MemoryCode, record: Floats, p: Floats) -> Floats:
    """Gives the state."""
    copy(tail(record, BODY + code.n_states), p, code.n_head)
    copy(tail(record, BODY + code.n_states + code.n_head), tail(p, code.n_given), code.n_slots - code.n_given)
    return tail(record, BODY)
