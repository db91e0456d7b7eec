"""The target of several groups at once, and that of one group with some of its parameters held."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epitk.inference.density import Density, value_at
from epitk.inference.likelihoods.joint import HELD, JointLikelihood, Term
from epitk.inference.optimise.modes import curvature
from epitk.inference.parameters import Space
from epitk.inference.posterior import LIKELIHOOD, Weights
from epitk.inference.priors import prior_program
from epitk.inference.sharing.pooling import Pooling
from epitk.inference.sharing.pooling_kernel import Chart
from epitk.inference.target import Member, Target


@dataclass(frozen=True, kw_only=True)
class JointTarget(Target):
    """Its parameters are the shared ones, and then each group's own. With a chart, positions are in that."""

    members: Sequence[Member]
    edges: np.ndarray  # group g's own parameters lie from edges[g] to edges[g + 1]
    pooled: Collection[str]  # the parameters with a hierarchical prior, as the groups name them
    pooling: Pooling | None
    chart: Chart | None = None

    @property
    def shared(self) -> int:
        return int(self.edges[0])

    @property
    def blocks(self) -> np.ndarray:
        return np.searchsorted(self.edges, np.arange(len(self.space)), side="right")

    @property
    def has_chart(self) -> bool:
        return self.chart is not None

    @property
    def dispersions(self) -> list[int]:
        return sorted({int(member.places[j]) for member in self.members for j in member.target.dispersions})

    def density(self, weights: Weights, gradient: bool, rng: np.ndarray | None = None) -> Density:
        density = super().density(weights, gradient, rng)
        return self.pooling.density(self.chart, density) if self.pooling and self.chart else density

    def centred(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.pooling and self.chart:
            return self.pooling.centred(self.chart, positions)
        return super().centred(positions)

    def charted(self, centred: np.ndarray) -> np.ndarray:
        return self.pooling.charted(self.chart, centred) if self.pooling and self.chart else centred

    def _curvature(self, member: Member, weights: Weights, centred: np.ndarray) -> np.ndarray:
        """As `Pooling.chart` wants it."""
        target, position = member.target, centred[member.places]
        is_own = member.places >= self.shared
        rows = curvature(target, target.density(LIKELIHOOD, gradient=True), position)
        has_plain_prior = is_own & ~np.isin(target.space.names, list(self.pooled))
        if has_plain_prior.any():
            with_priors = curvature(target, target.density(weights, gradient=True), position)
            rows[has_plain_prior] = with_priors[has_plain_prior]
            rows[:, has_plain_prior] = with_priors[:, has_plain_prior]
        against_shared = np.zeros((is_own.sum(), self.shared))
        against_shared[:, member.places[~is_own]] = rows[np.ix_(is_own, ~is_own)]
        return np.hstack([against_shared, rows[np.ix_(is_own, is_own)]])

    def anchored(self, weights: Weights, centred: np.ndarray) -> "JointTarget":
        """With a chart about a position at which each group is at its top, given the shared parameters."""
        if not self.pooling:
            return self
        curvatures = [self._curvature(member, weights, centred) for member in self.members]
        return replace(self, chart=self.pooling.chart(centred, curvatures))

    def why_impossible(self, position: np.ndarray) -> str:
        centred = self.on_free_scale(position)
        for member in self.members:
            if not np.isfinite(value_at(member.target.density(LIKELIHOOD, gradient=False), centred[member.places])):
                return f"{member.group.prefix}{member.target.why_impossible(centred[member.places])}"
        return "a prior or a gradient is not finite"

    def doubts(self, position: np.ndarray) -> list[str]:
        """One that all groups have is given once."""
        centred = self.on_free_scale(position)
        each = [member.target.doubts(centred[member.places]) for member in self.members]
        common = [doubt for doubt in each[0] if all(doubt in doubts for doubts in each)]
        own = []
        for member, doubts in zip(self.members, each, strict=True):
            own += [member.group.prefix + doubt for doubt in doubts if doubt not in common]
        return common + own


@dataclass(frozen=True, kw_only=True)
class HeldTarget(Target):
    whole: Target
    position: np.ndarray  # in the whole, of which the part that is held counts
    is_free: np.ndarray

    def in_whole(self, position: np.ndarray) -> np.ndarray:
        whole = self.position.copy()
        whole[self.is_free] = position
        return whole

    def why_impossible(self, position: np.ndarray) -> str:
        return self.whole.why_impossible(self.in_whole(position))


def holding(target: Target, position: np.ndarray, is_free: np.ndarray, integrated: Collection[str]) -> HeldTarget:
    """`target`, with the parameters that are not free held as in `position`. `integrated` is as in `prior_program`."""
    whole = target.space
    names = [name for name, free in zip(whole.names, is_free, strict=True) if free]
    values = whole.named(position)
    space = Space(
        names=names,
        low=whole.low[is_free],
        high=whole.high[is_free],
        priors={name: law for name, law in whole.priors.items() if name in names},
        values={**whole.values, **{name: value for name, value in values.items() if name not in names}},
    )
    places = np.where(is_free, np.cumsum(is_free) - 1, HELD)
    return HeldTarget(
        space=space,
        prior=prior_program(space, integrated),
        likelihood=JointLikelihood([Term("", target.likelihood, places, np.array(list(values.values())))]),
        carried={},
        whole=target,
        position=position,
        is_free=is_free,
    )
