"""A kernel as LLVM IR, which is the same for all models: from the wheel, from the cache, or from Numba."""

import contextlib
import functools
import hashlib
import os
import platform
import sys
import threading
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from epitk.engine.arguments import is_code, is_named_tuple
from epitk.engine.cache import cached, find_cached
from epitk.engine.kernel import checks_indices, is_kernel
from epitk.errors import EpitkError, log

Kernel = Callable[..., Any]
# The modules that turn any kernel into machine code.
_COMPILER = (
    "arguments",
    "build",
    "code_lowering",
    "emit_llvm",
    "kernel",
    "kernel_ir",
    "lanes",
    "lanes_lowering",
    "lowering",
    "native",
)
SHIPPED = Path(__file__).with_name("shipped")
_locks: dict[Kernel, threading.Lock] = {}


@functools.cache
def fingerprint(kernel: Kernel) -> str:
    """A hash of the source of every module that the kernel can reach, and of the constants it sees there."""
    digest = hashlib.sha256(f"{kernel.__name__} {sys.platform} {platform.machine()} {checks_indices()}".encode())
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
    if is_whole:
        command.append("whole")
    done = subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, capture_output=True)
    if done.returncode:
        lines = done.stderr.decode(errors="replace").strip().splitlines() or [f"exit status {done.returncode}"]
        detail = "\n".join(lines) if os.environ.get("EPITK_DEBUG") else lines[-1]
        raise EpitkError(f"Numba could not compile {kernel.__module__}: {detail}")
    return done.stdout


def _name(kernel: Kernel) -> str:
    """Any LLVM of the same major version reads the same IR."""
    import llvmlite.binding as llvm

    return f"{fingerprint(kernel)[:40]}-llvm{llvm.llvm_version_info[0]}"


@functools.cache
def _found(kernel: Kernel, is_whole: bool) -> bytes:
    """A whole kernel serves any program, so one without the optional parts is built only to save time."""
    name = _name(kernel)
    is_whole = is_whole or checks_indices()
    with contextlib.suppress(OSError, zlib.error):
        return zlib.decompress((SHIPPED / name).read_bytes())
    return find_cached(f"ir {name} True") or cached(f"ir {name} {is_whole}", lambda: _run_numba(kernel, is_whole))


def kernel_ir(kernel: Kernel, is_whole: bool) -> str:
    with _locks.setdefault(kernel, threading.Lock()):
        return _found(kernel, is_whole).decode()


def ship(kernel: Kernel) -> None:
    (SHIPPED / _name(kernel)).write_bytes(zlib.compress(_found(kernel, True)))


def build_ahead(*kernels: Kernel) -> None:
    """Start on kernels that will be needed soon, so that a first run builds them side by side."""

    def build() -> None:
        for kernel in kernels:
            with contextlib.suppress(EpitkError):
                kernel_ir(kernel, False)

    if not SHIPPED.is_dir():
        threading.Thread(target=build, daemon=True).start()
