"""Numbers as people write them: decimal commas, thousands separators, per cent signs, words for missing."""

import re
from collections.abc import Iterable

import numpy as np

from epitk.errors import EpitkError
from epitk.tables.frame import Frame, Text, cell, is_date

MISSING = frozenset(["", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "-", "--", "–", "—", ".", ".."])
_SPACED = re.compile(r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}%?")
_FORMS = {
    name: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}(\{group}\d{{2,3}})*\{group}\d{{3}})(\{mark}\d*)?|\{mark}\d+)(e[+-]?\d+)?%?",
        re.ASCII,
    )
    for name, mark, group in [("point", ".", ","), ("comma", ",", ".")]
}
_CODE = re.compile(r"0\d+")


def _tidy(label: str) -> str:
    return _SPACED.sub("", label.strip().casefold()).replace("−", "-").replace("\u00a0", " ").replace(" %", "%")


def decimal_mark(labels: Iterable[str]) -> str | None:
    """`point` or `comma`, if some cell can be read one way only and none the other way only."""
    found = set()
    for label in labels:
        if "," in label or "." in label:
            fits = [name for name, form in _FORMS.items() if form.fullmatch(_tidy(label))]
            if len(fits) == 1:
                found.add(fits[0])
    return found.pop() if len(found) == 1 else None


def _parse(label: str, decimal: str | None, counts: bool) -> float:
    text = _tidy(label)
    if text in MISSING:
        return np.nan
    if text.lstrip("+-") in ("inf", "infinity"):
        return float(text)
    if decimal is None and _AMBIGUOUS.fullmatch(text):
        if not counts:
            raise ValueError("could have a decimal mark or a thousands separator; pass --decimal point|comma")
        decimal = "point" if "," in text else "comma"
    if not _FORMS[decimal or "point"].fullmatch(text):
        other = "point" if decimal == "comma" else "comma"
        hint = f" unless the decimal mark is a {other} (--decimal {other})" if _FORMS[other].fullmatch(text) else ""
        raise ValueError(f"is not a number{hint}; correct it, or empty the cell if it is missing")
    text = text.replace(".", "").replace(",", ".") if decimal == "comma" else text.replace(",", "")
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def try_numbers(text: Text, decimal: str | None) -> np.ndarray | None:
    """The column as numbers, if there is no doubt that it holds numbers. Codes such as 06083 do not."""
    if any(_CODE.fullmatch(label) for label in text.labels):
        return None
    try:
        values = np.array([_parse(label, decimal, False) for label in text.labels], float)[text.codes]
    except ValueError:
        return None
    if np.isnan(values).all():
        return None if any(text.labels) else values
    whole = (np.abs(values) < 2**53).all() and (values == np.floor(values)).all()
    return values.astype(np.int64) if whole else values


def numbers(frame: Frame, name: str, counts: bool = False) -> np.ndarray:
    """A column as floats, or an error that names the first cell that is not one.

    In a column of `counts`, 1.234 and 1,234 can only be a thousand and more.
    """
    column = frame[name]
    if is_date(column):
        raise EpitkError(f"{frame.source}: column `{name}` holds dates ({cell(column, 0)}), not numbers")
    if not isinstance(column, Text):
        return column.astype(np.float64, copy=False)
    column = column.compact()
    decimal = frame.dialect.decimal or decimal_mark(column.labels)
    values = np.empty(len(column.labels))
    for code, label in enumerate(column.labels):
        try:
            values[code] = _parse(label, decimal, counts)
        except ValueError as problem:
            row = int(np.argmax(column.codes == code)) + 1
            raise EpitkError(f"{frame.source}, column `{name}`, row {row}: `{label[:60]}` {problem}") from None
    return values[column.codes]


def not_whole(values: np.ndarray) -> np.ndarray:
    """Where a value is a fraction or infinite. A missing one is neither."""
    return np.isinf(values) | (values > np.floor(values))


def mostly_numbers(text: Text) -> bool:
    """Whether a text column is a column of numbers with faults in it, which `numbers` would name."""
    labels = [_tidy(label) for label in text.labels if _tidy(label) not in MISSING]
    fits = sum(any(form.fullmatch(label) for form in _FORMS.values()) for label in labels)
    return 2 * fits > len(labels)
