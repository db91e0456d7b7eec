"""What a search comes to: the estimate, its intervals, and the reasons to doubt them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from epitk.errors import enumerate_names
from epitk.inference.likelihoods.particle_filter import more_particles
from epitk.inference.stochastic.intervals import Interval, adjusted_interval, cutoff
from epitk.inference.stochastic.options import PARTICLES
from epitk.inference.stochastic.problem import FilterProblem, ScoredPoint
from epitk.inference.stochastic.search import Summit, agree


@dataclass
class Estimate:
    point: ScoredPoint
    agreeing: int  # starts that ended as high
    converged: bool
    errors: np.ndarray
    ends: np.ndarray  # a row of the lower ones, and one of the upper
    doubts: list[str] = field(default_factory=list)


def profile_interval(problem: FilterProblem, j: int, points: Sequence[ScoredPoint]) -> Interval:
    """On the free scale."""
    x = np.array([problem.position(point.values)[j] for point in points])
    return adjusted_interval(x, np.array(list(map(problem.height, points))), cutoff(problem.filtering.level))


def _more_search(problem: FilterProblem, summit: Summit) -> str:
    iterations, starts = 2 * problem.filtering.iterations, 2 * problem.filtering.starts
    return f"{more_particles(summit.particles)}, --iterations {iterations} or --starts {starts}"


def _of_the_starts(problem: FilterProblem, summit: Summit, ends: Sequence[ScoredPoint]) -> Estimate:
    size = len(problem.space)
    agreeing = sum(agree(problem, summit.point, end) for end in ends)
    is_confirmed = agreeing >= min(2, len(ends))
    estimate = Estimate(
        point=summit.point,
        agreeing=agreeing,
        converged=is_confirmed and summit.is_level,
        errors=np.full(size, np.nan),
        ends=np.full((2, size), np.nan),
    )
    gaps = sorted(problem.height(summit.point) - problem.height(end) for end in ends)
    if not summit.is_level:
        estimate.doubts.append(f"the search was still climbing when it ended; {_more_search(problem, summit)}")
    elif not is_confirmed:
        estimate.doubts.append(
            f"the starts do not agree: they ended {enumerate_names(f'{max(gap, 0):.1f}' for gap in gaps)} below the "
            f"best log-likelihood, so there may be a higher one; {_more_search(problem, summit)}"
        )
    return estimate


def _add_interval(
    estimate: Estimate, problem: FilterProblem, summit: Summit, j: int, points: Sequence[ScoredPoint]
) -> None:
    space, position = problem.space, problem.position(estimate.point.values)
    if not any(math.isfinite(problem.height(point)) for point in points):
        fix = more_particles(problem.filtering.particles or max(summit.particles, PARTICLES))
        estimate.doubts.append(f"the filters collapse all along the profile of `{space.names[j]}`; {fix}")
        return
    found = profile_interval(problem, j, points)
    is_this = np.arange(len(space)) == j
    estimate.ends[:, j] = np.sort(
        [space.natural(np.where(is_this, end, position))[j] for end in (found.low, found.high)]
    )
    name, (low, high) = space.names[j], estimate.ends[:, j]
    if math.isfinite(found.high - found.low):
        errors_wide = 2 * math.sqrt(2 * cutoff(problem.filtering.level))
        estimate.errors[j] = (found.high - found.low) / errors_wide * math.exp(space.log_slopes(position)[j])
    elif math.isfinite(high - low) and np.abs(estimate.ends[:, j] - estimate.point.values[j]).min() < 0.05 * (
        high - low
    ):
        estimate.doubts.append(
            f"`{name}` sits at or near a bound, so it has no standard error; its interval is {low:.3g} to {high:.3g}"
        )
    else:
        sides = "either side" if found.low == -found.high else "one side"
        estimate.doubts.append(
            f"`{name}` is not identified: nothing limits it on {sides}, so its interval is {low:.3g} to {high:.3g}"
        )


def judge(
    problem: FilterProblem, summit: Summit, ends: Sequence[ScoredPoint], profiles: Mapping[int, Sequence[ScoredPoint]]
) -> Estimate:
    """`profiles` has both sides of each parameter's, or is empty."""
    estimate = _of_the_starts(problem, summit, ends)
    seen = [point for points in profiles.values() for point in points]
    if seen and not agree(problem, highest := max(seen, key=problem.height), summit.point):
        # The highest of so many is partly luck.
        again = problem.point(problem.position(highest.values), "higher", particles=summit.particles)
        if not agree(problem, again, summit.point):
            gain = problem.height(again) - problem.height(summit.point)
            estimate.point, estimate.converged = again, False
            estimate.doubts.append(
                f"a profile passed {gain:.1f} above the search's best, so that point is the estimate, and the "
                f"intervals are rough; start there with --init, or {_more_search(problem, summit)}"
            )
    for j, points in profiles.items():
        _add_interval(estimate, problem, summit, j, points)
    return estimate
