"""Which flows are new infections, and the state in which there are none."""

from collections.abc import Mapping, Sequence

from epitk.errors import EpitkError
from epitk.models.expression import ZERO, Expr, total, where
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
