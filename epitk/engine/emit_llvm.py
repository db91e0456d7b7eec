"""A program as LLVM IR, one instruction a step. This takes milliseconds where a Python front end takes minutes."""

import math
import struct

from epitk.engine.lanes import LANES
from epitk.engine.program import Program, Routine

# Longer routines are called rather than copied into each place that uses them.
_INLINE_STEPS = 200
_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_COMPARISONS = {"<": "olt", "<=": "ole", "==": "oeq", "!=": "une"}
_INTRINSICS = {"abs": "fabs", "min": "minimum", "max": "maximum"}
# Declared as plain C functions: LLVM would rewrite pow(2, x) into something that rounds differently.
_LIBRARY = {"^": "pow", "log1p": "log1p"}


def _constant(value: float, lanes: int) -> str:
    bits = "0x" + struct.pack(">d", value).hex()
    return f"splat (double {bits})" if lanes else bits


def _function(name: str, routine: Routine, lanes: int, declared: set[str]) -> str:
    kind, flag, suffix = (
        (f"<{lanes} x double>", f"<{lanes} x i1>", f"v{lanes}f64") if lanes else ("double", "i1", "f64")
    )
    values: list[str] = []
    lines = []
    for k, (op, *args) in enumerate(routine.steps):
        # Runs in lanes are at different times, so nothing that depends on t is used there.
        values.append(
            (_constant(math.nan, lanes) if lanes else "%t")
            if op == "t"
            else _constant(args[0], lanes)
            if op == "number"
            else f"%v{k}"
        )
        if op in ("t", "number"):
            continue
        if op == "load":
            lines += [
                f"%a{k} = getelementptr {kind}, ptr %b{args[0]}, i64 {args[1]}",
                f"%v{k} = load {kind}, ptr %a{k}, align 8",
            ]
            continue
        a, *rest = (values[arg] for arg in args)
        if op in _ARITHMETIC:
            lines.append(f"%v{k} = {_ARITHMETIC[op]} {kind} {a}, {rest[0]}")
        elif op == "neg":
            lines.append(f"%v{k} = fneg {kind} {a}")
        elif op in _COMPARISONS:
            lines += [
                f"%c{k} = fcmp {_COMPARISONS[op]} {kind} {a}, {rest[0]}",
                f"%v{k} = uitofp {flag} %c{k} to {kind}",
            ]
        elif op == "where":
            lines.append(f"%c{k} = fcmp une {kind} {a}, zeroinitializer")
            lines.append(f"%v{k} = select {flag} %c{k}, {kind} {rest[0]}, {kind} {rest[1]}")
        else:
            plain = op in _LIBRARY and not lanes
            callee = _LIBRARY[op] if plain else f"llvm.{(_INTRINSICS | _LIBRARY).get(op, op)}.{suffix}"
            declared.add(f"declare {kind} @{callee}({', '.join([kind] * len(args))})")
            operands = ", ".join(f"{kind} {value}" for value in (a, *rest))
            lines.append(f"%v{k} = call {kind} @{callee}({operands}){' nobuiltin nounwind memory(none)' * plain}")
    for place, step in routine.stores:
        lines += [
            f"%o{place} = getelementptr {kind}, ptr %out, i64 {place}",
            f"store {kind} {values[step]}, ptr %o{place}, align 8",
        ]
    buffers = "".join(f"ptr %b{k}, " for k in range(routine.buffers))
    inline = "alwaysinline" if len(routine.steps) + len(routine.stores) <= _INLINE_STEPS else "noinline"
    head = f"define void @model.{name}(double %t, {buffers}ptr %out) {inline} nounwind {{"
    return "\n  ".join([head, *lines, "ret void\n}"])


def llvm_code(program: Program) -> str:
    declared: set[str] = set()
    parts = [_function(name, routine, 0, declared) for name, routine in program.routines.items()]
    for name in program.in_lanes:
        parts.append(_function(f"lane_{name}", program.routines[name], LANES, declared))
    for name, size in program.sizes.items():
        parts.append(f"define i64 @model.{name}() alwaysinline {{ ret i64 {size} }}")
    for name, table in program.tables.items():
        parts.append(f"@table.{name} = private constant [{len(table)} x i64] [{', '.join(f'i64 {k}' for k in table)}]")
        parts.append(f"define ptr @model.{name}() alwaysinline {{ ret ptr @table.{name} }}")
    return "\n".join([*parts, *sorted(declared)])
