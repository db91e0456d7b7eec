"""R from the rate of exponential growth r (Wallinga and Lipsitch 2007): R = 1 / M(-r).

M is the moment-generating function of the generation interval, and r the slope of a log-linear count regression.
Sums over weeks grow at the same rate as the days in them, so any even spacing is right. Months differ in length,
so each has an offset: the integral of exp(r t) over its days.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from epitk.engine.compute import Compute
from epitk.errors import EpitkError, UsageError, choose, log
from epitk.reproduction.incidence import Incidence, by_group
from epitk.reproduction.serial_interval import serial_interval
from epitk.tables.frame import Frame
from epitk.tables.read import TableLike
from epitk.tables.results import table_function

_MOST_MISSING = 0.25  # of the rows, without a warning


def _regress(
    design: np.ndarray, offset: np.ndarray, counts: np.ndarray, dispersion: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coefficients, their information and the means, for a variance of m + dispersion m^2. By Newton's method."""
    coefficients = math.log(counts.mean()) * np.eye(design.shape[1])[0]
    for _ in range(300):
        means = np.exp(offset + design @ coefficients)
        weights = means / (1 + dispersion * means)
        curvature = design.T * (weights * (1 + dispersion * counts) / (1 + dispersion * means)) @ design
        step = np.linalg.solve(curvature, design.T @ ((counts - means) / (1 + dispersion * means)))
        coefficients += step / max(1.0, np.abs(design @ step).max())
        if np.abs(design @ step).max() < 1e-10:
            return coefficients, design.T * weights @ design, means
    raise EpitkError("the regression did not converge; choose a stretch of steady growth with epi-clean")


def _dispersion(design: np.ndarray, offset: np.ndarray, counts: np.ndarray) -> float:
    """By Cox and Reid's adjusted likelihood, which allows for the coefficients that were fitted."""
    from scipy.optimize import minimize_scalar
    from scipy.special import betaln, xlogy

    def loss(log_dispersion: float) -> float:
        size = math.exp(-log_dispersion)
        _, information, means = _regress(design, offset, counts, 1 / size)
        ways = -np.log(counts + size) - betaln(size, counts + 1)
        fit = ways + xlogy(counts, means / (means + size)) - size * np.log1p(means / size)
        return 0.5 * np.linalg.slogdet(information)[1] - fit.sum()

    return math.exp(minimize_scalar(loss, bounds=(-16, 5), method="bounded").x)


def _offset(design: np.ndarray, lengths: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """A row of length L counts sinh(r L / 2) / (r / 2) times the rate at its middle. A few rounds settle r."""
    offset = np.log(lengths / lengths[0])
    for _ in range(8 if offset.any() else 0):
        (_, rate), _, _ = _regress(design, offset, counts, 0.0)
        half = np.maximum(np.abs(rate) * lengths / 2, 1e-8)
        logs = np.log(lengths) + half + np.log(-np.expm1(-2 * half) / (2 * half))
        offset = logs - logs[0]
    return offset


@dataclass(frozen=True)
class _Growth:
    mean: float
    sd: float
    weights: np.ndarray | None
    family: str

    def reproduction(self, rates: np.ndarray) -> np.ndarray:
        if self.weights is not None:
            return 1 / (np.exp(-np.outer(rates, np.arange(len(self.weights)))) @ self.weights)
        scale = self.sd**2 / self.mean
        return np.maximum(1 + rates * scale, 0) ** (self.mean / scale) if scale else np.exp(rates * self.mean)

    def drift(self, influence: np.ndarray, means: np.ndarray, rate: float, step: float) -> float:
        """The variance that chance in transmission adds to the slope, which a regression does not see.

        One case more than expected raises all later counts by a share 1 / (T m), where m is the cases a day
        and T = d log R / dr. `influence` is each row's effect on the slope, for a given share.
        """
        below, above = np.log(self.reproduction(rate + np.array([-1e-6, 1e-6])))
        generation = float(above - below) / 2e-6
        passed_on = min(1.0, step / generation) if generation > 0 else 1.0
        later = (np.cumsum(influence[::-1])[::-1] - influence) * passed_on
        return max(0.0, float((((influence + later) ** 2 - influence**2) / means).sum()))

    def _check_steady(self, prefix: str, design: np.ndarray, offset: np.ndarray, counts: np.ndarray) -> None:
        """A parabola tells whether the rate at the start and the end is much the same."""
        if (counts > 0).sum() < 6:
            return
        curved = np.column_stack([design, design[:, 1] ** 2])
        (_, slope, bend), information, _ = _regress(curved, offset, counts, _dispersion(curved, offset, counts))
        first, last = self.reproduction(slope + 2 * bend * design[[0, -1], 1])
        is_sure = bend**2 > 4**2 * np.linalg.inv(information)[2, 2]  # beyond four standard errors
        if is_sure and abs(first - last) > 0.2 * max(first, last):
            advice = "choose a stretch of steady growth with epi-clean --start and --until"
            log.warning("%sR is not steady: about %.2g at first and %.2g at last; %s", prefix, first, last, advice)

    def __call__(self, series: Incidence) -> Frame:
        from scipy.special import ndtri, stdtrit

        if (series.cases > 0).sum() < 3:
            raise EpitkError("a growth rate needs at least three rows with cases")
        used, first = ~np.isnan(series.cases), int(np.argmax(series.cases > 0))
        if first > 2:
            log.info("%sthe zeros before the first case are left out", series.prefix)
            used[:first] = False
        if (unknown := np.isnan(series.cases[first:])).mean() > _MOST_MISSING:
            log.warning(
                "%sthe counts are missing in %d of %d rows, and the rate rests on the others; if they come from "
                "totals that were not given every day, pass the table through epi-clean --gaps spread",
                *(series.prefix, unknown.sum(), len(unknown)),
            )
        lengths, counts = series.lengths[used], series.cases[used]
        times = series.axis.values[used] - (lengths - lengths[0]) / 2  # the middles, but for a constant
        design = np.column_stack([np.ones(len(times)), times - times.mean()])
        offset = _offset(design, lengths, counts)
        dispersion = _dispersion(design, offset, counts) if self.family == "negbin" else 0.0
        (_, rate), information, means = _regress(design, offset, counts, dispersion)
        covariance = np.linalg.inv(information)
        influence = covariance[1] @ design.T * means / (1 + dispersion * means)
        if dispersion:
            error = math.sqrt(covariance[1, 1] + self.drift(influence, means, rate, series.step))
            reach = stdtrit(len(times) - 2, 0.975)
        else:
            error, reach = math.sqrt(covariance[1, 1]), ndtri(0.975)
        rates = rate + error * reach * np.array([0, -1, 1])
        self._check_steady(series.prefix, design, offset, counts)
        found = dict(zip(("R", "R_lo", "R_hi"), self.reproduction(rates), strict=True))
        found |= {"growth_rate": rate, "growth_rate_se": error, "growth_rate_lo": rates[1], "growth_rate_hi": rates[2]}
        found["doubling_time"] = math.log(2) / rate if rate > 0 else math.nan
        return Frame({name: np.array([value]) for name, value in found.items()})


@table_function
def r0_from_growth(
    table: TableLike,
    *,
    column: str | None = None,
    si_mean: float | None = None,
    si_sd: float | None = None,
    si_weights: str | Sequence[float] | None = None,
    family: str = "negbin",
    by: str | Sequence[str] = (),
    jobs: int | None = None,
    shard: str | None = None,
    cluster: str | None = None,
) -> Iterator[Frame]:
    """The growth rate of each group's new cases, and the R it implies for a gamma or listed generation interval.

    Returns
    -------
    pyarrow.Table
        A row for each group. In the example:

        - `R`, `R_lo`, `R_hi`: the reproduction number and its 95% interval
        - `growth_rate`, `growth_rate_se`, `growth_rate_lo`, `growth_rate_hi`: the rate, its standard error and its
          95% interval
        - `doubling_time`: log(2) over the rate

        Any group columns, such as `location`, come first.

    Examples
    --------
    Cases that double each day grow fourfold in a generation of exactly two days.

    >>> import epitk
    >>> doubling = {"time": list(range(8)), "cases": [10 * 2**day for day in range(8)]}
    >>> result = epitk.r0_from_growth(doubling, si_mean=2, si_sd=0)
    >>> round(result["R"][0].as_py(), 2)
    4.0
    """
    choose("--family", family, ("negbin", "poisson"))
    if si_weights is not None or si_mean is None or si_sd is None:
        method = _Growth(0, 0, serial_interval(si_mean, si_sd, si_weights), family)
    elif 0 < si_mean < math.inf and 0 <= si_sd < math.inf:
        method = _Growth(si_mean, si_sd, None, family)
    else:
        raise UsageError("--si-mean must be above 0, and --si-sd 0 or more")
    yield from by_group(table, column, None, by, Compute.of(jobs, shard, cluster), method)
