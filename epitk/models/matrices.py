"""Contact and mobility matrices: written in the model file, kept beside it, or named on the command line."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from epitk.errors import EpitkError, UsageError, enumerate_names
from epitk.models.strata import Matrix
from epitk.tables.frame import as_text
from epitk.tables.numbers import numbers


def _read(table: Any, labels: Sequence[str]) -> np.ndarray:
    """The first column labels the rows, the header labels the columns, and their order is free."""
    from epitk.tables.read import read_frame

    frame = read_frame(table).adopt(labels)
    first, *columns = frame
    rows = as_text(frame[first]).tolist()
    for kind, found in (("columns", columns), ("rows", rows)):
        if sorted(found) != sorted(labels):
            raise EpitkError(
                f"{frame.source}: the matrix needs a first column of row labels, and {kind} named "
                f"{enumerate_names(labels)}; it has {enumerate_names(found)}"
            )
    return np.column_stack([numbers(frame, label) for label in labels])[[rows.index(label) for label in labels]]


def _beside(name: Any, folder: Path | None, place: str) -> Path:
    """A model file is data, so it may name a CSV file in its own folder and nothing else."""
    plain = isinstance(name, str) and re.fullmatch(r"\w[\w .+-]{0,200}\.csv", name)
    if not plain or folder is None or (folder / name).is_symlink():
        raise EpitkError(f"{place}: `file` must be the bare name of a .csv file beside the model; or use --matrix")
    if not (folder / name).is_file():
        raise EpitkError(f"{place}: there is no file {folder / name}")
    return folder / name


def load_matrix(
    name: str,
    entry: Mapping[str, Any],
    labels: Sequence[str],
    dimension: str,
    folder: Path | None,
    given: Any,
    place: str,
) -> Matrix:
    if sum(["rows" in entry, "file" in entry, given is not None]) != 1:
        if given is not None:
            raise UsageError(f"--matrix {name}: the model file gives this matrix already; remove it there")
        raise EpitkError(f"{place}: give one of `rows`, `file`, or --matrix {name}=FILE")
    if "rows" in entry:
        try:
            values = np.array(entry["rows"], float)
        except (ValueError, TypeError, OverflowError):
            values = np.empty(0)
    else:
        values = _read(_beside(entry["file"], folder, place) if given is None else given, labels)
    if values.shape != (len(labels),) * 2 or not (np.isfinite(values) & (values >= 0)).all():
        raise EpitkError(f"{place}: expected {len(labels)} rows of {len(labels)} non-negative numbers")
    return Matrix(dimension, values)
