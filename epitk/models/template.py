"""The sections of a model file that define its dynamics, checked and written out for each stratum."""

import graphlib
import math
import re
from collections.abc import Collection, Mapping, Sequence
from datetime import date, datetime
from typing import Any

from epitk.errors import EpitkError, enumerate_names, suggest
from epitk.models.each import WrittenOut
from epitk.models.entries import Entry
from epitk.models.expression import Expr, lift, node, symbol, symbols, total
from epitk.models.model import RESERVED, Flow, Parameter
from epitk.models.parser import INDEXED_NAME, NAME, Source, parse
from epitk.models.reactions import REACTION, reaction
from epitk.models.stages import MAX_STAGES, stage_names
from epitk.models.strata import Cell, Strata, flat_name, split_name

MAX_COMPARTMENTS = 2000
MAX_NAMES = 20_000
_FLOW = re.compile(rf"\s*({INDEXED_NAME})?\s*(?:->|→)\s*({INDEXED_NAME})?(?:\s+via\s+({NAME}))?\s*:")


def check_keys(entry: Mapping[str, Any], allowed: Collection[str], place: str) -> None:
    for key in entry:
        if key not in allowed:
            raise EpitkError(f"{place}: unknown key `{key}`{suggest(key, allowed, 'there are')}")


class Template:
    def __init__(self, file: str, strata: Strata, inputs: Collection[str]) -> None:
        self.file, self.strata = file, strata
        self.kinds: dict[str, str] = {}
        self.parameters: dict[str, Parameter] = {}
        self.compartments: dict[str, Expr] = {}
        self.flows: dict[str, Flow] = {}
        self.derived: dict[str, Expr] = {}
        self.members: dict[str, list[str]] = {}
        self.stratum: dict[str, tuple[str, ...]] = {}
        self.stages: dict[str, int] = {}
        self.continuous: list[str] = []
        self.templates: dict[str, Expr] = {}
        self.sources: dict[str, Source] = {}
        self.noises: dict[str, Expr] = {}
        self._noises_in: dict[str, dict[str, Expr]] = {}  # each flow or derived value, before strata are written out
        strata.dimensions["t"] = ()
        for name in inputs:
            self.declare(name, "inputs", ())
        for name in strata.matrices:
            self.declare(name, "matrices", ())
            self.parameters[name] = Parameter(1.0)

    def claim(self, name: str, section: str) -> None:
        place = f"{self.file}: {section}.{name}"
        if not re.fullmatch(NAME, name):
            raise EpitkError(f"{place}: a name is letters, digits and _, and starts with no digit")
        if name in RESERVED:
            raise EpitkError(f"{place}: `{name}` is reserved; choose another name")
        if name in self.kinds:
            raise EpitkError(f"{place}: `{name}` is taken already, in {self.kinds[name]}")
        if len(self.kinds) >= MAX_NAMES:
            raise EpitkError(f"{place}: the model has more than the limit of {MAX_NAMES:,} names")
        self.kinds[name] = section

    def declare(self, name: str, section: str, dimensions: Collection[str]) -> None:
        self.claim(name, section)
        self.strata.dimensions[name] = self.strata.ordered(dimensions)
        if dimensions:
            self.members[name] = self.strata.members(name)
            for flat in self.members[name]:
                self.claim(flat, section)
                self.strata.dimensions[flat] = ()

    def by(self, entry: Mapping[str, Any], default: Sequence[str], place: str) -> list[str]:
        by = entry.get("by", list(default))
        names = by if isinstance(by, list) else [by]
        for name in names:
            if not isinstance(name, str) or name not in self.strata.labels or names.count(name) > 1:
                raise EpitkError(f"{place}: `{name}` is not under [strata]{suggest(str(name), self.strata.labels)}")
        return names

    def entry_for(self, value: Any, by: Sequence[str], cell: Cell, place: str) -> Any:
        """One cell's entry in a value that may be a list, or a table by label, for each dimension in turn."""
        for dimension in by:
            labels = self.strata.labels[dimension]
            if isinstance(value, list | dict):
                if len(value) != len(labels) or (isinstance(value, dict) and cell[dimension] not in value):
                    raise EpitkError(f"{place}: expected a value for each {dimension}: {enumerate_names(labels)}")
                value = value[labels.index(cell[dimension])] if isinstance(value, list) else value[cell[dimension]]
        if isinstance(value, list | dict):
            raise EpitkError(f"{place}: several values need [strata], and `by` to say which they follow")
        return value

    def source(self, section: str, name: str, value: Any) -> Source:
        place = f"{self.file}: {section}.{name}"
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise EpitkError(f'{place}: expected a number or an expression in quotes, such as "N - I0"')
        return Source(place, str(value))

    def number(self, value: Any, place: str) -> float:
        if isinstance(value, str):
            source = Source(place, value)
            if (expr := parse(source)).op != "number":
                raise source.fault("expected a number; a value that depends on others belongs in [derived]")
            value = expr.value
        if isinstance(value, bool) or not isinstance(value, int | float) or value != value:
            raise EpitkError(f"{place}: expected a number, found {value!r}")
        if abs(value) >= 1e308:  # TOML's whole numbers can be too large for a float
            return math.inf if value > 0 else -math.inf
        return float(value)

    def add_parameter(self, name: str, entry: Any) -> None:
        place = f"{self.file}: parameters.{name}"
        entry = entry if isinstance(entry, dict) else {"value": entry}
        check_keys(entry, ("value", "min", "max", "by"), place)
        listed = isinstance(entry.get("value"), list | dict) and len(self.strata.labels) == 1
        by = self.by(entry, list(self.strata.labels) if listed else [], place)
        low, high = self.number(entry.get("min", 0), place), self.number(entry.get("max", math.inf), place)
        if not low < high:
            raise EpitkError(f"{place}: min ({low:g}) must be below max ({high:g})")
        self.declare(name, "parameters", by)
        for cell in self.strata.cells(by):
            value = self.entry_for(entry.get("value"), by, cell, place)
            if isinstance(value, date):
                parameter = Parameter(value.date() if isinstance(value, datetime) else value, -math.inf)
            else:
                value = None if value is None else self.number(value, place)
                if value is not None and not (low <= value <= high and math.isfinite(value)):
                    raise EpitkError(
                        f"{place}: {value:g} is outside its bounds, {low:g} to {high:g}; "
                        f"set others with {name} = {{ value = ..., min = ..., max = ... }}"
                    )
                parameter = Parameter(value, low, high)
            self.parameters[self.strata.name(name, cell)] = parameter

    def declare_compartments(self, section: Mapping[str, Any]) -> None:
        for name, entry in section.items():
            place = f"{self.file}: compartments.{name}"
            by = self.by(entry if isinstance(entry, dict) else {}, list(self.strata.labels), place)
            self.declare(name, "compartments", by)
            for cell in self.strata.cells(by):
                self.stratum[self.strata.name(name, cell)] = tuple(cell.values())
            if isinstance(entry, dict) and entry.get("continuous", False) is not False:
                if entry["continuous"] is not True or "stages" in entry:
                    raise Entry(place, entry).fault("continuous", "expected true or false, and no stages")
                self.continuous += self.members.get(name, [name])
            if isinstance(entry, dict) and "stages" in entry:
                self._declare_stages(name, Entry(place, entry))
            if len(self.stratum) + sum(self.stages.values()) - len(self.stages) > MAX_COMPARTMENTS:
                raise EpitkError(f"{place}: the model has more than the limit of {MAX_COMPARTMENTS:,} compartments")

    def _declare_stages(self, name: str, entry: Entry) -> None:
        count = entry.get("stages")
        if type(count) is not int or not 1 <= count <= MAX_STAGES:
            raise entry.fault("stages", f"expected a whole number from 1 to {MAX_STAGES}, such as stages = 3")
        for flat in self.members.get(name, [name]) if count > 1 else ():
            self.stages[flat] = count
            for stage in stage_names(flat, count):
                self.claim(stage, "compartments")

    def states(self, section: str, entries: Mapping[str, Any]) -> dict[str, Expr]:
        """Initial values, or the disease-free state."""
        values = {}
        for name, entry in entries.items():
            place = f"{self.file}: {section}.{name}"
            if self.kinds.get(name) != "compartments":
                raise EpitkError(f"{place}: `{name}` is not a compartment{suggest(name, self.stratum)}")
            entry = entry if isinstance(entry, dict) else {"value": entry}
            Entry(place, entry).check_keys(
                ("value", "by", "stages", "continuous") if section == "compartments" else ("value", "by")
            )
            by = self.by(entry, self.strata.dimensions[name], place)
            for cell in self.strata.cells(self.strata.dimensions[name]):
                source = self.source(section, name, self.entry_for(entry.get("value", 0), by, cell, place))
                expr = parse(source, calls=self.strata.calls)
                if extra := self.strata.free(expr, source) - set(cell):
                    raise source.fault(f"this differs by {extra.pop()}, and `{name}` does not; use total(...)")
                values[self.strata.name(name, cell)] = self.strata.write(expr, cell, source)
                self.sources[f"{section}.{self.strata.name(name, cell)}"] = source
        return values

    def add_definitions(self, written: WrittenOut, derived: Mapping[str, Any]) -> None:
        """Flows and derived values may use each other, so they are taken in the order of their needs."""
        flows = written.flows
        # A line for many compartments also names their sum. Journeys have no one stratum to be summed in.
        families = {name: own for name, own in written.families.items() if " via " not in flows[own[0]]}
        for name in families.keys() & derived.keys():
            raise EpitkError(f"{self.file}: derived.{name}: `{name}` is taken already, in flows")
        derived = {**{name: " + ".join(own) for name, own in families.items()}, **derived}
        sources = {name: self.source("derived", name, text) for name, text in derived.items()}
        exprs = {name: self._parse(name, source, 0, delays=True) for name, source in sources.items()}
        heads = {}
        for name, text in flows.items():
            if name in derived:
                raise EpitkError(f"{self.file}: derived.{name}: `{name}` is taken already, in flows")
            sources[name] = source = self.source("flows", name, text)
            head = _FLOW.match(source.text[:1000]) or REACTION.match(source.text[:5000])
            if not head or not any(head.groups()):
                raise source.fault('expected "FROM -> TO : RATE", "-> TO : RATE" or "FROM -> : RATE"')
            heads[name], exprs[name] = head, self._parse(name, source, head.end(), delays=False)
        order = self._in_order_of_need(exprs, flows, sources)
        flat_flows = {}
        for name in order:
            if name in flows and heads[name].re is REACTION:
                self._declare_noises(name, [exprs[name]], sources[name])
                flat_flows[name] = {name: self._reaction(name, heads[name], exprs[name], sources[name])}
            elif name in flows:
                ends = map(symbol, filter(None, heads[name].group(1, 2)))
                self._declare_noises(name, [exprs[name], *ends], sources[name])
                flat_flows[name] = self._flows(name, heads[name], exprs[name], sources[name])
            else:
                expr = self._sum_of(families[name]) if name in families else exprs[name]
                self._declare_noises(name, [expr], sources[name])
                self._derive(name, expr, sources[name])
        self.flows = {flat: flow for name in flows for flat, flow in flat_flows[name].items()}

    def _in_order_of_need(
        self, exprs: Mapping[str, Expr], flows: Collection[str], sources: Mapping[str, Source]
    ) -> list[str]:
        known = {*self.strata.dimensions, *exprs, *self.strata.labels}
        needs = {}
        for name, expr in exprs.items():
            used = [split_name(one)[0] for one in symbols(expr, *self._noises_in[name].values())]
            if name in flows and (counted := next((one for one in used if one in flows), None)):
                raise sources[name].fault(f"a rate cannot use the flow `{counted}`; put its rate in [derived]", counted)
            sources[name].check_names(list(map(symbol, used)), known, "; declare it in [parameters]")
            needs[name] = [one for one in used if one in exprs]
        try:
            return list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            circle = error.args[1]
            raise sources[circle[0]].fault(f"defined in a circle: {' -> '.join(circle)}") from None

    def _parse(self, name: str, source: Source, start: int, delays: bool) -> Expr:
        own = self._noises_in[name] = {}

        def new_noise(sd: Expr) -> Expr:
            own[noise := f"#noise {name} {len(own) + 1}"] = sd
            return symbol(noise)

        return parse(source, start, calls=self.strata.calls, delays=delays, new_noise=new_noise)

    def _declare_noises(self, name: str, owners: Sequence[Expr], source: Source) -> None:
        """Each is drawn apart for every stratum of its sd, and of the flow or value that it is written in."""
        strata, own = self.strata, self._noises_in[name]
        for noise, sd in own.items():
            strata.dimensions[noise] = strata.ordered(strata.free(sd, source))
        for noise, sd in own.items():
            strata.dimensions[noise] = strata.ordered(strata.free(total([sd, *owners]), source))
            for cell in strata.cells(strata.dimensions[noise]):
                self.noises[flat := strata.name(noise, cell)] = strata.write(sd, cell, source)
                self.parameters[flat] = Parameter(1.0)
                self.sources[f"noises.{flat}"] = source

    def _sum_of(self, flows: Sequence[str]) -> Expr:
        """By stratum if they all have the same strata."""
        are_alike = len({self.strata.dimensions[name] for name in flows}) == 1
        return total(symbol(name) if are_alike else node("call", "total", (symbol(name),)) for name in flows)

    def _derive(self, name: str, expr: Expr, source: Source) -> None:
        dimensions = self.strata.free(expr, source)
        self.declare(name, "derived", dimensions)
        for cell in self.strata.cells(dimensions):
            self.derived[self.strata.name(name, cell)] = self.strata.write(expr, cell, source)
            self.sources[f"derived.{self.strata.name(name, cell)}"] = source
        if dimensions:
            self.templates[name] = expr

    def _reaction(self, name: str, head: re.Match[str], rate: Expr, source: Source) -> Flow:
        if extra := self.strata.free(rate, source):
            raise source.fault(f"this differs by {min(extra)}, so it must move one at a time; or use total(...)")
        self.declare(name, "flows", ())
        self.sources[f"flows.{name}"] = source
        known = [other for other, kind in self.kinds.items() if kind == "compartments"]
        plain = {other for other in known if other not in self.members and other not in self.stages}
        return reaction(head, self.strata.write(rate, {}, source), source, known, plain)

    def _flows(self, name: str, head: re.Match[str], rate: Expr, source: Source) -> dict[str, Flow]:
        strata, ends = self.strata, [head[1], head[2]]
        for end in filter(None, ends):
            if self.kinds.get(base := split_name(end)[0]) != "compartments":
                known = [other for other, kind in self.kinds.items() if kind == "compartments"]
                raise source.fault(
                    f"`{base}` is not a compartment{suggest(base, known, 'there are')}", source.text.find(end)
                )
        if head[3] and (head[3] not in strata.matrices or not all(ends)):
            raise source.fault("`via` needs two compartments and a name under [matrices]", head.start(3))
        matrix = strata.matrices[head[3]] if head[3] else None
        dimensions = strata.free(total([rate, *(symbol(end) for end in ends if end)]), source)
        if matrix and any(matrix.dimension not in strata.free(symbol(end), source) for end in ends):
            raise source.fault(f"`via {head[3]}` needs compartments that differ by {matrix.dimension}")
        if matrix:
            self.claim(name, "flows")
        else:
            self.declare(name, "flows", dimensions)
        flows = {}
        for cell in strata.cells(dimensions):
            routes = [(strata.name(name, cell), cell, lift(1))] if matrix is None else self._routes(name, head[3], cell)
            for flat, to, weight in routes:
                start, end = (
                    e and strata.write(symbol(e), c, source).value for e, c in zip(ends, (cell, to), strict=True)
                )
                if start == end:
                    raise source.fault("a flow must lead to another compartment")
                flows[flat] = Flow(start, end, weight * strata.write(rate, cell, source))
                self.sources[f"flows.{flat}"] = source
        if matrix:
            self.members[name] = list(flows)
        return flows

    def _routes(self, name: str, via: str, cell: Cell) -> list[tuple[str, Cell, Expr]]:
        """A flow from this cell to each other one that the matrix's row reaches."""
        matrix = self.strata.matrices[via]
        labels, here = self.strata.labels[matrix.dimension], cell[matrix.dimension]
        routes: list[tuple[str, Cell, Expr]] = []
        for there, weight in zip(labels, matrix.values[labels.index(here)], strict=True):
            if there != here and weight > 0:
                flat = flat_name(f"{name}[{','.join([*cell.values(), 'to', there])}]")
                self.claim(flat, "flows")
                routes.append((flat, {**cell, matrix.dimension: there}, symbol(via) * float(weight)))
        return routes

    def totals(self) -> dict[str, Expr]:
        """A stratified compartment or flow's own name stands for its sum."""
        summed = [name for name in self.members if self.kinds[name] in ("compartments", "flows")]
        return {name: total(map(symbol, self.members[name])) for name in summed}
