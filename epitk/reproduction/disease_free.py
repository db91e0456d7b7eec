"""Which flows are new infections, and the state in which there are none."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epitk.errors import EpitkError, log
from epitk.models.calculus import partials
from epitk.models.expression import ZERO, Expr, evaluate, evaluate_rows, total, where
from epitk.models.model import Model


def _nearest(start: str, links: Mapping[str, Sequence[str]], goals: set[str]) -> list[str]:
    """The goals that the fewest links lead to."""
    seen, front = {start}, [start]
    while front and goals.isdisjoint(front):
        front = list(dict.fromkeys(other for name in front for other in links[name] if other not in seen))
        seen.update(front)
    return [name for name in front if name in goals]


def _links(model: Model, forward: bool, within_strata: bool = False) -> dict[str, list[str]]:
    links: dict[str, list[str]] = {name: [] for name in model.compartments}
    for flow in model.flows.values():
        if flow.source and flow.target:
            if not within_strata or model.stratum.get(flow.source) == model.stratum.get(flow.target):
                links[flow.source if forward else flow.target].append(flow.target if forward else flow.source)
    return links


def susceptibles(model: Model) -> list[str]:
    sources = (flow.source for flow in model.flows.values() if flow.target in model.infected)
    return list(dict.fromkeys(name for name in sources if name and name not in model.infected))


def infections(model: Model) -> list[str]:
    """Flows into the infected compartments from outside them. Shedding into the environment is none."""
    if not model.infected:
        raise EpitkError(f'{model.name} does not say who is infected; add a line such as infected = ["E", "I"]')
    open_to_it, upstream = set(susceptibles(model)), _links(model, forward=False)
    driven = [flow for flow in model.flows.values() if not model.uses([flow.rate]).isdisjoint(model.infected)]
    for name in open_to_it - {flow.source for flow in driven if flow.target in model.infected}:
        if any(flow.target == name for flow in driven):
            raise EpitkError(
                f"{model.name}: people in `{name}` become infectious with no contact; add it to `infected`"
            )
    return [
        name
        for name, flow in model.flows.items()
        if flow.target in model.infected
        and flow.source not in model.infected
        and (not open_to_it or _nearest(str(flow.target), upstream, open_to_it))
    ]


def disease_free_state(model: Model) -> dict[str, Expr]:
    """The file's own, or the initial state with everyone moved back to where they would have been infected from."""
    if model.disease_free:
        given = dict(zip(model.disease_free, model.expand(model.disease_free.values()), strict=True))
        return {name: given.get(name, ZERO) for name in model.compartments}
    initial = dict(zip(model.compartments, model.expand(model.compartments.values()), strict=True))
    goals = set(susceptibles(model))
    state = {name: initial[name] if name in goals else ZERO for name in initial}
    routes = [_links(model, forward, within) for within in (True, False) for forward in (False, True)]
    for name in initial:
        if name not in goals and initial[name] is not ZERO:
            homes = next(filter(None, (_nearest(name, links, goals) for links in routes)), [])
            size = total(initial[home] for home in homes)
            for home in homes:
                share = where(size > 0, initial[home] / size, float(home == homes[0])) if len(homes) > 1 else 1.0
                state[home] += initial[name] * share
            if not homes and name not in model.infected:
                state[name] = initial[name]
    return state


def review_state(model: Model, rates: Sequence[Expr], at: Mapping[str, Any], rows: int) -> None:
    """Refuse an `infected` list that leaves a source of infection out, and say what the state takes for granted."""
    by_name, open_to_it = dict(zip(model.flows, rates, strict=True)), susceptibles(model)
    others = [name for name in model.compartments if name not in (*model.infected, *open_to_it)]
    (slopes,) = partials([total(by_name[name] for name in infections(model))], others)
    for name, slope in zip(slopes, evaluate(list(slopes.values()), at), strict=True):
        if np.any((slope > 0) & (at[name] == 0)):
            raise EpitkError(f"{model.name}: `{name}` infects others; add it to `infected`")
    if model.disease_free:
        return
    upstream, fix = _links(model, forward=False), "a [disease_free] section gives another state"
    initial = dict(zip(model.compartments, evaluate(model.expand(model.compartments.values()), at), strict=True))
    for name in [n for n in others if np.any(initial[n] > 0) and not _nearest(n, upstream, set(model.infected))][:3]:
        fate = "stay there" if np.any(at[name] > 0) else "count as susceptible"
        log.warning("for R0, those who start in `%s` %s; %s", name, fate, fix)
    moving = evaluate_rows(rates, at, rows)
    for (name, flow), rate in zip(model.flows.items(), moving.T, strict=True):
        if flow.source in open_to_it and flow.target and flow.target not in model.infected and np.any(rate > 0):
            log.info("R0 is that at the start, before `%s` has moved anyone; %s", name, fix)
            break
