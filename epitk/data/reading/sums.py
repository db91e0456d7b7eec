"""Whether rows may be summed: only if that was asked or is the convention, and never so as to count anyone twice."""

from collections.abc import Sequence
from dataclasses import dataclass

from epitk.data.reading import overlaps, places
from epitk.data.reading.cells import holds_dates
from epitk.data.reading.description import Findings, Stated, option
from epitk.data.reading.totals import NO_TOTAL, Total
from epitk.data.reading.words import says
from epitk.errors import enumerate_names, log
from epitk.tables.frame import Frame, as_text
from epitk.tables.groups import count_groups


@dataclass(frozen=True)
class Sum:
    """The rows that count. Those that share a time and a group would be added up."""

    table: Frame
    timing: Sequence[str]
    groups: Sequence[str]
    parts: Sequence[str]
    totals: Sequence[Total]
    measure: str | None  # a column that adds up

    @property
    def cell(self) -> list[str]:
        return [*self.timing, *self.groups]


def _labels(table: Frame, name: str) -> Sequence[str]:
    return as_text(table[name]).compact().labels


def _unasked(table: Frame, axis: str, names: Sequence[str], stated: Stated) -> str:
    listed = (
        f"`{name}` ({enumerate_names((label or 'empty' for label in _labels(table, name)), 4)})" for name in names
    )
    by = option("--by", ",".join([*stated.by, *names]))
    if any(says(name, "vintage") for name in names):
        advice = f"--duplicates last takes the latest of each, and {by} keeps them apart"
    elif len(names) == 1 and places.is_place(table, names[0], stated):
        advice = f"{option('--place-column', names[0])} keeps them apart, and --duplicates sum adds them"
    else:
        advice = f"--duplicates sum adds them, and {by} keeps them apart"
        if len(names) > 1 and not stated.layout:
            advice += "; if each row is one case, pass --layout line-list"
    return f"{table.source} has rows of one {axis} that differ in {' and '.join(listed)}; {advice}"


def _counted_twice(rows: Sum, name: str, stated: Stated) -> str | None:
    """Why the rows that differ in `name` cannot be added as they are."""
    table, no_total = rows.table, option("--total", f"{name}={NO_TOTAL}")
    if name in stated.totals or holds_dates(table, name):
        return None
    total = next((total for total in rows.totals if total.columns == (name,) and not total.is_sure), None)
    if total:
        to_add = no_total if stated.duplicates else f"{no_total} --duplicates sum"
        return (
            f"`{total.label}` in `{name}` may be a total ({total.evidence}); if it is, pass "
            f"{option('--total', f'{name}={total.label}')}, and if it is a part like the others, {to_add}"
        )
    could_be_age = not places.is_place(table, name, stated) and not says(name, "week", "month", "year")
    if could_be_age and (both := overlaps.overlapping_ages(as_text(table[name]))):
        return (
            f"`{both[0]}` and `{both[1]}` in `{name}` overlap, so they cannot be added; keep them apart with "
            f"{option('--by', name)}, or choose some with --only COLUMN=LABEL for each"
        )
    cell = [*rows.timing, *(part for part in rows.parts if part != name)]
    if rows.measure and (overlap := overlaps.overlapping_parts(table, rows.groups, cell, name, rows.measure)):
        rest = (option("--only", f"{name}={label}") for label in _labels(table, name) if label not in overlap.spare)
        return (
            f"in `{name}`, {overlap.equation} throughout, so a sum would count people twice; keep them apart with "
            f"{option('--by', name)}, or count each once with {' '.join(rest)}"
        )
    return None


def check_sum(rows: Sum, stated: Stated, findings: Findings) -> None:
    table = rows.table
    cells = count_groups(table, rows.cell)
    if cells == len(table) or stated.duplicates in ("first", "last", "max"):
        return
    names = [name for name in rows.parts if count_groups(table, [*rows.cell, name]) > cells]
    for reason in filter(None, (_counted_twice(rows, name, stated) for name in names)):
        findings.refuse(f"{table.source}: {reason}")
    if stated.duplicates and rows.measure and not stated.totals:
        if overlaps.has_unlabelled_total(table, rows.cell, rows.measure):
            findings.refuse(
                f"{table.source}: on each {rows.timing[0]}, one row is the sum of the others, so adding them would "
                "count people twice; --duplicates max takes that row"
            )
    if stated.duplicates or not names:
        return
    usual = places.usual_places(table, stated)
    finer = [name for name in names if name in usual or (stated.place and places.is_place(table, name, stated))]
    totalled = [name for name in names if any(t.columns == (name,) and t.is_sure and not t.within for t in rows.totals)]
    if unasked := [name for name in names if name not in (*finer, *totalled)]:
        findings.refuse(_unasked(table, rows.timing[0], unasked, stated))
    elif totalled:
        log.warning("where the total over %s has no row, its parts are summed", enumerate_names(totalled))
    elif not findings.refusals:
        tell = log.info if stated.place else log.warning
        apart = option("--place-column", finer[-1])
        tell("summed the rows that differ in %s; %s keeps them apart", enumerate_names(finer), apart)
