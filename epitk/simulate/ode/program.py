"""The generated code that the integrator needs: the equations, their sensitivities, and bounds on what is timed."""

import itertools
from collections.abc import Sequence

from epitk.engine.dynamics import Dynamics
from epitk.engine.program import Hook, Parts, Program, weighed
from epitk.models.expression import TIME, Expr, symbol, walk
from epitk.models.intervals import bounds
from epitk.models.model import Model


def _inflow_tables(model: Model) -> dict[str, Sequence[int]]:
    inflows: dict[str, list[int]] = {name: [] for name in model.compartments}
    for k, flow in enumerate(model.flows.values()):
        for name in flow.made:
            inflows[name].append(k)
    return {
        "inflow_starts": [0, *itertools.accumulate(map(len, inflows.values()))],
        "inflows": [k for own in inflows.values() for k in own],
    }


def ode_program(dynamics: Dynamics, parts: Parts, watched: Sequence[Expr] = (), lanes: bool = False) -> Program:
    """`OdeCode`, with `parts`. The integrator must not step over a pulse in a rate, nor in anything `watched`."""
    timed = [expr for expr in [*dynamics.rates, *watched] if TIME in walk([expr])]
    ranges = bounds(timed, {"t": (TIME, symbol("#until"))})
    derivative = [rise for rates in dynamics.with_slopes(dynamics.rates) for rise in dynamics.growth(rates).values()]
    own = Parts(
        hooks={
            "derivative": Hook(derivative, [dynamics.vector]),
            "timed_bounds": Hook([e for low, high in ranges for e in (-low, high)], [dynamics.states, ["#until"]]),
        },
        sizes={"n_timed": len(timed)},
        tables=_inflow_tables(dynamics.model),
    )
    if dynamics.is_reversed:
        back = weighed(derivative, [dynamics.states], along=dynamics.states, are_all_used=True)
        own |= Parts(hooks={"derivative_back": back})
    has_lanes = lanes and not timed and TIME not in walk(dynamics.tests.values())
    in_lanes = ["derivative", *parts.hooks]
    if dynamics.tests:
        in_lanes.append("may_flip")
    return dynamics.program(own | parts, in_lanes if has_lanes else [])
