"""A run's past, and the counts that come from it.

A run is *looked at* at its rows, where a window of `over` begins, and at the nodes of the delays' grid. Each look adds
a row to its history: the running total of each *channel*, with its derivatives. A channel is a sum of flows (a
*source*), or a source after a delay. A lagged count is the difference of a channel between two looks.
"""

import math
from typing import NamedTuple, Protocol

from epitk.engine.dynamics import ModelCode
from epitk.engine.kernel import Floats, Ints, Matrix, cold_kernel, copy, kernel, optional_kernel, tail, zeros
from epitk.simulate.lags.weights import fill_shares, nudge_of

# Columns of `Looks.cached`. The law's arguments follow.
PHASE, REACH, FIRST_ARGUMENT = range(3)


class LagCode(ModelCode, Protocol):
    n_lagged: int  # counts; with none, a run has no history and needs none of the rest
    n_sources: int
    n_windows: int
    n_arguments: int  # of all laws
    delay_sources: Ints  # for each channel after the sources
    delay_laws: Ints
    families: Ints  # of each law
    argument_starts: Ints  # law k has those from argument_starts[k] up to argument_starts[k + 1]
    argument_varies: Ints
    lagged_channels: Ints
    lagged_windows: Ints

    def source_totals(self, t: float, p: Floats, y: Floats, out: Floats) -> None: ...
    def delay_arguments(self, t: float, p: Floats, out: Matrix) -> None:
        """A row of values, and then one for each direction."""


class Looks(NamedTuple):
    times: Floats
    rows: Ints  # the row that each is, or -1
    is_read: Ints  # whether a lagged count begins or ends at each
    window_starts: Ints  # the look at which each row's each window begins, row by row; -1 if before the run
    nodes: Ints  # the look of each
    last_nodes: Ints  # at or before each look
    phases: Floats  # how long after that
    step: float
    # Room that lasts from one run to the next, so that a law is worked out again only if it has changed.
    shares: Matrix  # a row for each law, one for its slope in each argument, and a spare one
    cached: Matrix  # what each law's shares are for


@kernel
def blocks(code: ModelCode) -> int:
    """A value and its derivatives."""
    return 1 + code.n_directions


@kernel
def seen_size(code: LagCode) -> int:
    """What a row sees: a state, and then the lagged counts."""
    return (code.n_states + code.n_lagged) * blocks(code)


@kernel
def history_of(looks: Looks, histories: Matrix, run: int) -> Matrix:
    """Those of several runs lie one after another."""
    return tail(histories, run * len(looks.times))


@cold_kernel
def refresh(code: LagCode, looks: Looks, law: int, values: Floats, phase: float) -> None:
    """Bring a law's shares, and their slopes, up to date with the arguments in `values`."""
    first, cached, family = code.argument_starts[law], looks.cached[law], code.families[law]
    count, args = code.argument_starts[law + 1] - first, tail(cached, FIRST_ARGUMENT)
    is_current = cached[PHASE] == phase
    for k in range(count):
        is_current &= args[k] == values[first + k]
    if is_current:
        return
    cached[PHASE] = phase
    copy(tail(values, first), args, count)
    reach = fill_shares(family, args, count, phase, looks.step, looks.shares[law], -1)
    cached[REACH] = reach
    for k in range(count):
        if code.argument_varies[first + k]:
            slopes, spare = looks.shares[len(code.families) + first + k], looks.shares[len(looks.shares) - 1]
            value = args[k]
            nudge = nudge_of(family, k, value)
            args[k] = value + nudge
            fill_shares(family, args, count, phase, looks.step, slopes, reach)
            args[k] = value - nudge
            fill_shares(family, args, count, phase, looks.step, spare, reach)
            args[k] = value
            for lag in range(reach + 1):
                slopes[lag] = (slopes[lag] - spare[lag]) / (2 * nudge)


@kernel
def add_arrivals(
    looks: Looks, history: Matrix, look: int, reach: int, column: int, shares: Floats, sums: Floats
) -> None:
    """Of the last `reach` steps and the unfinished one, for as many columns from `column` on as `sums` has."""
    newer = look
    for lag in range(reach + 1):
        older = looks.nodes[looks.last_nodes[look] - lag]
        for b in range(len(sums)):
            sums[b] += (history[newer, column + b] - history[older, column + b]) * shares[lag]
        newer = older


@cold_kernel
def _record_delays(code: LagCode, looks: Looks, look: int, p: Floats, history: Matrix) -> None:
    arguments, sums, by_argument = zeros(blocks(code), code.n_arguments), zeros(blocks(code)), zeros(1)
    code.delay_arguments(looks.times[look], p, arguments)
    for delay in range(len(code.delay_laws)):
        law, column = code.delay_laws[delay], code.delay_sources[delay] * blocks(code)
        refresh(code, looks, law, arguments[0], looks.phases[look])
        reach = min(int(looks.cached[law, REACH]), looks.last_nodes[look])
        copy(tail(history[looks.nodes[looks.last_nodes[look] - reach]], column), sums, blocks(code))
        add_arrivals(looks, history, look, reach, column, looks.shares[law], sums)
        for k in range(code.argument_starts[law], code.argument_starts[law + 1]):
            if code.argument_varies[k]:
                by_argument[0] = 0.0
                add_arrivals(looks, history, look, reach, column, looks.shares[len(code.families) + k], by_argument)
                for b in range(1, blocks(code)):
                    sums[b] += by_argument[0] * arguments[b, k]
        copy(sums, tail(history[look], (code.n_sources + delay) * blocks(code)), blocks(code))


@optional_kernel
def record(code: LagCode, looks: Looks, look: int, p: Floats, y: Floats, history: Matrix) -> None:
    if code.n_lagged:
        code.source_totals(looks.times[look], p, y, history[look])
        if len(code.delay_laws) and looks.is_read[look]:
            _record_delays(code, looks, look, p, history)


@optional_kernel
def read_lagged(code: LagCode, looks: Looks, look: int, history: Matrix, seen: Floats) -> None:
    """Fill the end of `seen`, at a look that is a row. A window that begins before the run counts nothing."""
    for k in range(code.n_lagged):
        start = looks.window_starts[looks.rows[look] * code.n_windows + code.lagged_windows[k]]
        start = look if start < 0 else start
        column, place = code.lagged_channels[k] * blocks(code), (code.n_states + k) * blocks(code)
        for b in range(blocks(code)):
            seen[place + b] = history[look, column + b] - history[start, column + b]
        if 0 < -seen[place] < 1e-8 * history[look, column]:  # the error of two running totals
            seen[place] = 0.0


@optional_kernel
def oldest_needed(code: LagCode, looks: Looks, look: int) -> int:
    """The first look that any row after this one can still need."""
    oldest, row = look, looks.rows[look]
    for k in range((row + 1) * code.n_windows, min((row + 2) * code.n_windows, len(looks.window_starts))):
        oldest = min(oldest, max(looks.window_starts[k], 0))
    for law in range(len(code.families)):
        reach = looks.cached[law, REACH]
        node = looks.last_nodes[look] - int(reach) - 2 if math.isfinite(reach) else 0
        oldest = min(oldest, looks.nodes[max(node, 0)])
    return oldest
