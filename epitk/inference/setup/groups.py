"""The targets of one call, whatever the kind of model: one for each group, or one for all that share parameters."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Protocol

import numpy as np

from epitk.errors import EpitkError, UsageError, log, suggest
from epitk.inference.likelihoods.interface import Slopes
from epitk.inference.parameters import Space
from epitk.inference.setup.automaton import HistoryProblem
from epitk.inference.setup.compartments import CompartmentProblem
from epitk.inference.setup.options import FitOptions
from epitk.inference.sharing.choice import check_sharing, shared_names
from epitk.inference.sharing.joining import join
from epitk.inference.sharing.joint import JointTarget
from epitk.inference.target import Member, Target
from epitk.models.automaton import AUTOMATON
from epitk.models.file import ModelLike, load_model
from epitk.models.model import Model
from epitk.models.values import SettingsLike, numeric_settings
from epitk.tables.frame import Frame, concat
from epitk.tables.groups import Failures, Group, split_names
from epitk.tables.numbers import numbers


class Problem(Protocol):
    model: Model  # with the options applied
    groups: list[Group]

    def target(self, group: Group) -> Target: ...


# The models that are no files of compartments, each with what sets its fit up.
_OTHER_MODELS: list[tuple[Model, Callable[[Model, FitOptions], Problem]]] = [(AUTOMATON, HistoryProblem)]


def load_subject(model: ModelLike) -> Model:
    """Any model that can be fitted."""
    return next((other for other, _ in _OTHER_MODELS if other.name == model), None) or load_model(model)


class Fits:
    """`targets` has the `groups` that can be fitted, by their place there. `names` are all that any estimates."""

    def __init__(self, model: Model, options: FitOptions) -> None:
        if options.data is None:
            raise UsageError("a fit needs data")
        set_up = next((set_up for other, set_up in _OTHER_MODELS if other is model), CompartmentProblem)
        problem = set_up(model, options)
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

        if options.share:
            self._join(problem.model, split_names(options.share))

    def _join(self, model: Model, wanted: Sequence[str]) -> None:
        """From here on there is one target, whose group has no name."""
        self.report_unusable(range(len(self.groups)))
        if not self.targets:
            self.failures.finish()
        groups = [self.groups[index] for index in self.targets]
        targets, shared = list(self.targets.values()), shared_names(model, wanted, self.names)
        check_sharing(model, targets, shared)
        joint = join(groups, targets, shared)
        self.groups, self.targets, self._unusable = [Group((), groups[0].rows)], {0: joint}, {}

    def members(self, index: int) -> Sequence[Member]:
        """The groups that a target's results are written for."""
        target = self.targets[index]
        if isinstance(target, JointTarget):
            return target.members
        places = {name: j for j, name in enumerate(target.space.names)}
        return [Member(self.groups[index], target, np.arange(len(places)), places)]

    @property
    def most_parameters(self) -> int:
        return max((len(target.space) for target in self.targets.values()), default=0)

    def report_unusable(self, wanted: Collection[int]) -> None:
        """`wanted` are the groups of this shard."""
        for index, error in self._unusable.items():
            if index in wanted:
                self.failures.add(self.groups[index], error)

    @property
    def has_slopes(self) -> bool:
        return all(target.likelihood.slopes != Slopes.NONE for target in self.targets.values())

    def tell_of_switches(self, without_slopes: str) -> None:
        """`without_slopes` says what is done if the density has no gradient."""
        if not self.targets:
            return
        likelihood = next(iter(self.targets.values())).likelihood
        if likelihood.slopes == Slopes.DIFFERENCES:
            log.info("%s, which exact gradients would miss, so they are finite differences", likelihood.why_inexact())
        elif likelihood.slopes == Slopes.NONE:
            log.warning(
                "%s, so the fit moves in jumps and has no gradient; %s", likelihood.why_inexact(), without_slopes
            )

    def chosen(self, init: SettingsLike) -> dict[str, float]:
        """The user's starting values."""
        values = numeric_settings(init, "--init")
        known = set(self.names)
        for_each_group: dict[str, float] = {}
        for joint in (target for target in self.targets.values() if isinstance(target, JointTarget)):
            known.update(joint.space.names)
            for shown in (member.shown for member in joint.members):
                for_each_group |= {joint.space.names[shown[name]]: values[name] for name in values if name in shown}
        for name in values:
            if name not in known:
                raise UsageError(f"--init: `{name}` is not estimated{suggest(name, self.names, 'these are:')}")
        return for_each_group | values

    @staticmethod
    def candidate_values(table: Frame, space: Space) -> np.ndarray:
        """A column for each estimated parameter, checked."""
        if absent := [name for name in space.names if name not in table]:
            raise UsageError(
                f"--candidates has no column `{absent[0]}`; add one, or fix it with --set{suggest(absent[0], table)}"
            )
        values = np.column_stack([np.zeros((len(table), 0)), *(numbers(table, name) for name in space.names)])
        if len(outside := np.argwhere(~((values >= space.low) & (values <= space.high)))):
            row, j = outside[0]
            raise EpitkError(
                f"{table.source}, row {row + 1}: `{space.names[j]}` is {values[row, j]:g}, outside its bounds"
            )
        return values

    def parameter_columns(self, member: Member, values: np.ndarray) -> dict[str, np.ndarray]:
        """`values` has a column for each parameter of the whole target."""
        own = {name: values[:, place] for name, place in member.shown.items()}
        return {name: own.get(name, np.full(len(values), np.nan)) for name in self.names}

    def interval_columns(self, member: Member, errors: np.ndarray, ends: np.ndarray) -> dict[str, np.ndarray]:
        """Of one row. `ends` has the lower ones, and then the upper."""
        companions = {"se": errors, "lo": ends[0], "hi": ends[1]}
        by_kind = {kind: self.parameter_columns(member, values[None]) for kind, values in companions.items()}
        return {f"{name}_{kind}": by_kind[kind][name] for name in self.names for kind in by_kind}

    def padded(self, frames: Iterable[Frame], ragged: bool) -> Iterator[Frame]:
        """Frames whose columns differ by group have to wait for each other."""
        if not ragged:
            yield from frames
        elif held := list(frames):
            yield concat(held)
