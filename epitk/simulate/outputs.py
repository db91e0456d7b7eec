"""The columns that a compartment simulator writes, for each form of `--emit`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epitk.engine.dynamics import Dynamics
from epitk.engine.lanes import LANES
from epitk.engine.program import Hook, Parts
from epitk.engine.streams import generator
from epitk.errors import EpitkError, UsageError, suggest
from epitk.models.by_stratum import by_stratum
from epitk.models.expression import Expr, symbol
from epitk.models.model import Model
from epitk.models.observations import require_columns
from epitk.simulate.batches import Batch, Simulated, output_times
from epitk.simulate.lags.looks import covers, grid_step, plan_looks
from epitk.simulate.lags.program import Lags
from epitk.simulate.long_form import LongForm, observation_strata
from epitk.simulate.runs import FIRST_REPORTED, OUTCOMES, Runs
from epitk.simulate.scenarios import GIVE_COLUMN
from epitk.simulate.setup import Setup
from epitk.tables.frame import Column, Frame, Text
from epitk.tables.groups import split_names

_BATCH_CELLS = 300_000
MAX_LISTED_CELLS = 50_000_000


@dataclass(frozen=True)
class Wanted:
    """What the user asks to be written."""

    emit: str
    columns: str | Sequence[str] = ()
    every: float = 1.0
    long: bool = False


class Outputs:
    """The kernel reports `exprs`: the values `names`, then the arguments of the `laws` that are drawn from.

    An engine that `locates` the switches that repeat has them locked. One with a fixed `step` is looked at on that.
    """

    def __init__(self, model: Model, wanted: Wanted, locates: bool = False, step: float = 0.0) -> None:
        self.emit, self.every, self.step = wanted.emit, wanted.every, step
        self.per_time = self.emit in ("series", "observations")
        self.observed = list(model.observations) if self.emit == "observations" else []
        if self.emit == "observations" and not self.observed:
            raise UsageError(
                "--emit observations: the model has none; pass --observe 'cases ~ poisson(infection)' or the like"
            )
        require_columns(model, [model.observations[name] for name in self.observed], (), GIVE_COLUMN)
        self.model, self.chosen = model, split_names(wanted.columns)
        names = [self._value_for(column) for column in self.chosen] or [*self._usual(), *self.observed]
        self.long_form = self._long_form(names) if wanted.long else None
        if self.observed:
            model = self._with_observations_by_stratum(wanted.long)
        names = self.long_form.flat_names if self.long_form else self._flat_names(names)
        self.laws = dict(model.observations) if self.observed else {}
        self.names = [name for name in names if name not in self.laws]
        self.drawn = [name for name in self.laws if name in names]

        counted = [*(model.flows if self.per_time else ()), *model.events]
        self.dynamics = Dynamics(model, counted, moving=() if locates else None)
        self.lags = Lags(self.dynamics)
        self.exprs = self._reported(model)

    def _reported(self, model: Model) -> list[Expr]:
        exprs = self.lags.current(list(map(symbol, self.names)), looks_back=False)
        if model.walks:  # a derived value that counts a flow sees the week in which that was counted
            for k, name in enumerate(self.names):
                if name in model.derived and not model.flows.keys().isdisjoint(model.uses([symbol(name)])):
                    (exprs[k],) = self.lags.current([symbol(name)])
        for name in self.drawn:
            exprs += self.lags.current(self.laws[name].arguments, self.laws[name].window)
        return exprs

    def _usual(self) -> list[str]:
        model = self.model
        sums_of_stages = set(model.part_of.values())
        derived = [n for n in (model.derived if self.per_time else model.state_values()) if n not in sums_of_stages]
        flows = model.without_stages(model.flows) if self.per_time else []
        return [
            *model.without_stages(model.compartments),
            *derived,
            *flows,
            *(model.events if self.emit != "events" else ()),
        ]

    def _value_for(self, column: str) -> str:
        stages = [name for name in self.model.part_of if self.per_time or name in self.model.compartments]
        known = [*self._usual(), *stages, *self.observed, *(self.model.settable if self.per_time else ())]
        known += [name for name, members in self.model.members.items() if members and members[0] in known]
        name = column
        if self.emit == "outcomes" and column not in known:
            name = re.sub("^(final|peak_time|peak)_", "", column)
        if name not in known:
            raise UsageError(f"--columns: --emit {self.emit} has no `{column}`{suggest(column, known, 'there are')}")
        return name

    def _flat_names(self, names: Sequence[str]) -> list[str]:
        """A stratified name that has no total stands for all of its strata."""
        whole = {*self.model.names, *self.observed}
        return list(dict.fromkeys(flat for n in names for flat in ([n] if n in whole else self.model.flat_names(n))))

    def _long_form(self, names: Sequence[str]) -> LongForm:
        if self.emit == "events":
            raise UsageError("--long: an event is one row, whichever strata it touches; drop it, or use --emit series")
        model = self.model
        if not self.chosen:
            names = [name if name in self.observed else model.base_of(name) for name in names]
        dimensions = {**model.dimensions, **(observation_strata(model) if self.observed else {})}
        return LongForm(model, list(dict.fromkeys(names)), dimensions)

    def _with_observations_by_stratum(self, is_long: bool) -> Model:
        strata = self.model.template_strata()
        cells = {name: strata.cells(own) for name, own in observation_strata(self.model).items()} if is_long else {}
        return by_stratum(self.model, cells)

    def _is_chosen(self, name: str, kind: str) -> bool:
        if not self.chosen:
            return True
        base = self.model.base_of(name)
        return not {name, base, f"{kind}_{name}", f"{kind}_{base}"}.isdisjoint(self.chosen)

    def report_parts(self) -> Parts:
        """`ReportCode`."""
        own = Parts(hooks={"report": Hook(self.exprs, [self.lags.seen])}, sizes={"n_reported": len(self.exprs)})
        return own | self.lags.parts()

    def times(self, setup: Setup) -> np.ndarray:
        return output_times(setup, self.every) if self.per_time else np.array([setup.begin, setup.end])

    def batch_size(self, setup: Setup) -> int:
        if self.emit == "events":
            return 1
        cells_of_a_value = len(self.times(setup)) if self.per_time else len(OUTCOMES)
        labels = 4  # about that many columns go in front
        return max(1, _BATCH_CELLS // ((len(self.exprs) + labels) * cells_of_a_value + len(self.dynamics.slots)))

    def runs(self, batch: Batch) -> Runs:
        """As a kernel takes them."""
        setup, count, times = batch.setup, len(batch.numbers), self.times(batch.setup)
        if self.lags.laws and setup.is_resumed:
            raise UsageError(
                "these draws go on from their last state, without the past flows that a delay needs; "
                "pass --from-start, or leave the delayed values out with --columns"
            )
        step = grid_step(self.lags, times, setup.speed, unit=self.step) if self.lags.laws else 1.0
        looks, histories = plan_looks(self.lags, times, step, runs=min(count, LANES))
        if self.per_time:
            shape = len(self.exprs), count * len(times)
        else:
            shape = 1 + len(OUTCOMES) * len(self.exprs), count
        return batch.runs(self.dynamics, times, shape)._replace(looks=looks, histories=histories)

    def event_log(self, most: float) -> np.ndarray:
        """Room for a list of up to `most` events: their times, their kinds, and the values after each."""
        rows = FIRST_REPORTED + len(self.exprs)
        return np.empty((rows, int(min(most, MAX_LISTED_CELLS // rows))))  # pages are taken as they fill

    def listed(self, log: np.ndarray, flows: Sequence[str], faults: dict[int, str], warning: str = "") -> Simulated:
        """The kinds in `log` number the `flows`, and then the model's events."""
        times, kinds, *values = log.copy()
        labels = [*flows, *(name.removeprefix("event_") for name in self.model.events)]
        columns = {"time": times, "event": Text(kinds.astype(np.int32), labels).relabel(labels)}
        frame = Frame(columns | dict(zip(self.names, values, strict=True)))
        return Simulated(frame, np.zeros(len(times), int), faults, warning)

    def result(self, batch: Batch, runs: Runs, faults: dict[int, str], warning: str = "") -> Simulated:
        places = np.arange(len(batch.numbers))
        if self.per_time:
            frame, run_of = self._series(batch, runs, faults), np.repeat(places, len(runs.times))
        else:
            frame, run_of = self._outcomes(runs), places
        wide = Simulated(frame, run_of, faults, warning, is_forecast=bool(self.laws))
        prefixes = ["", *(f"{kind}_" for kind in OUTCOMES if not self.per_time)]
        return self.long_form.apply(wide, len(places), prefixes) if self.long_form else wide

    def _outcomes(self, runs: Runs) -> Frame:
        rows = iter(runs.out)
        columns: dict[str, Column] = {"end_time": next(rows)}
        for name in self.names:
            found = {kind: next(rows) for kind in OUTCOMES}
            if name in self.model.events:  # how often it happened
                columns[name] = found["final"]
            else:
                columns |= {f"{kind}_{name}": values for kind, values in found.items() if self._is_chosen(name, kind)}
        return Frame(columns)

    def _series(self, batch: Batch, runs: Runs, faults: dict[int, str]) -> Frame:
        count = len(batch.numbers)
        rows = iter(runs.out)
        columns: dict[str, Column] = {"time": np.tile(runs.times, count)}
        columns |= {name: next(rows) for name in self.names}
        for name in self.drawn:
            args = [next(rows).reshape(count, len(runs.times)) for _ in self.laws[name].arguments]
            columns[name] = self._draw(batch, name, args, faults).ravel()
        return Frame(columns)

    def _draw(self, batch: Batch, name: str, args: list[np.ndarray], faults: dict[int, str]) -> np.ndarray:
        """What counts a flow is missing on a row that has no whole interval before it, such as the first."""
        law, times = self.laws[name], self.times(batch.setup)
        if law.family == "squares":
            raise EpitkError(f"`{law.text}` names no distribution to draw from")
        rows = np.ones(len(times), bool)
        if law.window:
            rows = covers(times, law.window)
        elif batch.setup.model.counts_flows(law):
            rows = np.diff(times, prepend=np.inf) > self.every * (1 - 1e-6)
        drawn = np.full(args[0].shape, np.nan)
        for k, run in enumerate(batch.numbers):
            try:
                rng = generator(batch.seed, "observe", name, run)
                drawn[k, rows] = law.distribution.draw(rng, *(arg[k, rows] for arg in args))
            except ValueError as error:
                faults.setdefault(k, f"cannot draw `{law.text}`: its arguments are out of range ({error})")
        return drawn
