"""What every command does around its work: messages, signals and the exit status."""

import contextlib
import gc
import logging
import os
import signal
import sys
import warnings
from typing import Any, NoReturn

import click

from epitk.errors import EpitkError, UsageError, log
from epitk.meanings import meaning_of
from epitk.version import VERSION

from ._headings import by_heading
from ._messages import Messages

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_SETTINGS = {"help_option_names": ["-h", "--help"], "max_content_width": 100}


def _tidy() -> None:
    if discard := getattr(sys.modules.get("epitk.tables.atomic"), "discard_unfinished", None):
        discard()
    Messages.close_bars()


def _die_by(number: int, _: Any = None) -> NoReturn:
    """End as the signal itself would, so that shells and make see it, but leave no half-written file."""
    _tidy()
    signal.signal(number, signal.SIG_DFL)
    os.kill(os.getpid(), number)
    os._exit(128 + number)


def _end_on_closed_pipe() -> NoReturn:
    """Windows has no SIGPIPE, so there the status is the one that a Unix shell would report."""
    if hasattr(signal, "SIGPIPE"):
        _die_by(signal.SIGPIPE)
    _tidy()
    os._exit(141)


def _status(error: BaseException) -> int:
    if isinstance(error, BrokenPipeError):
        _end_on_closed_pipe()
    if os.environ.get("EPITK_DEBUG", "0") != "0":
        import traceback

        traceback.print_exception(error)
    if isinstance(error, click.exceptions.NoArgsIsHelpError):
        error.show()
    elif isinstance(error, click.ClickException):
        log.error("%s (see --help)", error.format_message())
    elif isinstance(error, EpitkError):
        log.error("%s", error)
    elif isinstance(error, MemoryError):
        log.error("out of memory; ask for less at once, or split the job with --shard")
    elif isinstance(error, OSError):
        log.error("%s: %s", error.filename or "cannot write the output", error.strerror or error)
    else:
        log.error("internal error: %r; run again with EPITK_DEBUG=1, and report what it prints", error)
    return 2 if isinstance(error, UsageError | click.UsageError) else 1


def _explain(option: click.Option, twin: str | None) -> None:
    meaning = meaning_of(twin, str(option.name))
    if meaning is None:
        raise LookupError(f"{option.opts[0]} needs a meaning in epitk/meanings.py, or its own `help`")
    option.help = meaning.text
    option.metavar = meaning.form or None
    if meaning.choices:
        option.type = click.Choice(meaning.choices)


class Tool(click.Command):
    """`twin` names the public function that the command calls, whose parameters' meanings the options share."""

    def __init__(self, *args: Any, examples: str = "", twin: str | None = None, **kwargs: Any) -> None:
        super().__init__(*args, **{**kwargs, "context_settings": _SETTINGS | kwargs.get("context_settings", {})})
        self.examples = examples
        self.twin = twin
        for parameter in self.params:
            if isinstance(parameter, click.Option) and parameter.help is None:
                _explain(parameter, twin)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        shown = [parameter for parameter in self.get_params(ctx) if isinstance(parameter, click.Option)]
        for heading, options in by_heading(shown, self.twin).items():
            with formatter.section(heading):
                formatter.write_dl([record for option in options if (record := option.get_help_record(ctx))])
        if isinstance(self, click.Group):
            self.format_commands(ctx, formatter)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        formatter.write("\nExamples:\n")
        for line in self.examples.strip("\n").rstrip().splitlines():
            formatter.write(f"  {line.removeprefix('    ')}\n")

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # before click turns it into an exit status of its own
            _end_on_closed_pipe()

    def __call__(self, *args: Any, **kwargs: Any) -> NoReturn:
        gc.set_threshold(20_000)  # imports leave no garbage, and looking for it takes a twentieth of a short call
        os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        log.addHandler(Messages(str(self.name)))
        warnings.simplefilter("default" if os.environ.get("EPITK_DEBUG") else "ignore")  # of libraries, for developers
        log.setLevel(logging.DEBUG)
        log.propagate = False
        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
                signal.signal(getattr(signal, name), _die_by)
        try:
            status = self.main(prog_name=self.name, standalone_mode=False) or 0
            sys.stdout.flush()
        except Exception as error:
            status = _status(error)
        Messages.close_bars()
        with contextlib.suppress(Exception):
            sys.stderr.flush()
        os._exit(status)  # threads may still be in machine code, and nothing is left to tidy


class Toolset(Tool, click.Group):
    command_class = Tool


def tool(name: str, examples: str, cls: type[Tool] = Tool, twin: str | None = None) -> Any:
    def decorate(function: Any) -> Any:
        versioned = click.version_option(VERSION, prog_name=name)(function)
        return click.command(name, cls=cls, examples=examples, twin=twin)(versioned)

    return decorate
