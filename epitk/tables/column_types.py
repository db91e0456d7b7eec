"""Giving types to columns of text.

What is in doubt stays text. `numbers` and `dates` settle it, or report it, when a tool needs the column.
"""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from epitk.errors import log
from epitk.tables.arrow import cast, chunks, from_array
from epitk.tables.frame import Column, Dialect, Frame, Text, missing, plain_name
from epitk.tables.groups import GROUP_COLUMNS
from epitk.tables.numbers import MISSING, decimal_mark, try_numbers


def _has_codes(array: pa.Array) -> bool:
    """Whether a cell starts like 06083 or 0x1F, which would lose its spelling as a number."""
    _, offsets, data = array.buffers()
    edges = np.frombuffer(offsets, np.int32)[array.offset : array.offset + len(array) + 1]
    starts = edges[:-1][np.diff(edges) > 1]
    if not len(starts):
        return False
    letters = np.frombuffer(data, np.uint8)
    after_zero = letters[starts[letters[starts] == ord("0")] + 1]
    return bool(((after_zero != ord(".")) & (after_zero != ord("e")) & (after_zero != ord("E"))).any())


def _cast(array: pa.Array, points: bool) -> Column | None:
    """As whole numbers, fractions if `points` may be taken as decimal, or ISO dates. None if it is not plainly one."""
    numeric = [pa.int64(), pa.float64()] if points else [pa.int64()]
    if any(map(_has_codes, chunks(array))):
        numeric = []
    for kind in [*numeric, pa.date32()]:
        try:
            if len(array) > 1000:
                cast(array.slice(0, 20), kind)  # a failing cast of a whole long column is slow
            return from_array(cast(array, kind))
        except pa.ArrowInvalid:
            continue
    return None


def _cast_all(arrays: list[pa.Array], points: bool) -> list[Column | None]:
    """A table with a column for each date is cast many columns at a time."""
    if len(arrays) == 1:
        return [_cast(arrays[0], points)]
    if len(arrays) >= 8 and len(arrays[0]) < 10_000 and not any(array.null_count for array in arrays):
        whole = _cast(pa.concat_arrays([chunk for array in arrays for chunk in chunks(array)]), points=False)
        if isinstance(whole, np.ndarray):
            return list(whole.reshape(len(arrays), -1))
    return _cast_all(arrays[: len(arrays) // 2], points) + _cast_all(arrays[len(arrays) // 2 :], points)


def _text(array: pa.Array) -> Text:
    text = from_array(array)
    assert isinstance(text, Text)
    return text.relabel(label.strip() for label in text.labels)


def _settle(text: Text, decimal: str | None) -> Column:
    """For a column that Arrow could not cast: truth values, dates with gaps, numbers as people write them, or text."""
    folded = [label.casefold() for label in text.labels]
    if set(folded) <= {"true", "false"}:
        return np.array([label == "true" for label in folded], bool)[text.codes]
    days = ["NaT" if label in MISSING else label for label in folded]
    if set(days) != {"NaT"} and all(re.fullmatch(r"NaT|\d{4}-\d\d-\d\d", day, re.ASCII) for day in days):
        try:
            return np.array(days, "datetime64[D]")[text.codes]
        except ValueError:
            return text
    values = try_numbers(text, decimal)
    return text if values is None else values


def type_cells(table: pa.Table, source: str, dialect: Dialect, delimiter: str) -> Frame:
    arrays = dict(zip(table.column_names, table.columns, strict=True))
    if not table.num_rows:
        return Frame({name: np.zeros(0) for name in arrays}, source)
    labels = [name for name in arrays if plain_name(name) in GROUP_COLUMNS]
    # Between semicolons 1.234 is as often a thousand as not, so points wait for the evidence.
    points = dialect.decimal == "point" or (dialect.decimal is None and delimiter != ";")
    typed = dict(zip(arrays, _cast_all(list(arrays.values()), points), strict=True)) | dict.fromkeys(labels)
    texts = {name: _text(arrays[name]) for name, column in typed.items() if column is None}
    decimal = dialect.decimal or _file_mark([text for name, text in texts.items() if name not in labels])
    # Fractions that were cast with a point are taken back in a file of decimal commas, or else show that it has none.
    for name, column in typed.items():
        if isinstance(column, np.ndarray) and column.dtype.kind == "f" and (column > np.floor(column)).any():
            if decimal == "comma" and decimal_mark(_text(arrays[name]).labels) is None:
                texts[name] = _text(arrays[name])
            elif decimal is None and decimal_mark(filter(None, arrays[name].slice(0, 100).to_pylist())):
                decimal = "point"
    if decimal is None and delimiter == ",":
        decimal = "point"
        _note_thousands(texts, source)
    columns: dict[str, Column] = {}
    for name, column in typed.items():
        if name in texts:
            column = texts[name] if name in labels else _settle(texts[name], decimal)
        assert column is not None
        columns[name] = column
    frame = Frame(columns, source, replace(dialect, decimal=decimal))
    # Rows that are wholly empty are left out.
    if len(columns) > 1 and all(missing(column).any() for column in columns.values()):
        frame = frame.take(~np.logical_and.reduce([missing(column) for column in columns.values()]))
    return frame


def _file_mark(texts: list[Text]) -> str | None:
    return decimal_mark(label for text in texts for label in text.labels[:5000])


def _note_thousands(texts: dict[str, Text], source: str) -> None:
    for text in texts.values():
        for label in text.labels[:5000]:
            if re.fullmatch(r"[1-9]\d{0,2},\d{3}", label):
                number = label.replace(",", "")
                log.warning(
                    "%s: read `%s` as %s; if that is a decimal comma, pass --decimal comma", source, label, number
                )
                return
