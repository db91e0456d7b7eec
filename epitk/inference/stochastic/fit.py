"""`epi-fit --method binomial|direct`: the work that each form of `--emit` needs, this shard's part, and its table."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from epitk.engine.compute import Compute
from epitk.errors import EpitkError, UsageError, log
from epitk.inference.setup.groups import Fits
from epitk.inference.stochastic import at_values
from epitk.inference.stochastic.options import Filtering
from epitk.inference.stochastic.problem import FilterProblem, ScoredPoint, filter_problem
from epitk.inference.stochastic.replicates import Trial
from epitk.inference.stochastic.reuse import read_reused, rows_of
from epitk.inference.stochastic.stages import Stages, ends_by_group, side_keys, start_keys
from epitk.inference.stochastic.verdict import Estimate, judge
from epitk.tables.frame import Column, Frame, concat, constant

Key = TypeVar("Key", bound=tuple[Any, ...])
_ROWS_AT_ONCE = 500
# The tables of a search, with the columns that tell their rows apart.
_NUMBERING = {"starts": ("search",), "search": ("search", "iteration"), "profiles": ("profile", "point")}


@dataclass(frozen=True, kw_only=True)
class FilterJob:
    fits: Fits
    filtering: Filtering
    compute: Compute
    emit: str
    intervals: bool
    candidates: Frame | None
    reuse: Sequence[Frame]

    @property
    def is_search(self) -> bool:
        return self.candidates is None and bool(self.fits.names)

    @cached_property
    def problems(self) -> dict[int, FilterProblem]:
        return {
            index: filter_problem(target, self.filtering, self.fits.groups[index].label, self.is_search)
            for index, target in self.fits.targets.items()
        }

    def own(self, keys: Sequence[Key], what: str) -> list[Key]:
        """This shard's units. The first shard tells of the groups that have none."""
        part = self.compute.part(len(keys), what) if keys else range(0)
        if part.start == 0:
            self.fits.report_unusable(range(len(self.fits.groups)))
        return [keys[k] for k in part]

    def own_groups(self) -> dict[int, FilterProblem]:
        if self.is_search and self.compute.shard and self.compute.shard[1] > len(self.fits.groups):
            raise UsageError(
                f"--shard: a fit is one row, so {len(self.fits.groups)} group(s) cannot fill these shards; share out "
                "--emit starts or --emit profiles, and give their tables to --reuse"
            )
        part = self.compute.part(len(self.fits.groups), "groups")
        self.fits.report_unusable(part)
        return {index: problem for index, problem in self.problems.items() if index in part}

    def stages(self, indices: Sequence[int]) -> Stages:
        problems = {index: self.problems[index] for index in indices}
        return Stages(self.fits, problems, self.compute, read_reused(self.reuse, self.fits.groups, problems))

    def carried(self, index: int, rows: int) -> dict[str, Column]:
        return self.fits.targets[index].carried_columns(rows)

    def table(self, index: int, *parts: Mapping[str, Column]) -> Frame:
        return self.fits.groups[index].labelled(Frame({name: part[name] for part in parts for name in part}))

    def parameters(self, index: int, values: np.ndarray) -> dict[str, np.ndarray]:
        return self.fits.parameter_columns(self.fits.members(index)[0], values)

    def points(self, index: int, keys: Mapping[str, Column], points: Sequence[ScoredPoint]) -> Frame:
        values, logliks, errors = zip(*points, strict=True)
        found = {"loglik": np.array(logliks), "loglik_se": np.array(errors)}
        if self.filtering.weights.prior:
            found["lp"] = np.array(list(map(self.problems[index].height, points)))
        return self.table(
            index, keys, self.parameters(index, np.array(values)), self.carried(index, len(points)), found
        )

    @contextlib.contextmanager
    def for_group(self, index: int) -> Iterator[None]:
        try:
            yield
        except EpitkError as error:
            self.fits.failures.add(self.fits.groups[index], error)

    def warn_at(self, index: int, values: np.ndarray, doubts: Sequence[str] = ()) -> None:
        problem = self.problems[index]
        known = {**problem.space.values, **dict(zip(problem.space.names, values, strict=True))}
        for doubt in [*doubts, *problem.plain.doubts(known)]:
            log.warning("%s%s", self.fits.groups[index].prefix, doubt)


def _starts(job: FilterJob) -> Iterator[Frame]:
    keys = job.own(list(start_keys(job.problems)), "starts")
    for (index, number), searched in job.stages([key[0] for key in keys]).starts(keys).items():
        if job.emit == "starts":
            yield job.points(index, {"search": np.array([number])}, [searched.point])
            continue
        means, logliks = map(np.array, zip(*searched.passes, strict=True))
        numbers = {"search": np.full(len(means), number), "iteration": np.arange(1, len(means) + 1)}
        yield job.table(
            index, numbers, job.parameters(index, job.problems[index].space.natural(means)), {"loglik": logliks}
        )


def _profiles(job: FilterJob) -> Iterator[Frame]:
    keys = job.own(list(side_keys(job.problems)), "halves of profiles")
    stages = job.stages([key[0] for key in keys])
    summits = stages.summits(stages.starts(list(start_keys(stages.problems))))
    for (index, j, sign), points in stages.sides(keys, summits).items():
        name, numbers = job.problems[index].space.names[j], sign * np.arange(1, len(points) + 1)
        yield job.points(index, {"profile": constant(name, len(points)), "point": numbers[::sign]}, points[::sign])


def _estimates(job: FilterJob) -> dict[int, Estimate]:
    stages = job.stages(list(job.own_groups()))
    starts = stages.starts(list(start_keys(stages.problems)))
    ends, summits = ends_by_group(starts), stages.summits(starts)
    profiles: dict[int, dict[int, list[ScoredPoint]]] = {index: {} for index in summits}
    if job.intervals and job.emit == "fit":
        for (index, j, _), points in stages.sides(list(side_keys(stages.problems)), summits).items():
            profiles[index].setdefault(j, []).extend(points)
    return {index: judge(one, summits[index], ends[index], profiles[index]) for index, one in stages.problems.items()}


def _fitted_row(job: FilterJob, index: int, estimate: Estimate, quality: Mapping[str, Column]) -> Frame:
    intervals = job.fits.interval_columns(job.fits.members(index)[0], estimate.errors, estimate.ends)
    of_search = {"starts": job.filtering.starts, "starts_agreeing": estimate.agreeing, "converged": estimate.converged}
    values, carried = job.parameters(index, estimate.point.values[None]), job.carried(index, 1)
    return job.table(
        index, values, carried, intervals, quality, {name: np.array([value]) for name, value in of_search.items()}
    )


def _at_one_point(job: FilterJob, index: int, estimate: Estimate | None) -> Frame:
    """At the estimate, or without one at the values that are given."""
    problem, prefix = job.problems[index], job.fits.groups[index].prefix
    values = estimate.point.values if estimate else np.zeros(0)
    job.warn_at(index, values, estimate.doubts if estimate else ())
    if estimate:
        log.info("%s%d of %d starts reached the maximum", prefix, estimate.agreeing, job.filtering.starts)
    if job.emit == "states":
        (states,) = at_values.states_tables(problem, [Trial(values, problem.purpose("states"))], job.compute)
        return job.table(index, states.columns)
    score = at_values.one_score(problem, values, job.compute, prefix)
    if job.emit == "rows":
        return job.table(index, at_values.rows_table(problem, score).columns)
    quality = at_values.quality([score.loglik], [score.se], len(values))
    return _fitted_row(job, index, estimate, quality) if estimate else job.table(index, job.carried(index, 1), quality)


def _one_point_each(job: FilterJob) -> Iterator[Frame]:
    estimates: Mapping[int, Estimate | None] = _estimates(job) if job.is_search else dict.fromkeys(job.own_groups())
    for index, estimate in estimates.items():
        with job.for_group(index):
            yield _at_one_point(job, index, estimate)


def _for_candidates(job: FilterJob, index: int, table: Frame, rows: np.ndarray) -> Iterator[Frame]:
    problem, prefix = job.problems[index], job.fits.groups[index].prefix
    values = job.fits.candidate_values(table, problem.space)
    trials = at_values.candidate_trials(problem, values, rows)
    job.warn_at(index, values[rows[0]])
    scores = at_values.candidate_scores(problem, trials, rows, job.compute, prefix)
    if job.emit == "fit":
        # What a fit said of its own row need not hold for these data, or these values.
        outdated = [f"{name}_{kind}" for name in problem.space.names for kind in ("se", "lo", "hi")]
        outdated += ["rmse", "lp", "starts", "starts_agreeing", "converged"]
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            part = table.take(rows[first : first + _ROWS_AT_ONCE]).without([*job.fits.groups[index].names, *outdated])
            found = np.array([(score.loglik, score.se) for score in itertools.islice(scores, len(part))])
            quality = at_values.quality(found[:, 0], found[:, 1], len(problem.space))
            yield job.table(index, part.columns, job.carried(index, len(part)), quality)
        next(scores, None)  # which gives its warnings
        return
    tables = (
        at_values.states_tables(problem, trials, job.compute)
        if job.emit == "states"
        else (at_values.rows_table(problem, score) for score in scores)
    )
    for found_table, row in zip(tables, rows, strict=True):
        yield job.table(index, {"candidate": np.full(len(found_table), row + 1)}, found_table.columns)


def _candidates(job: FilterJob, table: Frame) -> Iterator[Frame]:
    """A table that has the groups' columns gives each its own rows."""
    keys = [(index, row) for index in job.problems for row in rows_of(table, job.fits.groups[index]).tolist()]
    for index in set(job.problems).difference(key[0] for key in keys):
        job.fits.failures.add(job.fits.groups[index], EpitkError(f"{table.source} has no rows for this group"))
    for index, own in itertools.groupby(job.own(keys, "candidates"), key=lambda key: key[0]):
        with job.for_group(index):
            yield from _for_candidates(job, index, table, np.array([row for _, row in own]))


def fit_by_filters(job: FilterJob) -> Iterator[Frame]:
    if not job.is_search and (job.emit in _NUMBERING or job.reuse):
        option = "--reuse" if job.reuse else f"--emit {job.emit}"
        raise UsageError(f"{option} is for a search; name parameters with --estimate, and drop any --candidates")
    if taken := set(_NUMBERING.get(job.emit, ())).intersection(job.fits.names):
        raise UsageError(f"--emit {job.emit} has a column `{min(taken)}` of its own; rename that parameter")
    if job.emit == "search" and job.reuse:
        raise UsageError("--emit search follows the searches as they run, so it cannot --reuse any")
    if job.candidates is not None:
        frames = _candidates(job, job.candidates)
    else:
        tables_of = {"starts": _starts, "search": _starts, "profiles": _profiles}.get(job.emit, _one_point_each)
        found = list(tables_of(job))
        frames = iter([concat(found)] if found else [])
    stamp = {"model": job.fits.digest, "seed": str(job.filtering.seed), **job.compute.stamp}
    yield from (replace(frame, provenance=stamp) for frame in frames)
    job.fits.failures.finish()
