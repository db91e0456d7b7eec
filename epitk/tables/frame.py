"""The in-memory table: named NumPy columns.

pandas would double the start-up time of each stage of a pipeline, so the library uses this instead.
A column is float64 (NaN is missing), int64, bool, datetime64[D] (NaT is missing) or `Text`.
"""

import functools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from epitk.errors import EpitkError, suggest

DATE = np.dtype("datetime64[D]")


@dataclass(frozen=True)
class Text:
    """A text column: each cell is an index into `labels`, and the empty label is a missing value."""

    codes: np.ndarray
    labels: Sequence[str]

    @staticmethod
    def of(cells: Iterable[str]) -> "Text":
        index: dict[str, int] = {}
        codes = np.array([index.setdefault(cell, len(index)) for cell in cells], np.int32)
        return Text(codes, list(index))

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> "Text":
        return Text(self.codes[rows], self.labels)

    def relabel(self, labels: Iterable[str]) -> "Text":
        """Replace each label, merging those that become equal."""
        new = Text.of(labels)
        return Text(new.codes[self.codes], new.labels)

    def compact(self) -> "Text":
        """Drop the labels that no cell uses."""
        used = np.zeros(len(self.labels), bool)
        used[self.codes] = True
        if used.all():
            return self
        new_codes = np.cumsum(used, dtype=np.int32) - 1
        return Text(new_codes[self.codes], [self.labels[k] for k in np.flatnonzero(used).tolist()])

    def tolist(self) -> list[str]:
        return [self.labels[k] for k in self.codes.tolist()]


Column = np.ndarray | Text


@dataclass(frozen=True)
class Dialect:
    """What the bytes of a table may leave open. `None` is worked out from the file, or is an error."""

    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Frame:
    columns: dict[str, Column]
    source: str = "the table"
    dialect: Dialect = Dialect()
    provenance: Mapping[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def __contains__(self, name: object) -> bool:
        return name in self.columns

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __getitem__(self, name: str) -> Column:
        if name not in self.columns:
            raise EpitkError(f"{self.source} has no column `{name}`{suggest(name, self, 'it has')}")
        return self.columns[name]

    def take(self, rows: Any) -> "Frame":
        return replace(self, columns={name: column[rows] for name, column in self.columns.items()})

    def select(self, names: Iterable[str]) -> "Frame":
        return replace(self, columns={name: self[name] for name in names})

    def require(self, names: Iterable[str]) -> None:
        """An error for the first of these that is not a column."""
        self.select(names)

    def without(self, names: Iterable[str]) -> "Frame":
        dropped = set(names)
        return self.select(name for name in self if name not in dropped)

    def assign(self, columns: Mapping[str, Column]) -> "Frame":
        return replace(self, columns={**self.columns, **columns})

    def rename(self, names: Mapping[str, str]) -> "Frame":
        return replace(self, columns={names.get(name, name): c for name, c in self.columns.items()})

    def adopt(self, names: Iterable[str]) -> "Frame":
        """Rename `In Bed` to `in_bed` when that is wanted. Single letters keep their case: n is not N."""
        names = list(names)
        spare = [name for name in self if name not in names]
        renames = {}
        for name in names:
            if name not in self and len(name) > 1:
                matches = [other for other in spare if plain_name(other) == plain_name(name)]
                if len(matches) == 1:
                    renames[matches[0]] = name
        return self.rename(renames)


@functools.lru_cache(1 << 14)
def plain_name(name: str) -> str:
    """A column name in lower case, with `_` between its words."""
    return re.sub(r"[\s_/\-]+", "_", name.strip().casefold())


def is_date(column: Column) -> bool:
    return not isinstance(column, Text) and column.dtype.kind == "M"


def is_number(column: Column) -> bool:
    return not isinstance(column, Text) and column.dtype.kind in "fib"


def missing(column: Column) -> np.ndarray:
    if isinstance(column, Text):
        return np.array([not label for label in column.labels], bool)[column.codes]
    return column != column  # only NaN and NaT differ from themselves


def sortable(column: Column) -> np.ndarray:
    """An array that is equal where the column is."""
    return column.codes if isinstance(column, Text) else column


def varies(column: Column) -> bool:
    """Whether it has two different values. All missing ones count as the same."""
    values = sortable(column)
    return bool(len(values) and ((values != values[0]) & ((values == values) | (values[0] == values[0]))).any())


def cell_text(value: Any) -> str:
    """One value as it would be written, so that messages and labels do not depend on the file format."""
    if value is None or value != value:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, float | np.floating):
        return repr(float(value)).removesuffix(".0")
    return str(value)


def cell(column: Column, row: int) -> str:
    return column.labels[column.codes[row]] if isinstance(column, Text) else cell_text(column[row])


def as_text(column: Column) -> Text:
    if isinstance(column, Text):
        return column
    values, codes = np.unique(column, return_inverse=True)
    return Text(codes.astype(np.int32), [cell_text(value) for value in values])


def constant(value: Any, rows: int) -> Column:
    return Text(np.zeros(rows, np.int32), [value]) if isinstance(value, str) else np.full(rows, value)


def blank(like: Column, rows: int) -> Column:
    """Missing values of the same kind as `like`."""
    if isinstance(like, Text):
        return constant("", rows)
    return np.full(rows, np.datetime64("NaT"), DATE) if is_date(like) else np.full(rows, np.nan)


def pick(column: Column, rows: np.ndarray) -> Column:
    """`column[rows]`, missing where the row is -1."""
    return (join_columns([column, blank(column, 1)]) if (rows < 0).any() else column)[rows]


def join_columns(parts: Sequence[Column]) -> Column:
    if len(set(map(is_number, parts))) > 1:  # an empty stretch of a column has no type of its own
        like = next((part for part in parts if not missing(part).all()), parts[0])
        parts = [blank(like, len(part)) if missing(part).all() else part for part in parts]
    if all(isinstance(part, Text) and part.labels is getattr(parts[0], "labels", None) for part in parts):
        return Text(np.concatenate([sortable(part) for part in parts]), as_text(parts[0]).labels)
    if all(map(is_number, parts)) or all(map(is_date, parts)):
        return np.concatenate([sortable(part) for part in parts])
    index: dict[str, int] = {}
    codes = [
        np.array([index.setdefault(label, len(index)) for label in text.labels], np.int32)[text.codes]
        for text in map(as_text, parts)
    ]
    return Text(np.concatenate(codes), list(index))


def concat(frames: Iterable[Frame]) -> Frame:
    """Rows after rows. A column that one frame lacks is missing there."""
    frames = list(frames)
    if len(frames) == 1:
        return frames[0]
    examples = {name: frame[name] for frame in frames for name in frame}
    columns = {
        name: join_columns([frame[name] if name in frame else blank(like, len(frame)) for frame in frames])
        for name, like in examples.items()
    }
    return replace(frames[0], columns=columns)
