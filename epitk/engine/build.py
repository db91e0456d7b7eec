"""Turns one kernel into LLVM IR with Numba: `python -m epitk.engine.build MODULE FUNCTION [whole]` writes it out.

It is a process of its own so that Numba's memory, settings and patched modules never reach the caller.
The IR is only tidied, and the same for every model; `native.py` links a model's code in and optimises.
"""

import gc
import importlib
import itertools
import re
import sys
from collections.abc import Callable, Iterator
from typing import Any, get_args

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from epitk.engine import lanes_lowering  # noqa: F401  (registers itself with Numba)
from epitk.engine.arguments import annotations_of, is_code, is_named_tuple
from epitk.engine.code_lowering import CALLBACK, Handle, code_type
from epitk.engine.index_faults import REPORTER
from epitk.engine.kernel import Callback, Inlining, checks_indices, is_kernel
from epitk.engine.lowering import DOUBLE, POINTER, WORD, Buffer, make_buffer
from epitk.engine.native import hide_all_but_the_entry

_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "boundscheck": checks_indices(),
}
_INLINING: dict[Inlining, dict[str, Any]] = {
    Inlining.MACHINE_CODE: {"forceinline": True},
    Inlining.NEVER: {},
    Inlining.SOURCE: {"inline": "always"},
}
# Numba's functions return a status, and write their result through a pointer. Ours returns it, or NaN.
_ENTRY = """
define double @epitk_entry(ptr %block) {{
  %result = alloca double
  %exception = alloca ptr
  %status = call i32 @"{name}"(ptr %result, ptr %exception, ptr %block)
  %fine = icmp eq i32 %status, 0
  br i1 %fine, label %done, label %failed
done:
  %value = load double, ptr %result
  ret double %value
failed:
  {report}
  ret double 0x7FF8000000000000
}}
"""
_SIMPLE_TYPES = {int: types.int64, float: types.float64, bool: types.boolean, Callback: CALLBACK}


def _numba_type(annotation: Any) -> Any:
    if annotation in _SIMPLE_TYPES:
        return _SIMPLE_TYPES[annotation]
    if is_code(annotation):
        return code_type(annotation)
    if is_named_tuple(annotation):
        return types.BaseTuple.from_types([_numba_type(a) for a in annotation.__annotations__.values()], annotation)
    _, element, ndim = get_args(annotation)
    return Buffer(numba.from_dtype(np.dtype(element)), ndim)


def _unpack(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    """One argument, from the words that `arguments.py` lays out."""
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_unpack(context, builder, member, words) for member in kind])
    word = next(words)
    if isinstance(kind, Buffer):
        shape = [next(words) for _ in range(kind.ndim)]
        return make_buffer(context, builder, kind, builder.inttoptr(word, POINTER), shape)
    if isinstance(kind, Handle):
        return builder.inttoptr(word, POINTER)
    return builder.bitcast(word, DOUBLE) if kind == types.float64 else context.cast(builder, word, types.int64, kind)


def _left_out(*args: Any) -> int:
    """Stands for an optional kernel, in a branch that is never taken or in which it would do nothing."""
    return 0


def _replace_kernels(root: Callable[..., Any], is_whole: bool) -> dict[Any, Any]:
    """Wherever a module names a kernel, make it name that kernel's Numba dispatcher."""
    dispatchers: dict[Any, Any] = {}
    left_out = numba.njit(forceinline=True, **_OPTIONS)(_left_out)
    for name, module in list(sys.modules.items()):
        if not name.startswith("epitk.") and name != root.__module__:
            continue
        for key, value in list(vars(module).items()):
            if is_kernel(value):
                if not is_whole and getattr(value, "is_optional", False):
                    dispatchers[value] = left_out
                elif value not in dispatchers:
                    dispatchers[value] = numba.njit(**_INLINING[value.inlining], **_OPTIONS)(value)
                setattr(module, key, dispatchers[value])
    return dispatchers


def _skip_machine_code() -> None:
    """Numba would inline and emit each kernel for running here, which takes half the time. Only its IR is wanted.

    These are its internals. Should it rename them, this does nothing, and the results are the same.
    """
    library, codegen = numba.core.codegen.JITCodeLibrary, numba.core.codegen.JITCPUCodegen
    library._finalize_specific = lambda self: None
    library.get_pointer_to_function = lambda self, name: self._ensure_finalized() or 0
    codegen.set_env = lambda self, name, environment: None
    library._optimize_final_module = lambda self: None


def _tidied(text: str) -> str:
    """A fifth of the size, which every model's compile then gains by. Nothing is inlined, and no loop is touched."""
    module = llvm.parse_assembly(text)
    hide_all_but_the_entry(module)
    machine = llvm.Target.from_triple(module.triple).create_target_machine()
    passes = llvm.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.add_instruction_combine_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1)))
    return str(module)


def kernel_ir(function: Callable[..., Any], is_whole: bool) -> str:
    kinds = types.Tuple([_numba_type(annotation) for annotation in annotations_of(function)])
    target = _replace_kernels(function, is_whole)[function]

    @intrinsic
    def arguments(typing_context: Any, block: Any) -> Any:
        def generate(context: Any, builder: Any, sig: Any, args: Any) -> Any:
            words = (builder.load(builder.gep(args[0], [WORD(k)])) for k in itertools.count(1))
            return _unpack(context, builder, kinds, words)

        return kinds(block), generate

    @numba.njit(types.float64(types.CPointer(types.int64)), forceinline=True, **_OPTIONS)
    def entry(block: Any) -> float:
        return target(*arguments(block))

    (compiled,) = entry.overloads.values()
    report = f"call void @{REPORTER}(ptr null, i64 0, i64 0)" if checks_indices() else ""
    text = compiled.library.get_llvm_str() + _ENTRY.format(name=compiled.fndesc.llvm_func_name, report=report)
    # Or short copying loops would become calls of memcpy, and their arrays could not live in registers.
    return _tidied(re.sub(r"(?m)^(define .*)\{$", r'\1"no-builtins" {', text))


if __name__ == "__main__":
    gc.disable()  # this process is short-lived, and collecting would take a sixth of its time
    _skip_machine_code()
    module_name, kernel_name, *whole = sys.argv[1:]
    sys.stdout.buffer.write(kernel_ir(getattr(importlib.import_module(module_name), kernel_name), bool(whole)).encode())
