"""A parameter that follows a random walk: its logarithm takes a normal step at the start of each week.

Once the number of weeks is known this is an ordinary model, with a parameter and a change for each week.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from epitk.errors import EpitkError
from epitk.errors import log as messages
from epitk.models.amend import parameters_named
from epitk.models.expression import Expr, lift, log, symbol
from epitk.models.model import Change, Law, Model, Parameter
from epitk.models.parser import Source

WEEK = 7
MAX_WEEKS = 1000
_STEP = 0.15


def add_walk(model: Model, source: Source) -> Model:
    for name in parameters_named(model, source, source.text.strip()):
        if (model.parameters[name].low, model.parameters[name].high) != (0, math.inf):
            raise source.fault(f"`{name}` has bounds, and a walk needs all positive values to be open to it")
        if (f"{name}_pull" in model.parameters) != (f"{name}_level" in model.parameters):
            raise source.fault(f"`{name}_pull` and `{name}_level` go together")
        if name in model.held:
            raise source.fault(f"an event sets `{name}`, which a walk would undo; let the event set a factor of it", 0)
        if name not in model.walks:
            sd = f"{name}_sd"
            prior = Law("lognormal", (log(_STEP), lift(0.5)), f"lognormal(log({_STEP}), 0.5)")
            model = replace(
                model,
                walks=(*model.walks, name),
                parameters={**model.parameters, sd: model.parameters.get(sd, Parameter(_STEP))},
                priors={**model.priors, sd: model.priors.get(sd, prior)},
            )
    return model


def check_length(model: Model, until: float, fix: str) -> None:
    if model.walks and until > WEEK * MAX_WEEKS:
        raise EpitkError(f"`{model.walks[0]}` would walk for more than the limit of {MAX_WEEKS} weeks; {fix}")


def check_fit(model: Model, begin: float, fixed: Mapping[str, float], prefix: str) -> None:
    """Of a fit whose run begins at `begin`, and in which these parameters are not estimated."""
    for name in model.walks:
        if not fixed.get(f"{name}_sd", 1) > 0:
            raise EpitkError(f"`{name}_sd` must be above 0; for a constant `{name}`, leave the walk out")
    if model.walks and not 0 <= begin < WEEK:
        what = "stays as it is until then" if begin < 0 else "also has values for the weeks before the run"
        advice = f"`{model.walks[0]}` walks from time 0, so it {what}; count the time from the start, or use dates"
        messages.warning("%s%s", prefix, advice)


def week_names(name: str, until: float) -> list[str]:
    """The walk's value in each week that starts before `until`, after the first, which is `name` itself."""
    return [f"{name}_week{k}" for k in range(1, math.ceil(until / WEEK - 1e-9))]


def next_centre(model: Model, name: str, value: Expr) -> Expr:
    """The mean of next week's logarithm. With NAME_pull and NAME_level, it moves that share of the way to the level."""
    if f"{name}_pull" not in model.parameters:
        return log(value)
    return log(value) + symbol(f"{name}_pull") * (log(symbol(f"{name}_level")) - log(value))


def walk_parameters(model: Model) -> set[str]:
    return {f"{name}_{part}" for name in model.walks for part in ("sd", "pull", "level")}


def unroll_walks(model: Model, until: float) -> Model:
    if not model.walks:
        return model
    parameters, priors, changes = dict(model.parameters), dict(model.priors), []
    for name in model.walks:
        weeks = week_names(name, until)
        for k, (before, week) in enumerate(zip([name, *weeks], weeks, strict=False), start=1):
            parameters[week] = Parameter(model.parameters[name].value)
            priors[week] = Law("lognormal", (next_centre(model, name, symbol(before)), symbol(f"{name}_sd")))
            changes.append(Change((name,), "", symbol(week), lift(WEEK * k), lift(math.inf), "", is_week=True))
    return replace(model, parameters=parameters, priors=priors, changes=(*changes, *model.changes))
