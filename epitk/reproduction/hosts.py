"""Whom the herd immunity threshold immunises: the hosts, and not the vectors."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from epitk.errors import log
from epitk.models.expression import Expr, symbols
from epitk.models.model import Model
from epitk.reproduction.naive import links, links_both_ways, nearest, populations, reached, susceptibles

_SAY = 'name their infected compartments, as in vectors = ["{}"], or write vectors = [] if all are hosts'


def find_vectors(model: Model, F: np.ndarray, V: np.ndarray) -> set[str] | None:
    """All the compartments of the vectors, or None if there is no telling.

    Where the file is silent, a population that does not infect itself may be one.
    """
    if model.vectors is not None:
        return reached(model.vectors, links_both_ways(model))
    number = populations(model)
    of_infected = np.array([number[name] for name in model.infected])
    infects = (np.nan_to_num(F) > 0).any(axis=0)  # row i, column j: whether j makes new cases in i
    feeds = (np.nan_to_num(V) < 0).any(axis=0)
    infects |= infects @ feeds  # water and the like stand for those who shed into it
    # For each population, those that infect it.
    infecting = {k: set(of_infected[infects[of_infected == k].any(axis=0)]) for k in dict.fromkeys(of_infected)}
    infecting = {k: sources for k, sources in infecting.items() if sources}
    passive = [k for k, sources in infecting.items() if k not in sources]
    if len(infecting) < 2 or not passive:
        return set()
    example = next(name for name in model.infected if number[name] == passive[-1])
    if len(passive) == len(infecting) == 2:
        log.warning(
            "two populations infect only each other, so herd_immunity is for immunising one of them, the hosts of a "
            "vector; to be sure, %s",
            _SAY.format(example),
        )
        return {name for name in model.compartments if number[name] == passive[-1]}
    log.warning("herd_immunity is empty, for some of these populations may be vectors; %s", _SAY.format(example))
    return None


def half_immune(
    model: Model, rates: Sequence[Expr], state: Mapping[str, np.ndarray], vectors: Collection[str]
) -> tuple[dict[str, np.ndarray], bool]:
    """The state with half of the hosts immune, and whether the model has a place in which its rates count them."""
    open_to_it, onward = susceptibles(model), links(model, forward=True, within_strata=True)
    immune = set(symbols(*rates)).intersection(model.compartments) - {*open_to_it, *model.infected}
    halved, are_counted = dict(state), True
    for name in (name for name in open_to_it if name not in vectors):
        halved[name] = state[name] / 2
        for home in (homes := nearest(name, onward, immune)[:1]):
            halved[home] = halved[home] + state[name] / 2
        are_counted &= bool(homes)
    return halved, are_counted
