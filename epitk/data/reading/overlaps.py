"""Parts that count the same people twice, and so must not be added: subtotals, two breakdowns in one column, ages."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epitk.data.reading.cells import is_total_label
from epitk.data.reading.words import age_band
from epitk.tables.frame import Frame, Text, as_text
from epitk.tables.groups import group_index, group_rows
from epitk.tables.numbers import numbers

_MOST_GROUPS, _MOST_LABELS, _MOST_CELLS = 60, 80, 400


@dataclass(frozen=True)
class Overlap:
    equation: str  # such as `North = A + B`
    spare: list[str]  # the labels without which each person is counted once


def overlapping_ages(column: Text) -> tuple[str, str] | None:
    """Two labels such as 60+ and 80+. Bands such as 0-10 and 10-20 only meet, and one band may have two names."""
    bands = sorted((band, label) for label in column.compact().labels if (band := age_band(label)))
    bands = [(band, label) for band, label in bands if band[0] <= band[1] and not is_total_label(label)]
    for (first, name), (second, other) in itertools.pairwise(bands):
        if first != second and second[0] < first[1]:
            return name, other
    return None


def _equations(values: np.ndarray, labels: Sequence[str]) -> Overlap | None:
    """`values` has a column for each label. From the smallest, each is asked whether those before it add up to it."""
    is_varied = np.array([len(np.unique(column)) >= 5 for column in values.T])
    free: list[int] = []  # the labels that are no sum of others
    spare: list[int] = []
    equation = ""
    for own in np.argsort(values.sum(axis=0), kind="stable").tolist():
        factors = np.linalg.lstsq(values[:, free], values[:, own])[0].round() if free else np.zeros(0)
        added, taken = ([k for k, factor in zip(free, factors, strict=True) if factor == sign] for sign in (1, -1))
        is_sum = (values[:, added].sum(axis=1) - values[:, taken].sum(axis=1) == values[:, own]).all()
        if is_sum and is_varied[own] and is_varied[added].sum() >= 2:
            sides = (" + ".join(labels[k] for k in side) for side in ([own, *taken], added))
            spare += [own, *taken]
            equation = equation or " = ".join(sides)
        else:
            free.append(own)
    # Made-up columns on straight lines satisfy such equations by themselves.
    is_telling = np.linalg.matrix_rank(values) >= 3
    return Overlap(equation, [labels[k] for k in spare]) if spare and is_telling else None


def overlapping_parts(
    table: Frame, groups: Sequence[str], cell: Sequence[str], key: str, measure: str
) -> Overlap | None:
    """Within each group, over the rows that differ only in `key` and have the same labels in `cell`."""
    found = []
    for rows in group_rows(table, groups)[:_MOST_GROUPS]:
        own = table.take(rows)
        column, cells = as_text(own[key]).compact(), group_index(own, cell)[0]
        if 4 <= len(column.labels) <= min(_MOST_LABELS, cells.max() - 2):
            values = np.zeros((cells.max() + 1, len(column.labels)))
            values[cells, column.codes] = np.nan_to_num(numbers(own, measure, counts=True))
            if overlap := _equations(values[-_MOST_CELLS:], column.labels):
                found.append(overlap)
    return Overlap(found[0].equation, [label for overlap in found for label in overlap.spare]) if found else None


def has_unlabelled_total(table: Frame, cell: Sequence[str], measure: str) -> bool:
    """Whether, of the rows of each cell, the largest is the sum of two or more others."""
    cells, values = group_index(table, cell)[0], np.nan_to_num(numbers(table, measure, counts=True))
    most = np.zeros(cells.max() + 1)
    np.maximum.at(most, cells, values)
    telling = (np.bincount(cells, values > 0) >= 3) & (most > 3)
    return telling.sum() >= 4 and (2 * most == np.bincount(cells, values))[telling].mean() >= 0.9
