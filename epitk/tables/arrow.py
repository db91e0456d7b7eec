"""Frames to Arrow and back, through buffers: `pa.array` and `.to_numpy()` would import pandas."""

import functools
import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from epitk.errors import EpitkError
from epitk.tables.frame import DATE, Column, Frame, Text, cell_text


@functools.cache
def _compute() -> Any:
    """Importing pyarrow.compute spends 50 ms on docstrings, and only its core is needed."""
    try:
        return importlib.import_module("pyarrow._compute")
    except ImportError:
        return importlib.import_module("pyarrow.compute")


def cast(array: pa.Array, kind: pa.DataType) -> pa.Array:
    return array if array.type == kind else _compute().call_function("cast", [array], _compute().CastOptions.safe(kind))


def join_cells(arrays: Sequence[pa.Array], separator: str) -> pa.Array:
    """Row by row, as text; a missing cell is empty."""
    parts = [
        *(cast(array, pa.string()) if isinstance(array, pa.Array) else array for array in arrays),
        strings([separator])[0],
    ]
    return _compute().call_function("binary_join_element_wise", parts, _compute().JoinOptions("replace"))


def _bits(flags: np.ndarray) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))


def masked_array(kind: pa.DataType, values: np.ndarray, present: np.ndarray) -> pa.Array:
    validity = None if present.all() else _bits(present)
    return pa.Array.from_buffers(kind, len(values), [validity, pa.py_buffer(np.ascontiguousarray(values))])


def strings(labels: Sequence[str]) -> pa.Array:
    encoded = [label.encode(errors="replace") for label in labels]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(labels), buffers)


def to_array(column: Column) -> pa.Array:
    if isinstance(column, Text):
        if len(column.labels) > len(column):
            column = column.compact()
        present = np.array([bool(label) for label in column.labels], bool)[column.codes]
        codes = masked_array(pa.int32(), column.codes.astype(np.int32), present)
        return pa.DictionaryArray.from_arrays(codes, strings(column.labels))
    if column.dtype.kind == "b":
        return pa.Array.from_buffers(pa.bool_(), len(column), [None, _bits(column)])
    if column.dtype.kind == "M":
        return masked_array(pa.date32(), column.astype(np.int64).astype(np.int32), column == column)
    if column.dtype.kind == "i":
        return masked_array(pa.int64(), column.astype(np.int64, copy=False), np.ones(1, bool))
    return masked_array(pa.float64(), column, column == column)


def to_arrow(frame: Frame) -> pa.Table:
    arrays = [to_array(column) for column in frame.columns.values()]
    plain = [a.dictionary_decode() if pa.types.is_dictionary(a.type) else a for a in arrays]
    return pa.Table.from_arrays(plain, list(frame))


def _flags(buffer: pa.Buffer, array: pa.Array) -> np.ndarray:
    bits = np.unpackbits(np.frombuffer(buffer, np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].astype(bool)


def _values(array: pa.Array, dtype: type) -> np.ndarray:
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def _masked(values: np.ndarray, array: pa.Array, filler: object) -> np.ndarray:
    return np.where(_flags(array.buffers()[0], array), values, filler) if array.null_count else values  # type: ignore[call-overload]


def from_array(array: pa.Array | pa.ChunkedArray) -> Column:
    if array.type == pa.string():
        return _text(array)
    if isinstance(array, pa.ChunkedArray):
        array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    kind = array.type
    if pa.types.is_dictionary(kind):
        return from_array(array.dictionary_decode())
    if pa.types.is_null(kind):
        return np.full(len(array), np.nan)
    if pa.types.is_boolean(kind):
        return _masked(_flags(array.buffers()[1], array), array, np.nan)
    if pa.types.is_integer(kind):
        return _masked(_values(cast(array, pa.int64()), np.int64), array, np.nan)
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return _masked(_values(cast(array, pa.float64()), np.float64), array, np.nan)
    if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
        return _masked(_values(cast(array, pa.date32()), np.int32).astype(DATE), array, np.datetime64("NaT"))
    if pa.types.is_nested(kind):
        return Text.of(map(cell_text, array.to_pylist()))
    return _text(cast(array, pa.string()))


def chunks(array: pa.Array | pa.ChunkedArray) -> list[pa.Array]:
    return array.chunks if isinstance(array, pa.ChunkedArray) else [array]


def _text(array: pa.Array | pa.ChunkedArray) -> Text:
    """Chunk by chunk, which share one dictionary, so that the strings are never copied."""
    if not len(array):
        return Text.of([])
    parts = chunks(_compute().call_function("dictionary_encode", [array], _compute().DictionaryEncodeOptions("encode")))
    labels = parts[-1].dictionary.to_pylist()
    text = Text(np.concatenate([_values(part.indices, np.int32) for part in parts]), labels)
    return text.relabel(label or "" for label in labels) if array.null_count else text


def from_arrow(table: pa.Table, source: str = "the table") -> Frame:
    names = [name.strip() for name in table.column_names]
    check_unique(names, source)
    columns = {
        name: from_array(column)
        for name, column in zip(names, table.columns, strict=True)
        if not name.startswith("__index_level_")
    }
    stored = table.schema.metadata or {}
    provenance = {
        key.decode(errors="replace").removeprefix("epitk."): value.decode(errors="replace")
        for key, value in stored.items()
        if key.startswith(b"epitk.")
    }
    return Frame(columns, source, provenance=provenance)


def check_unique(names: Sequence[str], source: str) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise EpitkError(f"{source} has two columns named `{name}`; rename one")
        seen.add(name)
