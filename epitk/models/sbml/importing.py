"""An SBML file as the text of a model file."""

import math
import re
import tomllib
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

from epitk.errors import EpitkError, enumerate_names, log
from epitk.models.expression import ONE, TIME, Expr, rewrite, show, symbol, symbols, walk
from epitk.models.model import RESERVED
from epitk.models.parser import MAX_LENGTH
from epitk.models.sbml.document import read_document
from epitk.models.sbml.extras import NAMESPACE, with_extras
from epitk.models.toml_text import toml_text

_MOST_AT_ONCE = 1000  # of a species, in one firing


class _Translation:
    def __init__(self, model: Any) -> None:
        # These need libSBML, whose absence `read_document` has explained by now.
        from epitk.models.sbml.events import read_events
        from epitk.models.sbml.rivals import rivals
        from epitk.models.sbml.system import PREFIX, System, ids_in

        self.system = system = System(model)
        self.events, self.prefix = read_events(system), PREFIX
        self.rivals = rivals(system, self.events)
        self.reactions = {name: system.reaction(name) for name in system.reactions}
        self.used: set[str] = set()
        self.taken = {*RESERVED, *system.labels}
        self.names = {name: self._fresh(name) if name in RESERVED else name for name in system.labels}
        # An initial assignment holds once, so one that rests on what changes later needs a state of its own.
        held = [name for name in system.started if system.set_by_events & {name, *ids_in(system.initial(name))}]
        self.states = [
            name
            for name in (*system.species, *system.values)
            if name not in system.assigned and (name in system.species or name in system.rated or name in held)
        ]
        fractional = {name for one in self.reactions.values() if not _is_whole(one.changes) for name in one.changes}
        self.continuous = {name for name in self.states if name not in system.species} | set(system.rated) | fractional

    def _fresh(self, name: str) -> str:
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def _text(self, expr: Expr, place: str) -> float | str:
        if any(part.op == "number" and not math.isfinite(part.value) for part in walk([expr])):
            raise EpitkError(f"`{place}` has a value that is infinite or not a number, which is not supported")
        if expr.op == "number":
            return expr.value
        self.used.update(name.removeprefix(self.prefix) for name in symbols(expr))
        named = rewrite(
            [expr], lambda leaf: leaf if leaf is TIME else symbol(self.names[leaf.value.removeprefix(self.prefix)])
        )
        if len(text := show(named[0])) >= MAX_LENGTH - 1000:
            raise EpitkError(f"the formula of `{place}` is longer than the limit of {MAX_LENGTH - 1000:,} characters")
        return text

    def _parameters(self) -> dict[str, Any]:
        """Once all formulas are written, for one without a value is left out if none uses it."""
        system, entries = self.system, {}
        others = {*self.states, *system.assigned, *system.started, *system.units}
        for name, value in system.values.items():
            if name not in others and (value is not None or name in self.used | system.set_by_events):
                if value is not None and not math.isfinite(value):
                    raise EpitkError(f"`{name}` is infinite or not a number, which is not supported")
                later = [event.sets[name] for event in self.events if name in event.sets]
                is_signed = (value or 0) < 0 or any(own.op != "number" or own.value < 0 for own in later)
                entry = entries[self.names[name]] = {} if value is None else {"value": value}
                if is_signed:
                    entry["min"] = -math.inf
        return entries

    def _compartments(self) -> dict[str, Any]:
        entries = {}
        for name in self.states:
            value = self._text(self.system.initial(name), name)
            is_continuous = name in self.continuous or (isinstance(value, float) and value < 0)
            entries[self.names[name]] = {"value": value, "continuous": True} if is_continuous else value
        return entries

    def _side(self, changes: Mapping[str, Expr], sign: int) -> str:
        counts = {self.names[name]: int(sign * change.value) for name, change in changes.items()}
        return " + ".join(f"{count} {name}" if count > 1 else name for name, count in counts.items() if count > 0)

    def _flows(self) -> dict[str, str]:
        """A reaction whose changes are not whole numbers becomes a flow for each species."""
        flows = {}
        for name, one in self.reactions.items():
            if one.changes and _is_whole(one.changes):
                sides = f"{self._side(one.changes, -1)} -> {self._side(one.changes, 1)}".strip()
                flows[self.names[name]] = f"{sides} : {self._text(one.rate, name)}"
                continue
            for species, change in one.changes.items():
                flows[self._fresh(f"{name}_{species}")] = (
                    f"-> {self.names[species]} : {self._text(change * one.rate, name)}"
                )
        for name in self.system.rated:
            flows[self._fresh(f"{name}_change")] = (
                f"-> {self.names[name]} : {self._text(self.system.slope(name), name)}"
            )
        return flows

    def _derived(self) -> dict[str, float | str]:
        system = self.system
        exprs = {name: system.initial(name) for name in system.started if name not in self.states}
        exprs |= dict.fromkeys(system.units, ONE)
        exprs |= {name: system.rule(name) for name in system.assigned}
        return {self.names[name]: self._text(expr, name) for name, expr in exprs.items()}

    def _events(self) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for event in self.events:
            when: dict[str, Any] = {"when": self._text(event.when, event.label), "at_start": event.at_start}
            actions = [f"{self.names[name]} = {self._text(value, event.label)}" for name, value in event.sets.items()]
            if event.label in entries:
                raise EpitkError(f"two events have the id `{event.label}`")
            entries[event.label] = {
                **(when if event.at is None else {"at": self._text(event.at, event.label)}),
                "do": actions,
            }
            if self.rivals[event.label]:
                entries[event.label]["apart_from"] = self.rivals[event.label]
        return entries

    def document(self) -> dict[str, Any]:
        flows, derived, events = self._flows(), self._derived(), self._events()
        idle = self.system.set_by_events - self.used - set(self.states)
        compartments = self._compartments()
        # A model file takes it for a slip if an event sets what only an initial value uses.
        derived |= {self._fresh(f"{name}_now"): self.names[name] for name in sorted(idle & self.used)}
        if not flows:  # a model file needs one
            compartments[clock := self._fresh("elapsed")] = {"value": 0, "continuous": True}
            flows[self._fresh("passing")] = f"-> {clock} : 1"
        return {
            "description": " ".join((self.system.model.getName() or self.system.model.getId()).split()),
            "parameters": self._parameters(),
            "compartments": compartments,
            "flows": flows,
            "derived": derived,
            "events": events,
        }


def _is_whole(changes: Mapping[str, Expr]) -> bool:
    return all(
        own.op == "number" and own.value % 1 == 0 and abs(own.value) <= _MOST_AT_ONCE for own in changes.values()
    )


def _extras(model: Any) -> dict[str, Any]:
    if NAMESPACE not in (annotation := model.getAnnotationString()):
        return {}
    found = re.search(rf'<model xmlns="{NAMESPACE}">.*?</model>', annotation, re.DOTALL)
    return tomllib.loads(ElementTree.fromstring(found[0] if found else "").text or "")


def sbml_as_toml(text: str, file: str) -> str:
    document = read_document(text, file)
    try:
        translation = _Translation(document.getModel())
        sections = with_extras(translation.document(), _extras(document.getModel()))
    except EpitkError as error:
        raise EpitkError(f"{file}: {error}") from None
    except (tomllib.TOMLDecodeError, ElementTree.ParseError) as error:
        raise EpitkError(f"{file}: its annotation for epitk cannot be read: {error}") from None
    except RecursionError:
        raise EpitkError(f"{file}: its functions or rules need each other without end, or too deeply") from None
    if renamed := [f"`{name}` is `{own}`" for name, own in translation.names.items() if own != name]:
        log.warning("%s: some ids are reserved here, so %s", file, enumerate_names(renamed))
    if document.getModel().getNumConstraints():
        log.warning("%s: its constraints are not checked", file)
    labels = {own: translation.system.labels[name] for name, own in translation.names.items()}
    return toml_text(sections, {name: label for name, label in labels.items() if label.replace(" ", "_") != name})
