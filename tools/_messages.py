"""Notes, warnings and progress bars on stderr."""

import contextlib
import logging
import sys
import time
from typing import Any, ClassVar

_LABELS = {logging.WARNING: "warning: ", logging.ERROR: "error: "}
_PATIENCE = 0.7  # seconds before a bar is worth showing


class Messages(logging.Handler):
    quiet: ClassVar[bool] = False
    _bars: ClassVar[Any] = None

    def __init__(self, program: str) -> None:
        super().__init__()
        self.program, self._born = program, time.monotonic()
        self._said: set[str] = set()
        self._tasks: dict[str, Any] = {}

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.WARNING and Messages.quiet:
            return
        with contextlib.suppress(OSError, AttributeError):  # a closed stderr must not stop the work
            if hasattr(record, "progress"):
                if sys.stderr.isatty() and time.monotonic() - self._born > _PATIENCE:
                    self._advance(*record.progress)
            elif (text := record.getMessage()) not in self._said:
                self._said.add(text)
                Messages.close_bars()
                shown = "".join(c if c.isprintable() or c == "\n" else "?" for c in text)
                sys.stderr.write(f"{self.program}: {_LABELS.get(record.levelno, '')}{shown}\n")

    def _advance(self, label: str, done: float, total: float | None) -> None:
        if Messages._bars is None:
            from rich.console import Console
            from rich.markup import escape
            from rich.progress import Progress

            self._escape, self._tasks = escape, {}
            Messages._bars = Progress(
                console=Console(stderr=True), transient=True, redirect_stdout=False, redirect_stderr=False
            )
            Messages._bars.start()
        if label not in self._tasks:
            self._tasks[label] = Messages._bars.add_task(self._escape(f"{self.program}: {label}"))
        Messages._bars.update(self._tasks[label], completed=done, total=total)

    @staticmethod
    def close_bars() -> None:
        bars, Messages._bars = Messages._bars, None
        if bars is not None:
            bars.stop()
