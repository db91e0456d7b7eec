"""From a target for each group and the names in `--share` to one target for them all."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from epitk.errors import UsageError
from epitk.inference.likelihoods.joint import JointLikelihood, Term
from epitk.inference.parameters import Space, in_order_of_use
from epitk.inference.priors import prior_program
from epitk.inference.sharing.joint import JointTarget
from epitk.inference.sharing.pooling import Pooling, with_floor
from epitk.inference.target import Member, Target
from epitk.models.expression import substitute, symbol, symbols
from epitk.models.model import Law
from epitk.tables.groups import Group

MAX_JOINT = 2000


def _pooled(space: Space, shared: Collection[str]) -> list[str]:
    """The parameters whose priors use shared ones, and no others that are estimated."""
    used = {name: set(symbols(*law.arguments)).intersection(space.names) for name, law in space.priors.items()}
    return [name for name, names in used.items() if name not in shared and names and names.issubset(shared)]


def _own_names(group: Group, space: Space, shared: Collection[str], taken: set[str]) -> dict[str, str]:
    """Such as beta_Italy, for messages and --init. The values that a group is given get such names too."""
    tag = re.sub(r"\W+", "_", group.label).strip("_")
    own = [name for name in space.values if name not in shared]
    while not taken.isdisjoint(f"{name}_{tag}" for name in own):
        tag += "_"
    names = {name: f"{name}_{tag}" for name in own}
    taken.update(names.values())
    return {name: names.get(name, name) for name in space.values}


def _renamed(law: Law, names: dict[str, str]) -> Law:
    new = {name: symbol(names[name]) for name in symbols(*law.arguments)}
    return replace(law, arguments=tuple(substitute(law.arguments, new)))


def _joint_space(spaces: Sequence[Space], renamings: Sequence[dict[str, str]], shared: Sequence[str]) -> Space:
    bounds = dict.fromkeys(shared, (-np.inf, np.inf))
    priors: dict[str, Law] = {}
    values: dict[str, float] = {}
    for space, names in zip(spaces, renamings, strict=True):
        bounds |= {names[name]: (low, high) for name, low, high in zip(space.names, space.low, space.high, strict=True)}
        priors |= {names[name]: _renamed(law, names) for name, law in space.priors.items()}
        values |= {names[name]: value for name, value in space.values.items()}
    if len(bounds) > MAX_JOINT:
        raise UsageError(
            f"--share: the groups have {len(bounds):,} parameters between them, over the limit of {MAX_JOINT:,}; "
            "share more, or fit fewer groups"
        )
    low, high = np.array(list(bounds.values())).T
    return Space(list(bounds), low, high, in_order_of_use(priors), values)


def _with_floors(target: Target, pooled: Collection[str]) -> Target:
    priors = {name: with_floor(law) if name in pooled else law for name, law in target.space.priors.items()}
    return replace(target, space=replace(target.space, priors=priors))


def join(groups: Sequence[Group], targets: Sequence[Target], shared: Sequence[str]) -> JointTarget:
    pooled = {name for target in targets for name in _pooled(target.space, shared)}
    targets = [_with_floors(target, pooled) for target in targets]
    spaces = [target.space for target in targets]
    taken = {name for space in spaces for name in space.values}
    renamings = [_own_names(group, space, shared, taken) for group, space in zip(groups, spaces, strict=True)]
    space = _joint_space(spaces, renamings, shared)

    place = {name: j for j, name in enumerate(space.names)}
    members, integrated = [], []
    for group, target, names in zip(groups, targets, renamings, strict=True):
        own = {name: place[names[name]] for name in target.space.names}
        shown = {name: place[name] for name in shared} | own
        members.append(Member(group, target, places=np.array(list(own.values())), shown=shown))
        integrated += [names[name] for name in target.space.names if name in pooled]
    edges = np.cumsum([len(shared), *((member.places >= len(shared)).sum() for member in members)])
    terms = [Term(m.group.label, m.target.likelihood, m.places, np.zeros(len(m.places))) for m in members]
    return JointTarget(
        space=space,
        prior=prior_program(space, integrated),
        likelihood=JointLikelihood(terms),
        carried={},
        members=members,
        edges=edges,
        pooled=pooled,
        pooling=Pooling(space, integrated, edges) if pooled else None,
    )
