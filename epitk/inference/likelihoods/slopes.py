"""Whether a deterministic fit has an exact gradient, from the switches in its model."""

from collections.abc import Sequence
from typing import NamedTuple

from epitk.engine.dynamics import Dynamics
from epitk.inference.likelihoods.interface import Slopes
from epitk.models.expression import JUMPS, Expr, show, symbols
from epitk.models.model import Model
from epitk.models.switches import switches


class SlopesAndWhy(NamedTuple):
    slopes: Slopes
    reason: str = ""


def _because_of(slopes: Slopes, tests: Sequence[Expr]) -> SlopesAndWhy:
    return SlopesAndWhy(slopes, f"the model switches on {show(tests[0])[:80].replace('#held ', '')}")


def _with_fixed_steps(model: Model, estimated: Sequence[str]) -> SlopesAndWhy:
    """A step is cut at a change or an event, but sees a switch in a rate only at its own times."""
    tests = switches(model, Dynamics(model).rates, [*estimated, *model.compartments])
    if in_rates := [test for test in tests if "#segment" not in symbols(test)]:
        return _because_of(Slopes.NONE, in_rates)
    times = model.uses(time for event in model.events.values() for time in event.triggers)
    if tests or not times.isdisjoint([*estimated, *model.compartments, *model.held]):
        return SlopesAndWhy(Slopes.DIFFERENCES, "a fixed step is cut at a time that moves")
    return SlopesAndWhy(Slopes.EXACT)


def judge_slopes(model: Model, estimated: Sequence[str], is_step_fixed: bool) -> SlopesAndWhy:
    """A switch in a rate that flips at some moment moves the solution smoothly. Any other makes the density jump."""
    dynamics = Dynamics(model, moving=[*estimated, *model.compartments])
    running = {"t", *model.compartments, *model.flows}

    def tests_in(exprs: Sequence[Expr]) -> list[Expr]:
        tests = switches(model, exprs, {*dynamics.moving, *model.flows})
        return [test for test in tests if not {*running, *estimated}.isdisjoint(symbols(test))]

    of_events = [expr for event in model.events.values() for expr in (*event.times, *event.effects)]
    at_single_times = dynamics.current([*model.observed_exprs(), *of_events])
    in_rates = tests_in(dynamics.live_rates)
    jumping = tests_in([*at_single_times, *model.expand(model.compartments.values()), *dynamics.conditions.values()])
    jumping += [test for test in in_rates if running.isdisjoint(symbols(test))]
    if jumping:
        return _because_of(Slopes.NONE, jumping)
    if is_step_fixed:
        return _with_fixed_steps(model, estimated)
    if disguised := [test for test in in_rates if test.op not in JUMPS]:
        return _because_of(Slopes.DIFFERENCES, disguised)
    return SlopesAndWhy(Slopes.EXACT)
