"""Simulates batches of the automaton's runs, and makes their tables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epitk.engine import native
from epitk.engine.dynamics import Dynamics
from epitk.engine.program import Hook, Parts
from epitk.engine.streams import stream_state
from epitk.errors import UsageError, suggest
from epitk.models.automaton import NEVER, RULE_PARAMETERS
from epitk.models.expression import symbol
from epitk.models.model import Model
from epitk.simulate.automaton.contacts import Contacts
from epitk.simulate.automaton.driver import ENDLESS, MAX_STEPS, automaton_runs
from epitk.simulate.automaton.state import (
    HISTORY,
    HISTORY_COLUMNS,
    OUTCOMES,
    RUN,
    SERIES,
    SERIES_COLUMNS,
    TO_THE_END,
    Rules,
    new_people,
)
from epitk.simulate.automaton.tables import OUTCOME_COLUMNS, history_table, outcomes_table, series_table, states_table
from epitk.simulate.batches import Batch, Simulated, output_times
from epitk.simulate.runs import Fault, Runs, faults_of
from epitk.simulate.setup import Setup
from epitk.tables.frame import Frame

# What the kernel keeps for each form of `--emit`. States are played back from a history.
KEPT = {"series": SERIES, "outcomes": OUTCOMES, "states": HISTORY, "history": HISTORY}
MAX_STATE_ROWS = 30_000_000
_BATCH_NODES, _BATCH_CELLS = 2_000_000, 500_000


def whole_steps(span: float, dt: float, option: str) -> int:
    steps = span / dt
    if abs(steps - round(steps)) > 1e-6 or not 0 <= steps <= MAX_STEPS:
        raise UsageError(f"{option} must be a whole number of steps of {dt:g}, and at most {MAX_STEPS:,} of them")
    return round(steps)


@dataclass(frozen=True, kw_only=True)
class Design:
    """What all runs of a call share."""

    contacts: Contacts
    rules: Rules
    emit: str
    at: Sequence[str]
    fatality: float | None
    wanes: bool
    columns: Sequence[str]


def _explain(fault: Fault, setup: Setup) -> str:
    if fault.status == ENDLESS:
        return f"the outbreak has not ended in {MAX_STEPS:,} steps; pass --until"
    return f"`{RULE_PARAMETERS[fault.which]}` is {fault.value:g} at {setup.show(fault.when)}"


def _chosen_columns(frame: Frame, design: Design) -> Frame:
    wanted = {"time", "end_time"}
    for name in design.columns:
        forms = {name, f"final_{name}", f"peak_{name}", f"peak_time_{name}"}
        if forms.isdisjoint(frame):
            raise UsageError(f"--columns: --emit {design.emit} has no `{name}`{suggest(name, frame, 'there are')}")
        wanted |= forms
    return frame.select(name for name in frame if name in wanted)


class AutomatonSimulator:
    def __init__(self, model: Model, design: Design) -> None:
        changed = {name for change in model.changes for name in change.parameters}
        if model.walks or (design.emit == "history" and changed - {"contact"}):
            raise UsageError("a history records changes of `contact` only, and the automaton has no random walks")
        self.design = replace(design, wanes=design.wanes or "omega" in changed)
        self.dynamics = Dynamics(model)
        rule_values = Hook(self.dynamics.current(map(symbol, RULE_PARAMETERS)), [self.dynamics.states])
        self.program = self.dynamics.program(Parts(hooks={"rule_values": rule_values}))

    def _rules(self, setup: Setup) -> Rules:
        rules = self.design.rules
        if setup.end < math.inf:
            return rules._replace(steps=whole_steps(setup.end - setup.begin, rules.dt, "--until"))
        if self.design.wanes:
            raise UsageError("with waning immunity an outbreak may never end; pass --until")
        return rules._replace(steps=TO_THE_END)

    def _shown_steps(self, setup: Setup) -> np.ndarray:
        rules = self._rules(setup)
        times = [setup.time_of(text, "--at") for text in self.design.at] or output_times(setup, rules.every * rules.dt)
        if max(times) > setup.end:
            raise UsageError("--at names a time after the end; raise --until")
        return np.unique([whole_steps(t - setup.begin, rules.dt, "--at") for t in times])

    def batch_size(self, setup: Setup) -> int:
        size, emit = self.design.contacts.graph.size, self.design.emit
        rows = len(self._shown_steps(setup)) if emit in ("series", "states") else 1
        if emit == "states" and rows * size > MAX_STATE_ROWS:
            raise UsageError(f"--emit states would be over {MAX_STATE_ROWS:,} rows a run; choose steps with --at")
        # About how many numbers a run keeps.
        cells = {"series": 12 * rows, "outcomes": 20, "history": 20 * size, "states": (20 + 5 * rows) * size}[emit]
        return max(1, min(_BATCH_NODES // size, _BATCH_CELLS // cells))

    def _with_deaths(self, batch: Batch) -> Batch:
        """Missing M chances to recover has probability exp(-mu dt M), which is to be the fatality."""
        if self.design.fatality is None:
            return batch
        with np.errstate(all="ignore"):
            chances = np.round(-math.log(self.design.fatality) / (batch.values["mu"] * self.design.rules.dt))
        return replace(batch, values={**batch.values, "death_after": np.minimum(chances, NEVER)})

    def _rows_expected(self, rules: Rules) -> int:
        """In the log of one run. For a history it is a guess."""
        if rules.emit == HISTORY:
            return min(2 * self.design.contacts.graph.size + 2000, 10**7)
        return rules.steps // rules.every + 2 if rules.emit == SERIES else 0

    def _run(self, batch: Batch, rules: Rules, log_rows: int) -> tuple[Runs, np.ndarray]:
        graph, setup = self.design.contacts.graph, batch.setup
        runs = batch.runs(self.dynamics, np.array([setup.begin]), (len(OUTCOME_COLUMNS), len(batch.numbers)))
        people = new_people(graph.size, self.design.wanes)
        log = np.empty((log_rows, SERIES_COLUMNS if rules.emit == SERIES else HISTORY_COLUMNS))
        key = stream_state(batch.seed, "automaton")
        logged = int(native.run(automaton_runs, self.program, graph, rules, people, setup.inputs, runs, key, log))
        if logged > log_rows:  # the same runs again, with room for them
            return self._run(batch, rules, logged)
        return runs, log[:logged]

    def _table(self, setup: Setup, runs: Runs, log: np.ndarray) -> tuple[Frame, np.ndarray]:
        """And each row's run."""
        design, count = self.design, len(runs.numbers)
        if design.emit == "outcomes":
            return outcomes_table(runs.out), np.arange(count)
        if design.emit == "states":
            return states_table(log, design.contacts, self._shown_steps(setup), count)
        if design.emit == "series":
            return series_table(log, design.wanes), log[:, RUN].astype(int)
        return history_table(log, design.contacts, design.rules.dt), log[:, RUN].astype(int)

    def simulate(self, batch: Batch) -> Simulated:
        setup, rules = batch.setup, self._rules(batch.setup)
        runs, log = self._run(self._with_deaths(batch), rules, len(batch.numbers) * self._rows_expected(rules))
        frame, run_of = self._table(setup, runs, log)
        if "time" in frame:
            frame = frame.assign({"time": np.round(setup.begin + rules.dt * np.asarray(frame["time"]), 10)})
        if self.design.columns:
            frame = _chosen_columns(frame, self.design)
        return Simulated(frame, run_of, {run: _explain(fault, setup) for run, fault in faults_of(runs).items()})
