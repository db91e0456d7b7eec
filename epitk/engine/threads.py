"""Threads with room on their stacks for kernels."""

import queue
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from epitk.errors import EpitkError

Unit = TypeVar("Unit")
Result = TypeVar("Result")
# Kernels keep their working arrays on the stack.
_STACK_BYTES = 32 * 1024**2
_starting = threading.Lock()


def start_thread(function: Callable[[Unit], Result], unit: Unit) -> Callable[[], Result | EpitkError]:
    """Start the work, and give what waits for it. The caller's thread stays free to take a signal."""
    outcome: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def work() -> None:
        try:
            outcome.put(function(unit))
        except BaseException as error:
            outcome.put(error)

    def wait() -> Result | EpitkError:
        result = outcome.get()
        if isinstance(result, BaseException) and not isinstance(result, EpitkError):
            raise result
        return result

    with _starting:
        usual = threading.stack_size(_STACK_BYTES)
        try:
            threading.Thread(target=work, daemon=True).start()
        except RuntimeError:
            raise EpitkError("cannot start a thread; lower --jobs, or raise the job's memory limit") from None
        finally:
            threading.stack_size(usual)
    return wait
