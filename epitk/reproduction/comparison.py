"""Did R0 fall? Two windows' posterior draws, compared draw by draw."""

from collections.abc import Iterator, Sequence

import numpy as np

from epitk.errors import EpitkError, UsageError, enumerate_names, log
from epitk.tables.frame import Frame, as_text, concat, is_number
from epitk.tables.groups import Failures, Group, group_columns, split_groups
from epitk.tables.numbers import numbers
from epitk.tables.read import TableLike, read_frame
from epitk.tables.results import table_function

_FEWEST_DRAWS = 20


def _compare(group: Group, column: str, names: Sequence[str]) -> Frame:
    windows, values = as_text(group.rows["window"]), numbers(group.rows, column)
    before, after = sides = [values[windows.codes == windows.labels.index(name)] for name in names]
    for name, side in zip(names, sides, strict=True):
        if len(side) < _FEWEST_DRAWS or np.isnan(side).any():
            raise EpitkError(f"the window `{name}` has no draws of {column} to compare")
    # The windows were fitted apart, so their draws are independent and any pairing is as good as another.
    count = max(len(before), len(after))
    ratio = np.resize(after, count) / np.resize(before, count)
    found: dict[str, float] = {}
    for name, draws in (("R0_before", before), ("R0_after", after), ("ratio", ratio)):
        found |= dict(zip((name, f"{name}_lo", f"{name}_hi"), np.quantile(draws, [0.5, 0.025, 0.975]), strict=True))
    found |= {"p_lower": float(np.mean(ratio < 1)), "p_below_1": float(np.mean(after < 1))}
    return group.labelled(Frame({name: np.array([value]) for name, value in found.items()}))


def _in_order(frame: Frame, names: Sequence[str]) -> list[str]:
    """Of windows. A place that lacks its first window may come first, so the dates decide where there are any."""
    if "start" not in frame or is_number(frame["start"]):
        return list(names)
    pairs = list(zip(as_text(frame["window"]).tolist(), as_text(frame["start"]).tolist(), strict=True))
    return sorted(names, key=lambda name: min(start for window, start in pairs if window == name))


@table_function
def compare_r0(
    table: TableLike,
    *,
    before: str | None = None,
    after: str | None = None,
    column: str = "R0",
    by: str | Sequence[str] = (),
) -> Iterator[Frame]:
    """For each place: the ratio of R0 `after` to R0 `before`, and the chances that it fell and that it is below 1.

    Returns
    -------
    pyarrow.Table
        A row for each place. In the example:

        - `R0_before`, `R0_before_lo`, `R0_before_hi`: the median and 95% interval in the first window
        - `R0_after`, `R0_after_lo`, `R0_after_hi`: the same in the second
        - `ratio`, `ratio_lo`, `ratio_hi`: the same for the second over the first
        - `p_lower`: the probability that R0 fell
        - `p_below_1`: the probability that it is below 1 in the second window

        Any group columns, such as `location`, come first.

    Examples
    --------
    >>> import epitk
    >>> draws = {"window": ["open"] * 100 + ["closed"] * 100, "R0": [1.9, 2.1] * 50 + [0.7, 0.9] * 50}
    >>> result = epitk.compare_r0(draws, before="open", after="closed")
    >>> round(result["ratio"][0].as_py(), 1), result["p_below_1"][0].as_py()
    (0.4, 1.0)
    """
    frame = read_frame(table)
    if column not in frame:
        raise EpitkError(f"{frame.source} has no column `{column}`; pass the draws through `epi-r0 model` first")
    windows = as_text(frame["window"])
    frame, known = frame.assign({"window": windows}), list(dict.fromkeys(windows.tolist()))
    if before is None and after is None and len(known) == 2:
        before, after = _in_order(frame, known)
        log.info("comparing `%s` with `%s` before it", after, before)
    if before not in known or after not in known or before == after:
        raise UsageError(f"name two windows with --before and --after; there are {enumerate_names(known)}")
    groups = split_groups(frame, [name for name in group_columns(frame, by) if name != "window"])
    failures, rows = Failures(len(groups)), []
    for group in groups:
        try:
            rows.append(_compare(group, column, [str(before), str(after)]))
        except EpitkError as error:
            failures.add(group, error)
    if rows:
        yield concat(rows)
    failures.finish()
