"""A summary's quantiles as bands around a line."""

from collections.abc import Sequence

import numpy as np

from epitk.plots.scene import Mark
from epitk.summary.hubverse import quantile_levels
from epitk.summary.summary_table import QUANTILES, summary_frame
from epitk.tables.frame import Frame
from epitk.tables.numbers import numbers

_MOST_NAMED = 3  # bands, beyond which the legend leaves them out
_DARKEST = 0.8  # the opacity of all bands together


def summarised(table: Frame, groups: Sequence[str], variables: Sequence[str]) -> Frame:
    """As epi-summary would give it."""
    quantiles = np.array(QUANTILES)
    return summary_frame(iter([table]), groups, variables, quantiles, probability=(), mcse="ess", pool=False)


def quantile_columns(table: Frame) -> list[str]:
    """Such as `q2.5`, from the lowest."""
    return list(quantile_levels(table))


def middle_column(table: Frame) -> str:
    return "q50" if "q50" in table else "mean"


def bands(x: np.ndarray, rows: Frame, tint: str, labelled: bool, alpha: float = 0.2) -> list[Mark]:
    """One for each pair of quantiles, from the outside in."""
    levels = quantile_columns(rows)
    levels = [name for name in levels if not np.isnan(numbers(rows, name)).all()] or levels
    pairs = list(zip(levels[: len(levels) // 2], levels[::-1], strict=False))
    marks = []
    for low, high in pairs:
        label = f"{float(high[1:]) - float(low[1:]):g}% interval" if labelled and len(pairs) <= _MOST_NAMED else ""
        opacity = min(alpha, _DARKEST / len(pairs))
        marks.append(Mark("band", x, numbers(rows, low), tint, label, top=numbers(rows, high), alpha=opacity))
    return marks
