"""A first pass over runs or draws: keeps the rows, and works out what their columns are."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from epitk.errors import EpitkError, log
from epitk.summary.spool import Spool, Stored, memory_budget
from epitk.summary.strata import columns_before, possible_strata, run_strata, time_column
from epitk.tables.frame import Frame, Text, as_text, cell, concat, is_number, sortable
from epitk.tables.groups import REFERENCES, group_index


def _differs(values: np.ndarray) -> np.ndarray:
    """Of each row but the first, whether it differs from the one before. Two that are missing are alike."""
    is_known = values == values
    return (values[1:] != values[:-1]) & (is_known[1:] | is_known[:-1])


def _groups_within_runs(rows: Frame, groups: Sequence[str]) -> list[str]:
    """Those that change while the run goes on. Run 1 proves nothing, since each separate call starts with it."""
    if "run" not in rows or not is_number(rows["run"]):
        return []
    run = sortable(rows["run"])
    goes_on = (run[1:] == run[:-1]) & (run[1:] > 1)
    return [name for name in groups if name in rows and (_differs(sortable(rows[name])) & goes_on).any()]


def _repeated_run(run: object) -> EpitkError:
    return EpitkError(
        f"run {run} comes twice: a shard is repeated, or the tables come from "
        "separate calls; give those a `scenario` column, or use --shard"
    )


def _rows_like(example: Frame, chunk: Frame, names: Sequence[str]) -> Frame:
    """Compared as text, since a label such as 5 is a number in a chunk that lacks the label 65+."""
    same = np.ones(len(chunk), bool)
    for name in names:
        text, wanted = as_text(chunk[name]), cell(example[name], 0)
        same &= np.array([label == wanted for label in text.labels], bool)[text.codes]
    return chunk.take(same)


def _spans(numbers: np.ndarray) -> np.ndarray:
    """The first and the last of each stretch of consecutive numbers, in a row."""
    breaks = np.flatnonzero(np.diff(numbers) != 1)
    return np.column_stack([numbers[np.r_[0, breaks + 1]], numbers[np.r_[breaks, -1]]])


class ColumnRoles:
    """Iterate over it for the chunks again. `example` is the first row."""

    def __init__(self, chunks: Iterable[Frame], groups: Sequence[str]) -> None:
        self._spool = Spool()
        self._kept: list[tuple[dict[str, Stored], dict[str, Sequence[str]]]] = []  # each chunk's columns and labels
        self.example: Frame = Frame({})
        self.varies: set[str] = set()  # within a group
        self.varies_in_a_run: set[str] = set()
        self._varies_in_a_stratum: set[str] = set()
        self.textual: set[str] = set()
        # For each column, the greatest common divisor of the runs at which it or the group changes, less one.
        self._stride: dict[str, int] = {}
        self._runs: list[np.ndarray] = []  # their numbers, as `_spans`
        self._run_by_run = True  # as the simulators write them; a table may have been sorted otherwise
        self._sources: set[str] = set()
        self._rows = 0
        self._has_twin_rows = False  # two in a row, of one run at one time
        self._splits_runs: set[str] = set()  # groups that are strata too: one run goes through several
        self._keep(chunks, groups)
        self._groups = [name for name in dict.fromkeys([*groups, *REFERENCES]) if name in self.example]
        self.strata = self._find_strata()
        last_row = None
        for chunk in self._one_stratum():
            self._note(chunk if last_row is None else concat([last_row, chunk]), groups, is_first=last_row is None)
            last_row = chunk.take([len(chunk) - 1])

    def _keep(self, chunks: Iterable[Frame], groups: Sequence[str]) -> None:
        last_row = None
        for chunk in chunks:
            self._rows += len(chunk)
            self.example = self.example or chunk.take(slice(1))
            self._sources.add(chunk.source)
            self.textual.update(name for name in chunk if not is_number(chunk[name]))
            joined = chunk if last_row is None else concat([last_row, chunk])
            self.varies.update(name for name in joined if _differs(sortable(joined[name])).any())
            self._splits_runs.update(_groups_within_runs(joined, groups))
            last_row = chunk.take([len(chunk) - 1])
            stored = {name: self._spool.keep(sortable(column)) for name, column in chunk.columns.items()}
            labels = {name: column.labels for name, column in chunk.columns.items() if isinstance(column, Text)}
            self._kept.append((stored, labels))

    def _find_strata(self) -> list[str]:
        possible = possible_strata(self.example, self._groups)
        varying = [name for name in possible if name in self.varies]
        found = run_strata(self._whole_runs(varying), self._groups, varying) if varying else []
        if not found:
            return []
        # A stratum with one label, or one that the rows were selected by, still says what they are about.
        leading = columns_before(self.example, "run")
        return [name for name in possible if name in found or (name in leading and name not in self.varies)]

    def _whole_runs(self, more: Sequence[str]) -> Iterator[Frame]:
        """The columns that identify rows, for as many runs at a time as fit in memory."""
        names = [*self._groups, "run", *time_column(self.example), *more]
        portions = 1 if "run" in self.textual else math.ceil(8 * len(names) * self._rows / memory_budget())
        if portions == 1:
            yield concat(self._chunks(names))
            return
        for portion in range(portions):
            yield concat(
                chunk.take(np.nan_to_num(sortable(chunk["run"])) // 1 % portions == portion)
                for chunk in self._chunks(names)
            )

    def _one_stratum(self) -> Iterator[Frame]:
        """The rows of the first stratum, which are laid out as those of a model without strata."""
        names = [*self.strata, *self._splits_runs]
        if not names:
            return iter(self)
        return (rows for chunk in self if len(rows := _rows_like(self.example, chunk, names)))

    def _note(self, frame: Frame, groups: Sequence[str], is_first: bool) -> None:
        """What changes where. Unless it is the first, `frame` begins with the last row of the one before."""
        changes = {name: _differs(sortable(column)) for name, column in frame.columns.items()}
        self._varies_in_a_stratum.update(name for name in frame if changes[name].any())
        if "run" not in frame or not is_number(frame["run"]):
            return
        run = np.nan_to_num(sortable(frame["run"])).astype(np.int64)
        regrouped = np.any([np.zeros(len(run) - 1), *(changes[name] for name in groups if name in frame)], axis=0)
        new_run = changes["run"] | regrouped
        if "time" in frame and is_number(frame["time"]):
            steps = np.diff(sortable(frame["time"]))
            goes_by_time = (steps == 0) | ((steps > 0) & (np.diff(run) < 0))
            self._run_by_run &= not (changes["run"] & ~regrouped & goes_by_time).any()
            self._has_twin_rows |= bool((~new_run & (steps == 0)).any())
            new_run |= steps < 0
        elif "date" not in frame:
            new_run[:] = True
        for name in frame:
            if (changes[name] & ~new_run).any():
                self.varies_in_a_run.add(name)
            runs_before = run[1:][changes[name] | regrouped] - 1
            self._stride[name] = math.gcd(self._stride.get(name, 0), int(np.gcd.reduce(runs_before)))
        begun = run[np.r_[is_first, new_run]]
        if len(begun):
            self._runs.append(_spans(begun))

    def __iter__(self) -> Iterator[Frame]:
        return self._chunks(None)

    def _chunks(self, names: Sequence[str] | None) -> Iterator[Frame]:
        for every, labels in self._kept:
            stored = every if names is None else {name: every[name] for name in names}
            columns = {name: Text(s.read(), labels[name]) if name in labels else s.read() for name, s in stored.items()}
            yield Frame(columns, self.example.source, self.example.dialect)

    def parameters(self, skipped: Sequence[str]) -> list[str]:
        """The simulators write the parameters that vary straight after `run` and the times."""
        names = list(self.example)
        found = []
        for name in names[names.index("run") + 1 :] if "run" in names and self._run_by_run else []:
            if name in skipped:
                continue
            if name == "end_time" or name in self.varies_in_a_run or not ({"time", "end_time"} & set(names)):
                break
            found.append(name)
        return [name for name in found if name in self._varies_in_a_stratum]

    def is_sweep(self, parameters: Sequence[str]) -> bool:
        """Whether each parameter set was run the same number of times, and more than once."""
        return "draw" not in self.example and math.gcd(*(self._stride[name] for name in parameters)) > 1

    def _check_strata(self) -> None:
        """A repeated shard repeats the rows of every time, so those of one time tell, in whatever order."""
        names, time = [*self._groups, *self.strata, "run"], time_column(self.example)
        rows = concat(_rows_like(self.example, chunk, time) for chunk in self._chunks([*names, *time]))
        index, firsts = group_index(rows, names)
        if len(firsts) < len(rows):
            raise _repeated_run(cell(rows["run"], firsts[np.argmax(np.bincount(index) > 1)]))

    def check_runs(self, grouped: bool) -> None:
        """A repeated or missing shard shows in the run numbers. Across groups, numbers may repeat."""
        if self.strata:
            self._check_strata()
        if self._has_twin_rows:
            log.warning("a run has several rows at one time, which are pooled; --by names what tells them apart")
        if not (self._runs and self._run_by_run):
            return
        spans = np.concatenate(self._runs)
        firsts, lasts = spans[np.argsort(spans[:, 0], kind="stable")].T
        reached = np.maximum.accumulate(np.r_[0, lasts[:-1]])  # before each span
        is_repeated = firsts[1:] <= reached[1:]
        if is_repeated.any() and not (grouped or self.strata):
            raise _repeated_run(firsts[1:][is_repeated][0])
        if (follows_gap := firsts > reached + 1).any():
            k = np.argmax(follows_gap)
            message = f"runs {reached[k] + 1} to {firsts[k] - 1} are not in the input; is a shard missing?"
            if len(self._sources) > 1 and not grouped:  # a group that failed leaves a gap too
                raise EpitkError(message)
            log.warning("%s", message)
