"""The sum of several likelihoods, each of which reads some of the parameters."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epitk.engine import native
from epitk.engine.kernel import Callback, Floats, Ints, fill, kernel
from epitk.inference.density import FAILED_ROW, FAILURE_CAUSE, FAILURES, ROUGHNESS
from epitk.inference.likelihoods.interface import Evaluation, Likelihood, Slopes, new_evaluation

HELD = -1


class _Link(NamedTuple):
    """One term of the sum. Each calls the one before it, since a kernel cannot take a list of callbacks."""

    number: int
    out_of: int
    places: Ints
    evaluation: Evaluation
    last: Floats  # its value when it was last computed, or NaN


@kernel
def _term(likelihood: Callback, link: _Link, joint: Evaluation) -> float:
    """Computed anew only if its own parameters have moved, so a step in one group costs one group."""
    own = link.evaluation
    has_moved = not link.last[0] > -math.inf or own.notes[ROUGHNESS] != joint.notes[ROUGHNESS]
    own.notes[ROUGHNESS] = joint.notes[ROUGHNESS]
    for j in range(len(link.places)):
        if link.places[j] != HELD and own.values[j] != joint.values[link.places[j]]:
            own.values[j] = joint.values[link.places[j]]
            has_moved = True
    if has_moved:
        own.notes[FAILURES] = 0
        link.last[0] = likelihood.call()
        if own.notes[FAILURES] > 0:
            joint.notes[FAILURES] += 1
            # One number tells both the row and the term. `why_failed` takes it apart.
            joint.notes[FAILED_ROW] = own.notes[FAILED_ROW] * link.out_of + link.number
            joint.notes[FAILURE_CAUSE] = own.notes[FAILURE_CAUSE]
    return link.last[0]


@kernel
def add_term(earlier: Callback, likelihood: Callback, link: _Link, joint: Evaluation) -> float:
    if link.number == 0:
        total = 0.0
        fill(joint.gradient, 0.0)
    else:
        total = earlier.call()
    if total > -math.inf:
        total += _term(likelihood, link, joint)
    for j in range(len(link.evaluation.gradient)):
        if link.places[j] != HELD:
            joint.gradient[link.places[j]] += link.evaluation.gradient[j]
    return total


class Term(NamedTuple):
    label: str  # for messages, if there are others
    likelihood: Likelihood  # which must not be noisy
    places: np.ndarray  # where each of its parameters is among those of the sum, or HELD
    values: np.ndarray  # of those that are held


@dataclass(frozen=True)
class JointLikelihood(Likelihood):
    terms: Sequence[Term]

    def bind(self, evaluation: Evaluation, rng: np.ndarray | None) -> Callback:
        so_far = None
        for number, term in enumerate(self.terms):
            own = new_evaluation(term.likelihood, len(term.places), gradient=len(evaluation.gradient) > 0)
            own.values[:] = term.values
            link = _Link(number, len(self.terms), term.places, own, last=np.full(1, np.nan))
            likelihood = term.likelihood.bind(own, rng)
            earlier = so_far or likelihood  # the first link calls none, but a kernel needs some callback
            so_far = native.Bound(add_term, earlier, likelihood, link, evaluation)
        assert so_far
        return so_far

    def fingerprint(self) -> bytes:
        each = (term.likelihood.fingerprint() + term.label.encode() + term.places.tobytes() for term in self.terms)
        return hashlib.sha256(b"".join(each)).digest()

    @property
    def _least_exact(self) -> Likelihood:
        return max((term.likelihood for term in self.terms), key=lambda likelihood: likelihood.slopes.value)

    @property
    def slopes(self) -> Slopes:
        return self._least_exact.slopes

    @property
    def may_be_rough(self) -> bool:
        return all(term.likelihood.may_be_rough for term in self.terms)

    def why_inexact(self) -> str:
        return self._least_exact.why_inexact()

    def why_failed(self, row: int, cause: int) -> str:
        own_row, number = divmod(row, len(self.terms))
        term = self.terms[number]
        return term.likelihood.why_failed(own_row, cause) + (f" (in {term.label})" if term.label else "")
