"""What becomes of each key: it is the location or another group, its total rows stand for it, or it is summed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epitk.data.reading import places
from epitk.data.reading.cells import holds_dates, is_plain_total, rows_where
from epitk.data.reading.description import Findings, Role, Stated, option, time_columns
from epitk.data.reading.keys import Columns, is_part_of_date, parents
from epitk.data.reading.sums import Sum, check_sum
from epitk.data.reading.totals import BETWEEN, EXACT, Total, find_totals, outside_totals
from epitk.data.reading.words import says
from epitk.errors import log
from epitk.tables.frame import Frame, Text, as_text
from epitk.tables.groups import count_groups, group_columns
from epitk.tables.numbers import mostly_numbers


@dataclass(frozen=True)
class Grouping:
    table: Frame  # with its `location`
    groups: list[str]  # these three are as in `Reading`
    parts: list[str]
    kept: np.ndarray


def _is_stratum(name: str, stated: Stated) -> bool:
    return stated.roles[name] != Role.PLACE if name in stated.roles else says(name, "stratum")


def _lone_key(table: Frame, axis: str, columns: Columns, stated: Stated) -> str | None:
    """The one column of text that tells the series apart, or else the one whose name is not a stratum's."""
    groups, labels = group_columns(table, stated.by), [*columns.keys, *columns.labels]
    texts = [name for name in table if name in labels and name not in groups and isinstance(table[name], Text)]
    texts = [name for name in texts if name not in columns.unfit and not holds_dates(table, name)]
    texts = [name for name in texts if stated.roles.get(name, Role.PLACE) == Role.PLACE]
    if columns.repeats == 0 and count_groups(table, [axis, *groups]) < len(table):
        for name in sorted(texts, key=lambda name: mostly_numbers(as_text(table[name]))):
            if count_groups(table, [axis, *groups, name]) == len(table):
                return name
    unnamed = [name for name in texts if name in columns.keys and not _is_stratum(name, stated)]
    return unnamed[0] if len(unnamed) == 1 else None


def _location(table: Frame, axis: str, columns: Columns, totals: Sequence[Total], stated: Stated) -> str | None:
    """A stratum serves as the location only if there is nothing else to do with it."""
    chosen = places.choose_location(table, columns.keys, [n for n in columns.labels if n not in columns.unfit], stated)
    if stated.place or places.usual_places(table, stated) or not (lone := _lone_key(table, axis, columns, stated)):
        return chosen
    if _is_stratum(lone, stated) and not places.is_place(table, lone, stated):
        if stated.duplicates == "sum" or any(total.columns == (lone,) and total.is_sure for total in totals):
            return chosen
        log.warning("each `%s` is a series of its own, as its location; --duplicates sum adds them", lone)
    return lone


def _plain_total_rows(table: Frame, location: str | None, stated: Stated, findings: Findings) -> np.ndarray:
    """`Total` is no place."""
    if location is not None and location not in stated.totals:
        labels = as_text(table[location])
        if (rows := rows_where(labels, list(map(is_plain_total, labels.labels)))).any() and not rows.all():
            label = labels[rows].tolist()[0]
            log.info("left out the rows of `%s`; %s gives them alone", label, option("--only", f"{location}={label}"))
            findings.table("total", f"`{label}`: named as a total, and left out", "", location)
            return rows
    return np.zeros(len(table), bool)


def _tell_of_totals(totals: Sequence[Total], kept_apart: Sequence[str], findings: Findings) -> None:
    for total in totals:
        over = " and ".join(f"`{name}`" for name in total.columns)
        can_be_stated = total.is_sure and len(total.columns) == 1 and not total.within
        pin = option("--total", f"{total.columns[0]}={total.label}") if can_be_stated else ""
        findings.table("total", f"`{total.label}`: {total.evidence}", pin, ", ".join(total.columns))
        if not total.is_sure:
            continue
        if set(total.columns).isdisjoint(kept_apart):
            tell = log.info if total.evidence.startswith((EXACT, "stated", BETWEEN)) else log.warning
            by = option("--by", ",".join(total.columns))
            tell(
                "took the rows of `%s` as the total over %s (%s); %s keeps the parts",
                total.label,
                over,
                total.evidence,
                by,
            )
        elif total.evidence != "stated":
            log.warning(
                "`%s` in %s is a total (%s), so never add it to the others", total.label or "all", over, total.evidence
            )


def _describe_labels(table: Frame, columns: Columns, location: str | None, stated: Stated, findings: Findings) -> None:
    for name in (name for name in (*columns.keys, *columns.labels) if name not in findings.columns):
        is_key, count = name in columns.keys, count_groups(table, [name])
        evidence = f"{count:,} labels that tell rows of one date apart" if is_key and count > 1 else f"{count:,} labels"
        evidence = "the same in every row" if count == 1 else evidence
        if name == location:
            findings.column(name, Role.PLACE, f"the location; {evidence}", option("--place-column", name))
        elif name in stated.by:
            findings.column(name, Role.STRATUM, "stated", option("--by", name))
        elif name in stated.roles:
            findings.column(name, stated.roles[name], "stated")
        elif name in group_columns(table):
            findings.column(name, Role.STRATUM, "a group column", "")
        elif places.is_place(table, name, stated) and not (says(name, "code") and not is_key):
            findings.column(name, Role.PLACE, evidence, None if is_key and location else "")
        elif is_key:
            findings.column(name, Role.STRATUM, evidence)
        else:
            is_code = says(name, "code") or is_part_of_date(name) or name in columns.identifiers
            findings.column(name, Role.CODE if is_code else Role.OTHER, f"{evidence}, not needed to tell rows apart")


def group_rows(
    table: Frame, axis: str, columns: Columns, measures: Sequence[str], stated: Stated, findings: Findings
) -> Grouping:
    """`measures` are columns that add up, by which total rows can be told."""
    timing = time_columns(table, axis)
    summable = [key for key in columns.keys if not holds_dates(table, key) and key not in ("window", "scenario")]
    when = [*timing, *(key for key in columns.keys if key not in summable)]
    totals = find_totals(table, when, {key: parents(table, columns, key) for key in summable}, measures, stated)
    location = _location(table, axis, columns, totals, stated)
    _describe_labels(table, columns, location, stated, findings)
    others = [key for key in columns.keys if key != location and key not in group_columns(table, stated.by)]
    if location and location not in columns.keys and columns.repeats == 0:  # it tells what some other label does
        others = [key for key in others if count_groups(table, [location, key]) > count_groups(table, [location])]
    # Places around the location, such as its country, only tell namesakes apart.
    qualifiers = [
        key
        for key in others
        if location and (places.is_place(table, key, stated) or (says(key, "code") and not says(key, "stratum")))
        if not places.is_finer(table, key, location)
    ]
    parts = [key for key in others if key not in qualifiers]
    kept_apart = [key for key in columns.keys if key not in parts]
    totals = [t for t in totals if set(t.columns) <= set(parts) or len(t.columns) == 1]
    over_parts = [total for total in totals if set(total.columns) <= set(parts)]
    kept = outside_totals(table, [*timing, *kept_apart], parts, [total for total in over_parts if total.is_sure])
    left_out = _plain_total_rows(table, location, stated, findings)
    _tell_of_totals([total for total in totals if not left_out[total.rows].all()], kept_apart, findings)
    if left_out.any():
        table, kept = table.take(~left_out), kept[~left_out]
    if location:
        if location != "location":
            log.info("took `%s` as the location", location)
        if any(total.columns == (location,) and total.is_sure and not total.label for total in totals):
            labels = as_text(table[location])
            table = table.assign({location: labels.relabel(label or "all" for label in labels.labels)})
        table = table.without([location]).assign({"location": places.location_labels(table, location, qualifiers)})
    groups = group_columns(table, [name for name in stated.by if name != location])
    counted = table if kept.all() else table.take(kept)
    measure = next(iter(measures), None)
    check_sum(Sum(counted, timing, groups, parts, totals=over_parts, measure=measure), stated, findings)
    return Grouping(table, groups, parts, kept)
