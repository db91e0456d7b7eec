"""The [events] of a model file, checked and written out for each stratum and stage.

An event whose time or condition differs by stratum becomes one for each. Its actions reach all strata that are left.
"""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from epitk.errors import suggest
from epitk.models.amend import is_before, resolve
from epitk.models.entries import Entry
from epitk.models.expression import JUMPS, TIME, Expr, apply, symbol, symbols, total, walk, where
from epitk.models.model import Assignment, Event, Model, Move
from epitk.models.parser import INDEXED_NAME, Source, parse
from epitk.models.strata import Cell, split_name

_EXAMPLE = '{ at = 20, do = ["S -> V : 0.1 * S"] }'
_MOVE = re.compile(rf"\s*({INDEXED_NAME})?\s*(?:->|→)\s*({INDEXED_NAME})?\s*:")
_ASSIGNMENT = re.compile(rf"\s*({INDEXED_NAME})\s*([-+*/]?)=(?!=)")


@dataclass(frozen=True)
class _Formula:
    """An expression before the strata are written out."""

    source: Source
    expr: Expr


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _check_keys(entry: Entry) -> None:
    entry.check_keys(("at", "every", "until", "when", "at_start", "do", "apart_from"))
    if "at" in entry and "when" in entry:
        raise entry.misplaced("when", "an event has `at` or `when`, not both; a condition may use t, as in `t > 20`")
    for key, needed in (("every", "at"), ("until", "every"), ("at_start", "when")):
        if key in entry and needed not in entry:
            raise entry.misplaced(key, f"`{key}` goes with `{needed}`; add that")
    if not _listed(entry.get("at", [])) and "when" not in entry:
        raise entry.lacks('say when it happens, with at = 20 or when = "I > 2000"')
    if not _listed(entry.get("do", [])):
        raise entry.lacks('say what happens, with do = ["S -> V : 100"] or do = ["beta = 0.1"]')
    if not isinstance(entry.get("at_start", False), bool):
        raise entry.fault("at_start", "expected true or false")


def _check_rivals(entry: Entry, label: str, labels: Collection[str]) -> None:
    others = [other for other in labels if other != label]
    for rival in _listed(entry.get("apart_from", [])):
        if rival not in others:
            raise entry.fault("apart_from", f"`{rival}` is no other event{suggest(str(rival), others, 'there are')}")


class _EventReader:
    def __init__(self, model: Model, label: str, entry: Entry) -> None:
        self.model, self.label, self.entry = model, label, entry
        self.strata = model.template_strata()

    def _source(self, key: str, value: Any) -> Source:
        if isinstance(value, bool) or not isinstance(value, str | int | float | date):
            raise self.entry.fault(key, "expected a number, a date or a text in quotes")
        return Source(f"{self.entry.place}.{key}", str(value).removesuffix(" 00:00:00"))

    def _formula(self, source: Source, start: int = 0) -> _Formula:
        expr = parse(source, start, calls=self.strata.calls, dates=True)
        dates = [symbol(name) for name in symbols(expr) if name.startswith("#")]
        self.model, _ = resolve(self.model, source, dates, offered=())
        self.strata.dimensions |= {day.value: () for day in dates}
        named = [symbol(split_name(name)[0]) for name in symbols(expr)]
        source.check_names(named, [*self.strata.dimensions, *self.strata.labels], "; declare it in [parameters]")
        return _Formula(source, expr)

    def _formulas(self, key: str) -> list[_Formula]:
        values = _listed(self.entry.get(key, []))
        if key != "at" and isinstance(self.entry.get(key), list):
            raise self.entry.fault(key, "expected one value, not a list")
        return [self._formula(self._source(key, value)) for value in values]

    def _write(self, formula: _Formula, cell: Cell) -> Expr:
        expr = self.strata.write(formula.expr, cell, formula.source)
        if not self.model.uses([expr]).isdisjoint(self.model.flows):
            used = next(n for n in symbols(formula.expr) if self._counts_a_flow(split_name(n)[0]))
            raise formula.source.fault("an event cannot use a flow's count; put the flow's rate in [derived]", used)
        if expr.op == "number" and not math.isfinite(expr.value):
            raise formula.source.fault("this is not a finite number", len(formula.source.text) - 1)
        return expr

    def _counts_a_flow(self, base: str) -> bool:
        return not self.model.uses(map(symbol, self.model.flat_names(base))).isdisjoint(self.model.flows)

    def _time(self, formula: _Formula, cell: Cell) -> Expr:
        expr = self._write(formula, cell)
        for name in symbols(*self.model.expand([expr])):
            if name not in self.model.parameters:
                fix = "to act when something comes about, write a condition with `when`"
                shown = self.model.base_of(name)
                raise formula.source.fault(f"a time may use parameters, not `{shown}`; {fix}", shown)
        return expr

    def _condition(self, formula: _Formula, cell: Cell) -> Expr:
        expr = self._write(formula, cell)
        (expanded,) = self.model.expand([expr])
        outside = {part.value for part in walk([expanded], leaves=JUMPS) if part.op == "symbol"}
        if expr.op == "number" or not outside.isdisjoint(["t", *self.model.compartments]):
            raise formula.source.fault("expected a condition that can become true, such as `I > 2000`", 0)
        for test in walk([expanded]):
            if test.op in ("==", "!=") and TIME in walk(test.args, leaves=JUMPS):
                at = max(formula.source.text.find(test.op), 0)
                raise formula.source.fault("no step lands on an instant; write at = TIME, with `every` to repeat", at)
        return expr

    def _cells(self, source: Source, exprs: Sequence[Expr], fixed: Cell) -> list[Cell]:
        free = self.strata.free(total(exprs), source) - set(fixed)
        return [{**fixed, **cell} for cell in self.strata.cells(free)]

    def _flat(self, source: Source, name: str, cell: Cell) -> str:
        return str(self.strata.write(symbol(name), cell, source).value)

    def _moves(self, source: Source, head: re.Match[str], fixed: Cell) -> list[Move]:
        known = {self.model.base_of(name) for name in self.model.compartments}
        for k in (k for k in (1, 2) if head[k] and self.model.base_of(split_name(head[k])[0]) not in known):
            base = split_name(head[k])[0]
            raise source.fault(
                f"`{base}` is not a compartment{suggest(base, sorted(known), 'there are')}", head.start(k)
            )
        amount = self._formula(source, head.end())
        moves = []
        for cell in self._cells(source, [amount.expr, *(symbol(end) for end in head.groups() if end)], fixed):
            start, end = (name and self._flat(source, name, cell) for name in head.groups())
            how_many = self._write(amount, cell)
            if start == end:
                raise source.fault("people must move to another compartment", head.start(2))
            if how_many.op == "number" and how_many.value < 0:
                raise source.fault("the number of people is below 0; turn the arrow round", head.end() + 1)
            moves += self._by_stage(start, end, how_many)
        return moves

    def _by_stage(self, source: str | None, target: str | None, amount: Expr) -> list[Move]:
        """People leave all stages in proportion. They keep their stage only within one compartment."""
        starts, ends = (self.model.stages_of(name) if name else [None] for name in (source, target))
        if not source or len(starts) == 1:
            return [Move(source, ends[0], amount)]
        keeps_stage = bool(target) and self.model.base_of(source) == self.model.base_of(str(target))
        share = where(symbol(source) > 0, amount / symbol(source), 0)
        return [
            Move(start, ends[k if keeps_stage else 0], share * symbol(str(start))) for k, start in enumerate(starts)
        ]

    def _check_settable(self, source: Source, head: re.Match[str]) -> None:
        model, base = self.model, split_name(head[1])[0]
        first = model.flat_names(base)[0]
        if len(model.stages_of(first)) > 1:
            raise source.fault(
                f"`{base}` has stages; move people in or out instead, as in `-> {base} : 5`", head.start(1)
            )
        if first not in model.parameters and first not in model.compartments:
            hint = "; set a parameter that it uses" if first in model.names else suggest(base, model.names)
            fix = hint or "; declare it in [parameters]"
            raise source.fault(f"`{base}` is neither a parameter nor a compartment{fix}", head.start(1))

    def _assignments(self, source: Source, head: re.Match[str], fixed: Cell) -> list[Assignment]:
        self._check_settable(source, head)
        value, target = self._formula(source, head.end()), symbol(head[1])
        if extra := self.strata.free(value.expr, source) - self.strata.free(target, source) - set(fixed):
            raise source.fault(
                f"this differs by {min(extra)}, and `{head[1]}` does not; use total(...)", head.end() + 1
            )
        base, pinned = self.strata.pins(head[1], source)
        if extra := set(fixed) - set(self.strata.dimensions[base]):
            raise source.fault(
                f"the event happens for each {min(extra)}, and `{base}` is common to all; "
                f'give it by = "{min(extra)}", or write total(...) in the condition',
                head.start(1),
            )
        if any(fixed.get(dimension, label) != label for dimension, label in pinned.items()):
            return []
        found = []
        for cell in self._cells(source, [target], fixed):
            name, expr = self._flat(source, head[1], cell), self._write(value, cell)
            expr = apply(head[2], symbol(name), expr) if head[2] else expr
            bounds = self.model.parameters.get(name)
            low, high = (bounds.low, bounds.high) if bounds else (0, math.inf)
            low = -math.inf if name in self.model.continuous else low
            if expr.op == "number" and not low <= expr.value <= high:
                raise source.fault(f"this takes `{base}` outside its bounds, {low:g} to {high:g}", head.end() + 1)
            found.append(Assignment(name, expr, (low, high), source))
        return found

    def _actions(self, cell: Cell) -> tuple[list[Move], list[Assignment]]:
        moves: list[Move] = []
        assignments: list[Assignment] = []
        for text in _listed(self.entry.get("do")):
            source = self._source("do", text)
            if (head := _MOVE.match(source.text[:1000])) and any(head.groups()):
                moves += self._moves(source, head, cell)
            elif head := _ASSIGNMENT.match(source.text[:1000]):
                assignments += self._assignments(source, head, cell)
            else:
                raise source.fault('expected "FROM -> TO : HOW MANY", with either end optional, or "NAME = VALUE"', 0)
        touched = {end for move in moves for end in (move.source, move.target)}
        for assignment in assignments:
            if assignment.name in touched:
                raise assignment.source.fault(f"this event changes `{assignment.name}` twice; split it in two", 0)
            touched.add(assignment.name)
        return moves, assignments

    def events(self) -> dict[str, Event]:
        """By flat name."""
        at, every, until, when = map(self._formulas, ("at", "every", "until", "when"))
        dimensions = {d for f in (*at, *every, *until, *when) for d in self.strata.free(f.expr, f.source)}
        self.strata.dimensions[self.name] = self.strata.ordered(dimensions)
        events = {}
        for cell in self.strata.cells(dimensions):
            gap, last = (self._time(given[0], cell) if given else None for given in (every, until))
            if gap is not None and gap.op == "number" and gap.value <= 0:
                raise every[0].source.fault("the time between repeats must be above 0", 0)
            times = tuple(self._time(formula, cell) for formula in at)
            if last is not None and all(is_before(self.model, last, time) for time in times):
                raise until[0].source.fault("this is before `at`, so the event would never happen", 0)
            moves, assignments = self._actions(cell)
            events[self.strata.name(self.name, cell)] = Event(
                label=self.label,
                times=times,
                every=gap,
                until=last,
                when=self._condition(when[0], cell) if when else None,
                at_start=self.entry.get("at_start"),
                moves=tuple(moves),
                assignments=tuple(assignments),
                apart_from=tuple(_listed(self.entry.get("apart_from", []))),
            )
        return events

    @property
    def name(self) -> str:
        """Of the column that counts it."""
        return f"event_{self.label}"


def _check_free(entry: Entry, label: str, names: Collection[str], taken: Collection[str]) -> None:
    if not label.isidentifier():
        raise Source(entry.place, label).fault("a name is letters, digits and _, and starts with no digit", 0)
    for name in set(names).intersection(taken):
        raise Source(entry.place, label).fault(f"its column would be `{name}`, which is taken; rename one", 0)


def with_events(model: Model, section: Mapping[str, Any]) -> Model:
    for label, keys in section.items():
        entry = Entry.of(f"{model.name}: events.{label}", keys, _EXAMPLE)
        _check_keys(entry)
        _check_rivals(entry, label, section)
        reader = _EventReader(model, label, entry)
        events = reader.events()
        _check_free(entry, label, events, [*model.names, *model.events])
        model = replace(reader.model, events={**model.events, **events})
        if dimensions := reader.strata.dimensions[reader.name]:
            members = {**model.members, reader.name: list(events)}
            model = replace(model, members=members, dimensions={**model.dimensions, reader.name: dimensions})
    return model


def check_reach(model: Model) -> None:
    """Once the model is whole: what an event sets must not be lost."""
    in_effect = model.uses(model.running_exprs())
    in_initial_values = model.uses(model.compartments.values())
    for event in model.events.values():
        for name, *_, source in event.assignments:
            if name in model.parameters and name in in_initial_values and name not in in_effect:
                fix = "move people instead, as in `-> I : 5`"
                raise source.fault(f"`{name}` only gives an initial value, which an event cannot reach; {fix}", 0)
