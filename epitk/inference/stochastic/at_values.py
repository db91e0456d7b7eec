"""The tables of filters at known values: those that the options give, a table of candidates, or an estimate."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from epitk.engine.compute import Compute
from epitk.errors import EpitkError, log, report_progress
from epitk.inference.likelihoods.particle_filter import more_particles
from epitk.inference.stochastic.problem import FilterProblem
from epitk.inference.stochastic.replicates import Score, Trial, scores, sharp_score
from epitk.inference.stochastic.states import filtered_states
from epitk.tables.frame import Column, Frame

_MOST_PARTICLES = 32_000
_ROUGH = 1.0  # a standard error beyond which the mean of the filters is also too low


def quality(logliks: ArrayLike, errors: ArrayLike, parameters: int) -> dict[str, Column]:
    loglik = np.array(logliks, float)
    return {"loglik": loglik, "loglik_se": np.array(errors, float), "aic": 2 * parameters - 2 * loglik}


def roughness(problem: FilterProblem, score: Score) -> str:
    """Why a score that is not minus infinity is not to be trusted, if so."""
    collapsed = sum(bool(one.failure) for one in score.filters)
    if collapsed > len(score.filters) / 2:
        return f"`loglik` is rough, for {collapsed} of {len(score.filters)} filters gave up: {score.failure}"
    if not score.se > _ROUGH:
        return ""
    row = int(np.nanargmin(score.effective))
    return (
        f"`loglik` has a standard error of {score.se:.2g} and is probably too low. Only "
        f"{score.effective[row]:.1f} particles count at {problem.plain.deterministic.show(row)}; "
        f"check that row, or {more_particles(score.particles)}"
    )


def one_score(problem: FilterProblem, values: np.ndarray, compute: Compute, prefix: str) -> Score:
    filtering = problem.filtering
    trial, most = Trial(values, problem.purpose("score")), filtering.particles or _MOST_PARTICLES
    score = sharp_score(problem.plain, trial, filtering.replicates, most, compute.map)
    if score.loglik == -math.inf:
        raise EpitkError(score.failure)
    if doubt := roughness(problem, score):
        log.warning("%s%s", prefix, doubt)
    return score


def candidate_trials(problem: FilterProblem, values: np.ndarray, rows: np.ndarray) -> list[Trial]:
    return [Trial(values[row], problem.purpose("candidate", row)) for row in rows.tolist()]


def candidate_scores(
    problem: FilterProblem, trials: Sequence[Trial], rows: np.ndarray, compute: Compute, prefix: str
) -> Iterator[Score]:
    """Says what went wrong at the best of them, and at the first that is impossible."""
    best: Score | None = None
    impossible: list[str] = []
    for done, score in enumerate(scores(problem.plain, trials, problem.filtering.replicates, compute.map)):
        report_progress("candidates", done + 1, len(trials))
        if score.loglik == -math.inf:
            impossible.append(f"in row {rows[done] + 1}, {score.failure}")
        elif best is None or score.loglik > best.loglik:
            best = score
        yield score
    if impossible:
        log.warning(
            "%s`loglik` is -inf for %d of %d candidates; %s", prefix, len(impossible), len(trials), impossible[0]
        )
    if best and (doubt := roughness(problem, best)):
        log.warning("%sat the best candidate, %s", prefix, doubt)


def rows_table(problem: FilterProblem, score: Score) -> Frame:
    """The data's rows that the filters reached."""
    deterministic = problem.plain.deterministic
    rows = np.flatnonzero(
        np.isfinite(score.effective) & (np.arange(len(deterministic.data)) >= deterministic.added_rows)
    )
    columns: dict[str, Column] = {deterministic.axis.name: deterministic.axis.column(deterministic.axis.values[rows])}
    columns |= dict(zip(deterministic.fitted.model.observations, deterministic.data[rows].T, strict=True))
    return Frame({**columns, "loglik": score.logliks[rows], "effective_particles": score.effective[rows]})


def states_tables(problem: FilterProblem, trials: Sequence[Trial], compute: Compute) -> Iterator[Frame]:
    for found in compute.map(filtered_states, ((problem, trial) for trial in trials)):
        if isinstance(found, EpitkError):
            raise found
        yield found
