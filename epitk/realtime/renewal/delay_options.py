"""`--delay` and `--truncation`: one law for all groups, or a table of `epi-nowcast --emit delay` with one for each."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from epitk.errors import EpitkError, UsageError
from epitk.realtime.delay_laws import Delay, parse_delay
from epitk.realtime.renewal.completeness import REFERENCE
from epitk.tables.dates import dates
from epitk.tables.frame import Frame, cell
from epitk.tables.groups import Group, row_keys
from epitk.tables.read import read_frame
from epitk.tables.times import to_days

# A law as text, a number of days, the probabilities of days 0, 1, ..., or a table.
DelayLike = Any
_MOST_DELAYS = 12


@dataclass(frozen=True)
class DelayOption:
    option: str
    source: Delay | Frame

    @staticmethod
    def of(option: str, given: DelayLike) -> "DelayOption":
        if _is_listed(given):
            given = str([float(chance) for chance in given])
        if isinstance(given, Real) or (isinstance(given, str) and not os.path.exists(given)):
            law = parse_delay(str(given), option)
            _ = law.chances  # a law that is too long is refused now, and not for each group
            return DelayOption(option, law)
        table = read_frame(given)
        if "delay" not in table or "family" not in table:
            raise EpitkError(f"{option}: {table.source} is no table of laws, as `epi-nowcast --emit delay` writes")
        return DelayOption(option, table)

    def _row(self, table: Frame, group: Group) -> Frame:
        """The group's law. Laws of a single day serve every day of a back-test."""
        keys = [name for name in group.names if name in table]
        if REFERENCE in keys and len(set(row_keys(table, [REFERENCE]))) == 1:
            keys.remove(REFERENCE)
        own = row_keys(group.rows.take([0]), keys)[0]
        rows = [row for row, key in enumerate(row_keys(table, keys)) if key == own]
        if len(rows) != 1:
            raise EpitkError(f"{self.option}: {table.source} has {len(rows)} laws for these counts, and must have one")
        return table.take(rows)

    def law(self, group: Group) -> Delay:
        if isinstance(self.source, Delay):
            return self.source
        return parse_delay(cell(self._row(self.source, group)["delay"], 0), self.source.source, EpitkError)

    def day(self, group: Group) -> float:
        """On which the law was estimated, or minus infinity."""
        if isinstance(self.source, Delay) or REFERENCE not in self.source:
            return -np.inf
        return float(np.nan_to_num(to_days(dates(self._row(self.source, group), REFERENCE))[0], nan=-np.inf))


def _is_listed(given: DelayLike) -> bool:
    return isinstance(given, list | tuple | np.ndarray) and len(given) > 1 and all(isinstance(p, Real) for p in given)


def delay_options(given: DelayLike | Sequence[DelayLike]) -> list[DelayOption]:
    if given is None:
        return []
    several = given if isinstance(given, list | tuple) and not _is_listed(given) else [given]
    if len(several) > _MOST_DELAYS:
        raise UsageError(f"--delay can be given at most {_MOST_DELAYS} times")
    return [DelayOption.of("--delay", one) for one in several]
