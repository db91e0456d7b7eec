"""Teaches Numba the vocabulary of `kernel.py`. Only the build process imports this.

Arrays become bare pointers with a shape: no reference counts, no negative indices, no run-time library.
"""

import operator
from collections.abc import Iterator
from typing import Any, get_args

import llvmlite.binding as llvm
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, signature
from numba.extending import (
    lower_builtin,
    lower_getattr_generic,
    make_attribute_wrapper,
    models,
    overload,
    register_model,
    type_callable,
)
from numpy import dtype

from epitk.engine import kernel

WORD, DOUBLE = ir.IntType(64), ir.DoubleType()
POINTER = ir.IntType(8).as_pointer()


class Buffer(types.Type):
    def __init__(self, element: Any, ndim: int) -> None:
        self.dtype, self.ndim = element, ndim
        super().__init__(f"Buffer({element}, {ndim})")


@register_model(Buffer)
class _BufferModel(models.StructModel):
    def __init__(self, manager: Any, kind: Buffer) -> None:
        members = [("data", types.CPointer(kind.dtype)), ("shape", types.UniTuple(types.int64, kind.ndim))]
        super().__init__(manager, kind, members)


make_attribute_wrapper(Buffer, "shape", "shape")


def make_buffer(context: Any, builder: Any, kind: Buffer, data: Any, shape: list[Any]) -> Any:
    buffer = context.make_helper(builder, kind)
    buffer.data = builder.bitcast(data, context.get_data_type(kind.dtype).as_pointer())
    buffer.shape = cgutils.pack_array(builder, shape)
    return buffer._getvalue()


def _locate(context: Any, builder: Any, sig: Any, args: Any) -> tuple[Any, list[Any]]:
    """The address that the index (argument 1) picks in the buffer (argument 0), and the shape left."""
    buffer = context.make_helper(builder, sig.args[0], args[0])
    shape = cgutils.unpack_tuple(builder, buffer.shape)
    several = isinstance(sig.args[1], types.BaseTuple)
    indices = (
        zip(cgutils.unpack_tuple(builder, args[1]), sig.args[1], strict=True) if several else [(args[1], sig.args[1])]
    )
    offsets = [context.cast(builder, index, kind, types.int64) for index, kind in indices]
    offset = offsets[0]
    for k, size in enumerate(shape[1:], start=1):
        offset = builder.mul(offset, size, flags=["nsw"])
        offset = builder.add(offset, offsets[k], flags=["nsw"]) if k < len(offsets) else offset
    return builder.gep(buffer.data, [offset], inbounds=True), shape[len(offsets) :]


def _picked(buffer: Any, index: Any) -> Any:
    indices = list(index) if isinstance(index, types.BaseTuple) else [index]
    if isinstance(buffer, Buffer) and all(isinstance(i, types.Integer) for i in indices):
        left = buffer.ndim - len(indices)
        return Buffer(buffer.dtype, left) if left > 0 else buffer.dtype if left == 0 else None
    return None


type_callable(operator.getitem)(lambda context: _picked)
type_callable(operator.setitem)(lambda context: lambda buffer, index, value: _picked(buffer, index) and types.none)
type_callable(kernel.tail)(lambda context: lambda buffer, start: buffer)
type_callable(kernel.zero_words)(lambda context: lambda a, b=None: Buffer(types.uint64, 1 if b is None else 2))
type_callable(kernel.zeros)(lambda context: lambda a, b=None: Buffer(types.float64, 1 if b is None else 2))


@lower_builtin(operator.getitem, Buffer, types.Integer)
@lower_builtin(operator.getitem, Buffer, types.BaseTuple)
def _getitem(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    address, shape = _locate(context, builder, sig, args)
    if shape:
        return make_buffer(context, builder, sig.return_type, address, shape)
    return builder.load(address, align=min(8, context.get_abi_sizeof(address.type.pointee)))


@lower_builtin(operator.setitem, Buffer, types.Integer, types.Any)
@lower_builtin(operator.setitem, Buffer, types.BaseTuple, types.Any)
def _setitem(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    address, _ = _locate(context, builder, sig, args)
    value = context.cast(builder, args[2], sig.args[2], sig.args[0].dtype)
    builder.store(value, address, align=min(8, context.get_abi_sizeof(value.type)))
    return context.get_dummy_value()


@overload(len, jit_options={"forceinline": True, "_nrt": False})
def _length(buffer):  # type: ignore[no-untyped-def]
    return (lambda buffer: buffer.shape[0]) if isinstance(buffer, Buffer) else None


@lower_builtin(kernel.tail, Buffer, types.Integer)
def _tail(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    address, rest = _locate(context, builder, sig, args)
    rows = builder.extract_value(context.make_helper(builder, sig.args[0], args[0]).shape, 0)
    return make_buffer(context, builder, sig.return_type, address, [builder.sub(rows, args[1]), *rest])


@lower_builtin(kernel.zeros, types.VarArg(types.Integer))
@lower_builtin(kernel.zero_words, types.VarArg(types.Integer))
def allocate(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    element = context.get_data_type(sig.return_type.dtype)
    size = builder.mul(*args) if len(args) == 2 else args[0]
    data = builder.alloca(element, size)
    data.align = 64
    cgutils.memset(builder, data, builder.mul(size, WORD(context.get_abi_sizeof(element))), 0)
    return make_buffer(context, builder, sig.return_type, data, list(args))


class _Opaque(types.Type):
    pass


CODE, CALLBACK = _Opaque("Code"), _Opaque("Callback")
register_model(_Opaque)(models.OpaqueModel)
_HOOKS = [name for name in vars(kernel.Code) if not name.startswith("_")]


def _external(builder: Any, name: str, result: Any, args: list[Any]) -> Any:
    """Call what the model's module will define. Numba links as it goes, so it is given a stand-in."""
    llvm.add_symbol(f"model.{name}", 1)
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"model.{name}"), args)


def _method(owner: _Opaque, name: str, result: Any) -> Any:
    class Template(AbstractTemplate):
        key = f"{owner}.{name}"

        def generic(self, args: Any, keywords: Any) -> Any:
            return signature(result, *(types.float64 if isinstance(a, types.Number) else a for a in args), recvr=owner)

    return types.BoundFunction(Template, owner)


_ATTRIBUTES = {(CODE, name): _method(CODE, name, types.none) for name in _HOOKS}
_ATTRIBUTES[CALLBACK, "call"] = _method(CALLBACK, "call", types.float64)
for _name, _annotation in kernel.Code.__annotations__.items():
    _ATTRIBUTES[CODE, _name] = types.int64 if _annotation is int else Buffer(types.int64, 1)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _Opaque

    def generic_resolve(self, owner: _Opaque, name: str) -> Any:
        return _ATTRIBUTES.get((owner, name))


@lower_getattr_generic(_Opaque)
def _attribute(context: Any, builder: Any, owner: _Opaque, value: Any, name: str) -> Any:
    kind = _ATTRIBUTES[owner, name]
    if isinstance(kind, Buffer):
        return make_buffer(context, builder, kind, _external(builder, name, POINTER, []), [WORD(0)])
    return _external(builder, name, WORD, [])


def _hook(name: str) -> Any:
    def call(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        pairs = list(zip(sig.args[1:], args[1:], strict=True))
        values = [context.make_helper(builder, k, v).data if isinstance(k, Buffer) else v for k, v in pairs]
        in_lanes = not isinstance(sig.args[2].dtype, types.Number)
        _external(builder, "lane_" * in_lanes + name, ir.VoidType(), [DOUBLE(0), *values[1:]] if in_lanes else values)
        return context.get_dummy_value()

    return call


for _name in _HOOKS:
    lower_builtin(f"Code.{_name}", CODE, types.VarArg(types.Any))(_hook(_name))


@lower_builtin("Callback.call", CALLBACK)
def _call_back(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    """A callback is a block of arguments whose first word is the address of its kernel."""
    entry = ir.FunctionType(DOUBLE, [POINTER]).as_pointer()
    return builder.call(builder.load(builder.bitcast(args[0], entry.as_pointer())), [args[0]])


def numba_type(annotation: Any) -> Any:
    plain = {int: types.int64, float: types.float64, bool: types.boolean, kernel.Code: CODE, kernel.Callback: CALLBACK}
    if annotation in plain:
        return plain[annotation]
    if hasattr(annotation, "_fields"):
        return types.BaseTuple.from_types([numba_type(a) for a in annotation.__annotations__.values()], annotation)
    _, element, ndim = get_args(annotation)
    return Buffer(from_dtype(dtype(element)), ndim)


def unpack(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    """One argument from the block of 64-bit words that `native.Bound` lays out."""
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [unpack(context, builder, member, words) for member in kind])
    word = next(words)
    if isinstance(kind, Buffer):
        return make_buffer(
            context, builder, kind, builder.inttoptr(word, POINTER), [next(words) for _ in range(kind.ndim)]
        )
    if isinstance(kind, _Opaque):
        return builder.inttoptr(word, POINTER)
    return builder.bitcast(word, DOUBLE) if kind == types.float64 else context.cast(builder, word, types.int64, kind)
