"""White noise in rates: where it may stand, and what the engines that do not draw it have to say."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epitk.errors import UsageError, enumerate_names
from epitk.models.expression import Expr, evaluate, node, substitute, symbols
from epitk.models.model import Model
from epitk.models.parser import WHITE_NOISE, Source


def check_noises(model: Model, sources: Mapping[str, Source]) -> None:
    """A noise has no value at a moment, so all but a rate would see its mean."""
    if not sources:
        return
    of_events = [expr for event in model.events.values() for expr in (*event.triggers, *event.effects)]
    of_changes = [expr for change in model.changes for expr in (change.value, change.start, change.end)]
    barred = {
        "an initial value": model.uses(model.compartments.values()),
        "an event": model.uses(of_events),
        "a change": model.uses(of_changes),
        "the sd of a noise": model.uses(model.noises.values()),
    }
    in_rates = model.uses(flow.rate for flow in model.flows.values())
    for name, source in sources.items():
        for user in (user for user, used in barred.items() if name in used):
            raise source.fault(f"only rates can use a `{WHITE_NOISE}`, and {user} uses this one", WHITE_NOISE)
        if name not in in_rates:
            raise source.fault(f"no rate uses this `{WHITE_NOISE}`, so it would be 1", WHITE_NOISE)


def as_written(model: Model, expr: Expr) -> Expr:
    """For showing."""
    return substitute([expr], {name: node("call", WHITE_NOISE, (sd,)) for name, sd in model.noises.items()})[0]


def _changed(model: Model) -> set[str]:
    return {*model.held, *(name for change in model.changes for name in change.parameters)}


def is_noisy(model: Model, values: Mapping[str, Any]) -> bool:
    """False if there is no noise, or if `values` of the parameters make each sd 0 for good."""
    sds = model.expand(model.noises.values())
    if not set(symbols(*sds)) <= set(values) - _changed(model):
        return True
    return any(np.any(sd != 0) for sd in evaluate(sds, values))


def refuse_noise(model: Model, values: Mapping[str, Any], method: str) -> None:
    """For a stochastic method without fixed steps."""
    if is_noisy(model, values):
        used = model.uses(model.noises.values())
        sizes = [name for name in model.settable if name in used] if used.isdisjoint(_changed(model)) else []
        without = f"; to go without it, --set {enumerate_names(sizes)} to 0" if sizes else ""
        raise UsageError(
            f"--method {method} cannot draw `{WHITE_NOISE}`, which needs fixed steps; "
            f"pass --method binomial and a --dt{without}"
        )
