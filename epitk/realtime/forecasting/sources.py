"""Reading the table of `epi-forecast`."""

from collections.abc import Sequence

import numpy as np

from epitk.data.reading.description import PERIOD_START
from epitk.errors import EpitkError, UsageError, log
from epitk.realtime.forecasting.known import Place, Plain, Revised, Source
from epitk.realtime.nowcasting.reports import read_reports
from epitk.reproduction.case_column import USUAL, case_column
from epitk.summary.target_data import read_observations
from epitk.tables.frame import Frame, is_number, varies
from epitk.tables.groups import Group, group_columns, split_groups
from epitk.tables.numbers import numbers
from epitk.tables.read import TableLike, read_frame
from epitk.tables.times import in_time_order, time_axis

# These groups are other views of the same places, so they must not learn from each other.
_APART = ("window", "scenario")
_CASES = ("new_confirmed", "new_cases", "cases")


def _leader(table: Frame, column: str, told: str | None) -> str | None:
    """Cases come before admissions and deaths."""
    if told is not None:
        return None if told == "none" else told
    found = next((name for name in _CASES if name in table and is_number(table[name])), None)
    if found is None or column in _CASES:
        return None
    log.info("`%s` may run ahead of `%s`, and is used too; --leader none leaves it out", found, column)
    return found


def _plain(table: Frame, groups: Sequence[str], column: str, leader: str | None) -> Plain:
    names = column, leader, "population" if "population" in table else None
    places = []
    for group in split_groups(table, groups):
        rows, axis = in_time_order(group.rows)
        values = [numbers(rows, name, counts=True) if name else np.full(len(rows), np.nan) for name in names]
        if (is_infinite := np.isinf(values).any(axis=0)).any():
            raise EpitkError(f"{group.prefix}a value at {axis.show(axis.values[is_infinite][0])} is infinite")
        places.append(Place(Group(groups, rows.take([0])), axis.values, *values))
    places.sort(key=lambda place: place.group.label)  # for the order of first rows may depend on later ones
    return Plain(places, time_axis(table).dated)


def _from_a_hub(table: Frame, column: str | None) -> tuple[Frame, str | None]:
    """A hub's target data name what they count in a column of their own."""
    observations = read_observations(table)
    if not observations.targets:
        return observations.table, column or observations.value_column
    if column is None and len(observations.targets) > 1:
        raise EpitkError(f"name the target with --column; there are {', '.join(observations.targets)}")
    column = column or observations.targets[0]
    return observations.rows_of(column), column


def read_sources(
    table: TableLike, column: str | None, leader: str | None, by: str | Sequence[str]
) -> tuple[str, list[Source]]:
    """The name of the counts, and each set of places that is forecast together."""
    frame = read_frame(table).adopt(filter(None, [column, leader, "as_of", "report_date", *USUAL]))
    if "run" in frame and varies(frame["run"]):
        raise EpitkError(
            f"{frame.source} holds runs, and a forecast needs counts; for late reports, give it the reports"
        )
    if "target_end_date" in frame or ("target" in frame and "observation" in frame):
        frame, column = _from_a_hub(frame, column)
    if PERIOD_START in frame:
        raise EpitkError(
            "the rows differ in length, and a forecast needs them by day or by week; see epi-clean --period"
        )
    groups = group_columns(frame, by)
    parts = [part.rows for part in split_groups(frame, [name for name in _APART if name in frame])]
    if "as_of" in frame or "report_date" in frame or "delay" in frame:
        if leader not in (None, "none"):
            raise UsageError("--leader goes with plain counts, and not with vintages")
        reports = [read_reports(part, count=column, by=by) for part in parts]
        return reports[0].name, [Revised(own) for own in reports]
    column = case_column(frame, column, groups, None)
    if "date" not in frame:
        log.info("taking `time` as days")
    leader = _leader(frame, column, leader)
    return column, [_plain(part, groups, column, leader) for part in parts]
