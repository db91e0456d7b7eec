"""Splitting a table by its group columns, and going on when one group fails."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from epitk.errors import EpitkError, PartialFailure, UsageError, log
from epitk.tables.frame import Column, Frame, cell, sortable

GROUP_COLUMNS = ("location", "window", "scenario")
# The last row of data that a fit saw. What is simulated after it is a forecast.
REFERENCES = ("reference_date", "reference_time")
# What `epi-r0 model` writes after R0.
BESIDE_R0 = ("herd_immunity", "growth_rate", "doubling_time", "final_size", "R_equilibrium")


def split_names(names: str | Iterable[str]) -> list[str]:
    """Names given one by one, separated by commas, or both."""
    texts = [names] if isinstance(names, str) else names
    return [name.strip() for text in texts for name in text.split(",") if name.strip()]


def group_columns(frame: Frame, by: str | Iterable[str] = ()) -> list[str]:
    """The usual group columns that are present, then those that `by` adds."""
    extra = split_names(by)
    frame.require(extra)
    return list(dict.fromkeys([name for name in GROUP_COLUMNS if name in frame] + extra))


def _numbered(values: np.ndarray) -> tuple[np.ndarray, int]:
    """Numbers from 0 that are equal where `values` are, and a bound on them. Codes and dates need no sorting."""
    if len(values) and values.dtype.kind in "iM":
        whole = values.astype(np.int64)
        lowest, highest = int(whole.min()), int(whole.max())
        if highest - lowest < 4 * len(values):
            return whole - lowest, highest - lowest + 1
    distinct, codes = np.unique(values, return_inverse=True)
    return codes, len(distinct)


def index_rows(columns: Iterable[Column], rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's combination of values, numbered in order of first appearance, and each combination's first row."""
    key, size = np.zeros(rows, np.int64), 1
    for column in columns:
        codes, bound = _numbered(sortable(column))
        key = key * bound + codes
        size *= bound
        if size > 4 * rows:  # most keys are unused, and the arrays below have one cell for each
            key, size = _numbered(key)
    first = np.full(size, rows)
    np.minimum.at(first, key, np.arange(rows))
    first = np.sort(first[first < rows])
    number = np.zeros(size, np.int64)
    number[key[first]] = np.arange(len(first))
    return number[key], first


def group_index(frame: Frame, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The group of each row, numbered in order of first appearance, and each group's first row."""
    return index_rows((frame[name] for name in names), len(frame))


def count_groups(frame: Frame, names: Sequence[str]) -> int:
    """How many different combinations of values these columns have."""
    _, firsts = group_index(frame, names)
    return len(firsts)


def group_rows(frame: Frame, names: Sequence[str]) -> list[np.ndarray]:
    index, _ = group_index(frame, names)
    return np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])


def row_keys(frame: Frame, names: Sequence[str]) -> list[tuple[str, ...]]:
    """The named cells of each row as text, for matching rows across tables."""
    index, first = group_index(frame, names)
    keys = [tuple(cell(frame[name], row) for name in names) for row in first]
    return [keys[k] for k in index.tolist()]


@dataclass(frozen=True)
class Group:
    names: Sequence[str]
    rows: Frame

    @property
    def label(self) -> str:
        return ", ".join(cell(self.rows[name], 0) for name in self.names)

    @property
    def prefix(self) -> str:
        """What a message about this group starts with."""
        return f"{self.label}: " if self.names else ""

    def labelled(self, result: Frame) -> Frame:
        """`result` with the group columns in front."""
        keys = self.rows.select(self.names).take(np.zeros(len(result), int))
        return Frame({**keys.columns, **result.columns}, provenance=result.provenance)


def split_groups(frame: Frame, names: Sequence[str]) -> list[Group]:
    return [Group(names, frame.take(rows)) for rows in group_rows(frame, names)]


@dataclass
class Failures:
    """Reports each failing group, so that the others can be finished before the work ends in an error."""

    groups: int
    failed: set[str] = field(default_factory=set)

    def add(self, group: Group, error: EpitkError) -> None:
        if isinstance(error, UsageError):
            raise error
        if self.groups == 1 or not group.names:  # without names it stands for them all
            raise EpitkError(f"{group.prefix}{error}")
        if group.label not in self.failed:
            log.error("%sskipped: %s", group.prefix, error)
        self.failed.add(group.label)

    def finish(self) -> None:
        if len(self.failed) == self.groups > 0:
            raise EpitkError(f"all {self.groups} groups failed")
        if self.failed:
            raise PartialFailure(f"{len(self.failed)} of {self.groups} groups failed and were left out")
