"""A checked model. It is flat: strata and stages have been expanded, and no engine knows of them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import NamedTuple

from epitk.errors import EpitkError
from epitk.models.distributions import DISTRIBUTIONS, SQUARES, Distribution
from epitk.models.expression import ZERO, Expr, substitute, symbols
from epitk.models.parser import Source
from epitk.models.strata import Matrix, Strata
from epitk.tables.groups import GROUP_COLUMNS, REFERENCES

# Names that mean something else in an expression or in a table.
RESERVED = (
    "t",
    "pi",
    "time",
    "date",
    "run",
    "chain",
    "draw",
    "lp",
    "start",
    *GROUP_COLUMNS,
    "changes",
    "observations",
    "walks",
    "weekday_effect",
    *REFERENCES,
)

CHECKS = ("recoveries",)


@dataclass(frozen=True)
class Parameter:
    """Without a value, a table or `--set` must give one. A date stands for its time on the model's axis."""

    value: float | date | None = None
    low: float = 0.0
    high: float = math.inf


@dataclass(frozen=True)
class Flow:
    """Each time that it fires, one leaves `source` and one enters `target`. A reaction may make `further` changes."""

    source: str | None
    target: str | None
    rate: Expr
    further: Mapping[str, int] = field(default_factory=dict)

    @property
    def column(self) -> dict[str, int]:
        """What one firing adds to each compartment that it changes."""
        column: dict[str, int] = {}
        for name, amount in [(self.source, -1), (self.target, 1), *self.further.items()]:
            if name:
                column[name] = column.get(name, 0) + amount
        return {name: amount for name, amount in column.items() if amount}

    @property
    def taken(self) -> dict[str, int]:
        """How many one firing takes from each compartment that it lessens."""
        return {name: -amount for name, amount in self.column.items() if amount < 0}

    @property
    def made(self) -> dict[str, int]:
        """How many one firing adds to each compartment that it increases."""
        return {name: amount for name, amount in self.column.items() if amount > 0}


@dataclass(frozen=True)
class Law:
    """A distribution with its arguments: an observation's, or a prior."""

    family: str
    arguments: tuple[Expr, ...]
    text: str = ""
    # Of an observation alone:
    window: float | None = None  # the time that each value counts, if not that since the row before
    column: str = ""  # as it was written, without any stratum
    template: tuple[Expr, ...] = ()  # the arguments before the strata are written out
    source: Source = Source("", "")

    @property
    def distribution(self) -> Distribution:
        return SQUARES if self.family == "squares" else DISTRIBUTIONS[self.family]


@dataclass(frozen=True)
class Change:
    """On [start, end), each of `parameters` is set to `value` (`operator` is empty) or combined with it."""

    parameters: tuple[str, ...]
    operator: str
    value: Expr
    start: Expr
    end: Expr
    text: str
    is_week: bool = False  # of a walk


class Move(NamedTuple):
    source: str | None
    target: str | None
    amount: Expr


class Assignment(NamedTuple):
    name: str  # of a parameter or a compartment
    value: Expr
    bounds: tuple[float, float]  # as the file declares them, which a fit may narrow
    source: Source


@dataclass(frozen=True, kw_only=True)
class Event:
    """It happens at each of `times`, repeated if there is `every`; or each time that `when` becomes true."""

    label: str  # as in the file, and so the same for all strata
    times: tuple[Expr, ...]
    every: Expr | None
    until: Expr | None
    when: Expr | None
    at_start: bool | None  # whether a condition that is true at the start counts; None if the file does not say
    moves: tuple[Move, ...]
    assignments: tuple[Assignment, ...]
    apart_from: tuple[str, ...]  # the labels of the events that must not go before it at one moment

    @property
    def triggers(self) -> list[Expr]:
        return [expr for expr in (*self.times, self.every, self.until, self.when) if expr is not None]

    @property
    def effects(self) -> list[Expr]:
        return [*(move.amount for move in self.moves), *(assignment.value for assignment in self.assignments)]


@dataclass(frozen=True, kw_only=True)
class InputForm:
    is_linear: bool = False  # between its rows; otherwise each value holds until the next
    period: float | None = None
    times: tuple[float, ...] = ()  # of its rows, if the model file has them
    is_dated: bool = False  # then those are day numbers
    values: tuple[float, ...] = ()


@dataclass(frozen=True)
class Model:
    name: str
    # Those that start with # are `noises`, inputs as they are at the start, and dates that changes mention.
    parameters: Mapping[str, Parameter]
    compartments: Mapping[str, Expr]
    flows: Mapping[str, Flow]
    derived: Mapping[str, Expr] = field(default_factory=dict)  # each after those that it uses
    # The sd of each white noise. It is a parameter that is 1, unless an engine draws it.
    noises: Mapping[str, Expr] = field(default_factory=dict)
    observations: Mapping[str, Law] = field(default_factory=dict)
    priors: Mapping[str, Law] = field(default_factory=dict)
    changes: tuple[Change, ...] = ()
    walks: tuple[str, ...] = ()
    events: Mapping[str, Event] = field(default_factory=dict)  # by the name of the column that counts each
    inputs: Mapping[str, InputForm] = field(default_factory=dict)
    # Names that observations use and nothing declares: columns of the data. Each with where it is first used.
    columns: Mapping[str, Source] = field(default_factory=dict)
    continuous: tuple[str, ...] = ()  # compartments that count no people, and may be below 0
    infected: tuple[str, ...] = ()
    vectors: tuple[str, ...] | None = None  # those of the infected that are not hosts, if the file says
    disease_free: Mapping[str, Expr] = field(default_factory=dict)
    restart: bool = False
    checks: tuple[str, ...] = ()  # of the data, before a fit
    rule_rates: tuple[str, ...] = ()  # parameters that act through a rule of the engine's, and in no expression
    members: Mapping[str, Sequence[str]] = field(default_factory=dict)  # the flat names of a stratified one
    strata: Mapping[str, Sequence[str]] = field(default_factory=dict)  # the labels of each
    stratum: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # each compartment's labels
    dimensions: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # the strata of each in `members`
    matrices: Mapping[str, Matrix] = field(default_factory=dict)
    templates: Mapping[str, Expr] = field(default_factory=dict)  # stratified derived values, as they were written
    # For each compartment and flow that stages add, the derived value that sums it, or "".
    part_of: Mapping[str, str] = field(default_factory=dict)
    description: str = ""
    digest: str = ""

    @property
    def names(self) -> list[str]:
        """All that an expression may use."""
        return ["t", *self.parameters, *self.compartments, *self.flows, *self.derived, *self.inputs]

    @property
    def settable(self) -> list[str]:
        return [name for name in self.parameters if not name.startswith("#")]

    def flat_names(self, name: str) -> Sequence[str]:
        return self.members.get(name, [name])

    @cached_property
    def _bases(self) -> dict[str, str]:
        return {flat: name for name, members in self.members.items() for flat in members}

    def base_of(self, name: str) -> str:
        """The name in the model file, without its stratum or stage."""
        whole = self.part_of.get(name) or name
        return self._bases.get(whole, whole)

    def stages_of(self, name: str) -> list[str]:
        return [part for part, whole in self.part_of.items() if whole == name] or [name]

    def without_stages(self, names: Iterable[str]) -> list[str]:
        """Compartments or flows, as the model file knows them."""
        return list(filter(None, dict.fromkeys(self.part_of.get(name, name) for name in names)))

    def template_strata(self) -> Strata:
        """What writes out an expression that uses the names as the model file does."""
        flat = dict.fromkeys([*self.names, *self.columns], ())
        return Strata(self.strata, self.matrices, {**flat, **self.dimensions})

    @property
    def held(self) -> list[str]:
        """The parameters that events set."""
        assigned = {name for event in self.events.values() for name, *_ in event.assignments}
        return [name for name in self.parameters if name in assigned]

    @property
    def tabled_inputs(self) -> list[str]:
        """Those that need a table."""
        return [name for name, form in self.inputs.items() if not form.times]

    def observed_exprs(self) -> list[Expr]:
        return [argument for law in self.observations.values() for argument in law.arguments]

    def driving_exprs(self) -> list[Expr]:
        """All that moves a run on, once it has begun."""
        of_events = (expr for event in self.events.values() for expr in (*event.triggers, *event.effects))
        return [*(flow.rate for flow in self.flows.values()), *self.noises.values(), *of_events]

    def running_exprs(self) -> list[Expr]:
        """All but the initial values and the priors."""
        return [*self.driving_exprs(), *self.derived.values(), *self.observed_exprs()]

    @cached_property
    def _written_out(self) -> dict[str, Expr]:
        known: dict[str, Expr] = {}
        for name, expr in self.derived.items():
            known[name] = substitute([expr], known)[0]
        return known

    def expand(self, exprs: Iterable[Expr]) -> list[Expr]:
        """With derived values written out."""
        return substitute(list(exprs), self._written_out) if self.derived else list(exprs)

    def uses(self, exprs: Iterable[Expr]) -> set[str]:
        """The names that `exprs` depend on, through derived values and changes too."""
        names = set(symbols(*self.expand(exprs)))
        for change in reversed(self.changes):  # each may use what an earlier one changes
            if names.intersection(change.parameters):
                names.update(symbols(*self.expand([change.value, change.start, change.end])))
        return names

    def balance(self, rates: Iterable[Expr]) -> dict[str, Expr]:
        """How fast each compartment grows, given a rate for each flow."""
        growth = dict.fromkeys(self.compartments, ZERO)
        for flow, rate in zip(self.flows.values(), rates, strict=True):
            for name, amount in flow.column.items():
                growth[name] = growth[name] + amount * rate if amount > 0 else growth[name] - abs(amount) * rate
        return growth

    def require_one_to_one(self, purpose: str) -> None:
        for name, flow in self.flows.items():
            if flow.further:
                raise EpitkError(f"{purpose} needs flows that move one at a time, and `{name}` changes more")

    def counts_flows(self, law: Law) -> bool:
        """Whether an observation is of what happened in an interval, rather than of a moment."""
        return not self.uses(law.arguments).isdisjoint(self.flows)

    def observed_flows(self) -> list[str]:
        used = self.uses(self.observed_exprs())
        return [name for name in self.flows if name in used]

    def state_values(self) -> list[str]:
        """The derived values that exist at each moment, unlike those that count a flow between rows."""
        expanded = zip(self.derived, self.expand(self.derived.values()), strict=True)
        return [name for name, expr in expanded if self.flows.keys().isdisjoint(symbols(expr))]
