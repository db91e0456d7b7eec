"""What the user has stated of a table, and what it is then found to be."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from epitk.errors import EpitkError
from epitk.tables.frame import Frame, Text
from epitk.tables.periods import Spacing

# Where rows cover periods of unequal length, this column holds each one's first day, and `date` its last.
PERIOD_START = "period_start"


def time_columns(table: Frame, axis: str) -> list[str]:
    """Those that together say when a row is."""
    return [axis, PERIOD_START] if PERIOD_START in table else [axis]


class Role(StrEnum):
    DATE = "date"
    START = "start"  # of the period that the date ends
    PLACE = "place"
    STRATUM = "stratum"
    INDICATOR = "indicator"  # says which measure the row's value is
    CODE = "code"  # or an identifier
    CUMULATIVE = "cumulative"
    NEW = "new"
    CHANGE = "change"  # the net change of a level, which is often negative
    LEVEL = "level"  # people in some state on the day
    RATE = "rate"
    POPULATION = "population"
    WEIGHT = "weight"  # how many cases a row of a line list stands for
    OTHER = "other"


COUNTS = (Role.CUMULATIVE, Role.NEW)
FLOWS = (Role.NEW, Role.CHANGE)  # these add up over time
ADDITIVE = (Role.CUMULATIVE, Role.NEW, Role.CHANGE, Role.LEVEL)  # these add up over places and strata


@dataclass(frozen=True)
class Stated:
    """The options that say what a table is. They always win."""

    layout: str | None = None
    date: str | None = None
    place: str | None = None
    roles: Mapping[str, Role] = field(default_factory=dict)
    counts: Sequence[str] = ()  # named by --cumulative or --new, and so to be cleaned
    name: str | None = None
    by: Sequence[str] = ()
    only: Mapping[str, Sequence[str]] = field(default_factory=dict)
    totals: Mapping[str, Sequence[str]] = field(default_factory=dict)  # each column's labels of total rows
    period: str | None = None
    duplicates: str | None = None
    absent: str | None = None
    gaps: str | None = None
    joins: bool = False  # a role may then be that of a column which is still to be joined

    def having(self, *roles: Role) -> list[str]:
        return [name for name, role in self.roles.items() if role in roles]


def option(*words: str) -> str:
    """An option as it is typed in a shell."""
    return shlex.join(words)


def role_option(column: str, role: Role) -> str:
    return option("--role", f"{column}={role}")


@dataclass(frozen=True)
class Finding:
    column: str
    role: str  # a Role, or what else this is about, such as the layout
    evidence: str
    pin: str  # the options that state it


@dataclass
class Findings:
    """What has been found so far. A refusal is kept until the end, so that --explain can show the rest."""

    about_table: list[Finding] = field(default_factory=list)
    columns: dict[str, Finding] = field(default_factory=dict)
    refusals: list[str] = field(default_factory=list)

    def column(self, name: str, role: Role, evidence: str, pin: str | None = None) -> None:
        self.columns[name] = Finding(name, role, evidence, role_option(name, role) if pin is None else pin)

    def table(self, aspect: str, evidence: str, pin: str, column: str = "") -> None:
        self.about_table.append(Finding(column, aspect, evidence, pin))

    def refuse(self, message: str) -> None:
        self.refusals.append(message)

    def raise_refusal(self) -> None:
        if self.refusals:
            raise EpitkError(self.refusals[0])

    def as_frame(self, order: Sequence[str]) -> Frame:
        """A row for each finding, with the columns in the `order` of the file."""
        place = {name: k for k, name in enumerate(order)}
        rows = [*self.about_table, *sorted(self.columns.values(), key=lambda row: place.get(row.column, len(place)))]
        return Frame(
            {
                "column": Text.of(row.column for row in rows),
                "role": Text.of(str(row.role) for row in rows),
                "evidence": Text.of(row.evidence for row in rows),
                "options": Text.of(row.pin for row in rows),
            }
        )


@dataclass(frozen=True)
class CountSeries:
    """The two columns of one count. The table holds at least one of them; a column never changes its meaning."""

    total: str
    new: str
    total_is_sum: bool = False  # the total only adds up the new counts that were reported
    new_stands: bool = False  # the new counts are kept as given, though the total's rises differ
    is_stated: bool = False  # by the user, so no repair is too large


@dataclass(frozen=True, kw_only=True)
class Reading:
    """All that cleaning needs to know of a table."""

    table: Frame  # long: the group columns, `date` or `time`, and the rest
    groups: list[str]  # the columns that tell the series of the result apart
    roles: Mapping[str, Role]  # of the other columns
    series: list[CountSeries]  # the counts to clean
    spacing: Spacing | None = None  # if it holds for the whole table; otherwise each series has its own
    is_line_list: bool = False
    absent_is_zero: bool = False
    parts: Sequence[str] = ()  # the columns that tell the rows of one group and date apart, which are to be summed
    kept: np.ndarray | None = None  # which rows count: not those that a total row includes
    guessed: Sequence[str] = ()  # columns that are carried along, and could as well be new counts as levels
    moving_rates: Sequence[str] = ()  # rates that change with time, as a death rate from a census does not
    vintages: Sequence[str] = ()  # the dates on which rows were published

    @property
    def axis(self) -> str:
        return "date" if "date" in self.table else "time"

    def count_columns(self, table: Frame) -> list[str]:
        """Those totals and new counts of `series` that `table` has."""
        return [name for series in self.series for name in (series.total, series.new) if name in table]

    def having(self, *roles: Role) -> list[str]:
        return [name for name, role in self.roles.items() if role in roles]
