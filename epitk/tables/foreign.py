"""Tables kept by other programs: spreadsheets, MATLAB files and JSON."""

import io
import json
import zipfile
from datetime import date, datetime
from typing import Any

import numpy as np
import pyarrow as pa

from epitk.errors import EpitkError, enumerate_names, log, suggest
from epitk.tables.arrow import strings
from epitk.tables.cells import type_cells
from epitk.tables.delimited import from_rows
from epitk.tables.frame import DATE, Column, Dialect, Frame, Text, cell_text

_DATENUM_OF_1970 = 719529


def _cell(value: Any) -> str:
    if isinstance(value, date):
        return (value.date() if isinstance(value, datetime) else value).isoformat()
    if isinstance(value, float) and value % 1 > 0 and "e" not in repr(value):
        return f"{value!r}e0"  # 1.234 is in doubt as text, but not as a typed cell
    return cell_text(value)


def read_spreadsheet(data: bytes, source: str, dialect: Dialect, limit: int) -> Frame:
    import python_calamine

    try:
        if data.startswith(b"PK"):
            size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
            if size > limit:
                raise EpitkError(f"{source} unpacks to over {limit:,} bytes, the limit; see EPITK_MAX_INPUT")
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        if dialect.sheet is not None and dialect.sheet not in book.sheet_names:
            raise EpitkError(
                f"{source} has no sheet `{dialect.sheet}`{suggest(dialect.sheet, book.sheet_names, 'it has')}"
            )
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names if dialect.sheet in (None, name)}
    except (python_calamine.CalamineError, zipfile.BadZipFile) as error:
        raise EpitkError(f"{source} is not a readable spreadsheet ({error}); is it cut off?") from None
    tables = [name for name, sheet in sheets.items() if sheet.height > 1 and sheet.width > 1] or list(sheets)
    if len(tables) > 1:
        raise EpitkError(f"{source} has several sheets ({enumerate_names(tables)}); choose one with --sheet")
    rows = [[_cell(value) for value in row] for row in sheets[tables[0]].to_python()]
    return type_cells(from_rows(rows, source), source, dialect, "\t")


def _mat_column(name: str, values: np.ndarray) -> Column:
    if values.dtype.kind not in "fiub":
        return Text.of(str(value).strip() for value in values)
    if name.casefold() == "date" and ((values > 600_000) & (values < 800_000)).all():
        return (values.astype(np.int64) - _DATENUM_OF_1970).astype(DATE)
    return values.astype(float)


def read_matlab(data: bytes, source: str, dialect: Dialect) -> Frame:
    """Each vector, or field of a struct, is a column; a matrix `x` gives `x_1`, `x_2`, ...; scalars repeat."""
    import scipy.io

    if data.startswith(b"MATLAB 7.3"):
        raise EpitkError(f"{source} is a version 7.3 MAT-file; save it again with save(..., '-v7')")
    try:
        stored = scipy.io.loadmat(io.BytesIO(data), simplify_cells=True)
    except Exception as error:  # a damaged file fails in many ways
        raise EpitkError(f"{source} is not a readable MAT-file ({error}); is it cut off?") from None
    variables = {name: value for name, value in stored.items() if not name.startswith("__")}
    if dialect.sheet is not None:
        if dialect.sheet not in variables:
            raise EpitkError(f"{source} has no variable `{dialect.sheet}`{suggest(dialect.sheet, variables, 'it has')}")
        variables = {dialect.sheet: variables[dialect.sheet]}
    vectors: dict[str, np.ndarray] = {}
    for variable, value in variables.items():
        if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            value = {field: [item[field] for item in value] for field in value[0]}
        for name, content in value.items() if isinstance(value, dict) else [(variable, value)]:
            array = np.atleast_1d(content)
            if array.ndim > 2 or array.dtype.kind not in "fiubUO" or name in vectors or name == "None":
                raise EpitkError(f"{source}: `{name}` is no plain vector or matrix; choose a variable with --sheet")
            if array.ndim == 2:
                vectors |= {f"{name}_{k + 1}": column for k, column in enumerate(array.T)}
            else:
                vectors[name] = array
    rows = max(map(len, vectors.values()), default=0)
    if odd := [name for name, vector in vectors.items() if len(vector) not in (1, rows)]:
        raise EpitkError(f"{source}: `{odd[0]}` does not have {rows} rows like the others; choose one with --sheet")
    log.info("%s: read the variables %s", source, enumerate_names(vectors))
    return Frame({name: _mat_column(name, np.resize(v, rows)) for name, v in vectors.items()}, source, dialect)


def read_json(data: bytes, source: str, dialect: Dialect) -> Frame:
    """JSON Lines, or one array of objects."""
    records = []
    lines = [data] if data.lstrip().startswith(b"[") else data.splitlines()
    for number, line in enumerate(lines, start=1):
        try:
            value = json.loads(line) if line.strip() else []
        except (ValueError, RecursionError) as error:
            raise EpitkError(f"{source}, line {number}: not valid JSON ({error}); is it cut off?") from None
        records += value if isinstance(value, list) else [value]
    if not all(isinstance(record, dict) for record in records):
        raise EpitkError(f"{source}: each row must be a JSON object")
    names = list(dict.fromkeys(name for record in records for name in record))
    arrays = [strings([cell_text(record.get(name)) for record in records]) for name in names]
    return type_cells(pa.Table.from_arrays(arrays, names), source, dialect, ",")
