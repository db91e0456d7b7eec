"""Forecasts against what happened: the library's side of `epi-score`."""

from collections.abc import Iterator, Sequence

import numpy as np

from epitk.errors import EpitkError, UsageError, choose, enumerate_names, log, suggest
from epitk.summary import comparison, scores
from epitk.summary.column_roles import ColumnRoles
from epitk.summary.hub_forecasts import has_label, read_forecasts
from epitk.summary.hubverse import HUB_QUANTILES, quantile_levels
from epitk.summary.nowcasts import is_nowcast
from epitk.summary.score_tables import calibration, mean_scores, ranks
from epitk.summary.scorer import MEASURES, NotYetObserved, Scorer
from epitk.summary.series import Truth
from epitk.summary.strata import columns_before, shared_strata
from epitk.summary.target_data import Observations, read_observations
from epitk.tables.frame import Frame, Text, as_text, is_number, varies
from epitk.tables.groups import (
    REFERENCES,
    Failures,
    Group,
    count_groups,
    group_columns,
    group_rows,
    split_names,
)
from epitk.tables.numbers import numbers
from epitk.tables.read import TableLike
from epitk.tables.results import table_function
from epitk.tables.times import TimeLike

_NOT_VALUES = ("run", "chain", "draw", "time", "date", "population", "horizon", *REFERENCES)


def _pairs(forecast: Frame, observations: Observations, columns: Sequence[str], keys: Sequence[str]) -> dict[str, str]:
    """The column of the data for each forecast variable."""
    data = observations.table
    offered = as_text(forecast["variable"]).compact().labels if "variable" in forecast else list(forecast)
    observed = [name for name in data if name not in (*_NOT_VALUES, *keys) and is_number(data[name])]
    pairs = {text.partition("=")[0].strip(): text.rpartition("=")[2].strip() for text in columns}
    if observations.targets:
        observed = list(observations.targets)
        for name, column in pairs.items():
            if column == observations.value_column:
                pairs[name] = observed[0] if len(observed) == 1 else name
    pairs = pairs or {name: name for name in offered if name in observed}
    if not pairs and "horizon" in forecast and observations.value_column in observed:
        observed = [observations.value_column]  # and not the rate that a hub gives beside it
    other_targets = bool(observations.targets) and "horizon" in forecast and list(offered) != ["value"]
    if not pairs and len(offered) == len(observed) == 1 and not other_targets:
        log.info("scoring `%s` against `%s`", offered[0], observed[0])
        pairs = {offered[0]: observed[0]}
    if not pairs and not observed:
        raise EpitkError(f"{data.source} has no column of numbers to score against; count a line list first")
    if not pairs:
        raise EpitkError(
            f"the forecast has none of the data's {enumerate_names(observed)}; pair them with --columns FORECAST=DATA"
        )
    for name in pairs:
        if name not in offered:
            raise UsageError(f"--columns: the forecast has no `{name}`{suggest(name, offered, 'it has')}")
    data.require(pairs.values())
    if "horizon" in forecast and not columns and (unpaired := [name for name in offered if name not in pairs]):
        log.info("not scored, for the data lack them: %s", enumerate_names(unpaired))
    return pairs


def _group_names(forecast: Frame, data: Frame, by: str | Sequence[str]) -> list[str]:
    """The columns that tell forecasts apart, other than their variables and times."""
    names = list(dict.fromkeys([*group_columns(forecast, by), *["model_id"] * ("model_id" in forecast)]))
    if "run" in forecast:
        roles = ColumnRoles([forecast], names)
        names = list(dict.fromkeys([*names, *roles.strata, *shared_strata(forecast, data, names)]))
        swept = roles.parameters([*names, *_NOT_VALUES])
        return names + (swept if swept and roles.is_sweep(swept) else [])
    leading = columns_before(forecast, "variable")
    others = [name for name in leading if name not in (*names, *_NOT_VALUES)]
    if "horizon" not in forecast:
        return names + others
    # A hub's further task columns, such as an age group, where they split the forecasts or the data.
    times = ["variable", *(name for name in leading if name in _NOT_VALUES)]
    for name in others:
        before, after = (count_groups(forecast, [*names, *times, *more]) for more in ([], [name]))
        if after > before or name in data:
            names.append(name)
    return names


def _warn_of_shared_data(forecast: Frame, data: Frame, names: Sequence[str], by: str | Sequence[str]) -> None:
    """Models, scenarios and windows forecast the same thing. Places and age groups do not."""
    rivals = ("model_id", "scenario", "window", *REFERENCES)
    # Strata come before `run`. In a summary only their text tells them from the parameters of a sweep.
    if "run" in forecast:
        strata = columns_before(forecast, "run")
    else:
        strata = [name for name in names if isinstance(forecast[name], Text)]
    for name in names:
        is_stratum = name in strata and name not in split_names(by)
        is_subject = name == "location" or (("horizon" in forecast or is_stratum) and name not in rivals)
        if is_subject and name not in data and varies(forecast[name]):
            log.warning("the data have no `%s`, so the forecasts for each are scored against the same values", name)


def _warn_of_other_counts(scored: Frame) -> None:
    """Where a nowcast has no spread it just repeats the count, so the data should be much the same."""
    errors = numbers(scored, "wis_log")[numbers(scored, "dispersion") == 0]
    if len(errors) > 2 and errors.mean() > 0.3:
        log.warning(
            "the data differ from the nowcast even where it is complete, so they seem to count something else; "
            "give `epi-nowcast --emit counts` the nowcast's --rolling and --max-delay"
        )


def _scored(forecast: Frame, names: Sequence[str], scorer: Scorer, truth: Truth) -> tuple[Frame | None, Failures]:
    """A row for each single forecast. `#time` is the time that it is for."""
    keys = list(dict.fromkeys([*names, *(name for name in REFERENCES if name in forecast)]))
    groups = group_rows(forecast, keys)
    failures = Failures(len(groups))
    found, firsts, early = [], [], []
    for rows in groups:
        group = Group(keys, forecast.take(rows))
        try:
            results = scorer(group.rows, truth.of(group.rows))
        except EpitkError as error:
            if isinstance(error, NotYetObserved) and "horizon" in forecast:
                early.append((group, error))
            else:
                failures.add(group, error)
            continue
        found += results
        firsts += [rows[0]] * len(results)
    if not found:
        for group, reason in early:
            failures.add(group, reason)
        return None, failures
    observed = np.array([bool(one.measures) for one in found])
    unobserved = int((~observed).sum()) + sum(len(group.rows) for group, _ in early)
    if unobserved and "horizon" in forecast:
        log.info("%d forecasts are not scored, for the data have no value at their dates", unobserved)
    variables, horizons, times, measures = zip(*(one for one in found if one.measures), strict=True)
    labels = forecast.select(keys).take(np.array(firsts)[observed])
    labels = labels.assign({"variable": Text.of(variables), "horizon": np.array(horizons), "#time": np.array(times)})
    return labels.assign(dict(zip(MEASURES, np.array(measures).T, strict=True))), failures


def _result_keys(groups: Sequence[str], pooled: Sequence[str], by: Sequence[str], emit: str) -> list[str]:
    keys = [*groups, "variable", "horizon"]
    if odd := [name for name in pooled if name not in keys]:
        raise UsageError(f"--pool: `{odd[0]}` is not one of {enumerate_names(keys)}")
    if emit != "scores":  # one place or horizon has too few forecasts to tell
        pooled = [*pooled, *(name for name in ("location", "horizon") if name not in by)]
    return [name for name in keys if name not in pooled]


def _has_horizon_0(forecast: Frame, data_lag: int | None) -> bool:
    """Settled for all models at once, so that they are held against the same baseline."""
    if "horizon" not in forecast:
        return False
    has_one = bool((numbers(forecast, "horizon") <= 0).any())
    if not has_one and data_lag is None:
        log.info("the baseline sees the data up to horizon 0; if the forecaster did not, give --data-lag")
    return has_one


@table_function
def score(
    forecast: TableLike,
    data: TableLike,
    *,
    columns: str | Sequence[str] = (),
    by: str | Sequence[str] = (),
    pool: str | Sequence[str] = (),
    reference_date: TimeLike | None = None,
    data_lag: int | None = None,
    common_tasks: bool = False,
    emit: str = "scores",
) -> Iterator[Frame]:
    """Score runs, quantiles or Hubverse forecasts for each group and horizon, averaged over reference dates.

    Returns
    -------
    pyarrow.Table
        A row for each group, variable and horizon. In the example:

        - `variable`, `horizon`: what was forecast, and how many rows of the data ahead
        - `n`: how many forecasts were averaged
        - `wis`, `dispersion`, `underprediction`, `overprediction`: the weighted interval score and its three parts
        - `crps`: the continuous ranked probability score, for runs only
        - `ae`: the absolute error of the median
        - `coverage_50`, `coverage_95`: the share of values within the central intervals
        - `baseline_wis`: the score of forecasting no change
        - `relative_wis`, `skill`: `wis` over `baseline_wis`, and one minus that
        - `wis_log`, `baseline_wis_log`, `relative_wis_log`: the same for log(x + 1)

        Any group columns, such as `location`, come first. `emit` ranks several models, or gives their calibration.

    Examples
    --------
    A forecast without any spread scores its absolute error, here 23 - 20.

    >>> import epitk
    >>> runs = {"run": [1, 2, 3], "time": [4, 4, 4], "cases": [20, 20, 20]}
    >>> observed = {"time": [0, 1, 2, 3, 4], "cases": [10, 12, 15, 19, 23]}
    >>> result = epitk.score(runs, observed, reference_date=3)
    >>> round(result["wis"][0].as_py(), 2)
    3.0
    """
    write = {"scores": mean_scores, "ranks": ranks, "calibration": calibration}
    choose("--emit", emit, write)
    if data_lag is not None and data_lag < 0:
        raise UsageError("--data-lag cannot be negative")
    predicted, observed = read_forecasts(forecast), read_observations(data)
    quantiles = {} if "run" in predicted else quantile_levels(predicted)
    if "run" not in predicted and not ("variable" in predicted and quantiles):
        raise EpitkError(
            f"{predicted.source} holds neither runs nor quantiles; the forecast comes first, then the data"
        )
    by_columns = [name for name in split_names(by) if name != "horizon" or emit == "scores"]
    names = _group_names(predicted, observed.table, by_columns)
    _warn_of_shared_data(predicted, observed.table, names, by)
    keys = _result_keys(names, split_names(pool), split_names(by), emit)
    pairs = _pairs(predicted, observed, split_names(columns), names)
    has_horizon_0 = _has_horizon_0(predicted, data_lag)
    if quantiles:
        predicted = predicted.take(has_label(predicted, "variable", list(pairs)))
        comparison.check_same_levels(predicted, list(quantiles))
    levels = np.array(list(quantiles.values()) or HUB_QUANTILES)
    if "horizon" not in predicted:
        scores.check_levels(levels)
    scorer = Scorer(
        levels=levels,
        level_columns=list(quantiles),
        reference=reference_date,
        data_lag=data_lag,
        forecasts_reference_date=has_horizon_0,
        is_nowcast=is_nowcast(predicted),
    )
    truth = Truth(observed, pairs, [name for name in names if name in observed.table], dated="date" in predicted)
    scored, failures = _scored(predicted, names, scorer, truth)
    if scored is not None:
        if scorer.is_nowcast:
            _warn_of_other_counts(scored)
        if common_tasks:
            scored = comparison.common_tasks(scored)
        if emit != "ranks":
            comparison.check_same_tasks(scored, keys)
        if "as_of" in observed.table and (blind := int(np.isnan(numbers(scored, "baseline_wis")).sum())):
            log.warning("%d forecasts have no baseline, for no vintage of the data is as old as they are", blind)
        yield write[emit](scored, keys)
    failures.finish()
