"""Several forecasts as one: the library's side of `epi-combine`."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from epitk.engine.streams import generator
from epitk.errors import EpitkError, UsageError, check_runs, choose, enumerate_names, log
from epitk.summary.hubverse import with_model_id
from epitk.summary.members import Member, Outlook, read_members
from epitk.tables.dates import dates
from epitk.tables.frame import Frame, varies
from epitk.tables.groups import Group, split_names
from epitk.tables.read import TableLike
from epitk.tables.results import table_function
from epitk.tables.times import to_dates

_FAR_APART = 20  # times, between the medians of two forecasts
_FEW = 5  # added to the lower of those, so that small counts are not far apart


def _weights(given: str | Sequence[float] | None, members: Sequence[Member]) -> np.ndarray:
    if given is None:
        return np.ones(len(members))
    try:
        weights = np.array(split_names(given) if isinstance(given, str) else given, float)
    except ValueError:
        weights = np.zeros(0)
    if weights.shape != (len(members),) or not (np.isfinite(weights) & (weights > 0)).all():
        raise UsageError(
            f"--weights takes a number above 0 for each of {enumerate_names(one.label for one in members)}"
        )
    return weights


def _keys(members: Sequence[Member]) -> list[str]:
    """The columns by which tasks are matched. Single rounds need not agree on their reference date."""
    shared = [name for name in members[0].groups if all(name in one.groups for one in members)]
    for one in members:
        if odd := [name for name in one.groups if name not in shared and varies(one.table[name])]:
            raise EpitkError(f"{one.label} has a forecast for each {enumerate_names(odd)}, and not all the others do")
    if not any(one.has_rounds for one in members):
        days = [dates(one.table, "reference_date")[0] for one in members if "reference_date" in one.table]
        if days and max(days) - min(days) > np.timedelta64(7, "D"):
            log.warning("the forecasts are of different rounds, from %s to %s", min(days), max(days))
        return shared
    if lacking := [one.label for one in members if "reference_date" not in one.table]:
        raise EpitkError(f"there are several rounds, and no `reference_date` in {enumerate_names(lacking)}")
    return [*shared, "reference_date"]


def _pooled(quantiles: np.ndarray, weights: np.ndarray, levels: np.ndarray, method: str) -> np.ndarray:
    """`quantiles` are by member, day and level."""
    if method == "mean":
        return np.tensordot(weights / weights.sum(), quantiles, 1)
    if method == "median":
        return np.median(quantiles, axis=0)
    by_day = quantiles.swapaxes(0, 1).reshape(quantiles.shape[1], -1)
    return np.quantile(by_day, levels, axis=1, weights=np.repeat(weights, len(levels)), method="inverted_cdf").T


def _ranks(
    outlooks: Sequence[Outlook], weights: np.ndarray, days: np.ndarray, runs: int, ties: np.random.Generator
) -> np.ndarray:
    """By day and run. Each run rises and falls as one of those given does; if none are, it keeps to one quantile."""
    rng = generator("combine")
    with_runs = [k for k, outlook in enumerate(outlooks) if outlook.levels is None]
    if not with_runs:
        return np.tile(rng.permutation(runs), (len(days), 1))
    followed = rng.choice(with_runs, runs, p=weights[with_runs] / weights[with_runs].sum())
    levels = np.empty((len(days), runs))
    for k in with_runs:
        values = outlooks[k].values[np.searchsorted(outlooks[k].days, days)]
        given_runs = values.shape[1]
        # Equal counts in the order of their runs would make all days and places rise together.
        own_ranks = np.argsort(np.lexsort((ties.random(values.shape), values)), axis=1)
        own_levels = (own_ranks[:, np.arange(runs) % given_runs] + rng.random(runs)) / given_runs
        levels[:, followed == k] = own_levels[:, followed == k]
    return np.argsort(np.argsort(levels, axis=1), axis=1)


def _combined(
    outlooks: Sequence[Outlook], weights: np.ndarray, method: str, runs: int, ties: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The days that all have, the draws by run and day, and whether the forecasts are far apart."""
    days = functools.reduce(np.intersect1d, (outlook.days for outlook in outlooks))
    if not len(days):
        raise EpitkError("the forecasts have no date in common")
    if len(steps := {np.diff(outlook.days).min() for outlook in outlooks if len(outlook.days) > 1}) > 1:
        apart = " and ".join(f"{step:g}" for step in sorted(steps))
        raise EpitkError(
            f"the forecasts' rows are {apart} days apart; match them with epi-summary --period, or --every"
        )
    levels = (np.arange(runs) + 0.5) / runs
    quantiles = np.array([outlook.quantiles(days, levels) for outlook in outlooks])
    pooled = _pooled(quantiles, weights, levels, method)
    draws = np.take_along_axis(pooled, _ranks(outlooks, weights, days, runs, ties), axis=1)
    first_medians = np.abs(quantiles[:, 0, runs // 2])
    return days, draws.T, bool(first_medians.max() > _FAR_APART * (first_medians.min() + _FEW))


def _may_mix_periods(outlooks: Sequence[Outlook]) -> bool:
    """A single date does not tell whether it is of a day or of a week."""
    steps = [np.diff(outlook.days) for outlook in outlooks]
    return any(len(own) == 0 for own in steps) and any(1 in own for own in steps)


def _members(forecasts: Sequence[TableLike], columns: Sequence[str]) -> list[Member]:
    sources = forecasts if isinstance(forecasts, list | tuple) else [forecasts]
    members = [member for source in sources for member in read_members(source, columns)]
    if len(members) < 2:
        raise UsageError("name two forecasts or more, or a table with several in `model_id`")
    names = list(dict.fromkeys(member.name for member in members))
    shown = enumerate_names(f"`{name}`" for name in names)
    if columns and set(columns).isdisjoint(names):
        raise UsageError(f"--columns names none of the counts; the forecasts are of {shown}")
    if len(names) > 1:
        log.info("taking %s to be the same count", shown)
    return members


@table_function
def combine(
    forecasts: Sequence[TableLike],
    *,
    method: str = "mean",
    weights: str | Sequence[float] | None = None,
    columns: str | Sequence[str] = (),
    runs: int = 1000,
    model_id: str | None = None,
) -> Iterator[Frame]:
    """One forecast from several, as runs.

    Returns
    -------
    pyarrow.Table
        A row for each group, run and date. In the example:

        - `run`: its number, from 1
        - `date`: each that all the forecasts have
        - `reference_date`: the latest of theirs
        - `cases`: the count, under its name in the first forecast

        Any group columns, such as `location`, come first.

    Examples
    --------
    >>> import epitk
    >>> task = {"run": [1, 2], "date": ["2024-01-13"] * 2, "reference_date": ["2024-01-06"] * 2}
    >>> result = epitk.combine([{**task, "cases": [10, 20]}, {**task, "cases": [30, 60]}], runs=2)
    >>> sorted(result["cases"].to_pylist())
    [20.0, 40.0]
    """
    if choose("--method", method, ("mean", "median", "mixture")) == "median" and weights is not None:
        raise UsageError("--weights goes with --method mean or mixture")
    check_runs(runs)
    members = _members(forecasts, split_names(columns))
    shares, keys = _weights(weights, members), _keys(members)
    tasks = [member.by_task(keys) for member in members]
    every = dict.fromkeys(key for own in tasks for key in own)
    if not any(sum(key in own for own in tasks) > 1 for key in every):
        raise EpitkError(f"no two of the forecasts share a {' and '.join(keys)}")
    if lacking := [member.label for member, own in zip(members, tasks, strict=True) if len(own) < len(every)]:
        log.warning("some places or rounds are lacking in %s, and are combined from the rest", enumerate_names(lacking))

    far_apart, may_mix_periods = [], False
    for key in every:
        present = [k for k, own in enumerate(tasks) if key in own]
        rows = [tasks[k][key] for k in present]
        outlooks = [members[k].outlook(own) for k, own in zip(present, rows, strict=True)]
        days, draws, is_far = _combined(outlooks, shares[present], method, int(runs), generator("combine", *key))
        may_mix_periods |= _may_mix_periods(outlooks)
        table = {"run": np.repeat(np.arange(1, runs + 1), len(days)), "date": np.tile(to_dates(days), runs)}
        if references := [dates(own, "reference_date")[0] for own in rows if "reference_date" in own]:
            table["reference_date"] = np.full(draws.size, max(references))
        group = Group([name for name in keys if name != "reference_date"], rows[0])
        if is_far:
            far_apart.append(group.label or "all")
        yield with_model_id(group.labelled(Frame({**table, members[0].name: draws.ravel()})), model_id)
    if may_mix_periods:
        log.warning(
            "a forecast of a single date is taken to be daily, as others are; "
            "if it is of a week, sum those with epi-summary --period"
        )
    if far_apart:
        places = enumerate_names(dict.fromkeys(far_apart), 5)
        log.warning(
            "the medians are over %d times apart for %s; are the forecasts of the same count?", _FAR_APART, places
        )
