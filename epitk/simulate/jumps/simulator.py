"""Simulates batches of stochastic runs, and explains their failures."""

import math

import numpy as np

from epitk.engine import native
from epitk.engine.program import Parts
from epitk.engine.streams import stream_state
from epitk.errors import UsageError
from epitk.models.expression import TIME, evaluate_rows, walk
from epitk.simulate.batches import Batch, Simulated
from epitk.simulate.event_checks import why_events_failed
from epitk.simulate.jumps.driver import stochastic_runs
from epitk.simulate.jumps.options import JumpProcess
from epitk.simulate.jumps.program import jump_program
from epitk.simulate.jumps.state import BAD_NOISE, BAD_RATE, EMPTY_SOURCE, EVENTS_FAILED, TOO_LARGE, UNBOUNDED
from epitk.simulate.outputs import Outputs
from epitk.simulate.runs import Fault, faults_of
from epitk.simulate.setup import Setup


def _rounding_warning(batch: Batch) -> str:
    model = batch.setup.model
    start = evaluate_rows(model.expand(model.compartments.values()), batch.values, len(batch.numbers))
    fractions = np.argwhere(np.abs(start - start.round()) > 1e-6)
    if batch.states.size or not len(fractions):
        return ""
    row, k = fractions[0]
    return f"{list(model.compartments)[k]} starts at {start[row, k]:g}; initial values are rounded to whole people"


class JumpSimulator:
    """With `halt`, a run that fails ends its batch."""

    def __init__(self, outputs: Outputs, process: JumpProcess, halt: bool) -> None:
        self.outputs, self.process, self.halt = outputs, process, halt
        self.lists_events = outputs.emit == "events"
        tracks_peaks = not outputs.per_time
        # Lanes keep no list, and do not know the time that a reported value may depend on.
        may_use_lanes = (
            process.moves_singly and not self.lists_events and not (tracks_peaks and TIME in walk(outputs.exprs))
        )
        parts = outputs.report_parts() | Parts(sizes={"tracks_peaks": tracks_peaks})
        self.program = jump_program(outputs.dynamics, process.method, parts, in_lanes=[] if may_use_lanes else None)

    @property
    def has_timed_rates(self) -> bool:
        return self.program.sizes["n_timed"] > 0

    def batch_size(self, setup: Setup) -> int:
        if setup.end == math.inf and self.has_timed_rates:
            raise UsageError("the rates depend on t, so a run has no end of its own; pass --until")
        repeats = any(event.every and not event.until for event in setup.model.events.values())
        if setup.end == math.inf and (repeats or self.program.sizes["n_timed_tests"]):
            raise UsageError("an event may come at any time, so a run has no end of its own; pass --until")
        return self.outputs.batch_size(setup)

    def _explain(self, fault: Fault, setup: Setup, max_events: float) -> str:
        when = setup.show(fault.when)
        flow = list(setup.model.flows)[fault.which] if fault.which >= 0 else ""
        if fault.status == BAD_RATE:
            rate = "not a number" if math.isnan(fault.value) else f"{fault.value:g}"
            return f"the rate of `{flow}` is {rate} at {when}"
        if fault.status == BAD_NOISE:
            return f"the sd of a `white_noise` is {fault.value:g} at {when}"
        if fault.status == EMPTY_SOURCE:
            sources = list(setup.model.flows[flow].taken)
            return (
                f"`{flow}` takes from {' and '.join(sources)} at {when}, when that is empty; "
                f"make its rate 0 there, as in `k * {' * '.join(sources)}`"
            )
        if fault.status == EVENTS_FAILED:
            return why_events_failed(setup.model, fault.value, when)
        if fault.status == UNBOUNDED:
            return f"the rate of `{flow}` has no finite bound near {when}, as when it divides by zero"
        if fault.status == TOO_LARGE:
            return f"the population explodes: a compartment passes 9e15 at {when}"
        faster = "; --method tau-leap suits large numbers" if self.process.moves_singly else ""
        return (
            f"reached the limit of {max_events:,.0f} events at {when}; if the population does not explode, "
            f"raise --max-events or lower --until{faster}"
        )

    def simulate(self, batch: Batch) -> Simulated:
        setup = batch.setup
        runs = self.outputs.runs(batch)
        jumps = self.process.jumps(setup.model, setup.inputs, setup.end)
        if self.lists_events:
            log = self.outputs.event_log(jumps.max_events)
            jumps = jumps._replace(max_events=log.shape[1], log=log)
        key = stream_state(batch.seed, "gillespie")
        events = int(native.run(stochastic_runs, self.program, jumps, runs, key, self.halt))
        failures = {run: self._explain(fault, setup, jumps.max_events) for run, fault in faults_of(runs).items()}
        if not self.lists_events:
            return self.outputs.result(batch, runs, failures, _rounding_warning(batch))
        flows = [setup.model.part_of.get(name) or name for name in setup.model.flows]
        return self.outputs.listed(jumps.log[:, :events], flows, failures, _rounding_warning(batch))
