"""A model in words and equations, and what looks amiss in one that is valid."""

import math

from epitk.errors import EpitkError
from epitk.models.catalog import builtin_names
from epitk.models.expression import evaluate, show, symbols
from epitk.models.file import load_model
from epitk.models.inputs import first_inputs, initial_values_with
from epitk.models.model import Event, InputForm, Model, Parameter
from epitk.models.noise import as_written
from epitk.models.switches import instants
from epitk.models.walks import walk_parameters
from epitk.tables.frame import Frame, Text, cell_text


def list_models() -> Frame:
    models = [load_model(name) for name in builtin_names()]
    return Frame(
        {
            "model": Text.of(model.name for model in models),
            "compartments": Text.of(" ".join(model.compartments) for model in models),
            "description": Text.of(model.description for model in models),
        }
    )


def _parameter(name: str, parameter: Parameter) -> str:
    bounded = (parameter.low, parameter.high) != (0, math.inf)
    bounds = f"  in {parameter.low:g}..{parameter.high:g}" if bounded else ""
    return f"{name} = {cell_text(parameter.value) or '(to be given)'}{bounds}"


def _side(counts: dict[str, int]) -> str:
    return " + ".join(f"{count} {name}" if count > 1 else name for name, count in counts.items())


def describe_flows(model: Model) -> list[str]:
    return [
        f"{name}: {_side(flow.taken)} -> {_side(flow.made)} : {show(as_written(model, flow.rate))}"
        for name, flow in model.flows.items()
    ]


def _input(name: str, form: InputForm) -> str:
    notes = [name]
    if form.is_linear:
        notes.append("linear between its rows")
    if form.period:
        notes.append(f"repeats every {form.period:g}")
    return ", ".join(notes)


def _event(name: str, event: Event) -> str:
    times = f"at {', '.join(map(show, event.times))}" if event.times else ""
    parts = (("every", event.every), ("until", event.until), ("when", event.when))
    trigger = " ".join([times, *(f"{word} {show(expr)}" for word, expr in parts if expr is not None)]).strip()
    actions = [f"{move.source or ''} -> {move.target or ''} : {show(move.amount)}".strip() for move in event.moves]
    actions += [f"{target} = {show(value)}" for target, value, *_ in event.assignments]
    apart = f" (apart from {', '.join(event.apart_from)})" if event.apart_from else ""
    return f"{name.removeprefix('event_')}: {trigger}: {'; '.join(actions)}{apart}".replace("#", "")


def describe(model: Model) -> str:
    balance = model.balance(flow.rate for flow in model.flows.values())
    sections = {
        "parameters": [_parameter(name, model.parameters[name]) for name in model.settable],
        "inputs": [_input(name, form) for name, form in model.inputs.items()],
        "initial values": [f"{name} = {show(expr)}" for name, expr in initial_values_with(model, model.inputs).items()],
        "flows": describe_flows(model),
        "equations": [f"d{name}/dt = {show(as_written(model, expr))}" for name, expr in balance.items()],
        "derived": [f"{name} = {show(as_written(model, expr))}" for name, expr in model.derived.items()],
        "infected": [", ".join(model.infected)] if model.infected else [],
        "changes": [change.text for change in model.changes],
        "events": [_event(name, event) for name, event in model.events.items()],
        "random walks": model.walks,
        "observations": [law.text for law in model.observations.values()],
        "priors": [f"{name} ~ {law.text}" for name, law in model.priors.items()],
        "restart": ["each interval starts from its first row of data"] if model.restart else [],
    }
    blocks = ["\n  ".join([title, *lines]) for title, lines in sections.items() if lines]
    return "\n\n".join([f"{model.name}: {model.description}".removesuffix(": "), *blocks])


def doubts(model: Model) -> list[str]:
    """What is allowed but probably not meant. Initial values that cannot be are an error."""
    laws = [*model.observations.values(), *model.priors.values()]
    rates = model.expand(flow.rate for flow in model.flows.values())
    used = model.uses([*model.running_exprs(), *model.compartments.values(), *model.disease_free.values()])
    used |= model.uses(arg for law in laws for arg in law.arguments) | walk_parameters(model) | set(first_inputs(model))
    found = [f"`{name}` is never used" for name in [*model.settable, *model.inputs] if name not in used]
    ends: set[str | None] = {end for flow in model.flows.values() for end in flow.column}
    ends |= {end for event in model.events.values() for move in event.moves for end in (move.source, move.target)}
    ends |= {name for event in model.events.values() for name, *_ in event.assignments}
    found += [f"`{name}` is not declared, so it must be a column of the data" for name in model.columns]
    found += [f"no flow enters or leaves `{name}`" for name in model.compartments if name not in ends]
    for (name, flow), rate in zip(model.flows.items(), rates, strict=True):
        if flow.source and flow.source not in symbols(rate):
            found.append(
                f"the rate of `{name}` does not depend on {flow.source}, so it goes on when that is empty; "
                f"rates are totals, as in `gamma * {flow.source}`"
            )
    found += instants(model)
    defaults = {name: p.value if isinstance(p.value, float) else math.nan for name, p in model.parameters.items()}
    for name, value in zip(
        model.compartments, evaluate(model.expand(model.compartments.values()), defaults), strict=True
    ):
        if value < 0 and name not in model.continuous:
            raise EpitkError(f"{model.name}: compartments.{name} starts at {value:g}, below zero")
    return found
