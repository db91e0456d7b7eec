"""Holds arrays in memory up to a budget, and beyond it in a temporary file."""

import os
import tempfile
from typing import IO

import numpy as np

from epitk.errors import EpitkError, UsageError


def memory_budget() -> int:
    try:
        return max(1 << 16, int(float(os.environ.get("EPITK_MEMORY", 64e6))))
    except (ValueError, OverflowError):
        raise UsageError("EPITK_MEMORY must be a number of bytes, such as 2e9") from None


class Stored:
    """A one-dimensional array, wherever it is."""

    def __init__(self, array: np.ndarray, file: IO[bytes] | None) -> None:
        self.dtype, self.size, self._file = array.dtype, len(array), file
        self._array = array if file is None else None
        if file is not None:
            self._offset = file.seek(0, os.SEEK_END)
            file.write(np.ascontiguousarray(array).view(np.uint8).data)

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        stop = self.size if stop is None else stop
        if self._file is None:
            return self._array[start:stop]  # type: ignore[index]
        self._file.seek(self._offset + int(start) * self.dtype.itemsize)
        return np.frombuffer(self._file.read(int(stop - start) * self.dtype.itemsize), self.dtype)


class Spool:
    def __init__(self) -> None:
        self.room = memory_budget()
        self._file: IO[bytes] | None = None

    def keep(self, array: np.ndarray) -> Stored:
        self.room -= array.nbytes
        if self.room >= 0:
            return Stored(array, None)
        try:
            self._file = self._file or tempfile.TemporaryFile()
            stored = Stored(array, self._file)
            self._file.flush()
        except OSError as error:
            raise EpitkError(f"cannot keep rows in {tempfile.gettempdir()}: {error.strerror}; set TMPDIR") from None
        return stored
