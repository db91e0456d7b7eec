"""All the peaks of a log density that are of comparable height, so that no one of them passes for the only one."""

from collections.abc import Sequence

import numpy as np

from epitk.inference.density import Density
from epitk.inference.optimise.modes import Mode, climb, curvature, find_modes, laplace_covariance
from epitk.inference.optimise.profiles import FAR
from epitk.inference.parameters import Space
from epitk.inference.target import Target

# A peak this much lower can still hold the posterior's mass, if it is broad.
COMPARABLE = 8.0
# Climbs that end this near the best, but not on it, are a sign of more peaks.
_SUSPICIOUS = 25.0
_MOST_REPORTED = 3


def _dimensions(space: Space) -> int:
    """A walk's weeks and the weekdays add no peaks of their own."""
    return sum(not name.startswith("weekday_") for name in space.names) - len(space.weeks)


def _apart(one: Mode, other: Mode) -> np.ndarray:
    """On the free scale, where all that hugs a bound is one value."""
    return np.abs(np.clip(one.position, -FAR, FAR) - np.clip(other.position, -FAR, FAR))


def _has_valley(density: Density, high: Mode, low: Mode, covariance: np.ndarray) -> bool:
    """Whether the best way between them goes below both. Two points on one curved ridge have none."""
    gap = low.position - high.position
    if gap @ np.linalg.solve(covariance, gap) < 4:  # within two standard errors
        return False
    held = int(np.argmax(np.abs(gap) / np.sqrt(np.diag(covariance))))
    position = low.position
    for share in (0.95, 0.85, 0.7, 0.5, 0.3, 0.15):
        on_the_line = high.position + share * gap
        followed = np.where(np.arange(len(gap)) == held, on_the_line, position)
        tops = [climb(density, at, tolerance=1e-4, held=held) for at in (followed, on_the_line)]
        position, value = max(tops, key=lambda top: top.value)
        if value < low.value - 0.2:
            return True
    return False


def distinct_peaks(target: Target, density: Density, modes: Sequence[Mode], within: float) -> list[Mode]:
    """`modes` are highest first."""
    peaks, seen = [modes[0]], [modes[0]]
    covariances: list[np.ndarray] = []  # of the peaks, once they are needed
    for mode in modes[1:]:
        is_known = any(_apart(mode, other).max() < 0.02 for other in seen)
        # The two ends of a level ridge are one rival. A mirror image of the highest peak is a rival all the same.
        is_known |= any(abs(mode.value - other.value) < 0.05 for other in peaks[1:])
        if is_known or not mode.value > modes[0].value - within or len(peaks) > _MOST_REPORTED:
            continue
        seen.append(mode)
        covariances += [laplace_covariance(curvature(target, density, p.position)) for p in peaks[len(covariances) :]]
        if all(_has_valley(density, peak, mode, spread) for peak, spread in zip(peaks, covariances, strict=True)):
            peaks.append(mode)
    return peaks


def find_peaks(
    target: Target,
    density: Density,
    rng: np.random.Generator,
    centre: np.ndarray,
    starts: int | None,
    least: int,
    known: Sequence[Mode] = (),
    most: int = 24,
) -> list[Mode]:
    """Highest first. Without `starts`, there are two for each parameter, and more as soon as they disagree."""
    size = _dimensions(target.space)
    first_starts = starts or int(np.clip(2 * size, least, most))
    modes = [*known, *find_modes(target, density, rng, first_starts, centre)]
    peaks = distinct_peaks(target, density, sorted(modes, key=lambda mode: -mode.value), _SUSPICIOUS)
    if len(peaks) > 1 and starts is None:
        for _ in range(min(2 + size // 2, 6)):  # in rounds, for the best of many candidates all lie on one slope
            modes += find_modes(target, density, rng, 8, centre)
        peaks = distinct_peaks(target, density, sorted(modes, key=lambda mode: -mode.value), COMPARABLE)
    return [peak for peak in peaks if peak.value > peaks[0].value - COMPARABLE]


def describe_peaks(target: Target, best: Mode, others: Sequence[Mode], what: str) -> list[str]:
    """A warning for each other peak, with the options that climb it."""
    space = target.space
    best, *others = (mode._replace(position=target.on_free_scale(mode.position)) for mode in (best, *others))

    def at(mode: Mode, names: Sequence[str], form: str) -> list[str]:
        values = space.named(mode.position)
        return [form.format(name, values[name]) for name in names]

    warnings = []
    for other in others:
        # They are told by the three parameters that differ most, those off their bounds first.
        inside = (np.abs(other.position) < FAR) & (np.abs(best.position) < FAR)
        apart = [space.names[j] for j in np.lexsort((-_apart(other, best), ~inside))[:3]]
        there, here = (", ".join(at(mode, apart, "{} {:.4g}")) for mode in (other, best))
        start = " ".join(at(other, space.names if len(space) <= 20 else apart, "--init {}={:.6g}"))
        warnings.append(
            f"the {what} has another peak, {max(best.value - other.value, 0):.2g} lower in its logarithm, at {there} "
            f"(the highest has {here}); tighter priors or bounds choose between them, and this starts there: {start}"
        )
    return warnings
