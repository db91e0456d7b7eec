"""Which columns of a table in long form hold its strata. Only the rows say so, since a CSV file has nothing else."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from epitk.tables.frame import Frame, Text, is_date, is_number, sortable, varies
from epitk.tables.groups import GROUP_COLUMNS, REFERENCES, count_groups, group_index
from epitk.tables.numbers import mostly_numbers

_INDEX = ("run", "chain", "draw", "time", "date", *GROUP_COLUMNS, *REFERENCES)
# What lists of events and of the automaton's people say about a row, unless it comes first as a stratum does.
_KINDS_OF_ROW = ("event", "state", "reason", "variable")
_ROW_NUMBERS = re.compile(r"|index|unnamed.*|column_?\d+|__index_level_\d+__", re.IGNORECASE)


def time_column(table: Frame) -> list[str]:
    """`time`, which is the finer, or else `date`, or none."""
    return [name for name in ("time", "date") if name in table][:1]


def columns_before(table: Frame, name: str) -> list[str]:
    names = list(table)
    return names[: names.index(name)]


def possible_strata(example: Frame, groups: Sequence[str]) -> list[str]:
    """The columns of runs that come before `run` or the time, and text wherever it is."""
    if "run" not in example:
        return []
    leading = {name for index in ("run", *time_column(example)) for name in columns_before(example, index)}
    first = columns_before(example, "run")
    found = []
    for name, column in example.columns.items():
        if name in (*_INDEX, *groups) or _ROW_NUMBERS.fullmatch(name) or (name in _KINDS_OF_ROW and name not in first):
            continue
        if name in leading or (isinstance(column, Text) and not mostly_numbers(column)):
            found.append(name)
    return found


def run_strata(portions: Iterable[Frame], groups: Sequence[str], possible: Sequence[str]) -> list[str]:
    """Those of `possible` that differ between the rows of one run at one time. Each portion holds whole runs."""
    found: set[str] = set()
    for rows in portions:
        keys = [*(name for name in groups if name in rows), "run", *time_column(rows)]
        moments = count_groups(rows, keys)
        for name in possible if moments < len(rows) else ():
            numbers_the_rows = moments > 1 and count_groups(rows, [name]) == len(rows)
            if not numbers_the_rows and count_groups(rows, [*keys, name]) > moments:
                found.add(name)
        if len(found) == len(possible):
            break
    return [name for name in possible if name in found]


def data_strata(table: Frame, groups: Sequence[str]) -> list[str]:
    """The columns that leave one row for each time, in data that otherwise have several. None if no columns do."""
    keys = [*(name for name in groups if name in table), *time_column(table)]
    if not time_column(table) or (moments := count_groups(table, keys)) == len(table):
        return []
    most_at_a_time = np.bincount(group_index(table, time_column(table))[0]).max()
    others = [name for name in table if name not in (*_INDEX, *keys) and not is_date(table[name])]
    # A label comes back time after time, unlike a person's name or a count.
    texts = [name for name in others if not is_number(table[name]) and 2 * count_groups(table, [name]) <= len(table)]
    codes = [
        name
        for name in others
        if is_number(table[name]) and count_groups(table, [name]) <= most_at_a_time and varies(table[name])
    ]
    found = [name for name in [*texts, *codes] if count_groups(table, [*keys, name]) > moments]
    if count_groups(table, [*keys, *found]) < len(table):
        return []
    # Values can pass for labels, so the least likely go first: the numbers, from the right.
    for name in found[::-1]:
        rest = [other for other in found if other != name]
        if count_groups(table, [*keys, *rest]) == len(table):
            found = rest
    has_values = any(name not in found and not np.isnan(sortable(table[name])).all() for name in others)
    return [name for name in table if name in found] if has_values else []


def shared_strata(runs: Frame, data: Frame, groups: Sequence[str]) -> list[str]:
    """The data's strata that runs or their summary name too, even if they are all of one stratum."""
    labels = columns_before(runs, "run" if "run" in runs else "variable")
    return [name for name in data_strata(data, groups) if name in labels]
