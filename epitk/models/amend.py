"""The small languages of `--change` and `--prior`, which model files share.

Each function gives a new model. A name that the model lacks becomes a parameter if it is `offered`:
if a prior, `--set` or a table column will give it a value.
"""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

from epitk.errors import UsageError, log, suggest
from epitk.models.distributions import DISTRIBUTIONS
from epitk.models.expression import Expr, lift, rewrite, symbol, symbols
from epitk.models.model import RESERVED, Change, Law, Model, Parameter
from epitk.models.parser import INDEXED_NAME, MAX_LENGTH, NAME, Source, parse, parse_call
from epitk.models.strata import flat_name

# Option texts, or a mapping from the left side of each to its right side.
Texts = str | Iterable[str] | Mapping[str, Any]
ANY_VALUE = Parameter(None, -math.inf, math.inf)
_LOCAL_DATE = re.compile(r"(?<![\d.])(?!\d{4}-)\d+([-/.])\d+\1\d+")  # such as 25/03/2020


def option_sources(option: str, texts: Texts | None, sign: str = " ~ ") -> list[Source]:
    if isinstance(texts, Mapping):
        texts = [f"{key}{sign}{value}" for key, value in texts.items()]
    return [Source(option, text, UsageError) for text in ([texts] if isinstance(texts, str) else texts or [])]


def resolve(model: Model, source: Source, exprs: Sequence[Expr], offered: Collection[str]) -> tuple[Model, list[Expr]]:
    """Flatten names such as `I[child]`, and add the parameters that the expressions introduce."""
    exprs = rewrite(exprs, lambda expr: symbol(flat_name(expr.value)))
    known, new = set(model.names), {}
    for name in symbols(*exprs):
        if name.startswith("#"):
            try:
                new[name] = replace(ANY_VALUE, value=date(*map(int, name[1:].split("-"))))
            except ValueError:
                raise source.fault(f"there is no day {name[1:]}", name[1:]) from None
        elif name not in known and name in model.members:
            raise source.fault(f"`{name}` differs by stratum; name one, such as {model.members[name][0]}", name)
        elif name not in known and name in offered and name not in RESERVED:
            new[name] = ANY_VALUE
    columns = {name: first_use for name, first_use in model.columns.items() if name not in new}
    model = replace(model, parameters={**model.parameters, **new}, columns=columns)
    source.check_names(exprs, model.names, "; declare it, or give it a prior or a value")
    return model, exprs


def _only(model: Model, source: Source, exprs: Iterable[Expr], allowed: Collection[str], rule: str) -> None:
    for name in symbols(*model.expand(exprs)):
        if name not in allowed:
            raise source.fault(f"{rule}, not `{name}`", name)


def parameters_named(model: Model, source: Source, name: str) -> tuple[str, ...]:
    names = tuple(model.flat_names(flat_name(name)))
    if names[0] not in model.parameters:
        hint = suggest(name, model.settable, "its parameters are")
        if name in model.names:
            hint = "; only parameters can be set, so write it in terms of one"
        raise source.fault(f"`{name}` is not a parameter of {model.name}{hint}", source.text.find(name))
    return names


def is_before(model: Model, one: Expr, other: Expr) -> bool | None:
    """Of two numbers, or two dates. None for any other times, whose order only a run can tell."""
    if one.op == other.op == "number":
        return one.value < other.value
    days = [model.parameters[time.value].value for time in (one, other) if str(time.value).startswith("#")]
    return str(days[0]) < str(days[1]) if len(days) == 2 else None


def _check_value(source: Source, head: re.Match[str], value: float, parameter: Parameter) -> None:
    """Of a change by a plain number."""
    name, operator = head[1], head[2]
    if not math.isfinite(value) or (operator == "/" and value == 0):
        raise source.fault("the value is not a finite number", head.end())
    is_set_outside = not operator and not parameter.low <= value <= parameter.high
    turns_negative = operator in ("*", "/") and value < 0 <= parameter.low
    if is_set_outside or turns_negative:
        raise source.fault(f"this takes `{name}` outside its bounds, {parameter.low:g} to {parameter.high:g}")


def add_change(model: Model, source: Source, offered: Collection[str] = ()) -> Model:
    text = source.text
    head, at = re.match(rf"\s*({INDEXED_NAME})\s*([-+*/]?)=", text), text.find("@")
    if not head or at < head.end():
        raise source.fault("expected NAME=VALUE@FROM..TO or NAME*=FACTOR@FROM..TO, such as beta*=0.3@15..60")
    if local_date := _LOCAL_DATE.search(text, at):
        raise source.fault("write dates as 2020-03-25", local_date.start())
    dots = text.find("..", at) if ".." in text[at:] else len(text)
    spans = [(at + 1, dots, -math.inf), (dots + 2, len(text), math.inf)]
    times = [parse(source, a, b, dates=True) if text[a:b].strip() else lift(open_end) for a, b, open_end in spans]
    model, (value, start, end) = resolve(model, source, [parse(source, head.end(), at), *times], offered)
    names = parameters_named(model, source, head[1])
    _only(model, source, [start, end], model.parameters, "the times of a change may use parameters")
    _only(model, source, [value], set(model.names) - set(model.flows), "a change may use states and parameters")
    if is_before(model, start, end) is False:
        raise source.fault("the change must end after it starts", dots)
    is_initial = not model.uses(model.compartments.values()).isdisjoint(names)
    if is_initial and model.uses(model.running_exprs()).isdisjoint(names):
        raise source.fault(f"`{head[1]}` only gives an initial value, which a change cannot reach; use --set")
    if value.op == "number":
        _check_value(source, head, value.value, model.parameters[names[0]])
    change = Change(parameters=names, operator=head[2], value=value, start=start, end=end, text=text.strip())
    return replace(model, changes=(*model.changes, change))


def parse_law(
    source: Source, start: int, end: int | None, prior: bool, calls: Collection[str] = ()
) -> tuple[str, list[Expr]]:
    family, args = parse_call(source, start, end, calls, dates=prior, delays=not prior)
    allowed = [name for name, d in DISTRIBUTIONS.items() if (d.quantile if prior else d.observable)]
    if family not in allowed:
        kind = "a prior" if prior else "an observation"
        raise source.fault(f"`{family}` is no distribution for {kind}{suggest(family, allowed, 'there are')}", family)
    wanted = DISTRIBUTIONS[family].arguments
    if len(args) != len(wanted):
        raise source.fault(f"expected {family}({', '.join(wanted)}), found {len(args)} argument(s)", family)
    for name, arg in zip(wanted, args, strict=True):
        if arg.op == "number" and not math.isfinite(arg.value):
            raise source.fault(f"the {name} is not a finite number")
        if arg.op == "number" and name in DISTRIBUTIONS[family].positive and arg.value <= 0:
            raise source.fault(f"the {name} of {family} must be above 0")
    if family == "uniform" and all(arg.op == "number" for arg in args) and args[0].value >= args[1].value:
        raise source.fault("uniform(low, high) needs low below high")
    return family, args


def parse_bounds(source: Source, start: int) -> tuple[float, float]:
    low, dots, high = (part.strip() for part in source.text[start:].partition(".."))
    try:
        bounds = float(low or "-inf"), float(high or "inf")
    except ValueError:
        dots = ""
    if not dots or not bounds[0] < bounds[1]:
        if re.search(r"\d{4}-\d+-\d+", source.text[start:]):
            raise source.fault(
                "bounds are numbers; for dates, give a prior such as uniform(2020-03-01, 2020-04-01)", start
            )
        raise source.fault("expected bounds LOW..HIGH with LOW below HIGH, such as 0..5", start)
    return bounds


def restrict(model: Model, source: Source, name: str, bounds: tuple[float, float] | None) -> Model:
    """Narrow a parameter's bounds. One that the model file does not declare is non-negative unless told."""
    parameters = dict(model.parameters)
    for flat in parameters_named(model, source, name):
        old = parameters[flat]
        low, high = bounds or (0 if old == ANY_VALUE else old.low, old.high)
        if max(low, old.low) >= min(high, old.high):
            raise source.fault(f"these bounds leave nothing of the model's, {old.low:g} to {old.high:g}")
        parameters[flat] = Parameter(old.value, max(low, old.low), min(high, old.high))
    return replace(model, parameters=parameters)


def leading_names(sources: Iterable[Source]) -> list[str]:
    """The parameter that each prior or `--estimate` is about."""
    return [found[1] for source in sources if (found := re.match(rf"\s*({NAME})", source.text))]


def _reaches_zero(centre: Expr, width: Expr) -> bool:
    return centre.value < 2 * width.value


def add_prior(model: Model, source: Source, offered: Collection[str] = ()) -> Model:
    """`NAME ~ DISTRIBUTION(...)`, optionally followed by `in LOW..HIGH`."""
    head = re.match(rf"\s*({INDEXED_NAME})\s*~", source.text)
    if not head:
        raise source.fault("expected NAME ~ DISTRIBUTION, such as beta ~ normal(2, 1)")
    tail = re.search(r"\)(\s*in\b)[^()]*$", source.text[: MAX_LENGTH + 1])
    family, args = parse_law(source, head.end(), tail.start(1) if tail else None, prior=True)
    model, args = resolve(model, source, args, offered)
    _only(model, source, args, model.parameters, "a prior may use parameters")
    bounds = parse_bounds(source, tail.end(1)) if tail else None
    if bounds is None and model.parameters.get(head[1]) == ANY_VALUE and all(arg.op == "number" for arg in args):
        if family == "uniform":
            bounds = args[0].value, args[1].value
        elif family in ("normal", "student_t", "cauchy") and _reaches_zero(*args[-2:]):
            log.warning(
                "the prior of `%s` is cut off at 0; end it with `in -inf..inf`, or `in 0..inf` if that is meant",
                head[1],
            )
    model = restrict(model, source, head[1], bounds)
    law = Law(family, tuple(model.expand(args)), source.text[head.end() :].strip())
    return replace(model, priors={**model.priors, **dict.fromkeys(parameters_named(model, source, head[1]), law)})
