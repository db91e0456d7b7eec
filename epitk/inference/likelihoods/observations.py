"""What the likelihoods of a compartment model share: the rows of data, and one row's terms."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from epitk.engine.dynamics import ModelCode
from epitk.engine.kernel import Floats, Ints, Matrix, copy, kernel, workspace, zeros
from epitk.engine.program import Hook, Parts, Pullback
from epitk.inference.likelihoods.interface import Evaluation
from epitk.models.calculus import chain, partials
from epitk.models.expression import ONE, ZERO, Expr, apply, substitute, symbol, total, where
from epitk.models.model import Law
from epitk.simulate.lags.history import LagCode
from epitk.simulate.lags.program import Lags

# Places in what the hook `observe` gives.
ROW_LOGLIK, FIRST_SLOPE = range(2)


class ObservationCode(LagCode, Protocol):
    n_observed: int
    estimated: Ints  # the slot of each estimated parameter
    varied: Ints  # which of those each direction is

    def observe(self, t: float, p: Floats, seen: Floats, observed: Floats, out: Floats) -> None:
        """A row's log-likelihood, its slope in each direction, each observation's term, and each one's mean."""


class Series(NamedTuple):
    """One group's data. Row 0 is the start of the run."""

    times: Floats
    observed: Matrix  # a column for each observation, in which NaN adds no term; then the model's `columns`
    restart: bool  # whether each interval starts afresh from the row before it
    restart_slots: Ints
    restart_values: Matrix  # what each row gives those slots; NaN skips the interval after it


def _term(lags: Lags, law: Law, datum: Expr) -> tuple[Expr, list[Expr], Expr]:
    """The log-likelihood of one datum, its slopes, and its mean.

    The chain rule goes through the distribution's few arguments, not through its long formula.
    """
    arguments = lags.current(law.arguments, law.window)
    seeds, directions = lags.seeds, range(len(lags.dynamics.varied))
    places = [f"#argument {k}" for k in range(len(arguments))]
    formula = law.distribution.log_density(datum, *map(symbol, places))
    (by_argument,) = partials([formula], places)
    term, *outer_slopes = substitute([formula, *by_argument.values()], dict(zip(places, arguments, strict=True)))
    inner = dict(zip(places, partials(arguments, seeds), strict=True))
    pairs = list(zip(by_argument, outer_slopes, strict=True))
    slopes = [total(outer * chain(inner[place], seeds, j) for place, outer in pairs) for j in directions]
    return term, slopes, law.distribution.mean(*arguments)


def observation_parts(lags: Lags, estimated: Sequence[str]) -> Parts:
    """`ObservationCode`."""
    dynamics = lags.dynamics
    laws = dynamics.model.observations.values()
    data = [f"#observed {k}" for k in range(len(laws))]
    terms, means, row_slopes = [], [], [ZERO] * len(dynamics.varied)
    for datum, law in zip(map(symbol, data), laws, strict=True):
        term, slopes, mean = _term(lags, law, datum)
        is_present = apply("==", datum, datum)  # NaN is not
        terms.append(where(is_present, term, 0))
        means.append(mean)
        row_slopes = [so_far + where(is_present, slope, 0) for so_far, slope in zip(row_slopes, slopes, strict=True)]
    buffers = [lags.seen, [*data, *dynamics.model.columns]]
    hooks: dict[str, Hook | Pullback] = {"observe": Hook([total(terms), *row_slopes, *terms, *means], buffers)}
    if dynamics.is_reversed:
        hooks["observe_back"] = Pullback([total(terms)], [ONE], buffers, along=lags.seen)
    return lags.parts() | Parts(
        hooks=hooks,
        sizes={"n_observed": len(laws)},
        tables={
            "estimated": [dynamics.slots.index(name) for name in estimated],
            "varied": [estimated.index(name) for name in dynamics.varied],
        },
    )


@workspace
def new_row_terms(code: ObservationCode) -> Floats:
    """Room for what `observe` gives."""
    return zeros(FIRST_SLOPE + code.n_directions + 2 * code.n_observed)


@kernel
def keep_terms(code: ObservationCode, row_terms: Floats, evaluation: Evaluation, row: int) -> None:
    first_term = FIRST_SLOPE + code.n_directions
    for k in range(code.n_observed):
        evaluation.terms[row, k] = row_terms[first_term + k]
        evaluation.means[row, k] = row_terms[first_term + code.n_observed + k]


@kernel
def set_parameters(code: ObservationCode, given: Floats, evaluation: Evaluation, p: Floats) -> None:
    copy(given, p, code.n_given)
    for j in range(len(code.estimated)):
        p[code.estimated[j]] = evaluation.values[j]


@kernel
def restart_before(series: Series, row: int, p: Floats) -> bool:
    """Set p for the interval that ends at `row`. False if the data give nothing to start it from."""
    if row == 0:
        return False
    for k in range(len(series.restart_slots)):
        if math.isnan(series.restart_values[row - 1, k]):
            return False
        p[series.restart_slots[k]] = series.restart_values[row - 1, k]
    return True


@kernel
def is_possible_start(code: ModelCode, y: Floats) -> bool:
    for i in range(code.n_compartments):
        if math.isnan(y[i]) or (y[i] < 0 and not code.is_continuous[i]):
            return False
    return True
