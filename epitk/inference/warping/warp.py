"""A change of variables that takes out a walk's kinds of trouble. The posterior stays exact however poor it is.

*Funnels.* How far the weeks can stray depends on a few *scales* y: the size of a step, its pull, the noise in the
data. Given y, the *latent* parameters x are close to normal, and one basis V makes them close to independent at
every y. So their coordinates are z in

    x = anchor + V (m(y) + s(y) z),

where m and log s are sums of one curve for each scale, except that a scale which makes a coordinate far sharper has
the say on its m. With weak data this is the non-centred form, with strong data the centred one, and it is either in
each direction as needed.

*Long tails.* A scale that the data would let fall to 0 has one. There its coordinate is the inverse sinh.

*Curved ridges.* Counts follow the sum of the weekly rates, not of their logarithms. So a logarithm may be *bent*
into a power of its parameter, and x is then that.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epitk.engine import native
from epitk.inference.density import Density, Point
from epitk.inference.warping.kernel import CURVE_COLUMNS, KNEE, Tables, extra_say, warped_density

LEVEL_KNOTS = 2  # that repeat the last at each end of a curve
# The weights of four knots: a row for each power of the way from the second to the third.
_CATMULL_ROM = np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2


class Curve(NamedTuple):
    """m and log s at the knots of one scale, a row for each."""

    scale: int
    middle_knot: int
    middle: float
    unit: float
    spacing: float
    shifts: np.ndarray
    log_widths: np.ndarray

    def at(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """m and log s at these values of the scale, as `_weigh_knots` in the kernel has them."""
        knots = len(self.shifts)
        place = self.middle_knot + np.arcsinh((values - self.middle) / self.unit) / self.spacing
        place = np.clip(place, 1, knots - 2)
        before = np.minimum(place.astype(int), knots - 3)
        near_knots = before[:, None] + np.arange(-1, 3)
        powers = (place - before)[:, None] ** np.arange(4)
        weights = np.zeros((len(values), knots))
        np.put_along_axis(weights, near_knots, powers @ _CATMULL_ROM, axis=1)
        return weights @ self.shifts, weights @ self.log_widths


class WarpedBlock(NamedTuple):
    latent: np.ndarray
    basis: np.ndarray
    curves: Sequence[Curve]


def _stacked(matrices: Sequence[np.ndarray], width: int) -> np.ndarray:
    return np.vstack([np.zeros((0, width)), *(np.pad(rows, ((0, 0), (0, width - rows.shape[1]))) for rows in matrices)])


@dataclass(frozen=True)
class Warp:
    anchor: np.ndarray
    powers: np.ndarray
    tails: np.ndarray  # as in `Tables`
    blocks: Sequence[WarpedBlock] = ()

    @staticmethod
    def about(anchor: np.ndarray) -> "Warp":
        """One that changes nothing."""
        return Warp(anchor, np.zeros(len(anchor)), np.zeros((len(anchor), 2)))

    @cached_property
    def _tables(self) -> Tables:
        sizes = [(len(block.latent), len(block.curves)) for block in self.blocks]
        curves = [curve for block in self.blocks for curve in block.curves]
        first_knots = np.cumsum([0, *(len(curve.shifts) for curve in curves)])
        rows = [
            (c.scale, first, len(c.shifts), c.middle_knot, c.middle, c.unit, c.spacing)
            for c, first in zip(curves, first_knots, strict=False)
        ]
        width = max((size for size, _ in sizes), default=0)
        return Tables(
            anchor=self.anchor,
            powers=self.powers,
            tails=self.tails,
            blocks=np.cumsum([(0, 0), *sizes], axis=0, dtype=float),
            latent=np.concatenate([np.zeros(0, np.int64), *(block.latent for block in self.blocks)]),
            basis=np.ascontiguousarray(_stacked([block.basis for block in self.blocks], width)),
            axes=np.ascontiguousarray(_stacked([block.basis.T for block in self.blocks], width)),
            curves=np.array(rows, float).reshape(-1, CURVE_COLUMNS),
            shifts=_stacked([curve.shifts for curve in curves], width),
            log_widths=_stacked([curve.log_widths for curve in curves], width),
        )

    def density(self, plain: Density) -> Density:
        inner = plain.point
        point = Point(np.zeros_like(inner.position), np.zeros_like(inner.gradient), inner.extra, inner.notes)
        return Density(native.Bound(warped_density, self._tables, plain, point), point)

    def _normals(self, positions: np.ndarray) -> Iterator[tuple[WarpedBlock, np.ndarray, np.ndarray]]:
        """For each block, m and log s at each position."""
        for block in self.blocks:
            shifts, says, log_widths = np.zeros((3, len(positions), len(block.latent)))
            for curve in block.curves:
                shift, log_width = curve.at(positions[:, curve.scale])
                say = extra_say(np.exp(-2 * log_width))
                shifts += shift * (1 + say)
                says += say
                log_widths += log_width
            yield block, shifts / (1 + says), log_widths

    def _in_tails(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which coordinates lie in a long tail; and for those, its unit and how many of that they are out."""
        units = np.where(positions > self.anchor, self.tails[:, 1], self.tails[:, 0])
        return units > 0, units[units > 0], (positions - self.anchor)[units > 0] / units[units > 0]

    def plain(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows of warped coordinates as the plain density has them, and the logarithm of each one's Jacobian.

        That leaves out the determinant of V, as the density does.
        """
        plain, log_jacobian, is_bent = positions.copy(), np.zeros(len(positions)), self.powers > 0
        is_out, units, distances = self._in_tails(positions)
        plain[is_out] += units * (np.sinh(distances) - distances)
        np.add.at(log_jacobian, is_out.nonzero()[0], np.log(np.cosh(distances)))
        for block, shifts, log_widths in self._normals(plain):
            moves = (shifts + np.exp(log_widths) * positions[:, block.latent]) @ block.basis.T
            plain[:, block.latent] = self.anchor[block.latent] + moves
            log_jacobian += log_widths.sum(axis=1)
        v = (1 + self.powers * (plain - self.anchor))[:, is_bent] / KNEE
        log_ratio = np.log(KNEE * np.logaddexp(0, v))
        plain[:, is_bent] = self.anchor[is_bent] + log_ratio / self.powers[is_bent]
        return plain, log_jacobian - (log_ratio + np.logaddexp(0, -v)).sum(axis=1)

    def warped(self, plain: np.ndarray) -> np.ndarray:
        """The reverse, of one position."""
        position, is_bent = plain.copy(), self.powers > 0
        soft = np.exp(self.powers * (plain - self.anchor))[is_bent] / KNEE
        v = soft + np.log(-np.expm1(-soft))
        position[is_bent] = self.anchor[is_bent] + (KNEE * v - 1) / self.powers[is_bent]
        for block, (shifts,), (log_widths,) in self._normals(position[None]):
            moves = np.linalg.solve(block.basis, (position - self.anchor)[block.latent])
            position[block.latent] = (moves - shifts) * np.exp(-log_widths)
        is_out, units, distances = self._in_tails(position)
        position[is_out] += units * (np.arcsinh(distances) - distances)
        return position

    def bent(self, places: np.ndarray, power: float) -> "Warp":
        powers = self.powers.copy()
        powers[places] = power
        return replace(self, powers=powers)
