"""Joining another table's columns to the counts, and filling their gaps."""

import re
from collections.abc import Sequence

import numpy as np

from epitk.data.audit import Audit
from epitk.data.places import same_place_key
from epitk.errors import EpitkError, UsageError, enumerate_names, log
from epitk.tables.dates import dates
from epitk.tables.frame import Frame, as_text, cell, concat, missing, pick
from epitk.tables.groups import group_index
from epitk.tables.numbers import numbers
from epitk.tables.periods import LAST_DAY, monthly_spacing
from epitk.tables.times import to_dates, to_days


def match_keys(table: Frame, keys: Sequence[str]) -> Frame:
    """The key columns, in a form that is equal across tables where they mean the same."""
    keyed = table.select(keys)
    if "date" in keys:
        keyed = keyed.assign({"date": dates(table, "date")})
    if "location" in keys:
        places = as_text(table["location"])
        keyed = keyed.assign({"location": places.relabel(map(same_place_key, places.labels))})
    return keyed


def with_location(table: Frame) -> Frame:
    table = table.adopt(["country"])
    return table if "location" in table else table.rename({"country": "location"})


def _dated_like(other: Frame, table: Frame) -> Frame:
    """Months that are dated by their first days go with the same months dated by their last."""
    days = to_days(dates(other, "date"))
    our_days = to_days(dates(table, "date"))
    ours, theirs = (monthly_spacing(np.unique(own[~np.isnan(own)])) for own in (our_days, days))
    if ours and theirs and (ours.day_of_month, theirs.day_of_month) == (LAST_DAY, 1) and not np.isnan(days).any():
        return other.assign({"date": to_dates(theirs.after(days, 1) - 1)})
    return other


def join(table: Frame, other: Frame, keys: Sequence[str], counts: Sequence[str]) -> Frame:
    """Add the columns that `table` lacks or has empty. Counts are never taken from another source."""
    other = with_location(other) if "location" in keys else other
    shared = [name for name in keys if name in other]
    if not shared:
        raise EpitkError(f"--join: {other.source} has none of the columns {enumerate_names(keys)}")
    if "date" in shared:
        other = _dated_like(other, table)
    added = [
        name for name in other if name not in [*keys, *counts] and (name not in table or missing(table[name]).all())
    ]
    if not added:
        raise EpitkError(f"--join: {other.source} has no column that the table lacks")
    index, firsts = group_index(concat([match_keys(other, shared), match_keys(table, shared)]), shared)
    theirs, ours = index[: len(other)], index[len(other) :]
    if (twice := np.flatnonzero(firsts[theirs] != np.arange(len(other)))).size:
        place = ", ".join(cell(other[name], twice[0]) for name in shared)
        raise EpitkError(f"--join: {other.source} has more than one row for {place}")
    source = np.where(firsts[ours] < len(other), firsts[ours], -1)
    if (source < 0).all():
        raise EpitkError(f"--join: no row of {other.source} matches by {enumerate_names(shared)}")
    if "location" in table:
        places = as_text(table["location"])
        if alone := [places.labels[code] for code in np.setdiff1d(places.codes, places.codes[source >= 0])]:
            log.warning("%s has nothing for %s", other.source, enumerate_names(alone))
    log.info("joined %s by %s", enumerate_names(added, 6), " and ".join(shared))
    return table.assign({name: pick(other[name], source) for name in added})


def fill(table: Frame, text: str, groups: Sequence[str], axis: str, counts: Sequence[str], audit: Audit) -> Frame:
    """`COLUMN=previous` or `COLUMN=mean`. The rows of each group are together and in time order."""
    if not (match := re.fullmatch(r"(.+)=\s*(previous|mean)\s*", text)):
        raise UsageError(f"--fill takes COLUMN=previous or COLUMN=mean, not `{text}`")
    name, method = match[1].strip(), match[2]
    if name in counts:
        raise UsageError(f"--fill is for covariates; gaps in `{name}` are for --gaps")
    old = numbers(table, name)
    known = ~np.isnan(old)
    if method == "previous":
        group, _ = group_index(table, groups)
        last = np.maximum.accumulate(np.where(known, np.arange(len(old)), 0))  # the last row with a value
        new, reason = np.where(group[last] == group, old[last], np.nan), "filled from the previous value"
    else:
        time = group_index(table, [axis])[0]
        with np.errstate(all="ignore"):
            means = np.bincount(time, np.where(known, old, 0)) / np.bincount(time, known)
        new, reason = np.where(known, old, means[time]), "filled from the mean across places"
    audit.compare(table, name, old, new, reason)
    return table.assign({name: new})
