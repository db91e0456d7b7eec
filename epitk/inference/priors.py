"""The generated code of the priors: `PriorCode`.

Priors that differ only in their names and numbers have one *form*, and only the forms are compiled. So a thousand
weeks or places cost no more code than two.
"""

import functools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from epitk.engine.program import Cases, Hook, Parts, Program, make_program
from epitk.inference.parameters import KINDS, Space, transform_of_kind
from epitk.inference.posterior import LOG_IS_FREE, LOG_OF_VALUE, NO_LOG, Prior
from epitk.models.calculus import partials
from epitk.models.expression import ZERO, Expr, evaluate, log, replace_parts, symbol, walk
from epitk.models.model import Law


@dataclass(frozen=True)
class PriorProgram:
    """Spaces of one `shape` can share it, for bounds and numbers are not compiled in."""

    program: Program
    layout: Prior  # without what a space gives
    fixed: Sequence[Expr]
    constants: dict[str, float]

    def prior(self, space: Space) -> Prior:
        is_plain_logarithm = (space.low == 0) & np.isinf(space.high)
        return self.layout._replace(
            logs=np.where(is_plain_logarithm, LOG_IS_FREE, self.layout.logs),
            bounds=np.column_stack([space.low, space.high]),
            fixed=np.array(evaluate(self.fixed, {**space.values, **self.constants}), float),
        )


def _transform_hook(kind: int) -> Hook:
    value, log_stretch = transform_of_kind(kind)
    stretch, slope = (found.get("z", ZERO) for found in partials([value, log_stretch], ["z"]))
    return Hook([value, stretch, log_stretch, slope], [["low", "high"], ["z"]])


def _density(name: str, law: Law, constants: dict[str, float]) -> Expr:
    """Numbers become names, so that another number does not force a compile."""
    arguments = list(law.arguments)
    for k, argument in enumerate(arguments):
        if argument.op == "number" and not math.isinf(argument.value):
            arguments[k] = symbol(f"#argument {k} {argument.value}")
            constants[arguments[k].value] = argument.value
    return law.distribution.log_density(symbol(name), *arguments)


def _inputs(density: Expr, estimated: Collection[Expr]) -> list[Expr]:
    """The estimated parameters and their logarithms, and the largest parts that use neither, but for numbers."""
    moving: set[Expr] = set()
    inputs: dict[Expr, None] = {}
    for expr in walk([density]):
        if expr in estimated or not moving.isdisjoint(expr.args):
            moving.add(expr)
            if expr in estimated:
                inputs[expr] = None
            else:
                inputs |= {arg: None for arg in expr.args if arg not in moving and arg.op != "number"}
    return list(inputs) if density in moving else [density]


@functools.lru_cache(64)
def _program(forms: tuple[tuple[Expr, int], ...]) -> Program:
    hooks = []
    for density, count in forms:
        names = [f"#input {i}" for i in range(count)]
        (slopes,) = partials([density], names)
        hooks.append(Hook([density, *(slopes.get(name, ZERO) for name in names)], [names]))
    parts = Parts(
        hooks={"transform": Cases(list(map(_transform_hook, range(KINDS)))), "log_prior": Cases(hooks)},
        sizes={"most_inputs": max((count for _, count in forms), default=0)},
    )
    return make_program([], parts)


def prior_program(space: Space, integrated: Collection[str] = ()) -> PriorProgram:
    """An `integrated` parameter is summed over and never maximised, so its Jacobian counts as part of its prior."""
    values = list(map(symbol, space.names))
    estimated = {expr: place for place, expr in enumerate([*values, *map(log, values)])}
    known = dict(estimated)  # the place of each, as in `Prior`
    constants: dict[str, float] = {}
    forms: dict[tuple[Expr, int], int] = {}
    form_of, starts, sources = [], [0], []
    for name, law in space.priors.items():
        density = _density(name, law, constants)
        inputs = _inputs(density, estimated)
        (form,) = replace_parts([density], {expr: symbol(f"#input {i}") for i, expr in enumerate(inputs)})
        form_of.append(forms.setdefault((form, len(inputs)), len(forms)))
        sources += [known.setdefault(expr, len(known)) for expr in inputs]
        starts.append(len(sources))
    places_of_logs = len(space) + np.arange(len(space))
    logs = np.where(np.isin(places_of_logs, sources), LOG_OF_VALUE, NO_LOG)
    layout = Prior(
        kinds=space.kinds,
        logs=logs.astype(np.int64),
        is_integrated=np.isin(space.names, list(integrated)).astype(np.int64),
        forms=np.array(form_of, np.int64),
        starts=np.array(starts, np.int64),
        sources=np.array(sources, np.int64),
        bounds=np.zeros((0, 2)),
        fixed=np.zeros(0),
    )
    fixed = list(known)[len(estimated) :]
    return PriorProgram(_program(tuple(forms)), layout, fixed, constants)
