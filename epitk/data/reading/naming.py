"""Which counts are cleaned, and what they and their counterparts are called.

Scripts depend on the names of the columns that are written, so the patterns here are fixed. They choose spellings
only: what a column is has been settled before, by its values.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from epitk.data.reading.description import COUNTS, CountSeries, Role
from epitk.data.reading.words import says
from epitk.tables.frame import plain_name

STANDARD = ("confirmed", "deaths", "recovered")
DERIVED = ("removed", "new_removed", "active")
_COUNT = re.compile(
    r"case|death|died|confirm|recover|incidence|infect|onset|admi[st]|positive|f[aä]lle|casos"
    r"|(^|_)(n|cas|counts?|new|total|cum|cumulative|value)(_|$)"
)
_NO_COUNT = re.compile(
    r"active|in_bed|current|prevalen|icu|in_hosp|hosp_patients|occup|index|stringency|temperature|mobility"
    r"|_per_|smooth|rate|ratio|avg|average|percent|^removed$|^new_removed$"
)
_TOTAL = re.compile(r"(?:total|cumulative|cum)_(.+)|(.+)_(?:total|cumulative|cum)")
_NEW = re.compile(r"(?:new|daily|weekly)_(.+)|(.+)_(?:new|daily|weekly)")


@dataclass(frozen=True)
class Named:
    series: CountSeries
    given_total: str | None  # the columns of the table, under the names that they have there
    given_new: str | None


def is_count_name(name: str) -> bool:
    """Such a count is always cleaned."""
    return bool(_COUNT.search(plain_name(name))) and not _NO_COUNT.search(plain_name(name))


def stem(name: str, role: Role) -> str:
    """`cases`, of the total `total_cases` or the new counts `new_cases`."""
    match = (_TOTAL if role == Role.CUMULATIVE else _NEW).fullmatch(plain_name(name))
    return (match[1] or match[2]) if match else plain_name(name)


def counts_to_clean(roles: Mapping[str, Role], told: Sequence[str], unsettled: Sequence[str]) -> dict[str, bool]:
    """Each count to clean, and whether it is respelt in lower case.

    Beside counts with the usual names or stated ones, only other words for cases and their outcomes are cleaned.
    Tests, doses and the like are carried along. Without such company, every count is cleaned.
    """
    counts = [name for name, role in roles.items() if role in COUNTS and (name not in DERIVED or name in told)]
    usual = [name for name in counts if name in told or is_count_name(name)]
    if not usual:
        return {name: not _NO_COUNT.search(plain_name(name)) for name in counts}
    others = [name for name in counts if says(name, "cases", "outcome") and not _NO_COUNT.search(plain_name(name))]
    others = [name for name in others if name not in unsettled]
    others += [name for name in counts if f"new_{name}" in usual or f"cumulative_{name}" in usual]  # cleaned before
    spelt_as_given = {f"{start}_{name}" for name in others for start in ("new", "cumulative") if name not in usual}
    return {name: name in usual and name not in spelt_as_given for name in counts if name in (*usual, *others)}


def name_series(
    roles: Mapping[str, Role], chosen: Mapping[str, bool], told: Sequence[str], columns: Sequence[str]
) -> list[Named]:
    """A total `x` goes with `new_x`, and new counts `x` with `cumulative_x`. `total_cases` becomes `confirmed`."""
    spelt = {
        name: plain_name(name) if lower and plain_name(name) not in columns else name for name, lower in chosen.items()
    }
    taken = {spelt.get(name, name) for name in columns}

    def free(*names: str) -> str:
        """The first of these that no column has."""
        name = next((name for name in names if name not in taken), None) or f"{names[-1]}_{len(taken)}"
        taken.add(name)
        return name

    def is_bare(name: str) -> bool:
        """Whether it has no word such as `total` or `new` to take off, or is to keep its spelling."""
        return not chosen[name] or stem(name, roles[name]) == plain_name(name)

    in_order = sorted(chosen, key=lambda name: (is_bare(name), is_bare(name) and name not in told, name in STANDARD))
    news = [name for name in in_order if roles[name] == Role.NEW]  # those that have no total yet
    named = []
    for total in (name for name in in_order if roles[name] == Role.CUMULATIVE):
        own = spelt[total]
        root = own if is_bare(total) else stem(total, Role.CUMULATIVE)
        partners = [n for n in news if spelt[n] == f"new_{own}" or own == f"cumulative_{spelt[n]}"]
        partners += [n for n in news if stem(n, Role.NEW) == root and not (is_bare(n) and is_bare(total))]
        new = next(iter(partners), None)
        standard = "confirmed" if root == "cases" and "confirmed" not in taken else root
        is_sum = new is not None and (spelt[new] == root or own == f"cumulative_{spelt[new]}")
        is_own_pair = is_sum or (new is not None and spelt[new] == f"new_{own}")
        if root != own and total not in told and not is_own_pair and standard not in taken:
            series = CountSeries(free(standard), f"new_{standard}" if new else free(f"new_{standard}", f"new_{own}"))
        elif new:
            series = CountSeries(own, spelt[new], total_is_sum=is_sum)
        else:
            series = CountSeries(own, free(f"new_{own}", f"rise_of_{own}"))
        named.append(Named(series, total, new))
        news = [name for name in news if name != new]
    for new in news:
        own = spelt[new]
        # Beside the level TOTAL_IN, a total of NEW_IN that was called `in` would be taken for it.
        root = own.removeprefix("new_")
        is_clear = root != own and not any(stem(n, Role.CUMULATIVE) == root and n not in chosen for n in roles)
        total = free(root, f"cumulative_{own}") if is_clear else free(f"cumulative_{own}")
        named.append(Named(CountSeries(total, own, total_is_sum=True), None, new))
    return named
