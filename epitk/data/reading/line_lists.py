"""Tells a line list, with a row for each case, from a table of counts; and finds its weights and its date."""

from collections.abc import Sequence

import numpy as np

from epitk.data.reading.cells import holds_dates, is_whole
from epitk.data.reading.description import ADDITIVE, Findings, Role, Stated, option, role_option
from epitk.data.reading.keys import Columns, chance_repeats, is_part_of_date
from epitk.data.reading.naming import is_count_name
from epitk.data.reading.timing import Timed
from epitk.data.reading.words import MEASURED, PLACE, label_says, says, says_only, words
from epitk.errors import EpitkError, enumerate_names, log
from epitk.tables.dates import looks_like_date
from epitk.tables.frame import Frame, Text, as_text, is_number, missing, sortable
from epitk.tables.groups import count_groups, group_index
from epitk.tables.numbers import numbers

_LIST_LAYOUT = "--layout line-list"


def _known(table: Frame, name: str) -> np.ndarray:
    try:
        values = numbers(table, name, counts=True)
    except EpitkError:
        return np.array([0.5])  # numbers with faults among them are no counts
    return values[~np.isnan(values)]


def _is_personal(name: str) -> bool:
    """An age or a delay, but not the number of cases aged 0 to 4."""
    is_delay = "days" in words(name) and not says(name, "rolling") and len(words(name)) > 1
    is_banded = any(word.isdecimal() for word in words(name))
    return is_delay or (says(name, "person") and not is_banded and not says(name, *MEASURED))


def _is_flag(table: Frame, name: str) -> bool:
    return len(np.unique(values := _known(table, name))) <= 3 and bool((np.abs(values) <= 2).all())


def _could_weigh(table: Frame, name: str) -> bool:
    """Whole numbers that are seldom zero."""
    values = _known(table, name)
    return len(values) >= 0.9 * len(table) and is_whole(values) and (values > 0).mean() >= 0.9


def _is_named_weight(table: Frame, name: str) -> bool:
    if name.casefold() == "weight":  # nobody weighs 1 kg
        return _could_weigh(table, name) and (_known(table, name) == 1).mean() > 0.1
    rest = " ".join(word for word in words(name) if word not in ("of", "de", "di", "number", "no"))
    if not says_only(rest, "tally", "cases", "value", "new") or not _could_weigh(table, name):
        return False
    return len(np.unique(_known(table, name))) < len(table) or len(table) < 5  # a case's own number is no weight


def weights(table: Frame, columns: Columns, stated: Stated) -> list[str]:
    """How many cases each row stands for, then any other numbers of people in it, such as of deaths."""
    if told := stated.having(Role.WEIGHT):
        return told
    numeric = [name for name in columns.numeric if name not in stated.roles]
    found = [name for name in numeric if _is_named_weight(table, name)][:1]
    outcomes = [n for n in numeric if says(n, "tally") and says(n, "outcome") and is_whole(_known(table, n))]
    return found + outcomes if found else []


def _people_evidence(table: Frame, columns: Columns) -> str:
    """What shows that the rows are people, or nothing."""
    for name in columns.identifiers:
        if not holds_dates(table, name) and not is_part_of_date(name) and not says(name, *PLACE):
            if says(name, "code", "cases") or not isinstance(table[name], Text):
                return f"`{name}` identifies each row"
    many_valued = [key for key in columns.keys if is_number(table[key]) and count_groups(table, [key]) > 25]
    personal = (name for name in (*columns.numeric, *many_valued) if _is_personal(name))
    return next((f"`{name}` is such as a person has" for name in personal), "")


def why_line_list(table: Frame, axis: str, columns: Columns, stated: Stated, findings: Findings) -> str | None:
    """The evidence that the rows are cases, or None for a table of counts."""
    if stated.layout or stated.having(*ADDITIVE, Role.RATE, Role.WEIGHT):
        return "stated" if stated.layout == "line-list" or stated.having(Role.WEIGHT) else None
    weighed = weights(table, columns, stated)
    numeric = [n for n in columns.numeric if n in weighed or not (_is_personal(n) or says(n, "population"))]
    numeric = [name for name in numeric if not missing(table[name]).all()]
    if not numeric:
        times = np.unique(sortable(table[axis]))
        if (
            len(times) == len(table) > 7
            and len(np.unique(np.diff(times))) == 1
            and not _people_evidence(table, columns)
        ):
            findings.refuse(
                f"{table.source} has one row for each {axis} and no column of numbers; "
                f"if each row is a case, pass {_LIST_LAYOUT}"
            )
        return "no column holds counts"
    named = [name for name in numeric if says(name, *MEASURED) or is_count_name(name)]
    people = _people_evidence(table, columns)
    repeating = columns.repeats > len(table) / 10
    if named and stated.duplicates:
        return None
    if not repeating:
        is_tabulated = chance_repeats(table, axis, columns.keys) > 3 + 10 * columns.repeats
        if is_tabulated or not all(_is_flag(table, name) for name in named):
            return None
        if people or columns.repeats < 3:
            return people or None
    repeats = f"{columns.repeats:,} of {len(table):,} rows repeat a date and its labels"
    per_cell = np.bincount(group_index(table, [axis, *columns.keys])[0])
    is_even = (per_cell == per_cell[0]).all() and len(per_cell) > 2
    if weighed:
        is_mostly_one = (_known(table, weighed[0]) == 1).mean() > 0.3 and columns.repeats >= 3
        is_personal = any(map(_is_personal, columns.numeric))
        return f"{repeats}; `{weighed[0]}` weighs them" if (is_personal or is_mostly_one) and not is_even else None
    counts = [name for name in numeric if is_whole(_known(table, name)) and not _is_flag(table, name)]
    if people:
        return None if is_even and set(counts) & set(named) else f"{repeats}; {people}"
    if any(not _is_flag(table, name) for name in named):
        return None
    if counts and is_even:
        findings.refuse(
            f"{table.source}: every date has {per_cell[0]} rows that no label tells apart; if each row is a case, pass "
            f"{_LIST_LAYOUT}; if `{counts[0]}` counts cases that add up, {option('--new', counts[0])} --duplicates sum"
        )
    return repeats


def warn_of_weights(table: Frame, columns: Columns, stated: Stated) -> None:
    """A column that nothing explains may be what the rows count."""
    if stated.layout is not None:
        return
    for name in columns.numeric:
        if name not in stated.roles and not _is_personal(name) and _could_weigh(table, name):
            if len(np.unique(values := _known(table, name))) > 1 and (values.min() <= 2 or says(name, *MEASURED)):
                log.warning(
                    "counted each row as one case (%s); if `%s` says how many it stands for, pass %s",
                    *(_LIST_LAYOUT, name, role_option(name, Role.WEIGHT)),
                )
                return


def warn_of_repeated_cases(table: Frame) -> None:
    for name in table:
        parts = words(name)
        if "id" in parts and set(parts) <= {"id", "case", "patient", "person", "de", "caso"}:
            known = table.take(~missing(table[name]))
            if 0.2 * len(known) < (cases := count_groups(known, [name])) < len(known):
                log.warning("`%s` names %d cases in %d rows, and each row is counted", name, cases, len(known))


def warn_of_non_cases(table: Frame, labels: Sequence[str], stated: Stated) -> None:
    for name in labels:
        column = table[name]
        if isinstance(column, Text) and name not in (*stated.only, *stated.by) and len(column.labels) <= 12:
            column = column.compact()
            dropped = [k for k, label in enumerate(column.labels) if label_says(label, "not_a_case")]
            others = [label for k, label in enumerate(column.labels) if k not in dropped]
            if dropped and others:
                log.warning(
                    "counted %d rows whose `%s` is %s; to leave them out, pass %s",
                    np.isin(column.codes, dropped).sum(),
                    name,
                    enumerate_names(column.labels[k] for k in dropped),
                    " ".join(option("--only", f"{name}={label}") for label in others),
                )


def _dated_rows(table: Frame, name: str) -> int:
    column = as_text(table[name])
    return int(np.array([looks_like_date(label) for label in column.labels])[column.codes].sum())


def check_dates(timed: Timed, findings: Findings) -> None:
    """Says how complete each date is. The choice is the user's where ours would lose most of the cases."""
    if not timed.rivals:
        return
    rows = len(timed.table)
    known = {timed.source: int((~missing(timed.table[timed.axis])).sum())}
    known |= {name: _dated_rows(timed.table, name) for name in timed.rivals}
    shares = ", ".join(f"`{name}` for {count:,}" for name, count in known.items())
    fullest = max(known, key=lambda name: known[name])
    for name in timed.rivals:
        findings.column(name, Role.OTHER, f"another date, known for {known[name]:,} of {rows:,} rows", "")
    if 2 * known[timed.source] < known[fullest]:
        findings.refuse(
            f"{timed.table.source}: counting by `{timed.source}` would leave out most of the {rows:,} cases; "
            f"a date is known by {shares}; choose one, such as {option('--date-column', fullest)}"
        )
    else:
        log.warning(
            "counted the %s cases by `%s`; a date is known by %s; --date-column NAME chooses",
            f"{rows:,}",
            timed.source,
            shares,
        )
