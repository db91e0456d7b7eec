"""Age groups, regions and other strata: one template of a model becomes a flat model.

A name has dimensions. An expression has those of its names, less any that `name[label]` pins or
`total(...)` sums over, and is written out once for each combination of their labels.
"""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from epitk.errors import suggest
from epitk.models.expression import Expr, rewrite, symbol, total, walk
from epitk.models.parser import Source

# A label for each of some dimensions.
Cell = Mapping[str, str]
MAX_TERMS = 300_000


def suffix(label: str) -> str:
    """`0-19` as `0_19` and `65+` as `65plus`, so that flat names are identifiers."""
    return re.sub(r"\W+", "_", label.replace("+", "plus").replace("<", "under")).strip("_")


def split_name(name: str) -> tuple[str, list[str]]:
    base, _, labels = name.partition("[")
    return base, [label.strip() for label in labels.removesuffix("]").split(",")] if labels else []


def flat_name(name: str) -> str:
    base, labels = split_name(name)
    return "_".join([base, *map(suffix, labels)])


@dataclass(frozen=True)
class Matrix:
    """Row i, column j: the contacts of one person in i with people in j, or the rate of moving from i to j."""

    dimension: str
    values: np.ndarray


@dataclass
class Strata:
    labels: Mapping[str, Sequence[str]]
    matrices: Mapping[str, Matrix]
    dimensions: dict[str, tuple[str, ...]] = field(default_factory=dict)
    _written: dict[tuple[Expr, tuple[tuple[str, str], ...]], Expr] = field(default_factory=dict)
    _terms: int = 0

    @property
    def calls(self) -> list[str]:
        return ["total", *self.matrices] if self.labels else []

    def ordered(self, dimensions: Iterable[str]) -> tuple[str, ...]:
        present = set(dimensions)
        return tuple(name for name in self.labels if name in present)

    def cells(self, dimensions: Iterable[str]) -> list[dict[str, str]]:
        names = self.ordered(dimensions)
        return [dict(zip(names, row, strict=True)) for row in itertools.product(*(self.labels[n] for n in names))]

    def name(self, base: str, cell: Cell) -> str:
        return "_".join([base, *(suffix(cell[dimension]) for dimension in self.dimensions.get(base, ()))])

    def members(self, base: str) -> list[str]:
        return [self.name(base, cell) for cell in self.cells(self.dimensions[base])]

    def pins(self, name: str, source: Source) -> tuple[str, dict[str, str]]:
        """The base of `S[child]`, and the labels that it fixes."""
        base, labels = split_name(name)
        if base not in self.dimensions:
            raise source.fault(f"unknown name `{base}`{suggest(base, self.dimensions)}", base)
        pinned: dict[str, str] = {}
        for label in labels:
            open_ones = [d for d in self.dimensions[base] if d not in pinned and label in self.labels[d]]
            if not open_ones:
                known = [known for d in self.dimensions[base] for known in self.labels[d]]
                raise source.fault(f"`{base}` has no stratum `{label}`{suggest(label, known, 'it has')}", label)
            pinned[open_ones[0]] = label
        return base, pinned

    def _summed(self, call: Expr, source: Source) -> tuple[str, ...]:
        """The dimensions that a call sums over."""
        named = [arg.value for arg in call.args[1:]]
        if call.value != "total":
            if named:
                raise source.fault(f"`{call.value}` takes one argument, as in {call.value}(I / N)", call.value)
            return (self.matrices[call.value].dimension,)
        if not all(name in self.labels for name in named):
            raise source.fault(f"after its first argument, `total` takes strata: {', '.join(self.labels)}", "total")
        return self.ordered(named or self.free(call.args[0], source))

    def free(self, expr: Expr, source: Source) -> set[str]:
        """The dimensions along which an expression differs."""
        found: set[str] = set()
        for part in walk([expr], leaves=("call",)):
            if part.op == "symbol":
                base, pinned = self.pins(part.value, source)
                found |= set(self.dimensions[base]) - set(pinned)
            elif part.op == "call":
                inner = self.free(part.args[0], source)
                summed = set(self._summed(part, source)) if len(part.args) > 1 or part.value != "total" else inner
                found |= inner - summed if part.value == "total" else inner | summed
        return found

    def write(self, expr: Expr, cell: Cell, source: Source) -> Expr:
        """The flat form of a template expression in one cell."""
        key = (expr, tuple(sorted(cell.items())))
        self._terms += 1
        if self._terms > MAX_TERMS:
            raise source.fault(f"the strata make more than the limit of {MAX_TERMS:,} terms")
        if key not in self._written:
            self._terms += len(walk([expr], leaves=("call",))) // 10
            self._written[key] = rewrite([expr], lambda part: self._leaf(part, cell, source))[0]
        return self._written[key]

    def _leaf(self, part: Expr, cell: Cell, source: Source) -> Expr:
        if part.op == "symbol":
            base, pinned = self.pins(part.value, source)
            return symbol(self.name(base, {**cell, **pinned}))
        others = self.cells(self._summed(part, source))
        terms = [self.write(part.args[0], {**cell, **other}, source) for other in others]
        if part.value == "total":
            return total(terms)
        matrix = self.matrices[part.value]
        row = matrix.values[self.labels[matrix.dimension].index(cell[matrix.dimension])]
        # The matrix's name is also a parameter that scales it, which is how a change closes schools.
        return symbol(part.value) * total(float(weight) * term for weight, term in zip(row, terms, strict=True))
