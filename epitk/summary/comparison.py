"""Whether the scores of several models can be compared: they must be of the same tasks and quantile levels."""

from collections.abc import Sequence

import numpy as np

from epitk.errors import EpitkError, enumerate_names, log
from epitk.summary.scorer import MEASURES
from epitk.tables.frame import Frame, as_text, cell, missing
from epitk.tables.groups import count_groups, group_index, group_rows
from epitk.tables.numbers import numbers


def _tasks(scored: Frame) -> list[str]:
    return list(scored.without(["model_id", *MEASURES]))


def _distinct(scored: Frame, within: Sequence[str], of: Sequence[str]) -> np.ndarray:
    """For each row, how many combinations of the columns `of` there are in its group."""
    group = group_index(scored, within)[0]
    return np.bincount(group[group_index(scored, [*within, *of])[1]])[group]


def common_tasks(scored: Frame) -> Frame:
    """The tasks that were forecast by every model that forecasts their variable."""
    if "model_id" not in scored:
        return scored
    common = _distinct(scored, _tasks(scored), ["model_id"]) == _distinct(scored, ["variable"], ["model_id"])
    if not common.any():
        raise EpitkError("--common-tasks: there is no task that every model forecast; name fewer models")
    if not common.all():
        log.info("%d of %d forecasts are left out, for not every model made them", (~common).sum(), len(common))
    return scored.take(common)


def check_same_tasks(scored: Frame, keys: Sequence[str]) -> None:
    """Warns where rows of the result that differ only in their model are means over different tasks."""
    if "model_id" not in keys:
        return
    others, tasks = [name for name in keys if name != "model_id"], _tasks(scored)
    short = _distinct(scored, keys, tasks) < _distinct(scored, others, tasks)
    if short.any():
        log.warning(
            "some places or dates that other models forecast are lacking in %s, so the means are not comparable; "
            "--common-tasks scores only what all of them forecast",
            enumerate_names(as_text(scored["model_id"])[short].compact().labels),
        )


def check_same_levels(forecast: Frame, level_columns: Sequence[str]) -> None:
    if "model_id" not in forecast:
        return
    lacking = forecast.assign({name: missing(forecast[name]) for name in level_columns})
    for rows in group_rows(lacking, ["variable"]):
        if count_groups(lacking.take(rows), level_columns) > 1:
            log.warning(
                "the forecasts of `%s` differ in their quantile levels; each is scored on its own, "
                "so `wis` compares them only roughly",
                cell(forecast["variable"], rows[0]),
            )


def relative_skills(scored: Frame) -> np.ndarray:
    """For each model in order of first row: the geometric mean, over all models, of its WIS over that one's on the
    tasks that the two share. So none gains by skipping the hard ones."""
    model, task = group_index(scored, ["model_id"])[0], group_index(scored, _tasks(scored))[0]
    wis, made = np.zeros((2, model.max() + 1, task.max() + 1))
    wis[model, task], made[model, task] = numbers(scored, "wis"), 1
    sums = wis @ made.T + 1e-300  # row i, column j: model i's over the tasks that j made too. Two zeros are even
    is_pair = made @ made.T > 0
    rivals = is_pair.sum(axis=1)  # itself among them
    skills = np.exp((is_pair * np.log(sums / sums.T)).sum(axis=1) / rivals)
    return np.where(rivals > 1, skills, np.nan)
