"""Solves batches of runs, in machine code or, if they are small, as plain Python; and explains their failures."""

import numpy as np

from epitk.engine import native
from epitk.engine.emit_python import python_code
from epitk.engine.kernel import checks_indices
from epitk.engine.program import Hook, Parts, Program
from epitk.errors import UsageError
from epitk.models.calculus import differentiate
from epitk.models.expression import ONE, ZERO, symbol, symbols, walk
from epitk.simulate.batches import Batch, Simulated
from epitk.simulate.event_checks import recurring, why_events_failed
from epitk.simulate.ode.event_list import ode_event_list
from epitk.simulate.ode.faults import RAN_BACKWARDS, WARNINGS, WENT_NEGATIVE
from epitk.simulate.ode.options import Integration
from epitk.simulate.ode.outcomes import ode_outcomes
from epitk.simulate.ode.program import ode_program
from epitk.simulate.ode.series import ode_series
from epitk.simulate.ode.state import EVENTS_FAILED, FAILED_AFTER_BACKWARDS, TOO_MANY_STEPS, Solver
from epitk.simulate.outputs import Outputs
from epitk.simulate.runs import STATUS, Fault, Runs, faults_of
from epitk.simulate.setup import Setup

MAX_STEPS = 2_000_000
MAX_FIXED_STEPS = 10**9
# Steps times operations that the interpreter does in about the time that it takes to load machine code.
_UNCOMPILED_WORK = 60_000
_USUAL_STEPS = 150  # of a run; the interpreter is not tried unless it may take so many
# Lanes repay their compiling from this many runs, and up to this many states.
_LANES_FROM_RUNS, _LANES_TO_STATES = 100, 100


def _outcomes_program(outputs: Outputs, may_use_lanes: bool) -> Program:
    dynamics = outputs.dynamics
    slopes = [f"#slope {name}" for name in dynamics.states]
    seeds = {name: {0: symbol(slope)} for name, slope in zip(dynamics.states, slopes, strict=True)}
    rises = [found.get(0, ZERO) for found in differentiate(outputs.exprs, {**seeds, "t": {0: ONE}})]
    trend = Hook([*outputs.exprs, *rises], [dynamics.states, slopes])
    parts = Parts(hooks={"trend": trend}, sizes={"n_reported": len(outputs.exprs)})
    lanes = may_use_lanes and len(dynamics.states) <= _LANES_TO_STATES
    return ode_program(dynamics, parts, watched=outputs.exprs, lanes=lanes)


class OdeSimulator:
    """`runs` is how many the whole job has."""

    def __init__(self, outputs: Outputs, integration: Integration, runs: int) -> None:
        self.outputs, self.integration = outputs, integration
        if outputs.emit != "outcomes":
            self.program = ode_program(outputs.dynamics, outputs.report_parts())
        else:
            self.program = _outcomes_program(outputs, may_use_lanes=not integration.fixed and runs >= _LANES_FROM_RUNS)
        work_of_a_step = self.program.cost("derivative") + 5 * len(outputs.dynamics.states)
        work_of_a_step *= 2 if outputs.dynamics.tests else 1
        self.uncompiled_steps = 0 if checks_indices() else _UNCOMPILED_WORK // (runs * work_of_a_step)

    def batch_size(self, setup: Setup) -> int:
        return self.outputs.batch_size(setup)

    def _solver(self, setup: Setup, looks: int) -> Solver:
        dt = self.integration.dt
        if dt and (setup.end - setup.begin) / dt > MAX_FIXED_STEPS:
            raise UsageError(f"a run would take over {MAX_FIXED_STEPS:,} steps; raise --dt")
        return self.integration.solver(self.program, 2 * MAX_FIXED_STEPS if dt else MAX_STEPS + 2 * looks)

    def integrate(self, batch: Batch) -> Runs:
        kernel = ode_series if self.outputs.per_time else ode_outcomes
        setup = batch.setup
        runs = self.outputs.runs(batch)
        compiled_solver = self._solver(setup, len(runs.looks.times))
        looks_a_step = 1 if self.outputs.lags.laws else 4  # so many cost as much as a step
        if self.uncompiled_steps >= max(_USUAL_STEPS, len(runs.looks.times) / looks_a_step):
            solver = self.integration.solver(self.program, self.uncompiled_steps)
            with np.errstate(all="ignore"):
                kernel(python_code(self.program), solver, setup.inputs, runs)
            if not (runs.faults[:, STATUS] == TOO_MANY_STEPS).any():
                return runs
            runs = self.outputs.runs(batch)
        native.run(kernel, self.program, compiled_solver, setup.inputs, runs)
        return runs

    def _has_threshold(self) -> bool:
        dynamics = self.outputs.dynamics
        tests = [expr for expr in walk(dynamics.rates) if expr.op in ("<", "<=")]
        return not set(dynamics.states).isdisjoint(symbols(*tests))

    def _explain(self, fault: Fault, setup: Setup) -> str:
        when, is_fixed = setup.show(fault.when), self.integration.fixed
        if fault.status == WENT_NEGATIVE:
            fix = "lower --dt" if is_fixed else "does a flow go on when it is empty?"
            return f"{list(setup.model.compartments)[fault.which]} is {fault.value:.3g} at {when}; {fix}"
        if fault.status in (RAN_BACKWARDS, FAILED_AFTER_BACKWARDS):
            name, flow = list(setup.model.flows.items())[fault.which]
            later = ", and later the solver fails" if fault.status == FAILED_AFTER_BACKWARDS else ""
            return (
                f"the rate of `{name}` is {fault.value:.3g} at {when}, so it runs backwards and takes "
                f"{' or '.join(flow.made)} below 0{later}; check the values that it uses"
            )
        if fault.status == EVENTS_FAILED:
            return why_events_failed(setup.model, fault.value, when)
        if fault.which >= 0:
            return f"the rate of `{list(setup.model.flows)[fault.which]}` is {fault.value} at {when}"
        if not is_fixed and self._has_threshold():
            return (
                f"no further than {when}: a rate switches at a threshold on a compartment, and the solution sticks "
                "there; smooth it, as in 1 / (1 + (H / beds)^20), or pass --method rk4 --dt 0.01"
            )
        if fault.status == TOO_MANY_STEPS and (events := recurring(setup.model)):
            return f"no further than {when} in {MAX_STEPS:,} steps; do {events} happen without end, or is it stiff?"
        if fault.status == TOO_MANY_STEPS:
            fix = "pass --method stiff" if self.integration.method == "dopri" else "smooth its rates, or raise --rtol"
            return f"no further than {when} in {MAX_STEPS:,} steps; the model is stiff or chatters: {fix}"
        return f"the solution is no longer finite after {when}" + ("; lower --dt" if is_fixed else "")

    def _list_events(self, batch: Batch) -> Simulated:
        setup = batch.setup
        runs = self.outputs.runs(batch)._replace(out=self.outputs.event_log(MAX_STEPS))
        count = int(native.run(ode_event_list, self.program, self._solver(setup, 0), setup.inputs, runs))
        failures = {run: self._explain(fault, setup) for run, fault in faults_of(runs).items()}
        if count > runs.out.shape[1]:
            failures[0] = f"{count:,} events are too many to list; ask for fewer --columns"
        return self.outputs.listed(runs.out[:, :count], [], failures)

    def simulate(self, batch: Batch) -> Simulated:
        if self.outputs.emit == "events":
            return self._list_events(batch)
        runs = self.integrate(batch)
        failures, warning = {}, ""
        for run, fault in faults_of(runs).items():
            if fault.status not in WARNINGS:
                failures[run] = self._explain(fault, batch.setup)
            elif not warning:
                warning = f"run {batch.numbers[run]}: {self._explain(fault, batch.setup)}"
        return self.outputs.result(batch, runs, failures, warning)
