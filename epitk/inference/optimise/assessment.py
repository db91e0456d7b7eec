"""What can be said of a peak: whether the search has reached it, its standard errors and intervals, and the doubts."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from epitk.errors import EpitkError, enumerate_names
from epitk.inference.density import LOG_LIKELIHOOD, Density, value_at
from epitk.inference.likelihoods.interface import Slopes
from epitk.inference.optimise.modes import Mode, across_kinks, climb, curvature, laplace_covariance
from epitk.inference.optimise.profiles import FAR, WORTH, HigherPeak, Profile
from epitk.inference.optimise.simplex import best_along_axes, climb_by_simplex
from epitk.inference.parameters import Shape, Space, narrowest
from epitk.inference.target import Target
from epitk.models.expression import evaluate, symbols

_AS_GOOD = 1e-5  # a loss in the log density that is no loss
_MOST_HIGHER_PEAKS = 20
_MOST_FOR_SIMPLEX = 12  # one that stalls proves nothing in more dimensions


@dataclass(frozen=True, kw_only=True)
class Optimum:
    position: np.ndarray
    covariance: np.ndarray  # of what was assessed, on the free scale; none for a parameter on a bound
    values: np.ndarray
    errors: np.ndarray
    ends: np.ndarray  # the lower ends, then the upper
    loglik: float
    rmse: float
    converged: bool
    doubts: list[str]


def _bound_reached(density: Density, mode: Mode, j: int, shape: Shape) -> int:
    """-1 or 1 if the fit is no worse at the lower or upper end of the free scale, and it is not flat throughout."""

    def is_as_good(coordinate: float) -> bool:
        moved = mode.position.copy()
        moved[j] = coordinate
        return value_at(density, moved) > mode.value - _AS_GOOD

    far = max(FAR, abs(mode.position[j]) + 1)
    if shape.has_low and shape.has_high:
        at_high, at_low = is_as_good(far), is_as_good(-far)
        if at_high == at_low:
            return 0
        return 1 if at_high else -1
    if shape.has_low or shape.has_high:  # a single bound lies at the lower end
        return -1 if is_as_good(-far) and not is_as_good(FAR / 3) else 0
    return 0


def _uncurved(precision: np.ndarray) -> np.ndarray:
    """The parameters that take part in a direction along which the fit does not curve."""
    scale = np.sqrt(np.abs(np.diag(precision)))
    flat = scale < 1e-4
    scale = np.where(flat, scale + 1, scale)  # which is safe to divide by
    sizes, axes = np.linalg.eigh(precision / np.outer(scale, scale))
    level_axes = axes[:, sizes < 1e-7]
    return flat | (np.abs(level_axes) > 0.1).any(axis=1)


def refuse_funnel(space: Space, position: np.ndarray) -> None:
    """As the width of a prior falls to 0, the density at its centre rises for ever, and only rounding stops a climb."""
    for law in space.priors.values():
        if (floor := narrowest(law)) and (widths := set(symbols(law.arguments[-1])).intersection(space.names)):
            scale, least = evaluate([law.arguments[-1], floor], space.all_values(position))
            if scale < least:
                raise EpitkError(
                    f"the posterior density grows without limit as `{min(widths)}` falls to 0, so it has no top; "
                    "use epi-mcmc, fix it with --set, or name it in --share if it is common to the groups"
                )


def neck_doubts(space: Space, position: np.ndarray, rng: np.random.Generator) -> list[str]:
    """Short of that, each of many weeks or strata rewards a smaller width, which can outweigh any prior on it."""
    widths = {name for law in space.priors.values() if narrowest(law) for name in symbols(law.arguments[-1])}
    if not (places := [j for j, name in enumerate(space.names) if name in widths]):
        return []
    least = space.draw(rng, 1000).min(axis=0)
    values = space.natural(position)
    return [
        f"`{space.names[j]}` = {values[j]:.2g} is far below its prior: the top of the posterior lies in the neck of "
        "a funnel, away from its mass; use epi-mcmc, or fix it with --set"
        for j in places
        if values[j] < least[j]
    ]


def _raise_if_higher(density: Density, position: np.ndarray, mode: Mode) -> None:
    if (value := value_at(density, position)) > mode.value + WORTH:
        raise HigherPeak(Mode(position, value))


@dataclass(frozen=True)
class _Top:
    """The shape of the density around a mode, on the free scale."""

    sides: np.ndarray  # -1 or 1 for a parameter on a bound, otherwise 0
    covariance: np.ndarray  # 1 on the diagonal for those on a bound
    uncurved: np.ndarray

    @property
    def free(self) -> np.ndarray:
        return self.sides == 0


def _measure(target: Target, density: Density, mode: Mode) -> _Top:
    sides = np.array([_bound_reached(density, mode, j, shape) for j, shape in enumerate(target.space.shape)])
    top = _Top(sides, np.eye(len(sides)), np.zeros(len(sides), bool))
    if top.free.any():
        among_free = np.ix_(top.free, top.free)
        precision = curvature(target, density, mode.position)
        if target.likelihood.slopes == Slopes.EXACT and target.curvature_steps is None:
            precision = across_kinks(density, mode.position, precision, top.free)
        precision = precision[among_free]
        top.covariance[among_free] = laplace_covariance(precision)
        top.uncurved[top.free] = _uncurved(precision)
    return top


def _has_converged(density: Density, mode: Mode, top: _Top) -> bool:
    """By Newton's estimate of what is left to gain. At a kink the slope never vanishes, so there values decide."""
    value_at(density, mode.position)
    if len(density.point.gradient):
        slope = density.point.gradient * top.free
        if slope @ top.covariance @ slope < WORTH:
            return True
    if len(mode.position) > _MOST_FOR_SIMPLEX:
        return False
    _raise_if_higher(density, climb_by_simplex(density, mode.position.copy(), held=-1, tolerance=1e-6), mode)
    return True


def _profiles(
    space: Space, density: Density, mode: Mode, top: _Top, level: float, intervals: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the intervals on the free scale, NaN if not wanted or not found; and what is not identified."""
    ends = np.full((2, len(space)), np.nan)
    unidentified = np.zeros(len(space), bool)
    limit = NormalDist().inv_cdf((1 + level) / 2)
    for j, shape in enumerate(space.shape):
        if not (intervals or top.uncurved[j]):
            continue
        profile = Profile(density, mode, top.covariance, j, space.centre())
        is_logarithmic = shape.has_low or shape.has_high
        unidentified[j] = top.uncurved[j] and profile.is_flat(limit, is_logarithmic)
        if intervals:
            for row, side in enumerate((-1, 1)):
                ends[row, j] = side * np.inf if side == top.sides[j] else profile.end(side, limit, is_logarithmic)
            reaches_infinity = np.isinf(ends[1, j]) and not (shape.has_low and shape.has_high)
            unidentified[j] |= np.isinf(ends[:, j]).all() or reaches_infinity
    return ends, unidentified


def _names(space: Space, chosen: np.ndarray) -> str:
    return enumerate_names(f"`{name}`" for name in np.array(space.names)[chosen])


def _doubts(space: Space, values: np.ndarray, top: _Top, unidentified: np.ndarray, lost: np.ndarray) -> list[str]:
    doubts = []
    if held := [f"`{space.names[j]}` = {values[j]:g}" for j in np.flatnonzero(top.sides).tolist()]:
        doubts.append(f"{enumerate_names(held)} sits on a bound, so it has no standard error")
    if unidentified.any():
        doubts.append(
            f"{_names(space, unidentified)}: not identified by these data, "
            "for very different values fit as well; fix one with --set, or observe more"
        )
    if lost.any():
        doubts.append(f"{_names(space, lost)}: an end of the interval was not found; epi-mcmc can give one")
    return doubts


def natural_ends(space: Space, ends: np.ndarray) -> np.ndarray:
    """With only an upper bound, a parameter falls as its free coordinate rises."""
    natural = space.natural(ends)
    falls = np.isinf(space.low) & np.isfinite(space.high)
    return np.where(falls, natural[::-1], natural)


def _assess(target: Target, density: Density, mode: Mode, level: float, intervals: bool) -> Optimum:
    """Raises `HigherPeak` on coming across a better point."""
    space = target.space
    # No slope leads off a plateau, as where a switch comes after the last row.
    _raise_if_higher(density, best_along_axes(density, mode.position), mode)
    top = _measure(target, density, mode)
    converged = _has_converged(density, mode, top)
    ends, unidentified = _profiles(space, density, mode, top, level, intervals)
    with np.errstate(all="ignore"):
        values = space.natural(np.where(top.free, mode.position, top.sides * np.inf))
        errors = np.sqrt(np.diag(top.covariance)) * np.exp(space.log_slopes(mode.position))
    has_error = top.free & ~top.uncurved & (target.likelihood.slopes != Slopes.NONE)
    lost = np.isnan(ends).any(axis=0) & ~unidentified & intervals
    doubts = _doubts(space, values, top, unidentified, lost)
    if not converged:
        doubts.append("the search did not converge; try more --starts, or --optimizer global")
    value_at(density, mode.position)  # which leaves the log-likelihood in the notes
    return Optimum(
        position=mode.position,
        covariance=top.covariance * np.outer(top.free, top.free),
        values=values,
        errors=np.where(has_error, errors, np.nan),
        ends=natural_ends(space, ends),
        loglik=float(density.point.notes[LOG_LIKELIHOOD]),
        rmse=float(target.rmse(mode.position[None])[0]),
        converged=converged,
        doubts=doubts,
    )


def assess_highest(target: Target, density: Density, mode: Mode, level: float, intervals: bool) -> tuple[Mode, Optimum]:
    """`mode`, or a higher one if that turns up on the way."""
    for _ in range(_MOST_HIGHER_PEAKS):
        try:
            return mode, _assess(target, density, mode, level, intervals)
        except HigherPeak as higher:
            mode = climb(density, higher.mode.position)
    raise EpitkError("the fit keeps improving as a parameter moves away; bound it with --estimate NAME=LOW..HIGH")
