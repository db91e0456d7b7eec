"""What the user asked of a plot, and the splitting of a table into panels and colours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epitk.errors import EpitkError, log
from epitk.plots.scene import colour
from epitk.summary.strata import columns_before, data_strata, possible_strata, run_strata, shared_strata, time_column
from epitk.tables.frame import Frame, Text, cell, is_number, missing, varies
from epitk.tables.groups import GROUP_COLUMNS, REFERENCES, group_columns, group_rows

MAX_PANELS = 30
INDEX = ("run", "chain", "draw", "time", "date", "start", "resume_time", "reference_time")


@dataclass(frozen=True)
class Selection:
    table: Frame
    columns: Sequence[str]
    by: Sequence[str]
    facet: Sequence[str]
    x: str | None
    data: Frame | None
    strata: Sequence[str] = ()  # of a table in long form

    def of(self, table: Frame) -> "Selection":
        return replace(self, table=table)

    @property
    def groups(self) -> list[str]:
        """The columns that tell several series apart."""
        models = ["model_id"] if "model_id" in self.table else []
        strata = [name for name in self.strata if name in self.table]
        names = group_columns(self.table, [*self.by, *self.facet, *models, *strata])
        return [name for name in names if varies(self.table[name])]

    @property
    def groups_but_strata(self) -> list[str]:
        """For a summary, which finds the strata itself and then checks their runs."""
        return [name for name in self.groups if name not in self.strata or "run" not in self.table]

    def split(self, more: Sequence[str] = ()) -> tuple[list[str], list[str]]:
        """The columns that make panels, and those that make colours. Places and strata get panels unless told."""
        usual = [name for name in self.groups if name in ("location", *self.strata) and name not in self.by]
        facets = list(self.facet) or usual
        return facets, [name for name in dict.fromkeys([*self.groups, *more]) if name not in facets]

    def numeric(self, left_out: Sequence[str] = ()) -> list[str]:
        table, skipped = self.table, {*INDEX, *self.groups, *self.strata, *left_out}
        return [
            name for name in table if name not in skipped and is_number(table[name]) and not missing(table[name]).all()
        ]

    def chosen(self, default: Sequence[str]) -> list[str]:
        """The columns to draw: those that the user named, or else these."""
        self.table.require(self.columns)
        if not (self.columns or default):
            raise EpitkError(f"{self.table.source} has no numbers to draw; name some with --columns")
        return list(self.columns or default)


def find_strata(table: Frame, data: Frame | None) -> list[str]:
    """Those of runs, of data, or of a summary or scores. A hub's forecasts have task columns instead."""
    groups, timed = [*GROUP_COLUMNS, *REFERENCES, "model_id"], bool(time_column(table))
    if "run" not in table and "variable" not in table:
        return [] if "row" in table else data_strata(table, groups)
    if "run" in table:
        own = run_strata([table], groups, possible_strata(table, groups))
    elif timed or "rhat" in table:  # fans and forests tell all that comes before `variable` apart anyway
        own = []
    else:
        labels = [name for name in columns_before(table, "variable") if name not in groups]
        own = [name for name in labels if isinstance(table[name], Text) or "wis" in table]
    shared = [] if data is None or "horizon" in table else shared_strata(table, data, groups)
    return [name for name in table if name in (*own, *shared)]


def parts(table: Frame, names: Sequence[str], most: int = MAX_PANELS) -> list[tuple[str, Frame]]:
    """Each group's label and rows."""
    groups = group_rows(table, names)
    if len(groups) > most:
        log.warning(
            "drawing the first %d of %d groups of %s; select the ones you want first",
            most,
            len(groups),
            ", ".join(names),
        )
    found = []
    for rows in groups[:most]:
        words = [
            f"{name}={np.asarray(table[name])[rows[0]]:.4g}" if is_number(table[name]) else cell(table[name], rows[0])
            for name in names
        ]
        found.append((", ".join(words), table if len(groups) == 1 else table.take(rows)))
    return found


class Colours:
    """One colour for each group, the same in every panel."""

    def __init__(self, table: Frame, names: Sequence[str]) -> None:
        self.names = names
        labels = list(dict.fromkeys(label for label, _ in parts(table, names)))
        self.tints = {label: colour(k, len(labels)) for k, label in enumerate(labels)}

    def split(self, rows: Frame) -> list[tuple[str, str, Frame]]:
        """The label, colour and rows of each group that is drawn."""
        return [
            (label, self.tints[label], own) for label, own in parts(rows, self.names, len(rows)) if label in self.tints
        ]
