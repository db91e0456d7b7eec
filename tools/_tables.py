"""A command's tables: which it reads, and where its own goes."""

import hashlib
import os
import select
import shlex
import stat
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import click

from epitk.errors import PartialFailure, UsageError, choose, log

from ._messages import Messages

# Options that cannot change a result, and whether each takes a value.
_NEUTRAL = {"-o": True, "--output": True, "--format": True, "--jobs": True, "--cluster": True, "--checkpoint": True}
_NEUTRAL |= {"-q": False, "--quiet": False}


def _words(left_out: dict[str, bool]) -> list[str]:
    words, given = [str(click.get_current_context().find_root().command.name)], iter(sys.argv[1:])
    for word in given:
        if word.partition("=")[0] not in left_out:
            words.append(word)
        elif left_out.get(word):
            next(given, None)
    return words


def _is_spent() -> bool:
    """Whether stdin is a pipe that is empty and has no writer, as `make -j` hands out."""
    poll = select.poll()
    poll.register(0)
    return any(events & (select.POLLIN | select.POLLHUP) == select.POLLHUP for _, events in poll.poll(0))


class Call:
    """Takes the options for reading and writing out of a command's, and leaves the library's."""

    is_rehearsal = False  # then nothing is written

    def __init__(self, options: dict[str, Any]) -> None:
        self.options = options
        self._reading = [options.pop(name, None) for name in ("encoding", "decimal", "date_order", "sheet")]
        self.output = options.pop("output", None)
        self.output = None if self.output == "-" else self.output
        self._safe = options.pop("spreadsheet_safe", False)
        self._format = options.pop("format", None) or os.environ.get("EPITK_FORMAT") or None
        self._reads_stdin = False
        if self.output is not None and not os.path.isdir(folder := os.path.dirname(self.output) or "."):
            raise UsageError(f"-o {self.output}: there is no folder {folder}")
        for name in ("inputs", "candidates", "network", "windows"):
            if options.get(name) is not None:
                options[name] = self.table([options[name]])

    @property
    def dialect(self) -> Any:
        from epitk.tables.frame import Dialect

        return Dialect(*self._reading)

    def table(self, paths: Sequence[str]) -> Any:
        """Stdin unless files are named."""
        from epitk.tables.read import Files

        if not paths or "-" in paths:
            if self._reads_stdin:
                raise UsageError("only one table can come from stdin; name a file for the other")
            self._reads_stdin = True
            if sys.stdin is not None and sys.stdin.isatty():
                log.warning("reading a table from the terminal; pipe one in or name a file, or see --help")
        return Files(tuple(paths or ["-"]), self.dialect)

    def optional_table(self, paths: Sequence[str]) -> Any:
        """Read only when named: a batch job inherits pipes that it must leave alone."""
        if paths:
            return self.table(paths)
        try:
            if not self._reads_stdin and stat.S_ISFIFO(os.fstat(0).st_mode) and not _is_spent():
                log.warning("stdin is a pipe and is not read; to take parameters from it, add - after the arguments")
        except (OSError, AttributeError):  # no stdin, or a system that cannot poll it
            pass
        return None

    def model(self) -> Any:
        name, matrices = self.options.pop("model"), {}
        for text in self.options.pop("matrix"):
            key, _, file = text.partition("=")
            if not file:
                raise UsageError(f"--matrix takes NAME=TABLE, not `{text}`")
            matrices[key.strip()] = self.table([file])
        if not matrices:
            return name
        from epitk.models.file import load_model

        return load_model(name, matrices=matrices)

    def stream(self, function: Any, *args: Any) -> Iterable[Any]:
        """The frames of a `table_function`, as they are made."""
        return function.stream(*args, **self.options)

    def run(self, function: Any, *args: Any) -> None:
        self.write(lambda: self.stream(function, *args))

    def write(self, make_frames: Callable[[], Iterable[Any]]) -> None:
        from epitk.tables.write import FORMATS, named_format, spreadsheet_safe, write_file, write_frames

        if self.is_rehearsal:
            list(make_frames())
            return
        format = self._format and choose("EPITK_FORMAT", self._format, FORMATS)
        format = format or (self.output and named_format(self.output))
        failures: list[PartialFailure] = []

        def frames() -> Iterator[Any]:
            wrote = False
            try:
                for frame in make_frames():
                    wrote = True
                    yield spreadsheet_safe(frame) if self._safe else frame
            except PartialFailure as failure:  # the other groups are still written
                if not wrote:
                    raise
                failures.append(failure)

        job = hashlib.sha256(repr(_words({**_NEUTRAL, "--shard": True})).encode(errors="replace")).hexdigest()[:16]
        stamp = {"command": shlex.join(_words(_NEUTRAL)), "job": job}
        if self.output is not None:
            write_file(self.output, frames(), format, stamp)
        elif sys.stdout.isatty() and format in (None, "parquet", "arrow"):
            from ._terminal import show_table

            show_table(frames())
        else:
            if sys.stdout.isatty():
                Messages.quiet = True  # a bar would tangle with the rows
            write_frames(sys.stdout.buffer, frames(), format or "csv", stamp)
        if failures:
            raise failures[0]
