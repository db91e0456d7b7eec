"""The record of every value that cleaning changes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from epitk.errors import log
from epitk.tables.frame import Frame, Text, concat, constant


@dataclass
class Audit:
    keys: Sequence[str]  # the columns that say where a value stands
    listing: bool  # whether each change is kept, or only counted
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    _changes: list[Frame] = field(default_factory=list)

    def note(self, table: Frame, rows: np.ndarray, column: str, old: np.ndarray, new: np.ndarray, reason: str) -> None:
        """`old` and `new` belong to `rows` of `table`."""
        if len(rows):
            self.counts[reason, column] += len(rows)
            if self.listing:
                where = table.select(name for name in self.keys if name in table).take(rows)
                what = {
                    "column": constant(column, len(rows)),
                    "old": old,
                    "new": new,
                    "reason": constant(reason, len(rows)),
                }
                self._changes.append(where.assign(what))

    def compare(self, table: Frame, column: str, old: np.ndarray, new: np.ndarray, reason: str, first: int = 0) -> None:
        """Rows before `first` are not written, so their changes are none."""
        rows = first + np.flatnonzero(((old != new) & ((old == old) | (new == new)))[first:])
        self.note(table, rows, column, old[rows], new[rows], reason)

    def tell(self) -> None:
        for reason in dict.fromkeys(reason for reason, _ in self.counts):
            columns = [f"{count:,} in {column}" for (why, column), count in self.counts.items() if why == reason]
            log.info("%s: %s", reason, ", ".join(columns))

    def table(self) -> Frame:
        nothing = Text.of([])
        empty = {
            **dict.fromkeys([*self.keys, "column"], nothing),
            "old": np.zeros(0),
            "new": np.zeros(0),
            "reason": nothing,
        }
        if not self._changes:
            return Frame(empty)  # type: ignore[arg-type]
        changes = concat(self._changes)
        return changes.select(name for name in empty if name in changes)
