"""What `--delay` takes: a law as in a model file, whose arguments may be uncertain or be a mean and an sd.

An event falls anywhere in its day, so a delay of 1.25 days ends on the next date three times in four.
"""

import ast
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from epitk.engine import native
from epitk.errors import EpitkError, UsageError, suggest
from epitk.models.delays import DELAY_LAWS, NAMED_LAWS
from epitk.models.expression import evaluate
from epitk.models.parser import Source, parse
from epitk.realtime.delay_kernel import arrived_shares
from epitk.reproduction.serial_interval import gamma_arguments

LONGEST = 365  # days
# An uncertain argument is tabulated at these normal scores.
SCORES = np.linspace(-5, 5, 41)
_LIKELY = slice(14, 27, 6)  # the scores -1.5, 0 and 1.5
_NEARLY_ALL = 0.9995  # of a law, after which its days are left out
_MOMENTS = ("mean", "sd")
_BY_MOMENTS = ("gamma", "lognormal", "normal")


class Argument(NamedTuple):
    value: float
    sd: float = 0.0


def arrived(family: str, arguments: np.ndarray, count: int, step: float = 1.0) -> np.ndarray:
    """For each row of `arguments`, the share that has arrived after each of `count` whole steps from 0."""
    shares = np.zeros((len(arguments), count + 1))
    native.run(arrived_shares, list(DELAY_LAWS).index(family), np.ascontiguousarray(arguments, float), step, shares)
    return np.clip(np.maximum.accumulate(shares[:, 1:], axis=1), 0, 1)


def interval_by_day(mean: float, sd: float) -> np.ndarray:
    """As `serial_interval.discretise`, but without SciPy, whose import would be much of a renewal estimate's time."""
    shape, scale = gamma_arguments(mean, sd)
    shares = arrived("gamma", np.array([[shape, 1 / scale]]), LONGEST)[0]
    return np.r_[0, np.diff(shares, prepend=0, append=1)]  # one day plus that gamma delay


def from_moments(family: str, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Rows of the law's own arguments."""
    if family == "gamma":
        return np.column_stack([(mean / sd) ** 2, mean / sd**2])
    if family == "lognormal":
        variance = np.log1p((sd / mean) ** 2)
        return np.column_stack([np.log(mean) - variance / 2, np.sqrt(variance)])
    return np.column_stack([mean, sd])


@dataclass(frozen=True)
class Delay:
    text: str
    family: str
    arguments: Sequence[Argument]
    by_moments: bool = False  # the arguments are the mean and the sd

    def _values(self, place: int) -> np.ndarray:
        """At `SCORES`, if it is uncertain. Its normal law is cut off at 0, unless it is a logarithm."""
        value, sd = self.arguments[place]
        if not sd:
            return np.array([value])
        if self.family == "lognormal" and place == 0 and not self.by_moments:
            return value + sd * SCORES
        unit = NormalDist()
        kept = unit.cdf(value / sd)
        return np.array([value - sd * unit.inv_cdf(kept * unit.cdf(-score)) for score in SCORES])

    @cached_property
    def chances(self) -> np.ndarray:
        """By each uncertain argument's place in `SCORES`, and then by day from 0."""
        values = [self._values(place) for place in range(len(self.arguments))]
        rows = np.array(list(itertools.product(*values)))
        rows = from_moments(self.family, *rows.T) if self.by_moments else rows
        if self.family == "uniform" and (rows[:, 0] >= rows[:, 1]).any():
            raise UsageError(f"`{self.text}`: low must lie below high, by five times the uncertainty of each")
        shape = [len(own) for own in values if len(own) > 1]
        # There must be days enough for the likely laws in the table.
        likely = rows.reshape(*shape, -1)[(_LIKELY,) * len(shape)].reshape(-1, rows.shape[1])
        share = arrived(self.family, likely, LONGEST + 1).mean(axis=0)
        if not share[-1] > 0.99:
            raise UsageError(f"`{self.text}` is often longer than {LONGEST} days; {_arguments_of(self.family)}")
        days = min(int(np.searchsorted(share, _NEARLY_ALL)), LONGEST) + 1
        chances = np.diff(arrived(self.family, rows, days), prepend=0)
        chances[:, -1] += 1e-12  # an unlikely law may lie wholly beyond those days
        return (chances / chances.sum(axis=1, keepdims=True)).reshape(*shape, -1)


def central(chances: np.ndarray) -> np.ndarray:
    """With each uncertain argument at its median."""
    return chances[(len(SCORES) // 2,) * (chances.ndim - 1)]


def _arguments_of(family: str) -> str:
    moments = f", or {family}(mean=5, sd=2)" * (family in ("gamma", "lognormal"))
    return f"write {family}({', '.join(DELAY_LAWS[family])}){moments}" if family in NAMED_LAWS else "give it in days"


def _number(source: Source, node: ast.expr) -> float:
    own = Source(source.place, ast.get_source_segment(source.text, node) or "", UsageError)
    expr = parse(own)
    own.check_names([expr], ())
    value = float(evaluate([expr], {})[0])
    if not np.isfinite(value):
        raise own.fault("this is not a finite number")
    return value


def _name(node: ast.expr) -> str:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else ""


def _argument(source: Source, node: ast.expr) -> Argument:
    if not isinstance(node, ast.Call) or _name(node) not in NAMED_LAWS:
        return Argument(_number(source, node))
    if _name(node) != "normal" or len(node.args) != 2 or node.keywords or _number(source, node.args[1]) < 0:
        raise source.fault("an uncertain argument is written as normal(VALUE, SD)")
    return Argument(*(_number(source, part) for part in node.args))


def _named_law(source: Source, call: ast.Call) -> Delay:
    family, named = _name(call), {keyword.arg: keyword.value for keyword in call.keywords}
    by_moments = family in _BY_MOMENTS and set(named) == set(_MOMENTS) and not call.args
    labels = _MOMENTS if by_moments else DELAY_LAWS[family]
    by_keyword = labels[len(call.args) :]
    if len(call.args) + len(named) != len(labels) or set(named) != set(by_keyword):
        raise source.fault(_arguments_of(family))
    arguments = [_argument(source, node) for node in (*call.args, *(named[name] for name in by_keyword))]
    for label, (value, _) in zip(labels, arguments, strict=True):
        if label != "meanlog" and not (value > 0 or (value == 0 and label == "low")):
            raise source.fault(f"the {label} of a {family} delay must be above 0")
    return Delay(source.text, family, arguments, by_moments)


def parse_delay(text: str, place: str, error: type[EpitkError] = UsageError) -> Delay:
    source = Source(place, text.strip(), error)
    try:
        node = ast.parse(source.text, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise source.fault("expected a law such as lognormal(1.6, 0.4), a number of days, or a file") from None
    if isinstance(node, ast.List | ast.Tuple):
        chances = np.array([_number(source, part) for part in node.elts])
        if (chances < 0).any() or abs(chances.sum() - 1) > 0.02:
            raise source.fault(f"these probabilities of days 0, 1, ... sum to {chances.sum():.4g}, or one is below 0")
        return Delay(source.text, "listed", [Argument(chance) for chance in chances / chances.sum()])
    if isinstance(node, ast.Call) and _name(node) in NAMED_LAWS:
        return _named_law(source, node)
    if isinstance(node, ast.Call) and _name(node) not in ("log", "exp", "sqrt"):
        raise source.fault(f"`{_name(node)}` is no law for a delay{suggest(_name(node), NAMED_LAWS, 'there are')}")
    if isinstance(node, ast.Name | ast.Attribute):
        raise source.fault("this is neither a law, such as lognormal(1.6, 0.4), nor a file that is there")
    if (days := _number(source, node)) < 0:
        raise source.fault("a delay cannot be below 0")
    return Delay(source.text, "fixed", [Argument(days)])
