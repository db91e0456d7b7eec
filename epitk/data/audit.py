"""The record of every value that cleaning changes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from epitk.errors import enumerate_names, log
from epitk.tables.frame import Frame, Text, cell, concat, constant


@dataclass
class Audit:
    keys: Sequence[str]  # the columns that say where a value stands
    listing: bool  # whether each change is kept, or only counted
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    _troubles: dict[tuple[str, str], list[str]] = field(default_factory=dict)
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

    def note_rows(self, table: Frame, rows: np.ndarray, column: str, reason: str) -> None:
        """Of whole rows that are added or left out, and so have no old and new value."""
        nothing = np.full(len(rows), np.nan)
        self.note(table, rows, column, nothing, nothing, reason)

    def compare(self, table: Frame, column: str, old: np.ndarray, new: np.ndarray, reason: str, first: int = 0) -> None:
        """Rows before `first` are not written, so their changes are none."""
        differs = (old != new) & ~(np.isnan(old) & np.isnan(new))
        rows = first + np.flatnonzero(differs[first:])
        self.note(table, rows, column, old[rows], new[rows], reason)

    def warn(self, table: Frame, trouble: str, advice: str) -> None:
        """Of one series. All that have the same trouble are named in one warning."""
        label = ", ".join(cell(table[name], 0) for name in self.keys if name in table and name not in ("date", "time"))
        self._troubles.setdefault((trouble, advice), []).append(label)

    def tell(self) -> None:
        for (trouble, advice), labels in self._troubles.items():
            where = f" for {enumerate_names((f'`{label}`' for label in labels), 4)}" if any(labels) else ""
            log.warning("%s%s; %s", trouble, where, advice)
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
