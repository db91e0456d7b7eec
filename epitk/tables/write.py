"""Writing a stream of frames in one of the table formats."""

import contextlib
import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from epitk.errors import EpitkError, UsageError
from epitk.tables.arrow import join_cells, masked_array, strings, to_array, to_arrow
from epitk.tables.atomic import atomic_file
from epitk.tables.frame import Column, Frame, Text, as_text, is_date
from epitk.tables.parts import UNFINISHED
from epitk.version import TABLE_FORMAT, VERSION

_EXTENSIONS = {".csv": "csv", ".tsv": "tsv", ".parquet": "parquet", ".pq": "parquet", ".jsonl": "jsonl"}
_EXTENSIONS |= {".ndjson": "jsonl", ".arrow": "arrow", ".feather": "arrow"}
_CODECS = {".gz": "gzip", ".zst": "zstd"}
_ROWS = 1 << 16


def _quoted(label: str, delimiter: str) -> str:
    return '"' + label.replace('"', '""') + '"' if re.search(f'["\r\n{delimiter}]', label) else label


def _printable(column: Column) -> pa.Array:
    """Whole floats become integers, which print the same below 1e10 and several times faster."""
    if isinstance(column, Text) or column.dtype.kind != "f":
        return to_array(column)
    present = column == column
    whole = np.where(np.abs(column) < 1e10, column, 0).astype(np.int64)
    if ((whole == column) == present).all():
        return masked_array(pa.int64(), whole, present)
    return to_array(column + 0.0)  # which turns -0 into 0


def _lines(frame: Frame, delimiter: str) -> pa.Buffer:
    columns = [c.compact() if isinstance(c, Text) else c for c in frame.columns.values()]
    quoted = [Text(c.codes, [_quoted(s, delimiter) for s in c.labels]) if isinstance(c, Text) else c for c in columns]
    arrays = [_printable(column) for column in quoted]
    if not any(label.startswith('"') for c in quoted if isinstance(c, Text) for label in c.labels):
        sink = pa.BufferOutputStream()
        options = pyarrow.csv.WriteOptions(include_header=False, delimiter=delimiter, quoting_style="none")
        pyarrow.csv.write_csv(pa.Table.from_arrays(arrays, list(frame)), sink, options)
        return sink.getvalue()
    # Arrow's writer quotes every text cell or none, and the bytes must not depend on the batch.
    lines = join_cells([join_cells(arrays, delimiter), strings(["\n"])[0]], "")
    _, offsets, text = lines.buffers()
    return text[: int(np.frombuffer(offsets, np.int32)[len(lines)])]


def _delimited(delimiter: str) -> Callable[[BinaryIO, Frame, Iterable[Frame]], None]:
    def write(file: BinaryIO, first: Frame, frames: Iterable[Frame]) -> None:
        file.write((delimiter.join(_quoted(name, delimiter) for name in first) + "\n").encode(errors="replace"))
        for frame in frames:
            file.write(_lines(frame, delimiter))
            file.flush()

    return write


def _json_cells(column: Column) -> list[Any]:
    if isinstance(column, Text) or is_date(column):
        return [label or None for label in as_text(column).tolist()]
    return [None if v != v else str(v) if abs(v) == np.inf else v for v in column.tolist()]


def _jsonl(file: BinaryIO, first: Frame, frames: Iterable[Frame]) -> None:
    import json

    for frame in frames:
        rows = zip(*map(_json_cells, frame.columns.values()), strict=True)
        lines = (json.dumps(dict(zip(first, row, strict=True)), ensure_ascii=False) + "\n" for row in rows)
        file.write("".join(lines).encode(errors="replace"))


def _columnar(open_writer: Callable[[Any, pa.Schema], Any]) -> Callable[[BinaryIO, Frame, Iterable[Frame]], None]:
    def write(file: BinaryIO, first: Frame, frames: Iterable[Frame]) -> None:
        stamp = {"version": VERSION, "table_format": str(TABLE_FORMAT), **first.provenance}
        metadata = {f"epitk.{key}": value.encode(errors="replace") for key, value in stamp.items()}
        schema = to_arrow(first.take(slice(1))).schema.with_metadata(metadata)
        sink = _Abandonable(file)
        writer = open_writer(sink, schema)
        try:
            held: list[pa.Table] = []
            rows = 0
            for frame in frames:  # row groups of one size, so that the bytes do not depend on the batches
                held.append(to_arrow(frame).cast(schema))
                rows += len(frame)
                if rows >= _ROWS or len(held) > 200:
                    held = [pa.concat_tables(held).combine_chunks()]
                if rows >= _ROWS:
                    writer.write_table(held[0].slice(0, _ROWS))
                    held = [held[0].slice(_ROWS)]
                    rows -= _ROWS
            if rows:
                writer.write_table(pa.concat_tables(held).combine_chunks())
        except BaseException:
            sink.abandoned = True
            raise
        finally:
            with contextlib.suppress(Exception) if sink.abandoned else contextlib.nullcontext():
                writer.close()

    return write


class _Abandonable:
    """Withholds the footer after a failure, so that the next stage cannot take the part for the whole."""

    closed = abandoned = False

    def __init__(self, file: BinaryIO) -> None:
        self.file = file

    def write(self, data: bytes) -> int:
        return len(data) if self.abandoned else self.file.write(data)


def _parquet_writer(sink: Any, schema: pa.Schema) -> Any:
    import pyarrow.parquet

    return pyarrow.parquet.ParquetWriter(sink, schema)


FORMATS = {
    "csv": _delimited(","),
    "tsv": _delimited("\t"),
    "parquet": _columnar(_parquet_writer),
    "jsonl": _jsonl,
    "arrow": _columnar(pa.ipc.new_file),
}


def _defuse(label: str) -> str:
    return "'" + label if label.startswith(("=", "+", "-", "@", "\t", "\r")) else label


def spreadsheet_safe(frame: Frame) -> Frame:
    """With an apostrophe before each text that a spreadsheet would run as a formula."""
    texts = {name: c.relabel(map(_defuse, c.labels)) for name, c in frame.columns.items() if isinstance(c, Text)}
    return frame.assign(texts).rename({name: _defuse(name) for name in frame})


def write_frames(file: BinaryIO, frames: Iterable[Frame], format: str, stamp: Mapping[str, str]) -> None:
    """Nothing is written before the first frame exists, so an early failure leaves a pipe empty."""
    frames = iter(frames)
    first = next(frames, None)
    if first is None:
        raise EpitkError("there are no rows to write")

    def pieces() -> Iterator[Frame]:
        for frame in itertools.chain([first], frames):
            if set(frame) != set(first):
                raise EpitkError(f"the groups differ in the columns {sorted(set(frame) ^ set(first))}; run them apart")
            for start in range(0, len(frame), _ROWS):
                yield frame.select(first).take(slice(start, start + _ROWS))

    try:
        FORMATS[format](file, Frame(first.columns, provenance={**first.provenance, **stamp}), pieces())
    except (EpitkError, MemoryError):
        if format in ("csv", "tsv", "jsonl"):
            file.write(UNFINISHED)
            file.flush()
        raise
    file.flush()


def named_format(path: str) -> str | None:
    """The format that a file's extension asks for."""
    stem, extension = os.path.splitext(path.lower())
    if extension in _CODECS:
        extension = os.path.splitext(stem)[1]
    if extension in (".xlsx", ".xls", ".ods", ".mat", ".json", ".png", ".svg", ".pdf"):
        raise UsageError(f"cannot write a table as {extension}; use one of {', '.join(_EXTENSIONS)}")
    return _EXTENSIONS.get(extension)


def write_file(path: str, frames: Iterable[Frame], format: str | None, stamp: Mapping[str, str]) -> None:
    format = format or named_format(path) or "csv"
    codec = _CODECS.get(os.path.splitext(path.lower())[1])
    try:
        with atomic_file(path) as file:
            write_frames(_Compressing(file, codec) if codec else file, frames, format, stamp)  # type: ignore[arg-type]
    except BrokenPipeError:
        raise
    except OSError as error:
        raise EpitkError(f"cannot write {path}: {error.strerror or error}") from None


class _Compressing:
    """Each flush ends a member; gzip and zstd both read members one after another."""

    def __init__(self, file: BinaryIO, codec: str) -> None:
        self.file, self.codec, self.held = file, codec, bytearray()

    def write(self, data: bytes) -> int:
        self.held += memoryview(data)
        if len(self.held) > 1 << 24:
            self.flush()
        return len(data)

    def flush(self) -> None:
        if self.held:
            self.file.write(pa.compress(self.held, self.codec))
            self.held = bytearray()
