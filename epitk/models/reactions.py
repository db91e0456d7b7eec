"""A flow that changes more than one at each end, such as `2 A + B -> 3 C : RATE`."""

import re
from collections.abc import Collection

from epitk.errors import suggest
from epitk.models.expression import Expr
from epitk.models.model import Flow
from epitk.models.parser import NAME, Source

_TERM = rf"(?:([1-9]\d{{0,3}})\s+)?({NAME})"
_SIDE = rf"{_TERM}(?:\s*\+\s*{_TERM})*"
REACTION = re.compile(rf"\s*(?P<taken>{_SIDE})?\s*(?:->|→)\s*(?P<made>{_SIDE})?\s*:")


def reaction(
    head: re.Match[str], rate: Expr, source: Source, compartments: Collection[str], plain: Collection[str]
) -> Flow:
    """Only the net change counts, so `S + I -> 2 I` is `S -> I`. `plain` have no strata or stages."""
    column: dict[str, int] = {}
    for side, sign in (("taken", -1), ("made", 1)):
        for count, name in re.findall(_TERM, head[side] or ""):
            if name not in compartments:
                raise source.fault(
                    f"`{name}` is not a compartment{suggest(name, compartments, 'there are')}", source.text.find(name)
                )
            if name not in plain:
                raise source.fault(
                    f"`{name}` has strata or stages, so its flows must move one at a time", source.text.find(name)
                )
            column[name] = column.get(name, 0) + sign * int(count or 1)
    start = next((name for name, change in column.items() if change < 0), None)
    end = next((name for name, change in column.items() if change > 0), None)
    if start is None and end is None:
        raise source.fault("this flow changes nothing")
    further = dict(column)  # beyond one from `start` to `end`
    if start:
        further[start] += 1
    if end:
        further[end] -= 1
    return Flow(start, end, rate, {name: change for name, change in further.items() if change})
