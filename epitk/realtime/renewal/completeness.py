"""How much of each count is in: all of it, what a nowcast's draws say, or what a truncation does."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epitk.errors import EpitkError, UsageError, log
from epitk.realtime.delay_laws import SCORES, Delay, central
from epitk.reproduction.incidence import Incidence, incidence
from epitk.tables.frame import Frame
from epitk.tables.groups import Group, group_columns, split_groups
from epitk.tables.numbers import numbers
from epitk.tables.times import time_axis

REFERENCE = "reference_date"
_LEAST_SHARE = 0.01  # of a count that can be in, below which its row is left out
_LAWS_DRAWN = 400  # of an uncertain truncation
_FEWEST_RUNS = 20


class Observed(NamedTuple):
    """The arrays have a value for each row of the series."""

    series: Incidence
    shares: np.ndarray  # of the whole count, that the series is expected to hold
    known: np.ndarray  # the share of the whole count that has been reported
    logarithms: np.ndarray | None  # draws of the count or its share, if that is uncertain


def complete(series: Incidence) -> Observed:
    return Observed(series, shares=np.ones(len(series.cases)), known=np.ones(len(series.cases)), logarithms=None)


def nowcast_groups(table: Frame, column: str | None, by: str | Sequence[str]) -> tuple[str, list[Group]]:
    if "run" not in (names := list(table)):
        raise EpitkError(f"{table.source} is the summary of a nowcast; give its runs, without epi-summary")
    column = column or names[-1]
    groups = list(dict.fromkeys([*names[: names.index("run")], *group_columns(table, by), REFERENCE]))
    if column in (*groups, "run", "date"):
        raise EpitkError(f"{table.source}: name the nowcast's column of counts with --column")
    log.info("taking the runs of `%s` as the draws of a nowcast", column)
    return column, split_groups(table.select([*groups, "run", "date", column]), groups)


def nowcasted(group: Group, column: str) -> Observed:
    """The median stands for the count, and the draws say how far off it may be."""
    days, first, row = np.unique(time_axis(group.rows).values, return_index=True, return_inverse=True)
    runs, run = np.unique(numbers(group.rows, "run"), return_inverse=True)
    draws = np.full((len(runs), len(days)), np.nan)
    draws[run, row] = numbers(group.rows, column, counts=True)
    if draws.size != len(group.rows) or not (draws >= 0).all():
        raise EpitkError("each run of a nowcast must have one count for each date; --by names further groups")
    if len(runs) < _FEWEST_RUNS:
        raise EpitkError(f"{len(runs)} runs are too few to say how sure a nowcast is; give it --runs 1000")
    median = np.round(np.median(draws, axis=0))
    series = incidence(Group(group.names, group.rows.take(first).assign({column: median})), column, None)
    is_given = ~np.isnan(series.cases)
    known = np.ones(len(is_given))
    known[is_given] = (draws.min(axis=0) + 0.5) / (median + 0.5)  # the lowest draw stands for the count so far
    logarithms = np.zeros((len(runs), len(is_given)))
    logarithms[:, is_given] = np.log(draws + 0.5)
    return complete(series)._replace(known=known, logarithms=logarithms)


def _shares_in(series: Incidence, chances: np.ndarray, as_of: float) -> np.ndarray:
    """For each row of `chances`: the mean, over each row's days, of the share that has come by then."""
    youngest = np.round(as_of - series.axis.values).astype(np.int64)  # the age of each row's last day
    lacking = np.maximum(1 - np.cumsum(chances, axis=1), 0)  # by age
    from_then_on = np.pad(np.cumsum(lacking[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
    first, last = (np.minimum(ages, lacking.shape[1]) for ages in (youngest, youngest + series.lengths.astype(int)))
    return 1 - (from_then_on[:, first] - from_then_on[:, last]) / series.lengths


def truncated(series: Incidence, law: Delay, as_of: float, rng: np.random.Generator) -> Observed:
    """`law` is that of the time from a case's date to its report. A row that can hold next to nothing is left out."""
    if as_of < series.axis.values[-1]:
        raise UsageError(f"--as-of is before the last count, of {series.axis.show(series.axis.values[-1])}")
    chances = law.chances
    shares = _shares_in(series, central(chances)[None], as_of)[0]
    series = replace(series, cases=np.where(shares < _LEAST_SHARE, np.nan, series.cases))
    if chances.ndim == 1:
        return Observed(series, shares=shares, known=shares, logarithms=None)
    scores = rng.standard_normal((chances.ndim - 1, _LAWS_DRAWN, 1))  # for each uncertain argument
    nearest = np.abs(scores - SCORES).argmin(axis=2)
    drawn = _shares_in(series, chances[tuple(nearest)], as_of)
    return Observed(series, shares=shares, known=shares, logarithms=np.log(drawn + 1e-6))
