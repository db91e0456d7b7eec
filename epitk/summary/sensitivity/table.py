"""What `epi-summary --sensitivity` writes."""

import re
from collections.abc import Sequence

import numpy as np

from epitk.errors import EpitkError, enumerate_names, log
from epitk.summary.column_roles import ColumnRoles
from epitk.summary.sensitivity.design import Runs, check_run_numbers, read_runs, saltelli_design
from epitk.summary.sensitivity.indices import prcc, sobol
from epitk.tables.frame import Frame, Text, concat, is_number, varies
from epitk.tables.groups import BESIDE_R0, REFERENCES, Group, group_columns, split_groups
from epitk.tables.numbers import numbers
from epitk.tables.read import TableLike, read_frame

CHANCE = "(chance)"
_NO_OUTCOMES = ("run", "chain", "draw", "time", "date", *REFERENCES)
_OF_SAMPLER = re.compile("lp|accepted|(loglik|proposed)_.*")
_FEWEST = 16  # independent points
_ROUNDING = 1e-13  # as a share of the value


def _sobol(runs: Runs, names: Sequence[str]) -> dict[str, np.ndarray]:
    if (design := saltelli_design(runs.points)) is None:
        raise EpitkError(
            f"the {len(runs.points):,} sets of {enumerate_names(names)} are not those of epi-sweep --design saltelli, "
            "or some are lost; a parameter with listed values needs --by, and other outcomes need --parameters"
        )
    if design.samples < _FEWEST:
        raise EpitkError(f"{design.samples} samples are too few for indices; give epi-sweep --samples 1024")
    if (swept := len(runs.points) // design.samples - 2) > len(names):
        log.warning("%d parameters were swept, but only %s can be given an index", swept, enumerate_names(names))
    return dict(zip(("first_order", "total"), sobol(runs.outcomes, design), strict=True))


def _prcc(runs: Runs, names: Sequence[str]) -> dict[str, np.ndarray]:
    points, outcomes = runs.points, runs.outcomes.mean(axis=1)
    if design := saltelli_design(points):  # of which only the first and the last block are independent
        kept = np.r_[: design.samples, -design.samples : 0]
        points, outcomes = points[kept], outcomes[kept]
    if len(points) < _FEWEST + len(names) or max(len(np.unique(values)) for values in points.T) < len(points) / 2:
        raise EpitkError(
            f"the {len(points):,} sets of {enumerate_names(names)} are too few, or a grid, or part of a Saltelli "
            "design; give epi-sweep --design lhs --samples 500, and name a parameter with listed values in --by"
        )
    ranks = points.argsort(axis=0).argsort(axis=0)
    if np.linalg.matrix_rank(np.atleast_2d(np.corrcoef(ranks.T)), 1e-9) < len(names):
        raise EpitkError(f"one of {enumerate_names(names)} follows from the others; choose with --parameters")
    return {"prcc": prcc(points, outcomes)}


def _may_include_chance(runs: Runs, variables: Sequence[str]) -> bool:
    """Whether each set has one run, and what it counts is whole. The times of events never are."""
    counts = runs.outcomes.reshape(-1, len(variables))[:, ["time" not in name.split("_") for name in variables]]
    return runs.outcomes.shape[1] == 1 and counts.size > 0 and np.array_equal(counts, counts.round(), equal_nan=True)


def _table(
    group: Group, method: str, parameters: Sequence[str], variables: Sequence[str], times: Sequence[str]
) -> Frame:
    parameters = [name for name in parameters if varies(group.rows[name])] or parameters
    runs = read_runs(group.rows, parameters, variables, times)
    is_known = np.isfinite(runs.outcomes)
    if (is_partial := is_known.any(axis=(0, 1)) & ~is_known.all(axis=(0, 1))).any():
        lacking = enumerate_names(np.array(variables)[is_partial.reshape(-1, len(variables)).any(axis=0)])
        log.warning("%s%s is missing in some runs, and has no index there", group.prefix, lacking)
    with np.errstate(all="ignore"):
        # Rounding, as in a total that is conserved, is not variance.
        is_idle = ~(np.ptp(runs.outcomes, axis=(0, 1)) > _ROUNDING * np.abs(runs.outcomes).max(axis=(0, 1)))
        found = _sobol(runs, parameters) if method == "sobol" else _prcc(runs, parameters)
    if method == "sobol" and "run" in group.rows and _may_include_chance(runs, variables):
        log.warning("%sif these runs are stochastic, each total includes chance; --runs 5 takes it out", group.prefix)
    _, count, cells = next(iter(found.values())).shape
    cell, parameter = np.divmod(np.arange(cells * count), count)
    columns = {
        **runs.times.take(cell // len(variables)).columns,
        "variable": Text.of(variables)[cell % len(variables)],
        "parameter": Text.of([*parameters, CHANCE])[parameter],
        "n": np.full(len(cell), len(runs.points)),
    }
    for name, values in found.items():
        values[..., is_idle] = np.nan
        low, high = np.quantile(values[1:], [0.025, 0.975], axis=0)
        columns |= {name: values[0].T.ravel(), f"{name}_lo": low.T.ravel(), f"{name}_hi": high.T.ravel()}
    return group.labelled(Frame(columns))


def _results_of_r0(frame: Frame) -> list[str]:
    """What `epi-r0 model` adds to a sweep. It writes `model_R0` where R0 is a parameter."""
    if "herd_immunity" not in frame:
        return []
    return ["model_R0" if "model_R0" in frame else "R0", *BESIDE_R0]


def _check_independent(frame: Frame, names: Sequence[str]) -> None:
    """Swept parameters are, so a column that the others largely explain is one more outcome."""
    known = np.array([numbers(frame, name) for name in names]).reshape(-1, len(frame))
    known = known[:, np.isfinite(known).all(axis=0)]
    if len(names) < 2 or known.shape[1] < _FEWEST + len(names):
        return
    from scipy.special import betainc
    from scipy.stats import rankdata

    ranks = rankdata(np.unique(known, axis=1), axis=1)
    for k in range(1, len(names)):
        before = np.column_stack([np.ones(ranks.shape[1]), ranks[:k].T])
        rest = ranks[k] - before @ np.linalg.lstsq(before, ranks[k])[0]
        unexplained = rest.var() / ranks[k].var()
        p_value = betainc(max(ranks.shape[1] - k - 1, 1) / 2, k / 2, min(unexplained, 1))
        if unexplained < 0.8 and p_value < 1e-8:
            raise EpitkError(
                f"`{names[k]}` goes with {enumerate_names(names[:k])}, and so seems to be an outcome; "
                "name the swept columns with --parameters"
            )


def sensitivity_table(
    table: TableLike, method: str, by: str | Sequence[str], parameters: Sequence[str], columns: Sequence[str]
) -> Frame:
    frame = read_frame(table)
    groups = group_columns(frame, by)
    frame.require([*parameters, *columns])
    roles = ColumnRoles([frame], groups)
    groups += [name for name in roles.strata if name not in groups]
    numeric = [
        name
        for name in frame
        if name not in (*groups, *_NO_OUTCOMES) and is_number(frame[name]) and varies(frame[name])
    ]
    found = roles.parameters([*groups, *_NO_OUTCOMES])
    if "run" not in frame and (outcomes := [*columns, *_results_of_r0(frame)]):
        of_sampler = [name for name in numeric if "draw" in frame and _OF_SAMPLER.fullmatch(name)]
        numeric = [name for name in numeric if name not in of_sampler]
        found = [name for name in numeric if name not in outcomes]
        if method == "prcc" and not parameters and "draw" not in frame:
            _check_independent(frame, found)
    if not (parameters := parameters or found):
        raise EpitkError(f"{frame.source} has no parameters that vary from run to run; name them with --parameters")
    if not (variables := columns or [name for name in numeric if name not in (*parameters, *found)]):
        raise EpitkError(f"{frame.source} has no outcome that varies")
    times = [name for name in ("time", "date") if name in frame and "run" in frame and name not in groups]
    tables, parts = [], split_groups(frame, groups)
    if "run" in frame:
        check_run_numbers(parts)
    for group in parts:
        try:
            tables.append(_table(group, method, parameters, variables, times))
        except EpitkError as error:
            raise EpitkError(f"{group.prefix}{error}") from None
    return concat(tables)
