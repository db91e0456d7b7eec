"""A model as SBML level 3 version 2, with its strata and stages written out."""

import functools
import itertools
import math
import tomllib
from collections.abc import Mapping
from datetime import date
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from epitk.errors import EpitkError, enumerate_names, log
from epitk.models.expression import ONE, TIME, ZERO, Expr, apply, lift, substitute, symbol, symbols
from epitk.models.model import Event, Model
from epitk.models.sbml.extras import NAMESPACE, PLAIN_KEYS, SECTIONS
from epitk.models.toml_text import toml_text

_COMPARISONS = {"<": "lt", "<=": "leq", "==": "eq", "!=": "neq"}
_NAMES = {
    "+": "plus",
    "-": "minus",
    "neg": "minus",
    "*": "times",
    "/": "divide",
    "^": "power",
    "log": "ln",
    "sqrt": "root",
}
_MOST_REPEATS = 200


def _add(parent: Element, tag: str, **attributes: Any) -> Element:
    texts = {key: str(value).lower() if isinstance(value, bool) else str(value) for key, value in attributes.items()}
    return SubElement(parent, tag, {key: text for key, text in texts.items() if attributes[key] is not None})


def _applied(parent: Element, operation: str) -> Element:
    SubElement(applied := SubElement(parent, "apply"), operation)
    return applied


def _condition(parent: Element, expr: Expr) -> None:
    test = expr if expr.op in _COMPARISONS else apply("!=", expr, 0)
    if test.op == "number":
        SubElement(parent, "true" if test.value else "false")
    elif expr.op in ("*", "max") and all(arg.op in _COMPARISONS for arg in expr.args):
        both = _applied(parent, "and" if expr.op == "*" else "or")
        for arg in expr.args:
            _condition(both, arg)
    else:
        applied = _applied(parent, _COMPARISONS[test.op])
        for arg in test.args:
            _number(applied, arg)


def _number(parent: Element, expr: Expr) -> None:
    if expr is TIME:
        _add(parent, "csymbol", encoding="text", definitionURL="http://www.sbml.org/sbml/symbols/time").text = "t"
    elif expr.op == "symbol":
        SubElement(parent, "ci").text = expr.value
    elif expr.op == "number":
        SubElement(parent, "cn").text = repr(expr.value)
    elif expr.op == "where" or expr.op in _COMPARISONS:
        condition, then, otherwise = expr.args if expr.op == "where" else (expr, ONE, ZERO)
        piecewise = SubElement(parent, "piecewise")
        _number(piece := SubElement(piecewise, "piece"), then)
        _condition(piece, condition)
        _number(SubElement(piecewise, "otherwise"), otherwise)
    else:
        applied, args = _applied(parent, _NAMES.get(expr.op, expr.op)), list(expr.args)
        while expr.op == "+" and args[0].op == "+":  # a sum over many strata would be as many deep
            args[:1] = args[0].args
        for arg in args:
            _number(applied, arg)


def _refuse(model: Model) -> None:
    found = {
        "changes (write them as events)": model.changes,
        "inputs": model.inputs,
        "dates": any(isinstance(parameter.value, date) for parameter in model.parameters.values()),
        "names with other than ASCII letters": not "".join([*model.names, *model.events]).isascii(),
    }
    if features := [feature for feature, is_used in found.items() if is_used]:
        raise EpitkError(f"{model.name}: SBML cannot hold its {enumerate_names(features)}")


def _times(event: Event) -> list[Expr]:
    """Each once, as it happens once however often a time is given."""
    if event.every is None:
        return list(dict.fromkeys(event.times))
    is_fixed = event.until is not None and all(own.op == "number" for own in event.triggers)
    values = [own.value for own in event.triggers]
    if not is_fixed or (values[-1] - values[0]) / event.every.value > _MOST_REPEATS:
        raise EpitkError(
            f"SBML cannot repeat the event `{event.label}`; give it an `until`, and at most {_MOST_REPEATS} times"
        )
    *firsts, every, until = values
    times = (first + every * k for first in firsts for k in range(math.floor((until - first) / every + 1e-9) + 1))
    return list(dict.fromkeys(lift(round(time, 9)) for time in times))


def _triggers(event: Event) -> list[Expr]:
    """What is due before the start does not happen."""
    return [event.when] if event.when else [(time <= TIME) * (time >= 0) for time in _times(event)]


def _warn_of_order(model: Model) -> None:
    due: dict[Expr, list[Event]] = {}
    for event in model.events.values():
        for trigger in _triggers(event):
            due.setdefault(trigger, []).append(event)
    for one, other in (pair for events in due.values() for pair in itertools.permutations(events, 2)):
        effects = _effects(other)
        if not _effects(one).keys().isdisjoint([*effects, *model.uses(effects.values())]):
            log.warning(
                "other programs may take `%s` and `%s` in either order, as they happen at once", one.label, other.label
            )
            return


def _effects(event: Event) -> dict[str, Expr]:
    """No more leave than there are."""
    left, arrivals = dict[str, Expr](), []
    for source, target, amount in event.moves:
        if source:
            amount = apply("max", apply("min", amount, left.get(source, symbol(source))), 0)
            left[source] = left.get(source, symbol(source)) - amount
        arrivals += [(target, amount)] if target else []
    for target, amount in arrivals:
        left[target] = left.get(target, symbol(target)) + amount
    return left | {name: value for name, value, *_ in event.assignments}


def _extras(model: Model, text: str, counting: list[str]) -> dict[str, Any]:
    """The names in a file's own words hold only where nothing was written out."""
    bounds = {name: model.parameters[name] for name in model.settable}
    extras: dict[str, Any] = {"infected": list(model.infected)} if model.infected else {}
    try:
        given = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        given = None
    if (
        given is not None
        and not model.members
        and not model.part_of
        and all(name in given.get("derived", ()) for name in counting)
    ):
        extras = {name: given[name] for name in (*PLAIN_KEYS, *SECTIONS) if name in given}
        extras["derived"] = {name: given["derived"][name] for name in counting}
    elif model.observations or model.priors or model.walks or model.disease_free or model.restart:
        log.warning("the observations, priors, walks, restart and disease-free state of this model are left out")
    limits = {
        name: {"min": own.low, "max": own.high} for name, own in bounds.items() if (own.low, own.high) != (0, math.inf)
    }
    return extras | {"bounds": limits} | ({"continuous": list(model.continuous)} if model.continuous else {})


class _Writer:
    def __init__(self, model: Model) -> None:
        self.model, self.room = model, "everyone"
        while self.room in model.names:
            self.room += "_"
        self.root = Element("sbml", xmlns="http://www.sbml.org/sbml/level3/version2/core", level="3", version="2")
        self.body = _add(self.root, "model", id=f"{self.room}_model", name=model.description or None)
        self.list_of = functools.cache(lambda kind: SubElement(self.body, f"listOf{kind}"))

    def _math(self, parent: Element, expr: Expr, is_condition: bool = False) -> None:
        (expr,) = substitute([expr], dict.fromkeys(self.model.noises, ONE))
        (_condition if is_condition else _number)(
            _add(parent, "math", xmlns="http://www.w3.org/1998/Math/MathML"), expr
        )

    def _values(self, derived: Mapping[str, Expr]) -> None:
        model = self.model
        _add(self.list_of("Compartments"), "compartment", id=self.room, size=1, constant=True)
        for name, value in model.compartments.items():
            flags = {"hasOnlySubstanceUnits": True, "boundaryCondition": False, "constant": False}
            amount = value.value if value.op == "number" else None
            _add(self.list_of("Species"), "species", id=name, compartment=self.room, initialAmount=amount, **flags)
        for name in model.settable:
            _add(
                self.list_of("Parameters"),
                "parameter",
                id=name,
                value=model.parameters[name].value,
                constant=name not in model.held,
            )
        for name in derived:
            _add(self.list_of("Parameters"), "parameter", id=name, constant=False)
        for name, value in model.compartments.items():
            if value.op != "number":
                self._math(_add(self.list_of("InitialAssignments"), "initialAssignment", symbol=name), value)
        for name, value in derived.items():
            self._math(_add(self.list_of("Rules"), "assignmentRule", variable=name), value)

    def _reactions(self) -> None:
        for name, flow in self.model.flows.items():
            reaction = _add(self.list_of("Reactions"), "reaction", id=name, reversible=False)
            for kind, counts in (("listOfReactants", flow.taken), ("listOfProducts", flow.made)):
                if counts:
                    side = SubElement(reaction, kind)
                    for species, count in counts.items():
                        _add(side, "speciesReference", species=species, stoichiometry=count, constant=True)
            if others := [
                used for used in symbols(flow.rate) if used in self.model.compartments and used not in flow.column
            ]:
                modifiers = SubElement(reaction, "listOfModifiers")
                for species in others:
                    _add(modifiers, "modifierSpeciesReference", species=species)
            self._math(SubElement(reaction, "kineticLaw"), flow.rate)

    def _events(self) -> None:
        """Conditions first, which is their order at one moment."""
        for name, event in sorted(self.model.events.items(), key=lambda item: item[1].when is None):
            triggers = _triggers(event)
            for k, trigger in enumerate(triggers, 1):
                label = name.removeprefix("event_") + f"_{k}" * (len(triggers) > 1)
                label = name if label in self.model.names else label
                element = _add(self.list_of("Events"), "event", id=label, useValuesFromTriggerTime=False)
                waits = event.when is not None and not event.at_start
                self._math(_add(element, "trigger", initialValue=waits, persistent=True), trigger, is_condition=True)
                assignments = SubElement(element, "listOfEventAssignments")
                for variable, value in _effects(event).items():
                    self._math(_add(assignments, "eventAssignment", variable=variable), value)

    def text(self, toml: str) -> str:
        model, of_state = self.model, self.model.state_values()
        extras = _extras(model, toml, [name for name in model.derived if name not in of_state])
        annotation = _add(SubElement(self.body, "annotation"), "model", xmlns=NAMESPACE)
        annotation.text = "\n" + toml_text({"room": self.room, **extras}, {})
        self._values({name: model.derived[name] for name in of_state})
        self._reactions()
        self._events()
        indent(self.root)
        return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(self.root, "unicode")}'


def as_sbml(model: Model, toml: str) -> str:
    """`toml` is the model's own file."""
    _refuse(model)
    if model.noises:
        log.warning("SBML has no `white_noise`, so each is written as its mean, 1")
    if model.walks:
        log.warning("SBML has no random walks, so other programs hold %s still", enumerate_names(model.walks))
    _warn_of_order(model)
    try:
        return _Writer(model).text(toml)
    except RecursionError:
        raise EpitkError(f"{model.name}: a formula is nested too deeply for SBML") from None
