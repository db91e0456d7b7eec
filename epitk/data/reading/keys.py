"""Sorts the columns into labels and numbers, and finds the fewest labels that make a row unique."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epitk.data.reading.cells import holds_dates, holds_numbers, in_range_of_dates, is_total_label, is_whole
from epitk.data.reading.description import ADDITIVE, PERIOD_START, Role, Stated, time_columns
from epitk.data.reading.places import usual_places
from epitk.data.reading.words import COUNTED, MEASURED, PLACE, says, says_only, words
from epitk.tables.dates import looks_like_date
from epitk.tables.frame import Frame, Text, cell, cell_text, plain_name, sortable, varies
from epitk.tables.groups import count_groups, group_columns, group_index
from epitk.tables.numbers import numbers

_ROW_NUMBER = re.compile(r"column_\d+|unnamed:?_\d+|case_?(no|nr|number)")
_ONE_ROW = re.compile(r"case|caso|cas|fall|patient|record|row|index|obs")
_NO_LABEL = ("POINT", "POLYGON", "MULTIPOLYGON", "http")


@dataclass(frozen=True)
class Columns:
    """All but those of the time."""

    keys: list[str]  # with the date, these make a row as unique as any labels can
    labels: list[str]  # the other labels
    identifiers: list[str]  # labels that hardly any two rows share
    unfit: list[str]  # those, and shapes and addresses: none of them is a key
    numeric: list[str]
    repeats: int  # how many rows have the same date and keys as an earlier one


def is_part_of_date(name: str) -> bool:
    parts = [word for word in words(name) if word not in ("epi", "iso", "of", "number", "no", "num", "nr")]
    return says_only(" ".join(parts), "day", "week", "month", "year")


def chance_repeats(table: Frame, axis: str, keys: Sequence[str]) -> float:
    """How many pairs of rows would share a date and keys, at least, if each row were a case that fell by chance."""
    times = np.unique(sortable(table[axis]).astype(float))
    slots = np.ptp(times) / np.diff(times).min() + 1 if len(times) > 1 else 1
    shares = np.bincount(group_index(table, keys)[0]) / len(table)
    return float(len(table) * (len(table) - 1) / 2 / slots * (shares**2).sum())


def _are_labels(name: str, column: Text) -> bool:
    """1, 2, 3 and Total are labels. `11 (+4)` under the name of a count is a number with a fault."""
    labels = [label for label in column.labels[:200] if label]
    if holds_numbers(column):
        return any(label[0].isalpha() and is_total_label(label) for label in labels)
    is_count = says(name, *COUNTED, "tally", "value") and not says(name, "code", "stratum", "date", *PLACE)
    return not (is_count and 2 * sum(label[0].isdigit() for label in labels) > len(labels))


def _is_row_number_or_date(name: str, values: np.ndarray) -> bool:
    """1, 2, 3 under such a name as `case`, or 20200325 under any."""
    if _ONE_ROW.fullmatch(plain_name(name)) and len(np.unique(values)) == len(values) > 5:
        return bool(np.ptp(values) < 2 * len(values) and (np.diff(np.sort(values)) == 1).mean() > 0.8)
    could_be_dates = in_range_of_dates(values) and varies(values) and not says(name, *MEASURED)
    return could_be_dates and all(looks_like_date(cell_text(value)) for value in np.unique(values)[:50])


def _is_label(table: Frame, name: str, stated: Stated) -> bool:
    column = table[name]
    if stated.roles.get(name) in (*ADDITIVE, Role.RATE, Role.POPULATION, Role.WEIGHT):
        return False
    if name in (*stated.roles, *stated.totals) or is_part_of_date(name) or holds_dates(table, name):
        return True
    if says(name, "code") and not says(name, "cumulative", "new", "total", "tally"):
        return True
    if isinstance(column, Text):
        return _are_labels(name, column)
    is_numbering = _ROW_NUMBER.fullmatch(plain_name(name)) or _is_row_number_or_date(name, column.astype(float))
    return not holds_numbers(column) or bool(is_numbering)


def _is_identifier(table: Frame, name: str, axis: str) -> bool:
    """Places are nearly as many as rows only where dates are few."""
    count = count_groups(table, [name])
    return 2 * count > len(table) and count > 1.5 * np.bincount(group_index(table, [axis])[0]).max()


def _numbered_key(table: Frame, axis: str, keys: list[str], numeric: list[str], stated: Stated) -> str | None:
    """A column of numbers that labels rows, as 1 and 2 do the sexes. Its values recur from date to date."""
    rows, dates = len(table), count_groups(table, [axis])
    told_apart = count_groups(table, [axis, *keys])
    filled = told_apart / (count_groups(table, keys) * dates)  # of the grid of series and dates
    candidates = [n for n in numeric if n not in stated.roles and not says(n, *MEASURED, "population")]
    for name in sorted(candidates, key=lambda name: not says(name, "stratum", *PLACE)):
        if not isinstance(table[name], Text) and not is_whole(numbers(table, name)):
            continue
        now_apart = count_groups(table, [axis, *keys, name])
        if now_apart - told_apart < 0.3 * min(rows - told_apart, told_apart):
            continue
        is_grid = dates > 2 and now_apart / (count_groups(table, [*keys, name]) * dates) > 0.7 * filled
        is_tabulated = now_apart == rows and chance_repeats(table, axis, [*keys, name]) > 5
        is_named = says(name, "stratum", *PLACE) and count_groups(table, [name]) < 0.5 * rows
        if len(numeric) > 1 and (is_grid or is_tabulated or is_named):
            return name
    return None


def _fewest(table: Frame, axis: str, fixed: list[str], keys: list[str]) -> list[str]:
    """Of two columns that tell the same, the one with the more telling name stays."""
    full = count_groups(table, [axis, *fixed, *keys])

    def worth(name: str) -> tuple[int, ...]:
        is_code = says(name, "code") or is_part_of_date(name)
        return not is_code, says(name, "stratum", *PLACE), isinstance(table[name], Text), -list(table).index(name)

    for name in sorted(keys, key=worth):
        rest = [other for other in keys if other != name]
        if count_groups(table, [axis, *fixed, *rest]) == full:
            keys = rest
    return keys


def sort_columns(table: Frame, axis: str, stated: Stated) -> Columns:
    place = [stated.place] if stated.place else usual_places(table, stated)[:1]
    fixed = [*group_columns(table, stated.by), *place, *stated.having(Role.STRATUM, Role.INDICATOR)]
    fixed = [name for name in dict.fromkeys(fixed) if name in table]
    timing = time_columns(table, axis)
    others = [name for name in table if name not in (*timing, *fixed)]
    usual = usual_places(table, stated)
    labels = [name for name in others if name in usual or _is_label(table, name, stated)]
    numeric = [name for name in others if name not in labels]
    identifiers = [name for name in labels if _is_identifier(table, name, axis)]
    shapes = [name for name in labels if isinstance(table[name], Text) and cell(table[name], 0).startswith(_NO_LABEL)]
    keys: list[str] = []
    if PERIOD_START in table:  # a year and its December end on one day, and are no repeats
        table = table.assign({axis: group_index(table, timing)[0]})
    if count_groups(table, [axis, *fixed]) < len(table):
        barred = [*identifiers, *shapes, *stated.having(Role.CODE, Role.OTHER)]
        keys = [name for name in labels if name not in barred and varies(table[name])]
        while count_groups(table, [axis, *fixed, *keys]) < len(table):
            if (found := _numbered_key(table, axis, [*fixed, *keys], numeric, stated)) is None:
                break
            keys.append(found)
            labels.append(found)
            numeric.remove(found)
        keys = _fewest(table, axis, fixed, keys)
    in_order = [name for name in table if name in (*fixed, *keys)]
    repeats = len(table) - count_groups(table, [axis, *in_order])
    return Columns(
        keys=in_order,
        labels=[name for name in labels if name not in keys],
        identifiers=identifiers,
        unfit=[*identifiers, *shapes],
        numeric=numeric,
        repeats=repeats,
    )


def parents(table: Frame, columns: Columns, key: str) -> list[str]:
    """The labels that sort a key's values into a few sets, as regions do districts."""
    count = count_groups(table, [key])
    earlier = [name for name in list(table)[: list(table).index(key)] if name in columns.labels]
    texts = (name for name in earlier if isinstance(table[name], Text) and name not in columns.identifiers)
    return [name for name in texts if 1 < count_groups(table, [name]) < count == count_groups(table, [name, key])][-2:]


def copies(table: Frame, axis: str, columns: Columns, stated: Stated) -> tuple[str, np.ndarray] | None:
    """A key that only lists the same numbers twice, as for a town that is also a county, and the rows to keep."""
    given = [*group_columns(table, stated.by), stated.place, *stated.having(Role.STRATUM, Role.INDICATOR)]
    if len(columns.keys) < 2 or not columns.numeric or stated.duplicates:
        return None
    for name in columns.keys:
        if name in given or says(name, "stratum") or (says(name, *PLACE) and not says(name, "area_kind")):
            continue
        cells, firsts = group_index(table, [axis, *(key for key in columns.keys if key != name)])
        later = firsts[cells] != np.arange(len(table))
        values = np.nan_to_num([numbers(table, measure, counts=True) for measure in columns.numeric])
        if (values == values[:, firsts[cells]]).all() and len(np.unique(values[:, later])) > 2:
            return name, ~later
    return None


def without_key(columns: Columns, name: str) -> Columns:
    return replace(columns, keys=[key for key in columns.keys if key != name], labels=[*columns.labels, name])
