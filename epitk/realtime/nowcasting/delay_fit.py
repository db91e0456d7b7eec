"""The law of the delay from date to report, allowing for whole days and for the cases that are not yet reported.

A case whose date is T steps ago is seen only if its delay is T or less, so it counts as p(delay) / F(T). Both ends of
a delay fall anywhere in their day or week, as in `delay_laws.arrived`.
"""

import math
from typing import NamedTuple

import numpy as np

from epitk.errors import EpitkError
from epitk.realtime.delay_laws import LONGEST, arrived, from_moments
from epitk.realtime.nowcasting.reports import Series
from epitk.tables.frame import Column, Frame, Text

FAMILIES = ("lognormal", "gamma", "weibull")
_FEWEST = 10
_MISFIT = 0.1  # the share of cases that a law may misplace, beyond chance
_STEP = 0.01  # of the differences that give the curvature


class Tally(NamedTuple):
    """Cases by their delay, and by the longest at which they could have been seen. Both are in steps."""

    delays: np.ndarray
    limits: np.ndarray
    step: int


class _Fit(NamedTuple):
    family: str
    # Two logarithms: of a log-normal's median and sdlog, a gamma's mean and sd, or a Weibull's shape and scale.
    position: np.ndarray
    log_likelihood: float


def tally(known: Series, as_of: float, step: int, max_delay: int | None, weeks_end_on_date: bool) -> Tally:
    # Delays count from the first day of a date's week.
    to_week_start = step - 1 if weeks_end_on_date else 0
    days = known.delays + to_week_start
    longest_seen = np.minimum(as_of - known.dates, max_delay or LONGEST) + to_week_start
    # A week of reports is whole on its last day, unless all come on one weekday.
    whole_on = step - 1 if len(np.unique(days % step)) > 1 else days[0] % step
    delays = days // step
    limits = (longest_seen - whole_on) // step
    kept = (delays >= 0) & (delays <= limits)

    def cases_by(steps: np.ndarray) -> np.ndarray:
        size = int(max(limits.max(), 0)) + 1
        return np.maximum(np.bincount(steps[kept].astype(np.int64), known.values[kept], size), 0)

    return Tally(cases_by(delays), cases_by(limits), step)


def _shares(family: str, position: np.ndarray, cases: Tally) -> np.ndarray:
    """The law's F at each delay."""
    first, second = np.exp(position)
    if family == "gamma":
        arguments = from_moments(family, mean=np.array([first]), sd=np.array([second]))
    else:
        arguments = np.array([[position[0] if family == "lognormal" else first, second]])
    return arrived(family, arguments, len(cases.delays), cases.step)[0] + 1e-300


def _log_likelihood(family: str, position: np.ndarray, cases: Tally) -> float:
    """A delay that the law all but rules out, such as a slip of the year, costs no more than one in a billion."""
    shares = _shares(family, position, cases)
    return cases.delays @ np.log(np.diff(shares, prepend=0) + 1e-9 * shares) - cases.limits @ np.log(shares)


def _moments(family: str, position: np.ndarray) -> np.ndarray:
    """The mean and the sd."""
    if family == "lognormal":
        median, sdlog = np.exp(position)
        return median * math.exp(sdlog**2 / 2) * np.array([1, math.sqrt(math.expm1(sdlog**2))])
    if family == "weibull":
        shape, scale = np.exp(position)
        mean, square = math.gamma(1 + 1 / shape), math.gamma(1 + 2 / shape)
        return scale * np.array([mean, math.sqrt(square - mean**2)])
    return np.exp(position)


def _fit(family: str, cases: Tally) -> _Fit:
    from scipy.optimize import minimize

    mean_steps = cases.delays @ np.arange(len(cases.delays)) / cases.delays.sum()
    log_mean = math.log(cases.step * (mean_steps + 0.1))
    log_days = (math.log(0.01), math.log(10 * LONGEST))
    # Each starts from the mean that is seen, and an sd of about two thirds of it.
    start, bounds = {
        "lognormal": ([log_mean, -0.5], [log_days, (-4, 1.5)]),
        "gamma": ([log_mean, log_mean - 0.5], [log_days, log_days]),
        "weibull": ([0.4, log_mean], [(-2, 4), log_days]),
    }[family]
    simplex = np.array(start) + [[0, 0], [0.3, 0], [0, 0.3]]
    found = minimize(
        lambda position: -_log_likelihood(family, position, cases),
        start,
        method="Nelder-Mead",
        bounds=bounds,
        options={"xatol": 1e-5, "fatol": 1e-5, "initial_simplex": simplex},
    )
    return _Fit(family, found.x, -found.fun)


def _covariance(fit: _Fit, cases: Tally) -> np.ndarray:
    def at(move: np.ndarray) -> float:
        return _log_likelihood(fit.family, fit.position + move, cases)

    moves = _STEP * np.eye(2)
    curvature = np.array([[at(a - b) + at(b - a) - at(a + b) - at(-a - b) for a in moves] for b in moves])
    curvature /= 4 * _STEP**2
    if not np.linalg.eigvalsh(curvature).min() > 1:  # a standard error of over 1, in a logarithm
        raise EpitkError("the delays seen so far do not tell the law: too few are long enough to show where they end")
    return np.linalg.inv(curvature)


def _text(fit: _Fit, errors: np.ndarray) -> str:
    """A gamma's shape and rate err together, which two separate errors could not say."""
    values = np.exp(fit.position)
    first, second = (f"normal({value:.4g}, {value * error:.2g})" for value, error in zip(values, errors, strict=True))
    if fit.family == "lognormal":
        first = f"normal({fit.position[0]:.4g}, {errors[0]:.2g})"
    return f"gamma(mean={first}, sd={second})" if fit.family == "gamma" else f"{fit.family}({first}, {second})"


def _warnings(fit: _Fit, cases: Tally) -> list[str]:
    shares = _shares(fit.family, fit.position, cases)
    # How many cases there are in all, on the dates that are old enough to show each delay.
    exposed = np.cumsum((cases.limits / shares)[::-1])[::-1]
    expected = np.diff(shares, prepend=0) * exposed
    misplaced = (np.abs(cases.delays - expected) - np.sqrt(expected)).sum() / (2 * cases.delays.sum())
    warnings = []
    if misplaced > _MISFIT:
        fix = "; --family listed keeps the delays' own shape" * (cases.step == 1)
        warnings.append(f"a {fit.family} law misplaces {misplaced:.0%} of the cases{fix}")
    last = np.flatnonzero(cases.delays)[-1]
    if cases.delays[last] >= 5 and expected[last + 1 :].sum() >= 10:
        days = last * cases.step
        warnings.append(
            f"the delays stop short at {days} days; if later reports were cut from the table, pass --max-delay {days}"
        )
    if shares[-1] < 0.9:
        days = (len(shares) - 1) * cases.step
        warnings.append(
            f"{1 - shares[-1]:.0%} of this law lies beyond the {days} days that can be seen, and is a guess"
        )
    return warnings


def _row(cases: Tally, family: str, moments: np.ndarray, errors: np.ndarray, law: str) -> Frame:
    """`errors` are those of the moments' logarithms."""
    columns: dict[str, Column] = {"n": np.array([round(cases.delays.sum())]), "family": Text.of([family])}
    for name, value, error in zip(("mean", "sd"), moments[:, None], 1.96 * errors, strict=True):
        columns |= {name: value, f"{name}_lo": value * np.exp(-error), f"{name}_hi": value * np.exp(error)}
    return Frame({**columns, "delay": Text.of([law])})


def _listed(cases: Tally) -> Frame:
    """Lynden-Bell's estimate: of those seen by a delay who could be seen at it, the share that came just then."""
    if cases.step != 1:
        raise EpitkError("weekly dates cannot give a probability for each day; choose another --family")
    delays = np.trim_zeros(cases.delays, "b")
    at_risk = (np.cumsum(cases.delays) - np.cumsum(cases.limits) + cases.limits)[: len(delays)]
    earlier = np.clip(1 - delays / np.maximum(at_risk, 1), 0, 1)  # F(delay - 1) / F(delay)
    shares = np.r_[np.cumprod(earlier[:0:-1])[::-1], 1]
    chances = np.diff(shares, prepend=0)
    days = np.arange(len(chances))
    mean = chances @ days
    sd = math.sqrt(chances @ (days - mean) ** 2)
    law = f"[{', '.join(f'{chance:.4g}' for chance in chances)}]"
    return _row(cases, "listed", np.array([mean, sd]), np.full(2, np.nan), law)


def fit_delay(cases: Tally, family: str | None) -> tuple[Frame, list[str]]:
    """The law's row, and the warnings about it."""
    if cases.delays.sum() < _FEWEST:
        raise EpitkError(f"{cases.delays.sum():g} cases are too few to tell a delay's law; it takes {_FEWEST}")
    if family == "listed" or (family is None and cases.step == 1 and np.count_nonzero(cases.delays) < 3):
        return _listed(cases), []
    fits = [_fit(name, cases) for name in ([family] if family else FAMILIES)]
    fit = max(fits, key=lambda fit: fit.log_likelihood)
    covariance = _covariance(fit, cases)
    moments = _moments(fit.family, fit.position)
    # The errors of the moments' logarithms, by the delta method.
    slopes = np.array([np.log(_moments(fit.family, fit.position + move) / moments) / 1e-5 for move in 1e-5 * np.eye(2)])
    errors = np.sqrt(np.diag(slopes.T @ covariance @ slopes))
    law = _text(fit, np.sqrt(np.diag(covariance)))
    return _row(cases, fit.family, moments, errors, law), _warnings(fit, cases)
