"""What in the counts would mislead the renewal model, though it would fit them. These only warn."""

import numpy as np

from epitk.errors import enumerate_names
from epitk.realtime.renewal.counts import Counts
from epitk.realtime.renewal.paths import Paths
from epitk.reproduction.incidence import Incidence
from epitk.tables.times import Axis

_LEAST_DROP = 0.25  # in the logarithm
_STRETCHES = 60  # over which the usual bend of the counts is measured
_FAR_OFF = 4.5  # standard deviations of a count
_ENOUGH_TO_COMPARE = 30  # cases in the week before a gap
_LEAST_MADE_UP = 0.5  # of the cases that were due in a gap
_NEAR_ZERO = 3  # cases in a row


def _drops_abruptly(counts: Counts, last_days: int) -> bool:
    """Whether the growth of the last days falls short of the week's before them, by far more than it did earlier."""
    days_so_far = np.cumsum(np.r_[0, counts.by_day(counts.lengths)])  # those that have a count
    cases_so_far = np.cumsum(np.r_[0, counts.by_day(counts.values)])
    # The last stretch comes first, then the earlier ones that have two weeks before them.
    ends = np.arange(counts.days, last_days + 13, -int(counts.lengths[-1]))[:_STRETCHES]
    starts = ends - last_days
    # Four spans for each: the stretch, the same a week earlier, the week up to the stretch, and the week before that.
    span_starts = np.array([starts, starts - 7, starts - 7, starts - 14])
    span_ends = np.array([ends, ends - 7, starts, starts - 7])
    days = days_so_far[span_ends] - days_so_far[span_starts]
    cases = cases_so_far[span_ends] - cases_so_far[span_starts]
    if len(ends) < 3 or (days[:, 0] < 0.5).any():
        return False
    bends = np.array([1, -1, -1, 1]) @ np.log((cases + 0.5) / np.maximum(days, 0.5))
    earlier_sd = 1.5 * np.median(np.abs(bends[1:]))
    poisson_sd = np.sqrt((1 / (cases[:, 0] + 0.5)).sum())
    return bool(bends[0] < -max(3 * max(earlier_sd, poisson_sd), _LEAST_DROP))


def _are_moving_sums(counts: Counts) -> bool:
    """A day's noise enters a sum over 7 days, and leaves it a week later. Such sums are also too smooth for counts."""
    if len(counts.values) < 28 or len(counts.values) < counts.days:
        return False
    # Anscombe's transform gives Poisson counts a variance of 1, and so their second differences one of 6.
    bends = np.diff(2 * np.sqrt(counts.values + 0.375), 2)
    is_undone_a_week_later = bends[7:] @ bends[:-7] < -0.25 * (bends @ bends)
    return bool(is_undone_a_week_later and (bends**2).mean() < 6 * 0.7)


def _first_to_cover_gap(counts: Counts) -> int | None:
    """Of the daily rows that follow a short gap, if they mostly make up for it."""
    gaps = np.r_[0, counts.starts[1:] - counts.ends[:-1]]
    rows, shares = [], []  # the share of its gap's cases that each row has beyond its own
    for row in np.flatnonzero((gaps > 0) & (gaps < 7) & (counts.lengths == 1)):
        earlier = slice(np.searchsorted(counts.starts, counts.ends[row - 1] - 7), row)
        usual = (counts.values / counts.lengths)[earlier][gaps[earlier] == 0]
        if len(usual) >= 3 and usual.sum() >= _ENOUGH_TO_COMPARE:
            rows.append(int(row))
            shares.append((counts.values[row] / usual.mean() - 1) / gaps[row])
    if gaps[rows].sum() < 4 or np.median(shares) < _LEAST_MADE_UP:
        return None
    return next(row for row, share in zip(rows, shares, strict=True) if share >= _LEAST_MADE_UP)


def _lacks_zeros(counts: Counts) -> bool:
    """As a tally of a line list does: no count is 0, and rows are absent among the smallest."""
    is_gap = counts.starts[1:] > counts.ends[:-1]
    is_small = np.maximum(counts.values[1:], counts.values[:-1]) <= _NEAR_ZERO
    return bool(counts.values.min() > 0 and (is_gap & is_small).sum() >= 3)


def _last_day(counts: Counts, row: int, dated: bool) -> str:
    return Axis(counts.ends, dated).show(counts.first_day + counts.ends[row] - 1)


def before_fitting(counts: Counts, is_corrected: bool, dated: bool) -> list[str]:
    told = []
    stretches = {1: (1, 2, 4), 7: (7,)}.get(int(np.median(counts.lengths)), ())  # in days, by the length of a row
    if not is_corrected and any(_drops_abruptly(counts, days) for days in stretches):
        told.append(
            "the last counts drop abruptly; if their reports are not all in, R is too low: "
            "pass their nowcast, or --truncation"
        )
    if _are_moving_sums(counts):
        told.append(
            "the counts seem to be means or sums over 7 days, which makes R late and too sure; give each day's own"
        )
    if _lacks_zeros(counts):
        told.append(
            "no count is 0, but there are gaps among the smallest; if those had no cases, R is too high as cases "
            "fade: pass the table through epi-clean --gaps zero"
        )
    if (row := _first_to_cover_gap(counts)) is not None:
        told.append(
            f"the count of {_last_day(counts, row, dated)} seems to cover the gap before it, but is taken as one "
            "day's, which passes for a rise; if gaps are reported later, pass the table through epi-clean --gaps zero"
        )
    return told


def of_imported(series: Incidence, name: str | None) -> list[str]:
    days = series.axis.values[np.isnan(series.imported) & ~np.isnan(series.cases)]
    if not len(days):
        return []
    shown = enumerate_names([series.axis.show(day) for day in days], 3)
    return [f"`{name}` is empty on {shown}; that is taken as 0, and R is too high if cases were imported then"]


def after_fitting(counts: Counts, paths: Paths, dated: bool) -> list[str]:
    """A count is far off by its deviance. One that is itself uncertain is let be."""
    running = np.cumsum(np.r_[0, paths.reports.mean(axis=0)])
    means = (running[counts.ends] - running[counts.starts]) * counts.shares + 1e-9
    values = counts.values + 1e-9
    size = 1 / np.median(paths.scatter) ** 2  # of the negative binomial
    deviance = 2 * (values * np.log(values / means) - (values + size) * np.log((values + size) / (means + size)))
    deviance[len(values) - counts.errors.shape[1] :] = 0
    worst = int(deviance.argmax())
    if deviance[worst] < _FAR_OFF**2:
        return []
    day = _last_day(counts, worst, dated)
    fix = "a backlog, epi-clean --backlogs spreads it" if values[worst] > means[worst] else "partial, leave it empty"
    return [f"the count of {day} is {values[worst]:.0f} where {means[worst]:.0f} were due; if it is {fix}"]
