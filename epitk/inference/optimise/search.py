"""The search for the best fit of one target."""

import functools
import importlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epitk.engine.streams import generator
from epitk.inference.density import Density, value_at, values_at
from epitk.inference.optimise.assessment import Optimum, assess_highest, neck_doubts, refuse_funnel
from epitk.inference.optimise.catalog import OPTIMIZERS
from epitk.inference.optimise.modes import Mode, Outset, climb, off_the_bounds, starting_points
from epitk.inference.optimise.peaks import COMPARABLE, describe_peaks, distinct_peaks, find_peaks
from epitk.inference.optimise.profiles import WORTH
from epitk.inference.posterior import LIKELIHOOD, Weights
from epitk.inference.sharing.joint import JointTarget
from epitk.inference.sharing.optimum import hierarchical_optimum
from epitk.inference.sharing.peaks import JointSearch
from epitk.inference.target import Target

_LEAST_STARTS = 5


@dataclass(frozen=True, kw_only=True)
class Search:
    """How every group is fitted."""

    weights: Weights
    optimizer: str
    starts: int | None
    init: Mapping[str, float]
    level: float
    intervals: bool
    seed: int


@dataclass(frozen=True)
class FitTask:
    search: Search
    target: Target
    label: str


def _peaks(
    search: Search, rng: np.random.Generator, target: Target, density: Density, centre: np.ndarray
) -> list[Mode]:
    """Highest first."""
    is_chosen = bool(search.init) and np.isfinite(value_at(density, centre))
    found = []
    if module := OPTIMIZERS[search.optimizer]:
        (best_tried,) = starting_points(target, density, rng, 1, centre)
        outset = Outset(target.space, centre, best_tried, is_chosen)
        found = [climb(density, importlib.import_module(module).explore(density, outset, rng))]
    elif search.starts == 1 and is_chosen:
        return [climb(density, centre)]
    return find_peaks(target, density, rng, centre, starts=search.starts, least=_LEAST_STARTS, known=found)


def _searched(task: FitTask) -> tuple[Target, Density, list[Mode]]:
    """A hierarchical target comes back with a chart, in which the density and the peaks are given."""
    search, target = task.search, task.target
    rng = generator(search.seed, "fit", task.label)
    find = functools.partial(_peaks, search, rng)
    if isinstance(target, JointTarget):
        joint_search = JointSearch(joint=target, weights=search.weights, find=find, rng=rng)
        target, peaks = joint_search.peaks(search.init, only_from_chosen=search.starts == 1 and bool(search.init))
        return target, target.density(search.weights, gradient=True), peaks
    centre = target.space.moved_to(target.space.centre(), search.init) if search.init else target.space.centre()
    density = target.density(search.weights, gradient=True)
    return target, density, find(target, density, centre)


def _with_doubts(task: FitTask, target: Target, best: Optimum, peaks: Sequence[Mode], at: np.ndarray) -> Optimum:
    rivals = describe_peaks(target, peaks[0], peaks[1:], "posterior" if task.search.weights.prior else "likelihood")
    return replace(best, doubts=[*best.doubts, *(f"{rival} --starts 1" for rival in rivals), *target.doubts(at)])


def find_optimum(task: FitTask) -> Optimum:
    target, density, peaks = _searched(task)
    search, highest = task.search, peaks[0]
    if search.weights.prior:
        refuse_funnel(target.space, target.on_free_scale(highest.position))
    if isinstance(target, JointTarget) and target.chart:
        best = hierarchical_optimum(target, search.weights, highest.position, search.level, search.intervals)
        return _with_doubts(task, target, best, peaks, at=target.charted(best.position))
    freed = off_the_bounds(density, target.space.centre(), highest.position)
    mode = highest if (freed == highest.position).all() else climb(density, freed)
    mode, best = assess_highest(target, density, mode, search.level, search.intervals)
    if search.weights.prior:
        refuse_funnel(target.space, mode.position)
        doubts = neck_doubts(target.space, mode.position, generator(search.seed, "neck", task.label))
        best = replace(best, doubts=[*doubts, *best.doubts])
    if mode.value > highest.value + WORTH:  # the top that was found first may be a peak of its own
        peaks = distinct_peaks(target, density, [mode, *peaks], COMPARABLE)
    return _with_doubts(task, target, best, [mode, *peaks[1:]], at=mode.position)


def score_candidates(unit: tuple[Target, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The log-likelihood and the rmse at each position."""
    target, positions = unit
    return values_at(target.density(LIKELIHOOD, gradient=False), positions), target.rmse(positions)
