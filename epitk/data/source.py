"""What every source gives: its places, and the rows of those that are chosen."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epitk.data.places import Place
from epitk.errors import EpitkError, UsageError, enumerate_names
from epitk.tables.frame import Frame, Text, as_text, cell, missing, sortable
from epitk.tables.times import TimeLike


@dataclass(frozen=True)
class Request:
    """The options that only some sources take, each named as on the command line."""

    provinces: bool = False
    columns: Sequence[str] = ()
    dataset: str | None = None
    as_of: TimeLike | None = None
    ages: Sequence[str] = ()
    setting: str | None = None
    pyramid: bool = False

    def given(self) -> list[str]:
        return [name for name, value in vars(self).items() if value not in (None, False, (), [])]


@dataclass(frozen=True)
class Loaded:
    places: Sequence[Place]
    rows: Callable[[Sequence[str]], Frame]


def from_long(table: Frame, aggregates: Sequence[str] = ()) -> Loaded:
    """A table with a row for each location and time."""
    locations = as_text(table["location"]).compact()
    table = table.assign({"location": locations})

    def rows(names: Sequence[str]) -> Frame:
        """In the order of `names`, and then of time."""
        rank = np.array([names.index(label) if label in names else -1 for label in locations.labels])[locations.codes]
        order = np.lexsort([*(sortable(table[name]) for name in ("date", "time") if name in table), rank])
        return table.take(order[rank[order] >= 0])

    return Loaded([Place(name, aggregate=name in aggregates) for name in sorted(locations.labels)], rows)


def renamed(names: Text, codes: Text, name_for: Callable[[str, str], str]) -> Text:
    """`name_for` each distinct pair of a name and a code."""
    pairs, place = np.unique(names.codes.astype(np.int64) * len(codes.labels) + codes.codes, return_inverse=True)
    indices = (divmod(pair, len(codes.labels)) for pair in pairs)
    new = Text.of(name_for(names.labels[name], codes.labels[code]) for name, code in indices)
    return new[place]


def extra_columns(texts: Sequence[str]) -> dict[str, str]:
    """`NAME` or `NEW_NAME=NAME`, as the new name of each."""
    return {text.partition("=")[0].strip(): text.rpartition("=")[2].strip() for text in texts}


def with_extra(tidy: Frame, table: Frame, extra: Mapping[str, str]) -> Frame:
    """`tidy` with the `extra_columns` of the source's `table`."""
    if taken := [name for name in extra if name in tidy]:
        raise UsageError(f"--columns: there is a column `{taken[0]}` already; NEW=OLD gives yours another name")
    return tidy.assign({name: table[column] for name, column in extra.items()})


def require(table: Frame, keys: Sequence[str], values: Sequence[str]) -> None:
    """The columns that a loader counts on. Those that say what a row is about may have no empty cell."""
    if absent := [name for name in (*keys, *values) if name not in table]:
        raise EpitkError(
            f"{table.source} has no column {enumerate_names(f'`{name}`' for name in absent)}, so it is another "
            f"table or its layout has changed; it has {enumerate_names(table)}"
        )
    for name in keys:
        if (empty := missing(table[name])).any():
            raise EpitkError(f"{table.source}, row {np.argmax(empty) + 1}: `{name}` is empty")


def distinct(table: Frame, keys: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The first row with each combination of `keys`, and which of those each row belongs to."""
    group = np.zeros(len(table), np.int64)
    first = group[:1]
    for name in keys:
        text = as_text(table[name])
        _, first, group = np.unique(group * len(text.labels) + text.codes, return_index=True, return_inverse=True)
    return first, group


def refuse_repeats(table: Frame, keys: Sequence[str], hint: str = "") -> None:
    first, group = distinct(table, keys)
    if len(first) < len(table):
        row = int(np.argmax(first[group] != np.arange(len(table))))
        which = ", ".join(f"{name} {cell(table[name], row)}" for name in keys)
        raise EpitkError(f"{table.source} has more than one row for {which}{hint}")


def by_label(column: Text, value: Callable[[str], float]) -> np.ndarray:
    """A number for each row, from its label."""
    return np.array([value(label) for label in column.labels], float)[column.codes]
