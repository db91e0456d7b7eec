"""How the library reports: exceptions for what stops the work, a logger for what does not."""

import logging
from collections.abc import Iterable
from typing import Any

log = logging.getLogger("epitk")
_MOST_RUNS = 100_000


class EpitkError(Exception):
    """Bad data, a faulty model file or a failed computation. The message names the cause and the fix."""


class UsageError(EpitkError):
    """A wrong call: an option or argument that cannot be right, whatever the data."""


class NeedsWholePeople(UsageError):
    """A stochastic engine was given a model that only the differential equations can run."""


class PartialFailure(EpitkError):
    """Some groups failed. `table` holds the results of the others."""

    table: Any = None


def suggest(name: str, known: Iterable[str], listing: str = "") -> str:
    """The end of a message about an unknown name: the nearest known one, or else a list of them."""
    import difflib

    names = [k for k in known if not k.startswith("#")]
    folded = {k.casefold(): k for k in names}
    close = difflib.get_close_matches(name.casefold()[:100], folded, n=1, cutoff=0.6)
    if close:
        return f"; did you mean `{folded[close[0]]}`?"
    return f"; {listing} {enumerate_names(names)}" if listing and names else ""


def enumerate_names(names: Iterable[str], most: int = 12) -> str:
    """A comma-separated list, cut short when it is long."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def choose(option: str, value: str, choices: Iterable[str]) -> str:
    """`value`, if it is one of `choices`."""
    choices = list(choices)
    if value not in choices:
        raise UsageError(f"{option} takes {', '.join(choices)}, not `{value}`")
    return value


def positive(option: str, value: float) -> float:
    """`value`, if it is a finite number above zero."""
    if not 0 < value < float("inf"):
        raise UsageError(f"{option} must be a number above 0, not {value:g}")
    return value


def check_runs(runs: int) -> None:
    """For the commands that hold all their runs in memory."""
    if positive("--runs", runs) > _MOST_RUNS:
        raise UsageError(f"--runs can be at most {_MOST_RUNS:,}")


def report_progress(label: str, done: float, total: float | None) -> None:
    """A debug record that the commands turn into a progress bar."""
    log.debug("%s: %s of %s", label, done, total, extra={"progress": (label, done, total)})
