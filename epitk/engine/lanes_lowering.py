"""Teaches Numba the vocabulary of `lanes.py`, as LLVM vectors. Only the build process imports this."""

import math
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from epitk.engine import lanes
from epitk.engine.lowering import DOUBLE, WORD, Buffer, allocate, make_buffer


class Lanes(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Lanes({element})")


_REALS, _WORDS, _MASK = Lanes(types.float64), Lanes(types.uint64), Lanes(types.boolean)
_ELEMENTS = {types.float64: DOUBLE, types.uint64: WORD, types.boolean: ir.IntType(1)}


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(_ELEMENTS[kind.element], lanes.LANES))


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: Lanes) -> Any:
    """A scalar in every lane."""
    if isinstance(given, Lanes):
        return value
    empty, index = ir.Constant(context.get_value_type(kind), None), ir.IntType(32)
    first = builder.insert_element(empty, context.cast(builder, value, given, kind.element), index(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(index, lanes.LANES), None))


def _register(names: list[str], instructions: dict[Lanes, Any], result: Lanes | None = None) -> None:
    def typer(a: Any, b: Any) -> Any:
        kinds = {kind for kind in (a, b) if isinstance(kind, Lanes)}
        return (result or kinds.pop()) if len(kinds) == 1 and kinds <= set(instructions) else None

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        kind = next(kind for kind in sig.args if isinstance(kind, Lanes))
        a, b = (_spread(context, builder, value, given, kind) for value, given in zip(args, sig.args, strict=True))
        if result:
            return builder.fcmp_ordered(instructions[kind], a, b)
        return getattr(builder, instructions[kind])(a, b)

    for function in (getattr(operator, name) for name in names):
        type_callable(function)(lambda context: typer)
        for operands in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
            lower_builtin(function, *operands)(lower)


_register(["add", "iadd"], {_REALS: "fadd", _WORDS: "add"})
_register(["sub", "isub"], {_REALS: "fsub"})
_register(["mul"], {_REALS: "fmul"})
_register(["truediv"], {_REALS: "fdiv"})
_register(["and_", "iand"], {_WORDS: "and_", _MASK: "and_"})
_register(["or_"], {_WORDS: "or_", _MASK: "or_"})
_register(["xor", "ixor"], {_WORDS: "xor", _MASK: "xor"})
_register(["lshift"], {_WORDS: "shl"})
_register(["rshift"], {_WORDS: "lshr"})
for _name, _sign in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">=")):
    _register([_name], {_REALS: _sign}, _MASK)

type_callable(lanes.lanes)(lambda context: lambda matrix: Buffer(Lanes(matrix.dtype), 1))
type_callable(lanes.select)(lambda context: lambda mask, a, b: _REALS if mask == _MASK else types.float64)
type_callable(lanes.zero_lanes)(lambda context: lambda a, b=None: Buffer(_REALS, 1 if b is None else 2))
lower_builtin(lanes.zero_lanes, types.VarArg(types.Integer))(allocate)
type_callable(lanes.lane_bits)(lambda context: lambda mask: types.int64)
type_callable(lanes.to_bits)(lambda context: lambda value: _WORDS if value == _REALS else types.uint64)
type_callable(lanes.from_bits)(lambda context: lambda word: _REALS if word == _WORDS else types.float64)


@lower_builtin(lanes.lanes, Buffer)
def _as_lanes(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    matrix = context.make_helper(builder, sig.args[0], args[0])
    return make_buffer(context, builder, sig.return_type, matrix.data, [builder.extract_value(matrix.shape, 0)])


@lower_builtin(lanes.select, types.Any, types.Any, types.Any)
def _select(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    convert = _spread if isinstance(sig.return_type, Lanes) else lambda context, *rest: context.cast(*rest)
    return builder.select(args[0], *(convert(context, builder, args[k], sig.args[k], sig.return_type) for k in (1, 2)))


def _register_function(function: Any, intrinsic: str) -> None:
    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[0].type, [args[0].type])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.{intrinsic}.v{lanes.LANES}f64"), args
        )

    type_callable(function)(lambda context: lambda value: _REALS if value == _REALS else None)
    lower_builtin(function, Lanes)(lower)


_register_function(abs, "fabs")
_register_function(math.sqrt, "sqrt")


@lower_builtin(lanes.lane_bits, Lanes)
def _lane_bits(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.zext(builder.bitcast(args[0], ir.IntType(lanes.LANES)), WORD)


@lower_builtin(lanes.to_bits, types.Any)
@lower_builtin(lanes.from_bits, types.Any)
def _reinterpret(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.bitcast(args[0], context.get_value_type(sig.return_type))
