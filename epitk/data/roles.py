"""Which columns hold counts, and whether each is a running total or new in its row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epitk.errors import EpitkError, UsageError, enumerate_names, log
from epitk.tables.frame import Frame, cell_text, plain_name, sortable
from epitk.tables.groups import group_index
from epitk.tables.numbers import numbers

_STANDARD = ("confirmed", "deaths", "recovered")
_COUNTS = re.compile(
    r"case|death|died|confirm|recover|incidence|infect|onset|admi[st]|positive|f[aä]lle|casos|(^|_)(n|cas|counts?|new|total|cum|cumulative|value)(_|$)"
)
_LEVELS = re.compile(
    r"active|in_bed|current|prevalen|icu|in_hosp|hosp_patients|occup|index|stringency|temperature|mobility"
)
_DERIVED = re.compile(r"_per_|smooth|rate|ratio|avg|average|percent|^removed$|^new_removed$")
_TOTAL = re.compile(r"(?:total|cumulative|cum)_(.+)|(.+)_(?:total|cumulative|cum)")
_NEW = re.compile(r"(?:new|daily|weekly)_(.+)|(.+)_(?:new|daily|weekly)")


@dataclass(frozen=True)
class CountSeries:
    """The two columns of one count. The table holds at least one of them; a column never changes its meaning."""

    total: str
    new: str
    total_is_sum: bool = False  # the total only adds up the new counts that were reported

    @staticmethod
    def of_new(name: str) -> "CountSeries":
        return CountSeries(name.removeprefix("new_") if name.startswith("new_") else f"cumulative_{name}", name, True)


def is_level_name(name: str) -> bool:
    return bool(_LEVELS.search(plain_name(name)))


def is_count_name(name: str) -> bool:
    return bool(_COUNTS.search(plain_name(name))) and not is_level_name(name) and not _DERIVED.search(plain_name(name))


def _stem(pattern: re.Pattern[str], name: str) -> str | None:
    match = pattern.fullmatch(name)
    return match and (match[1] or match[2])


def _is_cumulative(table: Frame, name: str, groups: Sequence[str], axis: str, beside_new: bool) -> bool:
    """A running total seldom falls; new counts fall about as often as they rise."""
    labels = [other for other in table if plain_name(other) in ("province_state", "province", "admin2", "county")]
    group = group_index(table, [*groups, *labels])[0]
    order = np.lexsort((sortable(table[axis]), group))
    values, group = numbers(table, name)[order], group[order]
    steps = np.diff(values[values == values])[np.diff(group[values == values]) == 0]
    falls, moves = (steps < 0).sum(), (steps != 0).sum()
    if beside_new and moves < 30:
        cumulative, doubtful = False, True
    elif name in _STANDARD:  # cumulative by convention, so it takes evidence to think otherwise
        cumulative, doubtful = falls <= 0.34 * moves or falls < 4, falls > max(1, 0.25 * moves) and moves < 30
    else:
        cumulative, doubtful = (
            falls <= 0.15 * moves,
            moves < 10 or (falls < 0.25 * moves and (moves < 200 or falls > 0.05 * moves)),
        )
    if doubtful:
        kind, other = ("cumulative", "new") if cumulative else ("new", "cumulative")
        log.warning(
            "`%s` could be cumulative or new, and is taken as %s; if it is not, pass --%s %s", name, kind, other, name
        )
    return bool(cumulative)


def _whole(table: Frame, name: str, required: bool) -> np.ndarray | None:
    values = numbers(table, name, counts=True)
    broken = np.isinf(values) | (np.nan_to_num(values, posinf=0, neginf=0) % 1 > 0)
    if broken.any() and (required or broken.sum() < 0.2 * (values > 0).sum()):
        row = int(np.argmax(broken))
        raise EpitkError(
            f"{table.source}, column `{name}`, row {row + 1}: {cell_text(values[row])} is not a whole count; "
            "if the point separates thousands, pass --decimal comma"
        )
    return None if broken.any() else values


def find_series(
    table: Frame,
    numeric: Sequence[str],
    groups: Sequence[str],
    axis: str,
    cumulative: Sequence[str],
    new: Sequence[str],
    wide: bool,
) -> tuple[Frame, list[CountSeries]]:
    """`cumulative` and `new` are what the user has said of some columns."""
    told = [*cumulative, *new]
    if len(set(told)) < len(told):
        raise UsageError("a column is either --cumulative or --new, and is named once")
    table.select(told)
    names = [name for name in numeric if is_count_name(name)]
    if not names and not told:
        names = [name for name in numeric if wide or not (is_level_name(name) or _DERIVED.search(plain_name(name)))]
    counts = {
        name: _whole(table, name, name in told or wide or name in _STANDARD) for name in dict.fromkeys([*names, *told])
    }
    table = table.assign({name: values for name, values in counts.items() if values is not None})
    spelt = {n: n if plain_name(n) in table else plain_name(n) for n, values in counts.items() if values is not None}
    table, said = table.rename(spelt), {plain: name for name, plain in spelt.items()}
    cumulative, new = ([spelt.get(name, name) for name in names] for names in (cumulative, new))
    told = [*cumulative, *new]
    totals = {stem: name for name in said if (stem := _stem(_TOTAL, name)) and name not in new}
    news = {stem: name for name in said if (stem := _stem(_NEW, name)) and name not in cumulative}
    bare = [name for name in said if name not in [*totals.values(), *news.values()]]
    for name in sorted(bare, key=lambda name: (name not in told, name in _STANDARD)):
        if name in told:
            is_total = name in cumulative
        else:
            is_total = name in news or (
                name not in totals and _is_cumulative(table, name, groups, axis, bool(news) and not totals)
            )
        (totals if is_total else news)[name] = name
    series, renames = [], dict[str, str]()
    for stem in dict.fromkeys([*totals, *news]):
        total, fresh = totals.get(stem), news.get(stem)
        if total and total != stem and fresh != stem and total not in told:
            # Sources' own spellings, such as total_cases, become those of the counts table.
            standard = "confirmed" if stem == "cases" and "confirmed" not in table else stem
            renames |= {total: standard, **({fresh: f"new_{standard}"} if fresh else {})}
            series.append(CountSeries(standard, f"new_{standard}"))
        else:
            series.append(
                CountSeries(total, fresh or f"new_{total}", fresh == stem) if total else CountSeries.of_new(str(fresh))
            )
    for kind, found in (
        ("cumulative", list(totals.values())),
        ("new", [n for s, n in news.items() if s not in totals]),
    ):
        shown = [f"`{said[name]}`" + (f" (now `{renames[name]}`)" if name in renames else "") for name in found]
        if shown:
            log.info("took %s as %s counts", enumerate_names(shown), kind)
    if rest := [name for name in numeric if name not in spelt and name not in ("removed", "active", "new_removed")]:
        log.info("carrying %s along unchanged; --cumulative or --new marks a count", enumerate_names(rest, 4))
    return table.rename(renames), series
