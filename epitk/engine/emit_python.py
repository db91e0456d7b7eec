"""A program as Python, for jobs too small to repay loading machine code. The results are the same, bit for bit."""

import math
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from epitk.engine.lanes import LANES
from epitk.engine.program import Program, Routine
from epitk.models.expression import OPERATIONS

_FORMS = {op: f"{{}} {op} {{}}" for op in "+-*/"}
_FORMS |= {op: f"real({{}} {op} {{}})" for op in ("<", "<=", "==", "!=")}
_FORMS |= {"neg": "-{}", "^": "power({}, {})", "where": "{1} if {0} != 0 else {2}"}


def _like_c(op: str, function: Callable[..., float]) -> Callable[..., float]:
    """`math` calls the C library, as the machine code does, but raises where C gives NaN or infinity."""

    def call(*args: float) -> float:
        try:
            return np.float64(function(*args))
        except (ValueError, OverflowError):
            return OPERATIONS[op](*args)

    return call


_FUNCTIONS: dict[str, Any] = {
    op: OPERATIONS[op] for op in ("abs", "floor", "min", "max", "sqrt", "mantissa", "exponent", "two_to")
}
_FUNCTIONS |= {op: _like_c(op, getattr(math, op)) for op in ("exp", "log", "log1p", "erfc", "sin", "cos")}
_FUNCTIONS |= {"power": _like_c("^", math.pow), "real": np.float64, "inf": math.inf, "nan": math.nan}


def _value(op: str, args: list[Any]) -> str:
    if op == "t":
        return "real(t)"
    if op == "number":
        return f"real({args[0]!r})"
    if op == "load":
        return "b{}[{}]".format(*args)
    names = [f"v{arg}" for arg in args]
    return _FORMS[op].format(*names) if op in _FORMS else f"{op}({', '.join(names)})"


def _source(name: str, routine: Routine) -> str:
    lines = [f"def {name}(t, {''.join(f'b{k}, ' for k in range(routine.buffers))}out):"]
    lines += [f"v{k} = {_value(op, args)}" for k, (op, *args) in enumerate(routine.steps)]
    lines.append("out = out if out.ndim == 1 else out.reshape(-1)")
    lines += [f"out[{place}] = v{step}" for place, step in routine.stores]
    lines += [f"out[{place}] += v{step}" for place, step in routine.adds]
    return "\n    ".join(lines) + "\n"


def _also_in_lanes(hook: Callable[..., None]) -> Callable[..., None]:
    def call(t: Any, *buffers: np.ndarray) -> None:
        if buffers[0].ndim == 1:
            hook(t, *buffers)
        else:
            for lane in range(LANES):
                hook(math.nan, *(np.asarray(buffer)[..., lane] for buffer in buffers))

    return call


def _function(routine: Routine) -> Callable[..., None]:
    scope = {**_FUNCTIONS, "__builtins__": {}}
    exec(_source("hook", routine), scope)
    return scope["hook"]


def _switch(cases: Sequence[Routine]) -> Callable[..., None]:
    functions = list(map(_function, cases))
    return lambda which, *buffers: functions[int(which)](which, *buffers)


def python_code(program: Program) -> Any:
    """Something that kernels can use as their `code`."""
    hooks = {name: _function(routine) for name, routine in program.routines.items()}
    hooks |= {name: _also_in_lanes(hooks[name]) for name in program.in_lanes}
    hooks |= {name: _switch(cases) for name, cases in program.cases.items()}
    return SimpleNamespace(**hooks, **program.sizes, **program.tables)
