"""What is fitted: parameters, their prior and a likelihood. Optimisers and samplers get their densities from it."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from epitk.engine import native
from epitk.inference.density import Density, Point, value_at
from epitk.inference.differences import differenced
from epitk.inference.likelihoods.interface import Evaluation, Likelihood, Slopes, new_evaluation
from epitk.inference.parameters import Space
from epitk.inference.posterior import LIKELIHOOD, Prior, Weights, log_posterior
from epitk.inference.priors import PriorProgram
from epitk.tables.frame import Column, constant
from epitk.tables.groups import Group

_CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Target:
    """It holds plain data, so it can be sent to a cluster's workers."""

    space: Space
    prior: PriorProgram
    likelihood: Likelihood
    carried: Mapping[str, Any]  # columns that let a simulator go on from a draw
    curvature_steps: np.ndarray | None = None  # for differences of a gradient that is too rough for short ones

    @cached_property
    def _prior(self) -> Prior:
        return self.prior.prior(self.space)

    def carried_columns(self, rows: int) -> dict[str, Column]:
        return {name: constant(value, rows) for name, value in self.carried.items()}

    def _evaluation(self, gradient: bool, pointwise: bool = False) -> Evaluation:
        return new_evaluation(self.likelihood, len(self.space), gradient, pointwise)

    def _density(self, weights: Weights, evaluation: Evaluation, rng: np.ndarray | None = None) -> Density:
        point = Point(np.zeros(len(self.space)), np.zeros_like(evaluation.gradient), evaluation.extra, evaluation.notes)
        likelihood = self.likelihood.bind(evaluation, rng)
        kernel = native.Bound(log_posterior, self.prior.program, self._prior, weights, likelihood, evaluation, point)
        return Density(kernel, point)

    def density(self, weights: Weights, gradient: bool, rng: np.ndarray | None = None) -> Density:
        """With buffers of its own, for one thread. A noisy one draws from `rng`."""
        density = self._density(weights, self._evaluation(gradient), rng)
        by_differences = self.likelihood.slopes in (Slopes.SPARED, Slopes.DIFFERENCES)
        return differenced(density) if gradient and by_differences else density

    @property
    def blocks(self) -> np.ndarray:
        """A number for each parameter. Those of two blocks above 0 are independent, given those of block 0."""
        return np.zeros(len(self.space), int)

    @property
    def has_chart(self) -> bool:
        """Whether the parameters of the blocks above 0 have coordinates of their own."""
        return False

    @property
    def dispersions(self) -> list[int]:
        """The places of the parameters that set only how widely the data scatter."""
        names = self.likelihood.dispersions
        return [j for j, name in enumerate(self.space.names) if name in names]

    def centred(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The density's positions on the space's free scale, and the logarithm of the Jacobian at each.

        The two differ only where a hierarchical prior has been given coordinates of its own.
        """
        return positions, np.zeros(len(positions))

    def on_free_scale(self, position: np.ndarray) -> np.ndarray:
        (centred,), _ = self.centred(position[None])
        return centred

    def charted(self, centred: np.ndarray) -> np.ndarray:
        """The reverse of `on_free_scale`."""
        return centred

    def fingerprint(self) -> bytes:
        """Differs whenever the model, the priors or the data do."""
        numbers = b"".join(array.tobytes() for array in self._prior)
        return self.likelihood.fingerprint() + self.prior.program.digest.encode() + numbers

    def _each_datum(self, positions: np.ndarray) -> Iterator[Evaluation]:
        """One evaluation, filled anew for each position."""
        evaluation = self._evaluation(gradient=True, pointwise=True)
        density = self._density(LIKELIHOOD, evaluation) if evaluation.terms.size else None
        for position in positions:
            evaluation.terms[:] = evaluation.means[:] = np.nan
            if density:
                value_at(density, position)
            yield evaluation

    def pointwise(self, positions: np.ndarray) -> dict[str, Column]:
        """A digest of the data, and a column for each datum, of its log-likelihood at each position."""
        likelihood = self.likelihood
        terms = np.array([evaluation.terms.copy() for evaluation in self._each_datum(positions)])
        known = np.argwhere(~np.isnan(likelihood.data.T))
        cells = {likelihood.datum_name(row, column): (row, column) for column, row in known}
        listed = [f"{name}={likelihood.data[cells[name]]:.12g}" for name in sorted(cells)]
        digest = "sha256-" + hashlib.sha256(" ".join(listed).encode()).hexdigest()[:8]
        logliks = {f"loglik_{name}": terms[:, row, column] for name, (row, column) in cells.items()}
        return {"data_digest": constant(digest, len(positions)), **logliks}

    def rmse(self, positions: np.ndarray) -> np.ndarray:
        data = self.likelihood.data
        if not data.size:
            return np.full(len(positions), np.nan)
        is_known, squares = ~np.isnan(data), []
        for part in np.array_split(positions, 1 + len(positions) * data.size // _CELLS_AT_ONCE):
            each = [evaluation.means.copy() for evaluation in self._each_datum(part)]
            means = np.array(each).reshape(-1, *data.shape)
            with np.errstate(over="ignore"):
                squares.append(((means - data)[:, is_known] ** 2).mean(axis=1))
        return np.sqrt(np.concatenate(squares))

    def why_impossible(self, position: np.ndarray) -> str:
        return self.likelihood.why_impossible(next(self._each_datum(position[None])))

    def doubts(self, position: np.ndarray) -> list[str]:
        return self.likelihood.doubts(self.space.all_values(position))


class Member(NamedTuple):
    """One group's part in a target, which may be all of it."""

    group: Group
    target: Target
    places: np.ndarray  # where each of its parameters is in the whole
    shown: Mapping[str, int]  # likewise for its output, which has every shared parameter, even one that it lacks
