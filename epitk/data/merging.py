"""Sums the rows of one group and date, where the reading says so: the cases of a line list, or places and strata."""

from dataclasses import dataclass

import numpy as np

from epitk.data.audit import Audit
from epitk.data.reading.description import ADDITIVE, Reading, Role, time_columns
from epitk.data.reading.words import label_says
from epitk.errors import enumerate_names, log
from epitk.tables.frame import Column, Frame, as_text, cell, concat, missing, pick, sortable
from epitk.tables.groups import count_groups, group_index, index_rows
from epitk.tables.numbers import numbers
from epitk.tables.times import time_axis

# A part drops out of a list when its cases are moved to another. That is likely if they were few, or so slight a share.
_FEW, _SLIGHT = 2, 0.01


@dataclass(frozen=True)
class _Cells:
    """The rows of the result, numbered so that each group's stand together and in time order."""

    of_row: np.ndarray
    first_row: np.ndarray
    group: np.ndarray  # of each cell
    part: np.ndarray  # the finest series of each row

    @staticmethod
    def of(table: Frame, reading: Reading) -> "_Cells":
        cells, firsts = group_index(table, [*reading.groups, *time_columns(table, reading.axis)])
        group = group_index(table, reading.groups)[0][firsts]
        order = np.lexsort((time_axis(table).values[firsts], group))
        part = group_index(table, [*reading.groups, *reading.parts])[0]
        return _Cells(of_row=np.argsort(order)[cells], first_row=firsts[order], group=group[order], part=part)

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.of_row, values, len(self.first_row))


@dataclass(frozen=True)
class _Absences:
    """Each stretch of cells in which a part that was listed before has no row."""

    row_before: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    comes_back: np.ndarray
    successor: np.ndarray  # the first row of a part that begins just as this one ends for good, or -1

    @staticmethod
    def of(cells: _Cells) -> "_Absences":
        # These are by row, part after part and each in time order.
        order = np.lexsort((cells.of_row, cells.part))
        here = cells.of_row[order]
        goes_on = np.r_[np.diff(cells.part[order]) == 0, False]
        begins = np.r_[True, ~goes_on[:-1]]
        group_end = np.searchsorted(cells.group, cells.group[here], side="right")
        stop = np.where(goes_on, np.roll(here, -1), group_end)  # the cell of the part's next row, if it has one
        found = stop > here + 1

        beginner = np.full(len(cells.first_row), -1)  # by cell: the row of a part that begins there
        beginner[here[begins]] = order[begins]
        return _Absences(
            row_before=order[found],
            start=here[found] + 1,
            stop=stop[found],
            comes_back=goes_on[found],
            successor=np.where(goes_on[found], -1, beginner[here[found] + 1]),
        )

    def is_renamed(self, values: np.ndarray, is_total: bool) -> np.ndarray:
        """As when `65 and older` becomes `65+`: the successor goes on from where the part left off."""
        before, after = values[self.row_before], values[self.successor]
        return (self.successor >= 0) & (before > _FEW) & (after >= (before if is_total else before / 2))

    def spread(self, amounts: np.ndarray, size: int) -> np.ndarray:
        """For each cell, the sum of `amounts` over the stretches that cover it."""
        return np.cumsum(np.bincount(self.start, amounts, size + 1) - np.bincount(self.stop, amounts, size + 1))[:size]


def _is_residue(table: Frame, reading: Reading) -> np.ndarray:
    """Rows such as `Unknown`, which are listed only while they hold anyone."""
    residue = np.zeros(len(table), bool)
    for column in (as_text(table[name]) for name in reading.parts):
        residue |= np.array([not label or label_says(label, "unknown") for label in column.labels])[column.codes]
    return residue


def _added(table: Frame, reading: Reading, cells: _Cells, are_parts_known: bool) -> dict[str, Column]:
    """A sum that lacks one of its parts is missing, unless the table leaves out what is zero."""
    absences = _Absences.of(cells) if are_parts_known else None
    size = len(cells.first_row)
    is_real = ~_is_residue(table, reading)[absences.row_before] if absences else np.zeros(0, bool)
    columns: dict[str, Column] = {}
    spoilt = {}  # for each column: how many sums lack a part, and the first absence that matters
    for name in reading.having(*ADDITIVE):
        values = numbers(table, name, counts=True)
        is_total = reading.roles[name] == Role.CUMULATIVE
        sums = cells.sums(values)
        if absences and reading.absent_is_zero and is_total:
            # A part without a row keeps the total that it had.
            carried = np.nan_to_num(values[absences.row_before]) * ~absences.is_renamed(values, is_total)
            sums += absences.spread(carried, size)
        elif absences and not reading.absent_is_zero:
            before = values[absences.row_before]
            if is_total:
                matters = is_real & (before > _FEW) & (before > _SLIGHT * sums[absences.start])
            else:
                matters = is_real & ((before > _FEW) | absences.comes_back)
            matters &= ~absences.is_renamed(values, is_total)
            if (lacking := absences.spread(matters, size) > 0).any():
                sums[lacking] = np.nan
                spoilt[name] = int(lacking.sum()), int(np.argmax(matters))
        columns[name] = sums
    if absences and spoilt:
        count, example = next(iter(spoilt.values()))
        part = ", ".join(cell(table[name], absences.row_before[example]) for name in reading.parts)
        day = cell(table[reading.axis], cells.first_row[absences.start[example]])
        log.warning(
            "%d sums of %s lack a part that was listed before, such as `%s` on %s, and are missing; "
            "if the table leaves out what is zero, pass --absent zero",
            *(count, enumerate_names(spoilt, 4), part, day),
        )
    return columns


def _population(table: Frame, reading: Reading, cells: _Cells, name: str) -> np.ndarray:
    """Each place's people count once, however many strata repeat the figure, and also on days that it has no row."""
    people = numbers(table, name, counts=True)
    is_steady = len(index_rows([cells.part, people], len(table))[1]) == cells.part.max() + 1
    unit = cells.group[cells.of_row] if is_steady else cells.of_row
    once = index_rows([unit, people, *(table[place] for place in reading.having(Role.PLACE))], len(table))[1]
    sums = np.bincount(unit[once], people[once])
    return sums[cells.group] if is_steady else sums


def _where_it_holds(column: Column, cells: _Cells) -> Column | None:
    """A label or rate stays for the groups in which the summed rows share it. None if those are not most of them."""
    values = sortable(column)
    firsts = values[cells.first_row][cells.of_row]
    differs = (values != firsts) & ((values == values) | (firsts == firsts))
    is_broken = np.bincount(cells.group[cells.of_row], differs) > 0
    if is_broken.mean() >= 0.5:
        return None
    return pick(column, np.where(is_broken[cells.group], -1, cells.first_row))


def _without_copies(table: Frame, reading: Reading, audit: Audit) -> Frame:
    """Copies have the same keys and the same counts. Rows without counts must be the same throughout."""
    keys = [name for name in (*reading.groups, *reading.parts, *time_columns(table, reading.axis)) if name in table]
    counts = reading.count_columns(table)
    same, firsts = group_index(table, [*keys, *(reading.having(*ADDITIVE) if counts else table)])
    extra = np.flatnonzero(firsts[same] != np.arange(len(table)))
    for name in counts:
        values = numbers(table, name)[extra]
        audit.note(table, extra, name, values, values, "duplicate rows merged")
    if len(extra):
        log.warning(
            "left out %d rows that repeat others; if each counts different cases, pass --duplicates sum", len(extra)
        )
    return table.take(firsts)


def _summed(table: Frame, reading: Reading, rule: str | None, audit: Audit) -> Frame:
    cells = _Cells.of(table, reading)
    is_unique = len(index_rows([cells.part, cells.of_row], len(table))[1]) == len(table)
    are_parts_known = is_unique and bool(reading.parts) and (reading.kept is None or bool(reading.kept.all()))
    columns = _added(table, reading, cells, are_parts_known)
    columns |= {name: _population(table, reading, cells, name) for name in reading.having(Role.POPULATION)}
    held = {name: _where_it_holds(column, cells) for name, column in table.columns.items() if name not in columns}
    columns |= {name: column for name, column in held.items() if column is not None}
    if dropped := [name for name in table if name not in columns and not missing(table[name]).all()]:
        log.info("left out what does not hold for a sum of rows: %s", enumerate_names(dropped, 6))
    if numeric := [name for name in dropped if reading.roles.get(name) == Role.OTHER]:
        log.warning("%s are left out; --role COLUMN=level has a column summed", enumerate_names(numeric, 6))
    if rule == "sum" and not reading.is_line_list:
        extra = np.flatnonzero(cells.first_row[cells.of_row] != np.arange(len(table)))
        for name in reading.count_columns(table):
            sums = np.asarray(columns[name])[cells.of_row[extra]]
            audit.note(table, extra, name, numbers(table, name)[extra], sums, "duplicate rows merged")
    return Frame({name: columns[name] for name in table if name in columns}, table.source, table.dialect)


def merge_rows(reading: Reading, wanted: np.ndarray, rule: str | None, audit: Audit) -> Frame:
    """Of the `wanted` rows. What is neither summed nor a copy is left for `regularise` to choose from, or to refuse."""
    wanted = wanted if reading.kept is None else wanted & reading.kept
    table = reading.table if wanted.all() else reading.table.take(wanted)
    cell_keys = [name for name in (*reading.groups, *time_columns(table, reading.axis)) if name in table]
    if not reading.is_line_list and count_groups(table, cell_keys) == len(table):
        return table
    if reading.is_line_list or rule == "sum":
        return _summed(table, reading, rule, audit)
    if rule is not None:
        return table
    table = _without_copies(table, reading, audit)
    finest = group_index(table, [*cell_keys, *reading.parts])[0]
    group = group_index(table, reading.groups)[0]
    is_repeated = np.bincount(finest)[finest] > 1
    is_sound = (np.bincount(group, is_repeated) == 0)[group]  # the rows of groups without any such
    if not reading.parts or not is_sound.any():
        return table
    summed = _summed(table.take(is_sound), reading, rule, audit)
    return summed if is_sound.all() else concat([summed, table.take(~is_sound).select(summed)])
