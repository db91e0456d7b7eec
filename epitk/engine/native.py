"""Machine code for a kernel and a model: built in two cached stages, then loaded and called.

1. Numba turns the kernel into LLVM IR, once for all models (`kernel_ir.py`).
2. LLVM links the model's expressions in, optimises the whole for this processor, and emits an object.

Loading an object needs llvmlite alone, which starts in a tenth of the time that Numba takes.
"""

import ctypes
import functools
import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from epitk.engine.arguments import address_of, annotations_of, is_code, packer
from epitk.engine.cache import cached
from epitk.engine.index_faults import REPORTER, raise_index_fault, reporter_address
from epitk.engine.kernel import checks_indices
from epitk.engine.kernel_ir import Kernel, fingerprint, kernel_ir
from epitk.engine.program import Program
from epitk.errors import EpitkError

_thread = threading.local()
_llvm_lock = threading.RLock()
_locks: dict[Any, threading.Lock] = {}
_loaded: dict[tuple[Kernel, str], tuple[Any, int]] = {}


@functools.cache
def _host() -> tuple[Any, str, str]:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm, llvm.get_host_cpu_name(), features


def _machine() -> Any:
    """The loader puts code and constants wherever it finds pages, so the code must not assume that they lie near."""
    llvm, cpu, features = _host()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(
        cpu=cpu, features=features, opt=2, reloc="static", codemodel="jitdefault", jit=True
    )


def hide_all_but_the_entry(module: Any) -> None:
    for value in [*module.functions, *module.global_variables]:
        if not value.is_declaration and value.name != "epitk_entry":
            value.linkage = "internal"


def _optimise(module: Any, machine: Any, has_long_loops: bool) -> None:
    llvm = _host()[0]
    hide_all_but_the_entry(module)
    # The first pass makes the model's sizes constants; the second unrolls with them. Vectorising loops
    # as short as a model's only stalls on the scalar stores before them.
    for level in (1,) if checks_indices() else (1, 3):
        options = llvm.create_pipeline_tuning_options(speed_level=level)
        options.loop_unrolling = level == 3
        options.loop_vectorization = has_long_loops and level == 3
        options.slp_vectorization = has_long_loops and level == 3
        builder = llvm.create_pass_builder(machine, options)
        builder.getModulePassManager().run(module, builder)


def _link(kernel: Kernel, program: Program | None) -> bytes:
    from epitk.engine.emit_llvm import llvm_code

    text = kernel_ir(kernel, bool(program and program.needs_optional))
    with _llvm_lock:
        llvm, machine = _host()[0], _machine()
        module = llvm.parse_assembly(text)
        if program:
            generated = llvm.parse_assembly(llvm_code(program))
            generated.triple, generated.data_layout = module.triple, module.data_layout
            module.link_in(generated)
        _optimise(module, machine, has_long_loops=program is None or program.is_wide)
        for function in module.functions:
            if function.is_declaration and function.name.startswith(("model.", "numba", "NRT", "Py")):
                raise EpitkError(f"the kernel {kernel.__name__} needs `{function.name}`, which is not there")
        return machine.emit_object(module)


def _load(code: bytes) -> tuple[Any, int]:
    """The entry's address, after the engine that must be kept for as long as that is used."""
    with _llvm_lock:
        llvm = _host()[0]
        if checks_indices():
            llvm.add_symbol(REPORTER, reporter_address())
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return engine, engine.get_function_address("epitk_entry")


def _address(kernel: Kernel, program: Program | None) -> int:
    digest = program.digest if program else ""
    if loaded := _loaded.get((kernel, digest)):
        return loaded[1]
    with _locks.setdefault((kernel, digest), threading.Lock()):
        if (kernel, digest) not in _loaded:
            with _llvm_lock:
                llvm, cpu, features = _host()
            host = f"{llvm.llvm_version_info} {llvm.get_process_triple()} {cpu} {features}"
            name = f"object {fingerprint(kernel)} {digest} {host}"
            _loaded[kernel, digest] = _load(cached(name, lambda: _link(kernel, program)))
    return _loaded[kernel, digest][1]


_Entry = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)


class Bound:
    """A compiled kernel with its arguments. A `Program` stands where the kernel takes `code`."""

    def __init__(self, kernel: Kernel, *args: Any) -> None:
        annotations = annotations_of(kernel)
        entry = _address(kernel, args[0] if is_code(annotations[0]) else None)
        words = [word for kind, arg in zip(annotations, args, strict=True) for word in packer(kind)(arg)]
        self._args = args  # the block points into these, so they must outlive it
        self._entry = _Entry(entry)
        self._block = np.array([entry, *words], np.int64)
        self.address = address_of(self._block)

    def call(self) -> float:
        """Runs without the interpreter's lock."""
        result = self._entry(self.address)
        raise_index_fault()
        if error := vars(_thread).pop("error", None):
            raise error
        return result


class InPython:
    """A `Callback` that is a Python function. An exception waits until the machine code that called it returns."""

    def __init__(self, function: Callable[[], float]) -> None:
        def guarded(block: int) -> float:
            try:
                return math.nan if hasattr(_thread, "error") else function()
            except BaseException as error:
                _thread.error = error
                return math.nan

        self.call = function
        self._entry = _Entry(guarded)
        self._block = np.array([ctypes.cast(self._entry, ctypes.c_void_p).value], np.int64)
        self.address = address_of(self._block)


def run(kernel: Kernel, *args: Any) -> float:
    return Bound(kernel, *args).call()
