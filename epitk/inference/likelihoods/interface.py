"""What a likelihood provides. It knows nothing of priors, bounds or the unconstrained scale."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from epitk.engine.kernel import Callback, Floats, Matrix
from epitk.inference.density import NOTES_SIZE


class Slopes(Enum):
    """Where a density's gradient comes from."""

    EXACT = auto()
    SPARED = auto()  # as EXACT, but little wants them, so they are not compiled and differences serve
    DIFFERENCES = auto()  # the density is continuous, but sensitivities would miss a jump in a rate
    NONE = auto()  # the density itself jumps, so it has no gradient even when asked for one


class Evaluation(NamedTuple):
    """What a likelihood's kernel reads and writes. It returns the log-likelihood, or minus infinity."""

    values: Floats  # of the estimated parameters
    gradient: Floats  # with respect to them; empty if not wanted
    extra: Floats  # as in a density's `Point`
    notes: Floats  # likewise
    terms: Matrix  # if it has rows: each datum's log-likelihood, laid out like `Likelihood.data`
    means: Matrix  # and what the model expects for it


class Likelihood(ABC):
    """It holds plain data, so it can be sent to a cluster's workers."""

    @abstractmethod
    def bind(self, evaluation: Evaluation, rng: np.ndarray | None) -> Callback:
        """Its kernel, for one thread. A noisy one draws from `rng`."""

    @abstractmethod
    def fingerprint(self) -> bytes:
        """Differs whenever the model or the data do."""

    @property
    def slopes(self) -> Slopes:
        return Slopes.EXACT

    @property
    def may_be_rough(self) -> bool:
        """Whether it heeds a point's ROUGHNESS, and the user has left its accuracy to us."""
        return False

    @property
    def extra_names(self) -> Sequence[str]:
        return ()

    @property
    def dispersions(self) -> Collection[str]:
        """The parameters that set only how widely the data scatter."""
        return ()

    @property
    def data(self) -> np.ndarray:
        """The numbers that have a term each, NaN where there is none. Empty if it has no such terms."""
        return np.zeros((0, 0))

    def datum_name(self, row: int, column: int) -> str:
        return f"{column + 1}_{row + 1}"

    # The rest are messages.

    def why_inexact(self) -> str:
        """The switch that rules out exact slopes."""
        return ""

    def why_impossible(self, evaluation: Evaluation) -> str:
        return "the data are impossible under the model"

    def why_failed(self, row: int, cause: int) -> str:
        """From the notes of an evaluation that could not be computed."""
        return "the model could not be solved there"

    def is_chance(self, cause: int) -> bool:
        """Whether such a failure is one of a noisy likelihood's fair outcomes, which biases nothing."""
        return False

    def doubts(self, values: Mapping[str, float]) -> list[str]:
        """Warnings for these values of all parameters, such as that a fixed step is too long for the rates."""
        return []


def new_evaluation(likelihood: Likelihood, size: int, gradient: bool, pointwise: bool = False) -> Evaluation:
    """For `size` estimated parameters."""
    shape = likelihood.data.shape if pointwise else (0, 0)
    return Evaluation(
        values=np.zeros(size),
        gradient=np.zeros(size if gradient and likelihood.slopes == Slopes.EXACT else 0),
        extra=np.zeros(len(likelihood.extra_names)),
        notes=np.zeros(NOTES_SIZE),
        terms=np.zeros(shape),
        means=np.zeros(shape),
    )
