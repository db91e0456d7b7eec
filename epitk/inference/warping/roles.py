"""Which parameters make a posterior a funnel, and which they squeeze."""

from typing import NamedTuple

import numpy as np

from epitk.inference.parameters import Space
from epitk.inference.sharing.pooling import centre_and_precision
from epitk.inference.target import Target
from epitk.models.expression import Expr, symbols, walk


class Family(NamedTuple):
    """Parameters whose priors have one width and use others, such as the weeks of a walk."""

    members: list[int]
    scales: set[int]  # the parameters that set how closely those are tied
    logged: set[int]  # for lognormal priors: the members, and the parameters whose logarithms they follow


class Block(NamedTuple):
    """Parameters that are taken together, given the rest."""

    latent: np.ndarray
    scales: list[int]
    bendable: list[np.ndarray]  # each family's logarithms
    widths: list[int]  # the scales that belong to the priors
    loose: list[int]  # the latent parameters that have bounds and are in no family
    ridges: tuple[int, ...] = ()  # the scales that were such parameters

    def given(self, place: int) -> "Block":
        """With one of the `loose` taken as a scale."""
        loose = [other for other in self.loose if other != place]
        bendable = [places[places != place] for places in self.bendable]
        latent, scales = self.latent[self.latent != place], [*self.scales, place]
        return self._replace(latent=latent, scales=scales, bendable=bendable, loose=loose, ridges=(*self.ridges, place))


def _families(space: Space, places: dict[str, int]) -> list[Family]:
    found: dict[Expr, Family] = {}
    centres: dict[Expr, list[Expr]] = {}
    for name, law in space.priors.items():
        if not places.keys().isdisjoint(symbols(*law.arguments)):
            centre, precision = centre_and_precision(law)
            widths = {places[used] for used in symbols(precision) if used in places}
            family = found.setdefault(precision, Family([], widths, set()))
            family.members.append(places[name])
            centres.setdefault(precision, []).append(centre)
            if law.family == "lognormal":
                logs = (part.args[0].value for part in walk([centre]) if part.op == "log")
                family.logged.update(places[used] for used in (name, *logs) if used in places)
    for precision, family in found.items():
        used = {places[name] for name in symbols(*centres[precision]) if name in places}
        if not used.isdisjoint(family.members):  # it follows itself, so whatever else its centre has is a pull
            family.scales.update(used.difference(family.members, family.logged))
    return [family for family in found.values() if len(family.members) > 1]


def find_blocks(target: Target) -> list[Block]:
    """None for a target without families. Groups that have coordinates of their own are left to those."""
    space, numbers = target.space, target.blocks
    places = {name: j for j, name in enumerate(space.names)}
    families = [f for f in _families(space, places) if not (target.has_chart and numbers[f.members].any())]
    dispersions = target.dispersions
    scales = {scale for family in families for scale in family.scales}
    by_block = {}
    for number in sorted({int(numbers[member]) for family in families for member in family.members}):
        own = [family for family in families if (numbers[family.members] == number).any()]
        # The shared block feels only shared dispersions, for many groups' own each matter little to it.
        felt = [j for j in dispersions if numbers[j] in (0, number)]
        by_block[number] = own, sorted({*felt, *(scale for family in own for scale in family.scales)})
        scales.update(felt)
    is_logarithm = (space.low == 0) & np.isinf(space.high)
    blocks = []
    for number, (own, own_scales) in by_block.items():
        latent = np.setdiff1d(np.flatnonzero(numbers == number), list(scales))
        logged = (np.intersect1d(list(family.logged), latent[is_logarithm[latent]]).astype(int) for family in own)
        tied = {place for family in own for place in (*family.members, *family.logged)}
        loose = [place for place in latent[space.is_logarithmic[latent]].tolist() if place not in tied]
        widths = [scale for scale in own_scales if scale not in dispersions]
        bendable = [places for places in logged if len(places)]
        blocks.append(Block(latent=latent, scales=own_scales, bendable=bendable, widths=widths, loose=loose))
    return [block for block in blocks if len(block.latent)]
