"""An outbreak's history, checked and reduced to the few numbers that its likelihood needs."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from epitk.errors import EpitkError, suggest
from epitk.inference.likelihoods.history import Trials
from epitk.simulate.automaton.state import (
    DEATH,
    END,
    ESCAPE,
    EVENTS,
    INFECTION,
    N_MOVES,
    RECOVERY,
    SEED,
    STATE_AFTER,
    STATE_BEFORE,
    STATES,
    I,
    S,
)
from epitk.tables.frame import Frame, as_text, cell, missing
from epitk.tables.groups import group_index
from epitk.tables.numbers import numbers
from epitk.tables.times import time_axis

COLUMNS = ("run", "event", "node", "exposure", "neighbours", "contact", "dt")
_POINTS = 14  # that stand for all the sizes within a factor of e


def _condensed(sizes: np.ndarray) -> np.ndarray:
    """Sizes and weights with the same sum of log(1 - exp(-rate x)), to 1e-11 a term, at every rate.

    That is smooth in log x, so on each unit of log x it is a polynomial through a few Chebyshev points.
    """
    distinct, counts = np.unique(sizes, return_counts=True)
    units = np.floor(np.log(distinct))
    if len(distinct) <= _POINTS * len(np.unique(units)):
        return np.column_stack([distinct, counts.astype(float)])
    points, rows = chebyshev.chebpts1(_POINTS), []
    for unit in np.unique(units):
        within = 2 * (np.log(distinct[units == unit]) - unit) - 1  # from -1 to 1
        moments = counts[units == unit] @ chebyshev.chebvander(within, _POINTS - 1)
        weights = np.linalg.solve(chebyshev.chebvander(points, _POINTS - 1).T, moments)
        rows.append(np.column_stack([np.exp(unit + (points + 1) / 2), weights]))
    return np.vstack(rows)


def _unrecorded(sizes: np.ndarray, neighbours: np.ndarray, is_infected: np.ndarray) -> np.ndarray:
    """A row for each distinct kind of trial."""
    kinds, counts = np.unique(np.column_stack([sizes, neighbours, is_infected]), axis=0, return_counts=True)
    sizes, neighbours, is_infected = kinds.T
    infected = np.where(is_infected, counts, 0)
    return np.column_stack([sizes, infected, np.where(is_infected, neighbours, neighbours * counts)])


class _Illnesses(NamedTuple):
    rows: np.ndarray  # at which each began
    end_times: np.ndarray
    end_events: np.ndarray  # END for one that was not over


class History:
    """The rows of one or more outbreaks, which `run` tells apart."""

    def __init__(self, table: Frame) -> None:
        self.table = table.without(["date"]) if "time" in table else table
        self.axis = time_axis(self.table)
        self.times = self.axis.values
        self.event = self._events()
        self._run_column = ["run"] if "run" in table else []
        self.run, _ = group_index(self.table, self._run_column)
        self.dt = self._column("dt", 1.0)
        self._refuse(~(self.dt > 0), "has a step length `dt` that is not above 0")
        self._refuse((self.event < N_MOVES) & missing(table["node"]), "names no node")

    def _events(self) -> np.ndarray:
        names = as_text(self.table["event"]).compact()
        if odd := [label for label in names.labels if label.casefold() not in EVENTS]:
            hint = suggest(odd[0], EVENTS, "there are")
            raise EpitkError(f"{self.table.source}: `{odd[0]}` is no event of a history{hint}")
        return np.array([EVENTS.index(label.casefold()) for label in names.labels])[names.codes]

    def _column(self, name: str, default: float) -> np.ndarray:
        values = numbers(self.table, name) if name in self.table else np.full(len(self.table), np.nan)
        return np.where(np.isnan(values), default, values)

    def _refuse(self, wrong: np.ndarray, what: str) -> None:
        """`wrong` is a mask or a list of rows. The earliest is named."""
        rows = np.sort(np.arange(len(self.table))[wrong])
        if not len(rows):
            return
        row = int(rows[np.argmin(self.times[rows])])
        node, run = (cell(self.table[name], row) if name in self.table else "" for name in ("node", "run"))
        step = self.axis.show(self.times[row]).removeprefix("time ")
        of_node = f" of node {node}" if node else ""
        of_run = f" of run {run}" if run else ""
        raise EpitkError(f"impossible history: the {EVENTS[self.event[row]]}{of_node} at step {step}{of_run} {what}")

    def _moves_by_person(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows that are moves, person by person in time order; and which of them follow one of the same person."""
        person, _ = group_index(self.table, [*self._run_column, "node"])
        rows = np.flatnonzero(self.event < N_MOVES)
        rows = rows[np.lexsort((self.times[rows], person[rows]))]
        follows = np.diff(person[rows], prepend=-1) == 0
        is_simultaneous = self.times[rows] == np.roll(self.times[rows], 1)
        self._refuse(rows[follows & is_simultaneous], "is that node's second move in one step")
        before = np.where(follows, np.roll(STATE_AFTER[self.event[rows]], 1), S)
        for state, name in enumerate(STATES):
            self._refuse(rows[(before == state) & (before != STATE_BEFORE[self.event[rows]])], f"is from state {name}")
        return rows, follows

    def _ends_of_runs(self) -> np.ndarray:
        """The time of each run's `end` row or, without one, of its last."""
        has_end_row = np.isin(self.run, self.run[self.event == END])
        counted = (self.event == END) | ~has_end_row
        ends = np.full(self.run.max() + 1, -np.inf)
        np.maximum.at(ends, self.run[counted], self.times[counted])
        self._refuse(self.times > ends[self.run], "comes after the `end` row")
        return ends

    def _illnesses(self) -> _Illnesses:
        moves, follows = self._moves_by_person()
        ends = self._ends_of_runs()
        onsets = np.flatnonzero(STATE_AFTER[self.event[moves]] == I)
        is_over = np.r_[follows[1:], False][onsets]
        next_moves = moves[np.minimum(onsets + 1, len(moves) - 1)]
        return _Illnesses(
            rows=moves[onsets],
            end_times=np.where(is_over, self.times[next_moves], ends[self.run[moves[onsets]]]),
            end_events=np.where(is_over, self.event[next_moves], END),
        )

    def _recoveries(self, illnesses: _Illnesses) -> Trials:
        dt = self.dt[illnesses.rows]
        steps = (illnesses.end_times - self.times[illnesses.rows]) / dt
        self._refuse(
            illnesses.rows[np.abs(steps - steps.round()) > 1e-6],
            "starts an illness that is no whole number of steps `dt`",
        )
        # The step of a death is no trial, and that of a recovery is one that succeeded.
        has_ended = np.isin(illnesses.end_events, (RECOVERY, DEATH))
        missed = np.where(has_ended, steps.round() - 1, steps.round())
        return Trials(
            failed=float((dt * missed).sum()),
            succeeded=_condensed(dt[illnesses.end_events == RECOVERY]),
            unrecorded=np.zeros((0, 3)),
        )

    def _number_ill(self, illnesses: _Illnesses) -> np.ndarray:
        """Just before each row, in its run."""
        shift = (np.ptp(self.times) + 1) * self.run  # gives each run a stretch of time of its own
        began = np.sort(self.times[illnesses.rows] + shift[illnesses.rows])
        ended = np.sort(illnesses.end_times + shift[illnesses.rows])
        just_before = self.times + shift - 1e-6 * self.dt
        return np.searchsorted(began, just_before) - np.searchsorted(ended, just_before)

    def _infections(self, illnesses: _Illnesses) -> Trials:
        infected, escaped = self.event == INFECTION, self.event == ESCAPE
        exposed = infected | escaped
        exposure, neighbours = self._column("exposure", np.nan), self._column("neighbours", np.nan)
        scale = self.dt * self._column("contact", 1.0)
        is_recorded = ~np.isnan(exposure)
        amount = np.where(is_recorded, exposure, neighbours)
        is_usable = (amount >= 0) & (scale >= 0) & np.isfinite(amount * scale)
        self._refuse(exposed & ~is_usable, "needs an `exposure` or `neighbours` of 0 or more")
        self._refuse(
            infected & ((amount == 0) | (neighbours == 0)), "has no infected neighbour; a case from outside is a `seed`"
        )
        self._refuse(infected & (scale == 0), "comes when `contact` is 0")
        self._refuse(
            infected & (self._number_ill(illnesses) <= 0), "has no infected neighbour, for nobody is infected then"
        )
        if not (self.event == SEED).any() or not exposed.any():
            raise EpitkError("the history needs a `seed`, and an `infection` or `escape` row")
        if not escaped.any() and infected.sum() > 3:
            raise EpitkError(
                "the history has no `escape` rows; without those who were exposed and stayed well, lambda has no limit"
            )
        sizes = scale * exposure
        vague = exposed & ~is_recorded & (scale > 0)
        return Trials(
            failed=float(sizes[escaped & is_recorded].sum()),
            succeeded=_condensed(sizes[infected & is_recorded]),
            unrecorded=_unrecorded(scale[vague], neighbours[vague], infected[vague]),
        )

    def trials(self) -> tuple[Trials, Trials]:
        """Those of lambda, and those of mu."""
        illnesses = self._illnesses()
        recoveries = self._recoveries(illnesses)
        return self._infections(illnesses), recoveries
