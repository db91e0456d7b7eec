"""The log density of the renewal model's counts and infections, with its gradient. `model.py` has the mathematics.

Each stage has a twin that takes the gradient back through it. A name that ends in `_pull` is the slope of the log
density along that value. Sums run over the days in their inner loop, so that the processor's vectors can take them.
"""

import math
from typing import NamedTuple

from epitk.engine.kernel import Floats, Ints, Matrix, copy, kernel, tail, workspace, zeros
from epitk.inference.likelihoods.interface import Evaluation
from epitk.realtime.renewal.uncertain_delays import Delays, pull_delays, total_delay

# The last parameters, counted from the end.
LEVEL, SCATTER, ROUGHNESS, OFFSPRING = range(4, 0, -1)


class Process(NamedTuple):
    """Log infections lie on straight lines between knots. The first line goes on backwards to day 0."""

    first_knot: int  # its day
    spacing: int
    interval: Floats  # the generation interval's weights, the longest first, without that of the same day
    imported: Floats  # the infectiousness of imported cases, at each knot but the first
    chance: Floats  # there, the variance that chance adds to log R, for each unit of `OFFSPRING`
    lift: Floats  # and what it adds to the log of the mean infections, likewise
    basis: Matrix  # makes the prior of log R independent in each coordinate
    axes: Matrix  # its transpose
    smooth: Floats  # the variance of each coordinate, for each unit of `ROUGHNESS` squared


class Rows(NamedTuple):
    """Those of the data that have a count."""

    first_day: int  # the first that any of them covers
    starts: Ints  # from that day
    ends: Ints
    counts: Floats
    shares: Floats  # how much of the count is in
    doubts: Floats  # the relative variance of that, for each row alone
    errors: Matrix  # a row for each way that its logarithm may be off in all the last rows together
    weekdays: int  # 7 or 0


class _Work(NamedTuple):
    infections: Floats
    infections_pull: Floats
    reports: Floats  # before the weekday's factor, from `Rows.first_day`
    reports_pull: Floats
    delay: Matrix  # as in `total_delay`
    delay_pull: Floats


@workspace
def _new_work(process: Process, rows: Rows, delays: Delays) -> _Work:
    days = process.first_knot + process.spacing * len(process.chance) + 1
    return _Work(
        infections=zeros(days),
        infections_pull=zeros(days),
        reports=zeros(days - rows.first_day),
        reports_pull=zeros(days - rows.first_day),
        delay=zeros(len(delays.laws) + 1, len(delays.known)),
        delay_pull=zeros(len(delays.known)),
    )


@kernel
def _add(total: Floats, weight: float, values: Floats, size: int) -> None:
    for i in range(size):
        total[i] += weight * values[i]


@kernel
def _long_dot(a: Floats, b: Floats, size: int) -> float:
    """In four sums, which need not wait for each other."""
    first = second = third = fourth = 0.0
    for i in range(0, size - 3, 4):
        first, second = first + a[i] * b[i], second + a[i + 1] * b[i + 1]
        third, fourth = third + a[i + 2] * b[i + 2], fourth + a[i + 3] * b[i + 3]
    for i in range(size - size % 4, size):
        first += a[i] * b[i]
    return (first + second) + (third + fourth)


@kernel
def _infect(process: Process, knots: Floats, infections: Floats) -> None:
    """Each day's infections, from their logarithms at the knots."""
    for j in range(len(process.chance)):
        start = process.first_knot + j * process.spacing
        growth = math.exp((knots[j + 1] - knots[j]) / process.spacing)
        infections[start] = math.exp(knots[j])
        for day in range(start + 1, start + process.spacing + 1):
            infections[day] = infections[day - 1] * growth
        if j == 0:
            for day in range(start, 0, -1):
                infections[day - 1] = infections[day] / growth


@kernel
def _pull_infections(process: Process, work: _Work, gradient: Floats) -> None:
    last = len(process.chance) - 1
    for j in range(last + 1):
        start = process.first_knot + j * process.spacing
        # The first line also has the days before it, and the last one its own end.
        for day in range(0 if j == 0 else start, start + process.spacing + (j == last)):
            pull = work.infections_pull[day] * work.infections[day]
            along = (day - start) / process.spacing
            gradient[j] += pull * (1 - along)
            gradient[j + 1] += pull * along


@kernel
def _process_density(process: Process, values: Floats, work: _Work, gradient: Floats) -> float:
    """Of log R at the knots, which is that of the infections over the infectiousness."""
    n, size, lags = len(values), len(process.chance), len(process.interval)
    roughness, offspring = values[n - ROUGHNESS], values[n - OFFSPRING]
    infectiousness, coordinates, log_r_pull = zeros(size), zeros(size), zeros(size)
    for j in range(size):
        past = tail(work.infections, process.first_knot + (j + 1) * process.spacing - lags)
        infectiousness[j] = process.imported[j] + _long_dot(past, process.interval, lags)
        log_r = values[j + 1] - math.log(infectiousness[j])
        _add(coordinates, log_r - values[n - LEVEL] + offspring * process.lift[j], process.axes[j], size)
    total = 0.0
    for i in range(size):
        variance = roughness * roughness * process.smooth[i] + offspring
        pull = -coordinates[i] / variance
        total += 0.5 * (pull * coordinates[i] - math.log(variance))
        gradient[n - OFFSPRING] += 0.5 * (pull * pull - 1 / variance)
        gradient[n - ROUGHNESS] += (pull * pull - 1 / variance) * roughness * process.smooth[i]
        _add(log_r_pull, pull, process.basis[i], size)
    for j in range(size):
        gradient[j + 1] += log_r_pull[j]
        gradient[n - LEVEL] -= log_r_pull[j]
        gradient[n - OFFSPRING] += process.lift[j] * log_r_pull[j]
        past_pull = tail(work.infections_pull, process.first_knot + (j + 1) * process.spacing - lags)
        _add(past_pull, -log_r_pull[j] / infectiousness[j], process.interval, lags)
    return total


@kernel
def _stirling_rest(x: float) -> tuple[float, float]:
    """log gamma(x) - (x - 1/2) log x + x, less its limit; and its slope."""
    # Stirling's series is exact enough from 8 on, and gamma(x + 1) = x gamma(x) leads there.
    far, product, slope = x, 1.0, 0.0
    while far < 8:
        product *= far
        slope -= 1 / far
        far += 1
    inverse = 1 / far
    w = inverse * inverse
    value = inverse * (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w / 1680)))
    slope -= w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w / 240)))
    if far > x:
        log_far, log_x = math.log(far), math.log(x)
        value += (far - 0.5) * log_far - (x - 0.5) * log_x - (far - x) - math.log(product)
        slope += log_far - log_x + 0.5 * (1 / x - inverse)
    return value, slope


@kernel
def _negative_binomial(count: float, mean: float, size: float) -> tuple[float, float, float]:
    """Its log chance up to a constant, with the slopes along the log mean and the size. No size is too large for it."""
    whole = count + size
    log_ratio = math.log1p((mean - count) / whole)
    rest, rest_slope = _stirling_rest(whole)
    own_rest, own_slope = _stirling_rest(size)
    value = count * (math.log(mean / max(count, 1.0)) - 1) - whole * log_ratio - 0.5 * math.log(whole / size)
    excess = (mean - count) / (mean + size)
    along_size = excess - log_ratio + 0.5 * count / (size * whole) + rest_slope - own_slope
    return value + count + rest - own_rest, -size * excess, along_size


@kernel
def _counts_density(rows: Rows, values: Floats, first: int, work: _Work, gradient: Floats) -> float:
    """The weekdays' parameters begin at `first`, and those of `Rows.errors` follow."""
    n = len(values)
    factors, factors_pull = zeros(7), zeros(7)
    total = mean_factor = 0.0
    for k in range(7):
        factors[k] = math.exp(values[first + k]) if rows.weekdays else 1.0
        mean_factor += factors[k] / 7
    for k in range(7):
        factors[k] /= mean_factor
    scatter = values[n - SCATTER]
    first_error = first + rows.weekdays
    for row in range(len(rows.counts)):
        late = row - (len(rows.counts) - rows.errors.shape[1])  # its column in `errors`, or negative if it has none
        errors = len(rows.errors) if late >= 0 else 0
        reports, offset = 1e-300, 0.0
        for day in range(rows.starts[row], rows.ends[row]):
            reports += work.reports[day] * factors[day % 7]
        for k in range(errors):
            offset += rows.errors[k, late] * values[first_error + k]
        mean = reports * rows.shares[row] * (math.exp(offset) if offset else 1.0)
        size = 1 / (scatter * scatter + rows.doubts[row])
        value, pull, along_size = _negative_binomial(rows.counts[row], mean, size)
        total += value
        gradient[n - SCATTER] -= 2 * scatter * size * size * along_size
        for day in range(rows.starts[row], rows.ends[row]):
            work.reports_pull[day] = pull * factors[day % 7] / reports
            factors_pull[day % 7] += work.reports_pull[day] * work.reports[day]
        for k in range(errors):
            gradient[first_error + k] += rows.errors[k, late] * pull
    for k in range(rows.weekdays):
        gradient[first + k] += factors_pull[k]
        for other in range(7):
            gradient[first + other] -= factors_pull[k] * factors[other] / 7
    return total


@kernel
def renewal_log_likelihood(process: Process, rows: Rows, delays: Delays, evaluation: Evaluation) -> float:
    """The parameters are the knots, the delays' scores, the weekdays, the rows' errors, and the last four."""
    values = evaluation.values
    work = _new_work(process, rows, delays)
    gradient = zeros(len(values))
    knots, days = len(process.chance) + 1, len(work.reports)
    _infect(process, values, work.infections)
    delay = total_delay(delays, tail(values, knots), work.delay)
    for lag in range(len(delay)):
        _add(work.reports, delay[lag], tail(work.infections, rows.first_day - lag), days)
    total = _process_density(process, values, work, gradient)
    total += _counts_density(rows, values, knots + delays.scores, work, gradient)

    # Backwards: from the reports to the infections and the delays, and from the infections to the knots.
    for lag in range(len(delay)):
        _add(tail(work.infections_pull, rows.first_day - lag), delay[lag], work.reports_pull, days)
    if delays.scores:
        for lag in range(len(delay)):
            work.delay_pull[lag] = _long_dot(work.reports_pull, tail(work.infections, rows.first_day - lag), days)
        pull_delays(delays, tail(values, knots), work.delay, work.delay_pull, tail(gradient, knots))
    _pull_infections(process, work, gradient)
    copy(gradient, evaluation.gradient, len(evaluation.gradient))
    return total if math.isfinite(total) else -math.inf
