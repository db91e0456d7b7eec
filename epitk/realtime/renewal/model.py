"""The renewal model of one series, as a target for the shared samplers.

Infections I are on the scale of the reports. At knots a few days apart,

    log I(t) = log R(t) + log sum_s w(s) I(t - s) + noise,

and between the knots log I is linear. log R is a Gaussian process. The noise is the luck of who infects how many: its
variance is inverse to the number of cases, with a factor that is estimated. Reports are the infections after the
delays, times a factor for the weekday, and negative binomial.

The parameters are the knots of log I and not those of R, for a change in R would move all later counts. The smooth R
is summed out of the density, and drawn afterwards.
"""

import hashlib
import math
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epitk.engine import native
from epitk.engine.kernel import Callback
from epitk.errors import UsageError
from epitk.inference.likelihoods.interface import Evaluation, Likelihood
from epitk.inference.parameters import Space
from epitk.inference.priors import prior_program
from epitk.inference.target import Target
from epitk.models.expression import lift
from epitk.models.model import Law
from epitk.realtime.renewal.counts import Counts
from epitk.realtime.renewal.kernel import Process, Rows, renewal_log_likelihood
from epitk.realtime.renewal.uncertain_delays import Delays, totals_at


def _law(family: str, *arguments: float) -> Law:
    return Law(family, tuple(map(lift, arguments)))


class _Scale(NamedTuple):
    prior: Law
    start: float


# The last parameters, in the kernel's order.
SCALES = {
    # The counts' relative sd, beyond a Poisson's.
    "scatter": _Scale(_law("lognormal", math.log(0.1), 1.5), start=0.1),
    # The sd of log R.
    "roughness": _Scale(_law("lognormal", math.log(0.3), 0.8), start=0.3),
    # The factor of the noise. Its tail is light, or a single dump of cases would pass for superspreading throughout.
    "offspring": _Scale(_law("gamma", 2.0, 0.3), start=4.0),
}
FEW_CASES = 15  # between two knots, below which luck moves their logarithm little further
_LEVEL_SD, _WEEKDAY_SD = 0.5, 0.5
_LENGTH = 40.0  # the days over which R stays alike
_SPARK = 0.01  # infectiousness from elsewhere, without which log I would fall for ever between two waves
_MOST_KNOTS = 300
_LONGEST_INTERVAL = 365  # days
_FIRST_KNOT_SD = 10.0


def correlation(days: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Of log R: Matérn's, with smoothness 3/2."""
    distance = math.sqrt(3) * np.abs(days[:, None] - others) / _LENGTH
    return (1 + distance) * np.exp(-distance)


def trimmed_interval(intervals: Sequence[np.ndarray]) -> np.ndarray:
    """The first, on as many days as nearly all of them need."""
    days = int(np.quantile([np.searchsorted(np.cumsum(own), 0.99995) for own in intervals], 0.9)) + 1
    if days > _LONGEST_INTERVAL:
        raise UsageError(f"the generation interval is too often longer than {_LONGEST_INTERVAL} days")
    kept = np.pad(intervals[0], (0, days))[:days]
    return kept / kept.sum()


def _spacing(interval: np.ndarray, counts: Counts) -> int:
    """Shorter than a generation, unless the rows are long or very many."""
    generation = interval @ np.arange(len(interval))
    row = np.median(counts.lengths)
    usual = 2 if generation < 3.5 and row < 7 else 3
    return int(max(usual, row // 4, min(math.ceil(counts.days / _MOST_KNOTS), 7)))


def _running_mean(values: np.ndarray, weights: np.ndarray, width: int) -> np.ndarray:
    """Of `values` over `weights`, in a triangular window. It goes straight across where that holds next to nothing."""
    window = np.bartlett(2 * width + 1)
    top, bottom = (np.convolve(part, window)[width:-width] for part in (values, weights))
    known = bottom > 0.05
    return np.interp(np.arange(len(values)), np.flatnonzero(known), top[known] / bottom[known])


@dataclass(frozen=True)
class Renewal(Likelihood):
    """Days count from the first that the data cover, so earlier ones are negative."""

    counts: Counts
    interval: np.ndarray
    delays: Delays

    @cached_property
    def usual_delay(self) -> np.ndarray:
        return totals_at(self.delays, np.zeros((1, self.delays.scores)))[0]

    @cached_property
    def knots(self) -> np.ndarray:
        """Their days. They reach back to most of the infections that the first row reports, and one further."""
        spacing = _spacing(self.interval, self.counts)
        last = self.counts.days - 1
        lead = np.searchsorted(np.cumsum(self.usual_delay), 0.7)
        count = math.ceil((last + lead) / spacing) + 2
        return last - spacing * np.arange(count)[::-1]

    @cached_property
    def days(self) -> np.ndarray:
        """All that have infections."""
        return np.arange(min(self.knots[0] + 1 - len(self.interval), 1 - len(self.delays.known)), self.counts.days)

    @cached_property
    def rough_infections(self) -> np.ndarray:
        """At the knots: the smoothed reports of one mean delay later."""
        counts = self.counts
        smooth = _running_mean(counts.by_day(counts.values), counts.by_day(counts.shares * counts.lengths), 6)
        mean_delay = self.usual_delay @ np.arange(len(self.usual_delay))
        return np.interp(self.knots + mean_delay, np.arange(len(smooth)), smooth)

    @cached_property
    def imported(self) -> np.ndarray:
        """On `days`: imported cases, spread back over the days on which they were infected."""
        counts = self.counts

        def spread_back(by_row: np.ndarray) -> np.ndarray:
            by_day = np.r_[np.zeros(-self.days[0]), counts.by_day(by_row)]
            return np.convolve(by_day[::-1], self.usual_delay)[: len(self.days)][::-1]

        cases = spread_back(counts.imported)
        seen = spread_back(counts.shares * counts.lengths)  # the share of a day's infections that the counts can show
        # Where that is small the days around stand in, and at the end the last week does.
        known = np.flatnonzero(seen >= 0.3 * seen.max())
        rates = cases[known] / seen[known]
        filled = np.interp(np.arange(len(cases)), known, rates, right=rates[-7:].mean())
        return np.r_[cases[: known[0]], filled[known[0] :]]

    @cached_property
    def process(self) -> Process:
        knots, spacing = self.knots[1:], int(self.knots[1] - self.knots[0])
        chance = 1 / (spacing * self.rough_infections[1:] + FEW_CASES) + 1e-6
        # In these axes both the covariance of log R and that of chance are diagonal.
        smooth, axes = np.linalg.eigh(correlation(knots, knots) / np.sqrt(np.outer(chance, chance)))
        axes = np.ascontiguousarray(axes / np.sqrt(chance)[:, None])
        return Process(
            first_knot=int(self.knots[0] - self.days[0]),
            spacing=spacing,
            interval=self.interval[:0:-1].copy(),
            imported=np.convolve(self.imported, self.interval)[knots - self.days[0]] + _SPARK,
            chance=chance,
            lift=0.5 * chance * (2 + 1 / spacing**2) / 3,  # a day between two knots has less of their variance
            basis=axes.T.copy(),
            axes=axes,
            smooth=np.maximum(smooth, 0),
        )

    @cached_property
    def rows(self) -> Rows:
        counts = self.counts
        return Rows(
            first_day=-int(self.days[0]),
            starts=counts.starts,
            ends=counts.ends,
            counts=counts.values,
            shares=counts.shares,
            doubts=counts.doubts,
            errors=counts.errors,
            weekdays=7 if np.median(counts.lengths) < 7 else 0,
        )

    def bind(self, evaluation: Evaluation, rng: np.ndarray | None) -> Callback:
        return native.Bound(renewal_log_likelihood, self.process, self.rows, self.delays, evaluation)

    def fingerprint(self) -> bytes:
        return hashlib.sha256(pickle.dumps((self.process, self.rows, self.delays))).digest()

    def target(self) -> tuple[Target, np.ndarray]:
        """And a position to start from. The first knot's prior is wide, and `process` gives those of the others."""
        guess = np.log(self.rough_infections + 0.1)
        # These parameters are normal about 0.
        sds = {f"delay {k}": 1.0 for k in range(self.delays.scores)}
        sds |= {f"weekday {k}": _WEEKDAY_SD for k in range(self.rows.weekdays)}
        sds |= {f"error {k}": 1.0 for k in range(len(self.rows.errors))}
        sds["level"] = _LEVEL_SD
        priors = {"first knot": _law("normal", guess[0], _FIRST_KNOT_SD)}
        priors |= {name: _law("normal", 0.0, sd) for name, sd in sds.items()}
        priors |= {name: scale.prior for name, scale in SCALES.items()}
        names = ["first knot", *(f"knot {j}" for j in range(1, len(guess))), *sds, *SCALES]
        low = np.r_[np.full(len(names) - len(SCALES), -np.inf), np.zeros(len(SCALES))]
        space = Space(names, low, np.full(len(names), np.inf), priors, {})
        start = np.r_[guess, np.zeros(len(sds)), np.log([scale.start for scale in SCALES.values()])]
        return Target(space=space, prior=prior_program(space), likelihood=self, carried={}), start
