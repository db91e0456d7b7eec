"""Zeros that mean no report, and not no cases. Taken as counts, they would pass for a fall and then a surge.

`realtime/missed_reports.py` says how this differs from the forecast's repairs.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epitk.errors import enumerate_names
from epitk.realtime.missed_reports import is_catch_up, stretches
from epitk.realtime.renewal.completeness import Observed

_DUE = 10.0  # cases on a day, of which none is then no chance. A longer row needs more, for it gives time to fall
_RUN_UP = 7  # days that are kept before the first case


class _Rows(NamedTuple):
    """Those that have a count. The methods take a run of zeros, as its `first` row and the one `after` its last."""

    ends: np.ndarray
    lengths: np.ndarray
    rates: np.ndarray  # for each day, once all are in
    shares: np.ndarray

    def level(self, first: int, after: int) -> float:
        """Of the week before some zeros, or if they lead, the week after. A few in a rise are held against both."""
        next_week = self.rates[after : np.searchsorted(self.ends, self.ends[after - 1] + 7, "right")]
        later = next_week.mean() if len(next_week) else 0.0
        if first == 0:
            return later
        week_before = min(np.searchsorted(self.ends, self.ends[first] - 7), first - 1)
        earlier = self.rates[week_before:first].mean()
        return max(earlier, np.sqrt(earlier * later)) if self.lengths[first:after].sum() <= 3 else earlier

    def are_unlikely(self, first: int, after: int) -> bool:
        return self.level(first, after) * self.shares[first] * np.sqrt(self.lengths[first]) >= _DUE

    def catches_up(self, first: int, after: int) -> bool:
        """Whether the row after the zeros makes up for them."""
        if after == len(self.ends):
            return False
        days = self.lengths[first : after + 1].sum()
        has_no_gap = days == self.ends[after] - self.ends[first] + self.lengths[first]
        return has_no_gap and is_catch_up(self.rates[after], self.level(first, after), days / self.lengths[after])


def without_false_zeros(observed: Observed) -> tuple[Observed, list[str]]:
    """Each becomes a gap, and a row that makes up for some is lengthened to cover them. Also gives what to tell."""
    series = observed.series
    counted = np.flatnonzero(~np.isnan(series.cases))
    cases, lengths, imported = series.cases.copy(), series.lengths.copy(), np.nan_to_num(series.imported)
    shares = observed.shares[counted]
    rates = (cases + imported)[counted] / lengths[counted] / shares
    rows = _Rows(series.axis.values[counted], lengths[counted], rates, shares)
    silent = np.zeros(len(cases), bool)
    first_case = int(np.argmax(rates > 0))
    for first, after in stretches(rates == 0):
        if first == 0:  # these say nothing of R, and many would only slow the sampler
            kept_days = 0 if rows.are_unlikely(first, after) else _RUN_UP
            cases[counted[rows.ends < rows.ends[after] - kept_days]] = np.nan
        elif rows.are_unlikely(first, after):
            silent[counted[first:after]] = True
            if rows.catches_up(first, after):
                lengths[counted[after]] += rows.lengths[first:after].sum()
                if first == first_case + 1:  # then the first count too is of several days, but of how many?
                    cases[counted[first_case]] = np.nan
    told = []
    if silent.any():
        days = enumerate_names([series.axis.show(day) for day in series.axis.values[silent]], 3)
        told.append(f"the count is 0 on {days}, among far larger ones; that is taken as no report")
    cases[silent] = np.nan
    return observed._replace(series=replace(series, cases=cases, lengths=lengths)), told
