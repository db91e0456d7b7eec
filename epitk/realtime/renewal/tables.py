"""What `epi-r0 renewal` writes of one group."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from epitk.errors import EpitkError
from epitk.realtime.renewal.completeness import Observed
from epitk.realtime.renewal.model import Renewal
from epitk.realtime.renewal.paths import Paths
from epitk.reproduction.incidence import Incidence
from epitk.reproduction.renewal import ENOUGH_CASES, PROBABILITIES
from epitk.tables.frame import Column, Frame

_ENOUGH_REPORTED = 0.8  # of a day's infections
_SHORT_GAP = 3  # days from a count, within which a gap hides nothing


def reported_share(model: Renewal, observed: Observed) -> np.ndarray:
    """For each day: how much of its infections the counts can show."""
    counts, days = model.counts, np.arange(model.counts.days)
    known = counts.by_day(observed.known[~np.isnan(observed.series.cases)] * counts.lengths)
    is_near = np.convolve(known > 0, np.ones(2 * _SHORT_GAP + 1))[_SHORT_GAP:-_SHORT_GAP] > 0
    known = is_near * np.interp(days, days[known > 0], known[known > 0])
    return np.convolve(known[::-1], model.usual_delay)[: counts.days][::-1]


def _with_interval(name: str, draws: np.ndarray) -> dict[str, np.ndarray]:
    low, middle, high = np.quantile(draws, PROBABILITIES, axis=0)
    return {name: middle, f"{name}_lo": low, f"{name}_hi": high}


class _Rows(NamedTuple):
    last_days: np.ndarray
    lengths: np.ndarray
    counts: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Tables:
    """A method for each choice of --emit."""

    model: Renewal
    paths: Paths
    reported: np.ndarray  # as `reported_share` gives it
    series: Incidence  # as it was given
    covered: np.ndarray  # the days that each of its rows is taken to count: more, if it makes up for zeros
    rng: np.random.Generator

    @property
    def days(self) -> int:
        return self.paths.r.shape[1]

    def _times(self, days: np.ndarray) -> dict[str, Column]:
        return {self.series.axis.name: self.series.axis.column(self.model.counts.first_day + days)}

    @cached_property
    def _rows(self) -> _Rows:
        """Those of the data, and more like them that lie ahead. A zero that a later row makes up for is part of it."""
        last = np.round(self.series.axis.values - self.model.counts.first_day).astype(np.int64)
        lengths, cases = self.covered.astype(np.int64), self.series.cases
        step = int(self.series.lengths[-1])
        if (self.series.lengths[-3:] == step).all():
            later = np.arange(last[-1] + step, self.days, step)
            last = np.r_[last, later]
            lengths = np.r_[lengths, np.full(len(later), step)]
            cases = np.r_[cases, np.full(len(later), np.nan)]
        starts = last + 1 - lengths
        next_start = np.r_[np.minimum.accumulate(starts[::-1])[::-1][1:], self.days]  # the earliest of any later row
        is_shown = (starts >= 0) & (last < np.minimum(next_start, self.days))
        return _Rows(last[is_shown], lengths[is_shown], cases[is_shown])

    @cached_property
    def _expected(self) -> np.ndarray:
        """By run and row."""
        ends = self._rows.last_days + 1
        running = np.pad(np.cumsum(self.paths.reports, axis=1), ((0, 0), (1, 0)))
        return np.maximum(running[:, ends] - running[:, ends - self._rows.lengths], 0)

    @cached_property
    def _reports(self) -> np.ndarray:
        """Negative binomial draws about `_expected`."""
        variance = np.broadcast_to(self.paths.scatter[:, None] ** 2, self._expected.shape)
        return self.rng.poisson(np.minimum(self._expected * variance * self.rng.standard_gamma(1 / variance), 1e15))

    def _by_day(self, by_row: np.ndarray) -> np.ndarray:
        """A row's value stands on its last day."""
        values = np.full((*by_row.shape[:-1], self.days), np.nan)
        values[..., self._rows.last_days] = by_row
        return values

    def rt(self) -> Frame:
        r = self.paths.r
        weekly = np.convolve(self.paths.infections.mean(axis=0), np.ones(7))[3:-3]  # in the week around each day
        is_reported = np.pad(self.reported, (0, self.days - len(self.reported))) >= _ENOUGH_REPORTED
        quantiles = dict(zip(("q2.5", "q50", "q97.5"), np.quantile(r, PROBABILITIES, axis=0), strict=True))
        summary = {"mean": r.mean(axis=0), "sd": r.std(axis=0), **quantiles}
        return Frame(
            {**self._times(np.arange(self.days)), **summary, "reliable": is_reported & (weekly >= ENOUGH_CASES)}
        )

    def all(self) -> Frame:
        reports = _with_interval("reports", self._reports) | {"reports": np.median(self._expected, axis=0)}
        return self.rt().assign(
            {
                "forecast": np.arange(self.days) >= self.model.counts.days,
                "p_above_1": (self.paths.r > 1).mean(axis=0),
                **_with_interval("growth_rate", self.paths.growth_rate),
                **_with_interval("infections", self.paths.infections),
                **{name: self._by_day(values) for name, values in reports.items()},
                "observed": self._by_day(self._rows.counts),
            }
        )

    def _by_run(self, days: np.ndarray, columns: Mapping[str, Any]) -> Frame:
        runs = len(self.paths.r)
        keys = {"run": np.repeat(np.arange(1, runs + 1), len(days)), **self._times(np.tile(days, runs))}
        return Frame({**keys, **{name: values.ravel() for name, values in columns.items()}})

    def runs(self) -> Frame:
        paths = self.paths
        columns = {"Rt": paths.r, "growth_rate": paths.growth_rate, "infections": paths.infections}
        return self._by_run(np.arange(self.days), {**columns, "reports": self._by_day(self._reports)})

    def forecast(self, name: str, has_reference: bool) -> Frame:
        axis = self.series.axis
        is_later = self.model.counts.first_day + self._rows.last_days > axis.values[-1]
        if not is_later.any():
            raise EpitkError("a forecast needs rows of one length, and an --until that leaves room for one more")
        reports = self._reports[:, is_later]
        columns = {}
        if not has_reference:
            columns[f"reference_{axis.name}"] = axis.column(np.full(reports.size, axis.values[-1]))
        return self._by_run(self._rows.last_days[is_later], {**columns, name: reports})
