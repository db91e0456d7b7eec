"""Compartments that are so small that the absolute tolerance, which suits people, would let the solver lose them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epitk.errors import enumerate_names
from epitk.models.expression import Expr, evaluate, symbols
from epitk.models.model import Model
from epitk.simulate.ode.options import Integration

_MARGIN = 1e6  # how many times the tolerance a compartment should hold
_TRACE = 1e-14  # as a share of the first term of a difference


def _first_term(model: Model, difference: Expr, values: Mapping[str, Any]) -> Any:
    while difference.op == "-":
        difference = difference.args[0]
    return np.abs(evaluate(model.expand([difference]), values)[0])


def _first_sizes(model: Model, values: Mapping[str, Any]) -> dict[str, Any]:
    """Each initial value. For an empty compartment it is the first growth, where the time has no say in that."""
    sizes = dict(zip(model.compartments, evaluate(model.expand(model.compartments.values()), values), strict=True))
    known = {**values, **sizes}
    for name, formula in model.compartments.items():
        if formula.op == "-":  # of 1 - S0 - I0, rounding may leave a trace
            sizes[name] = np.where(np.abs(sizes[name]) < _TRACE * _first_term(model, formula, values), 0, sizes[name])
    growth = model.balance(model.expand(flow.rate for flow in model.flows.values()))
    steady = {name: rate for name, rate in growth.items() if known.keys() >= set(symbols(rate))}
    for name, rate in zip(steady, evaluate(list(steady.values()), known), strict=True):
        sizes[name] = np.where(sizes[name] == 0, rate, sizes[name])
    return sizes


def least_sizes(model: Model, values: Mapping[str, Any]) -> dict[str, float]:
    """Of each compartment at the start, over all rows of `values`. Infinite if it stays empty for now."""
    return {
        name: float(np.min(np.abs(size), where=np.abs(size) > 0, initial=np.inf))
        for name, size in _first_sizes(model, values).items()
    }


def scale_doubts(model: Model, values: Mapping[str, Any], integration: Integration) -> list[str]:
    """For runs from the initial values. A tolerance that the user has raised is taken as meant."""
    if integration.fixed:
        return []
    limit = _MARGIN * min(integration.atol, Integration.atol)
    least = least_sizes(model, values)
    if not (tiny := [name for name, size in least.items() if size < limit]):
        return []
    return [
        f"the amounts of {enumerate_names(tiny)} are too small for the solver's tolerance; "
        f"pass --atol {min(least.values()) * 1e-12:.0e}, or use a smaller unit"
    ]
