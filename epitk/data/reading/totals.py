"""Rows that are the sum of others, by word and by arithmetic: both sexes, all ages, the nation among its regions."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epitk.data.places import fold
from epitk.data.reading.cells import is_total_label
from epitk.data.reading.description import Stated
from epitk.data.reading.words import label_says, says
from epitk.errors import EpitkError, suggest
from epitk.tables.frame import Frame, Text, as_text, cell, is_number, varies
from epitk.tables.groups import group_index
from epitk.tables.numbers import numbers

NO_TOTAL = "none"
BETWEEN = "named as a total, and its rates lie between the others'"
EXACT = "the sum of the others"
_BEYOND_CHANCE = math.log(1000)


@dataclass(frozen=True)
class Total:
    columns: tuple[str, ...]  # it is a sum over these
    label: str
    rows: np.ndarray
    evidence: str
    is_sure: bool = True
    within: tuple[str, ...] = ()  # and only over the rows that have the same labels here


@dataclass(frozen=True)
class _Sums:
    """How the rows of one label compare with the other rows of the same date and keys."""

    rows: int  # that have others beside them
    largest: int
    below: int  # under the sum of the others
    equal: int
    surprise: float  # minus the log of the chance that so many would be equal by accident
    ratio: float  # of its sum to the others'
    beside_several: bool  # it mostly has two or more others that are not 0, so to equal their sum is no mere copy

    @property
    def is_exact(self) -> bool:
        return self.equal >= 0.9 * self.rows and self.surprise >= _BEYOND_CHANCE

    @property
    def is_never_below(self) -> bool:
        return self.rows > 0 and self.below <= 0.02 * self.rows

    @property
    def is_near(self) -> bool:
        """A total also holds those whose age or place is not known."""
        return self.is_never_below and self.ratio <= 1.1


def _compare(labels: np.ndarray, cells: np.ndarray, values: np.ndarray, levels: int = 1) -> dict[int, _Sums]:
    """Only for labels that are often the largest. With 2 `levels`, the others are regions and their districts."""
    known = ~np.isnan(values)
    values = np.where(known, values, 0)
    most = np.zeros(cells.max() + 1)
    np.maximum.at(most, cells, values)
    others = (np.bincount(cells, values)[cells] - values) / levels
    beside = (np.bincount(cells, known)[cells] > 1) & known & (most[cells] > 0)
    rows, largest = np.bincount(labels, beside), np.bincount(labels, beside & (values == most[cells]))
    candidates = np.flatnonzero(2 * largest > rows)
    several = np.bincount(cells, values != 0)[cells] > levels + 1
    if levels > 1:  # equal parts would pass otherwise
        several &= np.bincount(cells, values == most[cells])[cells] == 1
    found = {}
    for label in candidates.tolist():
        own = np.flatnonzero(beside & (labels == label))
        value, rest = values[own], others[own]
        # Two Poisson counts of mean x are equal with a chance of about 1 / sqrt(2 pi 2x).
        surprise = np.log1p(2.5 * np.sqrt(2 * np.abs(value[(value == rest) & several[own]]))).sum()
        found[label] = _Sums(
            rows=len(own),
            largest=int(largest[label]),
            below=int((value < rest).sum()),
            equal=int((value == rest).sum()),
            surprise=float(surprise),
            ratio=float(value.sum() / max(rest.sum(), 1e-9)),
            beside_several=bool(several[own].mean() > 0.5),
        )
    return found


def _verdict(sums: _Sums, label: str, is_like_parent: bool, is_stratum: bool) -> tuple[str, bool] | None:
    """The evidence that a label is a total, and whether it is beyond doubt."""
    exactly = f"{EXACT} in {sums.equal:,} of {sums.rows:,} rows"
    if sums.is_exact:
        return exactly, True
    if is_total_label(label) and sums.largest >= 0.9 * sums.rows:
        return f"named as a total, and {sums.ratio:.3g} times the sum of the others", True
    is_hinted = is_like_parent or not label or label_says(label, "total")
    if sums.is_near and (is_hinted or sums.surprise >= 2 * _BEYOND_CHANCE):
        return f"{exactly}, and never less", True
    if is_hinted and bool(label) and sums.beside_several and abs(sums.ratio - 1) < 0.02:
        return f"{sums.ratio:.3g} times the sum of the others", True
    is_suspect = is_like_parent or (is_stratum and not label)
    if (sums.is_near and sums.beside_several and sums.rows >= 5) or (is_suspect and sums.is_never_below):
        return f"{sums.ratio:.3g} times the sum of the others, and never less", False
    return None


def _is_like_parent(table: Frame, name: str, siblings: np.ndarray, label: str) -> bool:
    """Whether another column gives this label to all the `siblings`, as a country does that is among its regions."""
    others = (column[siblings] for other, column in table.columns.items() if other != name and isinstance(column, Text))
    return bool(label) and any(not varies(column) and fold(cell(column, 0)) == fold(label) for column in others)


def _over(table: Frame, cells: np.ndarray, columns: Sequence[str], measures: Sequence[str]) -> list[Total]:
    """The labels of `columns` whose rows are the sum of the others in their cell."""
    labels, firsts = group_index(table, columns)
    found: dict[int, Total] = {}
    if len(firsts) < 2:
        return []
    for measure, levels in itertools.product(measures, (1, 2) if len(firsts) > 5 else (1,)):
        for code, sums in _compare(labels, cells, numbers(table, measure, counts=True), levels).items():
            label = ", ".join(cell(table[name], firsts[code]) for name in columns)
            if levels > 1 or len(columns) > 1:
                verdict = (f"{EXACT} in {sums.equal:,} of {sums.rows:,} rows", True) if sums.is_exact else None
            else:
                is_like_parent = _is_like_parent(table, columns[0], cells == cells[firsts[code]], label)
                verdict = _verdict(sums, label, is_like_parent, says(columns[0], "stratum"))
            if verdict and not (code in found and found[code].is_sure):
                found[code] = Total(tuple(columns), label, labels == code, *verdict)
    return list(found.values())


def _lies_between(table: Frame, cells: np.ndarray, rows: np.ndarray) -> bool:
    """Whether the rates in `rows` lie between the others' of their cell, as a rate of everyone does."""
    rates = [name for name in table if says(name, "rate") and is_number(table[name])]
    inside = []
    for name in rates:
        values = numbers(table, name)
        lowest, highest = np.full((2, cells.max() + 1), np.nan)
        np.fmin.at(lowest, cells[~rows], values[~rows])
        np.fmax.at(highest, cells[~rows], values[~rows])
        own, low, high = values[rows], lowest[cells[rows]], highest[cells[rows]]
        inside += list(((low <= own) & (own <= high))[(low < high) & np.isfinite(own)])
    return len(inside) >= 20 and bool(np.mean(inside) >= 0.95)


def _by_word_alone(table: Frame, cells: np.ndarray, name: str, has_measures: bool) -> Iterator[Total]:
    """Believed where there is no arithmetic to ask, as with rates."""
    column = as_text(table[name]).compact()
    for code, label in enumerate(column.labels if 1 < len(column.labels) < 5000 else []):
        if is_total_label(label):
            rows = column.codes == code
            is_sure = not has_measures or bool((np.bincount(cells)[cells[rows]] == 1).all())
            evidence = "named as a total" + ", but less than a part" * (not is_sure)
            if not has_measures and _lies_between(table, cells, rows):
                evidence = BETWEEN
            yield Total((name,), label, rows, evidence, is_sure)


def _stated(table: Frame, name: str, wanted: Sequence[str]) -> list[Total]:
    column = as_text(table[name]).compact()
    for label in wanted:
        if label not in (*column.labels, NO_TOTAL):
            raise EpitkError(f"--total: `{name}` is never `{label}`{suggest(label, column.labels, 'it has')}")
    return [Total((name,), text, column.codes == k, "stated") for k, text in enumerate(column.labels) if text in wanted]


def find_totals(
    table: Frame, when: Sequence[str], keys: Mapping[str, Sequence[str]], measures: Sequence[str], stated: Stated
) -> list[Total]:
    """`keys` come with their parents. Tables go from coarse to fine, so a total may also span the last few keys."""

    def search(columns: Sequence[str], within: Sequence[str] = ()) -> list[Total]:
        cells = group_index(table, [*when, *within, *(key for key in keys if key not in columns)])[0]
        found = [replace(total, within=tuple(within)) for total in _over(table, cells, columns, measures)]
        if len(columns) == 1 and not within:
            by_word = _by_word_alone(table, cells, columns[0], bool(measures))
            found += [total for total in by_word if total.label not in [other.label for other in found]]
        return found

    totals: list[Total] = []
    for name in keys:
        totals += _stated(table, name, stated.totals[name]) if name in stated.totals else search([name])
    for start, name in enumerate(keys):
        last = list(keys)[start:]
        scopes = [(), *((parent,) for parent in keys[name])]  # the whole table, or within each label of a parent
        for columns, within in itertools.product(dict.fromkeys([(name,), tuple(last)]), scopes):
            if (within or len(columns) > 1) and not set(columns) & set(stated.totals):
                known = [total.rows for total in totals if total.is_sure and total.evidence.startswith(EXACT)]
                found = (total for total in search(columns, within) if total.is_sure)
                totals += [total for total in found if not any(rows[total.rows].all() for rows in known)]
    return totals


def outside_totals(
    table: Frame, kept_apart: Sequence[str], summed: Sequence[str], totals: Sequence[Total]
) -> np.ndarray:
    """The rows that no total row includes. `kept_apart` are the date and groups, and `summed` the other keys."""
    kinds = list(dict.fromkeys((total.columns, total.within) for total in totals))
    # A row's pattern has a bit for each kind of total that it is: all ages, both sexes, or the two at once.
    pattern, kept = np.zeros(len(table), np.int64), np.ones(len(table), bool)
    for total in totals:
        pattern[total.rows] |= 1 << kinds.index((total.columns, total.within))
    over, within = {}, {}
    for bits in np.unique(pattern[pattern > 0]).tolist():
        own = [kind for k, kind in enumerate(kinds) if bits >> k & 1]
        over[bits] = {name for columns, _ in own for name in columns}
        within[bits] = [name for _, parents in own for name in parents]
    widest_first = sorted(over, key=lambda bits: (bool(within[bits]), -len(over[bits])))

    def beside(bits: int, keys: Sequence[str]) -> np.ndarray:
        cells = group_index(table, [*kept_apart, *within[bits], *keys])[0]
        return np.bincount(cells, kept & (pattern == bits))[cells] > 0

    for bits in widest_first:
        kept &= (pattern == bits) | ~beside(bits, [name for name in summed if name not in over[bits]])
    # Totals by sex and totals by age are two counts of the same people.
    for first, second in itertools.combinations(widest_first, 2):
        if not (over[second] <= over[first] or over[first] <= over[second]):
            kept &= ~((pattern == second) & beside(first, []))
    return kept
