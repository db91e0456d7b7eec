"""What a run with events or switches remembers between segments. It lies in p, straight after the given part.

First come the places below, then the parameters that events set (*held*) with their derivatives, then each test's
value as it is *locked* for this segment, and last whether each event's condition was true.
"""

from typing import Protocol

from epitk.engine.kernel import Code, Floats, Ints, Matrix, kernel, tail

PAST = 0  # the timed events up to and including this time are done
HAS_BEGUN = 1
LAST_STOP = 2
CROWDED_STOPS = 3  # how many have come in a row with next to no time between
CULPRITS = 4  # a bit for each event that fired among those stops; in a run that has failed, maybe a `refusal`
FIRST_HELD = 5
MOST_CULPRITS = 52  # a float has no more bits, so the later labels share the last
# Why an event is refused: it would move or set something impossible, or one that it must be apart from went before it.
IMPOSSIBLE, NOT_APART = range(2)


class MemoryCode(Code, Protocol):
    n_memory: int  # 0 for a model without events and locked tests, which then needs none of the hooks
    n_held: int
    n_tests: int
    n_timed_tests: int  # of those, how many use t
    n_events: int
    n_compartments: int
    n_states: int  # compartments and counts
    n_directions: int
    is_reversed: int  # whether a run writes a tape
    n_head: int  # the first slots of p, which are set for each segment
    whole_people: int
    is_timed: Ints  # each event; the others have a condition
    labels: Ints  # the events of all strata share one
    has_rivals: int
    rivals: Ints  # for each event, a bit for each that must not go before it at one moment
    counters: Ints  # where in the state each is counted, or -1

    def first_memory(self, t: float, p: Floats, out: Floats) -> None: ...
    def tests(self, t: float, p: Floats, y: Floats, out: Floats) -> None: ...
    def flips(self, t: float, p: Floats, y: Floats, out: Floats) -> None:
        """How many tests differ from their locks."""

    def may_flip(self, t: float, p: Floats, low: Floats, high: Floats, until: Floats, out: Floats) -> None:
        """0 if none can, from `t` to `until` and for all states between `low` and `high`."""

    def triggers(self, t: float, p: Floats, out: Floats) -> None:
        """For each event, its next time, or whether its condition is true."""

    def fire(self, t: float, p: Floats, y: Floats, firing: Floats, out: Floats) -> None:
        """Whether the event can be carried out, and the state and the held values after it."""

    def timings(self, t: float, p: Floats, y: Floats, out: Matrix) -> None:
        """For each test and then each event, the derivatives of the time at which it flips or is due."""

    def drift(self, t: float, p: Floats, y: Floats, out: Floats) -> None: ...


@kernel
def bit_of(label: int) -> int:
    return 1 << min(label, MOST_CULPRITS)


@kernel
def refusal(label: int, reason: int) -> float:
    """A fault has room for one number. This one is below 0, and so cannot be taken for the bits of culprits."""
    return -1.0 - 2 * label - reason


def read_refusal(number: float) -> tuple[int, int]:
    """The label and the reason."""
    return divmod(-int(number) - 1, 2)


@kernel
def memory_of(code: MemoryCode, p: Floats) -> Floats:
    return tail(p, code.n_given)


@kernel
def held_size(code: MemoryCode) -> int:
    return code.n_held * (1 + code.n_directions)


@kernel
def held_of(code: MemoryCode, p: Floats) -> Floats:
    return tail(p, code.n_given + FIRST_HELD)


@kernel
def locks_of(code: MemoryCode, p: Floats) -> Floats:
    return tail(held_of(code, p), held_size(code))


@kernel
def were_true_of(code: MemoryCode, p: Floats) -> Floats:
    return tail(locks_of(code, p), code.n_tests)
