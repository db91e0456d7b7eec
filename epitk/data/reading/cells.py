"""What a column's cells are, before anything is asked of their meaning: dates, numbers, labels or nothing."""

import re

import numpy as np

from epitk.data.reading.words import MEASURED, PLACE, age_band, label_says, says, words
from epitk.errors import enumerate_names, log
from epitk.tables.dates import looks_like_date
from epitk.tables.frame import Column, Frame, Text, as_text, is_date, is_number, missing
from epitk.tables.groups import GROUP_COLUMNS
from epitk.tables.numbers import MISSING, mostly_numbers

# What agencies put for a number that does not apply, or that is too small to publish.
_WITHHELD = re.compile(r"x|\*+|n\.?[dr]\.?|n/d|s/d|k\. ?a\.|[<≤] ?\d+|suppressed|\?+|…|\.\.\.", re.IGNORECASE)
_PLAIN_TOTAL = re.compile(r"(grand )?totals?:?|sum|gesamt|summe", re.IGNORECASE)
_PADDED = re.compile(r"0\d+")


def is_plain_total(label: str) -> bool:
    """The word that a spreadsheet puts on its last row or column."""
    return bool(_PLAIN_TOTAL.fullmatch(label))


def is_total_label(label: str) -> bool:
    """Such as `Total`, `all ages`, `Both sexes` or `00+`, but not `All other` or `Distrito Nacional`."""
    if age_band(label) == (0, np.inf):
        return True
    first, *rest = words(label) or [""]
    return label_says(first, "total") and all(
        label_says(word, "total") or says(word.removesuffix("es"), "stratum") or says(word, "stratum", *PLACE)
        for word in rest
    )


def rows_where(column: Text, chosen: list[bool]) -> np.ndarray:
    """`chosen` has an entry for each label."""
    return np.array(chosen, bool)[column.codes]


def holds_dates(table: Frame, name: str) -> bool:
    """Numbers such as 20200325 or 43915 are dates only under a name that says so."""
    column = table[name]
    named = says(name, "date", "day", "week") and not (says(name, *MEASURED) and not says(name, "date"))
    if is_date(column) or (is_number(column) and not named):
        return is_date(column)
    sample = column if isinstance(column, Text) else as_text(column[~missing(column)][:200])
    labels = [label for label in sample.labels[:200] if label.casefold() not in MISSING]
    return 2 * sum(map(looks_like_date, labels)) > len(labels) and (named or not mostly_numbers(Text.of(labels)))


def holds_numbers(column: Column) -> bool:
    """Also numbers with faults among them, which are named when they are used. Codes such as 01 are none."""
    if not isinstance(column, Text):
        return is_number(column) and column.dtype.kind != "b"
    sample = Text(column.codes, column.labels[:2000])
    return mostly_numbers(sample) and not any(map(_PADDED.fullmatch, sample.labels))


def is_whole(values: np.ndarray) -> bool:
    known = values[~np.isnan(values)]
    return bool((known == np.floor(known)).all())


def in_range_of_dates(values: np.ndarray) -> bool:
    """Whether all are such as 20200325, from the year 1900 to 2099."""
    return bool((np.abs(values - 20_000_000) < 1e6).all())


def _missing_code(column: np.ndarray) -> float | None:
    """-99 or the like, if it is the only negative number."""
    if column.dtype.kind not in "if" or not len(column) or (lowest := np.fmin.reduce(column)) not in (-99, -999, -9999):
        return None
    return float(lowest) if (column[column < 0] == lowest).all() else None


def without_placeholders(table: Frame) -> Frame:
    """`X`, `<5` or -99 among numbers, or all down a column, is a missing value."""
    emptied: dict[str, Column] = {}
    examples: list[str] = []
    has_area_kind = any(says(name, "area_kind") and says(name, *PLACE) for name in table)
    for name, column in table.columns.items():
        if isinstance(column, np.ndarray) and (code := _missing_code(column)) and not says(name, "change", "code"):
            log.warning("%g in `%s` is taken as a code for missing", code, name)
            emptied[name] = np.where(column == code, np.nan, column)
        if not isinstance(column, Text) or name in GROUP_COLUMNS or len(column.labels) > 50_000:
            continue
        withheld = [label for label in column.labels if _WITHHELD.fullmatch(label)]
        rest = [label for label in column.labels if label not in withheld] if withheld else []
        # A place may be called X or NR, but not where the table says that its rows are of another kind of area.
        is_name = any(label[0] in "nN<≤" for label in withheld) or (says(name, *PLACE) and not has_area_kind)
        if withheld and not any(rest) and not is_name:
            emptied[name] = np.full(len(table), np.nan)
        elif any(rest) and mostly_numbers(Text.of(rest)) and not _is_label_name(name):
            emptied[name] = column.relabel("" if label in withheld else label for label in column.labels)
            examples += withheld
    if examples:
        log.warning(
            "cells such as `%s` hide their number, and are missing, in %s",
            examples[0],
            enumerate_names((name for name, column in emptied.items() if isinstance(column, Text)), 4),
        )
    return table.assign(emptied)


def _is_label_name(name: str) -> bool:
    """An age of `<1` is no withheld number."""
    return says(name, "stratum") and not says(name, *MEASURED) and not any(map(str.isdigit, words(name)))
