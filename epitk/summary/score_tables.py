"""What `epi-score` writes, from a row for each single forecast."""

from collections.abc import Sequence

import numpy as np

from epitk.errors import EpitkError, enumerate_names, log
from epitk.summary import scores
from epitk.summary.comparison import relative_skills
from epitk.summary.scorer import MEASURES
from epitk.tables.frame import Frame, as_text, concat
from epitk.tables.groups import group_index, group_rows
from epitk.tables.numbers import numbers


def mean_scores(scored: Frame, keys: Sequence[str]) -> Frame:
    index, firsts = group_index(scored, keys)
    counts = np.bincount(index)
    means = {name: np.bincount(index, numbers(scored, name)) / counts for name in MEASURES}
    with np.errstate(all="ignore"):
        relative = means["wis"] / means["baseline_wis"]
        relative_log = means["wis_log"] / means["baseline_wis_log"]
    return Frame(
        {
            **scored.select(keys).take(firsts).columns,
            "n": counts,
            **{name: means[name] for name in (*scores.SCORES, "baseline_wis")},
            "relative_wis": relative,
            "skill": 1 - relative,
            "wis_log": means["wis_log"],
            "baseline_wis_log": means["baseline_wis_log"],
            "relative_wis_log": relative_log,
        }
    )


def ranks(scored: Frame, keys: Sequence[str]) -> Frame:
    """The models within each group of the other keys, the best first."""
    if "model_id" not in keys:
        raise EpitkError("--emit ranks needs several models: a hub's files, or forecasts with a column `model_id`")
    others, tables = [name for name in keys if name != "model_id"], []
    for own in (scored.take(rows) for rows in group_rows(scored, others)):
        means, skills = mean_scores(own, keys), relative_skills(own)
        if (is_alone := np.isnan(skills)).any():
            alone = enumerate_names(as_text(means["model_id"])[is_alone].tolist())
            log.warning("not ranked, for no other model has the same places, dates and reference dates: %s", alone)
        rank = np.where(is_alone, np.nan, 1 + (skills[:, None] > skills * (1 + 1e-12)).sum(axis=1))
        columns = {**means.select([*others, "model_id"]).columns, "rank": rank, "pairwise_wis": skills}
        tables.append(Frame(columns | means.without(keys).columns).take(np.argsort(skills, kind="stable")))
    return concat(tables)


def calibration(scored: Frame, keys: Sequence[str]) -> Frame:
    """A row for each central interval that the forecasts have."""
    index, firsts = group_index(scored, keys)
    covered = np.array([numbers(scored, f"coverage_{width}") for width in scores.WIDTHS])
    counts = np.column_stack([np.bincount(index, ~np.isnan(of_width)) for of_width in covered])
    hits = np.column_stack([np.bincount(index, of_width > 0) for of_width in covered])
    group, width = np.nonzero(counts)
    columns = {"interval": np.array(scores.WIDTHS)[width] / 100, "n": counts[group, width].astype(np.int64)}
    coverage = hits[group, width] / counts[group, width]
    return Frame({**scored.select(keys).take(firsts[group]).columns, **columns, "coverage": coverage})
