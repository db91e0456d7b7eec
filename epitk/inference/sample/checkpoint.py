"""Keeps the chains of a long run in a file, so that a killed run goes on to the same draws."""

import hashlib
import os
import threading
import time
from collections.abc import Iterable

import numpy as np

from epitk.errors import EpitkError, log
from epitk.inference.sample.chain import Chain, Trace
from epitk.inference.sample.run_chain import ROWS_DONE, Progress
from epitk.tables.atomic import atomic_file

_FORMAT = 4
_SECONDS_BETWEEN_WRITES = 2.0


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = os.fspath(path)
        self._lock = threading.Lock()
        self._due = 0.0  # when the file is next written
        self._arrays: dict[str, np.ndarray] = {}
        if os.path.exists(path):
            try:
                with np.load(path, allow_pickle=False) as stored:
                    self._arrays = dict(stored)
                if self._arrays["format"] != _FORMAT:
                    raise ValueError
            except Exception:  # a damaged archive fails in many ways
                raise EpitkError(
                    f"{self.path} is no checkpoint of this epitk; remove it, or name another file"
                ) from None

    @property
    def seed(self) -> int | None:
        return int(str(self._arrays["seed"])) if self._arrays else None

    def claim(self, seed: int, description: Iterable[bytes]) -> None:
        """Refuse a file from any other run."""
        job = hashlib.sha256(b"".join([str(seed).encode(), *description])).hexdigest()
        if self._arrays and str(self._arrays["job"]) != job:
            raise EpitkError(
                f"{self.path} is a checkpoint of other data, another model or other options; "
                "remove it to start afresh, or name another file"
            )
        if self._arrays:
            done = sum(int(array[ROWS_DONE]) for name, array in self._arrays.items() if name.endswith(".counts"))
            log.info("resuming from %s, which holds %d draws, warm-up included", self.path, done)
        self._arrays |= {"format": np.array(_FORMAT), "seed": np.array(str(seed)), "job": np.array(job)}
        self.write()

    def load(self, unit: int) -> Progress | None:
        if f"{unit}.counts" not in self._arrays:
            return None

        def stored(*names: str) -> list[np.ndarray]:
            return [self._arrays[f"{unit}.{name}"].copy() for name in names]

        return Progress(Chain(*stored(*Chain._fields)), Trace(*stored(*Trace._fields)), *stored("counts"))

    def save(self, unit: int, progress: Progress) -> None:
        arrays = {**progress.chain._asdict(), **progress.trace._asdict(), "counts": progress.counts}
        with self._lock:
            self._arrays |= {f"{unit}.{name}": array.copy() for name, array in arrays.items()}
            if time.monotonic() >= self._due:
                self.write()

    def write(self) -> None:
        began = time.monotonic()
        try:
            with atomic_file(self.path) as file:
                np.savez(file, allow_pickle=False, **self._arrays)
        except OSError as error:
            raise EpitkError(f"cannot write the checkpoint {self.path}: {error.strerror}") from None
        self._due = time.monotonic() + max(_SECONDS_BETWEEN_WRITES, 20 * (time.monotonic() - began))
