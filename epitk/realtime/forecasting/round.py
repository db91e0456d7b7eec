"""One round of forecasts: from what was known on a day to each place's runs, and what to tell the user."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epitk.engine.compute import Compute
from epitk.engine.streams import generator
from epitk.errors import EpitkError, UsageError
from epitk.realtime.as_of import until_day
from epitk.realtime.forecasting.blend import blended
from epitk.realtime.forecasting.calibration import Calibration
from epitk.realtime.forecasting.catalog import METHODS, method_named
from epitk.realtime.forecasting.days import shared_out
from epitk.realtime.forecasting.known import Known, Source
from epitk.realtime.forecasting.method import Task
from epitk.realtime.forecasting.tidying import tidied
from epitk.realtime.forecasting.weeks import MOST_STALE, OFFSET, Weeks
from epitk.tables.frame import Frame
from epitk.tables.times import TimeLike

_MOST_WEEKS_AHEAD = 53
_MOST_CASES = 1e12


class Round(NamedTuple):
    """A worker on a cluster cannot log, so the messages come with the draws."""

    known: Known
    places: Sequence[int]
    draws: Sequence[np.ndarray]  # for each of those, by run and row ahead
    warnings: list[str]
    remark: str

    def table(self, k: int, name: str) -> Frame:
        known = self.known
        runs, rows = self.draws[k].shape
        times = known.axis.values[-1] + known.step * np.arange(1, rows + 1)
        columns = {
            "run": np.repeat(np.arange(1, runs + 1), rows),
            known.axis.name: known.axis.column(np.tile(times, runs)),
            f"reference_{known.axis.name}": known.axis.column(np.full(runs * rows, known.reference)),
            name: self.draws[k].ravel(),
        }
        return known.places[self.places[k]].labelled(Frame(columns))


def _counts(known: Known, weeks: Weeks, place: int, changes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """By run and week after the last of all places. Each run starts from one draw of the nowcast."""
    stale = weeks.stale[place]
    last = weeks.counts[place, -1 - stale]
    late = rng.choice(known.late[place], (len(changes), 1))
    starts = np.maximum(last + (stale == 0) * late, 0)  # only the very last week has a nowcast's doubt
    people = np.nan if known.population is None else known.population[place]
    most = max(np.fmin(people, _MOST_CASES), 10 * last)  # a population may be in thousands
    counts = (starts + OFFSET) * np.exp(changes[:, stale:]) - OFFSET
    return np.round(np.clip(counts, 0, most)).astype(np.int64)


@dataclass(frozen=True, kw_only=True)
class Forecaster:
    methods: Sequence[str]  # none for those that the data can support
    interval: np.ndarray | None
    until: TimeLike
    runs: int
    seed: int
    compute: Compute

    def _rows_ahead(self, known: Known) -> int:
        end = until_day(self.until, known.reference, known.axis)
        last = known.axis.values[-1]
        if known.reference - last > 7 * (MOST_STALE + 1):
            raise EpitkError(
                f"the counts end on {known.axis.show(last)}, long before {known.axis.show(known.reference)}"
            )
        rows = (end - last) // known.step
        if not 1 <= rows <= 7 * _MOST_WEEKS_AHEAD / known.step:
            span = f"from {known.step} days to a year after the last count"
            raise UsageError(f"--until {self.until} must lie {span}, of {known.axis.show(last)}")
        return int(rows)

    def _changes(self, task: Task, places: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, str]:
        """By place, run and week from each place's last; and which methods those come from."""
        names = self.methods or [name for name in METHODS if method_named(name).is_default(task)]
        changes = {name: method_named(name).changes(task) for name in names}
        foreseen, shares = blended(task.weeks, changes)
        is_tried = np.logical_or.reduce([~np.isnan(own) for own in changes.values()])
        weighed = [f"{name} ({shares[name]:.0%})" for name in sorted(shares, key=lambda name: -shares[name])]
        remark = f"combining {', '.join(weighed)}" if len(names) > 1 else ""
        return Calibration(task.weeks, foreseen, is_tried).draws(places, self.runs, rng), remark

    def __call__(self, unit: tuple[Source, float]) -> Round | None:
        """None if nothing was known yet."""
        source, day = unit
        known = source.known(day, self.seed)
        if known is None:
            return None
        rows = self._rows_ahead(known)
        weeks_ahead = math.ceil(rows * known.step / 7)
        rng = generator(self.seed, "forecast", known.places[0].label, day)
        own_draws = method_named(self.methods[0]).draws if len(self.methods) == 1 else None
        known, weeks, places, warnings = tidied(known, weeks_ahead, as_published=own_draws is not None)
        if own_draws is not None:
            draws = np.round(own_draws(known, rows, self.runs, rng)[places]).astype(np.int64)
            return Round(known, list(places), list(draws), warnings, remark="")

        horizons = weeks_ahead + int(weeks.stale[places].max())  # a place whose counts end early has further to go
        changes, remark = self._changes(Task(weeks, horizons, self.interval, self.compute), places, rng)
        by_place = [
            _counts(known, weeks, place, own, rng)[:, :weeks_ahead] for place, own in zip(places, changes, strict=True)
        ]
        if known.step == 1:
            by_place = [
                shared_out(known.counts[k], own, rng)[:, :rows] for k, own in zip(places, by_place, strict=True)
            ]
        return Round(known, list(places), by_place, warnings, remark)
