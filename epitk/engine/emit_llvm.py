"""A program as LLVM IR, one instruction a step. This takes milliseconds where a Python front end takes minutes."""

import math
import struct
from collections.abc import Sequence

from epitk.engine.lanes import LANES
from epitk.engine.program import Program, Routine

# Longer routines are called rather than copied into each place that uses them.
_INLINE_STEPS, _INLINE_CASES = 200, 4
# LLVM's time grows with the square of a block's length. So a long one is cut by jumps that it cannot see through.
_LONGEST_BLOCK, _BLOCK_STEPS = 1500, 400
_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_COMPARISONS = {"<": "olt", "<=": "ole", "==": "oeq", "!=": "une"}
_INTRINSICS = {"abs": "fabs", "min": "minimum", "max": "maximum", "^": "pow"}
# Called as plain C functions: LLVM would rewrite pow(2, x) into something that rounds differently.
_LIBRARY = {"^": "pow", "log1p": "log1p", "erfc": "erfc"}
_PURE = " nobuiltin nounwind memory(none)"
# What is added to the number, what is done to its bits, and what is taken from the number that they make.
_ON_BITS = {
    "mantissa": (0.0, [("and", 2**52 - 1), ("or", 1023 << 52)], 0.0),
    "exponent": (0.0, [("lshr", 52), ("or", 1075 << 52)], 2.0**52 + 1023),
    "two_to": (2.0**52 + 1023, [("shl", 52)], 0.0),
}


class _Function:
    """One routine, for single values or for lanes."""

    def __init__(self, routine: Routine, in_lanes: bool) -> None:
        self.routine, self.in_lanes = routine, in_lanes
        self.real = f"<{LANES} x double>" if in_lanes else "double"
        self.truth = f"<{LANES} x i1>" if in_lanes else "i1"
        self.lines: list[str] = []
        self.declarations: set[str] = set()
        self.values: list[str] = []  # how each step's result is written as an operand
        # A long routine writes each result at once, which frees its register.
        is_long = len(routine.steps) > _INLINE_STEPS
        writes: dict[int, list[tuple[int, int, bool]]] = {}
        for places, is_added in ((routine.stores, False), (routine.adds, True)):
            for place, step in places:
                after_step = step if is_long else len(routine.steps) - 1
                writes.setdefault(after_step, []).append((place, step, is_added))
        for k, (op, *args) in enumerate(routine.steps):
            self.values.append(self._step(k, op, args))
            for write in writes.get(k, ()):
                self._write(*write)
            if k % _BLOCK_STEPS == _BLOCK_STEPS - 1 and len(routine.steps) > _LONGEST_BLOCK:
                self.lines += [f'callbr void asm "", ""() to label %after{k} []', f"after{k}:"]

    def _write(self, place: int, step: int, is_added: bool) -> None:
        value = self.values[step]
        self.lines.append(f"%o{place} = getelementptr {self.real}, ptr %out, i64 {place}")
        if is_added:
            self.lines.append(f"%old{place} = load {self.real}, ptr %o{place}, align 8")
            self.lines.append(f"%new{place} = fadd {self.real} %old{place}, {value}")
            value = f"%new{place}"
        self.lines.append(f"store {self.real} {value}, ptr %o{place}, align 8")

    def _constant(self, value: float) -> str:
        bits = "0x" + struct.pack(">d", value).hex()
        return f"splat (double {bits})" if self.in_lanes else bits

    def _step(self, k: int, op: str, args: list) -> str:
        if op == "number":
            return self._constant(args[0])
        if op == "t":  # runs in lanes are at different times, so nothing that depends on t is used there
            return self._constant(math.nan) if self.in_lanes else "%t"
        if op == "load":
            buffer, index = args
            self.lines.append(f"%a{k} = getelementptr {self.real}, ptr %b{buffer}, i64 {index}")
            instruction = f"load {self.real}, ptr %a{k}, align 8"
        else:
            instruction = self._operation(k, op, [self.values[arg] for arg in args])
        self.lines.append(f"%v{k} = {instruction}")
        return f"%v{k}"

    def _operation(self, k: int, op: str, operands: list[str]) -> str:
        real, listed = self.real, ", ".join(operands)
        if op in _ARITHMETIC:
            return f"{_ARITHMETIC[op]} {real} {listed}"
        if op == "neg":
            return f"fneg {real} {listed}"
        if op in _COMPARISONS:
            self.lines.append(f"%c{k} = fcmp {_COMPARISONS[op]} {real} {listed}")
            return f"uitofp {self.truth} %c{k} to {real}"
        if op == "where":
            condition, yes, no = operands
            self.lines.append(f"%c{k} = fcmp une {real} {condition}, zeroinitializer")
            return f"select {self.truth} %c{k}, {real} {yes}, {real} {no}"
        if op in _ON_BITS:
            return self._on_bits(k, op, operands[0])
        if op == "erfc" and self.in_lanes:  # for which LLVM has no intrinsic
            return self._lane_by_lane(k, op, operands[0])
        return self._call(op, operands)

    def _lane_by_lane(self, k: int, op: str, operand: str) -> str:
        self.declarations.add(f"declare double @{op}(double)")
        so_far = "poison"
        for lane in range(LANES):
            self.lines += [
                f"%x{k}.{lane} = extractelement {self.real} {operand}, i32 {lane}",
                f"%y{k}.{lane} = call double @{op}(double %x{k}.{lane}){_PURE}",
                f"%z{k}.{lane} = insertelement {self.real} {so_far}, double %y{k}.{lane}, i32 {lane}",
            ]
            so_far = f"%z{k}.{lane}"
        return f"bitcast {self.real} {so_far} to {self.real}"

    def _on_bits(self, k: int, op: str, operand: str) -> str:
        before, instructions, after = _ON_BITS[op]
        whole = f"<{LANES} x i64>" if self.in_lanes else "i64"
        if before:
            self.lines.append(f"%f{k} = fadd {self.real} {operand}, {self._constant(before)}")
            operand = f"%f{k}"
        self.lines.append(f"%w{k}.0 = bitcast {self.real} {operand} to {whole}")
        for j, (name, word) in enumerate(instructions):
            constant = f"splat (i64 {word})" if self.in_lanes else word
            self.lines.append(f"%w{k}.{j + 1} = {name} {whole} %w{k}.{j}, {constant}")
        self.lines.append(f"%r{k} = bitcast {whole} %w{k}.{len(instructions)} to {self.real}")
        return f"fsub {self.real} %r{k}, {self._constant(after)}"

    def _call(self, op: str, operands: list[str]) -> str:
        if op in _LIBRARY and not self.in_lanes:
            callee, attributes = _LIBRARY[op], _PURE
        else:
            suffix = f"v{LANES}f64" if self.in_lanes else "f64"
            callee, attributes = f"llvm.{_INTRINSICS.get(op, op)}.{suffix}", ""
        self.declarations.add(f"declare {self.real} @{callee}({', '.join([self.real] * len(operands))})")
        typed = ", ".join(f"{self.real} {operand}" for operand in operands)
        return f"call {self.real} @{callee}({typed}){attributes}"

    def text(self, name: str) -> str:
        routine = self.routine
        pointer = "ptr noalias" if len(routine.stores) > 1 and len(routine.steps) > _INLINE_STEPS else "ptr"
        buffers = "".join(f"{pointer} %b{k}, " for k in range(routine.buffers))
        inline = "alwaysinline" if len(routine.steps) + len(routine.stores) <= _INLINE_STEPS else "noinline"
        head = f"define void @model.{name}(double %t, {buffers}{pointer} %out) {inline} nounwind {{"
        return "\n  ".join([head, *self.lines, "ret void\n}"])


def _size(name: str, size: int) -> str:
    return f"define i64 @model.{name}() alwaysinline {{ ret i64 {size} }}"


def _table(name: str, table: Sequence[int]) -> list[str]:
    entries = ", ".join(f"i64 {entry}" for entry in table)
    return [
        f"@table.{name} = private constant [{len(table)} x i64] [{entries}]",
        f"define ptr @model.{name}() alwaysinline {{ ret ptr @table.{name} }}",
        _size(f"{name}.length", len(table)),
    ]


def _switch(name: str, cases: Sequence[Routine]) -> list[str]:
    """Calls the case whose number is `%t`."""
    buffers = "".join(f"ptr %b{k}, " for k in range(cases[0].buffers if cases else 2))
    targets = " ".join(f"i64 {k}, label %case{k}" for k in range(len(cases)))
    lines = ["%which = fptosi double %t to i64", f"switch i64 %which, label %none [{targets}]", "none:", "ret void"]
    for k in range(len(cases)):
        lines += [f"case{k}:", f"call void @model.{name}.case{k}(double %t, {buffers}ptr %out)", "ret void"]
    # In a loop, LLVM would compute every case ahead of it, for the few rounds that change no input.
    inline = "noinline" if len(cases) > _INLINE_CASES else ""
    head = f"define void @model.{name}(double %t, {buffers}ptr %out) {inline} nounwind {{"
    extents = zip(*(case.extents() for case in cases), strict=True) if cases else [[0]] * 3
    return ["\n  ".join([head, *lines]) + "\n}", *_extents(name, list(map(max, extents)))]


def _extents(name: str, extents: Sequence[int]) -> list[str]:
    return [_size(f"{name}.extent{k}", extent) for k, extent in enumerate(extents)]


def llvm_code(program: Program) -> str:
    """Defines the functions `model.*` that `code_lowering.py` makes a kernel call."""
    functions = {name: _Function(routine, in_lanes=False) for name, routine in program.routines.items()}
    functions |= {f"lane_{name}": _Function(program.routines[name], in_lanes=True) for name in program.in_lanes}
    for name, cases in program.cases.items():
        functions |= {f"{name}.case{k}": _Function(routine, in_lanes=False) for k, routine in enumerate(cases)}
    parts = [function.text(name) for name, function in functions.items()]
    parts += [_size(name, size) for name, size in program.sizes.items()]
    for name, table in program.tables.items():
        parts += _table(name, table)
    for name, routine in program.routines.items():
        parts += _extents(name, routine.extents())
    for name, cases in program.cases.items():
        parts += _switch(name, cases)
    declarations = {line for function in functions.values() for line in function.declarations}
    return "\n".join([*parts, *sorted(declarations)])
