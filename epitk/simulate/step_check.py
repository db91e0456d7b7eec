"""Whether a fixed step is short enough for a model's rates, and if not, one that is.

The mean path that the method takes is solved beside the accurate one. The error is the largest gap in any
compartment, as a share of that compartment's peak.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from epitk.errors import log
from epitk.models.expression import TIME, Expr, exp, substitute, symbol, total, walk, where
from epitk.models.model import Model, Parameter
from epitk.simulate.batches import Batch
from epitk.simulate.ode.faults import WARNINGS
from epitk.simulate.ode.options import Integration
from epitk.simulate.ode.scale import least_sizes
from epitk.simulate.ode.simulator import OdeSimulator
from epitk.simulate.ode.state import FINE
from epitk.simulate.outputs import Outputs, Wanted
from epitk.simulate.runs import STATUS
from epitk.simulate.scenarios import Block, Scenarios
from epitk.simulate.setup import Setup
from epitk.simulate.speeds import speeds

# A first-order step is often meant as a model in discrete time; one of a higher order is meant to be accurate.
_TOO_FAR = {"binomial": 0.05, "euler": 0.05, "heun": 0.02, "rk4": 0.02}
_NEAR_ENOUGH = 0.02
# With constant rates, a step in which nothing changes by more than this share needs no closer look.
_PLAINLY_SHORT = 0.015
# How much of a run is checked, at how many times, and how many steps a shorter one may take there.
_CHECKED_STEPS, _CHECKED_STEPS_OF_ENDLESS = 20_000, 2000
_LOOKS = 100
_MOST_STEPS = 2_000_000
_MOST_BLOCKS = 20  # of a sweep, among which the fastest row is sought
_STEP = "#step"


@dataclass(frozen=True)
class Run:
    """One parameter set, over the times that matter."""

    setup: Setup
    values: Mapping[str, np.ndarray]
    states: np.ndarray


def _binomial_mean(model: Model) -> Model:
    """The model whose Euler steps of length #step are the means of the binomial chain's."""
    step = symbol(_STEP)
    at_the_middle = substitute(model.expand(flow.rate for flow in model.flows.values()), {"t": TIME + step / 2})
    rates = dict(zip(model.flows, at_the_middle, strict=True))
    leaving: dict[str | None, Expr] = {}
    for name in model.compartments:
        exits = total(rates[flow] for flow in rates if model.flows[flow].source == name)
        exposure = step * exits / symbol(name)
        leaving[name] = where(exposure > 1e-9, (1 - exp(-exposure)) / exposure, 1)
    flows = {name: replace(flow, rate=rates[name] * leaving.get(flow.source, 1)) for name, flow in model.flows.items()}
    return replace(model, flows=flows, parameters={**model.parameters, _STEP: Parameter(0.0)})


def _paths(run: Run, method: str, dt: float) -> Callable[[float | None], np.ndarray]:
    """For a step, or None for the accurate solution: each compartment at some of the times that `dt` lands on."""
    model = _binomial_mean(run.setup.model) if method == "binomial" else run.setup.model
    every = dt * math.ceil((run.setup.end - run.setup.begin) / dt / _LOOKS)
    setup = replace(run.setup, model=model)
    simulator = OdeSimulator(Outputs(model, Wanted("series", list(model.compartments), every)), Integration(), runs=1)
    smallest = min(1e-6, *least_sizes(run.setup.model, run.values).values())
    accurate = Integration(rtol=1e-6, atol=max(1e-9 * smallest, 1e-300))

    def path(step: float | None) -> np.ndarray:
        fixed = "euler" if method == "binomial" else method
        simulator.integration = accurate if step is None else Integration(fixed, step)
        values = {**run.values, _STEP: np.array([step or 0.0])}
        batch = Batch(
            simulator=simulator, setup=setup, values=values, states=run.states, numbers=np.ones(1, np.int64), seed=0
        )
        solved = simulator.integrate(batch)
        has_failed = solved.faults[0, STATUS] not in (FINE, *WARNINGS)
        return np.full(solved.out.shape, np.inf) if has_failed else solved.out

    return path


def _round_steps(below: float) -> Iterator[float]:
    """..., 0.5, 0.2, 0.1, 0.05, ..."""
    for power in range(math.ceil(math.log10(below)), -15, -1):
        yield from (step for digit in (5, 2, 1) if (step := float(f"{digit}e{power}")) < below)


def long_step(run: Run, method: str, dt: float) -> str | None:
    """The warning, if the step is too long."""
    steps = _CHECKED_STEPS if run.setup.end < math.inf else _CHECKED_STEPS_OF_ENDLESS
    span = min(run.setup.end - run.setup.begin, dt * steps)
    if not span > 0:
        return None
    run = replace(run, setup=replace(run.setup, end=run.setup.begin + span, anchor=run.setup.begin))
    path = _paths(run, method, dt)
    if not np.isfinite(accurate := path(None)).all():
        return None
    peaks = np.abs(accurate).max(axis=1, keepdims=True)
    # A compartment that never holds a whole person, or a millionth of everyone, is not worth a warning.
    peaks = np.maximum(peaks, 1.0 if method == "binomial" else 1e-6 * peaks.max() + 1e-300)

    def errors(step: float) -> np.ndarray:
        return np.nan_to_num(np.abs(path(step) - accurate) / peaks, nan=np.inf, posinf=np.inf).max(axis=1)

    if (found := errors(dt)).max() <= _TOO_FAR[method]:
        return None
    name, error = list(run.setup.model.compartments)[int(found.argmax())], float(found.max())
    trouble = f"`{name}` is off by {error:.0%} of its peak" if error < 10 else f"`{name}` is far off"
    if method == "binomial":
        without_steps = "" if run.setup.model.noises else "--method direct is exact"  # which cannot draw a noise
    else:
        without_steps = "--method auto is accurate"
    fix = without_steps or "a shorter one comes nearer to continuous time"
    for step in _round_steps(dt):
        if span / step > _MOST_STEPS:
            break
        if errors(step).max() <= _NEAR_ENOUGH:
            fix = ", and ".join(filter(None, [f"--dt {step:g} is short enough", without_steps]))
            break
    return f"a step of {dt:g} is too long for these rates: {trouble}; {fix}"


def warn_of_long_steps(scenarios: Scenarios, method: str, dt: float) -> None:
    """Of a sweep, the row with the fastest rates is tried."""
    tried: list[tuple[float, Block, int]] = []
    for block in scenarios.blocks[:_MOST_BLOCKS]:
        found = speeds(block.setup.model, block.values, len(block.rows), block.setup.begin, block.setup.inputs)
        found = np.where(scenarios.failed[scenarios.group_of[block.rows]], -1, found)
        tried.append((float(found.max()), block, int(found.argmax())))
    if not tried:
        return
    speed, block, row = max(tried, key=lambda entry: entry[0])
    if speed < 0:  # all have failed
        return
    model = block.setup.model
    is_timed = TIME in walk(model.expand(flow.rate for flow in model.flows.values()))
    is_steady = not (model.changes or model.inputs or model.events or is_timed)
    if method == "binomial" and is_steady and speed * dt <= _PLAINLY_SHORT:
        return
    values = {name: column[row : row + 1] for name, column in block.values.items()}
    for name in model.walks:  # weeks that are still to be drawn stay at the first
        values |= {week: values[name] for week in values if week.startswith(f"{name}_week") and np.isnan(values[week])}
    if warning := long_step(Run(block.setup, values, block.states[row : row + 1]), method, dt):
        log.warning("%s", warning)
