"""Of those who can be infected, which have met neither the infection nor a vaccine. R0 is defined among these."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from itertools import combinations, permutations

from epitk.models.expression import Expr, evaluate, symbols, total
from epitk.models.model import Model

Links = Mapping[str, Sequence[str]]

# Ageing into a lower risk has the very flows of vaccination, so only names can tell them apart.
_VACCINATED = re.compile(r"^V|^S_?v$|vac|vax", re.IGNORECASE)
_AGE = re.compile(r"child|kid|juv|young|adult|old|elder|age|^S?_?[acjoy]$", re.IGNORECASE)


def links(model: Model, forward: bool, within_strata: bool = False) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {name: [] for name in model.compartments}
    for flow in model.flows.values():
        if flow.source and flow.target:
            if not within_strata or model.stratum.get(flow.source) == model.stratum.get(flow.target):
                found[flow.source if forward else flow.target].append(flow.target if forward else flow.source)
    return found


def links_both_ways(model: Model) -> dict[str, list[str]]:
    ahead, behind = links(model, forward=True), links(model, forward=False)
    return {name: ahead[name] + behind[name] for name in model.compartments}


def nearest(start: str, onward: Links, goals: Collection[str]) -> list[str]:
    """The goals that the fewest links lead to."""
    seen, front = {start}, [start]
    while front and not any(name in goals for name in front):
        front = list(dict.fromkeys(other for name in front for other in onward[name] if other not in seen))
        seen.update(front)
    return [name for name in front if name in goals]


def reached(starts: Collection[str], onward: Links, ends: Collection[str] = ()) -> set[str]:
    """All that the links lead to, going no further than any of `ends`."""
    seen, front = set(starts), list(starts)
    while front:
        front = list({other for name in front if name not in ends for other in onward[name]} - seen)
        seen.update(front)
    return seen


def populations(model: Model) -> dict[str, int]:
    """A number for each compartment, shared by those that people can move between or that are strata of one name."""
    both = links_both_ways(model)
    for first, *others in (members for members in model.members.values() if members[0] in both):
        both[first] += others
        for name in others:
            both[name].append(first)
    number: dict[str, int] = {}
    for k, name in enumerate(model.compartments):
        if name not in number:
            number |= dict.fromkeys(reached([name], both), k)
    return number


def susceptibles(model: Model) -> list[str]:
    sources = (flow.source for flow in model.flows.values() if flow.target in model.infected)
    return list(dict.fromkeys(name for name in sources if name and name not in model.infected))


class _Histories:
    """How people come to be in each compartment that is open to infection."""

    def __init__(self, model: Model) -> None:
        self.model, open_to_it = model, set(susceptibles(model))
        self.names = [name for name in model.compartments if name in open_to_it]
        onward, infected = links(model, forward=True), set(model.infected)
        self.entries = {name: infected.intersection(onward[name]) for name in self.names}
        self.while_healthy = {name: reached([name], onward, infected) & open_to_it for name in self.names}
        self.after_infection = {n: reached(self.entries[n], onward, open_to_it) & open_to_it for n in self.names}
        self.next_after = {n: {e for s in self.entries[n] for e in nearest(s, onward, open_to_it)} for n in self.names}
        self.born_into = {flow.target for flow in model.flows.values() if not flow.source}
        self.risk = self._risks(tilt=0.0)
        self.risk_elsewhen = self._risks(tilt=0.37)  # with the infected spread in some other way
        self.onward, self.number = onward, populations(model)

    def _risks(self, tilt: float) -> dict[str, float]:
        """The force of infection on each, at the file's own values and with about one person everywhere."""
        rates: dict[str | None, list[Expr]] = {name: [] for name in self.names}
        for flow in self.model.flows.values():
            if flow.source in rates and flow.target in self.entries[str(flow.source)]:
                rates[flow.source].append(flow.rate)
        exprs = self.model.expand(total(terms) for terms in rates.values())
        given = {name: p.value for name, p in self.model.parameters.items() if isinstance(p.value, float)}
        at = dict.fromkeys(symbols(*exprs), 0.5) | given | dict.fromkeys(self.model.compartments, 1.0)
        at |= {name: 1 + tilt * k for k, name in enumerate(self.model.infected)}
        return {name: float(risk) for name, risk in zip(self.names, evaluate(exprs, at), strict=True)}

    def _comes_first(self, name: str, other: str) -> bool:
        return self.names.index(name) < self.names.index(other)

    def _are_in_other_strata(self, name: str, other: str) -> bool:
        return self.model.stratum.get(name) != self.model.stratum.get(other)

    def has_recovered(self, name: str, other: str) -> bool:
        """Whether those in `name` are those of `other` after an infection."""
        if name not in self.after_infection[other] or name in self.born_into:
            return False
        if self._comes_first(name, other) and not self.risk[name] < self.risk[other]:
            return False
        # Where the sick also travel or age, some end in another group, but most in their own.
        may_be_a_move = name in self.while_healthy[other] or self._are_in_other_strata(name, other)
        return not may_be_a_move or (name in self.next_after[other] and other not in self.next_after[other])

    def mix_alike(self, name: str, other: str) -> bool:
        """Whether both meet the same infected people, at risks that differ by a factor at most."""
        if self._are_in_other_strata(name, other) or self.number[name] != self.number[other]:
            return False
        return math.isclose(self.risk[name] * self.risk_elsewhen[other], self.risk[other] * self.risk_elsewhen[name])

    def is_protected(self, name: str, other: str) -> bool:
        """Whether those in `name` are those of `other` at less risk for a while, and not another age or place."""
        if self._are_in_other_strata(name, other) or (_AGE.search(name) and _AGE.search(other)):
            return False
        is_linked = name in self.while_healthy[other] or other in self.while_healthy[name] | self.next_after[name]
        own, others = self.entries[name], self.entries[other]
        if _VACCINATED.search(name) and not _VACCINATED.search(other):
            return is_linked or self.mix_alike(name, other)
        move_when_ill = any(b in self.onward[a] or a in self.onward[b] for a in own for b in others)
        is_same_people = bool(own & others) or (self.mix_alike(name, other) and not move_when_ill)
        if not (is_linked and is_same_people) or (_VACCINATED.search(other) and not _VACCINATED.search(name)):
            return False
        if self.risk[name] < self.risk[other] or self.risk[other] < self.risk[name]:
            return self.risk[name] < self.risk[other]
        return bool(own & others) and self._comes_first(other, name)


def look_alikes(model: Model, naive: Sequence[str]) -> list[tuple[str, str]]:
    """Pairs that might be one group, part of it protected: they differ in risk alone."""
    if len({model.stratum.get(name) for name in naive}) == len(naive):
        return []
    past = _Histories(model)
    pairs = (pair for pair in combinations(naive, 2) if not all(map(_AGE.search, pair)))
    return [(a, b) for a, b in pairs if past.mix_alike(a, b) and past.risk[a] != past.risk[b]]


def naive_susceptibles(model: Model) -> list[str]:
    """The recovered, the treated and the vaccinated are left out, even where they can be infected."""
    past = _Histories(model)
    pairs = list(permutations(past.names, 2))
    recovered = {name for name, other in pairs if past.has_recovered(name, other)}
    protected = {name for name, other in pairs if other not in recovered and past.is_protected(name, other)}
    naive = [name for name in past.names if name not in recovered | protected]
    # Where each leads to the next in a ring, the first in the file is where people begin.
    number = populations(model)
    firsts = {number[name]: name for name in reversed(past.names)}
    return naive + [name for k, name in firsts.items() if k not in {number[other] for other in naive}]
