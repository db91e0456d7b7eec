"""The memory of a reverse gradient. It is bounded, however many steps a run takes."""

from collections.abc import Mapping

import numpy as np

from epitk.engine.tape import BODY, ROOM, moment_size, spare_records
from epitk.inference.likelihoods.ode_kernel import PROGRESS_SIZE
from epitk.inference.likelihoods.ode_reverse import Room
from epitk.simulate.ode.state import AT_END, CLOCK_SIZE, STEP_ROWS

# The tape and the snapshots each hold about so many numbers, and at least so many rows.
TAPE_CELLS, LEAST_RECORDS = 500_000, 100


def new_tape(sizes: Mapping[str, int]) -> np.ndarray:
    """Memory that is never written to is never taken."""
    width = max(BODY + moment_size(sizes), STEP_ROWS + (1 + AT_END) * sizes["n_states"])
    records = max(TAPE_CELLS // width, LEAST_RECORDS)
    tape = np.empty((1 + records + spare_records(sizes), width))
    tape[0, ROOM] = records
    return tape


def new_room(sizes: Mapping[str, int], history: np.ndarray, of_weeks: np.ndarray) -> Room:
    """A snapshot has the state, its slope and the tally, then p, the clock and the progress."""
    width = 3 * sizes["n_states"] + sizes["n_slots"] + CLOCK_SIZE + PROGRESS_SIZE
    return Room(np.empty((max(TAPE_CELLS // width, LEAST_RECORDS), width)), np.zeros_like(history), of_weeks)
