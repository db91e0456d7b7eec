"""Reading a table of any format, which is recognised from its bytes."""

import glob
import io
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from epitk.errors import EpitkError, UsageError
from epitk.tables.arrow import from_arrow
from epitk.tables.delimited import read_delimited
from epitk.tables.encoding import to_utf8
from epitk.tables.frame import Dialect, Frame, concat
from epitk.tables.groups import GROUP_COLUMNS
from epitk.tables.parts import UNFINISHED, check_parts
from epitk.version import TABLE_FORMAT

# A path, a glob, a folder, `-`, a list of those, a pandas or Arrow table, or a dict of columns.
TableLike = Any

MAX_UNPACKED = 2 * 1024**3
_CHUNK = 1 << 23
_COMPRESSION = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd", b"BZh9": "bz2"}
# The bytes that each format starts with.
_PARQUET, _ARROW_FILE, _ARROW_STREAM = b"PAR1", b"ARROW1", b"\xff\xff\xff\xff"
_ZIP, _OLD_EXCEL, _MATLAB = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"MATLAB"
BINARY_STARTS = (_PARQUET, _ARROW_FILE, _ARROW_STREAM, _ZIP, _OLD_EXCEL, _MATLAB, *_COMPRESSION)
_TABLE_FILE = re.compile(r"[^._].*\.(csv|tsv|parquet|jsonl|arrow|feather|xlsx|mat)(\.gz|\.zst)?", re.IGNORECASE)


@dataclass(frozen=True)
class Files:
    """Paths that have not been read yet, with what is known of their dialect."""

    paths: tuple[str, ...]
    dialect: Dialect = Dialect()


def unpacked_limit() -> int:
    try:
        return int(float(os.environ.get("EPITK_MAX_INPUT", MAX_UNPACKED)))
    except (ValueError, OverflowError):
        raise UsageError("EPITK_MAX_INPUT must be a number of bytes, such as 8e9") from None


def _unpack(data: bytes, codec: str, source: str) -> BinaryIO:
    limit, size = unpacked_limit(), 0
    try:
        # A first pass only counts, so that a bomb is refused without being held in memory.
        with pa.CompressedInputStream(pa.BufferReader(data), codec) as stream:
            while chunk := stream.read(_CHUNK):
                if (size := size + len(chunk)) > limit:
                    raise EpitkError(
                        f"{source} unpacks to over {limit:,} bytes, the limit; "
                        "unpack it in a pipe, or raise EPITK_MAX_INPUT"
                    )
        return io.BufferedReader(pa.CompressedInputStream(pa.BufferReader(data), codec), 1 << 20)
    except OSError as error:
        raise EpitkError(f"{source} is not a complete {codec} file ({error})") from None


def _parquet(file: Any, source: str) -> Iterator[Frame]:
    import pyarrow.parquet

    try:
        reader = pyarrow.parquet.ParquetFile(file, pre_buffer=False)
        for batch in reader.iter_batches(1 << 17, use_threads=False):
            yield from_arrow(
                pa.Table.from_batches([batch]).replace_schema_metadata(reader.schema_arrow.metadata), source
            )
    except (pa.ArrowException, OSError, UnicodeError):
        raise EpitkError(f"{source} is not a complete Parquet file; it is cut off or damaged") from None


def _unzipped(data: bytes, source: str, dialect: Dialect) -> tuple[bytes, str, Dialect]:
    """The table inside a zip archive, with its name. A workbook stays as it is."""
    from epitk.tables.foreign import zipped_table

    if (member := zipped_table(data, source, dialect, unpacked_limit())) is None:
        return data, source, dialect
    name, content = member
    chose_member = dialect.sheet in (name, name.rpartition("/")[2])
    return content, f"{source}/{name}", replace(dialect, sheet=None) if chose_member else dialect


def _decode(data: bytes, source: str, dialect: Dialect) -> Iterator[Frame]:
    if data.startswith(_ZIP):
        data, source, dialect = _unzipped(data, source, dialect)
    if data.endswith(UNFINISHED):
        raise EpitkError(f"{source} is cut off, because the command that wrote it failed")
    if data.startswith(_PARQUET):
        yield from _parquet(pa.BufferReader(data), source)
    elif data.startswith((_ARROW_FILE, _ARROW_STREAM)):
        try:
            reader = pa.ipc.open_file if data.startswith(_ARROW_FILE) else pa.ipc.open_stream
            table = reader(data).read_all()
            table.validate(full=True)
        except (pa.ArrowException, OSError):
            raise EpitkError(f"{source} is not a complete Arrow file; it is cut off or damaged") from None
        yield from_arrow(table, source)
    elif data.startswith((_ZIP, _OLD_EXCEL, _MATLAB)):
        from epitk.tables.foreign import read_matlab, read_spreadsheet

        if data.startswith(_MATLAB):
            yield read_matlab(data, source, dialect)
        else:
            yield read_spreadsheet(data, source, dialect, unpacked_limit())
    elif re.match(rb"\s*(\[\s*)?\{", data := to_utf8(data, source, dialect.encoding)):
        from epitk.tables.foreign import read_json

        yield read_json(data, source, dialect)
    else:
        yield read_delimited(data, source, dialect)


def _stream(file: BinaryIO, source: str, dialect: Dialect, chunked: bool) -> Iterator[Frame]:
    data = file.read(_CHUNK)
    if codec := next((codec for magic, codec in _COMPRESSION.items() if data.startswith(magic)), None):
        file = _unpack(data + file.read(), codec, source)
        data = file.read(_CHUNK)
    if not data:
        raise EpitkError(f"{source} is empty" + ("; did the stage before fail?" if source == "stdin" else ""))
    header = data[: data.find(b"\n") + 1]
    if data.startswith(_PARQUET) and file.seekable():
        yield from _parquet(file, source)
    elif (
        chunked and not data.startswith(BINARY_STARTS) and re.fullmatch(rb"[^\W\d][\w.]*([,\t][^,\t\n\0]+)+\n", header)
    ):
        # A plain header, as the tools write it: whole lines can be parsed a chunk at a time.
        while data:
            data += file.readline()
            quotes = data.count(b'"')
            while quotes % 2 and (line := file.readline()):  # a quoted cell goes on over the line break
                data += line
                quotes += line.count(b'"')
            yield from _decode(data, source, dialect)
            more = file.read(_CHUNK)
            data = header + more if more else b""
    else:
        if len(data) == _CHUNK:  # from the top again where that is possible, which saves a copy of the whole
            data = file.read() if file.seekable() and file.seek(-_CHUNK, os.SEEK_CUR) >= 0 else data + file.read()
        yield from _decode(data, source, dialect)


def _natural(path: str) -> list[Any]:
    """A key that sorts part-2 before part-10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]+)", path))]


def _expand(path: str) -> list[str]:
    if os.path.isdir(path):
        found = [str(file) for file in Path(path).iterdir() if _TABLE_FILE.fullmatch(file.name)]
    elif path == "-" or os.path.exists(path):
        return [path]
    else:
        found = glob.glob(path)
    if not found:
        raise EpitkError(f"{path}: " + ("the folder holds no tables" if os.path.isdir(path) else "no such file"))
    return sorted(found, key=_natural)


def _file_frames(path: str, dialect: Dialect, chunked: bool) -> Iterator[Frame]:
    if path == "-":
        if sys.stdin is None:
            raise EpitkError("stdin is closed; name a file")
        yield from _stream(sys.stdin.buffer, "stdin", dialect, chunked)
        return
    try:
        with open(path, "rb") as file:
            yield from _stream(file, path, dialect, chunked)
    except OSError as error:
        raise EpitkError(f"cannot read {path}: {error.strerror}") from None


def _checked(frames: Iterator[Frame], source: str, dialect: Dialect) -> Iterator[Frame]:
    rows = 0
    for frame in frames:
        stored = frame.provenance.get("table_format", "1")
        if not stored.isdecimal() or int(stored) > TABLE_FORMAT:
            raise EpitkError(f"{source} has table format {stored}, from a newer epitk; upgrade to read it")
        if len(frame):
            rows += len(frame)
            known = replace(dialect, decimal=frame.dialect.decimal or dialect.decimal)
            yield replace(frame, dialect=known).adopt([*GROUP_COLUMNS, "date", "time"])
    if not rows:
        raise EpitkError(f"{source} has a header but no rows")


def parse_bytes(data: bytes, source: str, dialect: Dialect, narrow: Callable[[Frame], Frame] | None = None) -> Frame:
    """`narrow` picks columns from each chunk, so that a wide file is never held whole."""
    chunks = _checked(_stream(io.BytesIO(data), source, dialect, chunked=narrow is not None), source, dialect)
    return concat(map(narrow, chunks) if narrow else chunks)


def _in_memory(table: TableLike) -> Frame:
    if isinstance(table, Mapping):
        table = pa.table({name: np.atleast_1d(v) if np.isscalar(v) else v for name, v in table.items()})
    elif type(table).__module__.startswith("pandas"):
        table = table.reset_index(drop=not any(table.index.names)).rename(columns=str)
        table = pa.Table.from_pandas(table, preserve_index=False)
    elif hasattr(table, "__arrow_c_stream__"):
        table = pa.table(table)
    else:
        raise UsageError(f"expected a path, a pandas or Arrow table or a dict, not {type(table).__name__}")
    return from_arrow(table)


def named_files(table: TableLike, dialect: Dialect) -> TableLike:
    """Paths with their dialect; a table in memory stays as it is."""
    if isinstance(table, str | os.PathLike | list | tuple):
        return Files(tuple(map(str, table if isinstance(table, list | tuple) else [table])), dialect)
    return table


def read_chunks(table: TableLike, chunked: bool = True) -> Iterator[Frame]:
    """The rows of `table`, a bounded number at a time where the format allows."""
    if isinstance(table, Frame):
        yield table
        return
    table = named_files(table, Dialect())
    if not isinstance(table, Files):
        yield from _checked(iter([_in_memory(table)]), "the table", Dialect())
        return
    paths = [found for path in table.paths for found in _expand(path)]
    sources = ["stdin" if path == "-" else path for path in paths]
    parts = (
        _checked(_file_frames(path, table.dialect, chunked), source, table.dialect)
        for path, source in zip(paths, sources, strict=True)
    )
    yield from check_parts(sources, parts)


def read_frame(table: TableLike) -> Frame:
    frame = concat(read_chunks(table, chunked=False))
    pa.default_memory_pool().release_unused()  # the text of a large file, which the allocator would keep
    return frame
