"""Where chains start: around the peaks of the posterior, or where the user says."""

import contextlib
import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from epitk.errors import EpitkError
from epitk.inference.density import Density, loosest, value_at
from epitk.inference.likelihoods.interface import Slopes
from epitk.inference.optimise.modes import Mode, climb, curvature, find_modes, laplace_covariance
from epitk.inference.optimise.peaks import describe_peaks, find_peaks
from epitk.inference.posterior import POSTERIOR
from epitk.inference.sharing.joint import JointTarget, holding
from epitk.inference.sharing.peaks import JointSearch, PeakFinder
from epitk.inference.target import Target
from epitk.inference.warping.choice import best_warp
from epitk.inference.warping.roles import find_blocks
from epitk.inference.warping.survey import Anchor, Survey
from epitk.inference.warping.warp import Warp

_LEAST_STARTS = 8
# With so many parameters, chains solve the model no more closely than keeps the log density within this.
_MANY, _CLOSE = 10, 0.003


@dataclass(frozen=True)
class Start:
    """Its modes and its covariance are in the coordinates that the chains move in."""

    modes: list[np.ndarray]  # the highest, and any other that holds a fair share of the posterior
    covariance: np.ndarray
    doubts: list[str]
    warp: Warp | None = None
    roughness: float = 0.0  # that the chains may ask of the density
    is_chosen: bool = False  # by the user, so chains start exactly there

    def warped(self, density: Density) -> Density:
        return self.warp.density(density) if self.warp else density

    def plain(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As the target's density has them, and the logarithm of the Jacobian of each."""
        return self.warp.plain(positions) if self.warp else (positions, np.zeros(len(positions)))

    def plain_position(self, position: np.ndarray) -> np.ndarray:
        """The same of one position, without the Jacobian."""
        (plain,), _ = self.plain(position[None])
        return plain


def _peaks(rng: np.random.Generator, target: Target, density: Density, centre: np.ndarray) -> list[Mode]:
    return find_peaks(target, density, rng, centre, starts=None, least=_LEAST_STARTS)


def _typical(target: Target, position: np.ndarray, scales: list[int], rng: np.random.Generator) -> np.ndarray:
    """With the scales in the middle of their priors."""
    return np.where(np.isin(np.arange(len(position)), scales), target.space.typical(rng), position)


def _peaks_given(target: Target, position: np.ndarray, scales: list[int], find: PeakFinder) -> list[Mode]:
    held = holding(target, position, ~np.isin(np.arange(len(position)), scales), integrated=())
    peaks = find(held, held.density(POSTERIOR, gradient=True), target.space.centre()[held.is_free])
    return [Mode(held.in_whole(peak.position), peak.value) for peak in peaks]


def _above_the_funnel(survey: Survey, rng: np.random.Generator) -> tuple[Anchor, list[Mode]]:
    """And the peaks with the scales held there. A first, quick search tells where that is."""
    target, scales = survey.target, survey.scales
    typical = _typical(target, target.space.centre(), scales, rng)
    first = _peaks_given(
        target, typical, scales, lambda held, density, centre: find_modes(held, density, rng, 2, centre)
    )
    anchor = survey.anchor(first[0].position)

    def find(held: Target, density: Density, centre: np.ndarray) -> list[Mode]:
        known = climb(density, np.delete(anchor.top.position, scales))
        return find_peaks(
            held, density, rng, centre, starts=None, least=_LEAST_STARTS, known=[known], most=_LEAST_STARTS
        )

    peaks = _peaks_given(target, anchor.top.position, scales, find)
    has_moved = value_at(survey.density, peaks[0].position) > value_at(survey.density, anchor.top.position) + 1
    return survey.anchor(peaks[0].position) if has_moved else anchor, peaks


def _surveyed(survey: Survey, peaks: list[Mode], rng: np.random.Generator) -> Start:
    """A joint target comes with its `peaks`, which may lie deep in a funnel."""
    target = survey.target
    if peaks:
        anchor = survey.anchor(_typical(target, peaks[0].position, survey.scales, rng))
    else:
        anchor, peaks = _above_the_funnel(survey, rng)
    warp, mode, covariance, _ = best_warp(survey, anchor, rng)
    others = [warp.warped(peak.position) for peak in peaks[1:]]
    doubts = describe_peaks(target, peaks[0], peaks[1:], "posterior")
    return Start([mode, *others], covariance, doubts, warp)


def _found(target: Target, rng: np.random.Generator, may_warp: bool) -> tuple[Target, Start]:
    find = functools.partial(_peaks, rng)
    peaks: list[Mode] = []
    if isinstance(target, JointTarget):
        target, peaks = JointSearch(joint=target, weights=POSTERIOR, find=find, rng=rng).peaks(chosen={})
    density = target.density(POSTERIOR, gradient=True)
    if may_warp and target.likelihood.slopes in (Slopes.EXACT, Slopes.SPARED) and (blocks := find_blocks(target)):
        with contextlib.suppress(np.linalg.LinAlgError):  # a density that is nothing like a normal goes without
            return target, _surveyed(Survey(target, density, blocks), peaks, rng)
        density = target.density(POSTERIOR, gradient=True)
    peaks = peaks or find(target, density, target.space.centre())
    best, *others = peaks
    covariance = laplace_covariance(curvature(target, density, best.position))
    doubts = describe_peaks(target, best, others, "posterior")
    return target, Start([peak.position for peak in peaks], covariance, doubts)


def _roughness(target: Target, start: Start, rng: np.random.Generator) -> float:
    if len(target.space) < _MANY or not target.likelihood.may_be_rough:
        return 0.0
    density, factor = start.warped(target.density(POSTERIOR, gradient=True)), np.linalg.cholesky(start.covariance)
    points = np.vstack([mode + rng.normal(size=(10, len(mode))) @ factor.T for mode in start.modes])
    return loosest(density, points, _CLOSE)


def find_start(
    target: Target, rng: np.random.Generator, chosen: Mapping[str, float], may_warp: bool = True
) -> tuple[Target, Start]:
    """A hierarchical target comes back with a chart, in which the start is given."""
    target, start = _found(target, rng, may_warp)
    start = replace(start, roughness=_roughness(target, start, rng))
    if not chosen:
        return target, start
    mode = start.plain_position(start.modes[0])
    position = target.space.moved_to(target.on_free_scale(mode), chosen)
    is_possible = np.isfinite(position).all()
    if is_possible:
        position = target.charted(position)
        is_possible = np.isfinite(value_at(target.density(POSTERIOR, gradient=True), position))
    if not is_possible:
        raise EpitkError("--init: the posterior is zero there; choose values strictly inside the bounds")
    return target, replace(start, modes=[start.warp.warped(position) if start.warp else position], is_chosen=True)


def first_point(start: Start, density: Density, number: int, rng: np.random.Generator) -> np.ndarray:
    """Of chain `number`. They are spread wider than the posterior, so that R-hat can tell when they have not met."""
    mode = start.modes[(number - 1) % len(start.modes)]
    lowest = value_at(density, mode) - 10 - 4 * len(mode)  # a normal at twice its spread is 2 lower for each parameter
    if start.is_chosen:
        return mode
    factor = np.linalg.cholesky(start.covariance)
    for spread in 2 * 0.7 ** np.arange(40):
        point = mode + spread * factor @ rng.normal(size=len(mode))
        if value_at(density, point) > lowest:
            return point
    return mode
