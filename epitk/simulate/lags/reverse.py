"""Takes a gradient backwards through one look: from what a row saw, through windows and delays, to the state."""

from typing import Protocol

from epitk.engine.kernel import Floats, Matrix, cold_kernel, optional_kernel, zeros
from epitk.engine.reverse import Adjoint, ReverseCode, add_pulled
from epitk.simulate.lags.history import REACH, LagCode, Looks, add_arrivals, refresh


class ReverseLagCode(LagCode, ReverseCode, Protocol):
    def source_totals_back(self, t: float, p: Floats, of_totals: Floats, out: Floats) -> None: ...
    def delay_arguments_back(self, t: float, p: Floats, of_arguments: Floats, out: Floats) -> None: ...


@optional_kernel
def undo_read_lagged(code: ReverseLagCode, looks: Looks, look: int, of_seen: Floats, of_history: Matrix) -> None:
    for k in range(code.n_lagged):
        start = looks.window_starts[looks.rows[look] * code.n_windows + code.lagged_windows[k]]
        if start >= 0:
            of_history[look, code.lagged_channels[k]] += of_seen[code.n_states + k]
            of_history[start, code.lagged_channels[k]] -= of_seen[code.n_states + k]


@cold_kernel
def _undo_delays(
    code: ReverseLagCode, looks: Looks, look: int, p: Floats, history: Matrix, of_history: Matrix, adjoint: Adjoint
) -> None:
    arguments, of_arguments, by_argument = zeros(1, code.n_arguments), zeros(code.n_arguments), zeros(1)
    code.delay_arguments(looks.times[look], p, arguments)
    for delay in range(len(code.delay_laws)):
        law, source = code.delay_laws[delay], code.delay_sources[delay]
        weight = of_history[look, code.n_sources + delay]
        refresh(code, looks, law, arguments[0], looks.phases[look])
        reach = min(int(looks.cached[law, REACH]), looks.last_nodes[look])
        newer = look
        for lag in range(reach + 1):
            older = looks.nodes[looks.last_nodes[look] - lag]
            of_history[newer, source] += weight * looks.shares[law, lag]
            of_history[older, source] -= weight * looks.shares[law, lag]
            newer = older
        of_history[newer, source] += weight
        for k in range(code.argument_starts[law], code.argument_starts[law + 1]):
            if code.argument_varies[k]:
                by_argument[0] = 0.0
                add_arrivals(looks, history, look, reach, source, looks.shares[len(code.families) + k], by_argument)
                of_arguments[k] += weight * by_argument[0]
    code.delay_arguments_back(looks.times[look], p, of_arguments, adjoint.slots)


@optional_kernel
def undo_record(
    code: ReverseLagCode,
    looks: Looks,
    look: int,
    p: Floats,
    history: Matrix,
    of_history: Matrix,
    adjoint: Adjoint,
    of_state: Floats,
) -> None:
    """Adds to `of_state`, and clears the look's row of `of_history`."""
    if len(code.delay_laws) and looks.is_read[look]:
        _undo_delays(code, looks, look, p, history, of_history, adjoint)
    code.source_totals_back(looks.times[look], p, of_history[look], adjoint.slots)
    add_pulled(code, adjoint, of_state)
    for channel in range(of_history.shape[1]):
        of_history[look, channel] = 0.0
