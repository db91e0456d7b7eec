"""The estimated parameters: their bounds, their priors, and the map to an unconstrained scale.

One bound gives a logarithm, two a logit. A prior is cut off at the bounds.
"""

import functools
import graphlib
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epitk.errors import EpitkError, UsageError
from epitk.models.expression import ZERO, Expr, apply, evaluate, exp, lift, log, log1p, substitute, symbol, symbols
from epitk.models.model import Law, Model

MAX_ESTIMATED = 2000
_NARROWEST = 1e-7
_MOST_E_FOLDS = 6  # between the quartiles of a prior whose middle is typical of it
# The kinds of transform, by which bounds a parameter has.
_UNBOUNDED, _LOW_ONLY, _HIGH_ONLY, _BOTH_BOUNDS = range(4)
KINDS = 4
_VALUE, _LOG_SLOPE = range(2)  # the parts of a transform


def free_name(name: str) -> str:
    """The symbol of a parameter's coordinate on the free scale."""
    return f"#free {name}"


def _kind(has_low: bool, has_high: bool) -> int:
    if has_low:
        return _BOTH_BOUNDS if has_high else _LOW_ONLY
    return _HIGH_ONLY if has_high else _UNBOUNDED


@functools.cache
def transform_of_kind(kind: int) -> tuple[Expr, Expr]:
    """A parameter as a function of `z`, `low` and `high`, and the logarithm of that function's slope."""
    z, low, high = symbol("z"), symbol("low"), symbol("high")
    if kind == _BOTH_BOUNDS:
        size = apply("abs", z)
        return low + (high - low) / (1 + exp(-z)), log(high - low) - size - 2 * log1p(exp(-size))
    if kind == _LOW_ONLY:
        return low + exp(z), z
    if kind == _HIGH_ONLY:
        return high - exp(z), z
    return z, ZERO


def transformed(name: str, has_low: bool, has_high: bool) -> Expr:
    """The parameter as a function of its free coordinate."""
    own = {"z": symbol(free_name(name)), "low": symbol(f"#low {name}"), "high": symbol(f"#high {name}")}
    value, _ = transform_of_kind(_kind(has_low, has_high))
    return substitute([value], own)[0]


def narrowest(law: Law) -> Expr | None:
    """For a law with a centre and a scale, the scale below which it is lost in the rounding of its centre."""
    if law.family == "lognormal":
        return lift(_NARROWEST)
    if law.family in ("normal", "student_t", "cauchy"):
        return _NARROWEST * apply("abs", law.arguments[-2]) + 1e-100
    return None


class Shape(NamedTuple):
    name: str
    has_low: bool
    has_high: bool


@dataclass(frozen=True)
class Space:
    names: Sequence[str]
    low: np.ndarray
    high: np.ndarray
    priors: Mapping[str, Law]  # each after those that it uses; none for plain maximum likelihood
    values: Mapping[str, float]  # of all parameters; for the estimated ones, the model's default or NaN

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def shape(self) -> tuple[Shape, ...]:
        """What the generated code depends on."""
        return tuple(map(Shape, self.names, np.isfinite(self.low).tolist(), np.isfinite(self.high).tolist()))

    @property
    def is_logarithmic(self) -> np.ndarray:
        """For each parameter, whether a bound makes its free scale a logarithm or a logit."""
        return np.isfinite(self.low) | np.isfinite(self.high)

    @cached_property
    def weeks(self) -> list[tuple[int, int | None]]:
        """The place of each later week of a walk, and of its first if that is estimated."""
        places = {name: j for j, name in enumerate(self.names)}
        firsts = {name: re.sub(r"_week\d+", "", name) for name, law in self.priors.items() if symbols(*law.arguments)}
        return [(places[name], places.get(first)) for name, first in firsts.items() if first != name]

    def bounds(self) -> dict[str, float]:
        """The values of the symbols that `transformed` uses for them."""
        sides = (("low", self.low), ("high", self.high))
        return {f"#{side} {name}": edge[j] for side, edge in sides for j, name in enumerate(self.names)}

    @cached_property
    def kinds(self) -> np.ndarray:
        return np.array([_kind(shape.has_low, shape.has_high) for shape in self.shape], np.int64)

    def _evaluate(self, part: int, positions: np.ndarray) -> np.ndarray:
        found = np.empty(positions.shape)
        for kind in set(self.kinds.tolist()):
            own = self.kinds == kind
            known = {"z": positions[..., own], "low": self.low[own], "high": self.high[own]}
            (found[..., own],) = evaluate([transform_of_kind(kind)[part]], known)
        return found

    def natural(self, positions: np.ndarray) -> np.ndarray:
        return self._evaluate(_VALUE, positions)

    def log_slopes(self, positions: np.ndarray) -> np.ndarray:
        return self._evaluate(_LOG_SLOPE, positions)

    def named(self, position: np.ndarray) -> dict[str, float]:
        """One position on the natural scale."""
        return dict(zip(self.names, self.natural(position), strict=True))

    def all_values(self, position: np.ndarray) -> dict[str, float]:
        """The same, with the parameters that are not estimated."""
        return {**self.values, **self.named(position)}

    def moved_to(self, position: np.ndarray, chosen: Mapping[str, float]) -> np.ndarray:
        """`position`, but for the parameters whose values are `chosen`."""
        for name, low, high in zip(self.names, self.low, self.high, strict=True):
            if name in chosen and not low < chosen[name] < high:
                raise EpitkError(f"--init: `{name}` must lie strictly inside its bounds, {low:g} to {high:g}")
        return self.unconstrained(np.array([chosen.get(name, value) for name, value in self.named(position).items()]))

    def unconstrained(self, values: np.ndarray) -> np.ndarray:
        """Not finite on or beyond a bound."""
        with np.errstate(all="ignore"):
            above, below = np.log(values - self.low), np.log(self.high - values)
            has_low, has_high = np.isfinite(self.low), np.isfinite(self.high)
            return np.where(has_low, np.where(has_high, above - below, above), np.where(has_high, below, values))

    def centre(self) -> np.ndarray:
        """The model's own values, where they lie within the bounds."""
        return self._centre.copy()

    @cached_property
    def _centre(self) -> np.ndarray:
        position = self.unconstrained(np.array([self.values[name] for name in self.names]))
        return np.where(np.isfinite(position), position, 0.0)

    def typical(self, rng: np.random.Generator) -> np.ndarray:
        """The middle of each prior; but the centre for one that spans too many e-folds for that to mean anything."""
        quartiles = np.sort(self.draw(rng, 101), axis=0)[[25, 50, 75]]
        low, middle, high = self.unconstrained(quartiles)
        with np.errstate(invalid="ignore"):
            is_meaningful = np.isfinite(middle) & ((abs(high - low) < _MOST_E_FOLDS) | ~self.is_logarithmic)
        return np.where(is_meaningful, middle, self._centre)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Independent draws from the priors, on the natural scale; NaN for a parameter without one."""
        known: dict[str, float | np.ndarray] = {**self.values, **{name: np.full(count, np.nan) for name in self.names}}
        for name, law in self.priors.items():
            j = self.names.index(name)
            args = [np.broadcast_to(arg, count) for arg in evaluate(law.arguments, known)]
            with np.errstate(all="ignore"):
                known[name] = _draw_between(law, rng, args, self.low[j], self.high[j])
        return np.column_stack([known[name] for name in self.names])


def _draw_between(law: Law, rng: np.random.Generator, args: list[np.ndarray], low: float, high: float) -> np.ndarray:
    family, drawn = law.distribution, np.full(len(args[0]), np.nan)
    assert family.cdf and family.quantile
    usable = np.isfinite(args).all(axis=0)
    for name, arg in zip(family.arguments, args, strict=True):
        usable &= (arg > 0) | (name not in family.positive)
    left = np.flatnonzero(usable)
    for _ in range(30):  # by rejection first, which needs no SciPy
        drawn[left] = family.draw(rng, *(arg[left] for arg in args))
        left = left[(drawn[left] < low) | (drawn[left] > high)]
        if not len(left):
            return drawn
    # The rest by inversion. A normal is mirrored if need be, for only its lower tail has the digits.
    rest = [arg[left] for arg in args]
    side = -1 if law.family == "normal" and (low > rest[0]).all() else 1
    rest[0] = side * rest[0]
    below, above = sorted([side * low, side * high])
    drawn[left] = side * family.quantile(rng.uniform(family.cdf(below, *rest), family.cdf(above, *rest)), *rest)
    return drawn


def _bounds(
    model: Model, name: str, law: Law | None, estimated: Sequence[str], values: Mapping[str, float]
) -> tuple[float, float]:
    parameter = model.parameters[name]
    if law is None:
        return parameter.low, parameter.high
    low, high = law.distribution.support
    if set(symbols(*law.arguments)).isdisjoint(estimated):
        args = evaluate(law.arguments, values)
        for label, arg in zip(law.distribution.arguments, args, strict=True):
            if not math.isfinite(arg) or (label in law.distribution.positive and arg <= 0):
                raise EpitkError(f"the prior of `{name}` has {label} {arg:g}; it must be finite, and a scale above 0")
        low, high = args if law.family == "uniform" else (low, high)
    elif law.family == "uniform" or low < parameter.low or high > parameter.high:
        raise UsageError(
            f"the prior of `{name}` uses estimated parameters and is cut off by bounds, "
            "which would bias those; "
            "choose one that needs no cutting, such as lognormal"
        )
    if max(low, parameter.low) >= min(high, parameter.high):
        raise UsageError(f"the prior of `{name}` lies outside its bounds, {parameter.low:g} to {parameter.high:g}")
    return max(low, parameter.low), min(high, parameter.high)


def in_order_of_use(laws: Mapping[str, Law]) -> dict[str, Law]:
    """Each prior after those of the parameters that it uses."""
    needs = {name: [used for used in symbols(*law.arguments) if used in laws] for name, law in laws.items()}
    try:
        return {name: laws[name] for name in graphlib.TopologicalSorter(needs).static_order()}
    except graphlib.CycleError as cycle:
        raise UsageError(f"the priors use each other in a circle: {' -> '.join(cycle.args[1])}") from None


def make_space(model: Model, estimated: Sequence[str], values: Mapping[str, float]) -> Space:
    if len(estimated) > MAX_ESTIMATED:
        raise UsageError(f"{len(estimated)} parameters are more than the limit of {MAX_ESTIMATED} to estimate")
    laws = in_order_of_use({name: model.priors[name] for name in estimated if name in model.priors})
    bounds = [_bounds(model, name, laws.get(name), estimated, values) for name in estimated]
    low, high = np.array(bounds, float).reshape(-1, 2).T
    return Space(list(estimated), low, high, laws, values)
