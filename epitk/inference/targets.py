"""The targets of one call, a group each, whether of a compartment model or of the automaton."""

from collections.abc import Collection, Iterable, Iterator

import numpy as np

from epitk.errors import EpitkError, UsageError
from epitk.inference.estimation import Question
from epitk.inference.problem import compartment_problem
from epitk.inference.target import Target
from epitk.models.file import ModelLike, load_model
from epitk.models.model import Model
from epitk.tables.frame import Frame, concat
from epitk.tables.groups import Failures


def subject_model(model: ModelLike) -> Model:
    return load_model(model)


class Fits:
    def __init__(self, model: Model, question: Question) -> None:
        if question.data is None:
            raise UsageError("a fit needs data")
        problem = compartment_problem(model, question)
        self.digest, self.groups = model.digest, problem.groups
        self.failures = Failures(len(self.groups))
        self.targets: dict[int, Target] = {}
        self._unusable: dict[int, EpitkError] = {}
        for index, group in enumerate(self.groups):
            try:
                self.targets[index] = problem.target(group)
            except UsageError:
                raise
            except EpitkError as error:
                self._unusable[index] = error
        # Groups of different lengths walk for different numbers of weeks, and must share their columns.
        self.names = list(dict.fromkeys(name for target in self.targets.values() for name in target.space.names))

    def report_unusable(self, wanted: Collection[int]) -> None:
        """`wanted` are the groups of this shard."""
        for index, error in self._unusable.items():
            if index in wanted:
                self.failures.add(self.groups[index], error)

    def parameter_columns(self, target: Target, values: np.ndarray) -> dict[str, np.ndarray]:
        own = dict(zip(target.space.names, values.T, strict=True))
        return {name: own.get(name, np.full(len(values), np.nan)) for name in self.names}

    def padded(self, frames: Iterable[Frame], ragged: bool) -> Iterator[Frame]:
        """Frames whose columns differ by group have to wait for each other."""
        if ragged:
            frames = [concat(held)] if (held := list(frames)) else []
        yield from frames
