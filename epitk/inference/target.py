"""What is fitted: a parameter space, and a way to make its log density."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epitk.engine import native
from epitk.inference.density import Density, Point, Weights, scan
from epitk.inference.space import Space


@dataclass(frozen=True)
class Target(ABC):
    """It holds plain data, so it can be sent to a cluster's workers."""

    space: Space
    carried: Mapping[str, Any]  # columns that let a simulator go on from a draw

    @abstractmethod
    def density(self, weights: Weights, gradient: bool, rng: np.ndarray | None = None) -> Density:
        """A density with buffers of its own, for one thread. A noisy one draws from `rng`."""

    @abstractmethod
    def fingerprint(self) -> bytes:
        """Differs whenever the model or the data do."""

    @property
    def extra_names(self) -> Sequence[str]:
        return ()

    def why_impossible(self, position: np.ndarray) -> str:
        return "the data are impossible under the model"

    def pointwise(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        """Each datum's log-likelihood at each position."""
        return {}

    def rmse(self, positions: np.ndarray) -> np.ndarray:
        return np.full(len(positions), np.nan)

    def failure(self, row: int) -> str:
        """Why evaluations failed, given the row of data at which the last one did."""
        return "the model could not be solved there"

    def remark(self) -> tuple[bool, str]:
        """Whether to warn, and what to tell the user before sampling."""
        return False, ""

    def point(self, gradient: bool) -> Point:
        size = len(self.space)
        return Point(np.zeros(size), np.zeros(size * gradient), np.zeros(len(self.extra_names)), np.zeros(3))


def values_at(density: Density, positions: np.ndarray) -> np.ndarray:
    values = np.empty(len(positions))
    native.run(scan, density, np.ascontiguousarray(positions), values)
    return values


def value_at(density: Density, position: np.ndarray) -> float:
    density.point.position[:] = position
    value = density.kernel.call()
    return value if np.isfinite(value) else -np.inf
