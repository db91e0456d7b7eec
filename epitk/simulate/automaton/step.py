"""The automaton's rule. A step looks at the infected and their neighbours, and at nobody else."""

import math

import numpy as np

from epitk.engine.kernel import fill, kernel
from epitk.engine.random import binomial, exponential, uniform
from epitk.simulate.automaton.state import (
    CONTACT,
    DEATH,
    DEATH_AFTER,
    ESCAPE,
    INFECTION,
    LAMBDA,
    MU,
    NO_NODE,
    OMEGA,
    RECOVERY,
    SEED,
    WANING,
    Graph,
    I,
    Outbreak,
    People,
    R,
    Rules,
    S,
    log_event,
    move,
    run_mark,
)

_SUSCEPTIBLE = 0
# The way to each neighbour on a grid: the four that share an edge, then the four that share a corner.
_DOWN = np.array([-1, 0, 0, 1, -1, -1, 1, 1])
_ACROSS = np.array([0, -1, 1, 0, -1, 1, -1, 1])


@kernel
def _fall_ill(people: People, outbreak: Outbreak, event: int, node: int, exposure: float, neighbours: int) -> None:
    place = int(outbreak.counts[I])
    people.marks[node] = run_mark(outbreak)
    people.ill[place] = node
    people.missed[place] = 0
    move(outbreak, event, node, exposure, neighbours)


@kernel
def seed_outbreak(graph: Graph, rules: Rules, people: People, outbreak: Outbreak) -> None:
    fill(outbreak.counts, 0.0)
    fill(outbreak.moves, 0.0)
    outbreak.counts[S] = graph.size
    for k in range(len(rules.first) + rules.random_first):
        node = rules.first[k] if k < len(rules.first) else int(uniform(outbreak.rng) * graph.size)
        while people.marks[node] == run_mark(outbreak):
            node = int(uniform(outbreak.rng) * graph.size)
        _fall_ill(people, outbreak, SEED, node, exposure=0.0, neighbours=0)


@kernel
def _expose(rules: Rules, people: People, outbreak: Outbreak, node: int, weight: float, n_exposed: int) -> int:
    """Along one edge from someone ill. Gives the new length of the list of the exposed."""
    mark = people.marks[node]
    if mark == run_mark(outbreak):
        return n_exposed
    intensity = weight * uniform(outbreak.rng) if rules.random_intensities else weight
    if mark < 0:
        place = -1 - mark
        people.exposures[place] += intensity
        people.sources[place] += 1
        return n_exposed
    people.marks[node] = -1 - n_exposed
    people.exposed[n_exposed] = node
    people.exposures[n_exposed] = intensity
    people.sources[n_exposed] = 1
    return n_exposed + 1


@kernel
def _wrapped(place: int, size: int) -> int:
    """-1 becomes the last place, and `size` the first. It is written without a branch, for speed."""
    return place + size * ((place < 0) - (place == size))


@kernel
def _expose_on_grid(graph: Graph, rules: Rules, people: People, outbreak: Outbreak) -> int:
    width, height = graph.width, graph.size // graph.width
    n_exposed = 0
    for k in range(int(outbreak.counts[I])):
        row = np.int64(np.uint32(people.ill[k]) // np.uint32(width))  # a narrow division is much quicker
        column = people.ill[k] - row * width
        for way in range(graph.neighbours):
            down, across = row + _DOWN[way], column + _ACROSS[way]
            if graph.wrap:
                down, across = _wrapped(down, height), _wrapped(across, width)
            if 0 <= down < height and 0 <= across < width:
                n_exposed = _expose(rules, people, outbreak, down * width + across, 1.0, n_exposed)
    return n_exposed


@kernel
def _expose_on_network(graph: Graph, rules: Rules, people: People, outbreak: Outbreak) -> int:
    n_exposed = 0
    for k in range(int(outbreak.counts[I])):
        node = people.ill[k]
        for edge in range(graph.starts[node], graph.starts[node + 1]):
            weight = graph.weights[edge] if len(graph.weights) else 1.0
            n_exposed = _expose(rules, people, outbreak, graph.targets[edge], weight, n_exposed)
    return n_exposed


@kernel
def _wane(rules: Rules, people: People, outbreak: Outbreak) -> None:
    chance = -math.expm1(-outbreak.values[OMEGA] * rules.dt)
    for _ in range(int(binomial(outbreak.rng, outbreak.counts[R], chance))):
        place = int(uniform(outbreak.rng) * outbreak.counts[R])
        node = people.immune[place]
        people.immune[place] = people.immune[int(outbreak.counts[R]) - 1]
        people.marks[node] = _SUSCEPTIBLE
        move(outbreak, WANING, node, exposure=0.0, neighbours=0)


@kernel
def _recover_or_die(rules: Rules, people: People, outbreak: Outbreak) -> None:
    """Those who stay ill close up in their list."""
    chance = -math.expm1(-outbreak.values[MU] * rules.dt)
    still_ill = 0
    for k in range(int(outbreak.counts[I])):
        node = people.ill[k]
        if people.missed[k] >= outbreak.values[DEATH_AFTER]:
            move(outbreak, DEATH, node, exposure=0.0, neighbours=0)
        elif uniform(outbreak.rng) < chance:
            if len(people.immune):
                people.immune[int(outbreak.counts[R])] = node
            move(outbreak, RECOVERY, node, exposure=0.0, neighbours=0)
        else:
            people.ill[still_ill] = node
            people.missed[still_ill] = people.missed[k] + 1
            still_ill += 1


@kernel
def _infect(rules: Rules, people: People, outbreak: Outbreak, n_exposed: int) -> None:
    """Each with probability 1 - exp(-force exposure). Those who escape are logged together."""
    force = rules.dt * outbreak.values[LAMBDA] * outbreak.values[CONTACT]
    escapes, escaped_exposure, escaped_sources = 0, 0.0, 0
    for k in range(n_exposed):
        node = people.exposed[k]
        if exponential(outbreak.rng) < force * people.exposures[k]:
            _fall_ill(people, outbreak, INFECTION, node, people.exposures[k], people.sources[k])
        else:
            people.marks[node] = _SUSCEPTIBLE
            escapes += 1
            escaped_exposure += people.exposures[k]
            escaped_sources += people.sources[k]
    if escapes:
        log_event(outbreak, ESCAPE, NO_NODE, escapes, escaped_exposure, escaped_sources)


@kernel
def take_step(graph: Graph, rules: Rules, people: People, outbreak: Outbreak) -> None:
    """Everyone moves on together from the last step's states, so nobody makes two moves in one step."""
    if graph.width:
        n_exposed = _expose_on_grid(graph, rules, people, outbreak)
    else:
        n_exposed = _expose_on_network(graph, rules, people, outbreak)
    _wane(rules, people, outbreak)
    _recover_or_die(rules, people, outbreak)
    _infect(rules, people, outbreak, n_exposed)
