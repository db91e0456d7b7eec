"""Machine code for a kernel and a model: built in two cached stages, then loaded and called.

1. Numba turns the kernel into LLVM IR, once for all models (`build.py`).
2. LLVM links the model's expressions in, optimises the whole for this processor, and emits an object.

Loading an object needs llvmlite alone, which starts in a tenth of the time that Numba takes.
"""

import contextlib
import ctypes
import functools
import hashlib
import math
import os
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from epitk.engine.arguments import annotations_of, is_code, is_named_tuple, packer
from epitk.engine.cache import cached
from epitk.engine.index_faults import REPORTER, raise_index_fault, reporter_address
from epitk.engine.kernel import checks_indices, is_kernel
from epitk.engine.program import Program
from epitk.errors import EpitkError, log

Kernel = Callable[..., Any]
# The modules that turn any kernel into machine code.
_COMPILER = (
    "arguments",
    "build",
    "code_lowering",
    "emit_llvm",
    "kernel",
    "lanes",
    "lanes_lowering",
    "lowering",
    "native",
)
_thread = threading.local()
_llvm_lock = threading.RLock()
_locks: dict[Any, threading.Lock] = {}
_loaded: dict[tuple[Kernel, str], tuple[Any, int]] = {}


@functools.cache
def _fingerprint(kernel: Kernel) -> str:
    """A hash of the source of every module that the kernel can reach, and of the constants it sees there."""
    import llvmlite

    digest = hashlib.sha256(f"{kernel.__name__} {llvmlite.__version__} {sys.platform} {checks_indices()}".encode())
    files = {Path(__file__).with_name(f"{name}.py") for name in _COMPILER}
    modules = [kernel.__module__]
    for name in modules:  # which grows as we go
        files.add(Path(str(sys.modules[name].__file__)))
        for key, value in vars(sys.modules[name]).items():
            if isinstance(value, int | float):
                digest.update(f"{key}={value}".encode())
            elif (is_kernel(value) or is_named_tuple(value) or is_code(value)) and value.__module__ not in modules:
                modules.append(value.__module__)
    for file in sorted(files):
        digest.update(file.read_bytes())
    return digest.hexdigest()


def _run_numba(kernel: Kernel, is_whole: bool) -> bytes:
    import subprocess

    log.info("compiling %s, once for all models", kernel.__module__.removeprefix("epitk."))
    environment = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
    environment |= {"NUMBA_OPT": "0", "NUMBA_LOOP_VECTORIZE": "0", "OPENBLAS_NUM_THREADS": "1"}
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path[1:] + sys.path[:1]))
    command = [sys.executable, "-P", "-m", "epitk.engine.build", kernel.__module__, kernel.__name__]
    command += ["whole"] * is_whole
    done = subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, capture_output=True)
    if done.returncode:
        lines = done.stderr.decode(errors="replace").strip().splitlines() or [f"exit status {done.returncode}"]
        detail = "\n".join(lines) if os.environ.get("EPITK_DEBUG") else lines[-1]
        raise EpitkError(f"Numba could not compile {kernel.__module__}: {detail}")
    return done.stdout


@functools.cache
def _kernel_ir(kernel: Kernel, is_whole: bool) -> bytes:
    return cached(f"ir {_fingerprint(kernel)} {is_whole}", lambda: _run_numba(kernel, is_whole))


def build_ahead(*kernels: Kernel) -> None:
    """Start on kernels that will be needed soon, so that a first run builds them side by side."""

    def build() -> None:
        for kernel in kernels:
            with contextlib.suppress(EpitkError), _locks.setdefault(kernel, threading.Lock()):
                _kernel_ir(kernel, False)

    threading.Thread(target=build, daemon=True).start()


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


def _optimise(module: Any, machine: Any, has_long_loops: bool) -> None:
    llvm = _host()[0]
    for value in [*module.functions, *module.global_variables]:
        if not value.is_declaration and value.name != "epitk_entry":
            value.linkage = "internal"
    # The first pass makes the model's sizes constants; the second unrolls with them. Vectorising loops
    # as short as a model's only stalls on the scalar stores before them.
    for level in (1, 3):
        options = llvm.create_pipeline_tuning_options(speed_level=level)
        options.loop_unrolling = level == 3
        options.loop_vectorization = has_long_loops and level == 3
        options.slp_vectorization = False
        builder = llvm.create_pass_builder(machine, options)
        builder.getModulePassManager().run(module, builder)


def _link(kernel: Kernel, program: Program | None) -> bytes:
    from epitk.engine.emit_llvm import llvm_code

    with _locks.setdefault(kernel, threading.Lock()):
        text = _kernel_ir(kernel, bool(program and program.needs_optional)).decode()
    with _llvm_lock:
        llvm, machine = _host()[0], _machine()
        module = llvm.parse_assembly(text)
        if program:
            generated = llvm.parse_assembly(llvm_code(program))
            generated.triple, generated.data_layout = module.triple, module.data_layout
            module.link_in(generated)
        _optimise(module, machine, has_long_loops=program is None)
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
    with _locks.setdefault((kernel, digest), threading.Lock()):
        if (kernel, digest) not in _loaded:
            with _llvm_lock:
                llvm, cpu, features = _host()
            name = f"object {_fingerprint(kernel)} {digest} {llvm.get_process_triple()} {cpu} {features}"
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
        self.address = self._block.ctypes.data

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
        self.address = self._block.ctypes.data


def run(kernel: Kernel, *args: Any) -> float:
    return Bound(kernel, *args).call()
