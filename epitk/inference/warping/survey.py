"""Makes a `Warp` from Laplace's approximation of the latent parameters, at several values of each scale.

The joint mode would be no anchor: it lies deep in the funnel, where a walk stands still. The anchor has the scales at
the top of their marginal density instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from epitk.inference.density import ROUGHNESS, Density, loosest, restricted, value_at
from epitk.inference.optimise.modes import climb, curvature, gradient_at, laplace_covariance
from epitk.inference.target import Target
from epitk.inference.warping.roles import Block
from epitk.inference.warping.warp import LEVEL_KNOTS, Curve, Warp, WarpedBlock

_MOST_ROUNDS = 12
_STEP, _CLOSE = 0.005, 2e-4  # of a standard deviation; and an error in the log density that such a step can bear
_NARROWEST, _WIDEST = 0.005, 1.5  # that a scale's standard deviation is taken to be
# The knots' unit is so many standard deviations. They go on until the marginal density has fallen by so much.
_UNIT, _FAR_BELOW, _MOST_KNOTS, _FURTHEST = 2.5, 40.0, 8, 7.0
# Along a ridge m moves by many times s, so there the knots lie so many times closer.
_SPACING, _CLOSER = 0.42, 4


class Top(NamedTuple):
    """Each block at its highest, given the scales."""

    position: np.ndarray
    covariances: Sequence[np.ndarray]  # of each block
    height: float  # the logarithm of the scales' marginal density


class Anchor(NamedTuple):
    top: Top
    spreads: dict[int, float]  # the standard deviation of each scale


def _is_long(top: Top, side: Sequence[Top]) -> bool:
    """From the fourth knot to the fifth, a normal density's fall grows 2.4 times, and an exponential's 1.6."""
    return len(side) >= 5 and top.height - side[4].height < 1.9 * (top.height - side[3].height)


@dataclass(frozen=True)
class Survey:
    """Measures how the latent parameters of `blocks` are spread at any values of their scales."""

    target: Target
    density: Density
    blocks: Sequence[Block]

    @property
    def scales(self) -> list[int]:
        return sorted({scale for block in self.blocks for scale in block.scales})

    def _precision(self, position: np.ndarray, block: Block, covariance: np.ndarray) -> np.ndarray:
        """Along the axes of a `covariance` from nearby, steps to one side will do. It may be all zeros."""
        own, centre = restricted(self.density, position, block.latent), position[block.latent]
        if not covariance.any():
            return curvature(self.target, own, centre)
        steps = _STEP * np.linalg.cholesky(covariance).T
        falls = gradient_at(own, centre) - np.array([gradient_at(own, centre + step) for step in steps])
        precision = np.linalg.solve(steps, np.nan_to_num(falls))
        return (precision + precision.T) / 2

    def top(self, position: np.ndarray, near: Top | None = None, moved: int | None = None) -> Top:
        """Only the blocks that feel the scale that has `moved` climb again."""
        position = position.copy()
        covariances = list(near.covariances) if near else [np.zeros((len(b.latent),) * 2) for b in self.blocks]
        for k, block in enumerate(self.blocks):
            if moved is None or moved in block.scales:
                own = restricted(self.density, position, block.latent)
                position[block.latent] = climb(own, position[block.latent], 1e-3, inverse=covariances[k]).position
                covariances[k] = laplace_covariance(self._precision(position, block, covariances[k]))
        volume = sum(np.linalg.slogdet(covariance)[1] for covariance in covariances) / 2
        return Top(position, covariances, value_at(self.density, position) + volume)

    def _beside(self, top: Top, scale: int, distance: float) -> Top:
        position = top.position.copy()
        position[scale] += distance
        return self.top(position, near=top, moved=scale)

    def _along(self, top: Top, scale: int, spread: float) -> tuple[Top, float, bool]:
        """By a parabola: a higher top, the scale's standard deviation, and whether little has changed."""
        below, above = (self._beside(top, scale, side * spread) for side in (-1, 1))
        bend = 2 * top.height - below.height - above.height
        tried, distance, new_spread = [top, below, above], 0.0, spread / 3
        if np.isfinite(bend):
            new_spread = min(spread / np.sqrt(max(bend, 1 / 9)), _WIDEST)
            distance = float(np.clip((above.height - below.height) / (2 * max(bend, 1e-9)), -4, 4)) * spread
        is_settled = abs(distance) < 0.3 * new_spread and 0.5 < new_spread / spread < 2
        if abs(distance) > 0.3 * new_spread:
            tried.append(self._beside(top, scale, distance))
        return max(tried, key=lambda found: found.height), max(new_spread, _NARROWEST), is_settled

    def _loosen(self, top: Top) -> None:
        """From here on the density is computed no more closely than it must be around `top`."""
        positions = np.tile(top.position, (4, 1))
        for block, covariance in zip(self.blocks, top.covariances, strict=True):
            # Four fixed patterns, which need no random stream.
            signs = np.sign(np.sin(np.outer(np.arange(1, 5), np.arange(1, len(covariance) + 1))))
            positions[:, block.latent] += signs @ np.linalg.cholesky(covariance).T
        self.density.point.notes[ROUGHNESS] = loosest(self.density, positions, _CLOSE)

    def anchor(self, position: np.ndarray) -> Anchor:
        top, spreads = self.top(position), dict.fromkeys(self.scales, 0.3)
        if self.target.likelihood.may_be_rough:
            self._loosen(top)
        for _ in range(_MOST_ROUNDS):
            are_settled = True
            for scale, spread in spreads.items():
                top, spreads[scale], is_settled = self._along(top, scale, spread)
                are_settled &= is_settled
            if are_settled:
                break
        return Anchor(top, spreads)

    def _basis(self, top: Top, k: int, spreads: dict[int, float]) -> np.ndarray:
        """It makes the block round at the top, and lies along the axes of what changes as the priors narrow."""
        block, factor, moved = self.blocks[k], np.linalg.cholesky(top.covariances[k]), top.position.copy()
        # By unequal shares, so that two families do not mix.
        for rank, scale in enumerate(block.widths or block.scales):
            moved[scale] -= spreads[scale] / (1 + 0.6 * rank)
        return factor @ np.linalg.eigh(factor.T @ self._precision(moved, block, top.covariances[k]) @ factor)[1]

    def _outwards(self, top: Top, scale: int, unit: float, closer: int) -> list[Top]:
        tops = [top]
        for step in np.diff(unit * np.sinh(_SPACING / closer * np.arange(_MOST_KNOTS * closer + 1))):
            further = self._beside(tops[-1], scale, step)
            pairs = zip(further.covariances, tops[-1].covariances, strict=True)
            change = max(np.abs(np.log(np.diag(new) / np.diag(old))).max() for new, old in pairs) / 2
            if not (np.isfinite(further.height) and change < 1 + 2 * abs(step)):  # then it is on another peak
                break
            tops.append(further)
            if further.height < top.height - _FAR_BELOW or abs(further.position - top.position)[scale] > _FURTHEST:
                break
        return tops[1:]

    def _knots(self, k: int, basis: np.ndarray, top: Top, tops: Sequence[Top]) -> list[np.ndarray]:
        """m and log s."""
        latent, inverse = self.blocks[k].latent, np.linalg.inv(basis)
        shifts = np.array([inverse @ (other.position - top.position)[latent] for other in tops])
        # Of each coordinate given the others: where V does not fit, the density is then too wide, not too sharp.
        precisions = [(basis * np.linalg.solve(other.covariances[k], basis)).sum(axis=0) for other in tops]
        return [np.pad(rows, ((LEVEL_KNOTS,) * 2, (0, 0)), "edge") for rows in (shifts, -0.5 * np.log(precisions))]

    def warp(self, anchor: Anchor, bends: Warp) -> Warp:
        """`bends` is about the anchor, and has only its powers so far."""
        top, spreads = anchor
        bent = replace(self, density=bends.density(self.density))
        top = bent.top(top.position, top)  # a hair from the anchor
        bases = [bent._basis(top, k, spreads) for k in range(len(self.blocks))]
        curves: list[list[Curve]] = [[] for _ in self.blocks]
        tails = np.zeros_like(bends.tails)
        for scale, spread in spreads.items():
            unit = _UNIT * spread
            closer = _CLOSER if any(scale in block.ridges for block in self.blocks) else 1
            below, above = (bent._outwards(top, scale, side * unit, closer) for side in (-1, 1))
            tails[scale] = [unit if _is_long(top, side[closer - 1 :: closer]) else 0.0 for side in (below, above)]
            for k, block in enumerate(self.blocks):
                if scale in block.scales:
                    shifts, log_widths = bent._knots(k, bases[k], top, [*reversed(below), top, *above])
                    curve = Curve(
                        scale=scale,
                        middle_knot=LEVEL_KNOTS + len(below),
                        middle=top.position[scale],
                        unit=unit,
                        spacing=_SPACING / closer,
                        shifts=shifts,
                        log_widths=log_widths,
                    )
                    curves[k].append(curve)
        blocks = [WarpedBlock(block.latent, bases[k], curves[k]) for k, block in enumerate(self.blocks)]
        return replace(bends, tails=tails, blocks=blocks)
