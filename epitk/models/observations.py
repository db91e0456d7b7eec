"""What links a model to data: the language of `--observe` and `--match`, which model files share."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date

from epitk.errors import suggest
from epitk.models.amend import parse_law, resolve
from epitk.models.by_stratum import in_all_strata
from epitk.models.delays import delays_in
from epitk.models.expression import (
    DELAYED,
    TIME,
    ZERO,
    Expr,
    apply,
    lift,
    node,
    rewrite,
    symbol,
    symbols,
    total,
    walk,
    where,
)
from epitk.models.model import RESERVED, Law, Model, Parameter
from epitk.models.parser import MAX_LENGTH, Source, parse
from epitk.models.strata import flat_name, split_name

# Straight after a value, where no name could stand.
_OVER = re.compile(r"(?:(?<=[)\]])\s*|(?<=\w)\s+)over\b([^()]*)$")
WEEKDAYS = [f"weekday_{day}" for day in ("mon", "tue", "wed", "thu", "fri", "sat")]
_A_MONDAY = date(1970, 1, 5)


def _with_weekdays(model: Model, args: Sequence[Expr]) -> tuple[Model, list[Expr]]:
    """`weekday_effect` is a factor for each day of the week, with mean 1. Its parameters are relative to Sunday."""
    days = apply("floor", TIME - symbol(f"#{_A_MONDAY}") + 1e-9)
    weekday = days - 7 * apply("floor", days / 7)
    factor = lift(1)
    for k, name in enumerate(WEEKDAYS):
        factor = where(apply("==", weekday, k), symbol(name), factor)
    effect = 7 * factor / (1 + total(map(symbol, WEEKDAYS)))
    model = replace(
        model,
        parameters={**model.parameters, **{n: model.parameters.get(n, Parameter(1.0)) for n in WEEKDAYS}},
        priors={**dict.fromkeys(WEEKDAYS, Law("lognormal", (lift(0), lift(1)), "lognormal(0, 1)")), **model.priors},
    )
    return model, [_renamed(arg, {"weekday_effect": effect}) for arg in args]


def check_delays(model: Model, exprs: Sequence[Expr], source: Source) -> None:
    for delay in delays_in(exprs):
        flow, *of_law = model.expand([delay.flow, *delay.law.arguments])
        at = source.text.find(f"{DELAYED}(") + len(DELAYED) + 1
        if not all(part.op == "+" or part.value in model.flows for part in walk([flow])):
            fix = "put any factor outside, as in ifr * delayed(infection, ...)"
            raise source.fault(f"only a flow or a sum of flows can be delayed; {fix}", at)
        for name in symbols(*of_law):
            if name in model.names and name not in model.parameters:
                shown = model.base_of(name)
                raise source.fault(f"the law of a delay may use parameters, not `{shown}`", shown)


def _window(source: Source, start: int) -> tuple[float | None, int | None]:
    """The N of `over N`, and where that begins."""
    if not (found := _OVER.search(source.text[: MAX_LENGTH + 1], start)):
        return None, None
    length = parse(source, found.start(1)) if found[1].strip() else ZERO
    if length.op != "number" or not 0 < length.value < math.inf:
        raise source.fault("after `over` comes a number above 0, such as `over 7`", found.start(1) + 1)
    return length.value, found.start()


def _with_names(
    model: Model, source: Source, args: Sequence[Expr], offered: Collection[str]
) -> tuple[Model, list[Expr]]:
    """Add the parameters and the columns of the data that an observation introduces."""
    known = {*model.names, *model.members}
    flat = {name: symbol(flat_name(name)) for name in symbols(*args) if flat_name(name) in known}
    args = [_renamed(arg, flat) for arg in args]
    new = [name for name in symbols(*args) if split_name(name)[0] not in (*known, *model.strata)]
    introduced = [name for name in new if name in offered or name.startswith("#") or name in RESERVED or "[" in name]
    model, _ = resolve(model, source, list(map(symbol, introduced)), offered)
    columns = {name: source for name in new if name not in introduced}
    return replace(model, columns=columns | dict(model.columns)), args


def _renamed(expr: Expr, names: Mapping[str, Expr]) -> Expr:
    """Within calls too."""

    def leaf(part: Expr) -> Expr:
        if part.op == "call":
            return node("call", part.value, tuple(_renamed(arg, names) for arg in part.args))
        return names.get(part.value, part)

    return rewrite([expr], leaf)[0]


def add_observation(model: Model, source: Source, offered: Collection[str] = ()) -> Model:
    """`COLUMN ~ DISTRIBUTION(...)`, or `COLUMN = EXPRESSION` for least squares; either may end in `over N`."""
    head = re.match(r"([^~=]*[^~=\s][^~=]*)([~=])", source.text[:1000])
    if not head or (source.place, head[2]) in (("--observe", "="), ("--match", "~")):
        form = (
            "COLUMN=EXPRESSION, such as active=I" if source.place == "--match" else "COLUMN ~ poisson(MEAN) or the like"
        )
        raise source.fault(f"expected {form}")
    column, calls = head[1].strip(), model.template_strata().calls
    window, end = _window(source, head.end())
    if head[2] == "~":
        family, args = parse_law(source, head.end(), end, prior=False, calls=calls)
    else:
        family, args = "squares", [parse(source, head.end(), end, calls, delays=True)]
    if column in RESERVED:
        raise source.fault(f"`{column}` cannot be an observed column")
    if "weekday_effect" in symbols(*args):
        model, args = _with_weekdays(model, args)
    model, args = _with_names(model, source, args, offered)
    law = Law(family, (), source.text.strip(), window=window, column=column, template=tuple(args), source=source)
    law = replace(law, arguments=in_all_strata(model, law))
    check_delays(model, law.arguments, source)
    if not model.uses(law.arguments).isdisjoint(model.noises):
        raise source.fault("only rates can use a `white_noise`, and this uses one through a derived value")
    if window and not model.counts_flows(law):
        raise source.fault("`over` sums a flow, and this observes none; drop it", "over")
    return replace(model, observations={**model.observations, column: law})


def require_columns(model: Model, laws: Iterable[Law], at_hand: Collection[str], fix: str) -> None:
    """Refuse a name that is neither the model's nor `at_hand`."""
    for law in laws:
        for name in symbols(*law.template):
            if name in model.columns and name not in at_hand:
                hint = suggest(name, [*model.names, *model.members, *at_hand]) or f"; {fix}"
                raise law.source.fault(f"unknown name `{name}`{hint}", name)
