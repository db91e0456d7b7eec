"""The whole of `epi-r0 renewal` for one group: from its rows to its table, and what to tell the user."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epitk.engine.streams import generator
from epitk.errors import EpitkError, UsageError
from epitk.inference.sample.convergence import Verdict
from epitk.realtime.as_of import until_day
from epitk.realtime.renewal.cautions import after_fitting, before_fitting, of_imported
from epitk.realtime.renewal.completeness import REFERENCE, Observed, complete, nowcasted, truncated
from epitk.realtime.renewal.counts import Counts
from epitk.realtime.renewal.delay_options import DelayOption
from epitk.realtime.renewal.model import Renewal
from epitk.realtime.renewal.paths import Paths, draw_paths
from epitk.realtime.renewal.sampling import Chains
from epitk.realtime.renewal.tables import Tables, reported_share
from epitk.realtime.renewal.uncertain_delays import combined
from epitk.realtime.renewal.zeros import without_false_zeros
from epitk.reproduction.incidence import Incidence, incidence
from epitk.tables.frame import Frame
from epitk.tables.groups import Group
from epitk.tables.times import TimeLike

_FEWEST_ROWS, _FEWEST_DAYS = 3, 7
_MOST_AHEAD = 120  # days
_MOST_VALUES = 3e7  # runs times days


class Estimate(NamedTuple):
    table: Frame
    warnings: list[str]  # a worker on a cluster cannot log them
    verdict: Verdict


def _counts(observed: Observed) -> Counts:
    is_known = ~np.isnan(observed.series.cases)
    if is_known.sum() < _FEWEST_ROWS or observed.series.lengths[is_known].sum() < _FEWEST_DAYS:
        raise EpitkError(f"there are too few counts: it takes {_FEWEST_ROWS}, over {_FEWEST_DAYS} days or more")
    counts = Counts.of(observed.series, observed.shares)
    return counts if observed.logarithms is None else counts.uncertain(observed.logarithms[:, is_known])


@dataclass(frozen=True, kw_only=True)
class Estimator:
    column: str
    imported: str | None
    is_nowcast: bool
    interval: np.ndarray
    other_intervals: Sequence[np.ndarray]  # draws of an uncertain one
    delays: Sequence[DelayOption]
    truncation: DelayOption | None
    as_of: TimeLike | None
    until: TimeLike
    emit: str
    chains: Chains

    def _observed(self, group: Group, rng: np.random.Generator) -> Observed:
        if self.is_nowcast:
            return nowcasted(group, self.column)
        series = incidence(group, self.column, self.imported)
        if self.truncation is None:
            return complete(series)
        law_day = self.truncation.day(group) if series.axis.dated else -np.inf
        as_of = (
            max(series.axis.values[-1], law_day) if self.as_of is None else series.axis.locate(self.as_of, "--as-of")
        )
        observed = truncated(series, self.truncation.law(group), as_of, rng)
        if np.isnan(observed.series.cases).all():
            raise EpitkError("under --truncation, next to none of these counts can be in yet; check it, and --as-of")
        return observed

    def _last_day(self, series: Incidence) -> float:
        last = series.axis.values[-1]
        end = until_day(self.until, last, series.axis)
        if not last <= end <= last + _MOST_AHEAD:
            raise UsageError(
                f"--until must lie from 0 to {_MOST_AHEAD} days after the last count, of {series.axis.show(last)}"
            )
        return end

    def __call__(self, group: Group) -> Estimate:
        rng = generator(self.chains.seed, "renewal", group.label)
        given = self._observed(group, rng)
        if not np.nansum(given.series.cases):
            raise EpitkError(f"`{self.column}` has no cases")
        observed, warnings = without_false_zeros(given)
        counts = _counts(observed)
        ahead = int(self._last_day(given.series) - counts.first_day + 1 - counts.days)
        if self.chains.count * self.chains.sampling.draws * (counts.days + ahead) > _MOST_VALUES:
            raise UsageError(f"so many draws of {counts.days + ahead} days would not fit in memory; lower --draws")
        is_corrected = self.is_nowcast or self.truncation is not None
        warnings += before_fitting(counts, is_corrected, given.series.axis.dated)
        warnings += of_imported(given.series, self.imported)
        model = Renewal(counts, self.interval, combined([delay.law(group).chances for delay in self.delays]))

        def paths_of(values: np.ndarray) -> Paths:
            return draw_paths(model, values, self.other_intervals, ahead, rng)

        with np.errstate(all="ignore"):
            paths, verdict = self.chains.draw(model, group.label, paths_of)
            warnings += after_fitting(counts, paths, given.series.axis.dated)
            tables = Tables(
                model=model,
                paths=paths,
                reported=reported_share(model, observed),
                series=given.series,
                covered=observed.series.lengths,
                rng=rng,
            )
            if self.emit == "forecast":
                table = tables.forecast(self.column, has_reference=REFERENCE in group.names)
            else:
                table = {"rt": tables.rt, "all": tables.all, "runs": tables.runs}[self.emit]()
        return Estimate(group.labelled(table), warnings, verdict)
