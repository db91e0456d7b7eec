"""Turns one kernel into LLVM IR with Numba: `python -m epitk.engine.build MODULE FUNCTION` writes it to stdout.

It is a process of its own so that Numba's memory, settings and patched modules never reach the caller.
The IR is unoptimised and the same for every model; `native.py` links a model's code in and optimises.
"""

import gc
import importlib
import itertools
import re
import sys
from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.extending import intrinsic

from epitk.engine import lanes_lowering  # noqa: F401  (registers itself with Numba)
from epitk.engine.lowering import WORD, numba_type, unpack

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_ENTRY = """
define double @epitk_entry(ptr %block) {{
  %result = alloca double
  %exception = alloca ptr
  %status = call i32 @"{name}"(ptr %result, ptr %exception, ptr %block)
  %value = load double, ptr %result
  %fine = icmp eq i32 %status, 0
  %answer = select i1 %fine, double %value, double 0x7FF8000000000000
  ret double %answer
}}
"""


def _replace_kernels() -> dict[Any, Any]:
    """Wherever a module names a kernel, make it name that kernel's Numba dispatcher."""
    dispatchers: dict[Any, Any] = {}
    for name, module in list(sys.modules.items()):
        if name.startswith("epitk."):
            for key, value in list(vars(module).items()):
                if callable(value) and isinstance(getattr(value, "inline", None), bool):
                    if value not in dispatchers:
                        dispatchers[value] = numba.njit(forceinline=value.inline, **_OPTIONS)(value)
                    setattr(module, key, dispatchers[value])
    return dispatchers


def kernel_ir(function: Callable[..., Any]) -> str:
    kinds = types.Tuple([numba_type(a) for name, a in function.__annotations__.items() if name != "return"])
    target = _replace_kernels()[function]

    @intrinsic
    def arguments(typing_context: Any, block: Any) -> Any:
        def generate(context: Any, builder: Any, sig: Any, args: Any) -> Any:
            words = (builder.load(builder.gep(args[0], [WORD(k)])) for k in itertools.count(1))
            return unpack(context, builder, kinds, words)

        return kinds(block), generate

    @numba.njit(types.float64(types.CPointer(types.int64)), forceinline=True, **_OPTIONS)
    def entry(block: Any) -> float:
        return target(*arguments(block))

    (compiled,) = entry.overloads.values()
    text = compiled.library.get_llvm_str() + _ENTRY.format(name=compiled.fndesc.llvm_func_name)
    # Or short copying loops would become calls of memcpy, and their arrays could not live in registers.
    return re.sub(r"(?m)^(define .*)\{$", r'\1"no-builtins" {', text)


if __name__ == "__main__":
    gc.disable()  # this process is short-lived, and collecting would take a sixth of its time
    sys.stdout.buffer.write(kernel_ir(getattr(importlib.import_module(sys.argv[1]), sys.argv[2])).encode())
