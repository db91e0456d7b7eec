"""Coordinates for a hierarchical posterior, in which it is nearly round whether the data are strong or weak.

On the free scale, let a group's log-likelihood in its own parameters x and the shared ones y be a parabola about an
anchor (x0, y0), with slope c and curvatures A and B; and let its prior be a normal with centre m(y) and diagonal
precision D(y). Given y, x is then normal with precision A + D = L L', and its coordinates are z in

    x = m + (A + D)^-1 (c - B (y - y0) - A (m - x0)) + L'^-1 z.

Without data this is the non-centred form, and with much data the centred one (Kleppe 2019). It is a change of
variables, so the posterior stays exact however poor the parabola is.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epitk.engine import native
from epitk.engine.program import Hook, Parts, Program, make_program
from epitk.inference.density import Density, Point
from epitk.inference.parameters import Space, free_name, narrowest, transformed
from epitk.inference.sharing.pooling_kernel import COLUMNS, Chart, Scratch, charted_density
from epitk.models.calculus import partials
from epitk.models.expression import ONE, ZERO, Expr, apply, evaluate_rows, log, substitute, symbols, where
from epitk.models.model import Law

_MOST_CONCENTRATED = 1e10  # any more is lost in the rounding of log Gamma
_WIDEST_LOG = 10.0  # the most that one unit of z may move a logarithm that the data say nothing of


def with_floor(law: Law) -> Law:
    """A fit may take a scale to 0, and must find the density level there."""
    floor = narrowest(law)
    return replace(law, arguments=(*law.arguments[:-1], apply("max", law.arguments[-1], floor))) if floor else law


def centre_and_precision(law: Law) -> tuple[Expr, Expr]:
    """Of a normal that is like the law on the free scale, which for an uncut prior is that of its support."""
    match law.family, *law.arguments:
        case "gamma", Expr() as shape, Expr() as rate:
            centre, precision = log(shape / rate), shape
        case "beta", Expr() as a, Expr() as b:
            centre, precision = log(a / b), a * b / (a + b)
        case "exponential", Expr() as rate:
            return -log(rate), ONE
        case _:
            location, scale = law.arguments[-2:]
            return location, 1 / (scale * scale)
    return centre, where(precision < _MOST_CONCENTRATED, precision, math.nan)


def _without_dips(curvature: np.ndarray) -> np.ndarray:
    """The nearest matrix that bends down in every direction."""
    diagonal = np.abs(np.diag(curvature))
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    sizes, axes = np.linalg.eigh(curvature / np.outer(scale, scale))
    return (axes * np.maximum(sizes, 1e-10)) @ axes.T * np.outer(scale, scale)


@dataclass(frozen=True)
class Pooling:
    """The hierarchical priors of a joint space: those of a group's parameter that use only shared ones."""

    space: Space
    pooled: Sequence[str]
    edges: np.ndarray  # as in `Chart`

    @cached_property
    def _priors(self) -> list[Expr]:
        """The centre and the precision of each coordinate, in terms of the shared free coordinates."""
        shared = {name: transformed(name, *bounds) for name, *bounds in self.space.shape[: self.edges[0]]}
        found = {name: centre_and_precision(self.space.priors[name]) for name in self.pooled}
        return substitute([expr for name in self.space.names for expr in found.get(name, (ZERO, ZERO))], shared)

    @cached_property
    def _fixed(self) -> Mapping[str, float]:
        return {**self.space.values, **self.space.bounds()}

    @cached_property
    def _code(self) -> tuple[Program, np.ndarray]:
        """`PoolingCode`, and its p."""
        position = [free_name(name) for name in self.space.names[: self.edges[0]]]
        used = symbols(*self._priors)
        hyperparameters = [name for name in position if name in used]
        slopes = partials(self._priors, hyperparameters)
        outputs = []
        for row in range(0, len(self._priors), COLUMNS):
            outputs += self._priors[row : row + COLUMNS]
            outputs += [found.get(name, ZERO) for name in hyperparameters for found in slopes[row : row + COLUMNS]]
        slots = sorted(set(used) - set(position))
        parts = Parts(
            hooks={"priors": Hook(outputs, [position], prepared=False)},
            tables={"hyperparameters": [position.index(name) for name in hyperparameters]},
        )
        return make_program(slots, parts), np.array([self._fixed[name] for name in slots], float)

    def _blocks(self) -> Iterator[slice]:
        return map(slice, self.edges[:-1], self.edges[1:])

    def _priors_at(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shared = {free_name(self.space.names[k]): positions[:, k] for k in range(self.edges[0])}
        table = evaluate_rows(self._priors, {**self._fixed, **shared}, len(positions))
        return table[:, ::COLUMNS], table[:, 1::COLUMNS]

    def chart(self, anchor: np.ndarray, curvatures: Sequence[np.ndarray]) -> Chart:
        """At `anchor`, each group must be at its top given the shared parameters.

        A group's curvature, without its hierarchical priors, has a row for each of its own parameters, and a column
        for each shared one and then each of its own.
        """
        shared, size = self.edges[0], len(anchor)
        (centre,), (precision,) = self._priors_at(anchor[None])
        floor = np.where(self.space.is_logarithmic & (precision == 0), _WIDEST_LOG**-2, 0.0)
        chart = Chart(
            edges=self.edges,
            anchor=anchor.copy(),
            slope=precision * (anchor - centre),  # at the top, the likelihood pulls as hard as the prior
            curvature=np.zeros((size, np.diff(self.edges).max())),
            coupling=np.zeros((size, shared)),
        )
        for own, curvature in zip(self._blocks(), curvatures, strict=True):
            chart.coupling[own] = curvature[:, :shared]
            chart.curvature[own, : len(curvature)] = _without_dips(curvature[:, shared:]) + np.diag(floor[own])
        return chart

    def _normals(self, chart: Chart, positions: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """For each group, its coordinates and, at each position, their conditional mean and L transposed."""
        centres, precisions = self._priors_at(positions)
        centres = np.where(precisions > 0, centres, chart.anchor)
        moved = (positions - chart.anchor)[:, : self.edges[0]]
        for own in self._blocks():
            size = own.stop - own.start
            curvature = chart.curvature[own, :size]
            precision = curvature + precisions[:, own, None] * np.eye(size)
            pull = chart.slope[own] - moved @ chart.coupling[own].T - (centres[:, own] - chart.anchor[own]) @ curvature
            mean = centres[:, own] + np.linalg.solve(precision, pull[..., None])[..., 0]
            yield own, mean, np.linalg.cholesky(precision).transpose(0, 2, 1)

    def centred(self, chart: Chart, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows of coordinates in `chart` on the free scale, and the logarithm of the Jacobian of each."""
        centred, log_jacobian = positions.copy(), np.zeros(len(positions))
        for own, mean, upper in self._normals(chart, positions):
            centred[:, own] = mean + np.linalg.solve(upper, positions[:, own, None])[..., 0]
            log_jacobian -= np.log(np.diagonal(upper, axis1=1, axis2=2)).sum(axis=1)
        return centred, log_jacobian

    def charted(self, chart: Chart, centred: np.ndarray) -> np.ndarray:
        """The reverse, of one position."""
        position = centred.copy()
        for own, (mean,), (upper,) in self._normals(chart, centred[None]):
            position[own] = upper @ (centred[own] - mean)
        return position

    def density(self, chart: Chart, centred: Density) -> Density:
        program, p = self._code
        size = len(chart.anchor)
        scratch = Scratch(
            priors=np.zeros((size, COLUMNS * (1 + len(program.tables["hyperparameters"])))),
            factor=np.zeros_like(chart.curvature),
            shift=np.zeros(size),
            centred=np.zeros(size),
            vector=np.zeros(size),
            column=np.zeros(size),
        )
        inner = centred.point
        point = Point(np.zeros(size), np.zeros_like(inner.gradient), inner.extra, inner.notes)
        return Density(native.Bound(charted_density, program, p, chart, scratch, centred, point), point)
