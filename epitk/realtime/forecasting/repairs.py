"""Zeros and gaps that mean no report, and would pass for a collapse. The arrays are by place, and day or week.

`realtime/missed_reports.py` says how this differs from the renewal model's repairs.
"""

import numpy as np

from epitk.realtime.missed_reports import is_catch_up, stretches

_PLENTY = 50  # cases in a report, after two of which none at all is no chance
_LONGEST_SPAN = 4  # the weeks that one report may cover


def without_false_zeros(weeks: np.ndarray) -> np.ndarray:
    """They become gaps. A week that makes up for a few of them shares its count with them."""
    repaired = weeks.copy()
    for own, counts in zip(repaired, weeks, strict=True):
        # The weeks that are not 0, and one of unknown size after the end, which closes any last zeros.
        reports = np.r_[np.flatnonzero(counts != 0), len(counts)]
        sizes = np.r_[counts[reports[:-1]], np.nan]
        spans = np.diff(reports, prepend=-1)  # the weeks since the report before
        follows_plenty = (np.fmin(sizes[1:-1], sizes[:-2]) >= _PLENTY) & (spans[1:-1] <= _LONGEST_SPAN)
        for k in np.flatnonzero((spans[2:] > 1) & follows_plenty) + 2:
            first_zero, usual = reports[k - 1] + 1, sizes[k - 1] / spans[k - 1]
            if spans[k] <= _LONGEST_SPAN and is_catch_up(sizes[k], usual, spans[k]):
                own[first_zero : reports[k] + 1] = sizes[k] / spans[k]
            else:
                own[first_zero : reports[k]] = np.nan
    return repaired


def with_catch_ups(days: np.ndarray) -> np.ndarray:
    """Missing days become zeros if the next makes up for them, going by the week before. Or they would count twice."""
    days = days.copy()
    for own in days:
        for first, after in stretches(np.isnan(own)):
            if first >= 7 and after - first < 7 and after < len(own):
                due = own[first - 7 : after - 7].sum()  # in the gap
                usual = own[after - 7]  # on the day after it
                is_as_before = due == 0 and own[after] > usual / 2
                if is_as_before or (due >= _PLENTY and own[after] - usual > due / 2):
                    own[first:after] = 0
    return days


def without_silent_days(days: np.ndarray) -> np.ndarray:
    """A place's last zeros become gaps if those weekdays had plenty in both weeks before. A week that ends in some of
    them would otherwise pass for a fall."""
    days = days.copy()
    for own in days:
        first = int(np.flatnonzero(own > 0).max(initial=-1)) + 1  # the day after the last case
        if first >= 14:
            weekdays = np.flatnonzero(own[first:] == 0) % 7
            before = own[first - 14 : first].reshape(2, 7)[:, np.unique(weekdays)]
            if np.nansum(before, axis=1).min() >= _PLENTY:
                own[first:] = np.nan
    return days
