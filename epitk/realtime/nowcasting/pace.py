"""How fast reports come in, as it seemed on each of the last days.

The *pace* at a delay is the new reports over those before them, as in a chain ladder. It starts from a vague guess, and
is corrected in layers from the broad to the fine, each by the ratio of what came to what the layers before it
expected. A layer with few cases or few days to go on changes little. A group starts from the pace of all groups.

Arrays are laid out by the day of *looking*, the weekday of the report, and the delay from 1. Looking back from each of
many days costs little more than from the last, and gives the past errors that set the intervals.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epitk.realtime.nowcasting.triangle import LOOKS, MEMORY, Triangle

# Half-lives in rows, of daily and of weekly series: of what is usual, and of what is recent.
_USUAL = {1: 42.0, 7: 26.0}
_RECENT = {1: 3.0, 7: 4.0}
_PLENTY = 1000.0  # cases a date, beyond which more of them tell little more about the pace
_LUCK = 8.0  # a layer that has seen n days or weeks makes 1 / (1 + _LUCK / n^2) of its correction


class Sums(NamedTuple):
    """Over the reports up to each day of looking, the older with less weight."""

    before: np.ndarray  # the counts as they stood before those reports
    added: np.ndarray  # by the reports
    removed: np.ndarray  # by downward revisions
    days: np.ndarray  # how many days of reports that comes to, or weeks if the rows are weeks


class Evidence(NamedTuple):
    usual: Sums
    recent: Sums


def evidence(triangle: Triangle) -> Evidence:
    week, now = triangle.week, len(triangle.counts) - 1
    # The days of report come in whole weeks, so that a day's weekday is its row modulo `week`.
    end = now + 1 + (-1 - now) % week
    days = np.arange(end - week * math.ceil(min(end, LOOKS + MEMORY) / week), end)
    delays = np.arange(triangle.longest + 1)
    rows = np.where(days[:, None] <= now, days[:, None] - delays, -1)  # the date that each day and delay reports on
    after = triangle.at(rows, delays)
    before = triangle.at(rows[:, 1:], delays[:-1])
    change = after[:, 1:] - before
    cells = np.where(np.isnan(change), 0.0, [before, np.maximum(change, 0), np.maximum(-change, 0)])
    before, added, _ = cells  # views, which are scaled with it below

    # Reporting changes most while an outbreak is new, so a day also fades as the cases since then add up.
    looks = np.arange(now + 1 - LOOKS, now + 1)
    ages = looks[:, None] - days
    cases = 1 + np.cumsum(np.nan_to_num(after[:, 0]) + added.sum(axis=1))
    standing = np.where(ages >= 0, cases / cases[np.maximum(looks - days[0], 0), None], 0.0)

    cells /= 1 + (before + added).mean(axis=1, keepdims=True) / _PLENTY
    sizes = (before + added).sum(axis=1)
    by_weekday = cells.reshape(3, -1, week, triangle.longest).swapaxes(1, 2)  # by part, weekday, week and delay

    def sums(half_life: float) -> Sums:
        weights = standing * 0.5 ** (np.abs(ages) / half_life)
        effective_days = (weights @ np.sqrt(sizes)) ** 2 / (weights**2 @ sizes + 1e-9)  # Kish's sample size
        weights = weights.reshape(LOOKS, -1, week).transpose(2, 0, 1)  # by weekday, look and week
        before, added, removed = (weights @ by_weekday).swapaxes(1, 2)
        return Sums(before, added, removed, effective_days)

    return Evidence(sums(_USUAL[triangle.step]), sums(_RECENT[triangle.step]))


def pooled(one: Evidence, other: Evidence) -> Evidence:
    usual, recent = (
        Sums(a.before + b.before, a.added + b.added, a.removed + b.removed, np.maximum(a.days, b.days))
        for a, b in zip(one, other, strict=True)
    )
    return Evidence(usual, recent)


@functools.lru_cache(64)
def nearness(count: int, width: float) -> np.ndarray:
    """How much each of so many delays says about each other one, by their distance on a logarithmic scale."""
    places = np.log(np.arange(count) + 2.0)
    weights = np.exp(-0.5 * ((places[:, None] - places) / width) ** 2)
    weights.flags.writeable = False  # every caller gets this same array
    return weights


class _Layer(NamedTuple):
    width: float  # over delays, as in `nearness`: 0 is each alone, and infinity all alike
    prior_cases: float  # how many cases the layers before it are worth
    by_weekday: bool = False
    is_recent: bool = False

    def gathered(self, cases: np.ndarray) -> np.ndarray:
        """With those of the delays and weekdays that this layer takes to be alike, and with its prior ones."""
        cases = cases if self.by_weekday else cases.sum(axis=1, keepdims=True)
        return self.prior_cases + (cases @ nearness(cases.shape[2], self.width) if self.width else cases)

    def corrected(self, pace: np.ndarray, found: Evidence) -> np.ndarray:
        """The reports before count too, so that a day on which none come, or all, is learnt as such."""
        sums = found.recent if self.is_recent else found.usual
        due_before = (sums.before + sums.added) / (1 + pace)
        new = self.gathered(sums.added) / self.gathered(pace * due_before)
        old = self.gathered(sums.before) / self.gathered(due_before)
        # How many times each cell of this layer has been seen.
        repeats = (sums.days / (pace.shape[1] if self.by_weekday else 1))[:, None, None]
        return pace * (new / old) ** (repeats**2 / (repeats**2 + _LUCK))


_OF_ALL = (
    _Layer(width=0.5, prior_cases=20),
    _Layer(width=0.25, prior_cases=20),
    _Layer(width=math.inf, prior_cases=3, by_weekday=True),
    _Layer(width=0, prior_cases=10),
    _Layer(width=0.5, prior_cases=10, by_weekday=True),
    _Layer(width=0, prior_cases=10, by_weekday=True),
    _Layer(width=0, prior_cases=10),
    _Layer(width=1.5, prior_cases=20, is_recent=True),
)
_OF_A_GROUP = (
    _Layer(width=1.0, prior_cases=5),
    _Layer(width=0.5, prior_cases=5),
    _Layer(width=0.5, prior_cases=10),
    _Layer(width=0.5, prior_cases=20),
    _Layer(width=math.inf, prior_cases=20, by_weekday=True),
    _Layer(width=0, prior_cases=20),
    _Layer(width=0, prior_cases=60, by_weekday=True),
    _Layer(width=1.5, prior_cases=150, is_recent=True),
)


def _corrected(pace: np.ndarray, layers: Sequence[_Layer], found: Evidence) -> np.ndarray:
    for layer in layers:
        pace = layer.corrected(pace, found)
    return pace


def pace_of_all(found: Evidence) -> np.ndarray:
    """The first guess is that reports fall off exponentially, to a fiftieth at the longest delay."""
    looks, weekdays, longest = found.usual.before.shape
    reports = 0.02 ** (np.arange(longest + 1) / longest)
    guess = reports[1:] / np.cumsum(reports)[:-1]
    return _corrected(np.broadcast_to(guess, (looks, weekdays, longest)), _OF_ALL, found)


def pace_of_group(found: Evidence, of_all: np.ndarray) -> np.ndarray:
    return _corrected(of_all, _OF_A_GROUP, found)


def _by_date(by_report: np.ndarray) -> np.ndarray:
    """By the weekday of the date, in place of the report's."""
    week, delays = by_report.shape[1], np.arange(by_report.shape[2])
    return by_report[:, (np.arange(week)[:, None] + delays + 1) % week, delays]


def shares_in(pace: np.ndarray) -> np.ndarray:
    """The share of a date's count that is in by each delay from 0, for each weekday of the date."""
    growth = np.cumprod((1 + _by_date(pace))[..., ::-1], axis=2)[..., ::-1]
    return np.concatenate([1 / growth, np.ones((*pace.shape[:2], 1))], axis=2)


def shares_lost(found: Evidence, shares: np.ndarray) -> np.ndarray:
    """Likewise the share that has been taken back."""
    removed, before = (part.sum(axis=1, keepdims=True) for part in (found.usual.removed, found.usual.before))
    near = nearness(removed.shape[2], 0.25)
    lost = np.cumsum((removed @ near) / (before @ near + 1) * shares[..., :-1], axis=2)
    return np.pad(lost, ((0, 0), (0, 0), (1, 0)))
