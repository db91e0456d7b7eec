"""The columns that a compartment simulator writes, for each form of `--emit`."""

import re
from collections.abc import Sequence

import numpy as np

from epitk.engine.dynamics import Dynamics
from epitk.engine.program import Hook
from epitk.engine.streams import generator
from epitk.errors import EpitkError, UsageError, suggest
from epitk.models.expression import symbol
from epitk.models.model import Model
from epitk.simulate.batches import Batch, Simulated, output_times
from epitk.simulate.runs import Runs
from epitk.simulate.scenarios import Setup
from epitk.tables.frame import Column, Frame
from epitk.tables.groups import split_names

_BATCH_CELLS = 300_000
_OUTCOMES = ("final_", "peak_", "peak_time_")


class Outputs:
    def __init__(self, model: Model, emit: str, columns: str | Sequence[str], every: float) -> None:
        self.emit, self.every, self.chosen = emit, every, split_names(columns)
        self.laws = dict(model.observations) if emit == "observations" else {}
        if emit == "observations" and not self.laws:
            raise UsageError(
                "--emit observations: the model has none; pass --observe 'cases ~ poisson(infection)' or the like"
            )
        self.per_time = emit in ("series", "observations")
        known = [*model.compartments, *(model.derived if self.per_time else model.state_values())]
        known += list(model.flows) * self.per_time
        self.names = list(dict.fromkeys(self._value_for(name, known) for name in self.chosen)) or known
        self.names = [name for name in self.names if name not in self.laws]
        self.dynamics = Dynamics(model, list(model.flows) * self.per_time)
        arguments = [arg for law in self.laws.values() for arg in law.arguments]
        self.exprs = self.dynamics.current([*map(symbol, self.names), *arguments])
        self.of_flows = {name: not model.uses(law.arguments).isdisjoint(model.flows) for name, law in self.laws.items()}

    def _value_for(self, column: str, known: Sequence[str]) -> str:
        name = column if column in known or self.emit != "outcomes" else re.sub("^(final|peak_time|peak)_", "", column)
        if name not in known and name not in self.laws:
            hint = suggest(column, [*known, *self.laws], "there are")
            raise UsageError(f"--columns: --emit {self.emit} has no `{column}`{hint}")
        return name

    def report_hook(self) -> Hook:
        return Hook(self.exprs, [self.dynamics.states])

    def times(self, setup: Setup) -> np.ndarray:
        return output_times(setup, self.every) if self.per_time else np.array([setup.begin, setup.end])

    def batch_size(self, setup: Setup) -> int:
        cells = (len(self.exprs) + 4) * (len(self.times(setup)) if self.per_time else 3) + len(self.dynamics.slots)
        return max(1, _BATCH_CELLS // cells)

    def runs(self, batch: Batch) -> Runs:
        count, times = len(batch.numbers), self.times(batch.setup)
        shape = (len(self.exprs), count * len(times)) if self.per_time else (1 + 3 * len(self.exprs), count)
        given = self.dynamics.given(batch.values, count)
        return Runs(given, batch.states, batch.numbers, times, np.zeros(shape), np.zeros((count, 4)))

    def result(self, batch: Batch, runs: Runs, faults: dict[int, str], warning: str = "") -> Simulated:
        count = len(batch.numbers)
        if not self.per_time:
            names = [(kind + name, name) for name in self.names for kind in _OUTCOMES]
            columns: dict[str, Column] = {"end_time": runs.out[0]}
            for (column, name), values in zip(names, runs.out[1:], strict=True):
                if not self.chosen or column in self.chosen or name in self.chosen:
                    columns[column] = values
            return Simulated(Frame(columns), np.arange(count), faults, warning)
        columns = {"time": np.tile(runs.times, count), **dict(zip(self.names, runs.out, strict=False))}
        arguments = iter(runs.out[len(self.names) :].reshape(-1, count, len(runs.times)))
        for name, law in self.laws.items():
            args = [next(arguments) for _ in law.arguments]
            if not self.chosen or name in self.chosen:
                columns[name] = self._draw(batch, name, args, faults).ravel()
        return Simulated(Frame(columns), np.repeat(np.arange(count), len(runs.times)), faults, warning, bool(self.laws))

    def _draw(self, batch: Batch, name: str, args: list[np.ndarray], faults: dict[int, str]) -> np.ndarray:
        """What counts a flow is missing on a row that has no whole interval before it, such as the first."""
        law, whole = self.laws[name], np.diff(self.times(batch.setup), prepend=np.inf) > self.every * (1 - 1e-6)
        rows = whole | (not self.of_flows[name])
        if law.family == "squares":
            raise EpitkError(f"`{law.text}` names no distribution to draw from")
        drawn = np.full(args[0].shape, np.nan)
        for k, run in enumerate(batch.numbers):
            try:
                rng = generator(batch.seed, "observe", name, run)
                drawn[k, rows] = law.distribution.draw(rng, *(arg[k, rows] for arg in args))
            except ValueError as error:
                faults.setdefault(k, f"cannot draw `{law.text}`: its arguments are out of range ({error})")
        return drawn
