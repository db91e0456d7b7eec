"""Runs in batches, so that memory does not grow with their number and the first rows come at once."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from epitk.engine.compute import Compute
from epitk.engine.dynamics import Dynamics
from epitk.engine.lanes import LANES
from epitk.engine.streams import generator
from epitk.errors import EpitkError, UsageError, log, positive, report_progress
from epitk.models.expression import evaluate, symbol
from epitk.models.model import Model
from epitk.models.walks import next_centre, week_names
from epitk.simulate.lags.looks import looks_at_rows
from epitk.simulate.runs import FAULT_COLUMNS, Runs
from epitk.simulate.scenarios import Block, Scenarios
from epitk.simulate.setup import Setup
from epitk.tables.frame import Column, Frame
from epitk.tables.times import to_dates

MAX_OUTPUT_TIMES = 5_000_000
_HELD_CELLS = 4_000_000
_CLUSTER_JOBS = 16  # batches are sized as if a cluster had this many threads


@dataclass(frozen=True)
class Simulated:
    frame: Frame
    run_of: np.ndarray  # for each row of the frame, its run's place in the batch
    faults: Mapping[int, str] = field(default_factory=dict)
    warning: str = ""
    is_forecast: bool = False
    strata: Mapping[str, Column] = field(default_factory=dict)  # in long form, each row's labels


class Simulator(Protocol):
    def batch_size(self, setup: Setup) -> int: ...
    def simulate(self, batch: "Batch") -> Simulated: ...


@dataclass(frozen=True, kw_only=True)
class Batch:
    simulator: Simulator
    setup: Setup
    values: Mapping[str, np.ndarray]
    states: np.ndarray
    numbers: np.ndarray  # of the runs, from 1
    seed: int

    def runs(self, dynamics: Dynamics, times: np.ndarray, shape: tuple[int, int]) -> Runs:
        """As a kernel takes it, with room for an output of this shape. It is looked at on its rows alone."""
        return Runs(
            given=dynamics.given(self.values, len(self.numbers)),
            states=self.states,
            numbers=self.numbers,
            times=times,
            looks=looks_at_rows(times),
            histories=np.zeros((LANES * len(times), 0)),
            out=np.zeros(shape),
            faults=np.zeros((len(self.numbers), FAULT_COLUMNS)),
        )


def output_times(setup: Setup, every: float) -> np.ndarray:
    """The start, the times that are a whole number of `every` from the anchor, and the end."""
    if not (setup.end - setup.begin) / positive("--every", every) <= MAX_OUTPUT_TIMES:
        raise UsageError(f"a run would have over {MAX_OUTPUT_TIMES:,} rows; raise --every, or lower --until")
    first, last = ((time - setup.anchor) / every for time in (setup.begin, setup.end))
    grid = setup.anchor + every * np.arange(np.floor(first + 1e-9) + 1, np.ceil(last - 1e-9))
    digits = 12 - int(np.ceil(np.log10(max(abs(setup.begin), abs(setup.end), every))))
    if 0 < digits < 300:
        grid = np.round(grid, digits)  # 0.3, not 0.30000000000000004
    return np.r_[setup.begin, grid, setup.end]


def _with_walks(batch: Batch) -> Batch:
    """Take each walk on through the weeks that its row does not give."""
    values = dict(batch.values)
    for name in batch.setup.model.walks:
        weeks = [week for week in week_names(name, batch.setup.end) if week in values]
        steps = np.array([generator(batch.seed, "walk", name, run).normal(size=len(weeks)) for run in batch.numbers])
        for k, (before, week) in enumerate(zip([name, *weeks], weeks, strict=False)):
            (centre,) = evaluate([next_centre(batch.setup.model, name, symbol(before))], values)
            walked = np.exp(centre + values[f"{name}_sd"] * steps[:, k])
            values[week] = np.where(np.isnan(values[week]), walked, values[week])
    return replace(batch, values=values)


def _simulate(batch: Batch) -> Simulated:
    return batch.simulator.simulate(_with_walks(batch))


def _stretches(scenarios: Scenarios) -> Iterator[tuple[Block, range]]:
    """Consecutive rows that are in one block, but for those of groups that have failed."""
    block_of = np.full(len(scenarios.table), -1)
    for k, block in enumerate(scenarios.blocks):
        block_of[block.rows] = k
    block_of[scenarios.failed[scenarios.group_of]] = -1
    edges = [0, *(np.flatnonzero(np.diff(block_of)) + 1).tolist(), len(block_of)]
    for first, stop in itertools.pairwise(edges):
        if stop > first and block_of[first] >= 0:
            yield scenarios.blocks[block_of[first]], range(first, stop)


def _fair_share(runs_left: int, jobs: int) -> int:
    """Batches shrink towards the end, so that the threads end together. They stay whole sets of lanes."""
    return LANES * math.ceil(runs_left / (2 * jobs * LANES)) if jobs > 1 else runs_left


def _batches(
    scenarios: Scenarios, build: Callable[[Model], Simulator], runs: int, part: range, seed: int, jobs: int
) -> Iterator[Batch]:
    """`part` holds the runs to do, counted from 0 through the whole table."""
    simulators: dict[int, Simulator] = {}
    largest = LANES  # small at first, for a quick first row
    for block, rows in _stretches(scenarios):
        setup = block.setup
        first, stop = max(part.start, rows.start * runs), min(part.stop, rows.stop * runs)
        while first < stop:
            if id(setup.model) not in simulators:
                simulators[id(setup.model)] = build(setup.model)
            simulator = simulators[id(setup.model)]
            size = min(stop - first, simulator.batch_size(setup), largest, _fair_share(part.stop - first, jobs))
            indices = np.arange(first, first + size)
            places = np.searchsorted(block.rows, indices // runs)
            values = {name: column[places] for name, column in block.values.items()}
            yield Batch(
                simulator=simulator,
                setup=setup,
                values=values,
                states=block.states[places],
                numbers=indices + 1,
                seed=seed,
            )
            first += size
            largest = min(4 * largest, 1 << 30)


def _labelled(
    scenarios: Scenarios, varying: Frame, runs: int, batch: Batch, result: Simulated
) -> tuple[Frame, np.ndarray]:
    """The result under its groups, run numbers, dates and varying parameters; and the group of each row."""
    numbers = batch.numbers[result.run_of]
    rows = (numbers - 1) // runs
    if both := [name for name in scenarios.groups if name in result.strata]:
        raise UsageError(f"--long: `{both[0]}` names both a stratum and the groups of the table; rename one")
    columns = {**scenarios.table.select(scenarios.groups).take(rows).columns, **result.strata, "run": numbers}
    if runs > 1 and "draw" in scenarios.table:  # tells epi-summary that these rows are not a sweep
        columns |= scenarios.table.select(n for n in ("chain", "draw") if n in scenarios.table).take(rows).columns
    if "time" in result.frame:
        columns["time"] = times = result.frame["time"]
        if batch.setup.origin is not None:
            columns["date"] = to_dates(batch.setup.origin + np.asarray(times))
    columns |= {**varying.take(rows).columns, **result.frame.columns}
    if result.is_forecast:
        columns |= scenarios.table.select(scenarios.references).take(rows).columns
    return Frame(columns), scenarios.group_of[rows]


class _Held(NamedTuple):
    frame: Frame
    groups: np.ndarray  # of each of its rows
    last_row: int  # of the parameter table, that any of those groups has


class _Holdback:
    """Keeps the rows of unfinished groups, within reason, so that a group that fails late is left out whole."""

    def __init__(self, scenarios: Scenarios) -> None:
        self.scenarios = scenarios
        self.last_row = np.zeros(len(scenarios.failed), int)
        self.last_row[scenarios.group_of] = np.arange(len(scenarios.table))
        self.written = np.zeros(len(scenarios.failed), bool)
        self.held: deque[_Held] = deque()
        self.cells = 0

    def add(self, frame: Frame, groups: np.ndarray) -> None:
        self.held.append(_Held(frame, groups, self.last_row[groups].max(initial=0)))
        self.cells += len(frame) * len(frame.columns)

    def _is_due(self, held: _Held, rows_done: float) -> bool:
        is_only_group = len(self.written) == 1
        return is_only_group or held.last_row < rows_done or self.cells > _HELD_CELLS

    def release(self, rows_done: float) -> Iterator[Frame]:
        while self.held and self._is_due(self.held[0], rows_done):
            frame, groups, _ = self.held.popleft()
            self.cells -= len(frame) * len(frame.columns)
            kept = ~self.scenarios.failed[groups]
            self.written[groups[kept]] = True
            if kept.any() or not len(frame):
                yield frame if kept.all() else frame.take(kept)


def run_batches(
    scenarios: Scenarios, build: Callable[[Model], Simulator], runs: int, seed: int | None, compute: Compute
) -> Iterator[Frame]:
    """`runs` runs of each row, numbered through the whole table."""
    part = compute.part(len(scenarios.table) * int(positive("--runs", runs)), "runs")
    stamp = {"model": scenarios.model.digest, **compute.stamp, **({} if seed is None else {"seed": str(seed)})}
    varying = scenarios.varying()
    holdback = _Holdback(scenarios)
    warned = False
    started: deque[Batch] = deque()

    def units() -> Iterator[Batch]:
        jobs = _CLUSTER_JOBS if compute.cluster else compute.jobs
        for batch in _batches(scenarios, build, runs, part, seed=seed or 0, jobs=jobs):
            started.append(batch)
            yield batch

    for result in compute.map(_simulate, units()):
        batch = started.popleft()
        if isinstance(result, EpitkError):
            raise result
        for place, fault in result.faults.items():
            row = (batch.numbers[place] - 1) // runs
            error = EpitkError(f"run {batch.numbers[place]}: {fault}")
            if holdback.written[scenarios.group_of[row]]:
                raise EpitkError(f"{scenarios.group(row).prefix}{error}")
            scenarios.fail(row, error)
        if result.warning and not warned:
            log.warning("%s", result.warning)
            warned = True
        frame, groups = _labelled(scenarios, varying, runs, batch, result)
        holdback.add(replace(frame, provenance=stamp), groups)
        report_progress("runs", batch.numbers[-1] - part.start, len(part))
        yield from holdback.release(batch.numbers[-1] // runs)
    yield from holdback.release(np.inf)
    scenarios.failures.finish()
