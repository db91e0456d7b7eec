"""What `epi-nowcast` writes of one group on one day."""

import functools
from dataclasses import dataclass

import numpy as np

from epitk.engine.streams import generator
from epitk.errors import EpitkError
from epitk.realtime.nowcasting.delay_fit import fit_delay, tally
from epitk.realtime.nowcasting.method import changes_to_come
from epitk.realtime.nowcasting.pace import evidence, pace_of_all, pace_of_group, pooled
from epitk.realtime.nowcasting.reports import Series
from epitk.realtime.nowcasting.triangle import Triangle
from epitk.realtime.nowcasting.view import View
from epitk.tables.frame import Frame
from epitk.tables.times import to_dates

_SHOWN = {1: 63, 7: 13}  # rows of a nowcast, by the step, unless more than those are incomplete


def shared_pace(view: View) -> np.ndarray | None:
    """Of all groups together, if there are several. Their triangles are not kept, for there may be thousands."""
    if len(view.places) == 1:
        return None
    return pace_of_all(functools.reduce(pooled, (evidence(view.triangle(place)) for place in view.places)))


def last_counts(
    view: View, triangle: Triangle, first: float, of_all: np.ndarray | None, runs: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The dates from `first` on, and each run's counts. However far back they go, the method sees the same dates."""
    recent = triangle.last_rows(view.rows)
    found = evidence(recent)
    pace = pace_of_all(found) if of_all is None else pace_of_group(found, of_all)
    to_come = changes_to_come(recent, found, pace, runs, rng)
    is_shown = triangle.dates >= first
    counts = np.tile(triangle.so_far[is_shown], (runs, 1))
    if incomplete := min(counts.shape[1], to_come.shape[1]):
        counts[:, -incomplete:] = np.maximum(counts[:, -incomplete:] + to_come[:, -incomplete:], 0)
    return triangle.dates[is_shown], counts


@dataclass(frozen=True, kw_only=True)
class Tables:
    """A method for each choice of --emit."""

    start: float | None  # the first date to write
    rolling: int
    runs: int
    family: str | None  # of the delay's law
    seed: int

    def _known(self, view: View, place: int) -> Series:
        return view.reports.series[place].known(view.as_of, self.start or -np.inf, view.max_delay)

    def _summed(self, dates: np.ndarray, counts: np.ndarray, first: float) -> tuple[np.ndarray, np.ndarray]:
        """The dates from `first` on that have a whole rolling sum, and each run's."""
        if self.rolling > 1:
            if len(dates) < self.rolling:
                raise EpitkError(f"there are only {len(dates)} dates, too few for --rolling {self.rolling}")
            width = len(dates) - self.rolling + 1
            dates, counts = dates[-width:], np.sum([counts[:, k : k + width] for k in range(self.rolling)], axis=0)
        kept = (dates >= first) & ~np.isnan(counts[0])
        return dates[kept], counts[:, kept].astype(np.int64)

    def nowcast(self, view: View, place: int, of_all: np.ndarray | None) -> Frame:
        step, label = view.reports.step, view.reports.series[place].group.label
        shown = max(_SHOWN[step], view.longest + 7 // step)  # all incomplete rows, and a week of complete ones
        first = self.start or view.last_date - step * (shown - 1)
        first_summed = first - step * (self.rolling - 1)
        rng = generator(self.seed, "nowcast", label, view.as_of)
        dates, counts = last_counts(view, view.triangle(place, first_summed), first_summed, of_all, self.runs, rng)
        dates, counts = self._summed(dates, counts, first)
        return Frame(
            {
                "run": np.repeat(np.arange(1, self.runs + 1), len(dates)),
                "date": np.tile(to_dates(dates), self.runs),
                "reference_date": np.repeat(to_dates(np.array([view.as_of])), counts.size),
                view.reports.name: counts.ravel(),
            }
        )

    def counts(self, view: View, place: int) -> Frame:
        triangle = view.triangle(place, view.first_date)
        dates, counts = self._summed(triangle.dates, triangle.so_far[None], self.start or -np.inf)
        return Frame({"date": to_dates(dates), view.reports.name: counts[0]})

    def triangle(self, view: View, place: int) -> Frame:
        cells = self._known(view, place).new_reports(view.reports.are_vintages)
        return Frame(
            {
                "date": to_dates(cells.dates),
                "report_date": to_dates(cells.reported),
                "delay": cells.delays.astype(np.int64),
                view.reports.name: cells.values.astype(np.int64),
            }
        )

    def delay(self, view: View, place: int) -> tuple[Frame, list[str]]:
        """Also gives the warnings about the law."""
        known = self._known(view, place)
        if not len(known.dates):
            raise EpitkError("there are no cases from --start on")
        cases = tally(known, view.as_of, view.reports.step, view.max_delay, view.weeks_end_on_date)
        row, warnings = fit_delay(cases, self.family)
        return Frame({"reference_date": to_dates(np.array([view.as_of])), **row.columns}), warnings
