"""The peaks of a joint density. Random starts would never find all groups' best at once, so it goes group by group.

1. Each group is fitted alone.
2. The candidates for the shared parameters are their middle, the user's or the model's, and the most unlike of theirs.
3. From the best few of those, the groups climb with them held, and then all climb together.
4. At the best, each group looks afresh for a higher peak of its own.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epitk.errors import EpitkError
from epitk.inference.density import Density, value_at
from epitk.inference.optimise.modes import Mode, climb, curvature, find_modes, laplace_covariance, off_the_bounds
from epitk.inference.optimise.peaks import COMPARABLE, distinct_peaks
from epitk.inference.optimise.profiles import WORTH
from epitk.inference.posterior import LIKELIHOOD, Weights
from epitk.inference.sharing.joint import HeldTarget, JointTarget, holding
from epitk.inference.sharing.pooling import centre_and_precision
from epitk.inference.target import Member, Target
from epitk.models.expression import symbols

# From a target, its density and a position to look around, to its peaks, highest first.
PeakFinder = Callable[[Target, Density, np.ndarray], list[Mode]]

_CANDIDATES, _FINALISTS = 14, 4
_TRIAL_GROUPS = 10  # the groups on which the candidates are tried
_MOST_ROUNDS = 30
_SETTLED = 1e-6  # a gain from a new chart below which the anchor is at the top
_MOST_RIVALS = 3


@dataclass(frozen=True)
class Summit:
    """A peak, in the chart that is anchored there."""

    target: JointTarget
    mode: Mode

    @property
    def centred(self) -> np.ndarray:
        return self.target.on_free_scale(self.mode.position)


def _climb_together(target: JointTarget, density: Density, position: np.ndarray) -> Mode:
    if not len(density.point.gradient):
        return climb(density, position)
    # BFGS would need a step for each parameter to learn what the curvature tells at once.
    return climb(density, position, inverse=laplace_covariance(curvature(target, density, position)))


@dataclass(frozen=True, kw_only=True)
class JointSearch:
    joint: JointTarget
    weights: Weights
    find: PeakFinder
    rng: np.random.Generator

    def _first_centre(self, chosen: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        """And which parameters set the width of a hierarchical prior. One group would take those to nothing."""
        space = self.joint.space
        pooled = self.joint.pooling.pooled if self.joint.pooling else ()
        is_width = np.isin(space.names, symbols(*(centre_and_precision(space.priors[name])[1] for name in pooled)))
        centre = space.centre()
        if is_width.any():
            centre = np.where(is_width, space.typical(self.rng), centre)
        return space.moved_to(centre, chosen), is_width

    def _given_shared(self, member: Member, centred: np.ndarray) -> HeldTarget:
        return holding(member.target, centred[member.places], member.places >= self.joint.shared, self.joint.pooled)

    def _peaks_of(self, member: Member, held: HeldTarget, find: PeakFinder) -> list[Mode]:
        """Their positions are of all the group's parameters."""
        if not held.is_free.any():
            return [Mode(held.position, value_at(member.target.density(LIKELIHOOD, gradient=False), held.position))]
        try:
            peaks = find(held, held.density(self.weights, gradient=True), held.position[held.is_free])
        except EpitkError as error:
            raise EpitkError(f"{member.group.prefix}{error}") from None
        return [Mode(held.in_whole(peak.position), peak.value) for peak in peaks]

    def _each_alone(self, centre: np.ndarray, is_held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A position with each group's own best and the middle of the shared; and each group's best of the shared."""
        position, shared = centre.copy(), self.joint.shared
        own_bests = np.full((len(self.joint.members), shared), np.nan)
        for own_best, member in zip(own_bests, self.joint.members, strict=True):
            held = holding(member.target, centre[member.places], ~is_held[member.places], self.joint.pooled)
            position[member.places] = self._peaks_of(member, held, self.find)[0].position
            places = member.places[member.places < shared]
            own_best[places] = position[places]
        position[:shared] = np.nanmedian(own_bests, axis=0)
        return position, np.where(np.isnan(own_bests), position[:shared], own_bests)

    def _each_given_shared(self, centred: np.ndarray, find: PeakFinder) -> np.ndarray:
        position = centred.copy()
        for member in self.joint.members:
            position[member.places] = self._peaks_of(member, self._given_shared(member, centred), find)[0].position
        return position

    def _quick(self, target: Target, density: Density, position: np.ndarray) -> list[Mode]:
        """From where a group was, and from the model's values, since alone it may have run off along a ridge."""
        modes = find_modes(target, density, self.rng, 2, target.space.centre())
        again = climb(density, off_the_bounds(density, target.space.centre(), position))
        return [max(modes[0], again, key=lambda mode: mode.value)]

    def settle(self, centred: np.ndarray) -> Summit:
        """Climb all together. A chart moves the top a little, so it is made anew until that stops."""
        for _ in range(_MOST_ROUNDS):
            target = self.joint.anchored(self.weights, centred)
            density, start = target.density(self.weights, gradient=True), target.charted(centred)
            height = value_at(density, start)
            if not np.isfinite(height):
                raise EpitkError(f"found no parameter values that fit at all: {target.why_impossible(start)}")
            summit = Summit(target, _climb_together(target, density, start))
            if not target.chart or summit.mode.value < height + _SETTLED:
                break
            centred = summit.centred
        return summit

    def _candidates(self, known: Sequence[np.ndarray], own_bests: np.ndarray) -> list[np.ndarray]:
        """Ranks make the parameters comparable, and keep one that has run off from counting for more."""
        shared = self.joint.shared
        values = np.vstack([*(position[:shared] for position in known), own_bests])
        ranks = (values[:, None] > values + 0.01).sum(axis=1)
        chosen = [k for k in range(len(known)) if not (ranks[:k] == ranks[k]).all(axis=1).any()]
        while len(chosen) < _CANDIDATES:
            distances = np.abs(ranks[:, None] - ranks[chosen]).sum(axis=2).min(axis=1)
            if not distances.any():
                break
            chosen.append(int(distances.argmax()))
        return [np.r_[values[k], known[0][shared:]] for k in chosen]

    def _merit(self, candidate: np.ndarray) -> float:
        """How well some of the groups can do with it."""
        members, merit = self.joint.members, 0.0
        for member in members[:: math.ceil(len(members) / _TRIAL_GROUPS)]:
            try:
                merit += self._peaks_of(member, self._given_shared(member, candidate), self._quick)[0].value
            except EpitkError:
                return -np.inf
        return merit

    def _summits(self, candidates: list[np.ndarray]) -> list[Summit]:
        """Highest first. A candidate may be impossible for some group."""
        summits, errors = [], []
        for candidate in candidates:
            try:
                summits.append(self.settle(self._each_given_shared(candidate, self._quick)))
            except EpitkError as error:
                errors.append(error)
        if not summits:
            raise errors[0]
        return sorted(summits, key=lambda summit: -summit.mode.value)

    def _looked_afresh(self, summit: Summit) -> tuple[Summit, list[np.ndarray]]:
        """And the positions at which one group is on a rival peak, the nearest in height first."""
        for _ in range(_MOST_ROUNDS):
            centred = summit.centred
            better = centred.copy()
            rivals = []
            for member in self.joint.members:
                held = self._given_shared(member, centred)
                (now,) = self._peaks_of(member, held, lambda _, density, at: [Mode(at, value_at(density, at))])
                best, *others = self._peaks_of(member, held, self.find)
                if best.value > now.value + WORTH:
                    better[member.places] = best.position
                for other in others:
                    on_the_other = centred.copy()
                    on_the_other[member.places] = other.position
                    rivals.append((best.value - other.value, on_the_other))
            if (better == centred).all():
                break
            summit = self.settle(better)
        return summit, [position for _, position in sorted(rivals, key=lambda rival: rival[0])[:_MOST_RIVALS]]

    def peaks(self, chosen: Mapping[str, float], only_from_chosen: bool = False) -> tuple[JointTarget, list[Mode]]:
        """Highest first, in the chart of the highest. `chosen` are the user's starting values."""
        centre, is_width = self._first_centre(chosen)
        if only_from_chosen:
            middle, _ = self._each_alone(centre, is_held=is_width | np.isin(self.joint.space.names, list(chosen)))
            summit = self.settle(self._each_given_shared(middle, lambda _, density, at: [climb(density, at)]))
            return summit.target, [summit.mode]
        middle, own_bests = self._each_alone(centre, is_held=is_width)
        as_chosen = np.where(np.isin(self.joint.space.names, list(chosen)), centre, middle)
        candidates = self._candidates([middle, as_chosen, centre], own_bests)
        highest, *others = self._summits(sorted(candidates, key=self._merit, reverse=True)[:_FINALISTS])
        highest, rivals = self._looked_afresh(highest)
        target = highest.target
        density = target.density(self.weights, gradient=True)
        rivals += [other.centred for other in others if other.mode.value > highest.mode.value - 2 * COMPARABLE]
        modes = [highest.mode, *(_climb_together(target, density, target.charted(rival)) for rival in rivals)]
        return target, distinct_peaks(target, density, sorted(modes, key=lambda mode: -mode.value), COMPARABLE)
